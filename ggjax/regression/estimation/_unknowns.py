"""The likelihood of all that a prediction depends on: the coefficients, and any rate of peaks."""

import numpy as np

from ggjax.regression.estimation._centring import Centring
from ggjax.regression.estimation._chart import Estimates, held_at_boundary, off_boundary
from ggjax.regression.estimation._stacks import triangular_roots
from ggjax.regression.estimation._surface import Point, Surface


class WholeSurface(Surface):
    """A `Surface` in centred coordinates. For peaks, one more moves the log odds of a peak.

    Attributes:
        pinned: The coordinates of parameters that are on a boundary.
        curvature_root: A root of the covariance of z by the likelihood alone.
        covariance_root: One of that which the fit gives, which differs for a sandwich.
    """

    def __init__(self, estimates: Estimates) -> None:
        model, (coefficients,), (root,), means, robust = estimates
        super().__init__(model, off_boundary(coefficients))
        self._centring = Centring.of(model, self.anchor[None], self.steps[None], means)
        self._counts, self._rated = model.exceedances, int(model.exceedances is not None)
        self.top = self(np.zeros(self.size + self._rated))
        self.pinned = np.pad(held_at_boundary(model, coefficients)[model.free], (0, self._rated))
        loose = ~self.pinned
        own = triangular_roots(-self.top.hessian * self.mean_weight, loose) * loose
        self.curvature_root = self.covariance_root = own
        if robust:
            self.covariance_root = np.pad(self._steps_to(root.T).T, (0, self._rated))
            if self._counts is not None:
                slope = self._log_rate_change(np.zeros(1))[1]
                self.covariance_root[-1, -1] = self._counts.log_rate[1] / slope if slope else 0

    def unknowns(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each line of `z`, the coefficients, and the change in the log of the rate."""
        own = z[:, : self.size]
        coefficients = self.anchor + (own + self._centring.bend(0, own)) @ self.steps.T
        return coefficients, self._log_rate_change(z)[0] if self._rated else np.zeros(len(z))

    def places_of(self, coefficients: np.ndarray) -> np.ndarray:
        """The z of each line, at the estimated rate."""
        z = self._steps_to(off_boundary(coefficients) - self.anchor)
        return np.pad(z - self._centring.bend(0, z), ((0, 0), (0, self._rated)))

    def _steps_to(self, changes: np.ndarray) -> np.ndarray:
        free = self.model.free
        return np.linalg.solve(self.steps[free], changes[:, free].T).T

    def _log_rate_change(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log of the rate over its estimate, and its two derivatives in that coordinate."""
        assert self._counts is not None
        share = self._counts.peaks / self._counts.observations
        change = -np.log1p((1 - share) * np.expm1(-z[..., -1]))
        now = share * np.exp(change)
        return change, 1 - now, -now * (1 - now)

    def __call__(self, z: np.ndarray) -> Point:
        own = z[: self.size]
        _, value, *derivatives = super().__call__(own + self._centring.bend(0, own))
        gradient, hessian = self._centring.pulled_back(0, own, *derivatives)
        if (counts := self._counts) is None:
            return Point(z, value, gradient, hessian)
        total, others = counts.observations, counts.observations - counts.peaks
        change, slope, bend = np.multiply(self._log_rate_change(z), total / self.mean_weight)
        hessian = np.pad(hessian, (0, 1))
        hessian[-1, -1] = bend if others else -1.0  # with every row a peak, the rate stays put
        lost = others / self.mean_weight
        return Point(z, value + change - lost * z[-1], np.append(gradient, slope - lost), hessian)
