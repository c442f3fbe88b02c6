"""A fit's survival and hazard curves, by group."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ggjax.plots._axes import GREY, curve_with_band, legend, literal, prepare
from ggjax.plots._empirical import empirical_survival, has_intervals
from ggjax.plots._fits import groups, representative_rows, response_name

if TYPE_CHECKING:
    from ggjax.regression._base import FittedModel

_POINTS = 45
_DRAWS = 400
_ENOUGH_AT_RISK = 10


def fitted_survival(
    fit: FittedModel,
    by: str | Sequence[str] | None = None,
    *,
    times: ArrayLike | None = None,
    given: float | None = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw fitted survival with its band, over the Kaplan-Meier estimate.

    Each curve is the average over its group's rows, so it estimates what Kaplan-Meier does. With
    left or interval censoring Turnbull's estimate takes the place of Kaplan-Meier's. A group of
    over 250 rows is represented by 250, at evenly spaced quantiles of the fitted location.

    Args:
        fit: The result of `ggjax.fit` or `ggjax.fit_bayes`.
        by: The model's column, or columns, whose values form the groups.
        times: Where to evaluate the curves. By default, over the follow-up.
        given: Condition both curves on surviving to this time. With delayed entry the default is
            when ten rows of each group have entered, since Kaplan-Meier can fall to 0 on fewer.
        level: The coverage of the pointwise band, or None for no band.
        ax: The axes to draw on. By default, a new figure's.
    """
    members = groups(fit, by)
    given = _settled_entry(fit, members) if given is None else given
    grid = _grid(fit, times, given)
    condition = "" if given is None else f" given {given:g}"
    ax = prepare(ax, response_name(fit), f"Survival probability{condition}")
    for label, rows in members:
        curve = _average(fit, rows, "survival", grid, level, given)
        colour = curve_with_band(ax, grid, curve, literal(label or "Fitted"))
        steps = _steps(fit.response[rows], grid[0], given)
        ax.plot(*steps, color=colour if by else "0.2", linewidth=0.9)
    name = "Turnbull" if has_intervals(fit.response) else "Kaplan–Meier"
    ax.plot([], [], color=GREY if by else "0.2", linewidth=0.9, label=name)
    ax.set_ylim(0, 1.02)
    return _finish(ax, grid)


def fitted_hazard(
    fit: FittedModel,
    by: str | Sequence[str] | None = None,
    *,
    times: ArrayLike | None = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the hazard of each group as a population. The arguments are `fitted_survival`'s."""
    members, grid = groups(fit, by), _grid(fit, times, None)
    ax = prepare(ax, response_name(fit), "Hazard")
    tops = []
    for label, rows in members:
        curve = _average(fit, rows, "hazard", grid, level, None)
        curve_with_band(ax, grid, curve, literal(label))
        body = curve[grid >= grid[0] + (grid[-1] - grid[0]) / 50]  # past a pole at the start
        tops.append(np.fmin(body["upper"].max(), 2 * body["estimate"].max()))
    if np.isfinite(top := max(tops)) and top > 0:
        ax.set_ylim(0, 1.1 * top)
    return _finish(ax, grid)


def _settled_entry(fit: FittedModel, members: list[tuple[str, np.ndarray]]) -> float | None:
    entries = (np.sort(fit.response["entry"].to_numpy()[rows]) for _, rows in members)
    settled = max(each[min(_ENOUGH_AT_RISK - 1, len(each) // 4)] for each in entries)
    return float(settled) if settled > fit._model.family.origin else None


def _grid(fit: FittedModel, times: ArrayLike | None, given: float | None) -> np.ndarray:
    if times is not None:
        return np.sort(np.ravel(np.asarray(times, float)))
    ends = fit.response[["lower", "upper"]].to_numpy()
    ends, start = ends[np.isfinite(ends)], fit.response["entry"].min() if given is None else given
    start = start if np.isfinite(start) else ends.min()
    # Closer together at the start, where hazards bend most.
    return start + (ends.max() - start) * np.linspace(0.005, 1, _POINTS) ** 1.5


def _average(
    fit: FittedModel,
    rows: np.ndarray,
    what: str,
    times: np.ndarray,
    level: float | None,
    given: float | None,
) -> pd.DataFrame:
    population = representative_rows(fit, rows)
    return fit.predict(
        population, what, times=times, given=given, average=True, level=level, draws=_DRAWS
    )


def _steps(
    response: pd.DataFrame, start: float, given: float | None
) -> tuple[np.ndarray, np.ndarray]:
    drops = empirical_survival(response, given)
    x = np.concatenate([[-np.inf], drops[["start", "stop"]].to_numpy().ravel()])
    y = np.concatenate([[1.0], drops[["before", "after"]].to_numpy().ravel()])
    x[np.isneginf(x)] = min(start, x[np.isfinite(x)].min(initial=start))
    return np.append(x, max(x[-1], response["lower"].max())), np.append(y, y[-1])


def _finish(ax: Axes, grid: np.ndarray) -> Axes:
    if grid[-1] > grid[0]:
        ax.set_xlim(0 if 0 <= grid[0] < grid[-1] / 50 else grid[0], grid[-1])
    legend(ax)
    return ax
