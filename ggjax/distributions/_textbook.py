"""Standard laws that only NumPyro's own distributions need."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ggjax.families.building._builders import by_side
from ggjax.families.calling._arrays import Numbers
from ggjax.families.laws._closed_forms import SMALLEST_EXTREME, log_failed
from ggjax.families.laws._standard import GENF, StandardLaw
from ggjax.special._elementary import exp
from ggjax.special._stable import LOG_2, log1mexp

_LOG_PI = math.log(math.pi)

# With an `exp` whose overflow in one component of a mixture leaves the gradient alone.
LOG_WEIBULL = SMALLEST_EXTREME._replace(
    logpdf=lambda w: w - exp(w),
    log_tail=lambda w, upper: by_side(upper, lambda: -exp(w), lambda: log_failed(w)),
)


def _symmetric(
    logpdf: Callable[..., Array], log_sf: Callable[..., Array], isf: Callable[..., Array]
) -> StandardLaw:
    """A law symmetric about 0, from its log-density, log tail and inverse log tail for w >= 0."""

    def density(w: Array, *shapes: Array) -> Array:
        return logpdf(jnp.where(w < 0, -w, w), *shapes)

    def log_tail(w: Array, *shapes: Array, upper: Array | bool) -> Array:
        small = log_sf(jnp.where(w < 0, -w, w), *shapes)
        return jnp.where((w < 0) == upper, log1mexp(small), small)

    def quantile(log_p: Array, *shapes: Array, upper: Array | bool) -> Array:
        large = log_p > -LOG_2
        w = isf(jnp.where(large, log1mexp(jnp.where(large, log_p, -1)), log_p), *shapes)
        return jnp.where(large == upper, -w, w)

    def loghazard(w: Array, *shapes: Array) -> Array:
        return density(w, *shapes) - log_tail(w, *shapes, upper=True)

    return StandardLaw(density, log_tail, loghazard, quantile)


def _log_ratio_to_argument(function: Callable[[Array], Array], x: Array) -> Array:
    """log(function(x)/x) for tan or arctan, where x may have underflowed."""
    x = jnp.where(x < 1e-9, 1e-9, x)
    return jnp.log(function(x) / x)


def _log_1_plus_square(w: Array) -> Array:
    """log(1 + w²) for w >= 0, where w² may overflow."""
    large = jnp.where(w > 1, w, 1)
    return 2 * jnp.log(large) + jnp.log1p(jnp.where(w > 1, 1 / large, w) ** 2)


def _cauchy_log_sf(w: Array) -> Array:
    large = jnp.where(w > 1, w, 1)
    far = _log_ratio_to_argument(jnp.arctan, 1 / large) - jnp.log(large)
    return jnp.where(w > 1, far, jnp.log(math.pi / 2 - jnp.arctan(jnp.minimum(w, 2)))) - _LOG_PI


def _secant_isf(log_p: Array) -> Array:
    log_angle = log_p + (_LOG_PI - LOG_2)
    return -log_angle - _log_ratio_to_argument(jnp.tan, jnp.exp(log_angle))


LAPLACE = _symmetric(lambda w: -w - LOG_2, lambda w: -w - LOG_2, lambda log_p: -log_p - LOG_2)
CAUCHY = _symmetric(
    lambda w: -_LOG_PI - _log_1_plus_square(w),
    _cauchy_log_sf,
    lambda log_p: 1 / jnp.tan(math.pi * jnp.exp(log_p)),
)
# The hyperbolic secant law, which is that of the log of a half-Cauchy variable.
SECANT = _symmetric(
    lambda w: (LOG_2 - _LOG_PI) - w - jax.nn.softplus(-2 * w),
    lambda w: (LOG_2 - _LOG_PI) - w + _log_ratio_to_argument(jnp.arctan, jnp.exp(-w)),
    _secant_isf,
)


def prentice_f(s1: Numbers, s2: Numbers) -> tuple[Array, Array, Array]:
    """(δ, Q, P) for which log F(2·s1, 2·s2) is δ times the standard generalized F."""
    delta = jnp.sqrt(1 / s1 + 1 / s2)
    return delta, (1 / s1 - 1 / s2) / delta, 2 / (s1 + s2)


def _student_logpdf(w: Array, df: Array) -> Array:
    """The square of Student's t is F(1, df), whose log has its mode where t is 1."""
    delta, Q, P = prentice_f(0.5, df / 2)
    at_1 = GENF.logpdf(jnp.zeros_like(Q), Q, P) - jnp.log(delta)
    return at_1 - (df + 1) / 2 * (_log_1_plus_square(w / jnp.sqrt(df)) - jnp.log1p(1 / df))


def _student_log_sf(w: Array, df: Array) -> Array:
    delta, Q, P = prentice_f(0.5, df / 2)
    flat = w < jnp.finfo(w.dtype).eps
    both = GENF.log_tail(2 * jnp.log(jnp.where(flat, 1, w)) / delta, Q, P, upper=True)
    return jnp.where(flat, -2 * w * jnp.exp(_student_logpdf(jnp.zeros_like(df), df)), both) - LOG_2


def _student_isf(log_p: Array, df: Array) -> Array:
    delta, Q, P = prentice_f(0.5, df / 2)
    both = jnp.minimum(log_p + LOG_2, -jnp.finfo(log_p.dtype).eps / 4)
    return jnp.exp(GENF.quantile(both, Q, P, upper=True) * delta / 2)


STUDENT = _symmetric(_student_logpdf, _student_log_sf, _student_isf)
