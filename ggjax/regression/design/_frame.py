"""The rows of a table that a model can use, with their response and weights."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design._design import Design
from ggjax.regression.design._formula import quote_dotted
from ggjax.regression.design._messages import (
    counted,
    listed,
    refuse_rows,
    rows_named,
    unknown,
    warn,
)
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._response import Response, ResponseFormula
from ggjax.regression.design._rows import Rows
from ggjax.regression.design._table import as_numbers, as_table, folded, header, select, with_column
from ggjax.regression.design._terms import parse_terms


class Frame(NamedTuple):
    """The complete rows, and a design for each right side that has yet to `learn` from them.

    `time_unit` is "days" if the response came from dates or durations, and otherwise unknown.
    `needed` are the columns, beside the response and the weights, that a fitted row must have.
    """

    table: pd.DataFrame
    response: Response
    weights: np.ndarray
    designs: list[Design]
    outcome: ResponseFormula
    time_unit: str | None
    needed: list[str]
    weighed_by: str | None

    def take(self, kept: np.ndarray) -> "Frame":
        (entry, lower, upper, origin), rows = self.response, np.flatnonzero(kept)
        response = Response(entry[rows], lower[rows], upper[rows], origin)
        table = self.table.take(rows)
        return self._replace(table=table, response=response, weights=self.weights[rows])


def read_frame(
    left: str,
    right_sides: Sequence[str],
    data: Any,
    weights: Any,
    extra_columns: Sequence[str],
    origin: float,
    processes: Processes,
    *,
    reserved: Sequence[str] = (),
    deferred: bool = False,
) -> Frame:
    """Keep the columns in use and `extra_columns`, and drop the rows with missing values.

    Args:
        reserved: Further columns that are not for `.` to take.
        deferred: Keep the rows that lack only what is `needed`, since not all will be fitted.
    """
    table, weight_column = with_column(as_table(data), "weights", weights)
    columns = table.columns.tolist()
    outcome = ResponseFormula.parse(quote_dotted(left, columns))
    weighing = [weight_column] if weight_column else []
    others = [*outcome.columns(table), *extra_columns, *weighing, *reserved]
    taken = [header(columns, name) for name in others]
    designs = [_design(quote_dotted(text, columns), table, taken) for text in right_sides]
    covariates = [name for design in designs for name in design.columns_read(table)]
    needed = [*covariates, *extra_columns]
    rows = Rows(select(table, [*outcome.columns(table), *needed, *weighing]))
    rows = _complete(rows, outcome, weighing if deferred else [*needed, *weighing])
    response = outcome.read(rows, origin, processes)
    weights = read_weights(rows.data, weight_column)
    unit = outcome.time_unit(rows)
    return Frame(rows.data, response, weights, designs, outcome, unit, needed, weight_column)


def _design(text: str, table: pd.DataFrame, taken: list[Any]) -> Design:
    """A design in which `.` is every column but those `taken` and the rows' labels."""
    if not parse_terms(text).has_dot:
        return Design(text)
    columns = table.columns.tolist()
    spare = [str(own) for own in columns if own not in taken and not _labels_rows(own, table)]
    for name in spare if len({*map(str, columns)}) < len(columns) else ():
        if len(same := [own for own in columns if str(own) == name]) > 1:
            raise ValueError(f"more than one column is called {name!r}: {listed(same)}")
    design, known = Design(text, spare), set(map(folded, columns))
    for name in design.terms.removed:
        if folded(name) not in known:
            warn(f"'- {name}' removes nothing: {unknown('column', name, columns)}")
    return design


def _labels_rows(name: Any, table: pd.DataFrame) -> bool:
    """Whether this is the unnamed column in which R and pandas write the rows' labels."""
    if "row_labels" in table.attrs and name == table.attrs["row_labels"]:
        return True
    is_first_unnamed = name == table.columns[0] and name in ("", "...1")
    if not is_first_unnamed and not re.fullmatch(r"Unnamed: 0(\.\d+)*", str(name)):
        return False
    values = Rows(table)[name]
    return values.dtype.kind != "f" or not (values % 1).any()  # fractions are measurements


def _complete(rows: Rows, outcome: ResponseFormula, others: Sequence[str]) -> Rows:
    """The rows, less those that lack a value, which a warning counts."""
    data = rows.data
    if len(data) == 0:
        raise ValueError("the data have no rows")
    for position, name in enumerate(rows.headers):
        if isinstance(rows[name].dtype, pd.CategoricalDtype):  # perhaps Arrow's dictionary before
            data.isetitem(position, rows[name].array)
    gaps = outcome.missing(rows) | {name: rows.missing(name) for name in others}
    dropped, causes = incomplete(gaps, len(data))
    if not causes:
        return rows
    if dropped.all():
        raise ValueError(f"every row has a missing value ({causes})")
    warn(dropping(dropped, causes, data.index, "row"))
    return Rows(data[~dropped])


def incomplete(gaps: Mapping[str, np.ndarray], size: int) -> tuple[np.ndarray, str]:
    """From the rows that lack each column, those that lack any, and how many lack each."""
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    causes = ", ".join(f"{gap.sum():,} in {name!r}" for name, gap in gaps.items())
    return np.any([np.zeros(size, bool), *gaps.values()], axis=0), causes


def dropping(dropped: np.ndarray, causes: str, index: pd.Index, noun: str) -> str:
    return (
        f"dropped {counted(dropped.sum(), noun)} of {len(index):,} with missing values "
        f"({causes}): {rows_named(index, dropped)}"
    )


def read_weights(data: pd.DataFrame, column: str | None) -> np.ndarray:
    if column is None:
        return np.ones(len(data))
    weights = as_numbers(data[column], column)
    refuse_rows(weights < 0, data.index, f"the weights {column!r} are negative", weights)
    refuse_rows(~np.isfinite(weights), data.index, f"the weights {column!r} are not finite")
    return weights
