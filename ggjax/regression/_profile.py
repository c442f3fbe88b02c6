"""Profile-likelihood intervals for a coefficient or a quantile."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.special

from ggjax.regression._climb import climb, covariance_root
from ggjax.regression._design import Matrix
from ggjax.regression._families import Family
from ggjax.regression._model import Model
from ggjax.regression._surface import Point, Surface, row_derivatives

# A quantity at z, as a Point: its value, gradient and Hessian.
Quantity = Callable[[np.ndarray], Point]


class Profile:
    """The values of a quantity at which the best likelihood stays within reach of the maximum."""

    def __init__(self, model: Model, coefficients: np.ndarray, level: float) -> None:
        self.surface = Surface(model, coefficients)
        self.top = self.surface(np.zeros(self.surface.size))
        self.reach = scipy.special.ndtri((1 + level) / 2) / np.sqrt(self.surface.mean_weight)

    def of_coefficient(self, position: int) -> np.ndarray:
        surface, model = self.surface, self.surface.model
        row, flat = surface.steps[position], np.zeros((surface.size, surface.size))

        def coefficient(z: np.ndarray) -> Point:
            return Point(z, surface.coefficients(z)[position], row, flat)

        span, limits = model.family.shape_range, (-np.inf, np.inf)
        if span and model.designs[2].constant and position == model.slices[2].start:
            limits = span.interior
        return self._ends(coefficient, row / (row @ row), limits)

    def of_quantile(self, matrices: list[Matrix], row: int, log_tail: float) -> np.ndarray:
        """The interval for the value that one row of `matrices` exceeds with this log chance."""
        surface, family = self.surface, self.surface.model.family
        X = scipy.linalg.block_diag(*(X[row % len(X)] for X, _ in matrices))
        offsets = np.array([offset[row] if np.ndim(offset) else offset for _, offset in matrices])
        J, k = X @ surface.steps, len(matrices)
        if not J[0].any():
            raise ValueError("a profile of a return level needs a location that is not fixed")

        def quantile(z: np.ndarray) -> Point:
            etas = X @ surface.coefficients(z) + offsets
            values = np.asarray(_quantile_kernel(family)(etas, log_tail))[:, 0]
            return Point(
                z, values[0], values[1 : k + 1] @ J, J.T @ values[k + 1 :].reshape(k, k) @ J
            )

        ends = self._ends(quantile, J[0] / (J[0] @ J[0]), (-np.inf, np.inf))
        return np.exp(ends) if family.log_time else ends

    def _ends(
        self, quantity: Quantity, lever: np.ndarray, limits: tuple[float, float]
    ) -> np.ndarray:
        paths = [_Path(self.surface, self.top, quantity, lever) for _ in limits]
        with np.errstate(all="ignore"):
            return np.array(
                [path.end(self.reach, at) for path, at in zip(paths, limits, strict=True)]
            )


class _Path:
    """The constrained maxima as the quantity is moved away from its estimate.

    A step along `lever` adds to the quantity one for one, so the constraint can be solved for that
    direction, and the others are left free.
    """

    def __init__(self, surface: Surface, top: Point, quantity: Quantity, lever: np.ndarray) -> None:
        self.surface, self.top, self.quantity, self.lever = surface, top, quantity, lever
        self.basis = scipy.linalg.null_space(lever[None])
        self.estimate = quantity(top.z).value
        self.solved = {self.estimate: top}

    def end(self, reach: float, limit: float) -> float:
        """Where the root of twice the fall in log-likelihood is `reach`, on the side of `limit`."""
        direction = np.sign(limit - self.estimate)
        here, step = self.estimate, direction * self._tangent(self.top)[1] * reach / 3
        for _ in range(60):
            there = min(here + step, limit) if direction > 0 else max(here + step, limit)
            fall = self._fall(there)
            if np.isnan(fall):
                step /= 3
            elif fall >= reach:
                return self._crossing(reach, here, there)
            elif there == limit or abs(there - self.estimate) > 1e6 * self._tangent(self.top)[1]:
                return direction * np.inf
            else:
                here, step = there, step * 1.5
            if abs(step) < 1e-4 * self._tangent(self.top)[1]:
                break
        # The constrained maximum has left for a limit of the family while still within reach.
        return direction * np.inf

    def _crossing(self, reach: float, here: float, there: float) -> float:
        def excess(value: float) -> float:
            return float(np.nan_to_num(self._fall(value) - reach, nan=1.0))

        return scipy.optimize.brentq(excess, here, there, xtol=1e-7 * abs(there - here))

    def _tangent(self, point: Point) -> tuple[np.ndarray, float]:
        """How z moves with the quantity by the curvature at the top, and its standard error."""
        root = covariance_root(self.top.hessian)
        assert root is not None
        spread = self.quantity(point.z).gradient @ root
        return root @ spread / (spread @ spread), float(np.linalg.norm(spread))

    def _fall(self, target: float) -> float:
        if target not in self.solved:
            held = functools.partial(self._held_at, target)
            start = max(map(held, self._guesses(target)), key=lambda point: point.value)
            ascent = climb(held, start, rough=1e-9)
            if ascent.status == "stalled":
                return np.nan
            z = self._placed(target, ascent.point.z)[0]
            self.solved[target] = ascent.point._replace(z=z)
        return float(np.sqrt(2 * max(self.top.value - self.solved[target].value, 0)))

    def _guesses(self, target: float) -> list[np.ndarray]:
        """Starts from the nearest solutions: in place, along the tangent, and along the chord."""
        near, *others = sorted(self.solved, key=lambda value: abs(value - target))
        z = self.solved[near].z
        guesses = [z, z + (target - near) * self._tangent(self.solved[near])[0]]
        for far in others[:1]:
            guesses.append(z + (target - near) / (far - near) * (self.solved[far].z - z))
        return [guess @ self.basis for guess in guesses]

    def _placed(self, target: float, u: np.ndarray) -> tuple[np.ndarray, Point]:
        at = self.quantity(self.basis @ u)
        return at.z + self.lever * (target - at.value), at

    def _held_at(self, target: float, u: np.ndarray) -> Point:
        z, at = self._placed(target, u)
        point = self.surface(z)
        if point.value == -np.inf or not np.isfinite(at.hessian).all():
            return Point(u, -np.inf, np.zeros(len(u)), -np.eye(len(u)))
        J = self.basis - np.outer(self.lever, at.gradient @ self.basis)
        bend = (point.gradient @ self.lever) * self.basis.T @ at.hessian @ self.basis
        return Point(u, point.value, point.gradient @ J, J.T @ point.hessian @ J - bend)


@functools.cache
def _quantile_kernel(family: Family) -> Callable[..., jax.Array]:
    def quantile_derivatives(etas: jax.Array, log_tail: jax.Array) -> jax.Array:
        def quantile(etas: Any) -> jax.Array:
            location, scale, shapes = family.natural(etas)
            return (location + scale * family.law.quantile(log_tail, *shapes, upper=True))[None]

        return row_derivatives(quantile, list(etas))

    return jax.jit(quantile_derivatives)
