"""Return levels against their periods."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ggjax.plots._axes import curve_with_band, legend, literal, log_axis, prepare
from ggjax.plots._checks import quantiles, residual_positions
from ggjax.plots._empirical import positions
from ggjax.plots._fits import describe_groups, describe_row, one_row, response_name
from ggjax.plots._time_axis import check_horizon
from ggjax.regression._views import FittedModel, groups_named, traits

PERIOD_LABEL = "Return period"


class Observed(NamedTuple):
    """The data at their empirical periods, as they would be for one `row` of covariates.

    With group terms they are those of the row's group, and a new group has none.

    Attributes:
        wait: The period of a level that every observation exceeds.
    """

    periods: np.ndarray
    levels: np.ndarray
    wait: float
    row: pd.DataFrame | None
    label: str

    @classmethod
    def of(cls, fit: FittedModel, row: pd.DataFrame | None) -> Observed:
        kind = traits(fit)
        if kind.excess:
            raise ValueError("Return levels are not drawn for a fit with background mortality.")
        name = "Observed maxima" if kind.peak_rate is None else "Observed peaks"
        wait = 1 / (kind.peak_rate or 1)
        own: Any = slice(None)
        if row is not None and kind.groupings:
            if not (named := groups_named(fit, row)):
                return cls(np.empty(0), np.empty(0), wait, row, "")
            first = next(iter(named))
            finest = max((each for each in named if set(each) >= set(first)), key=len)
            own, name = named[finest], f"{name}\nof {literal(describe_groups(fit, row, [finest]))}"
        if row is None or not (fit.covariates or kind.groupings[1:]):
            levels, survival = positions(fit.response[own])
            return cls(wait / survival, levels, wait, row, name)
        residual, survival = residual_positions(fit, fit.residuals()[own].copy())
        levels = quantiles(fit, row, -np.expm1(-residual))
        return cls(wait / survival, levels, wait, row, f"{name}, adjusted")

    def periods_until(self, horizon: float | None) -> np.ndarray:
        check_horizon(horizon, 1.01 * self.wait)
        last = horizon or max(1000, 2 * self.periods.max(initial=0))
        return self.wait * (1 + np.geomspace(0.01, last / self.wait - 1, 80))


def return_levels(
    fit: FittedModel,
    newdata: Any = None,
    *,
    periods: ArrayLike | None = None,
    horizon: float | None = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw return levels with their band, and the maxima or peaks at Hazen's plotting positions.

    With covariates the curve is that of one row, and each observation is moved to the level that
    is as rare for that row as it was for its own. With group terms the curve is that of the fitted
    group that the row names, over that group's observations alone; or if it names none, that of a
    new group, which has no observations.

    Args:
        fit: The result of `ggjax.fit` or `ggjax.fit_bayes`.
        newdata: One row of covariates and groups. By default, the fitted row with the median
            location, or for peaks, the median scale.
        periods: The return periods: in blocks, or for peaks, in years. By default, up to 1,000.
        horizon: The longest period, in place of `periods`.
        level: The coverage of the pointwise band, or None for no band.
        ax: The axes to draw on. By default, a new figure's.
    """
    groupings = traits(fit).groupings
    if periods is not None and horizon is not None:
        raise ValueError("Give periods or a horizon, not both.")
    row = one_row(fit, newdata) if fit.covariates or groupings else None
    observed = Observed.of(fit, row)
    periods = observed.periods_until(horizon) if periods is None else np.sort(np.ravel(periods))
    curve = fit.predict(row, "return_level", periods=periods, level=level)
    ax = prepare_for_levels(ax, fit)
    label = "Fitted" if row is None else f"Fitted at {_describe(fit, row)}"
    curve_with_band(ax, periods, curve, literal(label))
    draw_observed(ax, observed, periods[-1])
    legend(ax)
    return ax


def _describe(fit: FittedModel, row: pd.DataFrame) -> str:
    parts = describe_row(row[fit.covariates]), describe_groups(fit, row, traits(fit).groupings)
    return ", ".join(filter(None, parts))


def prepare_for_levels(ax: Axes | None, fit: FittedModel) -> Axes:
    name, unit = response_name(fit), "" if traits(fit).peak_rate is None else ", years"
    return prepare(ax, PERIOD_LABEL + unit, "Return level" + f", {name}" * (name != "level"))


def draw_observed(ax: Axes, observed: Observed, last_period: float) -> None:
    ax.plot(*observed[:2], "o", color="0.2", markersize=3.5, label=observed.label)
    log_axis(ax, observed.wait, last_period)
