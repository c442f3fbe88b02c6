"""Probability paper, on which the laws of one family are straight lines."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from scipy.special import ndtr, ndtri

from ggjax.plots import _time_axis as axis
from ggjax.plots._axes import curve_with_band, legend, literal, log_axis, prepare
from ggjax.plots._empirical import positions
from ggjax.plots._fits import group_curve, groups, response_name, whose
from ggjax.regression._views import FittedModel, traits, unknown

_LEAST, _MOST = 1e-300, 1 - 1e-16  # a band may reach 0 or 1, which the paper never does
_PAPERS = {
    "weibull": (
        lambda p: np.log(-np.log1p(-np.clip(p, _LEAST, _MOST))),
        lambda y: -np.expm1(-np.exp(np.minimum(y, 50))),
    ),
    "lognormal": (lambda p: ndtri(np.clip(p, _LEAST, _MOST)), ndtr),
}
# In order of preference, where there is no room for all.
_PERCENTS = (
    50,
    10,
    90,
    1,
    99,
    0.1,
    99.9,
    0.01,
    1e-3,
    1e-4,
    1e-5,
    99.99,
    20,
    5,
    2,
    70,
    0.5,
    0.2,
    30,
)
_POINTS = 60


def probability(
    fit: FittedModel,
    by: str | Sequence[str] | None = None,
    *,
    paper: str = "weibull",
    horizon: float | None = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the share failed on probability paper: the data as points, and the fit with its bounds.

    Each point is at the middle of its drop in the Kaplan-Meier or Turnbull curve, which allows for
    censoring. The fit may be of any lifetime family, and each curve is its group's average.

    Args:
        fit: The result of `ggjax.fit` or `ggjax.fit_bayes`.
        by: The model's column, or columns, whose values form the groups.
        paper: "weibull" or "lognormal": the family whose laws are straight lines.
        horizon: The last time. By default, a little past the end of follow-up.
        level: The coverage of the pointwise bounds, or None for none.
        ax: The axes to draw on. By default, a new figure's.
    """
    members, kind = groups(fit, by), traits(fit)
    if paper not in list(_PAPERS):
        raise unknown("paper", paper, _PAPERS)
    if not kind.lifetime:
        raise ValueError(f"Probability paper is for lifetimes, not the family {fit.family!r}.")
    if kind.excess and kind.life_table is None:
        raise ValueError("Probability paper needs the background as a life table, not a column.")
    given = axis.settled_entry(fit, members)
    points = [positions(fit.response[rows], given) for _, rows, _ in members]
    seen = axis.seen_times(fit.response)
    start = min(times[times > (given or 0)].min(initial=seen.max()) for times, _ in points)
    start = (start + given) / 2 if given else start / 1.3
    axis.check_horizon(horizon, start)
    grid = np.geomspace(start, horizon or 1.3 * seen.max(), _POINTS)
    name = f"Failed, % ({paper.replace('w', 'W')} paper)" + f" given {given or 0:g}" * bool(given)
    ax, shown = prepare(ax, response_name(fit), name + whose(by, fit)), []
    for group, (times, survival) in zip(members, points, strict=True):
        curve = group_curve(fit, group, "cdf", grid, level=level, given=given)
        colour = curve_with_band(ax, grid, curve, literal(group.label))
        ax.plot(times, 1 - survival, "o", color=colour if by else "0.2", markersize=3, mew=0)
        shown += [*(1 - survival), curve["estimate"].iloc[-1].clip(1e-9, 0.999)]
    log_axis(ax, grid[0], grid[-1])
    _rule(ax, paper, min(shown), max(shown))
    legend(ax)
    return ax


def _rule(ax: Axes, paper: str, least: float, most: float) -> None:
    forward, back = _PAPERS[paper]
    ax.set_yscale("function", functions=(forward, back))
    low, high = forward(least) - 0.4, forward(most) + 0.2
    ticks: list[float] = []
    for share in np.array(_PERCENTS) / 100:
        apart = (abs(forward(share) - forward(each)) > (high - low) / 16 for each in ticks)
        if low < forward(share) < high and all(apart):
            ticks.append(share)
    ax.set_yticks(sorted(ticks), [f"{100 * each:g}" for each in sorted(ticks)])
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_ylim(back(low), back(high))
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
