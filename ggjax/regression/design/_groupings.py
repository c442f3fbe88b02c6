"""The groups of a group term: the combinations of some columns' labels that the rows hold."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design import _levels
from ggjax.regression.design._messages import listed, refuse_rows, rows_named
from ggjax.regression.design._plain import from_plain, to_plain
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._rows import Rows
from ggjax.regression.design._table import folded


class Grouping(NamedTuple):
    """Each column's `levels`, and in `keys` (groups, columns) each group's place among them."""

    columns: tuple[str, ...]
    levels: list[list[Any]]
    keys: np.ndarray

    @classmethod
    def of(cls, data: pd.DataFrame, columns: tuple[str, ...], processes: Processes) -> "Grouping":
        rows, levels = Rows(data), []
        for name in columns:
            labels = set().union(*processes.gather(_levels.distinct(rows[name])[1]))
            levels.append(sorted(labels, key=lambda label: (isinstance(label, str), label)))
        codes = [_codes(rows, *pair) for pair in zip(columns, levels, strict=True)]
        own = distinct_lines(np.column_stack(codes))[0]
        return cls(columns, levels, distinct_lines(np.vstack(processes.gather(own)))[0])

    def to_state(self) -> dict[str, Any]:
        return dict(to_plain(self._asdict()))

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Grouping":
        return cls(**from_plain(state))

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def size(self) -> int:
        return len(self.keys)

    @property
    def labels(self) -> list[Any]:
        """A column's own, or those of several joined by ':'."""
        if len(self.columns) == 1:
            return self.levels[0]
        return [":".join(map(str, each)) for each in self._combinations(self.keys)]

    def _combinations(self, keys: np.ndarray) -> list[tuple[Any, ...]]:
        return [tuple(map(list.__getitem__, self.levels, key)) for key in keys.tolist()]

    def positions(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's group. A missing label, or column, means a new one: `size`."""
        rows, headers = Rows(table), set(map(folded, table.columns))
        if not headers.issuperset(map(folded, self.columns)):
            return np.full(len(table), self.size)
        pairs = zip(self.columns, self.levels, strict=True)
        codes = np.column_stack([_codes(rows, *pair) for pair in pairs])
        new, found = (codes < 0).any(axis=1), codes[:, 0]
        if len(self.columns) > 1:
            known, given = (pd.MultiIndex.from_arrays(each.T) for each in (self.keys, codes))
            found = known.get_indexer(given)
        if (unknown := (found < 0) & ~new).any():
            raise ValueError(
                f"{_not_fitted(self.name)} in {rows_named(table.index, unknown)} (found "
                f"{listed(self._combinations(distinct_lines(codes[unknown])[0]))})"
            )
        return np.where(new, self.size, found)


def distinct_lines(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct lines of whole numbers from 0, in order; and each line's place among them."""
    places = np.zeros(len(codes), int)
    for column in codes.T:  # np.unique along an axis is ten times slower
        places = pd.factorize(places * (column.max(initial=0) + 1) + column, sort=True)[0]
    lines = np.zeros((places.max(initial=-1) + 1, codes.shape[1]), int)
    lines[places] = codes
    return lines, places


def _codes(rows: Rows, column: str, levels: list[Any]) -> np.ndarray:
    """Each row's place among `levels`, or -1 where its label is missing."""
    codes, given = _levels.distinct(rows[column])
    found = np.array([*_levels.positions(given, levels), -1])[codes]
    refuse_rows((found < 0) & (codes >= 0), rows.index, _not_fitted(column), rows[column])
    return found


def _not_fitted(name: str) -> str:
    return f"{name!r} names a group that was not fitted (leave it missing for a new one)"
