"""A table in order of its groups, and sums over groups whose rows lie together."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design._messages import listed, refuse_rows, shown
from ggjax.regression.design._rows import Rows
from ggjax.regression.design._table import folded


class Runs(NamedTuple):
    """Consecutive rows, of which each group has `sizes`. A size may be 0."""

    sizes: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, sizes: np.ndarray) -> "Runs":
        return cls(sizes, np.cumsum(sizes) - sizes)

    def rows(self, group: int) -> slice:
        return slice(self.starts[group], self.starts[group] + self.sizes[group])

    def rows_of(self, groups: np.ndarray) -> np.ndarray:
        """The rows of each of these groups in turn."""
        own = Runs.of(self.sizes[groups])
        return own.spread(self.starts[groups] - own.starts) + np.arange(own.sizes.sum())

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From a value a group to a value a row."""
        return np.repeat(values, self.sizes, axis=0)

    def owners(self) -> np.ndarray:
        return self.spread(np.arange(len(self.sizes)))

    def owners_of(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, rows, "right") - 1

    def steps(self, values: np.ndarray, first: float) -> np.ndarray:
        """Each row's change from the last, and `first` at a group's start. Each has a row."""
        changes = np.diff(values, prepend=first)
        changes[self.starts] = first
        return changes

    def total(self, values: np.ndarray, join: np.ufunc = np.add) -> np.ndarray:
        """From a value a row to a value a group, where every group has a row."""
        return join.reduceat(values, self.starts, dtype=float)


def labels_of(table: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """The columns that name each row's group."""
    rows = Rows(table)
    for name in by:
        refuse_rows(rows.missing(name), table.index, f"the group {name!r} is missing")
    return rows.frame(by)


class Grouped(NamedTuple):
    """A table sorted by its groups, each of which keeps the order of its own rows."""

    table: pd.DataFrame
    keys: pd.Index
    runs: Runs

    @classmethod
    def of(cls, table: pd.DataFrame, by: Sequence[str]) -> "Grouped":
        if not len(table):
            raise ValueError("the data have no rows")
        groups = labels_of(table, by).reset_index(drop=True).groupby(list(by), observed=True)
        sizes, codes = groups.size(), groups.ngroup().to_numpy()
        if (np.diff(codes) < 0).any():
            table = table.take(np.argsort(codes, kind="stable"))
        return cls(table, sizes.index, Runs.of(sizes.to_numpy(int)))

    def rows(self, group: int) -> pd.DataFrame:
        return self.table.iloc[self.runs.rows(group)]


def group_named(keys: pd.Index, position: int) -> str:
    """Such as `gauge 'A'`, or `row 3, col 7`."""
    key: Any = keys[position]
    pairs = zip(keys.names, key if keys.nlevels > 1 else [key], strict=True)
    return ", ".join(f"{name} {shown(value)}" for name, value in pairs)


def places_among(keys: pd.Index, table: pd.DataFrame, title: str) -> np.ndarray | None:
    """The group of each row of another table, or None if it has none of the groups' columns."""
    columns = set(map(folded, table.columns))
    absent = [name for name in keys.names if folded(name) not in columns]
    if len(absent) == keys.nlevels:
        return None
    if absent:
        raise ValueError(f"{title} names the groups only in part: it lacks {listed(absent)}")
    labels = labels_of(table, keys.names)
    own = pd.MultiIndex.from_frame(labels) if keys.nlevels > 1 else pd.Index(labels.iloc[:, 0])
    places = np.asarray(keys.get_indexer(own))
    refuse_rows(places < 0, table.index, f"{title} has a group that was not fitted", own)
    return places
