"""The two Weibull laws with a second shape, as standard laws of w. At gamma = 1 both are Weibull's.

E(x) = log((eˣ - 1)/x) is `log_exprel`.
"""

import jax.numpy as jnp
from jax import Array

from ggjax.families.laws._cumulative import (
    Depth,
    choose,
    complement,
    depth_of,
    log_complement,
    log_exprel,
    sided,
    softplus,
)
from ggjax.families.laws._standard import StandardLaw
from ggjax.special._autodiff import forward_mode
from ggjax.special._elementary import log, reciprocal


def _times(depth: Depth, gamma: Array) -> Depth:
    return Depth(depth.value * gamma, depth.log + log(gamma))


def _over(depth: Depth, gamma: Array) -> Depth:
    return Depth(depth.value * reciprocal(gamma), depth.log - log(gamma))


# The power generalized Weibull: log(1 + H) = log(1 + eʷ)/gamma.


def _pgw_loghazard(w: Array, gamma: Array) -> Array:
    return softplus(w).value * reciprocal(gamma) - softplus(-w).value - log(gamma)


def _pgw_cumhazard(w: Array, gamma: Array) -> Depth:
    """Its log is right for H < 1, which is where `log_complement` reads it."""
    power = _over(softplus(w), gamma)
    return Depth(jnp.expm1(power.value), power.log + log_exprel(power.value))


def _pgw_logpdf(w: Array, gamma: Array) -> Array:
    cumhazard = _pgw_cumhazard(w, gamma).value
    return jnp.where(cumhazard < jnp.inf, _pgw_loghazard(w, gamma) - cumhazard, -jnp.inf)


def _pgw_log_tail(w: Array, gamma: Array, upper: Array | bool) -> Array:
    cumhazard = _pgw_cumhazard(w, gamma)
    return choose(upper, lambda: -cumhazard.value, lambda: log_complement(cumhazard))


def _pgw_quantile(log_p: Array, gamma: Array, upper: Array | bool) -> Array:
    power = _times(softplus(depth_of(log_p, upper).log), gamma)
    return power.value + log_complement(power)


PGW = StandardLaw(
    logpdf=forward_mode(_pgw_logpdf),
    log_tail=sided(_pgw_log_tail),
    loghazard=forward_mode(_pgw_loghazard),
    quantile=sided(_pgw_quantile),
)


# The exponentiated Weibull: -log F = gamma·m, where m = -log(1 - exp(-u)) and u = eʷ.


def _weibull_lower(w: Array) -> Depth:
    """m. It has underflowed by w = 7, and stopping there keeps u's overflow out of its slopes."""
    m = complement(Depth(jnp.exp(jnp.where(w < 7, w, 7)), w))
    return Depth(m.value, jnp.where(w < 7, m.log, -jnp.exp(w)))


def _weibull_log_ratio(w: Array) -> Array:
    """The Weibull's log(f/F), which is -E(u)."""
    u = jnp.exp(w)
    return -jnp.where(u < 1, log_exprel(u), u - _weibull_lower(w).value - w)


def _expweibull_logpdf(w: Array, gamma: Array) -> Array:
    return log(gamma) - gamma * _weibull_lower(w).value + _weibull_log_ratio(w)


def _expweibull_log_tail(w: Array, gamma: Array, upper: Array | bool) -> Array:
    lower = _times(_weibull_lower(w), gamma)
    return choose(upper, lambda: log_complement(lower), lambda: -lower.value)


def _expweibull_loghazard(w: Array, gamma: Array) -> Array:
    """w + E(m) - E(gamma·m), unless S is near 1: elsewhere log f - log S would cancel."""
    m = _weibull_lower(w)
    depth = gamma * m.value
    limit = jnp.where(m.value < 1, w + log_exprel(m.value), _weibull_log_ratio(w) - m.log)
    early = _expweibull_logpdf(w, gamma) - _expweibull_log_tail(w, gamma, True)
    return jnp.where(depth < 1, limit - log_exprel(depth), early)


def _expweibull_quantile(log_p: Array, gamma: Array, upper: Array | bool) -> Array:
    lower = depth_of(log_p, not upper if isinstance(upper, bool) else ~upper)
    return complement(_over(lower, gamma)).log


EXPWEIBULL = StandardLaw(
    logpdf=forward_mode(_expweibull_logpdf),
    log_tail=sided(_expweibull_log_tail),
    loghazard=forward_mode(_expweibull_loghazard),
    quantile=sided(_expweibull_quantile),
)
