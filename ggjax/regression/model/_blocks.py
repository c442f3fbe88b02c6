"""Running compiled code that is kept on disk: on blocks of one size, or on whole pytrees."""

import contextlib
import functools
import os
import re
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import threadpoolctl

from ggjax._compiled import compiled_together
from ggjax._jax import jit_is_disabled
from ggjax.regression.model._devices import default_device, own_settings
from ggjax.regression.model._family import NamedLaw

_limiting = threading.Lock()


@functools.cache
def _pools() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def blas_threads_for(columns: int) -> Iterator[None]:
    """One BLAS thread for a narrow design, where more would only spin and take cores from XLA.

    The limit may belong to the process, and only the thread that set it can lift it. So one fit at
    a time sets and lifts it, and the others run under whatever they find.
    """
    with contextlib.ExitStack() as stack:
        if columns < 100 and _limiting.acquire(blocking=False):
            stack.callback(_limiting.release)
            stack.enter_context(_pools().limit(limits=1, user_api="blas"))
        yield


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def padded(values: np.ndarray, length: int) -> np.ndarray:
    """`values` with its last axis lengthened, with copies of a real, harmless row."""
    extra = length - values.shape[-1]
    if extra == 0:
        return values
    return np.concatenate([values, values[..., -1:].repeat(extra, axis=-1)], axis=-1)


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def in_blocks(function: Callable[..., Any], arrays: Any, size: int) -> list[Any]:
    """Each result of an elementwise `function` of 1-d arrays of one length. 0-d ones pass whole."""
    length = max(array.size for array in arrays)
    arrays = [padded(array, round_up(length, size)) if array.ndim else array for array in arrays]
    results = [
        function(*(array[start : start + size] if array.ndim else array for array in arrays))
        for start in range(0, length, size)
    ]
    return [np.concatenate(blocks, axis=-1)[..., :length] for blocks in zip(*results, strict=True)]


class Job(NamedTuple):
    """A function to compile: `build(law, *options)`, of arrays with these shapes and types."""

    build: Callable[..., Callable[..., Any]]
    law: NamedLaw
    options: tuple[Any, ...]
    arguments: tuple[tuple[tuple[int, ...], type], ...]
    hasty: int

    def order(self) -> tuple[Any, ...]:
        name = self.build.__module__, self.build.__name__
        key = None if self.law.key is None else (*name, self.law.key, self.options)
        shapes = [jax.ShapeDtypeStruct(shape, np.dtype(kind)) for shape, kind in self.arguments]
        return key, self.build(self.law.law, *self.options), shapes, self.hasty


_LIBRARIES = ("builtins", "ggjax", "jax", "numpyro")  # whose versions are part of any name
_FOREIGN = rf" at 0x|<class '(?!({'|'.join(_LIBRARIES)})\.)"
_compiled: dict[Any, Callable[..., Any]] = {}
_compiling = threading.RLock()


def compiled(*jobs: Job) -> list[Callable[..., Any]]:
    """Each job's function, compiled once in a process. Call them under `own_settings`."""
    place = default_device(), jit_is_disabled()
    if not all((job, place) in _compiled for job in jobs):
        with _compiling, own_settings():
            missing = [job for job in dict.fromkeys(jobs) if (job, place) not in _compiled]
            functions = compiled_together([job.order() for job in missing])
            _compiled.update(zip([(job, place) for job in missing], functions, strict=True))
    return [_compiled[job, place] for job in jobs]


def stored_program(
    function: Callable[..., Any], fixed: tuple[Any, ...], *arguments: Any, hasty: int = 0
) -> Callable[..., Any]:
    """`function(*fixed, *arguments)`, compiled for pytrees like these, under `own_settings`.

    The text of `fixed` and of the pytrees' structure names the code on disk, so it must tell all
    that they hold. Code that holds a user's own function or class is never kept.
    """
    leaves, structure = jax.tree.flatten(arguments)
    types = tuple(map(_type_of, leaves))
    signature = function, fixed, structure, types, hasty, default_device(), jit_is_disabled()

    def of_leaves(*leaves: Any) -> Any:
        return function(*fixed, *jax.tree.unflatten(structure, leaves))

    if signature not in _compiled:
        of_leaves.__name__, text = function.__name__, repr((fixed, structure))
        known = _is_known(structure) and not re.search(_FOREIGN, text)
        key = (function.__module__, function.__name__, text) if known else None
        shapes = [jax.ShapeDtypeStruct(shape, kind, sharding=on) for shape, kind, on in types]
        _compiled[signature] = compiled_together([(key, of_leaves, shapes, hasty)])[0]
    program = _compiled[signature]
    return lambda *arguments: program(*jax.tree.leaves(arguments))


def run_stored(function: Callable[..., Any], fixed: tuple[Any, ...], *arguments: Any) -> Any:
    return stored_program(function, fixed, *arguments)(*arguments)


def _type_of(array: Any) -> tuple[Any, ...]:
    return array.shape, array.dtype, array.sharding if getattr(array, "committed", False) else None


def _is_known(structure: Any) -> bool:
    node = structure.node_data()
    known = node is None or node[0].__module__.partition(".")[0] in _LIBRARIES
    return known and all(map(_is_known, structure.children()))
