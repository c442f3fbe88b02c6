"""The profile likelihood of a shape, walked outward to find maxima and to see how it ends."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ggjax.regression.estimation._climb import Ascent, climb, covariance_root
from ggjax.regression.estimation._floor import LEAST
from ggjax.regression.estimation._surface import Point, Surface
from ggjax.regression.model._policy import ShapeRange
from ggjax.regression.model._spec import Spec

# A profile that has fallen this far below its best is not followed further.
HOPELESS = 25.0
ROUGH = 1e-4


class Station(NamedTuple):
    """The best point with the shape held, the profile's slope there, and how the rest follow."""

    point: Point
    slope: float
    tangent: np.ndarray


class ShapeProfile:
    """The profile in coordinate `index` of a surface, which is a shape with no covariates."""

    def __init__(self, surface: Surface, index: int, span: ShapeRange) -> None:
        self.surface, self.index, self.span = surface, index, span
        self.others = np.arange(surface.size) != index
        family = surface.spec.family
        self.name = family.parameters[family.with_role("shape")[0]].label
        self._origin = surface.anchor[surface.steps[:, index].argmax()]

    @classmethod
    def of(cls, surface: Surface) -> "ShapeProfile | None":
        """The profile of the family's shape, if it has one that is free and one number."""
        spec, span = surface.spec, surface.spec.family.search.shape_range
        if span is None or (position := profiled_shape(spec)) is None:
            return None
        return cls(surface, surface.parts[position].start, span)

    def shape(self, point: Point) -> float:
        return float(self._origin + point.z[self.index])

    def within(self, low: float, high: float) -> Callable[[np.ndarray], bool]:
        return lambda z: low < self._origin + z[self.index] < high

    def placed(self, point: Point, shape: float) -> Point:
        """`point` with this shape, and wider if need be."""
        return widened(self.surface, np.where(self.others, point.z, shape - self._origin))

    def open_sides(self, maximum: Point | None) -> tuple[bool, bool]:
        """Below and above: whether the curvature at a maximum leaves that limit in the running."""
        low, high = self.plausible(maximum)
        return low < self.span.usual[0], high > self.span.usual[1]

    def plausible(self, maximum: Point | None) -> tuple[float, float]:
        """The shapes between which the curvature at a maximum, if any, leaves some hope."""
        root = None if maximum is None else covariance_root(maximum.hessian)
        if maximum is None or root is None:
            return -np.inf, np.inf
        reach = np.sqrt(2 * HOPELESS) * np.linalg.norm(root[self.index])
        return self.shape(maximum) - reach, self.shape(maximum) + reach

    def stations(self, start: Point, sides: tuple[bool, bool]) -> list[Station]:
        """The profile in order of shape, outward from `start`, which lies on it."""
        middle, here, grid = self._station(start), self.shape(start), self.span.grid
        below = self._walk(middle, [at for at in grid[::-1] if sides[0] and at < here - 1e-3])
        above = self._walk(middle, [at for at in grid if sides[1] and at > here + 1e-3])
        return [*below[::-1], middle, *above]

    def maxima(self, stations: list[Station], known: Point | None) -> list[Point]:
        """The interior maxima between neighbouring stations, with the one already `known`."""
        found = [] if known is None else [known]
        for left, right in itertools.pairwise(stations):
            if known is not left.point and known is not right.point and _peaks(self, left, right):
                ascent = self._summit_between(left, right)
                found += [ascent.point] if ascent.status == "maximum" else []
        return [point for point in found if self._stands_out(point, stations)]

    def _stands_out(self, summit: Point, stations: list[Station]) -> bool:
        """Whether the profile falls on both sides, as it does not from a ripple on a plateau."""
        offsets = np.array([self.shape(each.point) - self.shape(summit) for each in stations])
        falls = summit.value - np.array([each.point.value for each in stations])
        sides = (falls[offsets < 0], falls[offsets > 0])
        return all(side.size == 0 or side.max() > 3 * ROUGH for side in sides)

    def _summit_between(self, left: Station, right: Station) -> Ascent:
        # Start from the higher of those whose slope points inward.
        starts = [(left.slope > 0, left.point.value), (right.slope < 0, right.point.value)]
        start = left if starts[0] > starts[1] else right
        return climb(self.surface, start.point, inside=self.within(*self.span.interior))

    def _station(self, point: Point) -> Station:
        root = covariance_root(point.hessian[np.ix_(self.others, self.others)])
        tangent = 1.0 * ~self.others
        if root is not None:
            tangent[self.others] = root @ (point.hessian[self.index, self.others] @ root)
        return Station(point, float(point.gradient @ tangent), tangent)

    def _walk(self, station: Station, shapes: list[float]) -> list[Station]:
        walked, best = [], station.point.value
        for shape in shapes:
            ascent = climb(self.surface, self._guess(station, shape), self.others, rough=ROUGH)
            if ascent.status != "maximum":
                break
            station = self._station(ascent.point)
            walked.append(station)
            best = max(best, ascent.point.value)
            if ascent.point.value < best - HOPELESS:
                break
        return walked

    def _guess(self, station: Station, shape: float) -> Point:
        """A start at the next shape: along the tangent, or else in place and wider if need be."""
        here = self.shape(station.point)
        # Far out, the other coordinates are nearly linear in the log of the shape.
        far_out = here * shape > 0 and min(abs(here), abs(shape)) >= 1
        reach = here * np.log(shape / here) if far_out else shape - here
        along = station.point.z + reach * station.tangent
        along[self.index] = shape - self._origin
        guess = self.surface(along)
        if guess.value > station.point.value - 2:
            return guess
        return max(guess, self.placed(station.point, shape), key=lambda point: point.value)


def profiled_shape(spec: Spec) -> int | None:
    """The place of the family's first shape, if that is free and one number."""
    position = spec.family.with_role("shape")[0]
    free = spec.free[spec.slices[position]].any()
    return position if free and spec.designs[position].constant else None


def _peaks(profile: ShapeProfile, left: Station, right: Station) -> bool:
    """Whether the cubic through two stations' values and slopes rises and then falls."""
    width = profile.shape(right.point) - profile.shape(left.point)
    mean_slope = (right.point.value - left.point.value) / width
    t = np.linspace(0, 1, 11)
    bulge = 6 * mean_slope - 3 * (left.slope + right.slope)
    slopes = (1 - t) * left.slope + t * right.slope + t * (1 - t) * bulge
    return bool(((slopes[:-1] > 0) & (slopes[1:] <= 0)).any())


def widened(surface: Surface, z: np.ndarray) -> Point:
    """The point at `z`, with the scale enlarged until every row has a finite likelihood.

    A spline that falls where it may not is moved to a near one that rises.
    """
    if (floor := surface.floor) is not None and floor.lowest(z) <= 0:
        found = (floor.nearest(z, np.eye(len(z)), least) for least in (0.01, LEAST))
        z = next((each for each in found if each is not None), z)
    point, scale = surface(z), surface.spec.family.scale
    for attempt in range(8):
        if point.value > -np.inf or scale is None:
            break
        z = z.copy()
        z[surface.parts[scale]][:1] += 0.25 * 2**attempt  # the first coordinate is the intercept
        point = surface(z)
    return point
