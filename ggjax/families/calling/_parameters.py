"""The one check of a law's parameters: an invalid element is marked, and made harmless."""

import jax.numpy as jnp
from jax import Array


def checked(value: Array, valid: Array | bool = True) -> tuple[Array, Array]:
    """A parameter with 1 in place of its invalid elements, and where it is finite and `valid`.

    The stand-in keeps an invalid element from poisoning the gradient of the others.
    """
    usable = jnp.isfinite(value) & valid
    return jnp.where(usable, value, 1), usable


def checked_together(loc: Array, scale: Array, *shapes: Array) -> tuple[Array, ...]:
    """Where a location, a positive scale and real shapes are all valid, and then each `checked`."""
    loc, valid = checked(loc)
    rest = [checked(scale, scale > 0), *map(checked, shapes)]
    for _, usable in rest:
        valid &= usable
    return valid, loc, *(value for value, _ in rest)
