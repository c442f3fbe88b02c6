"""The log tails, interval probabilities and quantiles on which the wrappers rest."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax.distributions._base import TailDistribution, concrete, is_known
from ggjax.distributions._support import Between, as_between
from ggjax.families.building._builders import log_sum
from ggjax.families.calling._arrays import Numbers, promote
from ggjax.special._elementary import by_precision
from ggjax.special._stable import log1mexp


def log_ratio(part: Array, whole: Array) -> Array:
    """part - whole for a part of a whole. If either is impossible, -inf with a zero derivative."""
    nothing = (part == -jnp.inf) | ((whole == -jnp.inf) & (part == part))
    return jnp.where(nothing, -jnp.inf, part - whole)


def _log_total(terms: Array) -> Array:
    """logsumexp over the last axis, with a zero derivative where every term is -inf."""
    nothing = (terms == -jnp.inf).all(-1)
    total = jax.nn.logsumexp(jnp.where(nothing[..., None], 0, terms), -1)
    return jnp.where(nothing, -jnp.inf, total)


def _side_by_side(arrays: Sequence[Array]) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*arrays), -1)


def or_centre(wanted: Any, value: Any, tails: Any) -> Array:
    """`value` where it is wanted, and elsewhere a point at which no gradient can go wrong."""
    value, centre = promote(value, tails.centre())
    return jnp.where(wanted, value, centre)


def kept_inside(point: Array, support: Between) -> Array:
    """`point`, or another where it is not strictly inside `support`. It has no derivative."""
    point, other = promote(point, support.feasible_like(point))
    inside = (point > support.lower_bound) & (point < support.upper_bound)
    return jax.lax.stop_gradient(jnp.where(inside, point, other))


class Tails:
    """A scalar law in log space. Every method takes any point, and none has a NaN derivative."""

    def support(self) -> Between:
        """Where the law lies, which is not always what NumPyro declares."""
        raise NotImplementedError

    def centre(self) -> Array:
        """A point in the body of the law."""
        return jax.lax.stop_gradient(self.support().feasible_like(0.0))

    def logpdf(self, x: Numbers) -> Array:
        raise NotImplementedError

    def log_between(self, lower: Numbers, upper: Numbers) -> Array:
        """log P(lower < X <= upper)."""
        raise NotImplementedError

    def log_sf(self, x: Numbers) -> Array:
        return self.log_between(x, jnp.inf)

    def log_cdf(self, x: Numbers) -> Array:
        return self.log_between(-jnp.inf, x)

    def quantile(self, log_p: Numbers, upper: Array) -> Array:
        """The x whose upper or lower tail has the finite log probability `log_p`."""
        raise NotImplementedError


class DeclaredTails(Tails):
    """With the support and the density that a distribution declares."""

    def __init__(self, law: Any) -> None:
        self.law = law

    def support(self) -> Between:
        return as_between(self.law.support)

    def logpdf(self, x: Numbers) -> Array:
        if isinstance(self.law, TailDistribution):
            return self.law.log_prob(x)
        support = self.support()
        outside = (x < support.lower_bound) | (x > support.upper_bound) | jnp.isinf(x)
        return jnp.where(outside, -jnp.inf, self.law.log_prob(or_centre(~outside, x, self)))


class ExactTails(DeclaredTails):
    """With the tails of `form`, which is the same law written for log space."""

    def __init__(self, law: Any, form: Any) -> None:
        super().__init__(law)
        self.form = form

    def centre(self) -> Array:
        return self.form.centre()

    def log_between(self, lower: Numbers, upper: Numbers) -> Array:
        return self.form.log_between(lower, upper)

    def log_sf(self, x: Numbers) -> Array:
        return self.form.log_sf(x)

    def log_cdf(self, x: Numbers) -> Array:
        return self.form.log_cdf(x)

    def quantile(self, log_p: Numbers, upper: Array) -> Array:
        return self.form.quantile(log_p, upper)


class CdfTails(DeclaredTails):
    """Through the law's own `cdf`. A probability that is lost in its rounding counts as 0."""

    def log_between(self, lower: Numbers, upper: Numbers) -> Array:
        top = self._cdf(upper)
        mass = top - self._cdf(lower)
        lost = mass <= top * by_precision(mass, 1e-13, 2e-6)
        support = self.support()
        real = jnp.maximum(lower, support.lower_bound) < jnp.minimum(upper, support.upper_bound)
        if is_known(missed := concrete(lost & real)) and missed.any():
            name = type(self.law).__name__
            message = f"the cdf of {name} cannot resolve so small a probability: it counts as 0"
            warnings.warn(message, stacklevel=2)
        return jnp.where(lost, -jnp.inf, jnp.log(jnp.where(lost, 1, mass)))

    def _cdf(self, x: Numbers) -> Array:
        support = self.support()
        below, above = x <= support.lower_bound, x >= support.upper_bound
        try:
            inside = self.law.cdf(jnp.where(below | above, self.centre(), x))
        except NotImplementedError:
            name = type(self.law).__name__
            raise TypeError(f"{name} has no cdf, so it cannot be censored or truncated") from None
        return jnp.where(below, 0, jnp.where(above, 1, inside))

    def quantile(self, log_p: Numbers, upper: Array) -> Array:
        try:
            return self.law.icdf(jnp.where(upper, -jnp.expm1(log_p), jnp.exp(log_p)))
        except NotImplementedError:
            name = type(self.law).__name__
            raise NotImplementedError(
                f"{name} has no icdf, which draws by inversion need"
            ) from None


