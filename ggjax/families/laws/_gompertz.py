"""The Gompertz law: h = rate·exp(growth·t), so H = rate·(exp(growth·t) - 1)/growth."""

import math

import jax.numpy as jnp
from jax import Array

from ggjax.families.building._law import Law
from ggjax.families.laws._cumulative import (
    Depth,
    choose,
    depth_of,
    log_complement,
    log_exprel,
    sided,
    softplus,
)
from ggjax.special._autodiff import forward_mode
from ggjax.special._elementary import log, log1p
from ggjax.special._stable import log1p_ratio_series


def _log_cumhazard(t: Array, y: Array, log_rate: Array, growth: Array) -> Array:
    """log H at t = exp(y)."""
    v = growth * t
    rising = v > 0
    far = jnp.where(rising, v, 0) + log1p(-jnp.exp(jnp.where(rising, -v, v))) - _log_size(growth)
    return log_rate + jnp.where(jnp.abs(v) < 1, y + log_exprel(v), far)


def _log_size(x: Array) -> Array:
    return log(jnp.abs(x))


def _exp_below_overflow(y: Array) -> Array:
    """exp(y), kept finite so that a growth of 0 can multiply it."""
    limit = math.floor(math.log(jnp.finfo(y.dtype).max))
    return jnp.exp(jnp.where(y < limit, y, limit))


def _cumhazard(y: Array, log_rate: Array, growth: Array) -> Depth:
    logged = _log_cumhazard(_exp_below_overflow(y), y, log_rate, growth)
    return Depth(jnp.exp(logged), logged)


def _loghazard(y: Array, log_rate: Array, growth: Array) -> Array:
    return log_rate + y + growth * _exp_below_overflow(y)


def _logpdf(y: Array, log_rate: Array, growth: Array) -> Array:
    cumhazard = _cumhazard(y, log_rate, growth).value
    return jnp.where(cumhazard == jnp.inf, -jnp.inf, _loghazard(y, log_rate, growth) - cumhazard)


def _log_tail(y: Array, log_rate: Array, growth: Array, upper: Array | bool) -> Array:
    cumhazard = _cumhazard(y, log_rate, growth)
    return choose(upper, lambda: -cumhazard.value, lambda: log_complement(cumhazard))


def _quantile(log_p: Array, log_rate: Array, growth: Array, upper: Array | bool) -> Array:
    """t = log(1 + c)/growth, with c = growth·H/rate. From c = -1 down, H is never reached."""
    exponential = depth_of(log_p, upper).log - log_rate
    c = growth * _exp_below_overflow(exponential)
    far = jnp.where(c > 0, softplus(_log_size(growth) + exponential).log, log(-log1p(c)))
    near = exponential + log(log1p_ratio_series(c))
    return jnp.where(jnp.abs(c) < 0.4, near, jnp.where(c <= -1, jnp.inf, far - _log_size(growth)))


def _log_cured(log_rate: Array, growth: Array) -> Array:
    return jnp.where(growth < 0, jnp.exp(log_rate) / growth, -jnp.inf)


GOMPERTZ = Law(
    logpdf=forward_mode(_logpdf),
    log_tail=sided(_log_tail),
    loghazard=forward_mode(_loghazard),
    quantile=sided(_quantile),
    log_cured=forward_mode(_log_cured),
)


# Of t itself. Rounding log t, log rate and log H would cost some digits where H is in the hundreds.


def _cumhazard_of_time(t: Array, rate: Array, growth: Array) -> Depth:
    logged, v = _log_cumhazard(t, log(t), log(rate), growth), growth * t
    span = jnp.where(jnp.abs(v) < 1, t * jnp.exp(log_exprel(v)), (jnp.exp(v) - 1) / growth)
    roomy = (v < math.log(jnp.finfo(t.dtype).max) / 2) & (span < jnp.inf)
    return Depth(jnp.where(roomy, rate * span, jnp.exp(logged)), logged)


@forward_mode
def logpdf_of_time(t: Array, rate: Array, growth: Array) -> Array:
    """The log-density of T."""
    cumhazard = _cumhazard_of_time(t, rate, growth).value
    return jnp.where(cumhazard == jnp.inf, -jnp.inf, log(rate) + growth * t - cumhazard)


@sided
def log_tail_of_time(t: Array, rate: Array, growth: Array, upper: bool) -> Array:
    """log S at t if `upper`, else log F."""
    cumhazard = _cumhazard_of_time(t, rate, growth)
    return -cumhazard.value if upper else log_complement(cumhazard)
