"""Coordinates that bend with a Weibull's baseline, as it makes up for its hazard ratios.

The baseline is the law at covariates of 0. Where they are far from 0, as a calendar year is, the
data fix only mu - sigma·d, with d the mean log hazard ratio. That is what moves in a straight line.
"""

from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.design._grouping import Runs
from ggjax.regression.estimation._stacks import vecmat
from ggjax.regression.model._spec import Spec


class Centring(NamedTuple):
    """For each of some fits, in coordinates z that are 0 at its estimates.

    Attributes:
        of_scale: The gradient of log sigma, as `of_drift` is that of d.
        along: The step in z that adds the fitted sigma to mu. It is 0 where there is nothing to do.
    """

    drift: np.ndarray
    of_scale: np.ndarray
    of_drift: np.ndarray
    along: np.ndarray

    @classmethod
    def of(
        cls, spec: Spec, estimates: np.ndarray, steps: np.ndarray, means: np.ndarray
    ) -> "Centring":
        """The coefficients are `estimates + steps @ z`, and d is `means` times them."""
        nothing = np.zeros(steps[:, 0].shape)
        if (places := _places(spec)) is None:
            return cls(np.zeros(len(steps)), nothing, nothing, nothing)
        location, scale = places
        unit = np.linalg.norm(steps, axis=-1, keepdims=True).clip(1e-300)
        along = np.linalg.pinv(steps / unit, 1e-14)[..., location] / unit[:, location]
        drift = np.vecdot(means, np.where(means == 0, 0, estimates))
        along *= np.exp(estimates[:, scale, None])
        return cls(drift, steps[:, scale], vecmat(means, steps), along)

    def _parts(self, fits: Any, z: np.ndarray) -> tuple[np.ndarray, ...]:
        own = self.drift[fits], np.vecdot(self.of_scale[fits], z), np.vecdot(self.of_drift[fits], z)
        return tuple(np.asarray(each)[..., None] for each in own)

    def bend(self, fits: Any, z: np.ndarray) -> np.ndarray:
        """What to add to z, for the coordinates in which the coefficients are linear."""
        drift, scale, change = self._parts(fits, z)
        return self.along[fits] * (np.expm1(scale) * (drift + change) - drift * scale)

    def pulled_back(
        self, fits: Any, z: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives in z, from those at `z + bend`."""
        if not self.along.any():
            return gradient, hessian
        drift, scale, change = self._parts(fits, z)
        s, d, along = self.of_scale[fits], self.of_drift[fits], self.along[fits]
        slope = (np.exp(scale) * (drift + change) - drift) * s + np.expm1(scale) * d
        half = s[..., :, None] * ((drift + change) * s / 2 + d)[..., None, :]
        pull = np.exp(scale) * np.vecdot(gradient, along)[..., None]
        J = np.eye(z.shape[-1]) + along[..., :, None] * slope[..., None, :]
        return vecmat(gradient, J), J.mT @ hessian @ J + pull[..., None] * (half + half.mT)


def event_means(spec: Spec, rows: np.ndarray, runs: Runs) -> np.ndarray:
    """(runs, coefficients): the means of the formula's own columns over each run's events.

    A group with no events, whose hazard ratio may be anything, then has no part in d.
    """
    means = np.zeros((len(runs.sizes), len(spec.names)))
    if _places(spec) is not None:
        X = spec.matrices[spec.family.main].values
        weights = (spec.weights[rows] * ~spec.response.right_censored[rows])[:, None]
        totals = runs.total(weights * X[rows % len(X)])
        means[:, spec.slices[spec.family.main]] = totals / runs.total(weights).clip(1e-300)
    return means


def whole_event_means(spec: Spec) -> np.ndarray:
    """`event_means` of all the rows, as one run."""
    return event_means(spec, np.arange(len(spec.data)), Runs.of(np.array([len(spec.data)])))


def _places(spec: Spec) -> tuple[int, int] | None:
    """Those of mu and log sigma among the coefficients, if the baseline is a Weibull's."""
    family, base, location = spec.family, spec.family.base, spec.intercept(0)
    if not family.structure.proportional or base.hazard_shift is None or base.scale is None:
        return None
    scale, count = spec.slices[base.scale].start, len(base.parameters)
    if location is None or not all(each.constant for each in spec.designs[1:count]):
        return None
    shapes = [spec.fixed[part].sum() for part in spec.slices[2:count]]  # NaN, if one is free
    absorbs = spec.free[location] and np.isfinite(base.hazard_shift(0.0, 0.0, *shapes))
    return (location, scale) if absorbs else None
