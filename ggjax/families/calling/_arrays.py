"""How every public function takes its arguments: as arrays of one float type, in compiled code."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax._jax import x64_enabled
from ggjax.families.calling import _eager

# A number, a list, a NumPy or JAX array, or a pandas column.
Numbers: TypeAlias = Any

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_STATIC = ("method", "log_p", "shape")
_float_types: dict[tuple[Any, ...], np.dtype] = {}


def as_array(value: Numbers) -> Any:
    """Make `value` something that `jax.jit` takes as one array. Python numbers stay weak."""
    if isinstance(value, float) or (type(value) is np.ndarray and value.dtype.kind == "f"):
        return value  # first, since the test for JAX's arrays is slow
    if isinstance(value, jax.Array | np.generic):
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
    wraps = array.dtype.kind in "iu" and not x64_enabled()
    return array.astype(float) if wraps else array


def _float_type(values: Sequence[Any]) -> np.dtype:
    """The values' common float type, float32 at least. Weak types adapt to the others."""
    floats = [value for value in values if jnp.issubdtype(jnp.result_type(value), jnp.floating)]
    dtype = jnp.result_type(*floats, float)
    return np.dtype(dtype if dtype.itemsize >= 4 else np.float32)


def _known_float_type(values: Sequence[Any]) -> np.dtype:
    """`_float_type`, remembered, since it takes longer than a short array's arithmetic."""
    kinds = [
        type(v) is float or (type(v), getattr(v, "dtype", None), getattr(v, "weak_type", None))
        for v in values
    ]
    key = x64_enabled(), *kinds
    if key not in _float_types:
        _float_types[key] = _float_type(values)
    return _float_types[key]


def promote(*values: Any) -> list[Array]:
    """Cast arrays to their common float type, float32 at least, without broadcasting them."""
    dtype = _float_type(values)
    arrays = [jnp.asarray(value, dtype) for value in values]
    # Under explicit sharding `where` needs its operands laid out alike. Scalars are exempt.
    if sharded := [array for array in arrays if any(jax.typeof(array).sharding.spec)]:
        layout = jnp.zeros_like(sum(sharded[1:], sharded[0]))
        return [array + layout if array.ndim else array for array in arrays]
    return arrays


def runner(
    function: Callable[..., _Result], numeric: Sequence[str], static: Sequence[str]
) -> Callable[[list[Any], dict[str, Any]], _Result]:
    """A way to call `function` with its `numeric` arguments, in that order, and its other options.

    Each numeric argument is an array or a list of arrays. Outside a trace `function` sees blocks of
    them, so each element of its result must depend on that element's arguments alone.
    """

    def promoted(*numbers: Any, **options: Any) -> _Result:
        arrays, structure = jax.tree.flatten(numbers)
        named = zip(numeric, jax.tree.unflatten(structure, promote(*arrays)), strict=True)
        return function(**dict(named), **options)

    promoted.__name__ = function.__name__
    compiled, names = jax.jit(promoted, static_argnames=static), tuple(numeric)

    def run(numbers: list[Any], options: dict[str, Any]) -> _Result:
        if options.get("shape") is not None:
            options["shape"] = tuple(int(size) for size in np.atleast_1d(options["shape"]))
        arrays, structure = jax.tree_util.tree_flatten(numbers)
        if _eager.is_ordinary([*arrays, options["key"]] if "key" in options else arrays):
            statics = tuple([each for each in options.items() if each[0] not in ("key", "shape")])
            call = _eager.Call(function, names, structure, statics, "key" in options)
            result = _eager.evaluate(call, arrays, _known_float_type(arrays), options)
            if result is not None:
                return result
        return compiled(*numbers, **options)

    return run


def elementwise(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile `function` and hand it its numeric arguments as arrays of one float type.

    `method`, `log_p` and `shape` are static, and `key` passes through.
    """
    signature = inspect.signature(function)
    numeric = [name for name in signature.parameters if name not in (*_STATIC, "key")]
    only_numbers = list(signature.parameters)[: len(numeric)] == numeric
    run = runner(function, numeric, [name for name in signature.parameters if name in _STATIC])

    @functools.wraps(function)
    def public(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if only_numbers and len(args) == len(numeric) and not kwargs:  # binding costs 3 µs
            return run([as_array(value) for value in args], {})
        given = signature.bind(*args, **kwargs).arguments
        numbers = [as_array(given.pop(n, signature.parameters[n].default)) for n in numeric]
        return run(numbers, given)

    return public
