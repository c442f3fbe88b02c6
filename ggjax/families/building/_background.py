"""A lifetime law beside a known hazard from other causes, of which either may strike first."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggjax.families.building import _defaults
from ggjax.families.building._builders import log_sum
from ggjax.families.building._law import Law
from ggjax.special._stable import log1mexp


def _log_struck(accrued: Array) -> Array:
    """The log of the chance that the background strikes, as so much hazard accrues."""
    return jnp.where(accrued > 0, log1mexp(-jnp.where(accrued > 0, accrued, 1)), -jnp.inf)


def _beside(base: Law, count: int, step_at: Callable[..., Any]) -> dict[str, Any]:
    """The last `count` parameters give the (rate, offset) in force at y: H = rate·t + offset."""

    def parts(y: Array, parameters: tuple[Array, ...]) -> tuple[Any, Array, Array]:
        rate, offset = step_at(y, *parameters[-count:])
        return parameters[:-count], y + jnp.log(rate), rate * jnp.exp(y) + offset

    def logpdf(y: Array, *parameters: Array) -> Array:
        own, log_hazard, accrued = parts(y, parameters)
        outlived = base.log_tail(y, *own, upper=True)
        return log_sum(base.logpdf(y, *own), outlived + log_hazard) - accrued

    def log_tail(y: Array, *parameters: Array, upper: Any) -> Array:
        own, _, accrued = parts(y, parameters)
        value = base.log_tail(y, *own, upper=upper)
        if upper is True:
            return value - accrued
        struck = base.log_tail(y, *own, upper=True) + _log_struck(accrued)
        return jnp.where(upper, value - accrued, log_sum(value, struck))

    def loghazard(y: Array, *parameters: Array) -> Array:
        own, log_hazard, _ = parts(y, parameters)
        return log_sum(base.loghazard(y, *own), log_hazard)

    return {"logpdf": logpdf, "log_tail": log_tail, "loghazard": loghazard}


@functools.cache
def steady_background(base: Law) -> Law:
    """The background's cumulative hazard is rate·t + offset, which are the last two parameters."""

    def interval(y: Array, width: Array, *parameters: Array) -> Array:
        *own, rate, offset = parameters
        start = rate * jnp.exp(y)
        struck = base.log_tail(y + width, *own, upper=True) + _log_struck(start * jnp.expm1(width))
        return log_sum(_defaults.log_interval(base, y, width, *own), struck) - (start + offset)

    return Law(**_beside(base, 2, lambda y, *step: step), log_interval=interval)


class Steps(NamedTuple):
    """Hazards that are constant in steps, each array of shape (people, steps).

    Attributes:
        starts: The log of the time at which each step begins, from -inf. One may be empty.
        offsets: With `rates`, as in `steady_background`.
    """

    starts: Any
    rates: Any
    offsets: Any

    @classmethod
    def of(cls, starts: Array, rates: Array) -> "Steps":
        changes = jnp.diff(rates, prepend=0) * starts
        return cls(jnp.log(starts), rates, -jnp.cumsum(changes, axis=-1))

    def at(self, y: Array, person: Array) -> tuple[Array, Array]:
        """The index of the step in force at y, by bisection."""
        y, person = jnp.broadcast_arrays(y, person.astype(jnp.int32))
        step, last = jnp.zeros_like(person), self.starts.shape[-1] - 1
        for power in reversed(range(last.bit_length())):
            later = jnp.minimum(step + 2**power, last)
            step = jnp.where(self.starts[person, later] <= y, later, step)
        return person, step


@functools.cache
def stepped_background(base: Law) -> Law:
    """The last parameters are each element's person, and then the whole arrays of `Steps`."""

    def step_at(y: Array, person: Array, *arrays: Array) -> tuple[Array, Array]:
        steps = Steps(*lax.stop_gradient(arrays))
        place = steps.at(y, person)
        return steps.rates[place], steps.offsets[place]

    def kinks(y: Array, *parameters: Array) -> tuple[Array, Array]:
        steps = Steps(*parameters[-3:])
        person, step = steps.at(y, parameters[-4])
        following = steps.starts.at[person, step + 1].get(mode="fill", fill_value=jnp.inf)
        return steps.starts[person, step], following

    return Law(**_beside(base, 4, step_at), kinks=kinks)
