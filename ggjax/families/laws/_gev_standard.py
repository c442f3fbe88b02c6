"""The standard GEV law, of z = (x - loc)/scale.

Everything is written in the Gumbel variate y = log(1 + xi z)/xi and in t = exp(-y) = -log F. Only
the maps between z and y know xi, and each is one analytic function through xi = 0.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from ggjax.families.laws._standard import StandardLaw
from ggjax.special._elementary import log, log1p, shared, stored, vector_expm1
from ggjax.special._stable import log1mexp, log1p_ratio, log1p_ratio_series, phi_series

# Below this y, t is near 3,000 and F and f are 0. Stopping there keeps the overflow of t's own
# derivatives out of theirs.
UNDERFLOW = -8.0


@jax.custom_jvp
def _log1p_over(z: Array, xi: Array) -> Array:
    """log(1 + xi z)/xi. The quotient has all its digits, but its slopes in xi need the series."""
    negligible = jnp.abs(xi * z) < jnp.finfo(z.dtype).eps / 4
    return shared(jnp.where(negligible, z, log1p(xi * z) * (1 / xi)))


def _smooth_log1p_over(z: Array, xi: Array) -> Array:
    u = xi * z
    near = jnp.abs(u) < 0.4
    series = z * log1p_ratio_series(jnp.where(near, u, 0))
    return jnp.where(near, series, log1p(u) / _divisor(xi))


_log1p_over.defjvp(lambda primals, tangents: jax.jvp(_smooth_log1p_over, primals, tangents))


@jax.custom_jvp
def _expm1_over(y: Array, xi: Array) -> Array:
    """(exp(xi y) - 1)/xi, the inverse of `_log1p_over`, whose slopes need a series too."""
    negligible = jnp.abs(xi * y) < jnp.finfo(y.dtype).eps / 4
    return jnp.where(negligible, y, vector_expm1(xi * y) * (1 / xi))


def _smooth_expm1_over(y: Array, xi: Array) -> Array:
    v = xi * y
    near = jnp.abs(v) < 0.75
    small = jnp.where(near, v, 0)
    series, rise = y * (1 + small * phi_series(small)), stored(jnp.exp(v)) - 1
    return jnp.where(near, series, rise * (1 / _divisor(xi)))


_expm1_over.defjvp(lambda primals, tangents: jax.jvp(_smooth_expm1_over, primals, tangents))


def gumbel_variate(z: Array, xi: Array, floor: float | None = None) -> tuple[Array, Array]:
    """y, and where it is usable: inside the support and above `floor`. Elsewhere y is 0."""
    if floor is None:
        floor = -math.log(jnp.finfo(z.dtype).max)
    inside = (xi * z > -1) & (xi * z < jnp.inf)
    z = jnp.where(inside, z, 0)
    y = _log1p_over(z, xi)
    inside &= y > floor
    return jnp.where(inside, y, 0), inside


def from_gumbel_variate(y: Array, xi: Array) -> Array:
    """z = (exp(xi y) - 1)/xi. y = ±inf gives the ends of the support."""
    finite = jnp.isfinite(y)
    bounded = jnp.sign(xi) * jnp.sign(y) < 0
    end = jnp.where(bounded, -1 / _divisor(xi), jnp.where(y > 0, jnp.inf, -jnp.inf))
    return jnp.where(finite, _expm1_over(jnp.where(finite, y, 0), xi), end)


def _divisor(xi: Array) -> Array:
    """xi, for a branch that tiny xi never takes but whose derivatives must stay finite."""
    return jnp.where(jnp.abs(xi) < jnp.finfo(xi.dtype).tiny ** 0.3, 1, xi)


def _split_log_sf(y: Array) -> tuple[Array, Array]:
    """Whether t is small, and log(S/t) there or log S elsewhere, for S = 1 - exp(-t)."""
    t = jnp.exp(-y)
    far = t < 0.75
    small = jnp.where(far, t, 0)
    return far, log1p(jnp.where(far, -small * phi_series(-small), -jnp.exp(-t)))


def _at_upper_end(z: Array, xi: Array) -> Array:
    return (xi < 0) & (xi * z == -1)


def logpdf(z: Array, xi: Array, floor: float | None = None) -> Array:
    """log f = -(1 + xi) y - t."""
    y, inside = gumbel_variate(z, xi, floor)
    at_end = jnp.where(xi < -1, jnp.inf, jnp.where(xi == -1, jnp.zeros_like(xi), -jnp.inf))
    limit = jnp.where(_at_upper_end(z, xi), at_end, -jnp.inf)
    return jnp.where(inside, -(1 + xi) * y - jnp.exp(-y), limit)


def logcdf(z: Array, xi: Array, floor: float | None = None) -> Array:
    """log F = -t."""
    y, inside = gumbel_variate(z, xi, floor)
    return jnp.where(inside, -stored(jnp.exp(-y)), jnp.where(z > 0, 0, -jnp.inf))


def sf(z: Array, xi: Array) -> Array:
    """S = 1 - exp(-t)."""
    y, inside = gumbel_variate(z, xi, UNDERFLOW)
    t = jnp.exp(-y)
    far = t < 0.75
    small = jnp.where(far, t, 0)
    value = jnp.where(far, small * (1 - small * phi_series(-small)), 1 - jnp.exp(-t))
    return jnp.where(inside, value, jnp.where(z > 0, 0, 1))


def logsf(z: Array, xi: Array) -> Array:
    """log S, which is -y long after t has underflowed."""
    y, inside = gumbel_variate(z, xi, UNDERFLOW)
    far, rest = _split_log_sf(y)
    return jnp.where(inside, rest - jnp.where(far, y, 0), jnp.where(z > 0, -jnp.inf, 0))


def log_tail(z: Array, xi: Array, upper: Array | bool) -> Array:
    """log S where `upper`, else log F."""
    if isinstance(upper, bool):
        return logsf(z, xi) if upper else logcdf(z, xi)
    return jnp.where(upper, logsf(z, xi), logcdf(jnp.where(upper, 0, z), xi))


def loghazard(z: Array, xi: Array, floor: float | None = None) -> Array:
    """log h = -xi y - t - log(S/t): the y of log f and of log S cancel by hand."""
    y, inside = gumbel_variate(z, xi, floor)
    far, rest = _split_log_sf(y)
    value = -jnp.where(far, xi, 1 + xi) * y - jnp.exp(-y) - rest
    above = jnp.where(xi < 0, jnp.inf, jnp.where(xi == 0, jnp.zeros_like(xi), -jnp.inf))
    return jnp.where(inside, value, jnp.where(z > 0, above, -jnp.inf))


def gumbel_quantile(prob: Array, *, upper: bool, log_p: bool) -> Array:
    """The y at which F, or S if `upper`, is `prob`."""
    none, whole = (-jnp.inf, 0) if log_p else (0, 1)
    inside = (prob > none) & (prob < whole)
    end = jnp.where((prob == whole) != upper, jnp.inf, -jnp.inf)
    prob = jnp.where(inside, prob, -1 if log_p else 0.5)
    if not upper:
        y = -log(-prob if log_p else -log(prob))
    elif not log_p:
        y = -log(-log1p(-prob))
    else:  # t = S · log1p(-S)/(-S) keeps log S where S underflows
        far = prob < -1
        ratio = log1p_ratio(-jnp.exp(jnp.where(far, prob, -1)))
        y = -jnp.where(far, prob, 0) - log(jnp.where(far, ratio, -log1mexp(prob)))
    return jnp.where(inside, y, end)


def quantile(log_p: Array, xi: Array, upper: Array | bool) -> Array:
    """The z with `log_tail(z, xi, upper) == log_p`."""
    if isinstance(upper, bool):
        return from_gumbel_variate(gumbel_quantile(log_p, upper=upper, log_p=True), xi)
    above, below = (gumbel_quantile(log_p, upper=side, log_p=True) for side in (True, False))
    return from_gumbel_variate(jnp.where(upper, above, below), xi)


STANDARD = StandardLaw(logpdf=logpdf, log_tail=log_tail, loghazard=loghazard, quantile=quantile)
