"""The log-likelihood given the effects, and its derivatives, summed over each cell's rows.

It runs the very kernel of a plain fit. The effects `u` are (nodes, cells, slots), in their terms'
frames, and z holds the coordinates of the coefficients.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.estimation._chunks import Chunk, Frame, Layout
from ggjax.regression.estimation._executors import SMALL_BLOCK, row_kernels
from ggjax.regression.estimation._kernels import Derivatives
from ggjax.regression.estimation.groups._cells import Cells
from ggjax.regression.model._blocks import in_blocks
from ggjax.regression.model._likelihood import Likelihood, Rows
from ggjax.regression.model._spec import Spec

_PART = 1 << 15  # rows whose intermediate values stay near a processor
_LARGE_BLOCK, _WORTH_A_LARGE_BLOCK = 4096, 20_000
_STEP = 1e-4  # of a predictor's standard error, for a third derivative from two of the second


class Sums(NamedTuple):
    """Each begins (nodes, cells). The last axis holds the slots, and then any coordinates.

    Attributes:
        value: -inf where a row is impossible. That row adds nothing to the derivatives.
        curvature: (nodes, cells, slots, ...), the second derivatives.
    """

    value: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


class _Line(NamedTuple):
    """How far a slot or a coordinate, at `place`, moves one of the kernel's predictors."""

    predictor: int
    place: int
    values: np.ndarray


class _Part:
    """Some rows of one kind, in order of their cells."""

    def __init__(self, layout: Layout, chunk: Chunk, slots: list[_Line], cell: np.ndarray) -> None:
        self.layout, self.chunk, self.slots, self.cell = layout, chunk, slots, cell
        self._starts = np.flatnonzero(np.diff(cell, prepend=-1))
        self.cells = cell[self._starts]

    def coordinates(self, first: int) -> list[_Line]:
        pairs = enumerate(zip(self.layout.reach, self.chunk.design, strict=True))
        return [_Line(j, first + r[0] + i, x) for j, (r, X) in pairs for i, x in enumerate(X)]

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._starts, axis=-1)

    def inputs(self, z: np.ndarray, u: np.ndarray) -> list[Any]:
        inputs = self.chunk.inputs(self.layout, z)
        for predictor, slot, values in self.slots:
            inputs[predictor] = inputs[predictor] + values * u[:, self.cell, slot]
        return inputs

    def derivatives(self, kernel: Callable[..., Any], block: int, inputs: list[Any]) -> Derivatives:
        """Weighted, and of the shape (nodes, rows)."""
        shape = np.broadcast_shapes((1, len(self.cell)), *(each.shape for each in inputs))
        flat = [np.broadcast_to(each, shape).ravel() if each.ndim else each for each in inputs]
        found = in_blocks(kernel, flat, block)
        value, firsts, seconds = (
            a.reshape(*a.shape[:-1], *shape) * self.chunk.weight for a in found
        )
        if (impossible := ~(np.abs(value) + np.abs(seconds).sum(axis=0) < 1e100)).any():
            value[impossible], firsts[:, impossible], seconds[:, impossible] = -np.inf, 0, 0
        return Derivatives(value, firsts, seconds)


