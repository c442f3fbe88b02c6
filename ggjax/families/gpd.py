"""The functions of `ggjax.gpd`, which describes the law and its parameters."""

import jax
import jax.numpy as jnp
from jax import Array

from ggjax.families.calling._arrays import Numbers, elementwise

# The law's cumulative hazard is the GEV's Gumbel variate, so the two share their maps to x.
from ggjax.families.gev import _at, _checked, _from_variate
from ggjax.families.laws import _gpd_standard as _standard
from ggjax.families.laws._gpd_standard import STANDARD as STANDARD
from ggjax.special._elementary import exp, log, log1p
from ggjax.special._stable import LOG_2

__all__ = [
    "cdf",
    "cumhazard",
    "entropy",
    "hazard",
    "isf",
    "kurtosis",
    "logcdf",
    "loghazard",
    "logpdf",
    "logsf",
    "mean",
    "median",
    "mode",
    "pdf",
    "ppf",
    "return_level",
    "return_period",
    "sample",
    "sf",
    "skew",
    "var",
]


def _quantile(prob: Array, loc: Array, scale: Array, xi: Array, upper: bool, log_p: bool) -> Array:
    none, whole = (-jnp.inf, 0) if log_p else (0, 1)
    inside = (prob > none) & (prob < whole)
    held = jnp.where(inside, prob, -1 if log_p else 0.5)
    if log_p:
        cumhazard = _standard.cumhazard_at(held, upper)
    else:
        cumhazard = -(log(held) if upper else log1p(-held))
    end = jnp.where((prob == whole) == upper, 0, jnp.inf)
    x = _from_variate(jnp.where(inside, cumhazard, end), loc, scale, xi)
    return jnp.where((prob >= none) & (prob <= whole), x, jnp.nan)


def _with_moment(order: int, xi: Array) -> tuple[Array, Array]:
    """Where the moment of this order is finite, and xi, harmless where it is not."""
    exists = order * xi < 1
    return exists, jnp.where(exists, xi, 0)


