"""Reading the response of other rows as that of the fitted ones was read."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._frame import read_weights
from ggjax.regression.design._messages import collected, refuse_rows
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._response import Response, ResponseFormula
from ggjax.regression.design._rows import Rows
from ggjax.regression.design._table import folded, select
from ggjax.regression.model._background import is_life_table
from ggjax.regression.model._pool import reads_one_row
from ggjax.regression.model._spec import Counts, Spec


def _outcome(spec: Spec) -> ResponseFormula:
    return ResponseFormula.of(spec.formula, spec.data.columns)


def witness_of(spec: Spec) -> pd.DataFrame | None:
    """A fitted event. Beside it other rows' codes are plain, where alone 1 could mean either."""
    outcome, events = _outcome(spec), np.flatnonzero(spec.response.exact)
    if "event" not in outcome.roles or not len(events):
        return None
    row = select(spec.data.iloc[events[:1]], outcome.columns(spec.data)).copy()
    row.attrs = {"event": repr(select(row, outcome.columns(row, "event")).to_numpy().tolist())}
    return row


def lacks_response(spec: Spec, rows: pd.DataFrame) -> bool:
    """Whether the rows hold no time at all, as those of people yet to be followed."""
    times = _outcome(spec).columns(spec.data, "time", "lower", "upper")
    headers = set(map(folded, rows.columns))
    return any(folded(name) not in headers for name in times) or all(
        Rows(rows).missing(name).all() for name in times
    )


def spec_of_rows(
    spec: Spec, witness: pd.DataFrame | None, rows: pd.DataFrame, weights: Any
) -> Spec:
    """`weights` is a column's name, or None for the fitted one if the rows have it."""
    headers, background = set(map(folded, rows.columns)), spec.background
    columns = [background] if isinstance(background, str) else []
    if is_life_table(background):
        columns = [*background.row_columns, *background._checked_columns(rows)]
    if weights is None and spec.weighed_by is not None and folded(spec.weighed_by) in headers:
        weights = spec.weighed_by
    outcome = _outcome(spec)
    table = select(rows, [*outcome.columns(spec.data), *columns, *filter(None, [weights])])
    response, weights = _response(spec, outcome, witness, table), read_weights(table, weights)
    if spec.exceedances is not None:
        problem = "the model is of peaks, but the value is not above the threshold"
        refuse_rows(
            response.lower <= spec.family.constants[0], table.index, problem, response.lower
        )
    counts = Counts.of(response, weights, spec.family.log_time, spec.processes)
    own = dataclasses.replace(spec, data=table, response=response, weights=weights, counts=counts)
    own.matrices, own.members = spec.matrices_for(rows), spec.members_for(rows)
    return own


def _response(
    spec: Spec, outcome: ResponseFormula, witness: pd.DataFrame | None, table: pd.DataFrame
) -> Response:
    for expression in outcome.roles.values():
        if not reads_one_row(expression):
            raise ValueError(f"{expression.text!r} depends on the other rows; make it a column")
    for name, missing in outcome.missing(Rows(table)).items():
        refuse_rows(missing, table.index, f"{name!r} is missing")
    alone = outcome.read(table, spec.family.origin, Processes())
    if witness is None:
        return alone
    with collected():
        both = pd.concat([table[witness.columns], witness], ignore_index=True)
        entry, lower, upper, origin = outcome.read(both, spec.family.origin, Processes())
    if lower[-1] != upper[-1]:
        raise ValueError(
            f"{outcome.roles['event'].text!r} holds 2, where the fitted events are 0/1"
        )
    return Response(entry[:-1], lower[:-1], upper[:-1], origin)
