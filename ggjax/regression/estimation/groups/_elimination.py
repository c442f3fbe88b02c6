"""Solving with the effects' precision, a sum of one small matrix for each cell.

The finest grouping's block is block diagonal, and is eliminated group by group. Where the others
are nested in it, that leaves a sum of the same kind. Where they are crossed, it leaves one dense
matrix over them alone.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.estimation.groups._cells import Stage

_NUMBERS_AT_ONCE, _SMALL = 1 << 22, 20_000
_LEAST_CURVATURE = 0.3  # of the prior's, for a direction in which the curvature is not positive


class Noise(NamedTuple):
    """Standard `normals` of any shape, and what to make of those of the finest groups."""

    normals: Callable[[tuple[int, ...]], np.ndarray]
    finest: Callable[[np.ndarray], np.ndarray] = np.asarray


class Inverses(NamedTuple):
    """Those of a stack of symmetric matrices. One that is not positive definite is made so.

    Attributes:
        root: Upper triangular, with `root @ root.T` the inverse.
        logdet: The sum of the matrices' log determinants.
    """

    root: np.ndarray
    inverse: np.ndarray
    logdet: float
    definite: bool

    @classmethod
    def of(cls, matrices: np.ndarray) -> "Inverses":
        try:
            lower, definite = _cholesky(matrices), True
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(matrices)
            values = np.where(values > 0, values, _LEAST_CURVATURE - values)
            values = np.maximum(values, 1e-13 * values.max(axis=-1, keepdims=True))
            lower, definite = _cholesky(vectors * values[..., None, :] @ vectors.mT), False
        root = 1 / lower if lower.shape[-1] == 1 else np.linalg.inv(lower).mT
        logdet = 2 * np.log(lower.diagonal(0, -2, -1)).sum()
        return cls(root, root @ root.mT, float(logdet), definite)


def _cholesky(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[-1] == 1 and (matrices > 0).all():  # LAPACK takes a hundred times as long
        return np.sqrt(matrices)
    return np.linalg.cholesky(matrices)


def eliminated(stages: Sequence[Stage], elements: np.ndarray) -> "Nested | Crossed":
    """`elements` are (cells, slots, slots)."""
    return Nested(stages, elements) if stages[0].crossed is None else Crossed(stages[0], elements)


class Nested:
    """A right side is each cell's part of a sum, and a solution is repeated in the cells."""

    def __init__(self, stages: Sequence[Stage], elements: np.ndarray) -> None:
        (self._groups, q, _), *later = stages
        summed, self._width = self._groups.total(elements), q
        self.own, coupling = Inverses.of(summed[:, :q, :q]), summed[:, :q, q:]
        self._follow, self._rest = self.own.inverse @ coupling, None
        self.logdet, self.definite = self.own.logdet, self.own.definite
        if later:
            self._rest = eliminated(later, summed[:, q:, q:] - coupling.mT @ self._follow)
            self.logdet += self._rest.logdet
            self.definite &= self._rest.definite

    def solve(self, right: np.ndarray, noise: Noise | None = None) -> np.ndarray:
        """Of (cells, slots, sides). Any `noise` is added with the inverse as its covariance."""
        summed, q = self._groups.total(right), self._width
        found = _with_noise(self.own, summed[:, :q], noise)
        if self._rest is not None:
            others = summed[:, q:] - self._follow.mT @ summed[:, :q]
            later = self._rest.solve(others, noise and Noise(noise.normals))
            found = np.concatenate([found - self._follow @ later, later], axis=1)
        return found[self._groups.index]

    def covariances(self) -> np.ndarray:
        """The inverse's (cells, slots, slots)."""
        if self._rest is None:
            return self.own.inverse[self._groups.index]
        later = self._rest.covariances()
        cross = -self._follow @ later
        found = np.block([[self.own.inverse - cross @ self._follow.mT, cross], [cross.mT, later]])
        return found[self._groups.index]


class Crossed:
    """As `Nested`."""

    def __init__(self, stage: Stage, elements: np.ndarray) -> None:
        self._groups, q, places = stage
        assert places is not None
        self._width, self._places, size = q, places, int(places.max()) + 1
        self._lines = self._groups.index[:, None] * q + np.arange(q)
        self.own = Inverses.of(self._groups.total(elements[:, :q, :q]))
        self._follows = self.own.inverse[self._groups.index] @ elements[:, :q, q:]
        at, shape = (self._lines[..., None], places[:, None]), (self._groups.size * q, size)
        self._follow = _assembled(self._follows, *at, shape)
        dense = _dense(elements[:, q:, q:], places[..., None], places[:, None], (size, size))
        self._rest = Inverses.of(
            dense - _assembled(elements[:, :q, q:], *at, shape).T @ self._follow
        )
        self.logdet = self.own.logdet + self._rest.logdet
        self.definite = self.own.definite and self._rest.definite

    def solve(self, right: np.ndarray, noise: Noise | None = None) -> np.ndarray:
        q, places = self._width, self._places
        summed, lines = self._groups.total(right[:, :q]), right[:, q:].reshape(places.size, -1)
        others = np.column_stack([np.bincount(places.ravel(), side) for side in lines.T])
        others -= self._follow.T @ summed.reshape(-1, right.shape[-1])
        later = _with_noise(self._rest, others, noise and Noise(noise.normals))
        found = _with_noise(self.own, summed, noise) - (self._follow @ later).reshape(summed.shape)
        return np.concatenate([found[self._groups.index], later[places]], axis=1)

    def covariances(self) -> np.ndarray:
        inverse, places, index = self._rest.inverse, self._places, self._groups.index
        cross, q = np.empty_like(self._follows), self._width
        step = max(_NUMBERS_AT_ONCE // (q * len(inverse)), 1)
        for first in range(0, self._groups.size, step):
            cells = np.flatnonzero((first <= index) & (index < first + step))
            some = self._follow[first * q : (first + step) * q] @ inverse
            cross[cells] = -some[self._lines[cells, :, None] - first * q, places[cells, None]]
        own = self.own.inverse - self._groups.total(cross @ self._follows.mT)
        later = inverse[places[:, :, None], places[:, None]]
        return np.block([[own[index], cross], [cross.mT, later]])


def _dense(values: np.ndarray, rows: Any, columns: Any, shape: tuple[int, int]) -> np.ndarray:
    places = (rows * shape[1] + columns).ravel()
    return np.bincount(places, values.ravel(), shape[0] * shape[1]).reshape(shape)


def _assembled(values: np.ndarray, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    """A matrix of the sums of the values at each place: sparse, unless it is small."""
    if shape[0] * shape[1] <= _SMALL:
        return _dense(values, rows, columns, shape)
    from scipy.sparse import csr_array  # SciPy is slow to import

    places = tuple(each.ravel() for each in np.broadcast_arrays(rows, columns))
    return csr_array((values.ravel(), places), shape=shape)


def _with_noise(of: Inverses, right: np.ndarray, noise: Noise | None) -> np.ndarray:
    found = of.inverse @ right
    return found if noise is None else found + of.root @ noise.finest(noise.normals(right.shape))
