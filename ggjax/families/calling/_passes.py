"""Short arrays in one call of one program, which makes as many passes as their length needs.

A call costs more than a hundred elements' arithmetic, and so does each further argument. So all
travel in one vector: the number of passes, the single numbers, and a stretch for each array.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

MOST_IN_PASSES = 10_000
PASS = 128
_STRETCH = -(-MOST_IN_PASSES // PASS) * PASS


def packed(
    values: Sequence[Any], varies: Sequence[bool], shape: tuple[int, ...], size: int, dtype: Any
) -> np.ndarray:
    """The vector for `values`, of which those that vary broadcast to `shape`, of this `size`."""
    start, passes = 1 + len(values), -(-size // PASS)
    vector = np.empty(start + sum(varies) * _STRETCH, dtype)
    vector[0] = passes
    for place, value in enumerate(values):
        if not varies[place]:
            vector[1 + place : 2 + place] = value
            continue
        end = start + size
        vector[start:end].reshape(shape)[...] = value
        # The last element again, which asks nothing new of a kernel that iterates.
        vector[end : start + passes * PASS] = vector[end - 1]
        start += _STRETCH
    return vector


def in_passes(function: Callable[..., Any], varies: Sequence[bool], vector: Array) -> Any:
    """`function(positions, *values)` for a `packed` vector. Results run on past the end."""
    starts = 1 + len(varies) + _STRETCH * (np.cumsum(varies) - 1)

    @jax.jit  # traced once, for its types and for the loop
    def one_pass(vector: Array, done: Array) -> Any:
        values = [
            lax.dynamic_slice(vector, [int(start) + done], [PASS]) if each else vector[1 + place]
            for place, (each, start) in enumerate(zip(varies, starts, strict=True))
        ]
        return function(done + lax.iota(done.dtype, PASS), *values)

    def extend(count: Array, results: Any) -> Any:
        done = count * PASS
        parts = one_pass(vector, done)
        return jax.tree.map(lambda a, b: lax.dynamic_update_slice(a, b, [done]), results, parts)

    zero = np.uint32(0)
    types = jax.eval_shape(one_pass, vector, zero)
    empty = jax.tree.map(lambda each: jnp.zeros(_STRETCH, each.dtype), types)
    return lax.fori_loop(zero, vector[0].astype(zero.dtype), extend, empty)
