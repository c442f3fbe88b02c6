"""Calls outside any trace. They run in fixed shapes, so that a new length compiles nothing."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax import _jax
from ggjax._compiled import compiled
from ggjax.families.calling._blocks import Blocks
from ggjax.families.calling._passes import MOST_IN_PASSES, in_passes, packed

# A scalar call shares the code of longer ones if its first argument is one of these. The other
# functions are integrals, too dear to compute a pass of for one number.
_CHEAP_POINTS = ("x", "prob", "period")
_programs: dict[tuple[Any, ...], Callable[..., Any]] = {}


class Call(NamedTuple):
    """All of a call but its numbers, which are the leaves of `structure`, and its key."""

    function: Callable[..., Any]
    names: tuple[str, ...]
    structure: Any
    statics: tuple[tuple[str, Any], ...]
    draws: bool

    def on(
        self, values: Sequence[Array], words: Sequence[Array] = (), positions: Any = None
    ) -> Any:
        """The result for these elements. Draws need their key's words, and their own positions."""
        options = dict(self.statics)
        if self.draws:
            options |= {"key": _key_at(words[0], positions), "shape": positions.shape}
        numbers = zip(self.names, self.structure.unflatten(values), strict=True)
        return self.function(**dict(numbers), **options)

    def cache_key(self, *form: Any) -> tuple[Any, ...] | None:
        """Only ggjax's own module-level functions are known by their names."""
        name = f"{self.function.__module__}.{self.function.__qualname__}"
        known = name.startswith("ggjax.") and "<" not in name
        return (name, repr(self.structure), repr(self.statics), *form) if known else None


def is_ordinary(values: Sequence[Any]) -> bool:
    """Whether nothing is traced, and neither the caller nor an array has chosen a device."""
    for value in values:
        if type(value) in (float, np.ndarray):  # the tests below are slow
            continue
        if _jax.is_traced(value) or (isinstance(value, Array) and value.committed):
            return False
    return (
        not _jax.is_tracing()
        and jax.default_backend() == "cpu"
        and _jax.chosen_device() is None
        and not _jax.jit_is_disabled()
        and jax.sharding.get_abstract_mesh().empty
    )


def evaluate(call: Call, values: Sequence[Any], dtype: np.dtype, options: dict[str, Any]) -> Any:
    """The call's result, or None for a call that must be compiled as it stands."""
    arrays = _cast(values, dtype)
    shape = _result_shape(arrays, options.get("shape"))
    if shape is None or 0 in shape:
        return None
    size, words = math.prod(shape), [_threefry_words(options["key"])] if call.draws else []
    if call.draws and (words[0] is None or size > 2**32):
        return None
    if not (shape or call.draws or call.names[0] in _CHEAP_POINTS):
        return _program(call, _on_numbers, (), arrays, hasty=True)(*arrays)
    if size <= MOST_IN_PASSES:
        return _short(call, words, arrays, shape, size)
    return _long(call, words, arrays, shape, size)


def _short(
    call: Call, words: list[Any], arrays: list[np.ndarray], shape: tuple[int, ...], size: int
) -> Any:
    varies = [array.size > 1 for array in arrays]
    varies[0] |= size == 1 and not call.draws
    arguments = *words, packed(arrays, varies, shape, size, arrays[0].dtype)
    place = _jax.in_calling_thread()
    results = _program(call, _on_vector, tuple(varies), arguments, True, place)(*arguments)

    def cut(result: Array) -> Array:  # a copy, which lets the whole stretch go
        return _jax.on_first_device(np.asarray(result)[:size].reshape(shape).copy())

    return jax.tree_util.tree_map(cut, results)


def _long(
    call: Call, words: list[Any], arrays: list[np.ndarray], shape: tuple[int, ...], size: int
) -> Any:
    arrays = [array.reshape(()) if array.size == 1 else array for array in arrays]
    if call.draws:
        arrays.insert(0, np.arange(size, dtype=np.uint32).reshape(shape))
    blocks = Blocks(arrays, shape)
    results = [
        _program(call, _on_numbers, (), words + block, hasty=False)(*words, *block)
        for block in blocks
    ]

    def join(*parts: Array) -> Array:
        return jax.device_put(blocks.join([np.asarray(part) for part in parts]))

    return jax.tree.map(join, *results)


def _on_numbers(call: Call, *arrays: Array) -> Any:
    return call.on(arrays[2:], arrays[:1], arrays[1]) if call.draws else call.on(arrays)


def _on_vector(call: Call, *arguments: Any) -> Any:
    count = call.structure.num_leaves
    varies, (*words, vector) = arguments[:count], arguments[count:]

    def passes(vector: Array) -> Any:
        return in_passes(lambda at, *values: call.on(values, words, at), varies, vector)

    cheap = call.names[0] in _CHEAP_POINTS and not call.draws
    return (_jax.as_one_kernel(passes) if cheap else passes)(vector)


def _cast(values: Sequence[Any], dtype: np.dtype) -> list[np.ndarray]:
    if dtype.itemsize == 8:  # nothing can overflow, and `errstate` takes a microsecond
        return [np.asarray(value, dtype) for value in values]
    with np.errstate(over="ignore"):
        return [np.asarray(value, dtype) for value in values]


def _result_shape(arrays: Sequence[np.ndarray], asked: Any) -> tuple[int, ...] | None:
    """None if the shapes do not fit, which the function itself will explain."""
    shapes = {array.shape for array in arrays if array.ndim}
    try:
        one = len(shapes) == 1 and not asked
        shape = shapes.pop() if one else np.broadcast_shapes(*shapes, asked or ())
    except ValueError:
        return None
    return shape if asked is None or shape == asked else None


def _program(
    call: Call,
    form: Callable[..., Any],
    fixed: tuple[Any, ...],
    arrays: Sequence[Any],
    hasty: bool,
    place: Any = None,
) -> Callable[..., Any]:
    """`form(call, *fixed, *arrays)`, compiled once in a process."""
    shapes = [array.shape for array in arrays]
    signature = call, fixed, _jax.x64_enabled(), arrays[-1].dtype, *shapes
    if (program := _programs.get(signature)) is None:
        function: Any = functools.partial(form, call, *fixed)
        function.__name__ = call.function.__name__
        types = [jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=place) for array in arrays]
        program = compiled(call.cache_key(fixed), function, *types, hasty=hasty)
        _programs[signature] = program
    return program


def _threefry_words(key: Any) -> Any:
    """The words of one key of JAX's default kind, whose draws depend on their position alone."""
    typed = isinstance(key, Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    words = jax.random.key_data(key) if typed else key
    if not (
        isinstance(words, Array | np.ndarray) and (words.shape, words.dtype) == ((2,), "uint32")
    ):
        return None
    usual = str(jax.random.key_impl(key)) == "threefry2x32"
    return np.asarray(words) if usual and _jax.bits_depend_on_position_alone() else None


def _key_at(words: Array, positions: Array) -> Array:
    """A key whose bits are those that `words` gives at `positions` of a longer array."""
    counters = jnp.stack([jnp.zeros_like(positions), positions])
    return jax.random.wrap_key_data(_jax.threefry(words, counters), impl=_replay(positions.shape))


@functools.cache
def _replay(block: tuple[int, ...]) -> Any:
    def bits(halves: Array, width: int, shape: Sequence[int]) -> Array:
        if width == 64:
            return halves[0].astype(jnp.uint64) << 32 | halves[1].astype(jnp.uint64)
        return halves[0] ^ halves[1]

    return _jax.kind_of_key((2, *block), bits)
