"""Every use of a name that JAX does not promise to keep. A test holds each one to its meaning."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, NoReturn

import jax
import numpy as np
from jax import Array
from jax.experimental import serialize_executable
from jax.extend.core import get_opaque_trace_state
from jax.extend.random import define_prng_impl, threefry_2x32

_config: Any = jax.config

# Settings


def x64_enabled() -> bool:
    """Whether JAX has 64-bit numbers, in this thread and now."""
    return jax.dtypes.canonicalize_dtype(float).itemsize == 8


def jit_is_disabled() -> bool:
    """Whether `jax.disable_jit` is in force."""
    return bool(_config.jax_disable_jit)


def chosen_device() -> Any:
    """What `jax.default_device` has set: None, a platform's name or a device."""
    return _config.jax_default_device


def free_devices() -> list[Any]:
    """This process's devices, the default first, or the one that `jax.default_device` has set."""
    chosen = chosen_device()
    return jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]


def chosen_mesh() -> jax.sharding.Mesh | None:
    """What `jax.set_mesh` has set, even under `jit`. Under `vmap`, JAX will not say."""
    with outside_traces(), suppress(ValueError):
        return None if (mesh := jax.sharding.get_mesh()).empty else mesh
    return None


def settings() -> dict[str, Any]:
    """All of JAX's settings by name, as this thread sees them."""
    return _config.values


def cache_is_enabled() -> bool:
    """Whether JAX may keep compiled code on disk."""
    return bool(_config.jax_enable_compilation_cache)


def cache_folder() -> str:
    """Where JAX keeps compiled code, or "" if it has been given no place."""
    return str(_config.jax_compilation_cache_dir or "")


# Traces


def is_traced(value: Any) -> bool:
    """Whether `value` stands for an array under `jit`, `grad` or another transformation."""
    return isinstance(value, jax.core.Tracer)


def held_value(value: Any) -> Any:
    """The array behind a tracer, as under `grad` alone, or None. Any other value as it is."""
    return value.to_concrete_value() if is_traced(value) else value


def outside_traces() -> AbstractContextManager[Any]:
    """Run operations at once, whatever is being traced."""
    return jax.core.eval_context()


with outside_traces():  # the first import may be inside a trace
    _NO_TRACE = get_opaque_trace_state()


def is_tracing() -> bool:
    """Whether any transformation is under way, even one that no argument shows."""
    return get_opaque_trace_state() != _NO_TRACE


def replay(jaxpr: Any, constants: Sequence[Any], *arguments: Any) -> list[Array]:
    """The results of a traced function's operations on new arguments."""
    return jax.core.eval_jaxpr(jaxpr, constants, *arguments)


def inner_constants(jaxpr: Any) -> Iterator[Any]:
    """Those that a jaxpr's text leaves out: its literal arrays, and the constants of its parts."""
    for equation in jaxpr.eqns:
        yield from (each.val for each in equation.invars if hasattr(each, "val"))
        for part in jax.tree.leaves(equation.params):
            if hasattr(part, "eqns"):
                yield from getattr(part, "consts", ())
                yield from inner_constants(getattr(part, "jaxpr", part))


# XLA and its compiled code

# The older XLA drops barriers before it fuses, and its CPU code calls the C library for each log.
OLD_XLA = jax.__version_info__ < (0, 12)


