"""Lifetime laws whose moments have no closed form: `Lifetime`, with quadrature in their place."""

from abc import abstractmethod
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggjax.families.building import _quadrature
from ggjax.families.building._bisection import bisect, implicit
from ggjax.families.building._lifetime import Lifetime
from ggjax.special._elementary import exp, log
from ggjax.special._stable import LOG_2

_INF = float("inf")
_FARTHEST_MODE = 800.0  # exp(-800) is 0


class Line(NamedTuple):
    """slope·w + intercept."""

    slope: Array | float
    intercept: Array | float


class Integrated(Lifetime):
    """A lifetime law that needs only W's standard law, and how that behaves at its two ends."""

    knot_count = 0  # the last so many shapes are points at which the density is not analytic

    # Closed forms that these laws lack. Everything that would use them is replaced below.
    cumulant_difference = tilted = mode_of_w = mean_and_entropy_of_w = None  # type: ignore[assignment]

    @abstractmethod
    def asymptotes(self) -> tuple[Line, Line]:
        """The log hazard of W as w falls and as it grows. An infinite slope outruns any line."""

    def median_of_w(self) -> Array:
        return self.law.quantile(jnp.asarray(-LOG_2, self.mu.dtype), *self.shapes, upper=True)

    def start(self) -> Array:
        """Where integrals start: no moment's integrand is negligible there, or it overflows."""
        return self.median_of_w()

    def peak_brackets(self) -> Array:
        """Rising values of w on a last axis, with at most one peak of T's density between two."""
        return jnp.asarray([-_FARTHEST_MODE, _FARTHEST_MODE], self.mu.dtype)

    def tail_scales(self) -> tuple[Array, Array]:
        left, right = self.asymptotes()
        heavy = jnp.where(right.slope == 0, jnp.exp(-right.intercept), 0)
        return 1 / jnp.asarray(left.slope, self.mu.dtype), heavy

    def _limit(self, line: Line, side: int) -> Array:
        """The limit of T's log hazard on one side, which is finite if W's has the slope sigma."""
        level = line.intercept - self.mu - jnp.log(self.sigma)
        excess = side * (line.slope - self.sigma)
        return jnp.where(excess == 0, level, jnp.where(excess > 0, _INF, -_INF))

    def _logpdf_at_0(self) -> Array:
        return self._limit(self.asymptotes()[0], -1)

    def loghazard(self, x: Array) -> Array:
        at_inf = self._result(self._limit(self.asymptotes()[1], 1))
        return jnp.where(x == _INF, at_inf, super().loghazard(x))

    def _integral(self, function: _quadrature.Expectation, *arguments: Array) -> Array:
        start = lax.stop_gradient(self.start())
        return function(self.law, self.knot_count, *arguments, start, *self.shapes)

    def cumulant(self, order: Array) -> Array:
        return self._integral(_quadrature.cumulant, order * self.sigma)

    def moment(self, order: Array) -> Array:
        value = super().moment(order)
        # Exactly 1 at order 0, with the slope that the integral has there.
        return self._result(jnp.where(order == 0, 1 + (value - lax.stop_gradient(value)), value))

    def _central(self, function: _quadrature.Expectation, order: int) -> Array:
        sigma = jnp.where(self._has_moment(order), self.sigma, 0)
        return self._integral(function, sigma, lax.stop_gradient(self.median_of_w()))

    def var(self) -> Array:
        exists = self._has_moment(2)
        logged = jnp.where(exists, self._central(_quadrature.log_variance, 2), 0)
        return self._result(jnp.where(exists, exp(2 * self.mu + logged), _INF))

    def skew(self) -> Array:
        value = jnp.where(self._has_moment(3), self._central(_quadrature.skewness, 3), _INF)
        return self._result(value, self._has_moment(2))

    def kurtosis(self) -> Array:
        value = jnp.where(self._has_moment(4), self._central(_quadrature.excess_kurtosis, 4), _INF)
        return self._result(value, self._has_moment(2))

    def entropy(self) -> Array:
        expected = self._integral(_quadrature.entropy, self.sigma)
        return self._result(self.mu + jnp.log(self.sigma) + expected)

    def rmst(self, t: Array) -> Array:
        """The area under S, which is the mean at t = inf."""
        whole = (t == _INF) & self._has_moment(1)
        limit = jnp.where(whole, _INF, self._standardize(t)[0])
        area = self._integral(_quadrature.log_area, limit, self.sigma)
        value = exp(self.mu + log(self.sigma) + area)
        return self._with_ends(t, value, 0.0, 0.0, jnp.where(whole, value, _INF))

    def mode(self) -> Array:
        """The highest of the peaks, or 0 if the density is as high there."""

        def height(w: Array, sigma: Array, *shapes: Array) -> Array:
            return self.law.logpdf(w, *shapes) - sigma * w

        def fall(w: Array, sigma: Array, *shapes: Array) -> Array:
            # The slope of a log-density that has reached -inf is 0, so the side decides there.
            value, slope = jax.jvp(lambda w: height(w, sigma, *shapes), (w,), (jnp.ones_like(w),))
            return jnp.where(value == -_INF, w, -slope)

        given = (self.sigma, *self.shapes)
        edges, *held = lax.stop_gradient((self.peak_brackets(), *(a[..., None] for a in given)))
        peaks = bisect(lambda w: fall(w, *held), edges[..., :-1], edges[..., 1:])
        heights = height(peaks, *held)
        top = heights.max(-1)
        found = jnp.where(heights == top[..., None], peaks, -_INF).max(-1)
        margin = 8 * jnp.finfo(top.dtype).eps * (1 + jnp.abs(top) + self.sigma * jnp.abs(found))
        interior = top - margin - self.mu - jnp.log(self.sigma) > self._logpdf_at_0()
        w = implicit(lambda w: fall(w, *given), found)
        return self._result(jnp.where(interior, self._from_w(w), 0))
