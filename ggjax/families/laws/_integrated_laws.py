"""What is particular to each of the lifetime laws whose moments are integrated."""

import itertools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from ggjax.families.building._integrated import Integrated, Line
from ggjax.families.building._law import Law
from ggjax.families.building._lifetime import checked
from ggjax.families.laws import _gompertz, _royston_parmar
from ggjax.families.laws._flexible_weibull import EXPWEIBULL, PGW
from ggjax.families.laws._standard import StandardLaw
from ggjax.special._elementary import log1p
from ggjax.special._stable import LOG_2, log1mexp

_INF = float("inf")
_CELLS = 16  # between two knots, in the search for the mode


class PowerGeneralized(Integrated):
    """H = (1 + eʷ)^(1/gamma) - 1."""

    def __init__(self, mu: Array, sigma: Array, gamma: Array) -> None:
        self.gamma, valid = checked(gamma, gamma > 0)
        super().__init__(PGW, mu, sigma, (self.gamma,), valid)

    def asymptotes(self) -> tuple[Line, Line]:
        level = -jnp.log(self.gamma)
        return Line(1.0, level), Line(1 / self.gamma, level)

    def start(self) -> Array:
        """The median moves right with gamma, but negative moments stay near 0."""
        return jnp.minimum(self.median_of_w(), 0)


class Exponentiated(Integrated):
    """F = (1 - exp(-eʷ))^gamma."""

    def __init__(self, mu: Array, sigma: Array, gamma: Array) -> None:
        self.gamma, valid = checked(gamma, gamma > 0)
        super().__init__(EXPWEIBULL, mu, sigma, (self.gamma,), valid)

    def asymptotes(self) -> tuple[Line, Line]:
        return Line(self.gamma, jnp.log(self.gamma)), Line(1.0, 0.0)

    def start(self) -> Array:
        """The median moves left with 1/gamma, but positive moments stay near 0."""
        return jnp.maximum(self.median_of_w(), 0)


class _OfLogTime(Integrated):
    """A law with no location or scale of its own: W is log T."""

    def __init__(self, law: Law, shapes: Sequence[Array], valid: Array) -> None:
        assert law.quantile is not None
        zero = jnp.zeros((), shapes[0].dtype)
        standard = StandardLaw(law.logpdf, law.log_tail, law.loghazard, law.quantile)
        super().__init__(standard, zero, zero + 1, shapes, valid)


class Gompertz(_OfLogTime):
    """h = rate·exp(growth·t). The density and tails are taken in t, which keeps more digits."""

    def __init__(self, rate: Array, growth: Array) -> None:
        self.rate, positive = checked(rate, rate > 0)
        self.growth, finite = checked(growth, jnp.asarray(True))
        self.log_rate = jnp.log(self.rate)
        super().__init__(_gompertz.GOMPERTZ, (self.log_rate, self.growth), positive & finite)

    def asymptotes(self) -> tuple[Line, Line]:
        slope = jnp.where(self.growth == 0, 1, jnp.where(self.growth > 0, _INF, -_INF))
        return Line(1.0, self.log_rate), Line(slope, self.log_rate)

    def _has_moment(self, order: Array | int) -> Array:
        return (order > -1) & ((order <= 0) | (self.growth >= 0))

    def median_of_w(self) -> Array:
        """With a plateau the median may be inf, so this is a point among those who fail."""
        half, rising = jnp.asarray(-LOG_2, self.rate.dtype), jnp.maximum(self.growth, 0)
        median = self.law.quantile(half, self.log_rate, rising, upper=True)
        return jnp.minimum(median, -jnp.log(jnp.maximum(-self.growth, 0)))

    def _inside(self, x: Array) -> Array:
        return jnp.where((x >= jnp.finfo(x.dtype).tiny) & (x < _INF), x, 1)

    def logpdf(self, x: Array) -> Array:
        inside = _gompertz.logpdf_of_time(self._inside(x), self.rate, self.growth)
        return self._with_ends(x, inside, -_INF, self.log_rate, -_INF)

    def loghazard(self, x: Array) -> Array:
        inside = self.log_rate + self.growth * self._inside(x)
        return self._with_ends(
            x, inside, -_INF, self.log_rate, self._limit(self.asymptotes()[1], 1)
        )

    def log_tail(self, x: Array, upper: bool) -> Array:
        inside = _gompertz.log_tail_of_time(self._inside(x), self.rate, self.growth, upper)
        # Only where it is needed: at a tiny growth its derivatives overflow.
        first, plateau = 0.0 if upper else -_INF, (self.growth < 0) & (x == _INF)
        cured = self.rate / jnp.where(plateau, self.growth, -1)
        last = jnp.where(plateau, cured if upper else log1mexp(cured), -_INF if upper else 0)
        return self._with_ends(x, inside, first, first, last)

    def moment(self, order: Array) -> Array:
        """Those who never fail count for 1 at order 0, and for nothing below it."""
        return self._result(jnp.where((order == 0) & (self.growth < 0), 1, super().moment(order)))

    def entropy(self) -> Array:
        return self._result(super().entropy(), self.growth >= 0)

    def mode(self) -> Array:
        growth = jnp.where(self.growth > self.rate, self.growth, self.rate)
        return self._result(log1p((growth - self.rate) / self.rate) / growth)