def hasty_options(haste: int) -> dict[str, Any]:
    """XLA's options for compiling sooner on a CPU.

    A haste of 1 halves the time to compile, and costs a third of the speed. 2 halves it again, and
    runs about 2.5 times slower still. Later JAX lacks the older emitters, and gets no options.
    """
    if not haste or jax.__version_info__ >= (0, 11):
        return {}
    return {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 2 - haste}


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` as one piece of machine code on a CPU. It must not sort, scatter or use BLAS.

    XLA otherwise hands some of a program's loops to other threads, and waking those takes longer
    than a short array's arithmetic. This skips XLA's own checks, so it is for tested versions only.
    """
    if jax.__version_info__ >= (0, 13):
        return function
    from jax.experimental.scheduling_groups import xla_metadata_call

    return xla_metadata_call(function, xla_cpu_small_call="true", inlineable="false")


def runtime_version(device: Any) -> str:
    """The version of what compiles for `device`, such as CUDA's."""
    return device.client.platform_version


def not_stored_by_jax() -> AbstractContextManager[Any]:
    """Keep what this thread compiles out of JAX's own cache. It has no public switch."""
    try:
        from jax._src.config import persistent_cache_min_compile_time_secs
    except ImportError:
        return nullcontext()
    return persistent_cache_min_compile_time_secs(math.inf)


def serialised(executable: Any) -> tuple[bytes, Any, list[int]]:
    """Compiled code, the structure of its arguments and results, and its devices' ids."""
    code, *trees = serialize_executable.serialize(executable)
    devices = executable.runtime_executable().local_devices()
    return code, trees, [device.id for device in devices]


def deserialised(code: bytes, trees: Any, ids: Sequence[int], beside: Any) -> Callable[..., Any]:
    """The inverse of `serialised`, on devices of the same backend as the device `beside`."""
    known, (inputs, outputs) = {device.id: device for device in beside.client.devices()}, trees
    return serialize_executable.deserialize_and_load(
        code, inputs, outputs, backend=beside.client, execution_devices=[known[i] for i in ids]
    )


def on_device(device: Any) -> jax.sharding.Sharding:
    """The sharding of an array that one device holds whole. JAX 0.12 deprecates the class."""
    make = getattr(jax.sharding, "make_single_device_sharding", None)
    return (make or jax.sharding.SingleDeviceSharding)(device)


@functools.cache
def in_calling_thread() -> jax.sharding.Sharding | None:
    """A place on the CPU whose code runs in the thread that calls it, or None if there is none.

    JAX's own devices hand each call to another thread, which takes longer than a short array's
    arithmetic. Their switch for that is the user's, and holds for the whole process.
    """
    with suppress(AttributeError, ImportError, TypeError):
        from jaxlib.xla_client import make_cpu_client

        if jax.process_count() == 1:
            client: Any = make_cpu_client(asynchronous=False, num_devices=1)
            return on_device(client.local_devices()[0])
    return None


# Arrays


def on_first_device(array: np.ndarray) -> Array:
    """`jax.device_put(array)` in a fifth of the time, outside any trace or choice of device."""
    return _quickest_put()(array)


@functools.cache
def _quickest_put() -> Callable[[np.ndarray], Array]:
    with suppress(AttributeError, ImportError, TypeError):
        from jaxlib.xla_client import batched_device_put

        devices = jax.local_devices()[:1]
        sharding = on_device(devices[0])
        kind = functools.lru_cache(64)(jax.core.ShapedArray)

        def put(array: np.ndarray) -> Array:
            aval = kind(array.shape, array.dtype)
            return batched_device_put(aval, sharding, [array], devices, False)  # not committed

        put(np.zeros(1, np.float32))
        return put
    return jax.device_put


def from_every_process(array: np.ndarray | np.generic) -> np.ndarray:
    """Each `jax.distributed` process's array, stacked on a new first axis."""
    from jax.experimental.multihost_utils import process_allgather

    return process_allgather(array)


# Random keys


def bits_depend_on_position_alone() -> bool:
    """Whether a threefry key gives an element the same bits in an array of any length."""
    return bool(_config.jax_threefry_partitionable)


def threefry(words: Array, counters: Array) -> Array:
    """The hash from which JAX's default keys draw."""
    return threefry_2x32(words, counters)


def kind_of_key(shape: tuple[int, ...], bits: Callable[[Array, int, Sequence[int]], Array]) -> Any:
    """An `impl` for keys of this shape, which give `bits(key, width, shape)` and cannot split."""

    def refuse(*arguments: Any) -> NoReturn:
        raise NotImplementedError("an elementwise sampler draws one array of bits from its key")

    return define_prng_impl(
        key_shape=shape, random_bits=bits, seed=refuse, split=refuse, fold_in=refuse
    )
