"""A law as a standard law with a location and a scale, on x or on log x."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from ggjax.families.calling._arrays import Numbers, promote
from ggjax.families.calling._parameters import checked_together
from ggjax.families.laws._standard import StandardLaw
from ggjax.special._elementary import log, log1p
from ggjax.special._interval import log_interval


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Standardised:
    """The law of X where (log X - loc)/scale, or (X - loc)/scale, follows `law`.

    Attributes:
        parameters: loc, scale and then the shapes. A NaN among them marks an invalid element.
    """

    law: StandardLaw = dataclasses.field(metadata={"static": True})
    on_log_scale: bool = dataclasses.field(metadata={"static": True})
    parameters: tuple[Numbers, ...]

    def centre(self) -> Array:
        """A point in the body of the law."""
        loc = jax.lax.stop_gradient(self.parameters[0])
        return jnp.exp(loc) if self.on_log_scale else loc

    @jax.jit
    def logpdf(self, x: Numbers) -> Array:
        """The log-density, for x that is finite and, on the log scale, positive."""
        valid, (x, loc, scale, *shapes) = self.checked(x)
        y = log(x) if self.on_log_scale else x
        value = self.law.logpdf((y - loc) / scale, *shapes) - log(scale)
        return jnp.where(valid, value - y if self.on_log_scale else value, jnp.nan)

    @jax.jit
    def log_sf(self, x: Numbers) -> Array:
        """log P(X > x)."""
        valid, (x, loc, scale, *shapes) = self.checked(x)
        return jnp.where(valid, self._log_tail(x, loc, scale, shapes, True), jnp.nan)

    @jax.jit
    def log_cdf(self, x: Numbers) -> Array:
        """log P(X <= x)."""
        valid, (x, loc, scale, *shapes) = self.checked(x)
        return jnp.where(valid, self._log_tail(x, loc, scale, shapes, False), jnp.nan)

    @jax.jit
    def log_between(self, lower: Numbers, upper: Numbers) -> Array:
        """log P(lower < X <= upper)."""
        valid, (lower, upper, loc, scale, *shapes) = self.checked(lower, upper)
        ends = self._standardise(lower, loc, scale), self._standardise(upper, loc, scale)
        closed = jnp.isfinite(ends[0]) & jnp.isfinite(ends[1])
        lower, upper = jnp.where(closed, lower, 1), jnp.where(closed, upper, 2)
        width = jnp.maximum(upper - lower, 0)
        width = log1p(width / lower) if self.on_log_scale else width
        value = log_interval(self.law, *ends, *shapes, width=width / scale)
        return jnp.where(valid, value, jnp.nan)

    @jax.jit
    def quantile(self, log_p: Numbers, upper: Array) -> Array:
        """The x whose upper or lower tail has the finite log probability `log_p`."""
        valid, (log_p, loc, scale, *shapes) = self.checked(log_p)
        x = loc + scale * self.law.quantile(log_p, *shapes, upper=upper)
        return jnp.where(valid, jnp.exp(x) if self.on_log_scale else x, jnp.nan)

    def checked(self, *points: Numbers) -> tuple[Array, list[Array]]:
        """Where all is valid; then the points and the parameters, harmless where it is not."""
        arrays = promote(*points, *self.parameters)
        valid, *parameters = checked_together(*arrays[len(points) :])
        for point in arrays[: len(points)]:
            valid &= ~jnp.isnan(point)
        harmless = [jnp.where(jnp.isnan(point), 1, point) for point in arrays[: len(points)]]
        return valid, [*harmless, *parameters]

    def _standardise(self, x: Array, loc: Array, scale: Array) -> Array:
        """w, which is ±inf with a zero derivative where x is at an infinite end."""
        inside = jnp.isfinite(x) & (x > 0) if self.on_log_scale else jnp.isfinite(x)
        safe = jnp.where(inside, x, 1)
        w = ((log(safe) if self.on_log_scale else safe) - loc) / scale
        return jnp.where(inside, w, jnp.where(x > 0, jnp.inf, -jnp.inf))

    def _log_tail(
        self, x: Array, loc: Array, scale: Array, shapes: list[Array], upper: bool
    ) -> Array:
        w = self._standardise(x, loc, scale)
        at_end = jnp.isinf(w)
        value = self.law.log_tail(jnp.where(at_end, 0, w), *shapes, upper=upper)
        return jnp.where(at_end, jnp.where((w > 0) == upper, -jnp.inf, 0), value)
