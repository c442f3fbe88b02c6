"""Calls outside any trace. They run in fixed blocks, so that a new length compiles nothing."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import get_opaque_trace_state
from jax.extend.random import define_prng_impl, threefry_2x32

from ggjax._compiled import compiled
from ggjax.families.calling._blocks import Blocks

with jax.core.eval_context():  # the first import may be inside a trace
    _NO_TRACE = get_opaque_trace_state()

# A scalar call shares the code of longer ones if its first argument is one of these. The other
# functions are integrals, too dear to compute a block of for one number.
_CHEAP_POINTS = ("x", "prob", "period")
_programs: dict[tuple[Any, ...], Callable[..., Any]] = {}


class _Call(NamedTuple):
    function: Callable[..., Any]
    names: tuple[str, ...]
    structure: Any
    statics: tuple[tuple[str, Any], ...]
    draws: bool

    def cache_key(self) -> tuple[str, ...] | None:
        """Only ggjax's own module-level functions are known by their names."""
        name = f"{self.function.__module__}.{self.function.__qualname__}"
        known = name.startswith("ggjax.") and "<" not in name
        return (name, repr(self.structure), repr(self.statics)) if known else None


def is_ordinary(values: Sequence[Any]) -> bool:
    """Whether nothing is traced, and neither the caller nor an array has chosen a device."""
    for value in values:
        if isinstance(value, jax.core.Tracer) or (isinstance(value, Array) and value.committed):
            return False
    return (
        get_opaque_trace_state() == _NO_TRACE
        and jax.default_backend() == "cpu"
        and jax.config.jax_default_device is None  # type: ignore[attr-defined]
        and not jax.config.jax_disable_jit  # type: ignore[attr-defined]
        and jax.sharding.get_abstract_mesh().empty
    )


def in_blocks(
    function: Callable[..., Any], numbers: dict[str, Any], dtype: np.dtype, options: dict[str, Any]
) -> Any | None:
    """`function(**numbers, **options)`, or None for a call that must be compiled as it stands."""
    values, structure = jax.tree.flatten(tuple(numbers.values()))
    with np.errstate(over="ignore"):
        arrays = [np.asarray(value, dtype) for value in values]
    shape = _result_shape(arrays, options.get("shape"))
    if shape is None or 0 in shape:
        return None
    statics = tuple(item for item in options.items() if item[0] not in ("key", "shape"))
    call = _Call(function, tuple(numbers), structure, statics, draws="key" in options)
    arrays = [array.reshape(()) if array.size == 1 else array for array in arrays]
    key = []
    if call.draws:
        key = [_threefry_words(options["key"])]
        if key[0] is None or math.prod(shape) > 2**32:
            return None
        arrays.insert(0, np.arange(math.prod(shape), dtype=np.uint32).reshape(shape or 1))
    elif not shape and call.names[0] not in _CHEAP_POINTS:
        return _program(call, arrays, hasty=True)(*arrays)
    elif not any(array.ndim for array in arrays):
        arrays[0] = arrays[0].reshape(1)

    blocks = Blocks(arrays, shape or (1,))
    results = [_program(call, key + block, blocks.small)(*key, *block) for block in blocks]

    def join(*parts: Array) -> Array:
        return jax.device_put(blocks.join([np.asarray(part) for part in parts]).reshape(shape))

    return jax.tree.map(join, *results)


def _result_shape(arrays: Sequence[np.ndarray], asked: Any) -> tuple[int, ...] | None:
    """None if the shapes do not fit, which the function itself will explain."""
    shapes = {array.shape for array in arrays if array.ndim} | {asked or ()}
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        return None
    return shape if asked is None or shape == asked else None


def _program(call: _Call, arrays: Sequence[Any], hasty: bool) -> Callable[..., Any]:
    x64 = jax.config.read("jax_enable_x64")
    signature = call, x64, arrays[-1].dtype, *(array.shape for array in arrays)
    if signature not in _programs:

        def on_block(*blocks: Array) -> Any:
            options = dict(call.statics)
            if call.draws:
                options |= {"key": _key_at(*blocks[:2]), "shape": blocks[1].shape}
            numbers = call.structure.unflatten(blocks[-call.structure.num_leaves :])
            return call.function(**dict(zip(call.names, numbers, strict=True)), **options)

        on_block.__name__ = call.function.__name__
        shapes = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]
        _programs[signature] = compiled(call.cache_key(), on_block, *shapes, hasty=hasty)
    return _programs[signature]


def _threefry_words(key: Any) -> Any:
    """The words of one key of JAX's default kind, whose draws depend on their position alone."""
    if not jax.config.jax_threefry_partitionable:  # type: ignore[attr-defined]
        return None
    if isinstance(key, Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        kind, key = str(jax.random.key_impl(key)), jax.random.key_data(key)
    else:
        kind = jax.config.jax_default_prng_impl  # type: ignore[attr-defined]
    plain = isinstance(key, Array | np.ndarray) and key.shape == (2,) and key.dtype == np.uint32
    return key if plain and kind == "threefry2x32" else None


def _key_at(words: Array, positions: Array) -> Array:
    """A key whose bits are those that `words` gives at `positions` of a longer array."""
    counters = jnp.stack([jnp.zeros_like(positions), positions])
    return jax.random.wrap_key_data(threefry_2x32(words, counters), impl=_replay(positions.shape))


@functools.cache
def _replay(block: tuple[int, ...]) -> Any:
    def bits(halves: Array, width: int, shape: Sequence[int]) -> Array:
        if width == 64:
            return halves[0].astype(jnp.uint64) << 32 | halves[1].astype(jnp.uint64)
        return halves[0] ^ halves[1]

    def refuse(*arguments: Any) -> NoReturn:
        raise NotImplementedError("an elementwise sampler draws one array of bits from its key")

    return define_prng_impl(
        key_shape=(2, *block), random_bits=bits, seed=refuse, split=refuse, fold_in=refuse
    )
