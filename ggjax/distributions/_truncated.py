"""A law restricted to an interval."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from ggjax.distributions._base import concrete
from ggjax.distributions._support import Between, as_between, joint
from ggjax.distributions._tails import Tails, log_sum, tails_of, unexpanded
from ggjax.distributions._wrapper import Wrapper, first_where
from ggjax.families._arrays import Numbers, as_array, promote
from ggjax.special._stable import log1mexp


def log_ratio(part: Array, whole: Array) -> Array:
    """part - whole, which is -inf with a zero derivative where the part is impossible."""
    return jnp.where(part == -jnp.inf, -jnp.inf, part - whole)


class _TruncatedTails(Tails):
    """The base law's probabilities, as shares of what lies between the bounds."""

    def __init__(self, law: "Truncated") -> None:
        super().__init__(law)
        self.base = tails_of(law.base_dist)
        self.low = -jnp.inf if law.low is None else law.low
        self.high = jnp.inf if law.high is None else law.high

    def log_mass(self) -> Array:
        if self.law.high is None:
            return self.base.log_sf(self.low)
        if self.law.low is None:
            return self.base.log_cdf(self.high)
        mass = self.base.log_between(self.low, self.high)
        return jnp.where(self.low < self.high, mass, jnp.nan)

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
        below = np.array([True, False]).reshape(2, *[1] * max(x.ndim, len(self.law.shape())))
        both = self.log_between(jnp.where(below, low, x), jnp.where(below, x, high))
        larger = both > both[::-1]
        return jnp.where(larger, log1mexp(jnp.where(larger, both[::-1], -1)), both)

    def quantile(self, log_p: Numbers, upper: Array) -> Array:
        rest = log1mexp(log_p)
        return self.invert(jnp.where(upper, rest, log_p), jnp.where(upper, log_p, rest))

    def invert(self, log_below: Array, log_above: Array) -> Array:
        """The x with these shares below and above it. Each tail of the base is a plain sum."""
        mass = self.log_mass()
        below, above = log_below + mass, log_above + mass
        if self.law.low is not None:
            below = _log_add(below, self.base.log_cdf(self.low))
        if self.law.high is not None:
            above = _log_add(above, self.base.log_sf(self.high))
        x = self.base.quantile(jnp.where(above < below, above, below), above < below)
        x = jnp.where(x < self.low, self.low, jnp.where(x > self.high, self.high, x))
        return jnp.where(mass > -jnp.inf, x, jnp.nan)


def _log_add(first: Array, second: Array) -> Array:
    return log_sum(jnp.stack(jnp.broadcast_arrays(first, second), -1))


class Truncated(Wrapper):
    """A continuous law restricted to (low, high).

    The normalising constant, the tails and the sampler all work in log space, so the interval may
    be narrow or lie where the tail's probability underflows. Draws are differentiable in the
    base's parameters and in the bounds.

    Args:
        base: A ggjax or NumPyro distribution, which may be expanded, masked or made an event.
        low: The lower bound. None or -inf leaves it open.
        high: The upper bound. None or inf leaves it open.
        validate_args: Whether to check the bounds where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    pytree_data_fields = ("low", "high")
    low: Any
    high: Any

    def __init__(
        self,
        base: dist.Distribution,
        low: Numbers = None,
        high: Numbers = None,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(base, validate_args, low=low, high=high)

    def validate_args(self, strict: bool = True) -> None:
        """Raise ValueError unless low < high."""
        low = concrete(-math.inf if self.low is None else self.low)
        high = concrete(math.inf if self.high is None else self.high)
        if (place := first_where(~(low < high))) is not None:
            raise ValueError(f"Truncated needs low < high, which fails{place}")

    def _tails(self) -> _TruncatedTails:
        return _TruncatedTails(self)

    def _interval(self) -> Between:
        tails = self._tails()
        return as_between(self.base_dist.support).within(tails.low, tails.high)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        """The part of the base's support between the bounds."""
        return joint(self._interval(), self.event_dim)

    def _log_probs(self, value: Any) -> Array:
        tails = self._tails()
        value, _ = promote(value, tails.base.centre())  # takes the parameters' sharding
        outside = (value < tails.low) | (value > tails.high)
        density = jnp.where(outside, -jnp.inf, self._log_density(value, outside ^ True))
        mass = tails.log_mass()
        return jnp.where(jnp.isnan(mass), jnp.nan, log_ratio(density, mass))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draws, by inversion in log space."""
        tails = self._tails()
        dtype = jnp.result_type(tails.log_mass())
        # Half a step moves the uniform's grid off 0.
        share = jax.random.uniform(key, self.shape(sample_shape), dtype) + jnp.finfo(dtype).eps / 2
        return tails.invert(jnp.log(share), jnp.log1p(-share))

    def icdf(self, q: Numbers) -> Array:
        """The quantile at probability `q`."""
        q = as_array(q)
        inside = (q > 0) & (q < 1)
        share = jnp.where(inside, q, 0.5)
        x = self._tails().invert(jnp.log(share), jnp.log1p(-share))
        support = self._interval()
        end = jnp.where(
            q == 0, support.lower_bound, jnp.where(q == 1, support.upper_bound, jnp.nan)
        )
        return self._broadcast(jnp.where(inside, x, end))

    def log_cdf(self, value: Numbers) -> Array:
        """log P(X <= value)."""
        return self._broadcast(self._tails().log_cdf(as_array(value)))

    def log_sf(self, value: Numbers) -> Array:
        """log P(X > value)."""
        return self._broadcast(self._tails().log_sf(as_array(value)))

    def cdf(self, value: Numbers) -> Array:
        """P(X <= value)."""
        return jnp.exp(self.log_cdf(value))

    def sf(self, value: Numbers) -> Array:
        """P(X > value)."""
        return jnp.exp(self.log_sf(value))

    def cumhazard(self, value: Numbers) -> Array:
        """-log P(X > value)."""
        return 0 - self.log_sf(value)

    def hazard(self, value: Numbers) -> Array:
        """The density divided by `sf`: 0 below the support and inf above it."""
        value, tails, law = as_array(value), self._tails(), unexpanded(self.base_dist)
        if self.high is None and hasattr(law, "hazard"):  # keeps its digits in the far tail
            return self._broadcast(jnp.where(value < tails.low, 0, law.hazard(value)))
        log_sf = self.log_sf(value)
        gone = log_sf == -jnp.inf
        return jnp.where(
            gone, jnp.inf, jnp.exp(jnp.where(gone, 0, self._log_probs(value) - log_sf))
        )
