"""Moving a spline's draws to the nearest curves that never fall."""

import numpy as np

from ggjax.regression.estimation._least_squares import shortest
from ggjax.regression.model._slopes import Slopes

_SPLITS = 8  # the planes then overstate a dip by 1/64 of its piece's bend
_LEAST = 1e-6


def made_to_rise(slopes: Slopes, draws: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The distance is in standard errors, for a covariance with this `root`.

    The true curve rises, and those that do are a convex set, so no draw is moved away from it.
    """
    weights = slopes.lower_bounds(_SPLITS)
    planes = (weights @ slopes.design).reshape(-1, draws.shape[1])
    floor = _LEAST - (slopes.offset @ weights.T).ravel()
    normals = planes @ root
    movable = normals.any(axis=1)
    planes, floor, normals = planes[movable], floor[movable], normals[movable]
    moved, step = draws.copy(), max((1 << 20) // max(len(planes), 1), 1)
    for start in range(0, len(draws), step):
        needs = floor - np.nan_to_num(draws[start : start + step], neginf=0) @ planes.T
        for line in np.flatnonzero((needs > 0).any(axis=1)):
            if (x := shortest(normals, needs[line])) is not None:
                moved[start + line] += root @ x
    return moved
