"""Many groups' profile likelihoods of a shape, walked as `ShapeProfile` walks one."""

from typing import NamedTuple

import numpy as np

from ggjax.regression.estimation._shape_profile import HOPELESS, ROUGH, profiled_shape
from ggjax.regression.estimation.batch._newton import MAXIMUM, Ascents
from ggjax.regression.estimation.batch._surfaces import Surfaces, put, taken
from ggjax.regression.model._policy import ShapeRange

_CLEARLY = 0.01  # the profile is lower than the maximum by this much where a walk ends
_POOR_START = 10.0  # a start so far below the last station is given up for one in place
_NO_RIVAL = 0.5  # so far below the maximum, a ripple between two stations cannot reach it


class Shape(NamedTuple):
    """A free shape with no covariates: its coordinate, its value at z = 0, and its range."""

    axis: int
    origin: float
    span: ShapeRange

    @classmethod
    def of(cls, surfaces: Surfaces) -> "Shape | None":
        spec, span = surfaces.spec, surfaces.spec.family.search.shape_range
        if span is None or (position := profiled_shape(spec)) is None:
            return None
        origin = surfaces.coordinates.anchor[:, spec.slices[position].start]
        return cls(surfaces.coordinates.parts[position].start, np.nanmax(origin), span)

    def at(self, points: Ascents) -> np.ndarray:
        return self.origin + points.z[:, self.axis]


def stands_alone(
    surfaces: Surfaces, shape: Shape, groups: np.ndarray, maxima: Ascents, errors: np.ndarray
) -> np.ndarray:
    """Whether each maximum is the highest point of its profile, on the sides that `fit` follows."""
    grid, (low, high) = np.array(shape.span.grid), shape.span.usual
    here, reach = shape.at(maxima), np.sqrt(2 * HOPELESS) * errors
    below, above = np.flatnonzero(here - reach < low), np.flatnonzero(here + reach > high)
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
        slope, tangent = _slopes(last, shape)
        points = _station(surfaces, shape, groups[walkers], last, tangent, grid[places])
        reached = points.status == MAXIMUM
        put(points, ~reached, taken(last, ~reached))
        drop, width = last.value - points.value, np.abs(shape.at(points) - shape.at(last))
        rise = np.maximum(sides * slope * width, 0)  # the most, if it is concave between the two
        onward = (drop > -ROUGH) & (rise < _CLEARLY)
        far_below = np.minimum(fall - rise, fall + drop) > _NO_RIVAL
        alone[walkers[~(reached & (onward | far_below))]] = False
        places = places + sides


def _slopes(points: Ascents, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The profile's slope at each point, and how the other coordinates follow the shape."""
    others = np.flatnonzero(np.arange(points.z.shape[1]) != shape.axis)
    tangent, curvature = np.ones_like(points.z), -points.hessian[:, others[:, None], others]
    pull = points.hessian[:, others, shape.axis, None]
    singular = ~(np.linalg.slogdet(curvature)[0] > 0)
    curvature[singular], pull[singular] = np.eye(len(others)), 0
    tangent[:, others] = np.linalg.solve(curvature, pull)[..., 0]
    return (points.gradient * tangent).sum(axis=1), tangent


def _station(
    surfaces: Surfaces,
    shape: Shape,
    groups: np.ndarray,
    last: Ascents,
    tangent: np.ndarray,
    values: np.ndarray,
) -> Ascents:
    """The best points with the shape held at `values`: from along the tangent, or else in place."""
    here = shape.at(last)
    far_out = (here * values > 0) & (np.minimum(np.abs(here), np.abs(values)) >= 1)
    reach = np.where(far_out, here * np.log(values / here), values - here)
    along, in_place = last.z + reach[:, None] * tangent, last.z.copy()
    along[:, shape.axis] = in_place[:, shape.axis] = values - shape.origin
    limit = np.where(np.arange(surfaces.size) == shape.axis, 0, np.inf)
    floor = last.value - _POOR_START
    return surfaces.climb(groups, along, -limit, limit, rough=ROUGH, floor=floor, reserve=in_place)
