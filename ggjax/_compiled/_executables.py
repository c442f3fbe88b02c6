"""Compiling a function for given shapes, or loading it with neither tracing nor compiling."""

import functools
import pickle
import secrets
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp

from ggjax import _jax
from ggjax._compiled import _identity, folder
from ggjax._garbage import uncollected

Key: TypeAlias = tuple[Any, ...] | None
Job: TypeAlias = tuple[Key, Callable[..., Any], Sequence[Any], int]


def compiled(
    key: Key, function: Callable[..., Any], *arguments: Any, hasty: int = 0
) -> Callable[..., Any]:
    """`function`, compiled under the caller's JAX settings. Nothing is kept in memory here.

    The code is for the devices of the arguments' shardings, or else of `jax.set_mesh`, or else of
    `jax.default_device`. Under `jax.disable_jit` the function runs as it stands.

    Args:
        key: Strings, numbers and booleans, in tuples, that name the function and all that it closes
            over. None for code that must never be stored, such as a user's own.
        function: A traceable function.
        arguments: Its arguments, as pytrees of `jax.ShapeDtypeStruct`.
        hasty: 1 or 2, to compile ever sooner and run ever slower.
    """
    ready, finish = _started(key, function, arguments, hasty)
    return ready or finish()


def compiled_together(jobs: Sequence[Job]) -> list[Callable[..., Any]]:
    """`compiled` for each (key, function, arguments, hasty). Put the slowest first.

    XLA releases the GIL, so one function compiles while Python traces the next.
    """
    x64, device, mesh = _jax.x64_enabled(), _jax.chosen_device(), _jax.chosen_mesh()

    def elsewhere(finish: Callable[[], Any]) -> Any:
        # Each thread has its own settings.
        with jax.enable_x64(x64), jax.default_device(device), jax.set_mesh(mesh):
            return finish()

    results: list[Any] = []
    with ThreadPoolExecutor() as pool:
        for job in jobs:
            ready, finish = _started(*job)
            results.append(ready or pool.submit(elsewhere, finish))
    return [each.result() if isinstance(each, Future) else each for each in results]


def _started(
    key: Key, function: Callable[..., Any], arguments: Sequence[Any], hasty: int
) -> tuple[Any, Any]:
    """The function if it needs no compiling. Otherwise None, and what is left after tracing it."""
    if _jax.jit_is_disabled():
        return lambda *arrays: function(*jax.tree.map(jnp.asarray, arrays)), None
    devices = _devices(arguments)
    path = _path(key, arguments, hasty, devices)
    if loaded := _load(path, devices[0]):
        return loaded, None
    options = _jax.hasty_options(hasty) if devices[0].platform == "cpu" else {}
    return None, functools.partial(_compile, _lower(function, arguments, path), options, path)


def _devices(arguments: Sequence[Any]) -> list[Any]:
    """Those that JAX will compile for, in the order of their mesh."""
    for leaf in jax.tree.leaves(tuple(arguments)):
        mesh = getattr(leaf.sharding, "mesh", None)
        if isinstance(mesh, jax.sharding.Mesh):
            return list(mesh.devices.flat)
        if leaf.sharding is not None and mesh is None:
            return sorted(leaf.sharding.device_set, key=lambda device: device.id)
    if (mesh := _jax.chosen_mesh()) is not None:
        return list(mesh.devices.flat)
    return _jax.free_devices()[:1]


def _path(key: Key, arguments: Sequence[Any], hasty: int, devices: list[Any]) -> Path | None:
    if key is None:
        return None
    _require_plain(key)
    home = _home()
    name = home and _identity.file_name((key, int(hasty)), arguments, devices)
    return home / name if home and name else None


def _require_plain(key: Any) -> None:
    """The name is a digest of the key's text, and an object's text need not say what it holds."""
    if isinstance(key, tuple):
        for part in key:
            _require_plain(part)
    elif not isinstance(key, str | int | float | None):
        raise TypeError(f"a key holds only strings, numbers and booleans, not {key!r}")


def _home() -> Path | None:
    """A user who has moved JAX's cache or turned it off has done the same to this one."""
    if folder.switched_off() or not _jax.cache_is_enabled():
        return None
    moved, default = _jax.cache_folder(), folder.default()
    if moved and "://" not in moved and Path(moved) != default:
        return Path(moved) / "ggjax"
    return default


def _lower(
    function: Callable[..., Any], arguments: Sequence[Any], path: Path | None
) -> jax.stages.Lowered:
    def renamed(*arrays: Any) -> Any:
        return function(*arrays)

    renamed.__name__ = getattr(function, "__name__", "function")
    if path and _jax.cache_folder():
        # Code that was loaded from JAX's cache serialises without its machine code, and fails only
        # when it is run. That cache cannot have seen a new name.
        renamed.__name__ += f"_{secrets.token_hex(8)}"
    with uncollected():
        return jax.jit(renamed).lower(*arguments)


def _compile(
    lowered: jax.stages.Lowered, options: dict[str, Any], path: Path | None
) -> Callable[..., Any]:
    executable = None
    with _jax.not_stored_by_jax() if path else nullcontext():
        if options:
            with suppress(jax.errors.JaxRuntimeError):
                executable = lowered.compile(options)
        executable = executable or lowered.compile()
    if path and _identity.source_is_unchanged():
        _store(executable, path)
    return executable


def _store(executable: Any, path: Path) -> None:
    # What cannot be serialised, such as a callback, is compiled again next time.
    with suppress(Exception):
        code, *rest = _jax.serialised(executable)
        # JAX sets LAPACK up while it lowers, and a call without that crashes.
        if b"lapack_" in code:
            return
        folder.write(path, zlib.compress(pickle.dumps((code, *rest)), 1))


def _load(path: Path | None, device: Any) -> Callable[..., Any] | None:
    if content := path and folder.read(path):
        with suppress(Exception):  # whatever XLA refuses is compiled again, and replaced
            code, trees, ids = pickle.loads(zlib.decompress(content))
            return _jax.deserialised(code, trees, ids, beside=device)
    return None
