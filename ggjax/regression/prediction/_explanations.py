"""Saying why a prediction is NaN, or infinite because some never fail."""

from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._messages import counted, warn
from ggjax.regression.model._background import is_life_table
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._population import Population
from ggjax.regression.prediction._request import Request


def explain(
    spec: Spec,
    table: pd.DataFrame,
    request: Request,
    level: Any,
    population: Population,
    combine: Any,
) -> None:
    figures = np.array([table[name].to_numpy() for name in ("estimate", "lower", "upper")])
    if request.what == "return_level" and spec.groups and spec.exceedances is not None:
        warn(
            f"these levels give every group the one rate of {spec.exceedances.rate:.3g} peaks a "
            "year. They are right only if each passes the threshold that often, and any years= is "
            "the groups' total; otherwise predict 'quantile' at 1 - 1/(period·its own rate)"
        )
    if combine is None and request.what in ("survival", "cdf", "cumhazard"):
        warn_of_falls(1 - figures[1:] if request.what == "survival" else figures[1:])
    if np.isfinite(figures[: 1 if level is None else 3]).all():
        return
    missing = np.isnan(figures[: 1 if level is None else 3]).any(axis=0)
    endless = request.what in ("mean", "median", "quantile", "return_level")
    cause = "some never fail, so the survival curve levels off above 0"
    law = spec.family.law
    # Whether a user's law has a plateau is known only once it is evaluated.
    if law.law.log_cured is None or (law.key is None and not _levels_off(population)):
        cause = "the tail is so heavy that the mean is infinite"
    elif endless and np.isinf(figures).any():
        advice = ", or all_cause=True" * is_life_table(spec.background)
        warn(
            f"the {request.what} is infinite at the estimate or in some draws, because "
            f"{cause}; try 'rmst' or 'survival'{advice}"
        )
    if not missing.any():
        return
    if level is not None and population.depth == 1:
        cause = "the fit did not converge, so its estimates have no covariance"
    elif combine is not None and endless:
        cause = f"in some draws both sides are infinite, because {cause}"
    elif combine is not None:
        cause = "in some draws both sides are 0, or both are infinite"
    elif np.isinf(figures[0][missing]).all():
        cause = "the estimate is infinite, and the delta method needs a finite one"
    else:
        cause = "the law is not defined there in some draws, or nobody survives to given="
    warn(f"{counted(int(missing.sum()), 'prediction')} or their intervals are NaN: {cause}")


def warn_of_falls(chances: np.ndarray) -> None:
    """Of failing, or cumulative hazards, under draws."""
    if (chances < -1e-12).any():
        warn(
            "in some draws the cumulative hazard falls, so they give chances outside 0 to 1. A "
            "spline's draws rise only for rows within the range of the fitted ones, and a custom "
            "family's parameters that must be positive should be declared so"
        )


def _levels_off(population: Population) -> bool:
    with np.errstate(all="ignore"):
        left = population.without_slopes().merged().log_survival(np.array([np.inf]))
    return bool((left > -np.inf).any())
