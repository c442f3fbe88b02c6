"""Group terms: normal effects on one predictor, whose covariance is learned.

A term's columns times its `frame` are orthonormal. In that frame the effects' covariance is L L',
and the `entries` of the lower triangular L are what is estimated, so that units and origins cannot
matter. Users read the same thing as `spreads`: standard deviations, and then correlations.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design._design import Design
from ggjax.regression.design._groupings import Grouping
from ggjax.regression.model._terms import Groups

FRAILTY_SD = "frailty_sd"


class Members(NamedTuple):
    """Some rows' groups, in which the one after the last is new; and the term's (columns, rows)."""

    index: np.ndarray  # type: ignore[assignment]
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class GroupTerm:
    """Its effects lie group by group, each with one for every column of `design`.

    Attributes:
        parameter: The label of the predictor that it is added to.
        frailty: Whether it was asked for by `frailty=`, and so has that option's labels.
    """

    parameter: str
    grouping: Grouping
    design: Design
    correlated: bool
    frame: np.ndarray
    frailty: bool = False

    def to_state(self) -> dict[str, Any]:
        return vars(self) | {"grouping": self.grouping.to_state(), "design": self.design.to_state()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "GroupTerm":
        grouping, design = Grouping.from_state(state["grouping"]), state["design"]
        fields: Any = state | {"grouping": grouping, "design": Design.from_state(design)}
        return cls(**fields)

    def __str__(self) -> str:
        return f"({self.design.text} {'|' if self.correlated else '||'} {self.grouping.name})"

    @property
    def width(self) -> int:
        """The effects that each group has."""
        return len(self.design.names)

    @property
    def size(self) -> int:
        return self.grouping.size * self.width

    @property
    def labels(self) -> list[str]:
        """One for each of a group's effects."""
        if self.frailty:
            return ["frailty"]
        return [f"{self.parameter}:{name}|{self.grouping.name}" for name in self.design.names]

    @property
    def effect_names(self) -> list[str]:
        labels = self.labels
        return [f"{label}[{group}]" for group in self.grouping.labels for label in labels]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The columns that have a correlation."""
        return list(itertools.combinations(range(self.width), 2)) if self.correlated else []

    @property
    def spread_names(self) -> list[str]:
        if self.frailty:
            return [FRAILTY_SD]
        names, group = self.design.names, self.grouping.name
        sds = [f"{self.parameter}:sd({name}|{group})" for name in names]
        return sds + [f"{self.parameter}:cor({names[i]},{names[j]}|{group})" for i, j in self.pairs]

    @property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column in L of each entry. They go down one column after another."""
        free = np.tri(self.width) if self.correlated else np.eye(self.width)
        columns, rows = np.nonzero(free.T)
        return rows, columns

    @property
    def entry_names(self) -> list[str]:
        """For each entry, the spread that it does most to move."""
        by_place = [(i, i) for i in range(self.width)] + self.pairs
        names = dict(zip(by_place, self.spread_names, strict=True))
        return [names[column, row] for row, column in zip(*self.places, strict=True)]

    def root(self, entries: Any) -> Any:
        """L, on the last two axes, in NumPy or in JAX."""
        rows, columns = self.places
        onto = np.eye(self.width**2)[rows * self.width + columns]
        return (entries @ onto).reshape(*entries.shape[:-1], self.width, self.width)

    def spreads(self, entries: np.ndarray) -> np.ndarray:
        """In the units of the user's columns. Beside an sd of 0, a correlation is NaN."""
        root = self.frame @ self.root(entries)
        sds = np.linalg.norm(root, axis=-1)
        with np.errstate(invalid="ignore"):
            unit = root / sds[..., None]
        cors = [np.vecdot(unit[..., i, :], unit[..., j, :]).clip(-1, 1) for i, j in self.pairs]
        return np.concatenate([sds, *(each[..., None] for each in cors)], axis=-1)

    def members(self, rows: pd.DataFrame, fitted: bool = False) -> Members:
        values = self.design.matrix(rows, fitted=fitted).values.T
        shape = self.width, len(rows)
        return Members(self.grouping.positions(rows), np.broadcast_to(values, shape))

    def on(self, members: Members, start: int, groups: int) -> list[Groups]:
        """Its part of a predictor, if so many groups' effects begin at `start`. Others have 0."""
        index, known = members.index, members.index < groups
        first = (np.where(known, index, 0) * self.width).astype(np.int32)
        return [
            Groups(start + column, first, None if (values == 1).all() else values)
            for column, values in enumerate(members.values * known)
        ]
