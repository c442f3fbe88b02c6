"""Background mortality, as the one number that each row's likelihood needs of it."""

from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._messages import refuse_rows
from ggjax.regression.design._response import Response
from ggjax.regression.design._table import as_numbers


def is_life_table(background: Any) -> bool:
    return hasattr(background, "row_columns")


def expected_hazard(background: Any, rows: pd.DataFrame, response: Response) -> np.ndarray | None:
    """The rate at an exact time, the mean rate over an interval, and 0 for a survivor."""
    if background is None:
        return None
    bounded = response.left_censored | response.interval_censored
    if is_life_table(background):
        last = np.where(response.right_censored, response.lower, response.upper)
        background._check_times(last, rows)
        cohort = background._cohort(rows)
        expected = np.where(response.exact, cohort.hazard(last), 0.0)
        if bounded.any():
            accrued = cohort.cumhazard(last) - cohort.cumhazard(response.lower)
            expected += accrued / np.where(bounded, last - response.lower, 1)
        return expected
    problem = (
        f"background={background!r} is a rate at one time; use a ggjax.LifeTable, which the "
        "interval or left censoring needs"
    )
    refuse_rows(bounded, rows.index, problem)
    rates = as_numbers(rows[background], background)
    problem = f"the background rate {background!r} is negative or not finite"
    refuse_rows(~((rates >= 0) & (rates < np.inf)), rows.index, problem, rates)
    return np.where(response.exact, rates, 0.0)
