"""One ascent by Newton's method in a trust region, and the test of whether it found a maximum."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ggjax.regression.estimation._stacks import covariance_roots
from ggjax.regression.estimation._surface import Point

_MAX_STEPS = 150
# At a maximum the Newton step promises almost nothing and is short. On a likelihood that only
# levels off, the promise vanishes too but the step stays long.
GAIN, STEP = 1e-7, 1e-3
FLAT_GAIN = 1e-10
# On a level ridge the step can be short by chance. Its standard errors, in z, are then above this.
_WIDEST = 500.0
# On a curved ridge the curvature along it comes from the gradient alone, and goes with the last
# Newton step. At a maximum, that step changes no standard error by more than this share.
_STEADY = 0.1
_POLE = 100.0  # a step that ends falling this many times faster than it rose has met one

Status = Literal["maximum", "flat", "outside", "stalled"]


class Ascent(NamedTuple):
    """Where an ascent ended, and why."""

    point: Point
    status: Status


def covariance_root(hessian: np.ndarray) -> np.ndarray | None:
    """One of `covariance_roots`, or None where there is none."""
    root = covariance_roots(hessian)
    return None if root.size and math.isnan(root[0, 0]) else root


class _Quadratic:
    """The expansion about a point in the coordinates that move, and the best steps on it."""

    def __init__(self, point: Point, moving: np.ndarray) -> None:
        self.point, self._moving = point, moving
        self.gradient, self.hessian = point.gradient[moving], point.hessian[moving[:, None], moving]
        self.root = covariance_root(self.hessian)
        self.newton = None if self.root is None else self._summit(self.root)

    def moved(self, step: np.ndarray) -> np.ndarray:
        z = self.point.z.copy()
        z[self._moving] += step
        return z

    def promise(self, step: np.ndarray) -> float:
        return float(step @ (self.gradient + self.hessian @ step / 2))

    def _summit(self, root: np.ndarray) -> np.ndarray:
        """The best step that the floor allows, if the curvature's inverse is `root @ root.T`."""
        step, floor = root @ (self.gradient @ root), self.point.floor
        if floor is None:
            return step
        whole = np.zeros((len(self.point.z), len(root)))
        whole[self._moving] = root
        z = floor.nearest(self.moved(step), whole)
        return step if z is None else (z - self.point.z)[self._moving]

    def best_step(self, radius: float) -> np.ndarray:
        """The highest point within `radius` (Moré and Sorensen 1983), or near it on a floor."""
        if self.newton is not None and np.linalg.norm(self.newton) <= radius:
            return self.newton
        curvatures, axes = np.linalg.eigh(-self.hessian)
        slopes = self.gradient @ axes
        curvatures -= min(curvatures[0], 0)
        damping = 1e-14 * (curvatures[-1] + np.abs(slopes).max() / radius) + 1e-300
        for _ in range(30):  # Newton's method on 1/length, which is nearly straight in the damping
            step = slopes / (curvatures + damping)
            length = np.linalg.norm(step)
            if length <= 1.01 * radius:
                break
            damping += (length / radius - 1) / np.sum((step / length) ** 2 / (curvatures + damping))
        if self.root is None and length < radius:  # leave a saddle by the way that curves upward
            step[0] += np.copysign(np.sqrt(radius**2 - length**2), step[0])
        if self.point.floor is None or self.point.floor.allows(self.moved(axes @ step)):
            return axes @ step
        # The first damping keeps any step within the radius. Less is tried while that holds.
        for i, damping in enumerate((np.linalg.norm(slopes) / radius + 1e-12) / 4 ** np.arange(8)):
            longer = self._summit(axes / np.sqrt(curvatures + damping))
            if i and np.linalg.norm(longer) > radius:
                break
            step = longer
        return step


def _verdict(local: _Quadratic, rough: float) -> Status | None:
    root, step = local.root, local.newton
    if root is None or step is None:
        return "flat" if np.abs(local.gradient).max() < FLAT_GAIN else None
    gain, noise = local.promise(step), 1e-13 * abs(local.point.value)
    if rough and gain < rough:
        return "maximum"
    if gain < GAIN + noise and np.abs(step).max(initial=0) < STEP:
        return "maximum" if np.abs(root).max(initial=0) < _WIDEST else "flat"
    return "flat" if gain < FLAT_GAIN else None


def climb(
    surface: Callable[[np.ndarray], Point],
    start: Point,
    free: np.ndarray | None = None,
    *,
    rough: float = 0.0,
    inside: Callable[[np.ndarray], bool] = lambda z: True,
) -> Ascent:
    """Maximise from `start`, within its `floor` if it has one. A maximum may lie on that.

    Args:
        surface: The log-likelihood and its derivatives.
        start: A point of that surface.
        free: Which coordinates may move. All, by default.
        rough: Stop as soon as the Newton step promises less than this.
        inside: Whether to go on from a point.
    """
    if start.value == -np.inf:
        return Ascent(start, "stalled")
    moving = np.arange(len(start.z)) if free is None else np.flatnonzero(free)

    def examined(point: Point) -> tuple[_Quadratic, Status | None]:
        local = _Quadratic(point, moving)
        return local, _verdict(local, rough) if inside(point.z) else "outside"

    point, radius = start, 1.0
    local, status = examined(point)
    for _ in range(_MAX_STEPS):
        if status:
            break
        step = local.best_step(radius)
        promise, length = local.promise(step), float(np.linalg.norm(step))
        if not promise > 0 or length < 1e-14:
            break
        trial = surface(local.moved(step))
        kept = (trial.value - point.value) / promise
        # An event with no background puts a pole at the floor, from which no step gets away.
        if point.floor is not None and trial.gradient[moving] @ step < -_POLE * max(promise, 1):
            kept = 0.0
        radius = length / 4 if kept < 0.25 else max(radius, 2 * length * (kept > 0.75))
        if kept > 0.15:
            point, (local, status) = trial, examined(trial)
    if status == "maximum" and not rough and len(moving) and local.newton is not None:
        # The last Newton step gains less than rounding, so a trust region might refuse it.
        polished = surface(local.moved(local.newton))
        if polished.value > -np.inf and inside(polished.z):
            after, ending = examined(polished)
            roots = local.root, after.root
            errors = [np.linalg.norm(each, axis=1) for each in roots if each is not None]
            if after.root is None or np.abs(errors[1] / errors[0] - 1).max() > _STEADY:
                return Ascent(polished, "flat")
            point = polished if ending == "maximum" else point
    return Ascent(point, status or "stalled")
