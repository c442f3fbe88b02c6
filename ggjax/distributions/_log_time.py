"""A lifetime whose logarithm follows a `Law`, from which the builders can make other laws."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ggjax.distributions._standardised import Standardised
from ggjax.families.building import _defaults
from ggjax.families.building._builders import by_side, location_scale
from ggjax.families.building._law import Law
from ggjax.families.building._lifetime import checked
from ggjax.families.calling._arrays import Numbers, promote
from ggjax.families.laws._gompertz import GOMPERTZ
from ggjax.families.laws._standard import StandardLaw
from ggjax.special._elementary import exp, log, log1p
from ggjax.special._stable import log1mexp


def _compiled(method: Callable[..., Array]) -> Callable[..., Array]:
    """`jit`, except for a law that closes over its parameters, which is new each time."""
    compiled = jax.jit(method)
    return lambda self, *points: (compiled if self.reusable else method)(self, *points)


def _ordinary(x: Array) -> Array:
    return (x >= jnp.finfo(x.dtype).tiny) & (x < jnp.inf)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class OfLogTime:
    """The law of T where log T follows `law`. Those who never fail have T = inf.

    Attributes:
        parameters: The law's, harmless where `valid` is false.
        middle: A log time in the body of the law.
        reusable: Whether `law` depends on nothing but its parameters.
    """

    law: Law = dataclasses.field(metadata={"static": True})
    parameters: tuple[Numbers, ...]
    valid: Any
    middle: Numbers
    reusable: bool = dataclasses.field(default=True, metadata={"static": True})

    def centre(self) -> Array:
        """A point in the body of the law."""
        return jnp.exp(jax.lax.stop_gradient(self.middle))

    def _logged(self, x: Numbers) -> tuple[Array, Array, list[Array]]:
        """x, a finite stand-in for its log, and the parameters, all of one type."""
        x, middle, *parameters = promote(x, jax.lax.stop_gradient(self.middle), *self.parameters)
        inside = _ordinary(x)
        return x, jnp.where(inside, log(jnp.where(inside, x, 1)), middle), parameters

    def _result(self, value: Array, defined: Array) -> Array:
        return jnp.where(self.valid & defined, value, jnp.nan)

    @_compiled
    def logpdf(self, x: Numbers) -> Array:
        """The log-density, taken to be -inf at 0."""
        x, y, parameters = self._logged(x)
        value = self.law.logpdf(y, *parameters) - y
        return self._result(jnp.where(_ordinary(x), value, -jnp.inf), x == x)

    @_compiled
    def hazard(self, x: Numbers) -> Array:
        """The hazard, taken to be 0 at 0. At inf it is that at the largest time."""
        x = promote(x, *self.parameters, self.middle)[0]
        x, y, parameters = self._logged(jnp.where(x == jnp.inf, jnp.finfo(x.dtype).max / 1e3, x))
        value = exp(self.law.loghazard(y, *parameters) - y)
        return self._result(jnp.where(_ordinary(x), value, 0), x == x)

    def _log_tail(self, x: Numbers, upper: Any) -> Array:
        x, y, parameters = self._logged(x)
        last = jnp.where(upper, jnp.asarray(-jnp.inf, x.dtype), 0)
        if self.law.log_cured is not None:
            cured = self.law.log_cured(*parameters)
            failed = jnp.where(cured < 0, log1mexp(jnp.where(cured < 0, cured, -1)), -jnp.inf)
            last = jnp.where(upper, cured, failed)
        ends = jnp.where(x > 1, last, jnp.where(upper, 0, -jnp.inf))
        value = self.law.log_tail(y, *parameters, upper=upper)
        return self._result(jnp.where(_ordinary(x), value, ends), x == x)

    @_compiled
    def log_sf(self, x: Numbers) -> Array:
        """log P(T > x), which at inf is the log of the share that never fails."""
        return self._log_tail(x, True)

    @_compiled
    def log_cdf(self, x: Numbers) -> Array:
        """The log of the complement of that."""
        return self._log_tail(x, False)

    @_compiled
    def log_between(self, lower: Numbers, upper: Numbers) -> Array:
        """log P(lower < T <= upper)."""
        lower, upper, *_ = promote(lower, upper, self.middle, *self.parameters)
        open_above = upper == jnp.inf
        tail = self._log_tail(jnp.where(open_above, lower, upper), open_above)
        closed = _ordinary(lower) & ~open_above & (upper > lower)
        start, stop = jnp.where(closed, lower, 1), jnp.where(closed, upper, 2)
        _, y, parameters = self._logged(jnp.where(closed, lower, 0))
        inside = _defaults.log_interval(self.law, y, log1p((stop - start) / start), *parameters)
        value = jnp.where(closed, inside, jnp.where(open_above | (upper > lower), tail, -jnp.inf))
        return self._result(value, (lower == lower) & (upper == upper))

    @_compiled
    def quantile(self, log_p: Numbers, upper: Array) -> Array:
        """The x whose upper or lower tail has the finite log probability `log_p`."""
        log_p, _, *parameters = promote(log_p, self.middle, *self.parameters)
        defined = log_p == log_p  # which also gives `upper` the parameters' sharding
        y = _defaults.quantile(self.law, log_p, *parameters, upper=upper & defined)
        return self._result(exp(y), defined)

    @_compiled
    def log_moment(self, order: Numbers) -> Array:
        """log E[T^order] for a positive order, by quadrature. The law must be `reusable`."""
        order, *parameters = promote(order, *self.parameters)
        return jnp.where(self.valid, _defaults.log_moment(self.law, order, *parameters), jnp.nan)


@functools.cache
def _located(standard: StandardLaw) -> Law:
    return location_scale(standard, lambda *parameters: parameters)


def from_form(form: Standardised | OfLogTime) -> OfLogTime:
    """The form of a law on the positive numbers."""
    if isinstance(form, OfLogTime):
        return form
    valid, (loc, scale, *shapes) = form.checked()
    return OfLogTime(_located(form.law), (loc, jnp.log(scale), *shapes), valid, loc)


def from_tails(tails: Any) -> OfLogTime:
    """Any law, through its tails in time. It is invalid where it has negative values."""

    def logpdf(y: Array) -> Array:
        return tails.logpdf(exp(y)) + y

    def log_tail(y: Array, upper: Any) -> Array:
        return by_side(upper, lambda: tails.log_sf(exp(y)), lambda: tails.log_cdf(exp(y)))

    def loghazard(y: Array) -> Array:
        log_sf = tails.log_sf(exp(y))
        return jnp.where(log_sf == -jnp.inf, jnp.inf, logpdf(y) - log_sf)

    def quantile(log_p: Array, upper: Any) -> Array:
        return log(tails.quantile(log_p, jnp.asarray(upper)))

    law = Law(
        logpdf,
        log_tail,
        loghazard,
        quantile,
        log_interval=lambda y, width: tails.log_between(exp(y), exp(y + width)),
        log_cured=lambda: tails.log_sf(jnp.inf),
    )
    valid, centre = tails.support().lower_bound >= 0, tails.centre()
    return OfLogTime(law, (), valid, jnp.log(jnp.where(centre > 0, centre, 1)), reusable=False)


def _gompertz_interval(y: Array, width: Array, log_rate: Array, growth: Array) -> Array:
    """What is left of life is Gompertz again. On a plateau, two tails would be too close."""
    rest = y + log(jnp.expm1(width)), log_rate + growth * exp(y), growth
    return GOMPERTZ.log_tail(y, log_rate, growth, upper=True) + GOMPERTZ.log_tail(
        *rest, upper=False
    )


_GOMPERTZ = dataclasses.replace(GOMPERTZ, log_interval=_gompertz_interval)


@jax.jit
def gompertz_form(rate: Numbers, growth: Numbers) -> OfLogTime:
    """The law with the hazard rate·exp(growth·t)."""
    rate, growth = promote(rate, growth)
    (rate, positive), (growth, finite) = checked(rate, rate > 0), checked(growth, jnp.asarray(True))
    middle = -jnp.log(rate + jnp.abs(growth))
    return OfLogTime(_GOMPERTZ, (jnp.log(rate), growth), positive & finite, middle)