@elementwise
def logpdf(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Log-density, -(1 + 1/xi) log(1 + xi z) - log scale.

    Args:
        x: Where to evaluate it. Beyond either end of the support the value is -inf.
        loc: The threshold, which is the lower end and belongs to the support.
        scale: Scale, positive.
        xi: Shape. Positive is the heavy tail, and negative gives the upper end loc - scale/xi.
    """
    return _at(_standard.logpdf, x, loc, scale, xi, per_unit=True)


@elementwise
def pdf(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Density. See `logpdf` for the parameters."""
    return exp(_at(_standard.logpdf, x, loc, scale, xi, per_unit=True))


@elementwise
def logcdf(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """log P(X <= x)."""
    return _at(_standard.logcdf, x, loc, scale, xi)


@elementwise
def cdf(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """P(X <= x): exactly 0 up to the threshold and exactly 1 from an upper end."""
    return _at(_standard.cdf, x, loc, scale, xi)


@elementwise
def logsf(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """log P(X > x) = -log(1 + xi z)/xi, right far below the smallest float."""
    return _at(_standard.logsf, x, loc, scale, xi)


@elementwise
def sf(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """P(X > x), the probability of exceedance."""
    return exp(_at(_standard.logsf, x, loc, scale, xi))


@elementwise
def loghazard(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Log of `hazard`."""
    return _at(_standard.loghazard, x, loc, scale, xi, per_unit=True)


@elementwise
def hazard(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """pdf/sf = 1/(scale (1 + xi z)). It is inf at an upper end and beyond it."""
    return exp(_at(_standard.loghazard, x, loc, scale, xi, per_unit=True))


@elementwise
def cumhazard(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Cumulative hazard, -log P(X > x)."""
    return 0 - _at(_standard.logsf, x, loc, scale, xi)


@elementwise
def ppf(prob: Numbers, loc: Numbers, scale: Numbers, xi: Numbers, *, log_p: bool = False) -> Array:
    """The x with P(X <= x) = prob, or exp(prob) if `log_p`. 0 and 1 give the support's ends."""
    return _quantile(prob, loc, scale, xi, upper=False, log_p=log_p)


@elementwise
def isf(prob: Numbers, loc: Numbers, scale: Numbers, xi: Numbers, *, log_p: bool = False) -> Array:
    """The x with P(X > x) = prob, or exp(prob) if `log_p`."""
    return _quantile(prob, loc, scale, xi, upper=True, log_p=log_p)


@elementwise
def return_level(period: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """The level that one peak in `period` exceeds on average; `period` is at least 1.

    For a level in years, pass the years times the mean number of peaks in a year.
    """
    valid = period >= 1
    finite = valid & (period < jnp.inf)
    cumhazard = jnp.where(finite, log(jnp.where(finite, period, 1)), jnp.inf)
    return jnp.where(valid, _from_variate(cumhazard, loc, scale, xi), jnp.nan)


@elementwise
def return_period(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """The mean number of peaks between those above x, 1/P(X > x)."""
    return exp(-_at(_standard.logsf, x, loc, scale, xi))


@elementwise
def sample(
    key: Array, loc: Numbers, scale: Numbers, xi: Numbers, shape: tuple[int, ...] | None = None
) -> Array:
    """Random draws, differentiable in the parameters. `shape` defaults to the parameters' own."""
    size = jnp.broadcast_shapes(loc.shape, scale.shape, xi.shape)
    if shape is not None and jnp.broadcast_shapes(size, shape) != shape:
        raise ValueError(f"parameters of shape {size} do not broadcast to shape={shape}")
    # Half a step moves the uniform's grid off 0.
    uniform = jax.random.uniform(key, size if shape is None else shape, xi.dtype)
    uniform += jnp.full_like(loc + scale + xi, jnp.finfo(xi.dtype).eps / 2)  # with their sharding
    return _from_variate(-log(uniform), loc, scale, xi)


@elementwise
def mean(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """loc + scale/(1 - xi); inf for xi >= 1."""
    valid, loc, scale, xi = _checked(loc, scale, xi)
    exists, xi = _with_moment(1, xi)
    return jnp.where(valid, jnp.where(exists, loc + scale / (1 - xi), jnp.inf), jnp.nan)


@elementwise
def var(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Variance, scale²/((1 - xi)² (1 - 2 xi)); inf for xi >= 1/2."""
    valid, _, scale, xi = _checked(loc, scale, xi)
    exists, xi = _with_moment(2, xi)
    value = (scale / (1 - xi)) ** 2 / (1 - 2 * xi)
    return jnp.where(valid, jnp.where(exists, value, jnp.inf), jnp.nan)


@elementwise
def skew(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Skewness; inf for xi >= 1/3, and NaN from 1/2, where there is no variance."""
    valid, _, _, given = _checked(loc, scale, xi)
    exists, xi = _with_moment(3, given)
    value = 2 * (1 + xi) / (1 - 3 * xi) * jnp.sqrt(1 - 2 * xi)
    return jnp.where(valid & (given < 0.5), jnp.where(exists, value, jnp.inf), jnp.nan)


@elementwise
def kurtosis(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Excess kurtosis; inf for xi >= 1/4, and NaN from 1/2, where there is no variance."""
    valid, _, _, given = _checked(loc, scale, xi)
    exists, xi = _with_moment(4, given)
    value = 3 * (1 - 2 * xi) / (1 - 3 * xi) * (3 + xi * (1 + 2 * xi)) / (1 - 4 * xi) - 3
    return jnp.where(valid & (given < 0.5), jnp.where(exists, value, jnp.inf), jnp.nan)


@elementwise
def median(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """loc + scale (2^xi - 1)/xi."""
    return _from_variate(jnp.asarray(LOG_2, xi.dtype), loc, scale, xi)


@elementwise
def mode(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """loc, or the upper end for xi < -1. At xi = -1 the density is flat."""
    return _from_variate(jnp.where(xi < -1, jnp.inf, jnp.zeros_like(xi)), loc, scale, xi)


@elementwise
def entropy(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Differential entropy in nats, log scale + xi + 1."""
    valid, _, scale, xi = _checked(loc, scale, xi)
    return jnp.where(valid, log(scale) + xi + 1, jnp.nan)
