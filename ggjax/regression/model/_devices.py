"""Where work runs, and under which of JAX's settings.

A small job on the CPU runs in blocks of one size, whose code serves every formula. Any other takes
the device path: its arrays are sent once to a mesh, which may hold a single device.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ggjax import _jax

AXIS = "devices"
_Result = TypeVar("_Result")


def default_device() -> Any:
    """The device that JAX would use now."""
    return _jax.free_devices()[0]


def on_accelerator() -> bool:
    return bool(default_device().platform != "cpu")


def _in_a_line(devices: Any) -> Mesh:
    return Mesh(np.ravel(devices), (AXIS,))


def chosen_mesh(mesh: Any) -> Mesh | None:
    """The devices of a `mesh=` argument, or else of `jax.set_mesh`, along the one axis `AXIS`.

    Only an argument can mean that each process holds a part of the rows. Call it on entry, since
    `own_settings` hides the mesh that is set.
    """
    if mesh is None:
        return (
            None if (ambient := _jax.chosen_mesh()) is None else _in_a_line(ambient.local_devices)
        )
    if not isinstance(mesh, Mesh):
        raise TypeError(f"mesh must be a jax.sharding.Mesh, not {type(mesh).__name__}")
    return _in_a_line(mesh.devices)


def device_path(mesh: Mesh | None, large: bool = False) -> Mesh | None:
    """The mesh on which to work, from a `chosen_mesh`; or None, to work in blocks on the CPU."""
    if mesh is None and (large or on_accelerator()):
        return _in_a_line([default_device()])
    return mesh


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """float64, and no mesh but those that the arrays are on; nor any trace of the caller's."""
    with _jax.outside_traces(), jax.enable_x64(True), contextlib.ExitStack() as stack:
        if _jax.chosen_mesh() is not None:
            stack.enter_context(jax.set_mesh(None))
        yield


def for_threads(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """`function` under `own_settings` and the caller's others, all of which belong to a thread."""
    device, eager = _jax.chosen_device(), _jax.jit_is_disabled()

    def with_settings(*arguments: Any) -> _Result:
        with own_settings(), jax.default_device(device), jax.disable_jit(eager):
            return function(*arguments)

    return with_settings


def along_last_axis(array: Any, axes: Any = AXIS) -> PartitionSpec:
    return PartitionSpec(*[None] * (array.ndim - 1), axes)


def spread(local: np.ndarray, mesh: Mesh) -> jax.Array:
    """Deal out this process's array by its last axis, which must divide among its devices."""
    length = local.shape[-1] // len(mesh.local_devices) * mesh.size
    sharding = NamedSharding(mesh, along_last_axis(local, mesh.axis_names))
    return jax.make_array_from_process_local_data(sharding, local, (*local.shape[:-1], length))


def fetched(array: jax.Array) -> np.ndarray:
    """The inverse of `spread`."""
    shards = sorted(array.addressable_shards, key=lambda shard: shard.index[-1].start or 0)
    return np.concatenate([shard.data for shard in shards], axis=-1)
