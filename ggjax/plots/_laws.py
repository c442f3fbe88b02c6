"""The functions that describe a law, for any scalar NumPyro distribution."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ggjax.plots._axes import legend, prepare

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_POINTS = 400
_MAX_CURVES = 1000
_SHOWN = (0.001, 0.99)  # the probabilities between which a law is drawn by default


def density(
    law: Distribution, x: ArrayLike | None = None, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw a law's density.

    Args:
        law: A scalar NumPyro distribution, such as `ggjax.GeneralizedGamma(0, 1, [-1, 0, 1])`.
            A batch gives one curve for each member.
        x: Where to evaluate it. By default, over the bulk of its probability.
        ax: The axes to draw on. By default, a new figure's.
        **style: Passed to matplotlib's `plot`. A batch takes a list as its `label`.
    """
    return _draw(law, _density, x, "Density", ax, style)


def cdf(
    law: Distribution, x: ArrayLike | None = None, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw a law's distribution function. The arguments are those of `density`."""
    return _draw(law, _cdf, x, "Cumulative probability", ax, style)


def survival(
    law: Distribution, x: ArrayLike | None = None, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw a law's survival function. The arguments are those of `density`."""
    return _draw(law, lambda law, x: np.exp(_log_sf(law, x)), x, "Survival", ax, style)


def hazard(
    law: Distribution, x: ArrayLike | None = None, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw a law's hazard. The arguments are those of `density`."""
    return _draw(law, _hazard, x, "Hazard", ax, style)


def cumhazard(
    law: Distribution, x: ArrayLike | None = None, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw a law's cumulative hazard. The arguments are those of `density`."""
    return _draw(law, lambda law, x: -_log_sf(law, x), x, "Cumulative hazard", ax, style)


def quantile(
    law: Distribution, probs: ArrayLike | None = None, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw a law's quantile function at `probs`. The other arguments are those of `density`."""
    _check(law)
    probs = np.linspace(*_SHOWN, _POINTS) if probs is None else np.ravel(probs)
    quantiles = _quantiles(law, probs)
    ax = prepare(ax, "Probability", "Quantile")
    ax.plot(probs, quantiles, **style)
    legend(ax)
    return ax


def _check(law: Distribution) -> None:
    if not hasattr(law, "log_prob") or law.event_shape:
        raise TypeError(
            f"Expected a scalar NumPyro distribution, not {type(law).__name__}. "
            "For a fit, use fitted_survival, fitted_hazard or return_levels."
        )
    if (count := math.prod(law.batch_shape)) > _MAX_CURVES:
        raise ValueError(f"The law's batch has {count:,} members; a plot takes {_MAX_CURVES:,}.")


def _draw(
    law: Distribution,
    function: Callable[[Distribution, np.ndarray], Any],
    x: ArrayLike | None,
    name: str,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    _check(law)
    x = _default_grid(law) if x is None else np.ravel(np.asarray(x, float))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A batch shares one grid, which may leave a member's support.
        warnings.filterwarnings("ignore", "Out-of-support")
        values = _by_member(law, function, x)
    ax = prepare(ax, "x", name)
    ax.plot(x, values, **style)
    _fit_vertical_range(ax)
    legend(ax)
    return ax


def _by_member(law: Distribution, function: Callable[..., Any], points: np.ndarray) -> np.ndarray:
    """Evaluate at each point (rows) for each member of the batch (columns)."""
    column = points.reshape(-1, *[1] * len(law.batch_shape))
    values = np.broadcast_to(function(law, column), (len(points), *law.batch_shape))
    return values.reshape(len(points), -1)


def _density(law: Distribution, x: np.ndarray) -> np.ndarray:
    return np.where(law.support(x), np.exp(law.log_prob(x)), 0.0)


def _cdf(law: Distribution, x: np.ndarray) -> np.ndarray:
    # NumPyro's own laws leave their formulas unguarded outside the support.
    below = x <= getattr(law.support, "lower_bound", -np.inf)
    above = x >= getattr(law.support, "upper_bound", np.inf)
    return np.where(below, 0.0, np.where(above, 1.0, law.cdf(x)))


def _log_sf(law: Distribution, x: np.ndarray) -> np.ndarray:
    return np.asarray(law.log_sf(x)) if hasattr(law, "log_sf") else np.log1p(-_cdf(law, x))


def _hazard(law: Distribution, x: np.ndarray) -> np.ndarray:
    return law.hazard(x) if hasattr(law, "hazard") else _density(law, x) / np.exp(_log_sf(law, x))


def _quantiles(law: Distribution, probs: np.ndarray) -> np.ndarray:
    try:
        return _by_member(law, lambda law, probs: law.icdf(probs), probs)
    except (NotImplementedError, ImportError):
        draws = np.asarray(law.sample(jax.random.key(0), (20_000,))).reshape(20_000, -1)
        return np.quantile(draws, probs, axis=0)


def _default_grid(law: Distribution) -> np.ndarray:
    first, lower, upper, last = _quantiles(law, np.array([_SHOWN[0], 0.25, 0.75, _SHOWN[1]]))
    reach = 5 * (upper - lower)  # a heavy tail would squeeze the body into a corner
    start, stop = np.maximum(first, lower - reach).min(), np.minimum(last, upper + reach).max()
    if not np.isfinite([start, stop]).all():
        raise ValueError("The law's quantiles are not finite. Check its parameters, or give x.")
    floor = np.min(getattr(law.support, "lower_bound", -np.inf))
    if start - floor < (stop - start) / 4:
        start = floor + (stop - floor) / _POINTS**2
    return np.linspace(start, stop, _POINTS)


def _fit_vertical_range(ax: Axes) -> None:
    """Start at 0, and let a curve with a pole leave the frame rather than flatten the rest."""
    tops = []
    for line in ax.lines:
        values = np.asarray(line.get_ydata(), float)
        if (values := values[np.isfinite(values)]).size:
            peak_at_an_end = values.max() in (values[0], values[-1])
            ceiling = 2 * np.quantile(values, 0.95) if peak_at_an_end else np.inf
            tops.append(min(values.max(), ceiling or np.inf))
    tops += [bar.get_height() for bar in ax.patches if hasattr(bar, "get_height")]
    if tops and max(tops) > 0 and ax.get_yscale() == "linear" and ax.get_autoscaley_on():
        ax.set_ylim(0, 1.05 * max(tops), auto=None)
