"""Plots that hold a fit against its observations."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri, ndtri_exp

from ggjax.plots._axes import GREY, prepare
from ggjax.plots._empirical import has_intervals, positions
from ggjax.plots._fits import response_name, whose
from ggjax.regression._views import FittedModel, is_marginal, marginal_residuals, traits


def cox_snell(fit: FittedModel, *, ax: Axes | None = None) -> Axes:
    """Draw the cumulative hazard of the Cox-Snell residuals, which a good fit puts on the diagonal.

    With group terms the residuals are those in the fitted groups; or if those have under five
    events an effect, those of the law averaged over groups. The axis says which, as in `qq`.

    Args:
        fit: The result of `ggjax.fit` or `ggjax.fit_bayes`.
        ax: The axes to draw on. By default, a new figure's.
    """
    residual, survival = _all_positions(fit)
    ax = prepare(ax, "Cox–Snell residual" + whose(None, fit), "Cumulative hazard of the residuals")
    return _against_diagonal(ax, residual, -np.log(survival))


def qq(fit: FittedModel, *, ax: Axes | None = None) -> Axes:
    """Draw the observed quantiles against the fitted ones, allowing for censoring.

    With no covariates and no delayed entry both axes are in the data's units. Where each row has
    a law of its own, or some may never fail, the plot shows quantile residuals against the standard
    normal.

    Args:
        fit: The result of `ggjax.fit` or `ggjax.fit_bayes`.
        ax: The axes to draw on. By default, a new figure's.
    """
    residual, survival = _all_positions(fit)
    kind = traits(fit)
    if kind.rows_differ or kind.levels_off or fit.residuals()["entry"].any():
        ax = prepare(ax, "Standard normal quantile", "Quantile residual" + whose(None, fit))
        return _against_diagonal(ax, -ndtri(survival), -ndtri_exp(-residual))
    observed, survival = positions(fit.response)
    name = response_name(fit)
    ax = prepare(ax, f"Fitted quantile of {name}", f"Observed {name}")
    return _against_diagonal(ax, quantiles(fit, None, 1 - survival), observed)


def _all_positions(fit: FittedModel) -> tuple[np.ndarray, np.ndarray]:
    return residual_positions(fit, marginal_residuals(fit) if is_marginal(fit) else fit.residuals())


def residual_positions(fit: FittedModel, residuals: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    if not has_intervals(fit.response):
        # The exponential law has no memory, so each row's clock may start at its entry.
        residuals[["lower", "upper"]] = residuals[["lower", "upper"]].sub(
            residuals["entry"], axis=0
        )
    return positions(residuals.assign(entry=-np.inf))


def quantiles(fit: FittedModel, row: pd.DataFrame | None, probs: np.ndarray) -> np.ndarray:
    probs = np.clip(probs, np.finfo(float).tiny, 1 - np.finfo(float).eps)
    return fit.predict(row, "quantile", probs=probs, level=None)["estimate"].to_numpy()


def _against_diagonal(ax: Axes, x: np.ndarray, y: np.ndarray) -> Axes:
    ax.plot(x, y, "o", markersize=3.5, markeredgewidth=0, alpha=0.8)
    both = np.concatenate([x, y])
    ends = [both[np.isfinite(both)].min(), both[np.isfinite(both)].max()] if both.size else []
    ax.plot(ends, ends, color=GREY, linewidth=1, linestyle="--", zorder=1)
    return ax