class MixtureTails(Tails):
    """The weighted sum of the components' probabilities.

    `components` is a list, or one law whose last axis runs over them.
    """

    def __init__(self, logits: Array, components: list[Tails] | Tails) -> None:
        self.logits, self.components = logits, components

    def _each(self, function: Any, *points: Numbers) -> Array:
        if isinstance(self.components, list):
            return _side_by_side([function(part, *points) for part in self.components])
        columns = (jnp.expand_dims(point, -1) for point in points)
        return jnp.atleast_1d(function(self.components, *columns))

    def _mix(self, name: str, *points: Numbers) -> Array:
        parts = self._each(lambda part, *at: getattr(part, name)(*at), *points)
        return _log_total(jax.nn.log_softmax(self.logits) + parts)

    def support(self) -> Between:
        lower = self._each(lambda part: part.support().lower_bound)
        return Between(lower.min(-1), self._each(lambda part: part.support().upper_bound).max(-1))

    def centre(self) -> Array:
        return self._each(lambda part: part.centre())[..., 0]

    def logpdf(self, x: Numbers) -> Array:
        return self._mix("logpdf", x)

    def log_between(self, lower: Numbers, upper: Numbers) -> Array:
        return self._mix("log_between", lower, upper)

    def log_sf(self, x: Numbers) -> Array:
        return self._mix("log_sf", x)

    def log_cdf(self, x: Numbers) -> Array:
        return self._mix("log_cdf", x)

    def quantile(self, log_p: Numbers, upper: Array) -> Array:
        raise NotImplementedError("a mixture has no icdf, which draws by inversion need")


class TruncatedTails(Tails):
    """The base's probabilities, as shares of what lies between the bounds.

    None is an open end. So is a `high` of inf, which keeps those who never fail.
    """

    def __init__(self, base: Tails, low: Numbers, high: Numbers, rank: int) -> None:
        self.base, self.rank = base, rank
        self.has_low, self.has_high = low is not None, high is not None
        self.low = low if self.has_low else -jnp.inf
        self.high = high if self.has_high else jnp.inf

    def support(self) -> Between:
        return self.base.support().within(self.low, self.high)

    def centre(self) -> Array:
        return kept_inside(self.base.centre(), self.support())

    def log_mass(self) -> Array:
        if not self.has_high:
            return self.base.log_sf(self.low)
        if not self.has_low:
            return jnp.where(self.high == jnp.inf, 0, self.base.log_cdf(self.high))
        mass = self.base.log_between(self.low, self.high)
        return jnp.where(self.low < self.high, mass, jnp.nan)

    def logpdf(self, x: Numbers) -> Array:
        x, _ = promote(x, self.base.centre())  # takes the parameters' sharding
        outside = (x < self.low) | (x > self.high)
        density = jnp.where(outside, -jnp.inf, self.base.logpdf(or_centre(~outside, x, self.base)))
        mass = self.log_mass()
        return jnp.where(jnp.isnan(mass), jnp.nan, log_ratio(density, mass))

    def log_between(self, lower: Numbers, upper: Numbers) -> Array:
        lower = jnp.where(lower <= self.low, self.low, lower)
        upper = jnp.where(upper >= self.high, self.high, upper)
        return log_ratio(self.base.log_between(lower, upper), self.log_mass())

    def log_sf(self, x: Numbers) -> Array:
        return self._log_tails(x)[1]

    def log_cdf(self, x: Numbers) -> Array:
        return self._log_tails(x)[0]

    def _log_tails(self, x: Numbers) -> Array:
        """log F and log S. The larger is the complement of the smaller, so it keeps its digits."""
        x, low, high = promote(x, self.low, self.high)
        below = np.array([True, False]).reshape(2, *[1] * max(x.ndim, self.rank))
        both = self.log_between(jnp.where(below, low, x), jnp.where(below, x, high))
        larger = both > both[::-1]
        return jnp.where(larger, log1mexp(jnp.where(larger, both[::-1], -1)), both)

    def quantile(self, log_p: Numbers, upper: Array) -> Array:
        """Each of the base's tails at the quantile is a plain sum."""
        mass, rest = self.log_mass(), log1mexp(log_p)
        below, above = jnp.where(upper, rest, log_p) + mass, jnp.where(upper, log_p, rest) + mass
        if self.has_low:
            below = log_sum(below, self.base.log_cdf(self.low))
        if self.has_high:
            beyond = jnp.where(self.high == jnp.inf, -jnp.inf, self.base.log_sf(self.high))
            above = log_sum(above, beyond)
        x = self.base.quantile(jnp.where(above < below, above, below), above < below)
        x = jnp.where(x < self.low, self.low, jnp.where(x > self.high, self.high, x))
        return jnp.where(mass > -jnp.inf, x, jnp.nan)
