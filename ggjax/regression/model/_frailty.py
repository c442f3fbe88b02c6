"""The groups that share a frailty."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design import _levels
from ggjax.regression.design._messages import refuse_rows
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._table import folded, header


class Frailty(NamedTuple):
    """A column of labels, and its distinct values in the order of their effects."""

    column: str
    labels: list[Any]

    @classmethod
    def of(cls, data: pd.DataFrame, column: str, processes: Processes) -> "Frailty":
        parts = processes.gather(data[column].unique().tolist())
        labels = sorted(set().union(*parts), key=lambda label: (isinstance(label, str), label))
        if len(labels) < 2:
            raise ValueError(f"a frailty needs two groups or more, but {column!r} has one value")
        return cls(column, labels)

    @property
    def names(self) -> list[str]:
        return [f"frailty[{label}]" for label in self.labels]

    def positions(self, rows: pd.DataFrame) -> np.ndarray:
        """Each row's group. A missing label, or column, means a new one: `len(labels)`."""
        columns = rows.columns.tolist()
        if folded(self.column) not in map(folded, columns):
            return np.full(len(rows), len(self.labels))
        values = rows[header(columns, self.column)]
        codes, given = _levels.distinct(values)
        found = np.array([*_levels.positions(given, self.labels), -1])[codes]
        problem = (
            f"{self.column!r} names a group that was not fitted (leave it missing for a new one)"
        )
        refuse_rows((found < 0) & values.notna().to_numpy(), rows.index, problem, values)
        return np.where(found < 0, len(self.labels), found)
