"""The standard generalized Pareto law, of z = (x - loc)/scale.

Its cumulative hazard, log(1 + xi z)/xi, is the GEV's Gumbel variate, and as smooth through xi = 0.
"""

import jax.numpy as jnp
from jax import Array

from ggjax.families.laws._cumulative import choose
from ggjax.families.laws._gev_standard import from_gumbel_variate, gumbel_variate
from ggjax.families.laws._standard import StandardLaw
from ggjax.special._elementary import log1p
from ggjax.special._stable import log1mexp


def _cumhazard(z: Array, xi: Array) -> tuple[Array, Array]:
    """H, and where z is in the support and short of its upper end. Elsewhere H is 0."""
    cumhazard, inside = gumbel_variate(jnp.where(z < 0, 0, z), xi)
    return cumhazard, inside & (z >= 0)


def logpdf(z: Array, xi: Array) -> Array:
    """log f = -(1 + xi) H."""
    cumhazard, inside = _cumhazard(z, xi)
    at_end = jnp.where(xi < -1, jnp.inf, jnp.where(xi == -1, jnp.zeros_like(xi), -jnp.inf))
    limit = jnp.where((xi < 0) & (xi * z == -1), at_end, -jnp.inf)
    return jnp.where(inside, 0 - (1 + xi) * cumhazard, limit)


def logsf(z: Array, xi: Array) -> Array:
    """log S = -H."""
    cumhazard, inside = _cumhazard(z, xi)
    return jnp.where(inside, 0 - cumhazard, jnp.where(z > 0, -jnp.inf, 0))


def logcdf(z: Array, xi: Array) -> Array:
    """log F = log(1 - exp(-H))."""
    cumhazard, inside = _cumhazard(z, xi)
    inside &= cumhazard > 0
    value = log1mexp(-jnp.where(inside, cumhazard, 1))
    return jnp.where(inside, value, jnp.where(z > 0, 0, -jnp.inf))


def cdf(z: Array, xi: Array) -> Array:
    """F = 1 - exp(-H). The slope of expm1 has no digits far out."""
    cumhazard, inside = _cumhazard(z, xi)
    value = jnp.where(cumhazard < 1, -jnp.expm1(-cumhazard), 1 - jnp.exp(-cumhazard))
    return jnp.where(inside & (z > 0), value, jnp.where(z > 0, 1, 0))


def log_tail(z: Array, xi: Array, upper: Array | bool) -> Array:
    """log S where `upper`, else log F."""
    return choose(upper, lambda: logsf(z, xi), lambda: logcdf(z, xi))


def loghazard(z: Array, xi: Array) -> Array:
    """log h = -log(1 + xi z)."""
    inside = (z >= 0) & (xi * z > -1) & (xi * z < jnp.inf)
    above = jnp.where(xi < 0, jnp.inf, jnp.where(xi == 0, jnp.zeros_like(xi), -jnp.inf))
    value = 0 - log1p(xi * jnp.where(inside, z, 0))
    return jnp.where(inside, value, jnp.where(z > 0, above, -jnp.inf))


def cumhazard_at(log_p: Array, upper: Array | bool) -> Array:
    """The H at which log S, or log F unless `upper`, is `log_p`."""

    def from_below() -> Array:
        return jnp.where(log_p < 0, 0 - log1mexp(jnp.where(log_p < 0, log_p, -1)), jnp.inf)

    return choose(upper, lambda: 0 - log_p, from_below)


def quantile(log_p: Array, xi: Array, upper: Array | bool) -> Array:
    """The z with `log_tail(z, xi, upper) == log_p`."""
    return from_gumbel_variate(cumhazard_at(log_p, upper), xi)


STANDARD = StandardLaw(logpdf=logpdf, log_tail=log_tail, loghazard=loghazard, quantile=quantile)
