"""Counts from outside the study: r of the n people alive at `start` were alive at `stop`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._messages import refuse_rows
from ggjax.regression.design._response import Response
from ggjax.regression.design._table import as_numbers, as_table, folded, select

COLUMNS = ("start", "stop", "n", "r")
BACKGROUND_COLUMNS = ("backsurv_start", "backsurv_stop")


def read_external(external: Any, covariates: Sequence[str], own_background: bool) -> pd.DataFrame:
    """The counts and the columns that the model reads, checked.

    With `own_background`, each line also gives the general population's survival at its ends.
    """
    table, own = as_table(external), COLUMNS + BACKGROUND_COLUMNS * own_background
    for name in set(own) & set(covariates):
        raise ValueError(f"the covariate {name!r} has the name of a column of counts; rename it")
    if own_background and not set(BACKGROUND_COLUMNS) <= set(map(folded, table.columns)):
        raise ValueError(
            "a column of background rates does not cover these people; add the columns "
            "backsurv_start and backsurv_stop, the general population's survival to each line's "
            "start and stop, or give the background as a ggjax.LifeTable"
        )
    table = select(table, [*own, *dict.fromkeys(covariates)])
    if not len(table):
        raise ValueError("the table has no rows")
    for name in table.columns:
        refuse_rows(table[name].isna().to_numpy(), table.index, f"{name!r} is missing")
    start, stop, n, r = (as_numbers(table[name], name) for name in COLUMNS)
    problem = "the times must have 0 <= start < stop < inf, but do not"
    refuse_rows(~((start >= 0) & (start < stop) & (stop < np.inf)), table.index, problem)
    problem = "the counts must have 0 <= r <= n, but do not"
    refuse_rows(~((r >= 0) & (r <= n) & (n < np.inf)), table.index, problem)
    if own_background:
        before, after = (as_numbers(table[name], name) for name in BACKGROUND_COLUMNS)
        problem = "the survival must have 0 < backsurv_stop <= backsurv_start <= 1, but does not"
        refuse_rows(~((after > 0) & (after <= before) & (before <= 1)), table.index, problem)
    return table


def background_accrued(table: pd.DataFrame) -> np.ndarray:
    """The background's hazard over each line, from the line's own columns."""
    before, after = (as_numbers(table[name], name) for name in BACKGROUND_COLUMNS)
    return np.log(before / after)


def as_censored_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, Response, np.ndarray]:
    """The binomial term, as two weighted rows that enter at `start`: survivors, and deaths."""
    start, stop, n, r = (as_numbers(table[name], name) for name in COLUMNS)
    lower, upper = np.append(stop, start), np.append(np.full(len(stop), np.inf), stop)
    response = Response(np.tile(start, 2), lower, upper, 0.0)
    return pd.concat([table, table]), response, np.append(r, n - r)
