"""Many groups' profile likelihoods of a shape, walked as `ShapeProfile` walks one."""

import numpy as np

from ggjax.regression.estimation._shape_profile import HOPELESS, ROUGH, Shape
from ggjax.regression.estimation.batch._newton import MAXIMUM, Ascents
from ggjax.regression.estimation.batch._surfaces import Surfaces, put, taken

_CLEARLY = 0.01  # the profile is lower than the maximum by this much where a walk ends
_POOR_START = 10.0  # a start so far below the last station is given up for one in place
_NO_RIVAL = 0.5  # so far below the maximum, a ripple between two stations cannot reach it


def stands_alone(
    surfaces: Surfaces, shape: Shape, groups: np.ndarray, maxima: Ascents, errors: np.ndarray
) -> np.ndarray:
    """Whether each maximum is the highest point of its profile, on the sides that `fit` follows."""
    grid, (low, high) = np.array(shape.span.grid), shape.span.usual
    here, (least, most) = shape.at(maxima.z), shape.plausible(maxima.z, errors)
    below, above = np.flatnonzero(least < low), np.flatnonzero(most > high)
    # A walker for each open side, and the place on the grid to which it goes next.
    walkers, sides = np.append(below, above), np.repeat([-1, 1], [len(below), len(above)])
    places = np.append(
        grid.searchsorted(here[below] - 1e-3) - 1, grid.searchsorted(here[above] + 1e-3)
    )
    alone, points = np.ones(len(groups), bool), taken(maxima, walkers)
    while True:
        fall = maxima.value[walkers] - points.value
        ended = (places < 0) | (places >= len(grid)) | (fall > HOPELESS)
        alone[walkers[ended & (fall < _CLEARLY)]] = False
        going = ~ended & alone[walkers]
        if not going.any():
            return alone
        walkers, sides, places, fall = walkers[going], sides[going], places[going], fall[going]
        last = taken(points, going)
        slope, tangent = shape.slopes(last.gradient, last.hessian)
        points = _station(surfaces, shape, groups[walkers], last, tangent, grid[places])
        reached = points.status == MAXIMUM
        put(points, ~reached, taken(last, ~reached))
        drop, width = last.value - points.value, np.abs(shape.at(points.z) - shape.at(last.z))
        rise = np.maximum(sides * slope * width, 0)  # the most, if it is concave between the two
        onward = (drop > -ROUGH) & (rise < _CLEARLY)
        far_below = np.minimum(fall - rise, fall + drop) > _NO_RIVAL
        alone[walkers[~(reached & (onward | far_below))]] = False
        places = places + sides


def _station(
    surfaces: Surfaces,
    shape: Shape,
    groups: np.ndarray,
    last: Ascents,
    tangent: np.ndarray,
    values: np.ndarray,
) -> Ascents:
    """The best points with the shape held at `values`: from along the tangent, or else in place."""
    along, in_place = shape.along(last.z, tangent, values), shape.held(last.z, values)
    limit = np.where(np.arange(surfaces.size) == shape.axis, 0, np.inf)
    floor = last.value - _POOR_START
    return surfaces.climb(groups, along, -limit, limit, rough=ROUGH, floor=floor, reserve=in_place)
