"""The plots from which a threshold is chosen (Coles 2001, section 4.3)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.special import ndtri

import ggjax
from ggjax.plots._axes import curve_with_band, literal, prepare
from ggjax.regression._views import Readings, check_level, collected, unknown, warn

_MAX_THRESHOLDS = 1000
_FEWEST_FOR_MEAN, _FEWEST_FOR_FIT = 5, 25  # peaks over the highest of the default thresholds
_MOST_FOR_FIT = 2000  # and over the lowest
_PARAMETERS = {"xi": r"Shape $\xi$", "scale": r"Modified scale $\sigma - \xi u$"}


def mean_residual_life(
    values: ArrayLike,
    thresholds: ArrayLike | None = None,
    *,
    run: int | None = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean excess over each threshold. It is linear where the Pareto law holds.

    Args:
        values: The whole series, in order of time or indexed by its dates. Missing values, and
            codes such as -9999, are passed over.
        thresholds: By default, from the series' median to where five values are left.
        run: Keep one peak of each cluster, as `ggjax.Peaks` does.
        level: The coverage of the pointwise band, from the mean's standard error; or None.
        ax: The axes to draw on. By default, a new figure's.
    """
    series, reach = _series(values, run), _reach(level)
    if thresholds is None:
        thresholds = _spread(series.values, len(series.values), _FEWEST_FOR_MEAN, 100)
    points, figures = _checked(series.values, thresholds), []
    for threshold in points:
        excess = series.peaks_over(threshold) - threshold
        se = excess.std(ddof=1) / np.sqrt(len(excess)) if len(excess) > 1 else np.nan
        figures.append((excess.mean(), se))
    ax = prepare(ax, _axis_name(values), "Mean excess")
    curve_with_band(ax, points, _with_interval(figures, reach), "")
    return ax


def threshold_stability(
    values: ArrayLike,
    thresholds: ArrayLike | None = None,
    *,
    parameter: str = "xi",
    run: int | None = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw an estimate from the peaks over each threshold. It is constant where the law holds.

    A threshold whose fit does not converge is left out, with a warning.

    Args:
        values: The whole series, in order of time or indexed by its dates. Missing values, and
            codes such as -9999, are passed over.
        thresholds: By default 30, from where half the values or 2,000 are left to where 25 are.
        parameter: "xi", or "scale" for the scale less xi times the threshold.
        run: Keep one peak of each cluster, as `ggjax.Peaks` does.
        level: The coverage of the Wald intervals, or None for none.
        ax: The axes to draw on. By default, a new figure's.
    """
    if parameter not in list(_PARAMETERS):
        raise unknown("parameter", parameter, _PARAMETERS)
    series, reach = _series(values, run), _reach(level)
    if thresholds is None:
        thresholds = _spread(series.values, _MOST_FOR_FIT, _FEWEST_FOR_FIT, 30)
    fits, figures = _fits(series, _checked(series.values, thresholds)), []
    for threshold, fit in fits.items():
        scale, xi = fit.parameters().iloc[0]
        slopes = np.array([0, 1] if parameter == "xi" else [scale, -threshold])
        estimate = xi if parameter == "xi" else scale - xi * threshold
        figures.append((estimate, np.sqrt(slopes @ fit.covariance.to_numpy() @ slopes)))
    table = _with_interval(figures, reach)
    ax = prepare(ax, _axis_name(values), _PARAMETERS[parameter])
    (line,) = ax.plot(list(fits), table["estimate"].to_numpy(), "o", markersize=4)
    if level is not None:
        ax.vlines(
            list(fits), table["lower"], table["upper"], color=line.get_color(), lw=1, alpha=0.6
        )
    return ax


def _fits(series: Readings, thresholds: np.ndarray) -> dict[float, Any]:
    """The fits that converge, by threshold."""
    excesses = [series.peaks_over(each) - each for each in thresholds]
    # Shrunk exactly, so that an excess of 99.9 is not taken for a code.
    stacked = {"small": np.concatenate(excesses) / 2.0**100}
    stacked["u"] = thresholds.repeat(list(map(len, excesses)))
    with collected():
        formula, family = "I(small * 2.0**100) ~ 1", ggjax.Peaks(0, 1)
        fits = ggjax.fit_many(formula, stacked, "u", family, progress_bar=False)
    sound = {each: fits[each] for each in fits if fits.converged[each]}
    if not sound:
        raise ValueError("No threshold leaves peaks whose fit converges. Try lower ones.")
    if lost := [f"{each:.4g}" for each in thresholds if each not in sound]:
        warn(f"The plot leaves out the thresholds whose fit did not converge: {', '.join(lost)}.")
    return sound


def _series(values: ArrayLike, run: int | None) -> Readings:
    ggjax.Peaks(0, 1, run)  # checks `run`
    try:
        series = np.asarray(values, float)
    except (TypeError, ValueError):
        series = np.array(np.nan)
    if series.ndim != 1:
        raise TypeError("values must be one series of numbers, such as data['rain'].")
    if np.isinf(series).any():
        raise ValueError(f"values is infinite at position {np.isinf(series).argmax()}.")
    labelled = (values.index, None, values.name) if isinstance(values, pd.Series) else ()
    return Readings.of(pd.Series(series, *labelled), run)


def _spread(series: np.ndarray, most: int, fewest: int, count: int) -> np.ndarray:
    """Thresholds from where `most` values are left, or half of them, to where `fewest` are."""
    falling = -np.sort(-series[~np.isnan(series)])
    if len(falling) // 2 <= fewest or falling[min(most, len(falling) // 2)] == falling[fewest]:
        raise ValueError(
            f"The series has too few distinct high values, of {len(falling):,}, to choose "
            "thresholds for this plot."
        )
    low, high = falling[min(most, len(falling) // 2)], falling[fewest]
    return np.linspace(low, high, count, endpoint=False)


def _checked(series: np.ndarray, thresholds: ArrayLike) -> np.ndarray:
    points, highest = np.unique(np.asarray(thresholds, float)), np.nanmax(series, initial=-np.inf)
    if not 0 < len(points) <= _MAX_THRESHOLDS:
        raise ValueError(f"Give from 1 to {_MAX_THRESHOLDS:,} thresholds, not {len(points):,}.")
    if (bad := ~((points < highest) & np.isfinite(points))).any():
        raise ValueError(
            f"A threshold must be finite and below the highest value, {highest:g}, unlike "
            f"{points[bad][0]:g}."
        )
    return points


def _reach(level: float | None) -> float:
    if level is None:
        return np.nan
    check_level(level)
    return float(ndtri((1 + level) / 2))


def _with_interval(figures: list[tuple[float, float]], reach: float) -> pd.DataFrame:
    estimate, se = np.transpose(figures)
    ends = {"lower": estimate - reach * se, "upper": estimate + reach * se}
    return pd.DataFrame({"estimate": estimate} | ends)


def _axis_name(values: ArrayLike) -> str:
    name = getattr(values, "name", None)
    return f"Threshold of {literal(name)}" if name else "Threshold"
