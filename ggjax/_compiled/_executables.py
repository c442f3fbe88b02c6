"""Compiling a function for given shapes, or loading it with neither tracing nor compiling."""

import math
import pickle
import secrets
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeAlias

import jax
from jax.experimental import serialize_executable

from ggjax._compiled import _identity, folder
from ggjax._garbage import uncollected

Key: TypeAlias = tuple[Any, ...] | None
Job: TypeAlias = tuple[Key, Callable[..., Any], Sequence[Any], int]

# The options for each degree of haste. The first halves the time to compile, and costs a third of
# the speed. The second halves it again, and runs about 2.5 times slower still. JAX 0.12 lacks the
# older emitters, and then the level gains nothing.
_HASTY: dict[int, Any] = {
    haste: {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 2 - haste}
    for haste in (1, 2)
}
_HAS_HASTY = jax.__version_info__ < (0, 11)


def compiled(
    key: Key, function: Callable[..., Any], *arguments: Any, hasty: int = 0
) -> Callable[..., Any]:
    """`function`, compiled under the caller's JAX settings. Nothing is kept in memory here.

    Args:
        key: Strings, numbers and booleans, in tuples, that name the function and all that it closes
            over. None for code that must never be stored, such as a user's own.
        function: A traceable function.
        arguments: Its arguments, as pytrees of `jax.ShapeDtypeStruct`.
        hasty: 1 or 2, to compile ever sooner and run ever slower.
    """
    path = _path(key, arguments, hasty)
    return _load(path) or _compile(_lower(function, arguments, path), hasty, path)


def compiled_together(jobs: Sequence[Job]) -> list[Callable[..., Any]]:
    """`compiled` for each (key, function, arguments, hasty). Put the slowest first.

    XLA releases the GIL, so one function compiles while Python traces the next.
    """
    x64 = jax.config.read("jax_enable_x64")

    def compile_elsewhere(lowered: jax.stages.Lowered, hasty: int, path: Path | None) -> Any:
        with jax.enable_x64(x64):  # the setting is per thread
            return _compile(lowered, hasty, path)

    results: list[Any] = []
    with ThreadPoolExecutor() as pool:
        for key, function, arguments, hasty in jobs:
            path = _path(key, arguments, hasty)
            if loaded := _load(path):
                results.append(loaded)
            else:
                lowered = _lower(function, arguments, path)
                results.append(pool.submit(compile_elsewhere, lowered, hasty, path))
    return [each.result() if isinstance(each, Future) else each for each in results]


def _path(key: Key, arguments: Sequence[Any], hasty: int) -> Path | None:
    if key is None:
        return None
    _require_plain(key)
    home = _home()
    name = home and _identity.file_name((key, int(hasty)), arguments)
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
    settings, default = jax.config.values, folder.default()
    if folder.switched_off() or not settings["jax_enable_compilation_cache"]:
        return None
    moved = str(settings["jax_compilation_cache_dir"] or "")
    if moved and "://" not in moved and Path(moved) != default:
        return Path(moved) / "ggjax"
    return default


def _lower(
    function: Callable[..., Any], arguments: Sequence[Any], path: Path | None
) -> jax.stages.Lowered:
    def renamed(*arrays: Any) -> Any:
        return function(*arrays)

    renamed.__name__ = getattr(function, "__name__", "function")
    if path and jax.config.values["jax_compilation_cache_dir"]:
        # Code that was loaded from JAX's cache serialises without its machine code, and fails only
        # when it is run. That cache cannot have seen a new name.
        renamed.__name__ += f"_{secrets.token_hex(8)}"
    with uncollected():
        return jax.jit(renamed).lower(*arguments)


def _compile(lowered: jax.stages.Lowered, hasty: int, path: Path | None) -> Callable[..., Any]:
    executable = None
    with _not_stored_by_jax() if path else nullcontext():
        if hasty and _HAS_HASTY and jax.default_backend() == "cpu":
            with suppress(jax.errors.JaxRuntimeError):
                executable = lowered.compile(_HASTY[hasty])
        executable = executable or lowered.compile()
    if path and _identity.source_is_unchanged():
        _store(executable, path)
    return executable


def _not_stored_by_jax() -> AbstractContextManager[Any]:
    """Keep JAX, in this thread alone, from storing a second copy. It has no public switch."""
    try:
        from jax._src.config import persistent_cache_min_compile_time_secs
    except ImportError:
        return nullcontext()
    return persistent_cache_min_compile_time_secs(math.inf)


def _store(executable: Any, path: Path) -> None:
    # What cannot be serialised, such as a callback, is compiled again next time.
    with suppress(Exception):
        code, *trees = serialize_executable.serialize(executable)
        # JAX sets LAPACK up while it lowers, and a call without that crashes.
        if b"lapack_" in code:
            return
        devices = [(d.platform, d.id) for d in executable.runtime_executable().local_devices()]
        folder.write(path, zlib.compress(pickle.dumps((code, trees, devices)), 1))


def _load(path: Path | None) -> Callable[..., Any] | None:
    if content := path and folder.read(path):
        with suppress(Exception):  # whatever XLA refuses is compiled again, and replaced
            code, (inputs, outputs), places = pickle.loads(zlib.decompress(content))
            known = {(d.platform, d.id): d for d in jax.devices(places[0][0])}
            devices = [known[place] for place in places]
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=devices[0].client, execution_devices=devices
            )
    return None
