"""The slopes of a spline, as linear functions of the coefficients. In a law none is negative."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.model._spec import Spec

_FEW_ROWS = 16
_MOST_DIMENSIONS = 6  # beyond this a convex hull costs more than it saves


class Slopes(NamedTuple):
    """The curves whose slopes bound those of all the rows. Between knots each is a quadratic.

    Attributes:
        design: (curves, the spline's parameters, coefficients).
        offset: (curves, the spline's parameters).
        columns: As `Basis.columns`.
    """

    design: np.ndarray
    offset: np.ndarray
    knots: np.ndarray
    columns: Callable[..., Any]

    @classmethod
    def of(cls, spec: Spec) -> "Slopes | None":
        """None for any other family."""
        base = spec.family.base
        if base.basis is None:
            return None
        count, (_, weights, matrices, _) = len(base.parameters), spec.observations
        constant = all(design.constant for design in spec.designs[1:count])
        rows = np.zeros(1, int) if constant else np.flatnonzero(weights > 0)
        offsets = [np.broadcast_to(offset, len(weights))[rows] for _, offset in matrices[1:count]]
        own = np.column_stack([*offsets, *(X[rows % len(X)] for X, _ in matrices[1:count])])
        corners = _corners(np.vstack(spec.processes.gather(np.unique(own, axis=0))))
        design = np.zeros((len(corners), count, len(spec.names)))
        shift = count - 1 - spec.slices[1].start
        for i, part in enumerate(spec.slices[1:count], 1):
            design[:, i, part] = corners[:, part.start + shift : part.stop + shift]
        offset = np.pad(corners[:, : count - 1], ((0, 0), (1, 0)))
        return cls(design, offset, np.array(base.constants), base.basis.columns)

    def weights(self, y: np.ndarray) -> np.ndarray:
        """(points, the spline's parameters): what each adds to the slope at y."""
        return np.array(self.columns(y, self.knots)[1]).T

    def control_points(self, splits: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """`weights` for the Bernstein coefficients: at the pieces' ends, and in their middles.

        The slope is nowhere below the least of these, which nears it as each piece is split.
        """
        places = np.arange(splits * (len(self.knots) - 1) + 1) / splits
        y = np.interp(places, np.arange(len(self.knots)), self.knots)
        ends = self.weights(y)
        return ends, 2 * self.weights((y[1:] + y[:-1]) / 2) - (ends[1:] + ends[:-1]) / 2

    def lower_bounds(self, splits: int) -> np.ndarray:
        """The `control_points` that can be the least, since each inner end lies between two."""
        ends, middles = self.control_points(splits)
        return np.vstack([ends[:1], middles, ends[-1:]])


def gains_from_falling(spec: Spec) -> bool:
    """Whether the likelihood pays a curve for not being a law.

    A background explains an event at which the spline's own hazard is negative, and a row that
    enters late gains from any fall after its entry.
    """
    return spec.background is not None or spec.external is not None or spec.counts.delayed > 0


def _corners(points: np.ndarray) -> np.ndarray:
    """Some of the points, among which is the least of any linear function."""
    points = np.unique(points, axis=0)
    if len(points) <= _FEW_ROWS:
        return points
    varying = points[:, np.ptp(points, axis=0) > 0]
    axes, sizes, _ = np.linalg.svd((varying - varying.mean(0)) / varying.std(0), False)
    axes = axes[:, sizes > 1e-11 * sizes[0]]
    if axes.shape[1] == 1:
        return points[np.sort([axes.argmin(), axes.argmax()])]
    if axes.shape[1] > _MOST_DIMENSIONS:
        return points
    from scipy.spatial import ConvexHull, QhullError  # SciPy is slow to import

    try:
        return points[np.sort(ConvexHull(axes).vertices)]
    except QhullError:
        return points
