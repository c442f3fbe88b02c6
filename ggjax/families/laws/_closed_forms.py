"""The standard laws with no shape, whose log tails need no kernel and compile at once."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy import special

from ggjax.families.laws._standard import StandardLaw
from ggjax.special._elementary import by_precision, horner, log, log1p
from ggjax.special._stable import LOG_2, LOG_SQRT_2PI, log1mexp


def _signed(value: Array, upper: Any) -> Array:
    """`value` for the upper tail, and its negative for the lower."""
    if isinstance(upper, bool):
        return value if upper else -value
    return jnp.where(upper, value, -value)


def log_failed(log_cumhazard: Array) -> Array:
    """log(1 - exp(-H)) from log H."""
    # Far down that is log H - H/2 to rounding, and its derivatives would overflow.
    far = log_cumhazard < -20
    body = log1mexp(-jnp.exp(jnp.clip(log_cumhazard, -21, 7)))
    return jnp.where(far, log_cumhazard - jnp.exp(jnp.where(far, log_cumhazard, 0)) / 2, body)


def log_cumhazard_at(log_failed: Array) -> Array:
    """The inverse of `log_failed`."""
    far = log_failed < -20
    body = log(-log1mexp(jnp.maximum(log_failed, -21)))
    return jnp.where(far, log_failed + jnp.exp(jnp.where(far, log_failed, 0)) / 2, body)


def _smallest_extreme_tail(w: Array, upper: Any) -> Array:
    if isinstance(upper, bool):
        return -jnp.exp(w) if upper else log_failed(w)
    return jnp.where(upper, -jnp.exp(jnp.where(upper, w, 0)), log_failed(w))


def _smallest_extreme_quantile(log_p: Array, upper: Any) -> Array:
    if isinstance(upper, bool):
        return log(-log_p) if upper else log_cumhazard_at(log_p)
    return jnp.where(upper, log(-log_p), log_cumhazard_at(log_p))


def _normal_logpdf(w: Array) -> Array:
    return -w * w / 2 - LOG_SQRT_2PI


def _normal_tail_and_hazard(w: Array) -> tuple[Array, Array]:
    x = w / math.sqrt(2)
    far = x > by_precision(w, 12, 5)  # a second derivative squares erfc, which would underflow
    near, t = jnp.where(far, 0, x), jnp.where(far, x, 12)
    small = special.erfc(jnp.where(near < 0, -near, near)) / 2
    body = jnp.where(near < 0, log1p(-small), jnp.log(jnp.where(near < 0, 1, small)))
    fraction = t
    for n in range(9, 0, -1):  # DLMF 7.9.1
        fraction = t + n / 2 / fraction
    far_hazard = jnp.log(math.sqrt(2) * fraction)
    density = _normal_logpdf(w)
    return jnp.where(far, density - far_hazard, body), jnp.where(far, far_hazard, density - body)


def _normal_quantile(log_p: Array, upper: Any) -> Array:
    edge = by_precision(log_p, -600, -80)
    far, most = log_p < edge, log_p > -LOG_2
    near, deep = jnp.where(far, -1, log_p), jnp.where(far, log_p, edge)
    body = special.ndtri(jnp.where(most, -jnp.expm1(near), jnp.exp(near)))
    square = -2 * deep
    for _ in range(5):  # DLMF 7.12.1, solved for w²; each pass gains three digits
        series = horner([1, -1, 3, -15, 105, -945], 1 / square)
        square = -2 * (deep + LOG_SQRT_2PI) - jnp.log(square / series**2)
    return _signed(jnp.where(far, jnp.sqrt(square), jnp.where(most, body, -body)), upper)


def log_sigmoid(x: Array) -> Array:
    """-log(1 + exp(-x)), with every derivative right at 0 and finite at ±inf."""
    negative = x < 0
    return jnp.where(negative, x, 0) - log1p(jnp.exp(jnp.where(negative, x, -x)))


SMALLEST_EXTREME = StandardLaw(
    lambda w: w - jnp.exp(w), _smallest_extreme_tail, lambda w: w, _smallest_extreme_quantile
)
NORMAL = StandardLaw(
    _normal_logpdf,
    lambda w, upper: _normal_tail_and_hazard(_signed(w, upper))[0],
    lambda w: _normal_tail_and_hazard(w)[1],
    _normal_quantile,
)
LOGISTIC = StandardLaw(
    lambda w: 2 * log_sigmoid(w) - w,
    lambda w, upper: log_sigmoid(_signed(-w, upper)),
    log_sigmoid,
    lambda log_p, upper: _signed(log1mexp(log_p) - log_p, upper),
)