class RoystonParmar(_OfLogTime):
    """A spline that does not rise everywhere is no law, and counts as an invalid parameter."""

    def __init__(self, gamma: Sequence[Array], knots: Sequence[Array], scale: str) -> None:
        self.scale, self.knot_count = scale, len(knots)
        ordered = jnp.isfinite(knots[-1] - knots[0])
        for left, right in itertools.pairwise(knots):
            ordered &= left < right
        self.knots = [jnp.where(ordered, knot, n) for n, knot in enumerate(knots)]
        # The intercept cannot spoil the rest, which so stay unbroadcast when it alone varies.
        intercept, finite = checked(gamma[0], jnp.asarray(True))
        rest = gamma[1:]
        rising = _royston_parmar.rises(*lax.stop_gradient(([self.knots[0], *rest], self.knots)))
        rising &= jnp.isfinite(sum(rest))
        self.gamma = [intercept, *(jnp.where(rising, g, n == 0) for n, g in enumerate(rest))]
        law = _royston_parmar.spline_law(scale, len(knots))
        super().__init__(law, (*self.gamma, *self.knots), ordered & finite & rising)

    def _end_lines(self) -> tuple[Line, Line]:
        """The spline before the first knot and after the last."""
        value, slope = _royston_parmar.value_and_slope(self.knots[-1], self.gamma, self.knots)
        return Line(self.gamma[1], self.gamma[0]), Line(slope, value - slope * self.knots[-1])

    def asymptotes(self) -> tuple[Line, Line]:
        if self.scale == "normal":  # the hazard of W grows like w, which is slower than any line
            return Line(_INF, 0.0), Line(0.0, _INF)
        left, right = (Line(slope, at_0 + jnp.log(slope)) for slope, at_0 in self._end_lines())
        return left, right if self.scale == "hazard" else Line(0.0, jnp.log(right.slope))

    def _has_moment(self, order: Array | int) -> Array:
        left, right = (line.slope for line in self._end_lines())
        below = (order > -left) | (self.scale == "normal")
        return jnp.logical_and(below, (order < right) | (self.scale != "odds"))

    def peak_brackets(self) -> Array:
        knots = jnp.stack(jnp.broadcast_arrays(*self.knots), -1)
        cells = jnp.linspace(knots[..., :-1], knots[..., 1:], _CELLS, endpoint=False, axis=-1)
        first, last = knots[..., :1], knots[..., -1:]
        below, above = super().peak_brackets()
        inner = cells.reshape(*knots.shape[:-1], -1)
        return jnp.concatenate([first + below, inner, last, last + above], -1)
