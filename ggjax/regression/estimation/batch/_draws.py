"""Draws of the coefficients for many groups, each as its own fit would give them."""

import numpy as np

from ggjax.regression.design._grouping import Runs
from ggjax.regression.estimation._centring import event_means
from ggjax.regression.estimation._chart import Estimates, Likelihoods
from ggjax.regression.estimation._draws import Sampler
from ggjax.regression.estimation._stacks import matvec
from ggjax.regression.estimation.batch._surfaces import Surfaces


def group_sampler(
    surfaces: Surfaces,
    members: np.ndarray,
    coefficients: np.ndarray,
    roots: np.ndarray,
    robust: bool,
) -> Sampler:
    """For these members of the pool, whose estimates are interior maxima."""
    pool, spec, frame = surfaces.pool, surfaces.spec, surfaces.coordinates
    steps, moved = frame.steps[members], coefficients - frame.anchor[members]
    peaks = np.linalg.solve(steps[:, spec.free], moved[:, spec.free, None])[..., 0]
    back = np.linalg.inv(steps[:, spec.free])

    def expand(fits: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        wanted, weight = peaks[fits] + z, frame.mean_weight[members[fits]]
        reached, value, gradient, hessian, _ = surfaces.climb(members[fits], wanted, rough=np.inf)
        value[(reached != wanted).any(axis=1)] = -np.inf  # it had to widen the law
        return value * weight, gradient * weight[:, None], hessian * weight[:, None, None]

    def logliks(fits: np.ndarray, points: np.ndarray) -> np.ndarray:
        z = peaks[fits] + matvec(back[fits], (points - coefficients[fits])[:, spec.free])
        return surfaces.logliks(members[fits], z) * frame.mean_weight[members[fits]]

    rows, runs = pool.runs.rows_of(members), Runs.of(pool.runs.sizes[members])
    means, weights = event_means(spec, rows, runs), spec.weights[rows]
    counts = runs.total(weights > 0), runs.total(weights * ~spec.response.right_censored[rows])
    likelihoods = Likelihoods(steps, expand, logliks, *counts)
    return Sampler(Estimates(spec, coefficients, roots, means, robust), likelihoods)
