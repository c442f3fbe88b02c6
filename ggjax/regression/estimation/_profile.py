"""Profile-likelihood intervals for any function of the coefficients.

The quantity is not held exactly, but pulled toward a target by a quadratic penalty. The penalised
maximum is still the exact constrained one for the value that it reaches, so it lies on the profile,
and the search avoids the narrow curved valley that an exact constraint on a return level makes.
"""

import functools
import math
import statistics
from collections.abc import Callable

import numpy as np

from ggjax.regression.estimation._chart import Estimates
from ggjax.regression.estimation._climb import Ascent, climb
from ggjax.regression.estimation._differences import Stencil
from ggjax.regression.estimation._shape_profile import ShapeProfile, widened
from ggjax.regression.estimation._surface import Point
from ggjax.regression.estimation._unknowns import WholeSurface

# From lines of the coefficients, and changes in the log rate of peaks, to a value for each.
Quantity = Callable[[np.ndarray, np.ndarray], np.ndarray]

UNFOLLOWED = "the profile likelihood could not be followed to an end of the interval (NaN)"
_STIFFNESS = 10.0  # the penalty's curvature, as a multiple of the profile's at its top
_FARTHEST = 200.0  # standard errors; an end beyond this is taken to be open
_STRAIGHT = 4.0  # standard errors, beyond which a prediction is followed on a log scale
_MOST_TARGETS = 50
# How near the root of the deviance comes to an end's, and what a climb leaves of the likelihood.
# The second of each serves where rounding allows no better, as with the cube of a calendar year.
_CLOSE, _FAIRLY_CLOSE = 3e-4, 1e-2
_ROUGH, _ROUGHER = 1e-8, 1e-4
_LINKED = -16.0, 12.0  # as good as the ends of a logit or a log


