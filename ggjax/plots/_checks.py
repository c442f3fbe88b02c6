"""Plots that hold a fit against its observations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike
from scipy.special import ndtri, ndtri_exp

from ggjax.plots._axes import GREY, curve_with_band, legend, literal, prepare
from ggjax.plots._empirical import empirical_survival, has_intervals
from ggjax.plots._fits import check_fit, describe_row, one_row, response_name

if TYPE_CHECKING:
    from ggjax.regression._base import FittedModel

_MAX_POINTS = 2000


def cox_snell(fit: FittedModel, *, ax: Axes | None = None) -> Axes:
    """Draw the cumulative hazard of the Cox-Snell residuals, which a good fit puts on the diagonal.

    Args:
        fit: The result of `ggjax.fit` or `ggjax.fit_bayes`.
        ax: The axes to draw on. By default, a new figure's.
    """
    residual, survival = _residual_positions(fit)
    ax = prepare(ax, "Cox–Snell residual", "Cumulative hazard of the residuals")
    return _against_diagonal(ax, residual, -np.log(survival))


def qq(fit: FittedModel, *, ax: Axes | None = None) -> Axes:
    """Draw the observed quantiles against the fitted ones, allowing for censoring.

    With no covariates and no delayed entry both axes are in the data's units. Otherwise each row
    has a law of its own, so the plot shows quantile residuals against the standard normal.

    Args:
        fit: The result of `ggjax.fit` or `ggjax.fit_bayes`.
        ax: The axes to draw on. By default, a new figure's.
    """
    residual, survival = _residual_positions(fit)
    if fit.covariates or fit.residuals()["entry"].any():
        ax = prepare(ax, "Standard normal quantile", "Quantile residual")
        return _against_diagonal(ax, -ndtri(survival), -ndtri_exp(-residual))
    observed, survival = _positions(fit.response)
    name = response_name(fit)
    ax = prepare(ax, f"Fitted quantile of {name}", f"Observed {name}")
    return _against_diagonal(ax, _quantiles(fit, None, 1 - survival), observed)


def return_levels(
    fit: FittedModel,
    newdata: Any = None,
    *,
    periods: ArrayLike | None = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw return levels with their band, and the observed maxima at Hazen's plotting positions.

    With covariates the curve is that of one row, and each maximum is moved to the level that is
    as rare for that row as the maximum was for its own.

    Args:
        fit: The result of `ggjax.fit` or `ggjax.fit_bayes`.
        newdata: One row of covariates. By default, the fitted row with the median location.
        periods: The return periods, in blocks. By default, up to 1,000.
        level: The coverage of the pointwise band, or None for no band.
        ax: The axes to draw on. By default, a new figure's.
    """
    check_fit(fit)
    row, labels = None, ["Fitted", "Observed maxima"]
    if fit.covariates:
        row = one_row(fit, newdata)
        residual, survival = _residual_positions(fit)
        observed = _quantiles(fit, row, -np.expm1(-residual))
        labels = [f"Fitted at {describe_row(row[fit.covariates])}", "Observed maxima, adjusted"]
    else:
        observed, survival = _positions(fit.response)
    if periods is None:
        periods = 1 + np.geomspace(0.01, max(1000, 2 / survival.min()), 80)
    periods = np.sort(np.ravel(periods))
    curve = fit.predict(row, "return_level", periods=periods, level=level)
    name = response_name(fit)
    ax = prepare(
        ax, "Return period", "Return level" if name == "level" else f"Return level, {name}"
    )
    curve_with_band(ax, periods, curve, literal(labels[0]))
    ax.plot(1 / survival, observed, "o", color="0.2", markersize=3.5, label=labels[1])
    ax.set_xscale("log")
    ax.set_xlim(1, periods[-1])
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if periods[-1] < 2000 else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    legend(ax)
    return ax


def _positions(response: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each drop in the empirical survival curve: its value and its probability."""
    drops = empirical_survival(response)
    drops = drops[np.isfinite(drops["start"]) & (drops["before"] > 0)]
    if not has_intervals(response):
        drops = _split_ties(drops, response)
    if len(drops) > _MAX_POINTS:  # thin the middle, where the points overlap, and keep both tails
        inward = np.geomspace(1, len(drops) / 2, _MAX_POINTS // 2).astype(int)
        drops = drops.iloc[np.union1d(inward - 1, len(drops) - inward)]
    values = drops[["start", "stop"]].mean(axis=1)
    return values.to_numpy(), drops[["before", "after"]].mean(axis=1).to_numpy()


def _split_ties(drops: pd.DataFrame, response: pd.DataFrame) -> pd.DataFrame:
    """Give each of several equal observations its own share of their drop."""
    exact = response["lower"][(response["lower"] == response["upper"]) & (response["weight"] > 0)]
    ties = exact.value_counts()[drops["stop"]].to_numpy()
    split = drops.loc[drops.index.repeat(ties)]
    share = (split["before"] - split["after"]) / ties.repeat(ties)
    before = split["before"] - share * split.groupby(level=0).cumcount()
    return split.assign(before=before, after=before - share)


def _residual_positions(fit: FittedModel) -> tuple[np.ndarray, np.ndarray]:
    check_fit(fit)
    residuals = fit.residuals()
    if not has_intervals(fit.response):
        # The exponential law has no memory, so each row's clock may start at its entry.
        residuals[["lower", "upper"]] = residuals[["lower", "upper"]].sub(
            residuals["entry"], axis=0
        )
    return _positions(residuals.assign(entry=-np.inf))


def _quantiles(fit: FittedModel, row: pd.DataFrame | None, probs: np.ndarray) -> np.ndarray:
    probs = np.clip(probs, np.finfo(float).tiny, 1 - np.finfo(float).eps)
    return fit.predict(row, "quantile", probs=probs, level=None)["estimate"].to_numpy()


def _against_diagonal(ax: Axes, x: np.ndarray, y: np.ndarray) -> Axes:
    ax.plot(x, y, "o", markersize=3.5, markeredgewidth=0, alpha=0.8)
    both = np.concatenate([x, y])
    ends = [both[np.isfinite(both)].min(), both[np.isfinite(both)].max()] if both.size else []
    ax.plot(ends, ends, color=GREY, linewidth=1, linestyle="--", zorder=1)
    return ax
