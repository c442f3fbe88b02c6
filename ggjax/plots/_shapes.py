"""The map of the generalized gamma's hazard shapes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ggjax.families.hazard_shape import HazardShape
from ggjax.plots._axes import GREY, literal, prepare
from ggjax.plots._fits import describe_groups, one_row
from ggjax.regression._views import (
    FittedModel,
    shape_covariates,
    shape_draws,
    shape_groupings,
    traits,
)
from ggjax.tables._text import fold

_DRAWS = 4000
_TINTS = {"arc": "#e4eef7", "increasing": "#fdeedd", "decreasing": "#e5f3e8", "bathtub": "#f1e8f4"}


def hazard_shapes(
    fit: FittedModel | None = None,
    newdata: Any = None,
    *,
    sigma: ArrayLike | None = None,
    Q: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the (sigma, Q) plane, divided by the shape of the hazard, with draws on it.

    Each region is labelled with its share of the draws. Given neither a fit nor draws, it is the
    map alone.

    Args:
        fit: `fit_bayes` gives posterior draws, and `fit` gives draws from the normal approximation
            to its estimates. Another family is drawn as a generalized gamma whose hazard has the
            same shape. Splines, custom families, cure models and the generalized F have none.
        newdata: One row of covariates, if sigma or Q depends on them. By default, the fitted row
            with the median survival. If they have a group term, a row that names no fitted group is
            in a new one.
        sigma: Draws of sigma, in place of a fit.
        Q: Draws of Q, in place of a fit.
        ax: The axes to draw on. By default, a new figure's.
    """
    if (sigma is None) != (Q is None) or (fit is not None and Q is not None):
        raise ValueError("Give a fit, or else both sigma and Q.")
    of_groups = ""
    if fit is not None:
        row = _row(fit, newdata)
        (sigma, Q), of_groups = shape_draws(fit, row, _DRAWS), _whose(fit, row)
    given: Any = ([], []) if Q is None else np.broadcast_arrays(np.asarray(sigma), np.asarray(Q))
    sigmas, shapes = (np.ravel(values).astype(float) for values in given)
    if not (np.isfinite(sigmas + shapes) & (sigmas > 0)).all():
        raise ValueError("The draws must be finite, and sigma positive.")
    right = max(2.5, 1.1 * np.quantile(np.append(sigmas, 1), 0.995))
    low, high = 1.15 * np.quantile(np.append(shapes, 0), [0.002, 0.998])
    low, high = min(low - 0.3, -1), max(high, 2.5)
    own = fit is None or "Q" in fit.parameters(fit.data[:1])
    ax = prepare(ax, r"$\sigma$" + " of a like generalized gamma" * (not own) + of_groups, "$Q$")
    ax.set(xlim=(0, right), ylim=(low, high))
    _draw_regions(ax, right, low, high)
    opacity = np.clip(200 / max(len(sigmas), 1), 0.12, 1)
    ax.scatter(
        sigmas, shapes, s=6 if len(sigmas) > 20 else 30, alpha=opacity, lw=0, rasterized=True
    )
    shares = HazardShape.probabilities(sigmas, shapes) if len(sigmas) > 1 else {}
    places = {
        "arc": (0.82 * right, low / 2),
        "increasing": (0.3, 1.3),
        "decreasing": (0.82 * right, 1.2),
        "bathtub": (0.45 * min(high, right), 0.85 * high),
    }
    for name, place in places.items():
        share = f"\n{float(shares[name]):.1%}" if shares else ""
        ax.text(*place, name + share, ha="center", va="center", color="0.15", fontsize="small")
    return ax


def _draw_regions(ax: Axes, right: float, low: float, high: float) -> None:
    """The borders are Q = sigma, the gamma laws, and Q = 1/sigma."""
    sigma = np.union1d(np.geomspace(min(0.01, 0.5 / high), right, 300), [1.0])
    under, over = np.minimum(sigma, 1 / sigma), np.maximum(sigma, 1 / sigma)
    ax.fill_between(sigma, low, under, color=_TINTS["arc"], lw=0)
    ax.fill_between(sigma, under, over, where=sigma <= 1, color=_TINTS["increasing"], lw=0)
    ax.fill_between(sigma, under, over, where=sigma >= 1, color=_TINTS["decreasing"], lw=0)
    ax.fill_between(sigma, over, np.maximum(over, high), color=_TINTS["bathtub"], lw=0)
    ax.plot(sigma, np.column_stack([sigma, 1 / sigma]), color=GREY, linewidth=0.8)
    for height, name in ((0, "lognormal"), (1, "Weibull")):
        ax.axhline(height, color="0.7", linewidth=0.6, linestyle=":")
        ax.annotate(
            name,
            (right, height),
            (3, 0),
            textcoords="offset points",
            va="center",
            rotation=90,
            fontsize="x-small",
            color=GREY,
        )


def _whose(fit: FittedModel, row: pd.DataFrame) -> str:
    """The shape is that within a group: the average over groups may have another."""
    if groupings := shape_groupings(fit):
        return f",\nfor {literal(describe_groups(fit, row, groupings))}"
    return ",\nwithin any one group" * bool(traits(fit).group_columns)


def _row(fit: FittedModel, newdata: Any) -> pd.DataFrame:
    if not traits(fit).shapes_known:
        which = "a cure model" if traits(fit).levels_off else f"the family {fit.family!r}"
        raise ValueError(f"Hazard shapes are not classified for {which}. Draw its hazard instead.")
    if not np.isfinite(fit.coefficient_draws(1)[fit.coefficients.index].to_numpy()).all():
        raise ValueError("The fit did not converge, so it has no draws to classify.")
    row = one_row(fit, None).reset_index(drop=True)
    if newdata is not None:  # it need not give the covariates that leave the shape alone
        own = one_row(fit, newdata).reset_index(drop=True)
        given = {fold(str(name)) for name in own} | set(map(fold, shape_covariates(fit)))
        row = own.join(row[[name for name in fit.covariates if fold(name) not in given]])
    return row