class Profile:
    """The values of a quantity at which the best likelihood stays within reach of the maximum.

    Use it with x64 on and NumPy's warnings off. An end that cannot be found is NaN.

    Args:
        scattered: Gives coefficients at about this root of the deviance. The search sets out from
            them where the estimate is infinite, on a boundary or near a turn, and so has no slope.
    """

    def __init__(
        self, estimates: Estimates, level: float, scattered: Callable[[float], np.ndarray]
    ) -> None:
        self.surface = surface = WholeSurface(estimates)
        self.reach = statistics.NormalDist().inv_cdf((1 + level) / 2)
        self.shape, self._scattered = ShapeProfile.of(surface), scattered
        self.limits = self._limits()

    def _limits(self) -> np.ndarray:
        """The least and greatest z: for a shape, and for a parameter that has a boundary."""
        surface, spec = self.surface, self.surface.spec
        limits = np.outer([-1, 1], np.full(len(surface.top.z), np.inf))
        if (shape := self.shape) is not None:
            ends = np.multiply(shape.span.interior, 0.99)
            limits[:, shape.index] = ends - shape.shape(surface.top)
        for position in (
            spec.family.position(each.parameter) for each in spec.family.search.boundaries
        ):
            if (place := spec.intercept(position)) is not None and spec.free[place]:
                mean = spec.column_means[position] @ surface.anchor
                limits[:, surface.parts[position].start] = np.subtract(_LINKED, mean)
        return np.array([np.minimum(limits[0], 0), np.maximum(limits[1], 0)])

    def of_coefficient(self, position: int) -> np.ndarray:
        unbounded = () if self.shape is None else self.shape.span.unbounded
        spec = self.surface.spec
        edges = (spec.family.position(each.parameter) for each in spec.family.search.boundaries)
        opens = spec.names[position] in unbounded or position in map(spec.intercept, edges)
        return self._ends(lambda coefficients, _: coefficients[:, position], opens, np.inf)

    def of_quantity(self, quantity: Quantity) -> np.ndarray:
        """It should be on a scale that has no ends, such as the log."""
        return self._ends(quantity, False, _STRAIGHT)

    def _ends(self, quantity: Quantity, opens: bool, straight: float) -> np.ndarray:
        def at(z: np.ndarray) -> np.ndarray:
            return quantity(*self.surface.unknowns(z))

        top, stencil = self.surface.top.z, Stencil(self.surface.top, self.surface.mean_weight)
        around = at(stencil.points)
        if np.isnan(around[0]):
            return np.full(2, np.nan)
        local = stencil.expansion(around)
        origins, se = [top, top], self._errors(local.gradient)[0]
        if self.surface.pinned.any() or not np.isfinite(around).all() or self._turns(local):
            origins, se = self._origins(at)
        if not se > 0:
            return around[[0, 0]]
        ends = np.array([-np.inf, np.inf])
        for i in np.flatnonzero(ends != around[0]).tolist():  # an infinite estimate is one end
            ends[i] = _Path(self, at, origins[i], se, straight, opens).end(2 * i - 1)
        return ends

    def _turns(self, quantity: Point) -> bool:
        """Whether it stops rising within reach, so that its slope may point away from an end."""
        root = self.surface.curvature_root
        slopes, curvature = quantity.gradient @ root, root.T @ quantity.hessian @ root
        if not slopes.any():
            return bool(curvature.any())
        return bool(self.reach * abs(slopes @ curvature @ slopes) > np.linalg.norm(slopes) ** 3)

    def _errors(self, gradient: np.ndarray) -> tuple[float, float]:
        """A quantity's standard errors: by the likelihood, and by the fit's own covariance."""
        roots = self.surface.curvature_root, self.surface.covariance_root
        first, second = (float(np.linalg.norm(gradient @ root)) for root in roots)
        return first, second

    def _origins(self, at: Callable[[np.ndarray], np.ndarray]) -> tuple[list[np.ndarray], float]:
        """The scattered points with the least and greatest finite values, and a measure of them."""
        for radius in np.multiply([0.8, 1.3, 2], self.reach):
            z = self.surface.places_of(self._scattered(radius))
            # The slopes of a parameter on its boundary are not scattered, yet may matter.
            z += 0.2 * self.surface.pinned * np.cos(np.arange(z.size) ** 2).reshape(z.shape)
            values = at(z)
            if (finite := np.isfinite(values)).sum() > 1:
                z, values = z[finite], values[finite]
                return [z[values.argmin()], z[values.argmax()]], float(values.std())
        return [], 0.0

    def allowed(self, gradient: np.ndarray) -> float:
        """The root of the deviance at an end. A sandwich stretches it by the quantity's errors."""
        plain, own = self._errors(gradient)
        return self.reach * (own / plain if plain > 0 else 1.0)


