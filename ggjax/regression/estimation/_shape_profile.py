"""The profile likelihood of a shape, walked outward to find maxima and to see how it ends."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.estimation._climb import Ascent, climb, covariance_root
from ggjax.regression.estimation._floor import LEAST
from ggjax.regression.estimation._stacks import covariance_roots
from ggjax.regression.estimation._surface import Point, Surface
from ggjax.regression.model._policy import ShapeRange
from ggjax.regression.model._spec import Spec

# A profile that has fallen this far below its best is not followed further.
HOPELESS = 25.0
ROUGH = 1e-4


class Shape(NamedTuple):
    """A free shape with no covariates: its coordinate, its value at z = 0, and its range.

    The methods take one point, or a batch's along first axes.
    """

    axis: int
    origin: float
    span: ShapeRange

    @classmethod
    def of(cls, spec: Spec, parts: list[slice], anchors: np.ndarray) -> "Shape | None":
        """The family's, if it has one. The groups of a batch all start from the same value."""
        span = spec.family.search.shape_range
        if span is None or (position := profiled_shape(spec)) is None:
            return None
        origin = np.fmax.reduce(anchors[..., spec.slices[position].start], axis=None)
        return cls(parts[position].start, origin, span)

    def at(self, z: np.ndarray) -> Any:
        return self.origin + z[..., self.axis]

    def held(self, z: np.ndarray, value: Any) -> np.ndarray:
        """`z` with this shape."""
        moved = z.copy()
        moved[..., self.axis] = value - self.origin
        return moved

    def plausible(self, z: np.ndarray, error: Any) -> tuple[Any, Any]:
        """The shapes between which a maximum with this standard error leaves some hope."""
        reach = np.sqrt(2 * HOPELESS) * error
        return self.at(z) - reach, self.at(z) + reach

    def slopes(self, gradient: np.ndarray, hessian: np.ndarray) -> tuple[Any, np.ndarray]:
        """The profile's slope, and how the other coordinates follow the shape, if they can."""
        others = np.flatnonzero(np.arange(gradient.shape[-1]) != self.axis)
        root, tangent = (
            covariance_roots(hessian[..., others[:, None], others]),
            np.ones_like(gradient),
        )
        follow = (root @ (hessian[..., None, self.axis, others] @ root).mT)[..., 0]
        tangent[..., others] = np.where(np.isnan(follow), 0, follow)
        return (gradient * tangent).sum(axis=-1), tangent

    def along(self, z: np.ndarray, tangent: np.ndarray, value: Any) -> np.ndarray:
        """A guess at the best point with this shape."""
        here = self.at(z)
        # Far out, the other coordinates are nearly linear in the log of the shape.
        far_out = (here * value > 0) & (np.minimum(abs(here), abs(value)) >= 1)
        ratio = np.where(far_out, value, 1) / np.where(far_out, here, 1)
        reach = np.where(far_out, here * np.log(ratio), value - here)
        return self.held(z + reach[..., None] * tangent, value)


class Station(NamedTuple):
    """The best point with the shape held, the profile's slope there, and how the rest follow."""

    point: Point
    slope: float
    tangent: np.ndarray


class ShapeProfile:
    """The profile of one surface in its `Shape`, whose coordinate is `index`."""

    def __init__(self, surface: Surface, shape: Shape) -> None:
        self.surface, self._shape, self.index, self.span = surface, shape, shape.axis, shape.span
        self.others = np.arange(surface.size) != self.index
        family = surface.spec.family
        self.name = family.parameters[family.with_role("shape")[0]].label

    @classmethod
    def of(cls, surface: Surface) -> "ShapeProfile | None":
        shape = Shape.of(surface.spec, surface.parts, surface.anchor)
        return None if shape is None else cls(surface, shape)

    def shape(self, point: Point) -> float:
        return float(self._shape.at(point.z))

    def within(self, low: float, high: float) -> Callable[[np.ndarray], bool]:
        return lambda z: low < self._shape.at(z) < high

    def placed(self, point: Point, shape: float) -> Point:
        """`point` with this shape, and wider if need be."""
        return widened(self.surface, self._shape.held(point.z, shape))

    def open_sides(self, maximum: Point | None) -> tuple[bool, bool]:
        """Below and above: whether the curvature at a maximum leaves that limit in the running."""
        low, high = self.plausible(maximum)
        return low < self.span.usual[0], high > self.span.usual[1]

    def plausible(self, maximum: Point | None) -> tuple[float, float]:
        """The shapes between which the curvature at a maximum, if any, leaves some hope."""
        root = None if maximum is None else covariance_root(maximum.hessian)
        if maximum is None or root is None:
            return -np.inf, np.inf
        return self._shape.plausible(maximum.z, np.linalg.norm(root[self.index]))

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
        return Station(point, *self._shape.slopes(point.gradient, point.hessian))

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
        guess = self.surface(self._shape.along(station.point.z, station.tangent, shape))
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
