"""Several fits of the same rows, drawn over what the rows show with no model."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ggjax.plots import _time_axis as axis
from ggjax.plots._axes import GENERAL, GREY, literal, prepare
from ggjax.plots._fits import (
    Group,
    as_names,
    describe_row,
    group_curve,
    groups,
    middle_row,
    response_name,
    whose,
)
from ggjax.plots._return_levels import Observed, draw_observed, prepare_for_levels
from ggjax.plots._smoothing import smoothed_hazard
from ggjax.regression._views import FittedModel, labelled, traits

_MAX_MODELS = 40
_ALL_BUT_GONE = 7.0  # a cumulative hazard, past which a hazard need not fit in the frame
_PANEL_INCHES, _LEGEND_INCHES = (4.2, 3.2), 2.2
_DATA: dict[str, Any] = {"color": "0.6", "linewidth": 3.5, "zorder": 1, "solid_capstyle": "butt"}


class _Model(NamedTuple):
    fit: FittedModel
    style: dict[str, Any]


def comparison(
    fits: Sequence[FittedModel] | Mapping[str, FittedModel],
    by: str | Sequence[str] | None = None,
    *,
    horizon: float | None = None,
    given: float | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw each model's survival over Kaplan-Meier's, and its hazard over a smoothed hazard.

    Each group has a column of the figure. If any model is of extremes, the figure is of return
    levels instead.

    Args:
        fits: Fits of the same rows: a list, or a dict by name.
        by: The column, or columns, whose values form the groups. One of the models must use them.
        horizon: The last time, or the longest return period. A line marks the end of follow-up.
        given: As in `fitted_survival`.
        figure: An empty figure to draw on. By default, a new one.

    Returns:
        The figure, sized to hold its panels.
    """
    models = _styled(labelled(fits))
    everyone = [each.fit for each in models]
    first = next((each for each in everyone if set(as_names(by)) <= set(each.data)), everyone[0])
    _check_alike(first, everyone)
    if not all(traits(each).lifetime for each in everyone):
        if by or given is not None:
            raise ValueError(
                "Return levels are compared for one row, with no groups or given time."
            )
        figure = _sized(figure, 1.4, 1.3)
        _return_levels(figure.subplots(), models, horizon)
        return _with_legend(figure)
    members = groups(first, by)
    given = axis.settled_entry(first, members) if given is None else given
    grid, figure = axis.grid(first, None, horizon, given), _sized(figure, max(len(members), 1.4), 2)
    top, bottom = figure.subplots(2, len(members), sharex=True, sharey="row", squeeze=False)
    ceilings = []
    for group, above, below in zip(members, top, bottom, strict=True):
        _survival(above, models, first, group, grid, given)
        ceilings.append(_hazard(below, models, first, group, grid))
        for ax in (above, below):
            axis.finish(ax, first, grid, group.rows)
            ax.label_outer()
    for ax in (top[0], bottom[0]):
        ax.set_ylabel(ax.get_ylabel() + whose(by, *everyone))
    axis.limit_hazard(bottom[0], max(ceilings))
    return _with_legend(figure)


def _styled(fits: list[tuple[str, FittedModel]]) -> list[_Model]:
    if len(fits) > _MAX_MODELS:
        raise ValueError(f"There are {len(fits):,} fits; a comparison takes {_MAX_MODELS}.")
    colours = rcParams["axes.prop_cycle"].by_key().get("color", ["k"])
    looks = itertools.cycle(itertools.product(("-", "-.", ":", "--"), colours))
    models = []
    for (name, fit), (dashes, colour) in zip(fits, looks, strict=False):
        label = literal(name) + " (not converged)" * (not fit.converged)  # type: ignore[attr-defined]
        models.append(_Model(fit, {"color": colour, "ls": dashes, "lw": 1.3, "label": label}))
    return models


def _check_alike(first: FittedModel, fits: list[FittedModel]) -> None:
    def rows(fit: FittedModel) -> np.ndarray:
        response = fit.response.to_numpy()
        return np.where(response == traits(fit).origin, 0, response)

    if not all(np.array_equal(rows(first), rows(each)) for each in fits):
        sizes = ", ".join(f"{each.n:,}" for each in fits)
        raise ValueError(f"The fits are not of the same responses and weights (rows: {sizes}).")
    if len(set(map(_is_net, fits))) > 1:
        raise ValueError(
            "A fit with a column of background rates gives net survival, which cannot be drawn "
            "beside survival from all causes. Give it a life table."
        )


