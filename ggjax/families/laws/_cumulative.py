"""Cumulative hazards and their logs, for laws whose tails are elementary.

A `Depth` x stands for the probability e⁻ˣ. Its log goes with it, and keeps the complement 1 - e⁻ˣ
long after x has underflowed. These functions may compute NaN in a regime that they then discard,
so they are differentiated only inside `forward_mode`.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ggjax.special._autodiff import forward_mode
from ggjax.special._elementary import horner, log, log1p, terms

_Result = TypeVar("_Result")

# B₂ₙ/(2n·(2n)!), the series of log(sinh(x/2)/(x/2)) in x² (DLMF 4.19.7).
_LOG_SINHC = (
    1 / 24,
    -1 / 2880,
    1 / 181440,
    -1 / 9676800,
    1 / 479001600,
    -691 / 15692092416000,
    1 / 1046139494400,
    -3617 / 170729965486080000,
    43867 / 91963695909076992000,
    -174611 / 16057153253965824000000,
    77683 / 310224200866619719680000,
)


class Depth(NamedTuple):
    """Minus the log of a probability, and the log of that."""

    value: Array
    log: Array


def log_exprel(x: Array) -> Array:
    """log((eˣ - 1)/x) for |x| ≤ 1."""
    square = x * x
    return 0.5 * x + square * horner(_LOG_SINHC[: terms(x, 11, 5)], square)


def log_complement(depth: Depth) -> Array:
    """log(1 - e⁻ˣ)."""
    x = depth.value
    return jnp.where(x < 1, depth.log + log_exprel(-x), log1p(-jnp.exp(-x)))


def complement(depth: Depth) -> Depth:
    """The depth of the other tail."""
    other = -log_complement(depth)
    return Depth(other, jnp.where(depth.value < 1, log(other), -depth.value - log_exprel(-other)))


def softplus(w: Array) -> Depth:
    """log(1 + eʷ), the cumulative hazard of the logistic law."""
    value = jnp.where(w > 0, w, 0) + log1p(jnp.exp(jnp.where(w > 0, -w, w)))
    return Depth(value, jnp.where(w > 0, log(value), w - log_exprel(value)))


def choose(
    condition: Array | bool, if_true: Callable[[], _Result], if_false: Callable[[], _Result]
) -> _Result:
    """Select by element, or trace one side alone when the condition is a Python bool."""
    if isinstance(condition, bool):
        return if_true() if condition else if_false()
    return jax.tree.map(functools.partial(jnp.where, condition), if_true(), if_false())


def depth_of(log_p: Array, same_tail: Array | bool) -> Depth:
    """The depth of the probability exp(log_p) where `same_tail`, and of the rest elsewhere."""
    given = Depth(-log_p, log(-log_p))
    return choose(same_tail, lambda: given, lambda: complement(given))


def sided(kernel: Callable[..., Array]) -> Callable[..., Array]:
    """`forward_mode` for a kernel whose last argument, `upper`, may be a Python bool."""
    either = forward_mode(kernel)
    fixed = {side: forward_mode(functools.partial(kernel, upper=side)) for side in (False, True)}

    def call(*args: Array | bool, upper: Array | bool | None = None) -> Array:
        *numbers, side = args if upper is None else (*args, upper)
        if isinstance(side, bool):
            return fixed[side](*numbers)
        return either(*numbers, jnp.asarray(side, bool))

    return call
