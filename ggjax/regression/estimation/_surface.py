"""The log-likelihood with its exact gradient and Hessian, in coordinates free of units."""

from typing import NamedTuple

import numpy as np

from ggjax.regression.estimation._chunks import Frame
from ggjax.regression.estimation._executors import InBlocks, OnDevices
from ggjax.regression.estimation._floor import Floor
from ggjax.regression.estimation.groups._integral import Integral
from ggjax.regression.model._coordinates import natural_steps
from ggjax.regression.model._marginal import MarginalSpec
from ggjax.regression.model._placing import mesh_of
from ggjax.regression.model._slopes import Slopes, gains_from_falling
from ggjax.regression.model._spec import Spec, slices_of

_CLEAR = 1e-7  # a slope that is just clear of the floor


class Point(NamedTuple):
    """The log-likelihood and its derivatives at `z`. The value is -inf if any is not finite.

    It is also -inf beyond the `floor`, if there is one. On that, the Hessian includes its
    stiffness. `climb` keeps to a point's floor, so derive one point from another by `_replace`.
    """

    z: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray
    floor: Floor | None = None

    def stiffened(self, weight: float) -> "Point":
        """The log-likelihood is in units of `weight`."""
        if self.floor is None or self.value == -np.inf:
            return self
        hessian = self.floor.stiffened(self.z, self.gradient, self.hessian, weight)
        return self._replace(hessian=hessian)


class Surface:
    """The log-likelihood at the coefficients `anchor + steps @ z`, for weights of mean 1.

    A unit step in z moves a linear predictor by its natural unit, such as a location by one scale,
    so the optimiser sees the same problem in any units. Call it under `own_settings`.
    """

    def __init__(self, spec: Spec, anchor: np.ndarray) -> None:
        self.spec, self.anchor = spec, anchor
        self.mean_weight = spec.counts.weight / spec.counts.rows
        self.parts = slices_of([int(spec.free[part].sum()) for part in spec.slices])
        self.steps = natural_steps(spec, anchor)
        slopes = Slopes.of(spec) if gains_from_falling(spec) else None
        self.floor = None if slopes is None else Floor(slopes, anchor, self.steps)
        frame = Frame(anchor, self.steps, np.float64(self.mean_weight))
        self.executor = _executor(spec, frame)

    @property
    def size(self) -> int:
        return self.steps.shape[1]

    def coefficients(self, z: np.ndarray) -> np.ndarray:
        return self.anchor + self.steps @ z

    def steps_to(self, coefficients: np.ndarray) -> np.ndarray:
        """The z of each line."""
        return self.in_steps(coefficients - self.anchor)

    def in_steps(self, changes: np.ndarray) -> np.ndarray:
        free = self.spec.free
        return np.linalg.solve(self.steps[free], changes[:, free].T).T

    def of_role(self, role: str) -> np.ndarray:
        """Which coordinates belong to the parameters with this role."""
        mask = np.zeros(self.size, bool)
        for position in self.spec.family.with_role(role):
            mask[self.parts[position]] = True
        return mask

    def __call__(self, z: np.ndarray) -> Point:
        return self.bounded(z).stiffened(self.mean_weight)

    def bounded(self, z: np.ndarray) -> Point:
        """Without the floor's stiffness."""
        allowed = self.floor is None or self.floor.lowest(z) > 0
        return self._summed(z) if allowed else self._impossible(z)

    def continued(self, z: np.ndarray) -> Point:
        """With no floor. Beyond where that is, the quadratic about its nearest point."""
        inside = None if self.floor is None else self.floor.nearest(z, np.eye(self.size), _CLEAR)
        point = self._summed(z if inside is None else inside)
        step = z - point.z
        slope = point.gradient + point.hessian @ step
        return Point(z, point.value + step @ (point.gradient + slope) / 2, slope, point.hessian)

    def _impossible(self, z: np.ndarray) -> Point:
        return Point(z, -np.inf, np.zeros(self.size), -np.eye(self.size), self.floor)

    def _summed(self, z: np.ndarray) -> Point:
        value, gradient, hessian = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        with np.errstate(all="ignore"):
            for owner, sums in zip(self.executor.owners, self.executor.sums(z), strict=True):
                if not np.abs(sums).max() < 1e100:
                    return self._impossible(z)
                count = len(owner)
                value += sums[0]
                np.add.at(gradient, owner, sums[1 : 1 + count])
                np.add.at(hessian, (owner[:, None], owner), sums[1 + count :].reshape(count, count))
        return Point(z, float(value), gradient, hessian, self.floor)

    def scores(self, z: np.ndarray) -> np.ndarray:
        """The gradient of each of this process's observations, times its weight."""
        scores = np.zeros((len(self.spec.observations.weights), self.size))
        executor = self.executor
        assert not isinstance(executor, Integral)  # a group's rows have no scores of their own
        for owner, (place, lines) in zip(executor.owners, executor.scores(z), strict=True):
            for coordinate, line in zip(owner, lines, strict=True):
                scores[:, coordinate] += np.bincount(place, line, len(scores))
        return scores


def _executor(spec: Spec, frame: Frame) -> InBlocks | OnDevices | Integral:
    if isinstance(spec, MarginalSpec) and spec.groups:
        return Integral(spec, frame)
    mesh = mesh_of(spec)
    return InBlocks(spec, frame) if mesh is None else OnDevices(spec, frame, mesh)
