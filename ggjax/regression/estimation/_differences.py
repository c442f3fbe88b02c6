"""A quantity's derivatives by differences, whose points go through a prediction as draws do."""

import numpy as np

from ggjax.regression.estimation._surface import Point

_SHARE, _LONGEST = 3e-3, 1e-3  # a step, as a share of the likelihood's width and at most
_MOST_CROSSED = 60  # coordinates; with more, the quantity is taken to have no curvature


class Stencil:
    """Steps along the axes of the likelihood's curvature, so that a narrow ridge costs no digits.

    Attributes:
        points: Where the quantity is needed, from the centre on.
    """

    def __init__(self, likelihood: Point, weight: float) -> None:
        curvatures, axes = np.linalg.eigh(weight * likelihood.hessian)
        lengths = np.minimum(_SHARE / np.sqrt(np.abs(curvatures)), _LONGEST)
        steps, self._per_step = (axes * lengths).T, axes / lengths
        self._curved = len(steps) <= _MOST_CROSSED
        i, j = self._pairs = np.tril_indices(len(steps) * self._curved, -1)
        offsets = np.vstack([0 * likelihood.z, steps, -steps, steps[i] + steps[j]])
        self.points = likelihood.z + offsets

    def expansion(self, values: np.ndarray) -> Point:
        per_step, (i, j) = self._per_step, self._pairs
        ahead, behind, crossed = np.split(
            values[1:] - values[0], [len(per_step), 2 * len(per_step)]
        )
        second = np.diag(ahead + behind) * self._curved
        second[i, j] = second[j, i] = crossed - ahead[i] - ahead[j]
        gradient = per_step @ (ahead - behind) / 2
        return Point(self.points[0], values[0], gradient, per_step @ second @ per_step.T)