class _Path:
    """The points of the profile, by how many standard errors from the origin the target is."""

    def __init__(
        self,
        profile: Profile,
        quantity: Callable[[np.ndarray], np.ndarray],
        origin: np.ndarray,
        se: float,
        straight: float,
        open_at_limit: bool,
    ) -> None:
        self._profile, self._surface, self._quantity = profile, profile.surface, quantity
        self._se, self._straight, self._open_at_limit = se, straight, open_at_limit
        stencil = Stencil(self._surface(origin), self._surface.mean_weight)
        around = quantity(stencil.points)
        self._origin, self._centre = origin, around[0]
        self._reach = profile.allowed(stencil.expansion(around).gradient)
        self._seen: dict[bytes, tuple[Point, Point | None]] = {}
        self._infinite: set[float] = set()  # the values that were met within reach

    def end(self, side: int) -> float:
        """Newton's method on the root of the deviance, whose slope the penalty gives."""
        inner, outer, start = -math.inf, math.inf, self._origin  # targets, times `side`
        target = step = self._reach / 2 * (self._depth(self._at(start)[0]) < 1)
        last, nearest, found = (0.0, 0.0), _FAIRLY_CLOSE, math.nan
        for _ in range(_MOST_TARGETS):
            ascent = self._maximise(side * target, start)
            point, at = self._at(ascent.point.z)
            if at is None:
                break
            depth, here = self._depth(point), side * at.value
            limited = self._open_at_limit and ascent.status == "outside"
            if side * math.inf in self._infinite or (limited and depth < 1 + _CLOSE):
                return side * math.inf
            lag = target - here
            further = (1 - depth) * depth * self._reach**2 / (_STIFFNESS * lag) if lag else math.inf
            if abs(depth - 1) < nearest and ascent.status != "stalled" and abs(further) < 0.1:
                nearest, found = abs(depth - 1), self._value(side * (here + further))
            if abs(depth - 1) < _CLOSE:
                break
            inner, outer = (target, outer) if depth < 1 else (inner, target)
            if depth < 1.1:  # never from far outside, so as to stay on the estimate's branch
                start = point.z
            step = max(1.3 * step, self._reach / 2)
            move = further + lag * (1 / depth - 1) if lag > 0 and depth else math.inf
            if abs(last[1] - 1) < 0.2 and (depth - last[1]) * (target - last[0]) > 0:
                move = (1 - depth) * (target - last[0]) / (depth - last[1])  # the secant is truer
            last = target, depth
            target += math.copysign(min(abs(move), step), 1 - depth)
            target = target if inner < target < outer else (inner + outer) / 2
            if abs(target) > _FARTHEST * self._reach:
                # A quantity may have a greatest value of its own, as a density has in a rate.
                peaks = target > 0 and ascent.status == "maximum" and lag > abs(here)
                return self._value(at.value) if peaks else side * math.copysign(math.inf, target)
            if outer - inner < 1e-5:
                break
        return found

    def _value(self, errors: float) -> float:
        if self._straight < math.inf:
            errors = self._straight * np.sinh(errors / self._straight)
        return float(self._centre + self._se * errors)

    def _depth(self, point: Point) -> float:
        """The root of the deviance, as a share of that at an end."""
        fall = (self._surface.top.value - point.value) * self._surface.mean_weight
        return math.sqrt(2 * max(fall, 0)) / self._reach

    def _maximise(self, target: float, z: np.ndarray) -> Ascent:
        """A coordinate that reaches the end of its range stays there, and the status says so."""
        pulled, (low, high) = functools.partial(self._pulled, target), self._profile.limits
        free = (low < z) & (z < high)
        to_try = ~free

        def inside(z: np.ndarray) -> bool:
            return bool(((low <= z) & (z <= high))[free].all())

        while True:
            point, status = climb(pulled, pulled(z), free, rough=_ROUGH, inside=inside)
            if status == "stalled":
                point, status = climb(pulled, point, free, rough=_ROUGHER, inside=inside)
            z = point.z.clip(low, high)
            inward = to_try & (np.where(z == low, 1, -1) * point.gradient > 0)
            if status == "outside":
                free, z = free & (z == point.z), widened(self._surface, z).z
            elif inward.any():
                free, to_try = free | inward, to_try & ~inward
            else:
                return Ascent(point, status if free.all() or status == "stalled" else "outside")

    def _at(self, z: np.ndarray) -> tuple[Point, Point | None]:
        """The likelihood, and the quantity in standard errors if both are finite."""
        if (key := z.tobytes()) not in self._seen:
            point, found = self._surface.bounded(z), None
            if point.value > -np.inf:
                stencil = Stencil(point, self._surface.mean_weight)
                values = (self._quantity(stencil.points) - self._centre) / self._se
                if self._depth(point) <= 1:
                    self._infinite.update(values[np.isinf(values)].tolist())
                if self._straight < np.inf:
                    values = self._straight * np.arcsinh(values / self._straight)
                if np.isfinite(values).all():
                    found = stencil.expansion(values)
            self._seen[key] = point, found
        return self._seen[key]

    def _pulled(self, target: float, z: np.ndarray) -> Point:
        point, at = self._at(z)
        if at is None:
            return point._replace(value=-np.inf)
        miss, slope, weight = at.value - target, at.gradient, self._surface.mean_weight
        bend = np.outer(slope, slope) + miss * at.hessian
        pulled = point._replace(
            value=weight * (point.value - self._surface.top.value) - _STIFFNESS * miss**2 / 2,
            gradient=weight * point.gradient - _STIFFNESS * miss * slope,
            hessian=weight * point.hessian - _STIFFNESS * bend,
        )
        return pulled.stiffened(1.0)
