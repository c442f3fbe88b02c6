"""The tails of a function of a variable, from the variable's own."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import transforms

from ggjax.distributions._base import concrete, is_known
from ggjax.distributions._support import Between, as_between
from ggjax.distributions._tails import CdfTails, Tails, kept_inside, or_centre
from ggjax.families.building._builders import log_sum
from ggjax.families.calling._arrays import Numbers, promote


def monotone_steps(chain: Sequence[transforms.Transform]) -> list[transforms.Transform] | None:
    """The parts of `chain` in order, or None unless each is elementwise and has a direction."""
    steps = []
    for step in chain:
        if isinstance(step, transforms.ComposeTransform):
            if (parts := monotone_steps(step.parts)) is None:
                return None
            steps += parts
            continue
        try:
            _increasing(step)
        except NotImplementedError:
            return None
        if step.domain.event_dim:
            return None
        steps.append(step)
    return steps


def _increasing(step: transforms.Transform) -> Any:
    with jax.ensure_compile_time_eval():
        return concrete(step.sign > 0)


def mapped(base: Tails, steps: Sequence[transforms.Transform]) -> Tails:
    """The law of `base` after these monotone steps."""
    return functools.reduce(_MappedTails, steps, base)


class _MappedTails(Tails):
    """The law of step(X). NumPyro declares the step's codomain as its support, whatever X is."""

    def __init__(self, base: Tails, step: transforms.Transform) -> None:
        self.base, self.step, self.increasing = base, step, _increasing(step)
        domain = as_between(step.domain)
        reach = base.support().within(domain.lower_bound, domain.upper_bound)
        self.base_centre = kept_inside(base.centre(), reach)
        first, last = self._image(reach.lower_bound), self._image(reach.upper_bound)
        self.low = jnp.where(self.increasing, first, last)
        self.high = jnp.where(self.increasing, last, first)

    def _image(self, end: Array) -> Array:
        """Where an end of the support goes. A limit has no derivative."""
        limit = jax.lax.stop_gradient(self.step(end))
        plain = jnp.isfinite(end) & jnp.isfinite(limit)
        if isinstance(self.step, transforms.PowerTransform):
            plain &= end != 0
        return jnp.where(plain, self.step(jnp.where(plain, end, self.base_centre)), limit)

    def _preimage(self, y: Numbers) -> Array:
        """The x that goes to `y`, which is ±inf at and beyond the ends."""
        below, above = y <= self.low, y >= self.high
        x = self.step.inv(or_centre(~(below | above), y, self))
        return jnp.where(below | above, jnp.where(above == self.increasing, jnp.inf, -jnp.inf), x)

    def support(self) -> Between:
        return Between(self.low, self.high)

    def centre(self) -> Array:
        return jax.lax.stop_gradient(self.step(self.base_centre))

    def logpdf(self, x: Numbers) -> Array:
        x, _ = promote(x, self.low)
        stretch = jax.lax.stop_gradient(self.step.log_abs_det_jacobian(self.step.inv(x), x))
        singular = ((x == self.low) | (x == self.high)) & ~jnp.isfinite(stretch)
        outside = (x < self.low) | (x > self.high) | jnp.isinf(x) | singular
        y = or_centre(~outside, x, self)
        x = self.step.inv(y)
        density = self.base.logpdf(x) - self.step.log_abs_det_jacobian(x, y)
        return jnp.where(outside, -jnp.inf, density)

    def log_between(self, lower: Numbers, upper: Numbers) -> Array:
        first, last = self._preimage(lower), self._preimage(upper)
        ends = jnp.where(self.increasing, first, last), jnp.where(self.increasing, last, first)
        return self.base.log_between(*ends)

    def log_sf(self, x: Numbers) -> Array:
        return self._log_tail(x, self.increasing)

    def log_cdf(self, x: Numbers) -> Array:
        return self._log_tail(x, ~self.increasing)

    def _log_tail(self, y: Numbers, upper: Any) -> Array:
        """The base's upper or lower tail at the preimage of `y`."""
        x = self._preimage(y)
        if is_known(upper) and (upper.all() or not upper.any()):
            return self.base.log_sf(x) if upper.all() else self.base.log_cdf(x)
        return jnp.where(upper, self.base.log_sf(x), self.base.log_cdf(x))

    def quantile(self, log_p: Numbers, upper: Array) -> Array:
        return self.step(self.base.quantile(log_p, jnp.equal(upper, self.increasing)))


class FoldedTails(CdfTails):
    """The law of |X|."""

    def __init__(self, law: Any, base: Tails) -> None:
        super().__init__(law)
        self.base = base

    def centre(self) -> Array:
        return kept_inside(jnp.abs(self.base.centre()), self.support())

    def logpdf(self, x: Numbers) -> Array:
        return jnp.where(x < 0, -jnp.inf, log_sum(self.base.logpdf(x), self.base.logpdf(-x)))

    def log_between(self, lower: Numbers, upper: Numbers) -> Array:
        lower, upper = jnp.where(lower < 0, 0, lower), jnp.where(upper < 0, 0, upper)
        return log_sum(self.base.log_between(lower, upper), self.base.log_between(-upper, -lower))

    def log_sf(self, x: Numbers) -> Array:
        x = jnp.where(x < 0, 0, x)
        return log_sum(self.base.log_sf(x), self.base.log_cdf(-x))
