"""The bound that keeps a spline's slope above 0, at all times and for all rows.

Each time and row gives a plane in z, so the points within the bound form a convex set. A step is
kept in it by cutting planes (Kelley 1960): add those that it breaks most, and solve again.
"""

import numpy as np

from ggjax.regression.estimation._least_squares import non_negative, shortest
from ggjax.regression.model._slopes import Slopes

# A step keeps this slope, so that no rounding turns it negative and its log has derivatives.
LEAST = 1e-8
_SLACK, _TOUCHING = 0.01 * LEAST, 10 * LEAST
_MOST_ROUNDS = 60  # each leaves about a quarter of the shortfall


class Floor:
    """The bound on `slopes`, for the coefficients `anchor + steps @ z`."""

    def __init__(self, slopes: Slopes, anchor: np.ndarray, steps: np.ndarray) -> None:
        self._slopes, (self._ends, self._middles) = slopes, slopes.control_points()
        self._gamma, self._design = slopes.design @ anchor + slopes.offset, slopes.design @ steps

    def _lows(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each curve's slope at the knots and at its dips between them, and the y of each."""
        gamma, knots = self._gamma + self._design @ z, self._slopes.knots
        ends, middle = gamma @ self._ends.T, gamma @ self._middles.T
        down, up = ends[:, :-1] - middle, ends[:, 1:] - middle
        dips = np.minimum(down, up) > _SLACK
        share = down / np.where(dips, down + up, 1)
        slopes = np.hstack([ends, np.where(dips, ends[:, :-1] - share * down, np.inf)])
        between = knots[:-1] + share * np.diff(knots)
        return slopes, np.hstack([np.broadcast_to(knots, ends.shape), between])

    def lowest(self, z: np.ndarray) -> float:
        """The least slope of any row at any time."""
        return float(self._lows(z)[0].min())

    def allows(self, z: np.ndarray) -> bool:
        return self.lowest(z) >= LEAST - _SLACK

    def _below(self, z: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lows under `level`, or the worst of many: their slopes, gradients in z, and y."""
        slopes, y = self._lows(z)
        worst = np.argsort(slopes, axis=None, kind="stable")[: 8 * slopes.shape[1]]
        curves, places = np.unravel_index(worst[slopes.flat[worst] < level], slopes.shape)
        weights = self._slopes.weights(y[curves, places])
        normals = np.einsum("ij,ijk->ik", weights, self._design[curves])
        return slopes[curves, places], normals, y[curves, places]

    def touching(self, z: np.ndarray) -> np.ndarray:
        """The y at which some row's slope is on the bound."""
        return self._below(z, _TOUCHING)[2]

    def nearest(self, z: np.ndarray, root: np.ndarray, least: float = LEAST) -> np.ndarray | None:
        """`z + root @ x` for the shortest x that leaves no slope under `least`, if there is one."""
        planes, needs, x = np.zeros((0, root.shape[1])), np.zeros(0), np.zeros(root.shape[1])
        for _ in range(_MOST_ROUNDS):
            slopes, normals, _ = self._below(z + root @ x, least - _SLACK)
            if not len(slopes):
                break
            planes = np.vstack([planes, normals @ root])
            needs = np.append(needs, least - slopes + normals @ root @ x)
            if (found := shortest(planes, needs)) is None:
                return None
            x = found
        return z + root @ x

    def stiffened(
        self, z: np.ndarray, gradient: np.ndarray, hessian: np.ndarray, weight: float
    ) -> np.ndarray:
        """`hessian`, with a curvature for the bound where `gradient` presses z against it.

        A log-likelihood that falls at the rate λ from a plane spreads as an exponential law does,
        whose variance is that of a curvature of λ². The log-likelihood is in units of `weight`.
        """
        normals = self._below(z, _TOUCHING)[1]
        lengths = np.linalg.norm(normals, axis=1)
        normals = normals[lengths > 0] / lengths[lengths > 0, None]
        if not len(normals):
            return hessian
        # Where more planes meet than are needed, the small ridge shares the pressure among them.
        system = np.vstack([normals.T, 1e-4 * np.eye(len(normals))])
        rates = non_negative(system, np.append(-gradient, np.zeros(len(normals))))
        stiffness = weight * (normals.T * rates**2) @ normals
        # A maximum on the bound may curve upward across it, which must not pass for a saddle.
        for factor in 10.0 ** np.arange(5):
            if np.linalg.eigvalsh(hessian - factor * stiffness)[-1] < 0:
                return hessian - (1 if factor == 1 else 2 * factor) * stiffness
        return hessian - stiffness