class CellRows:
    """Make it, and use it, under `own_settings`, with NumPy's warnings off."""

    def __init__(self, spec: Spec, frame: Frame, cells: Cells) -> None:
        likelihood, self._shape = Likelihood.of(spec), cells.share.shape
        self.size, self._parts = int(spec.free[: spec.slices[-1].stop].sum()), list[_Part]()
        slots = [
            (spec.position_of(term), own.start + i, values)
            for term, members, (_, own) in zip(spec.groups, spec.members, cells.terms, strict=True)
            for i, values in enumerate(term.frame.T @ members.values)
        ]
        for kind, rows in likelihood.kinds.items():
            layout = Layout.of(spec, kind, frame.steps, False)
            order = np.argsort(cells.of_row[rows.place], kind="stable")
            for some in np.split(order, range(_PART, len(order), _PART)):
                own = rows.take(some)
                chunk = Chunk.of(layout, own, likelihood.constants, frame._replace(weight=1.0))
                lines = list(_slot_lines(layout, own, likelihood.constants, slots))
                self._parts.append(_Part(layout, chunk, lines, cells.of_row[own.place]))
        self.count = sum(len(part.cell) for part in self._parts)
        self._block = _LARGE_BLOCK if self.count >= _WORTH_A_LARGE_BLOCK else SMALL_BLOCK
        self._kernels = row_kernels({part.layout: part.chunk for part in self._parts}, self._block)

    def _of(self, part: _Part, inputs: list[Any]) -> Derivatives:
        return part.derivatives(self._kernels[part.layout], self._block, inputs)

    def values(self, z: np.ndarray, u: np.ndarray) -> np.ndarray:
        value = np.zeros(u.shape[:2])
        for part in self._parts:
            value[:, part.cells] += part.by_cell(self._of(part, part.inputs(z, u)).value)
        return value

    def sums(
        self, z: np.ndarray, u: np.ndarray, chances: np.ndarray | None = None
    ) -> tuple[Sums, np.ndarray]:
        """The derivatives in the slots alone, unless the nodes' `chances` in each cell are given.

        Then the coordinates follow the slots, and their own Hessian is averaged over the nodes.
        """
        (cells, q), hessian = self._shape, np.zeros((self.size, self.size))
        size = q + self.size * (chances is not None)
        value, slope, bend = (np.zeros((*own, len(u), cells)) for own in ((), (size,), (q, size)))
        for part in self._parts:
            found, at = self._of(part, part.inputs(z, u)), (slice(None), part.cells)
            lines = part.slots + ([] if chances is None else part.coordinates(q))
            value[at] += part.by_cell(found.value)
            for j, place, values in lines:
                slope[place][at] += part.by_cell(found.first(j) * values)
            for (i, slot, own), (j, place, values) in itertools.product(part.slots, lines):
                if slot <= place:
                    bend[slot, place][at] += part.by_cell(found.second(i, j) * (own * values))
            if chances is not None:
                mean = Derivatives(*((each * chances[:, part.cell]).sum(axis=-2) for each in found))
                owners = part.layout.owners
                sums = part.chunk._replace(weight=1.0).sums(mean, np)[1 + len(owners) :]
                np.add.at(
                    hessian, (owners[:, None], owners), sums.reshape(len(owners), len(owners))
                )
        for slot, place in itertools.combinations(range(q), 2):
            bend[place, slot] = bend[slot, place]
        return Sums(value, slope.transpose(1, 2, 0), bend.transpose(2, 3, 0, 1)), hessian

    def tilts(
        self, z: np.ndarray, u: np.ndarray, weights: np.ndarray, covariances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the sum of `weights` times the slots' curvatures, at one node.

        It is (cells, slots), and then by the coordinates. The third derivatives are differences of
        the second, since the quickest laws have no third and the others take long to compile it.
        """
        in_slots, in_coordinates = np.zeros(self._shape), np.zeros(self.size)
        for part in self._parts:
            inputs, count = part.inputs(z, u[None]), len(part.layout.scalar)
            moving = sorted({line.predictor for line in part.slots})
            pulls = np.zeros((count, len(part.cell)))
            for i in moving:
                variance = _between(part, i, i, covariances) + 1e-16 * inputs[i][0] ** 2 + 1e-200
                step = _STEP * np.sqrt(variance)
                ends = inputs[i] + np.array([[1], [-1]]) * step
                both = self._of(part, [*inputs[:i], ends, *inputs[i + 1 :]])
                for m in moving:
                    weight = _between(part, i, m, weights) / (ends[0] - ends[1])
                    pulls += [weight * np.subtract(*both.second(j, m)) for j in range(count)]
            for j, slot, values in part.slots:
                in_slots[part.cells, slot] += part.by_cell(pulls[j] * values)
            for j, place, values in part.coordinates(0):
                in_coordinates[place] += (pulls[j] * values).sum()
        return in_slots, in_coordinates


def _between(part: _Part, i: int, j: int, matrices: np.ndarray) -> Any:
    """From a matrix over each cell's slots, to each row's entry for two of the predictors."""
    return sum(
        matrices[:, one.place, other.place][part.cell] * (one.values * other.values)
        for one, other in itertools.product(part.slots, repeat=2)
        if (one.predictor, other.predictor) == (i, j)
    )


def _slot_lines(
    layout: Layout, rows: Rows, constants: np.ndarray, slots: list[tuple[int, int, np.ndarray]]
) -> Iterator[_Line]:
    """A spline reaches the kernel as its curve's value and slope."""
    count = 0 if layout.curve is None else len(constants)
    curve = [] if layout.curve is None else layout.curve(rows.bounds[0], list(constants))
    for position, slot, values in slots:
        if position >= count:
            yield _Line(position - count + len(curve), slot, values[rows.place])
        for i, weights in enumerate(curve if position < count else ()):
            if np.any(weights[position]):
                yield _Line(i, slot, values[rows.place] * weights[position])
