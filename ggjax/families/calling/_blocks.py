"""Cutting long broadcast arrays into blocks of a few fixed shapes, and joining the results."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

_BLOCK = 25_000  # round, as lengths often are, and within a processor's cache
_NARROW, _WIDE = 50, 250


class Blocks:
    """Arrays that broadcast to `shape`, as blocks of one shape. Single numbers stay 0-d.

    Where many elements share each value of the last parameter that varies, as rows share a draw,
    a block is a matrix with one such value a row. The kernels then prepare each value once.
    """

    def __init__(self, arrays: Sequence[np.ndarray], shape: tuple[int, ...]) -> None:
        self._shape, size = shape, math.prod(shape)
        last = next((array for array in arrays[:0:-1] if array.ndim), None)
        if last is None or size // last.size < _NARROW * 2 // 3:
            self._axes = None
            self.block: tuple[int, ...] = (_BLOCK,)
            self._arrays = [
                _spread(array, shape).ravel() if array.ndim else array for array in arrays
            ]
            return
        groups = (1,) * (len(shape) - last.ndim) + last.shape
        self._axes = sorted(range(len(shape)), key=lambda axis: groups[axis] == 1)
        self._groups, self._members = last.size, size // last.size
        width = _WIDE if self._members > 4 * _NARROW else _NARROW
        self.block = (_BLOCK // width, width)
        self._arrays = [self._as_rows(array, groups) if array.ndim else array for array in arrays]

    def _as_rows(self, array: np.ndarray, groups: tuple[int, ...]) -> np.ndarray:
        width = self.block[1]
        rows_a_group = -(-self._members // width)
        if np.broadcast_shapes(array.shape, groups) == groups:
            return np.repeat(_spread(array, groups), rows_a_group)[:, None]
        by_group = _spread(array, self._shape).transpose(self._axes).reshape(self._groups, -1)
        if missing := rows_a_group * width - self._members:
            by_group = np.pad(by_group, [(0, 0), (0, missing)], mode="edge")
        return by_group.reshape(-1, width)

    def __iter__(self) -> Iterator[list[np.ndarray]]:
        length, step = max(len(array) for array in self._arrays if array.ndim), self.block[0]
        for start in range(0, length, step):
            yield [_filled(a[start : start + step], step) if a.ndim else a for a in self._arrays]

    def join(self, results: Sequence[np.ndarray]) -> np.ndarray:
        """One result a block, as one array of the broadcast shape."""
        joined = (_aligned_join(results) if len(results) > 1 else results[0]).ravel()
        if self._axes is None:
            return joined[: math.prod(self._shape)].reshape(self._shape)
        padded = self._members + -self._members % self.block[1]
        by_group = joined[: self._groups * padded].reshape(self._groups, -1)[:, : self._members]
        moved = by_group.reshape([self._shape[axis] for axis in self._axes])
        return moved.transpose(np.argsort(self._axes))


def _aligned_join(parts: Sequence[np.ndarray]) -> np.ndarray:
    """The parts end to end, starting on a multiple of 64 bytes, which JAX takes without a copy."""
    size = sum(part.nbytes for part in parts)
    memory = np.empty(size + 64, np.uint8)
    aligned = memory[-memory.ctypes.data % 64 :][:size].view(parts[0].dtype)
    return np.concatenate([part.ravel() for part in parts], out=aligned)


def _spread(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return array if array.shape == shape else np.broadcast_to(array, shape)


def _filled(part: np.ndarray, length: int) -> np.ndarray:
    """Repeat the last row, which asks nothing new of a kernel that iterates."""
    if len(part) == length:
        return part
    filled = np.empty((length, *part.shape[1:]), part.dtype)
    filled[: len(part)], filled[len(part) :] = part, part[-1]
    return filled