def _is_net(fit: FittedModel) -> bool:
    return traits(fit).excess and traits(fit).life_table is None


def _sized(figure: Figure | None, columns: float, rows: float) -> Figure:
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    elif not isinstance(figure, Figure) or figure.axes:
        raise TypeError("figure must be a matplotlib Figure with nothing on it yet.")
    figure.set_size_inches(columns * _PANEL_INCHES[0] + _LEGEND_INCHES, rows * _PANEL_INCHES[1])
    figure.set_layout_engine("constrained")
    return figure


def _survival(
    ax: Axes,
    models: list[_Model],
    first: FittedModel,
    group: Group,
    grid: np.ndarray,
    given: float | None,
) -> None:
    prepare(ax, response_name(first), axis.survival_label(_is_net(first), given))
    ax.set_title(literal(group.label))
    for fit, style in models:
        curve = group_curve(fit, group, "survival", grid, level=None, given=given)
        ax.plot(grid, curve["estimate"].to_numpy(), **style)
    causes = ", all causes" * _is_net(first)
    name = f"{axis.estimator_name(first.response)} and\nsmoothed hazard{causes}"
    ax.plot(*axis.steps(first.response[group.rows], grid[0], given), label=name, **_DATA)
    _general(ax, models, group, "survival", grid, given)
    ax.set_ylim(0, 1.02)


def _hazard(
    ax: Axes, models: list[_Model], first: FittedModel, group: Group, grid: np.ndarray
) -> float:
    """Return a height that shows the data and most of the models. One may run far above."""
    prepare(ax, response_name(first), "Excess hazard" if _is_net(first) else "Hazard")
    tops = []
    for fit, style in models:
        curve = group_curve(fit, group, "hazard", grid, level=None)
        ax.plot(grid, curve["estimate"].to_numpy(), **style)
        hazards = curve["estimate"].to_numpy()
        anyone_left = np.cumsum(np.append(0, hazards[1:] * np.diff(grid))) < _ALL_BUT_GONE
        tops.append(axis.hazard_ceiling(grid[anyone_left], curve[anyone_left]))
    times, smoothed = smoothed_hazard(first.response[group.rows])
    ax.plot(times, smoothed, **_DATA)
    _general(ax, models, group, "hazard", grid, None)
    seen = smoothed[(times >= grid[0]) & (times <= grid[-1])].max(initial=0)
    return max(min(np.nanmax(tops), 2 * np.nanmedian(tops)), seen)


def _general(
    ax: Axes, models: list[_Model], group: Group, what: str, grid: np.ndarray, given: float | None
) -> None:
    if matched := [fit for fit, _ in models if traits(fit).life_table is not None]:
        curve = axis.general_curve(matched[0], group.rows, what, grid, given)
        ax.plot(grid, curve, color=GREY, label="General population", **GENERAL)


def _return_levels(ax: Axes, models: list[_Model], horizon: float | None) -> None:
    fits = [each.fit for each in models]
    widest = max(fits, key=lambda fit: (len(traits(fit).groupings), len(fit.covariates)))
    shown = [
        name for fit in fits for name in (*fit.covariates, *itertools.chain(*traits(fit).groupings))
    ]
    row = None
    if shown:  # the same row of every fit, since each keeps only its own columns
        middle = [middle_row(widest)]
        parts = [fit.data.iloc[middle].reset_index(drop=True) for fit in (widest, *fits)]
        row = pd.concat(parts, axis=1).pipe(lambda both: both.loc[:, ~both.columns.duplicated()])
    observed = Observed.of(widest, row)
    periods = observed.periods_until(horizon)
    prepare_for_levels(ax, widest)
    if row is not None:
        ax.set_title(literal(describe_row(row[list(dict.fromkeys(shown))])))
    for fit, style in models:
        curve = fit.predict(row, "return_level", periods=periods, level=None)
        ax.plot(periods, curve["estimate"].to_numpy(), **style)
    draw_observed(ax, observed, periods[-1])


def _with_legend(figure: Figure) -> Figure:
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside right upper", edgecolor="none", fontsize="small")
    return figure
