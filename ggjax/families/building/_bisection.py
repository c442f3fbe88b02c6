"""Roots in a known bracket, with derivatives by the implicit function theorem."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggjax.special._elementary import terms


def bisect(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where an elementwise function rises through 0, or an end if it never does. No derivative."""
    layout = jnp.zeros_like(rising(low + high))
    low, high = lax.stop_gradient((low + layout, high + layout))

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, half = ends[0], ends[1] / 2
        return jnp.where(rising(low + half) < 0, low + half, low), half

    # Half of the digits come from halving, and the rest from one of Newton's steps.
    low, width = lax.fori_loop(0, terms(low, 38, 22), halve, (low, high - low))
    value, slope = jax.jvp(rising, (low,), (jnp.ones_like(low),))
    step = -value / slope
    return lax.stop_gradient(low + jnp.where(step > 0, jnp.minimum(step, 2 * width), 0))


def implicit(function: Callable[[Array], Array], root: Array) -> Array:
    """`root`, with derivatives in whatever the elementwise `function` closes over."""

    def solve_linear(linear: Callable[[Array], Array], change: Array) -> Array:
        slope = linear(jnp.ones_like(change))
        return change * jnp.where(slope == 0, 0, 1 / jnp.where(slope == 0, 1, slope))

    return lax.custom_root(function, root, lambda _, found: found, solve_linear)
