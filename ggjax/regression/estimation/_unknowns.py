"""The likelihood of all that a prediction depends on: the coefficients, and any rate of peaks."""

import numpy as np

from ggjax.regression.estimation._centring import Centring
from ggjax.regression.estimation._chart import Estimates, held_at_boundary, off_boundary
from ggjax.regression.estimation._floor import Floor
from ggjax.regression.estimation._stacks import triangular_roots
from ggjax.regression.estimation._surface import Point, Surface
from ggjax.regression.model._slopes import Slopes


class WholeSurface(Surface):
    """A `Surface` in centred coordinates. For peaks, one more moves the log odds of a peak.

    Attributes:
        pinned: The coordinates of parameters that are on a boundary.
        curvature_root: A root of the covariance of z by the likelihood alone.
        covariance_root: One of that which the fit gives, which differs for a sandwich.
    """

    def __init__(self, estimates: Estimates) -> None:
        spec, (coefficients,), (root,), means, robust = estimates
        super().__init__(spec, off_boundary(coefficients))
        self._centring = Centring.of(spec, self.anchor[None], self.steps[None], means)
        self._counts = counts = spec.exceedances
        self._rated = int(counts is not None)
        # A Poisson count is the binomial's limit, in which peaks are no share of the rows.
        self._share = (
            0.0 if counts is None or counts.poisson else counts.peaks / counts.observations
        )
        if self.floor is None and (slopes := Slopes.of(spec)) is not None:
            floor = Floor(slopes, self.anchor, self.steps)  # a profile of a law is over laws
            self.floor = floor if floor.allows(np.zeros(self.size)) else None
        self.top = self(np.zeros(self.size + self._rated))
        self.pinned = np.pad(held_at_boundary(spec, coefficients)[spec.free], (0, self._rated))
        loose = ~self.pinned
        own = triangular_roots(-self.top.hessian * self.mean_weight, loose) * loose
        self.curvature_root = self.covariance_root = own
        if robust:
            self.covariance_root = np.pad(self.in_steps(root.T).T, (0, self._rated))
            if counts is not None and self._share < 1:
                self.covariance_root[-1, -1] = counts.log_rate[1] / (1 - self._share)

    def unknowns(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each line of `z`, the coefficients, and the change in the log of the rate."""
        own = z[:, : self.size]
        coefficients = self.anchor + (own + self._centring.bend(0, own)) @ self.steps.T
        return coefficients, self._rate_change(z) if self._rated else np.zeros(len(z))

    def places_of(self, coefficients: np.ndarray) -> np.ndarray:
        """The z of each line, at the estimated rate."""
        z = self.steps_to(off_boundary(coefficients))
        return np.pad(z - self._centring.bend(0, z), ((0, 0), (0, self._rated)))

    def _rate_change(self, z: np.ndarray) -> np.ndarray:
        """The log of the rate over its estimate."""
        return -np.log1p((1 - self._share) * np.expm1(-z[..., -1]))

    def bounded(self, z: np.ndarray) -> Point:
        own = z[: self.size]
        _, value, gradient, hessian, floor = super().bounded(own + self._centring.bend(0, own))
        gradient, hessian = self._centring.pulled_back(0, own, gradient, hessian)
        if self._counts is None:
            return Point(z, value, gradient, hessian, floor)
        peaks, share, change = (
            self._counts.peaks / self.mean_weight,
            self._share,
            self._rate_change(z),
        )
        of_others = (change - z[-1]) * (1 - share) / share if share else -np.expm1(change)
        hessian, ratio = np.pad(hessian, (0, 1)), np.exp(change)
        # With every row a peak, the rate stays put.
        hessian[-1, -1] = -peaks * ratio * (1 - share * ratio) if share < 1 else -1.0
        gradient = np.append(gradient, peaks * (1 - ratio))
        return Point(z, value + peaks * (change + of_others), gradient, hessian)
