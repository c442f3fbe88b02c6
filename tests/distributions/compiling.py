"""`jit` with results in NumPy, so that indexing them compiles nothing."""

import jax


def jit(function):
    compiled = jax.jit(function)
    return lambda *arguments: jax.device_get(compiled(*arguments))
