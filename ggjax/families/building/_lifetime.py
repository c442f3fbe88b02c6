"""What follows, for every lifetime law, from log T = mu + sigma·W and the standard law of W."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ggjax.families.building import _moments
from ggjax.families.calling._parameters import checked as checked
from ggjax.families.calling._parameters import checked_together
from ggjax.families.laws._standard import StandardLaw
from ggjax.special._elementary import exp, log, log_inside, reciprocal
from ggjax.special._stable import log1p_ratio

_INF = float("inf")


def _in_support(x: Array) -> Array:
    """Subnormal numbers count as 0, which is what XLA's arithmetic takes them for."""
    return (x >= jnp.finfo(x.dtype).tiny) & (x < _INF)


def _limit_of_power(power: Array, log_constant: Array) -> Array:
    """log(c·yᵖᵒʷᵉʳ) as y grows."""
    return jnp.where(power == 0, log_constant, jnp.where(power > 0, _INF, -_INF))


class Lifetime(ABC):
    """A lifetime law at given parameters. Subclasses supply what is particular to their W.

    The density of W falls like exp(w/left) and exp(-w/right) at its two ends, and faster than any
    exponential where that scale is 0.
    """

    def __init__(
        self, law: StandardLaw, mu: Array, sigma: Array, shapes: Sequence[Array], valid: Array
    ) -> None:
        self.law, self.shapes = law, shapes
        placed, self.mu, self.sigma = checked_together(mu, sigma)
        self.valid = valid & placed

    @abstractmethod
    def tail_scales(self) -> tuple[Array, Array]:
        """The scales (left, right) of W's tails."""

    @abstractmethod
    def cumulant(self, order: Array) -> Array:
        """log E[exp(order·sigma·W)], where that is finite."""

    @abstractmethod
    def cumulant_difference(self, order: int, exists: Array) -> Array:
        """The forward difference of `cumulant` at 0 with step 1, where it `exists`."""

    @abstractmethod
    def tilted(self, w: Array, exists: Array) -> tuple[Array, ...]:
        """(w', *shapes') whose lower tail is E[T; W ≤ w]/E[T], where the mean `exists`."""

    @abstractmethod
    def mode_of_w(self, exists: Array) -> Array:
        """The w at which the density of T peaks, where such a peak `exists`."""

    @abstractmethod
    def mean_and_entropy_of_w(self) -> tuple[Array, Array]:
        """E[W] and -E[log f(W)]."""

    def tail_indices(self) -> tuple[Array, Array]:
        """sigma times each tail scale: E[Tʳ] is finite for -1/left < r < 1/right."""
        left, right = self.tail_scales()
        return self.sigma * left, self.sigma * right

    def hazard_power(self) -> Array:
        """A number with the sign of the power of t that the hazard follows as t grows."""
        left, right = self.tail_scales()
        return jnp.where(right > 0, -1, left - self.sigma)

    def log_left_asymptote(self, exists: Array) -> Array:
        """The limit of log f(w) - w/left as w falls, where it `exists`."""
        left, right = self.tail_scales()
        left = jnp.where(exists, left, 1)
        peak = self.law.logpdf(jnp.zeros_like(left), *self.shapes)
        return peak + log1p_ratio(right / left) / (left * left)

    def _result(self, value: Array, defined: Array | bool = True) -> Array:
        return jnp.where(self.valid & defined, value, jnp.nan)

    def _standardize(self, x: Array) -> tuple[Array, Array]:
        """w and log x, with x moved inside the support."""
        log_x = log_inside(jnp.where(_in_support(x), x, 1))
        return (log_x - self.mu) * reciprocal(self.sigma), log_x

    def _with_ends(
        self, x: Array, inside: Array, below: float, at_0: Array | float, at_inf: Array | float
    ) -> Array:
        ends = jnp.where(x < 0, below, jnp.where(x < 1, at_0, at_inf))
        return self._result(jnp.where(_in_support(x), inside, ends), x == x)

    def _logpdf_at_0(self) -> Array:
        """The density follows t^(1/index - 1) near 0, so it has a finite limit when index = 1."""
        index = self.tail_indices()[0]
        constant = self.log_left_asymptote(index == 1)
        return _limit_of_power(index - 1, constant - self.mu - log(self.sigma))

    def logpdf(self, x: Array) -> Array:
        w, log_x = self._standardize(x)
        inside = self.law.logpdf(w, *self.shapes) - log_x - log(self.sigma)
        return self._with_ends(x, inside, -_INF, self._logpdf_at_0(), -_INF)

    def log_tail(self, x: Array, upper: bool) -> Array:
        inside = self.law.log_tail(self._standardize(x)[0], *self.shapes, upper)
        first, last = (0.0, -_INF) if upper else (-_INF, 0.0)
        return self._with_ends(x, inside, first, first, last)

    def loghazard(self, x: Array) -> Array:
        w, log_x = self._standardize(x)
        log_sigma = log(self.sigma)
        inside = self.law.loghazard(w, *self.shapes) - log_x - log_sigma
        at_inf = _limit_of_power(self.hazard_power(), -self.mu - 2 * log_sigma)
        return self._with_ends(x, inside, -_INF, self._logpdf_at_0(), at_inf)

    def _from_w(self, w: Array) -> Array:
        return exp(self.mu + self.sigma * w)

    def quantile(self, prob: Array, upper: bool, log_p: bool) -> Array:
        empty, full = (-_INF, 0.0) if log_p else (0.0, 1.0)
        interior = _in_support(-prob) if log_p else _in_support(prob) & (prob < 1)
        held = jnp.where(interior, prob, -1 if log_p else 0.5)
        if log_p or self.law.small_quantile is None:
            w = self.law.quantile(held if log_p else log(held), *self.shapes, upper)
        else:  # 1 - prob is exact above one half
            small = held < 0.5
            log_smaller = log(jnp.where(small, held, 1 - held))
            w = self.law.small_quantile(log_smaller, *self.shapes, small == upper)
        inside = self._from_w(w)
        ends = jnp.where((prob < (-1 if log_p else 0.5)) == upper, _INF, 0)
        return self._result(jnp.where(interior, inside, ends), (prob >= empty) & (prob <= full))

    def median(self) -> Array:
        return self.quantile(jnp.asarray(0.5, self.mu.dtype), upper=False, log_p=False)

    def sample(self, key: Array, shape: Any) -> Array:
        """Draw by inversion: there is no rejection loop, and draws are smooth in the parameters."""
        if shape is None:
            shape = self.valid.shape
        elif jnp.broadcast_shapes(shape, self.valid.shape) != shape:
            raise ValueError(f"parameters of shape {self.valid.shape} do not fit shape={shape}")
        # One bit picks the tail and the rest its probability, so both tails are finely resolved.
        dtype = self.mu.dtype
        width = jnp.finfo(dtype).bits
        bits = jax.random.bits(key, shape, f"uint{width}")
        bits += jnp.zeros_like(self.valid, bits.dtype)  # takes on the parameters' sharding
        prob = ((bits >> 1).astype(f"int{width}").astype(dtype) + 0.5) * 2.0**-width
        quantile = self.law.small_quantile or self.law.quantile
        return self._result(self._from_w(quantile(log(prob), *self.shapes, bits & 1)))

    def _has_moment(self, order: Array | int) -> Array:
        left, right = self.tail_indices()
        return (order * left > -1) & (order * right < 1)

    def moment(self, order: Array) -> Array:
        order, defined = checked(order)
        exists = self._has_moment(order)
        order = jnp.where(exists, order, 0)
        value = exp(order * self.mu + self.cumulant(order))
        return self._result(jnp.where(exists, value, _INF), defined)

    def mean(self) -> Array:
        return self.moment(jnp.ones((), self.mu.dtype))

    def _differences(self, order: int) -> list[Array]:
        return [self.cumulant_difference(n, self._has_moment(order)) for n in range(2, order + 1)]

    def var(self) -> Array:
        exists = self._has_moment(2)
        log_mean = self.mu + self.cumulant(exists.astype(self.mu.dtype))
        value = _moments.variance(log_mean, *self._differences(2))
        return self._result(jnp.where(exists, value, _INF))

    def skew(self) -> Array:
        value = _moments.skewness(*self._differences(3))
        return self._result(jnp.where(self._has_moment(3), value, _INF), self._has_moment(2))

    def kurtosis(self) -> Array:
        value = _moments.excess_kurtosis(*self._differences(4))
        return self._result(jnp.where(self._has_moment(4), value, _INF), self._has_moment(2))

    def mode(self) -> Array:
        exists = self.tail_indices()[0] < 1
        return self._result(jnp.where(exists, self._from_w(self.mode_of_w(exists)), 0))

    def entropy(self) -> Array:
        mean, entropy = self.mean_and_entropy_of_w()
        return self._result(self.mu + self.sigma * mean + log(self.sigma) + entropy)

    def rmst(self, t: Array) -> Array:
        """E[min(T, t)] = t·S(t) + E[T; T ≤ t]."""
        w, log_t = self._standardize(t)
        # As the mean diverges the closed form tends to ∞·0, and its derivatives cancel.
        closed = self.tail_indices()[1] < 0.99
        log_share = self.law.log_tail(*self.tilted(w, closed), False)
        log_mean = self.cumulant(self._has_moment(1).astype(w.dtype))
        heavy = _moments.heavy_log_partial_mean(
            self.law.logpdf, ~closed, w, self.sigma, self.shapes, self.tail_scales()
        )
        inside = exp(log_t + self.law.log_tail(w, *self.shapes, True))
        inside += exp(self.mu + jnp.where(closed, log_mean + log_share, heavy))
        mean = jnp.where(self._has_moment(1), exp(self.mu + log_mean), _INF)
        return self._with_ends(t, inside, 0.0, 0.0, mean)
