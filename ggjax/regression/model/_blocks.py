"""Running a compiled function on any number of rows, in blocks of one size so it compiles once."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import threadpoolctl

from ggjax._compiled import compiled_together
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


def in_blocks(function: Callable[..., Any], arrays: Sequence[np.ndarray], size: int) -> list[Any]:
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


_compiled: dict[Job, Callable[..., Any]] = {}
_compiling = threading.RLock()


def compiled(*jobs: Job) -> list[Callable[..., Any]]:
    """Each job's function, compiled once in a process, and kept on disk. Call them with x64 on."""
    if not all(job in _compiled for job in jobs):
        with _compiling, jax.enable_x64(True):
            missing = [job for job in dict.fromkeys(jobs) if job not in _compiled]
            functions = compiled_together([job.order() for job in missing])
            _compiled.update(zip(missing, functions, strict=True))
    return [_compiled[job] for job in jobs]
