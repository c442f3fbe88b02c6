"""How every public function takes its arguments: one float type, one compiled call."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# A number, a list, a NumPy or JAX array, or a pandas column.
Numbers: TypeAlias = Any

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_STATIC = ("method", "log_p", "shape")


def as_array(value: Numbers) -> Any:
    """Make `value` something that `jax.jit` takes as one array. Python numbers stay weak."""
    if isinstance(value, jax.Array | float | np.generic):
        return value
    if isinstance(value, int):
        return float(value)
    if isinstance(value, list | tuple):
        if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
            return jnp.asarray(value)
        return np.asarray(value, float)
    array = np.asarray(value)
    if array.dtype.kind in "OUSMmc":
        if array.dtype.kind != "O":
            raise TypeError(f"expected real numbers, got values of type {array.dtype}")
        return array.astype(float)
    # Without x64, JAX would wrap 64-bit integers around to 32 bits.
    wraps = array.dtype.kind in "iu" and not jax.config.read("jax_enable_x64")
    return array.astype(float) if wraps else array


def promote(*values: Any) -> list[Array]:
    """Cast arrays to their common float type, float32 at least, without broadcasting them."""
    floats = [value for value in values if jnp.issubdtype(jnp.result_type(value), jnp.floating)]
    dtype = jnp.result_type(*floats, float)
    if jnp.finfo(dtype).bits < 32:
        dtype = jnp.dtype(jnp.float32)
    arrays = [jnp.asarray(value, dtype) for value in values]
    # Under explicit sharding `where` needs its operands laid out alike. Scalars are exempt.
    if sharded := [array for array in arrays if any(jax.typeof(array).sharding.spec)]:
        layout = jnp.zeros_like(sum(sharded[1:], sharded[0]))
        return [array + layout if array.ndim else array for array in arrays]
    return arrays


def elementwise(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile `function` and hand it its numeric arguments as arrays of one float type.

    `method`, `log_p` and `shape` are static, and `key` passes through.
    """
    signature = inspect.signature(function)
    numeric = [name for name in signature.parameters if name not in (*_STATIC, "key")]
    static = [name for name in signature.parameters if name in _STATIC]
    only_numbers = list(signature.parameters)[: len(numeric)] == numeric

    def promoted(*numbers: Any, **others: Any) -> _Result:
        call: Callable[..., _Result] = function
        return call(**dict(zip(numeric, promote(*numbers), strict=True)), **others)

    promoted.__name__ = function.__name__
    compiled = jax.jit(promoted, static_argnames=static)

    @functools.wraps(function)
    def public(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if only_numbers and len(args) == len(numeric) and not kwargs:  # binding costs 3 µs
            return compiled(*map(as_array, args))
        given = signature.bind(*args, **kwargs).arguments
        numbers = [as_array(given.pop(n, signature.parameters[n].default)) for n in numeric]
        if given.get("shape") is not None:
            given["shape"] = tuple(int(size) for size in np.atleast_1d(given["shape"]))
        return compiled(*numbers, **given)

    return public
