"""The generalized extreme value law: F = exp(-(1 + xi z)^(-1/xi)), with z = (x - loc)/scale."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax.families.calling._arrays import Numbers, elementwise
from ggjax.families.calling._parameters import checked_together
from ggjax.families.laws import _gev_moments as _moments
from ggjax.families.laws import _gev_standard as _standard
from ggjax.families.laws._gev_standard import STANDARD as STANDARD
from ggjax.special._elementary import exp, log, log1p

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


_checked = checked_together


def _at(
    standard: Callable[[Array, Array], Array],
    x: Array,
    loc: Array,
    scale: Array,
    xi: Array,
    *,
    per_unit: bool = False,
) -> Array:
    """A function of the standard law at x. `per_unit` marks the log of a density or a hazard."""
    valid, loc, scale, xi = _checked(loc, scale, xi)
    finite = jnp.isfinite((x - loc) / scale)
    z = jnp.where(finite, x - loc, 0) / scale
    value = standard(jnp.where(finite, z, jnp.where(x > loc, jnp.inf, -jnp.inf)), xi)
    if per_unit:
        value = jnp.where(jnp.isinf(value), value, value - log(scale))
    return jnp.where(valid & ~jnp.isnan(x), value, jnp.nan)


def _rescaled(z: Array, loc: Array, scale: Array) -> Array:
    """loc + scale·z, with a zero derivative where z is infinite."""
    infinite = jnp.isinf(z)
    return jnp.where(infinite, z, loc + scale * jnp.where(infinite, 0, z))


def _from_variate(y: Array, loc: Array, scale: Array, xi: Array) -> Array:
    """The x whose Gumbel variate is y."""
    valid, loc, scale, xi = _checked(loc, scale, xi)
    return jnp.where(valid, _rescaled(_standard.from_gumbel_variate(y, xi), loc, scale), jnp.nan)


def _quantile(prob: Array, loc: Array, scale: Array, xi: Array, upper: bool, log_p: bool) -> Array:
    x = _from_variate(_standard.gumbel_quantile(prob, upper=upper, log_p=log_p), loc, scale, xi)
    return jnp.where(prob <= 0 if log_p else (prob >= 0) & (prob <= 1), x, jnp.nan)


@elementwise
def logpdf(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Log-density, -(1 + 1/xi) log(1 + xi z) - (1 + xi z)^(-1/xi) - log scale.

    Args:
        x: Where to evaluate it. Beyond either end of the support the value is -inf.
        loc: Location, the quantile at probability 1/e.
        scale: Scale, positive.
        xi: Shape. Positive is the heavy tail, with the lower end loc - scale/xi; negative makes
            that the upper end; 0 is Gumbel's law.
    """
    return _at(_standard.logpdf, x, loc, scale, xi, per_unit=True)


@elementwise
def pdf(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Density. See `logpdf` for the parameters."""
    standard = functools.partial(_standard.logpdf, floor=_standard.UNDERFLOW)
    return exp(_at(standard, x, loc, scale, xi, per_unit=True))


@elementwise
def logcdf(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """log P(X <= x) = -(1 + xi z)^(-1/xi)."""
    return _at(_standard.logcdf, x, loc, scale, xi)


@elementwise
def cdf(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """P(X <= x): exactly 0 below the support and exactly 1 above it."""
    standard = functools.partial(_standard.logcdf, floor=_standard.UNDERFLOW)
    return jnp.exp(_at(standard, x, loc, scale, xi))


@elementwise
def logsf(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """log P(X > x), right far below the smallest float."""
    return _at(_standard.logsf, x, loc, scale, xi)


@elementwise
def sf(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """P(X > x), the probability of exceedance."""
    return _at(_standard.sf, x, loc, scale, xi)


@elementwise
def loghazard(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Log of `hazard`."""
    return _at(_standard.loghazard, x, loc, scale, xi, per_unit=True)


@elementwise
def hazard(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """pdf/sf. It is inf at an upper end and beyond it."""
    standard = functools.partial(_standard.loghazard, floor=_standard.UNDERFLOW)
    return exp(_at(standard, x, loc, scale, xi, per_unit=True))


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
    """The level that one block maximum in `period` exceeds on average; `period` is at least 1."""
    return _quantile(1 / period, loc, scale, xi, upper=True, log_p=False)


@elementwise
def return_period(x: Numbers, loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """The mean number of blocks between maxima above x, 1/P(X > x)."""
    return exp(-_at(_standard.logsf, x, loc, scale, xi))


@elementwise
def sample(
    key: Array, loc: Numbers, scale: Numbers, xi: Numbers, shape: tuple[int, ...] | None = None
) -> Array:
    """Random draws, differentiable in the parameters.

    Args:
        key: A JAX random key.
        loc: Location.
        scale: Scale.
        xi: Shape.
        shape: The shape of the result, to which the parameters must broadcast. By default, theirs.
    """
    size = jnp.broadcast_shapes(loc.shape, scale.shape, xi.shape)
    if shape is not None and jnp.broadcast_shapes(size, shape) != shape:
        raise ValueError(f"parameters of shape {size} do not broadcast to shape={shape}")
    # Half a step moves the uniform's grid off 0.
    uniform = jax.random.uniform(key, size if shape is None else shape, xi.dtype)
    uniform += jnp.full_like(loc + scale + xi, jnp.finfo(xi.dtype).eps / 2)  # with their sharding
    return _from_variate(-log(-log(uniform)), loc, scale, xi)


@elementwise
def mean(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """loc + scale (Γ(1 - xi) - 1)/xi; inf for xi >= 1."""
    valid, loc, scale, xi = _checked(loc, scale, xi)
    return jnp.where(valid, _rescaled(_moments.mean(xi), loc, scale), jnp.nan)


@elementwise
def var(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Variance, scale² (Γ(1 - 2 xi) - Γ(1 - xi)²)/xi²; inf for xi >= 1/2."""
    valid, loc, scale, xi = _checked(loc, scale, xi)
    return jnp.where(valid, _rescaled(_moments.var(xi), jnp.zeros_like(loc), scale**2), jnp.nan)


@elementwise
def skew(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Skewness; inf for xi >= 1/3, and NaN from 1/2, where there is no variance."""
    valid, _, _, xi = _checked(loc, scale, xi)
    return jnp.where(valid, _moments.skew(xi), jnp.nan)


@elementwise
def kurtosis(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Excess kurtosis; inf for xi >= 1/4, and NaN from 1/2, where there is no variance."""
    valid, _, _, xi = _checked(loc, scale, xi)
    return jnp.where(valid, _moments.kurtosis(xi), jnp.nan)


@elementwise
def median(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """loc + scale ((log 2)^(-xi) - 1)/xi."""
    return _from_variate(jnp.asarray(-math.log(math.log(2)), xi.dtype), loc, scale, xi)


@elementwise
def mode(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """loc + scale ((1 + xi)^(-xi) - 1)/xi, or the upper end for xi <= -1."""
    interior = (xi > -1) & (xi < jnp.inf)
    y = jnp.where(interior, -log1p(jnp.where(interior, xi, 0)), jnp.inf)
    return _from_variate(y, loc, scale, xi)


@elementwise
def entropy(loc: Numbers, scale: Numbers, xi: Numbers) -> Array:
    """Differential entropy in nats, log scale + γ (1 + xi) + 1."""
    valid, _, scale, xi = _checked(loc, scale, xi)
    return jnp.where(valid, log(scale) + np.euler_gamma * (1 + xi) + 1, jnp.nan)
