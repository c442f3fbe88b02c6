"""A fit's survival and hazard curves, by group."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ggjax.plots import _time_axis as axis
from ggjax.plots._axes import GENERAL, GREY, curve_with_band, legend, literal, prepare
from ggjax.plots._fits import group_curve, groups, response_name, whose
from ggjax.regression._views import FittedModel, traits


def fitted_survival(
    fit: FittedModel,
    by: str | Sequence[str] | None = None,
    *,
    times: ArrayLike | None = None,
    horizon: float | None = None,
    given: float | None = None,
    all_cause: bool = True,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw fitted survival with its band, over the Kaplan-Meier estimate.

    Each curve is the average over its group's rows, so it estimates what Kaplan-Meier does. With
    left or interval censoring Turnbull's estimate takes the place of Kaplan-Meier's. A group of
    over 1,000 rows is represented by 1,000, at evenly spaced quantiles of their fitted survival.
    With group terms the rows are in their fitted groups; or if those have under five events an
    effect and `by` does not name them, the curve is averaged over groups. The axis says which.

    Args:
        fit: The result of `ggjax.fit` or `ggjax.fit_bayes`.
        by: The model's column, or columns, whose values form the groups.
        times: Where to evaluate the curves. By default, over the follow-up.
        horizon: The last time, in place of `times`. A line marks the end of follow-up.
        given: Condition both curves on surviving to this time. With delayed entry the default is
            when ten rows of each group have entered, since Kaplan-Meier can fall to 0 on fewer.
        all_cause: With a `LifeTable`, count its mortality too, and draw the general population's
            curve. False draws net survival, as a column of background rates always does.
        level: The coverage of the pointwise band, or None for no band.
        ax: The axes to draw on. By default, a new figure's.
    """
    members, kind = groups(fit, by), traits(fit)
    given = axis.settled_entry(fit, members) if given is None else given
    grid, all_cause = axis.grid(fit, times, horizon, given), all_cause and bool(kind.life_table)
    net = kind.excess and not all_cause
    ax = prepare(ax, response_name(fit), axis.survival_label(net, given) + whose(by, fit))
    for group in members:
        options = {"level": level, "given": given, "all_cause": all_cause}
        curve = group_curve(fit, group, "survival", grid, **options)
        colour = curve_with_band(ax, grid, curve, literal(group.label or "Fitted"))
        shade = colour if by else "0.2"
        ax.plot(*axis.steps(fit.response[group.rows], grid[0], given), color=shade, linewidth=0.9)
        if all_cause:
            general = axis.general_curve(fit, group.rows, "survival", grid, given)
            ax.plot(grid, general, color=shade, **GENERAL)
    name = axis.estimator_name(fit.response) + ", all causes" * net
    ax.plot([], [], color=GREY if by else "0.2", linewidth=0.9, label=name)
    ax.set_ylim(0, 1.02)
    axis.finish(ax, fit, grid)
    return _with_legend(ax, all_cause)


def fitted_hazard(
    fit: FittedModel,
    by: str | Sequence[str] | None = None,
    *,
    times: ArrayLike | None = None,
    horizon: float | None = None,
    all_cause: bool = True,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the hazard of each group as a population. The arguments are `fitted_survival`'s."""
    members, kind = groups(fit, by), traits(fit)
    grid, all_cause = axis.grid(fit, times, horizon, None), all_cause and bool(kind.life_table)
    name = "Excess hazard" if kind.excess and not all_cause else "Hazard"
    ax, tops = prepare(ax, response_name(fit), name + whose(by, fit)), []
    for group in members:
        curve = group_curve(fit, group, "hazard", grid, level=level, all_cause=all_cause)
        colour = curve_with_band(ax, grid, curve, literal(group.label or "Fitted" * all_cause))
        if all_cause:
            general = axis.general_curve(fit, group.rows, "hazard", grid)
            ax.plot(grid, general, color=colour if by else "0.2", **GENERAL)
        tops.append(axis.hazard_ceiling(grid, curve))
    axis.limit_hazard(ax, max(tops))
    axis.finish(ax, fit, grid)
    return _with_legend(ax, all_cause)


def _with_legend(ax: Axes, all_cause: bool) -> Axes:
    if all_cause:
        ax.plot([], [], color=GREY, label="General population", **GENERAL)
    legend(ax)
    return ax
