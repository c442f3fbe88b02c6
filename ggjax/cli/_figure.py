"""The pictures that `--plot` draws."""

import io
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ggjax import plots
from ggjax.cli._cases import as_if, settable, typed_profile
from ggjax.cli._data import spelt_as_in
from ggjax.cli._request import Request
from ggjax.cli._study import Study
from ggjax.cli._terminal import say
from ggjax.plots._fits import one_row
from ggjax.plots._return_levels import PERIOD_LABEL
from ggjax.regression._views import FittedModel, response_values, traits

# Okabe and Ito's colours, which stay distinct with colour blindness.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
_STYLE = {
    "axes.prop_cycle": cycler(color=[*_COLOURS, "#000000", "#332288", "#882255", "#999933"]),
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "axes.titleweight": "bold",
    "figure.constrained_layout.wspace": 0.06,
    "legend.fontsize": "small",
}
_MAX_GUESSED_GROUPS = 4
_PANEL_INCHES = (4.2, 3.7)
_GROUPED = {"survival", "hazard", "weibull-paper", "lognormal-paper"}
_EXTRAPOLATED = {*_GROUPED, "return-levels"}


def of_fit(fit: FittedModel, request: Request, study: Study, path: Path) -> bytes:
    usual = [*_usual_panels(fit, request), *["groups"] * bool(traits(fit).group_columns)]
    names = list(request.panels) or usual
    if request.by_is_for_plot and _GROUPED.isdisjoint(names):
        say("Warning", f"--by groups none of the plot's panels: {', '.join(names)}.")
    if request.horizon and not request.transitions and _EXTRAPOLATED.isdisjoint(names):
        raise ValueError(f"--horizon extends none of the plot's panels: {', '.join(names)}.")
    known, panels = _panels(fit, request, study), []
    for name in names:
        panels += _of_groups(fit, request) if name == "groups" else [known[name]]
    rows = -(-len(panels) // 3)
    columns = -(-len(panels) // rows)
    with mpl.rc_context(_STYLE):  # type: ignore[arg-type]
        size = _PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows
        figure = Figure(figsize=size, layout="constrained")
        for place, (title, draw) in enumerate(panels, start=1):
            draw(ax=figure.add_subplot(rows, columns, place)).set_title(title)
        return _saved(figure, request, path)


def of_comparison(fits: Mapping[str, FittedModel], request: Request, path: Path) -> bytes:
    first = next(iter(fits.values()))
    guess = all(traits(each).lifetime for each in fits.values())
    by = _groups(first, request) if guess or request.by else None
    with mpl.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = plots.comparison(fits, by, horizon=request.horizon, figure=Figure())
        return _saved(figure, request, path)


def _saved(figure: Figure, request: Request, path: Path) -> bytes:
    for ax in figure.axes:  # a fit does not know how long its blocks were
        if ax.get_xlabel() == PERIOD_LABEL and request.period_unit:
            ax.set_xlabel(f"{PERIOD_LABEL}, {request.period_unit}")
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    return content.getvalue()


def _usual_panels(fit: FittedModel, request: Request) -> list[str]:
    kind = traits(fit)
    if not kind.lifetime:
        whole_series = kind.peak_rate is not None and not (request.weights or kind.group_columns)
        return ["return-levels", "qq", *["mean-excess", "stability"] * whole_series]
    if request.bayes and kind.shapes_vary:
        return ["survival", "hazard", "shapes"]
    return ["survival", "hazard", *["residuals"] * (not kind.excess or bool(kind.life_table))]


def _panels(
    fit: FittedModel, request: Request, study: Study
) -> dict[str, tuple[str, Callable[..., Axes]]]:
    """Each panel's title, and the function that draws it on `ax`."""
    reach: dict[str, Any] = {"horizon": request.horizon, "level": request.level}
    curves = {"fit": fit, "by": _groups(fit, request), **reach}
    given, row = None if isinstance(request.given, str) else request.given, None
    if request.at:
        values = typed_profile(fit, request.at[0], "--at", settable(fit, True))
        row = as_if(fit, one_row(fit, None), values)

    def of_series(plot: Callable[..., Axes], ax: Axes) -> Axes:
        if request.weights:
            raise ValueError("The panels for choosing a threshold do not take --weights.")
        values = response_values(fit.formula, study.data, study.families[0])
        plot(values, run=request.run, level=request.level, ax=ax)
        ax.axvline(fit.exceedances["threshold"], color="0.45", linewidth=0.8, linestyle=":")
        return ax

    shapes = "Posterior hazard shape" if request.bayes else "Hazard shape"
    return {
        "survival": ("Survival", partial(plots.fitted_survival, **curves, given=given)),
        "hazard": ("Hazard", partial(plots.fitted_hazard, **curves)),
        "residuals": ("Residuals", partial(plots.cox_snell, fit)),
        "qq": ("Quantiles", partial(plots.qq, fit)),
        "shapes": (shapes, partial(plots.hazard_shapes, fit, row)),
        "weibull-paper": ("Probability plot", partial(plots.probability, **curves)),
        "lognormal-paper": (
            "Probability plot",
            partial(plots.probability, **curves, paper="lognormal"),
        ),
        "return-levels": ("Return levels", partial(plots.return_levels, fit, row, **reach)),
        "mean-excess": ("Mean residual life", partial(of_series, plots.mean_residual_life)),
        "stability": ("Stability over thresholds", partial(of_series, plots.threshold_stability)),
    }


def _of_groups(fit: FittedModel, request: Request) -> list[tuple[str, Callable[..., Axes]]]:
    """A panel for each of a group's effects."""
    if not (terms := traits(fit).effect_terms):
        raise ValueError("--panels groups needs a group term, such as (1 | centre).")
    draw = partial(plots.group_effects, fit, level=request.level)
    return [("Group effects", partial(draw, term)) for term in terms]


def _groups(fit: FittedModel, request: Request) -> str | None:
    if request.by:
        return spelt_as_in(request.by, settable(fit, True), "--by")
    few = (name for name in fit.covariates if fit.data[name].nunique() <= _MAX_GUESSED_GROUPS)
    return next(few, None)
