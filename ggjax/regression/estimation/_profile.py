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
from ggjax.regression.estimation._shape_profile import ShapeProfile, widened
from ggjax.regression.estimation._surface import Point
from ggjax.regression.estimation._unknowns import WholeSurface

# From lines of the coefficients, and changes in the log rate of peaks, to a value for each.
Quantity = Callable[[np.ndarray, np.ndarray], np.ndarray]

UNFOLLOWED = "the profile likelihood could not be followed to an end of the interval (NaN)"
_STIFFNESS = 10.0  # the penalty's curvature, as a multiple of the profile's at its top
_FARTHEST = 200.0  # standard errors; an end beyond this is taken to be open
_STRAIGHT = 4.0  # standard errors, beyond which a prediction is followed on a log scale
_DIFFERENCE = 3e-4
_MOST_CROSSED = 60  # coordinates; with more, the search does without the quantity's curvature


class Profile:
    """The values of a quantity at which the best likelihood stays within reach of the maximum.

    Use it with x64 on and NumPy's warnings off. An end that cannot be found is NaN.

    Args:
        scattered: Gives coefficients at about this root of the deviance. The search sets out from
            them where the estimate is infinite or on a boundary, and so has no slope.
    """

    def __init__(
        self, estimates: Estimates, level: float, scattered: Callable[[float], np.ndarray]
    ) -> None:
        self.surface = surface = WholeSurface(estimates)
        self.reach = statistics.NormalDist().inv_cdf((1 + level) / 2)
        self.shape, self._scattered = ShapeProfile.of(surface), scattered
        self.stencil = _Stencil(len(surface.top.z))

    def of_coefficient(self, position: int) -> np.ndarray:
        unbounded = () if self.shape is None else self.shape.span.unbounded
        opens = self.surface.model.names[position] in unbounded
        return self._ends(lambda coefficients, _: coefficients[:, position], opens, np.inf)

    def of_quantity(self, quantity: Quantity) -> np.ndarray:
        """It should be on a scale that has no ends, such as the log."""
        return self._ends(quantity, False, _STRAIGHT)

    def _ends(self, quantity: Quantity, opens: bool, straight: float) -> np.ndarray:
        def at(z: np.ndarray) -> np.ndarray:
            return quantity(*self.surface.unknowns(z))

        top = self.surface.top.z
        around = at(top + self.stencil.offsets)
        if np.isfinite(around).all() and not self.surface.pinned.any():
            gradient = self.stencil.expansion(top, around).gradient
            origins, se = [top, top], self._errors(gradient)[0]
        elif np.isnan(around[0]):
            return np.full(2, np.nan)
        else:
            origins, se = self._origins(at)
        if not se > 0:
            return around[[0, 0]]
        paths = (_Path(self, at, origin, se, straight, opens) for origin in origins)
        return np.array([path.end(side) for path, side in zip(paths, (-1, 1), strict=True)])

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


class _Stencil:
    """Differences, for which all the points go through a prediction at once, as draws do."""

    def __init__(self, size: int) -> None:
        axes = _DIFFERENCE * np.eye(size)
        self._pairs = np.tril_indices(size * (size <= _MOST_CROSSED), -1)
        crossed = axes[self._pairs[0]] + axes[self._pairs[1]]
        self.offsets = np.vstack([np.zeros(size), axes, -axes, crossed])

    def expansion(self, z: np.ndarray, values: np.ndarray) -> Point:
        size, (i, j) = len(z), self._pairs
        ahead, behind, crossed = np.split(values[1:] - values[0], [size, 2 * size])
        hessian = np.diag(ahead + behind) * (size <= _MOST_CROSSED)
        hessian[i, j] = hessian[j, i] = crossed - ahead[i] - ahead[j]
        return Point(z, values[0], (ahead - behind) / (2 * _DIFFERENCE), hessian / _DIFFERENCE**2)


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
        self._origin = origin
        self._seen: dict[bytes, tuple[Point, Point | None]] = {}
        around = quantity(origin + profile.stencil.offsets)
        self._centre = around[0]
        self._reach = profile.allowed(profile.stencil.expansion(origin, around).gradient)
        self._solved: dict[float, Ascent] = {}
        self._infinite: set[float] = set()  # the values that were met within reach

    def end(self, side: int) -> float:
        inside = self._excess(0.0) < 0
        here, step = 0.0, self._reach * (side if inside else -side) / 2
        while (self._excess(here + step) < 0) == inside:
            here, step = here + step, step * 1.3
            if not inside and abs(here) > _FARTHEST * self._reach:
                return -side * np.inf
            if abs(here) > _FARTHEST * self._reach or self._is_open(here, side):
                return side * np.inf
        target = self._root(here, here + step)
        if self._is_open(target, side):
            return side * np.inf
        point, status = self._solved[target]
        found = status != "stalled" and abs(self._excess(target)) < 1e-3
        return self._quantity(point.z[None])[0] if found else np.nan

    def _root(self, a: float, b: float) -> float:
        import scipy.optimize  # it is slow to import

        def excess(target: float) -> float:
            return value if abs(value := self._excess(target)) > 1e-8 else 0.0

        return float(scipy.optimize.brentq(excess, a, b, xtol=1e-7 * self._reach))

    def _is_open(self, target: float, side: int) -> bool:
        at_limit = self._open_at_limit and self._solved[target].status == "outside"
        return at_limit or side * math.inf in self._infinite

    def _excess(self, target: float) -> float:
        if target not in self._solved:
            ascent = self._maximise(target)
            self._solved[target] = ascent._replace(point=self._at(ascent.point.z)[0])
        return self._depth(self._solved[target].point) - 1

    def _depth(self, point: Point) -> float:
        """The root of the deviance, as a share of that at an end."""
        fall = (self._surface.top.value - point.value) * self._surface.mean_weight
        return math.sqrt(2 * max(fall, 0)) / self._reach

    def _maximise(self, target: float) -> Ascent:
        pulled, shape = functools.partial(self._pulled, target), self._profile.shape
        # Always from nearer the origin, so as to stay on its branch of the profile.
        nearer = max((t for t in self._solved if abs(t) < abs(target)), key=abs, default=None)
        start = pulled(self._origin if nearer is None else self._solved[nearer].point.z)
        if shape is None:
            return climb(pulled, start, rough=1e-10)
        low, high = np.multiply(shape.span.interior, 0.99)
        ascent = climb(pulled, start, rough=1e-10, inside=shape.within(low, high))
        if ascent.status != "outside":
            return ascent
        # The shape has reached the end of its range, and stays there.
        z, reached = ascent.point.z.copy(), shape.shape(ascent.point)
        z[shape.index] += np.clip(reached, low, high) - reached
        others = np.arange(len(z)) != shape.index
        held = climb(pulled, pulled(widened(self._surface, z).z), others, rough=1e-10)
        return held._replace(status="stalled" if held.status == "stalled" else "outside")

    def _at(self, z: np.ndarray) -> tuple[Point, Point | None]:
        """The likelihood, and the quantity in standard errors if both are finite."""
        if (key := z.tobytes()) not in self._seen:
            point, found = self._surface(z), None
            if point.value > -np.inf:
                values = (
                    self._quantity(z + self._profile.stencil.offsets) - self._centre
                ) / self._se
                if self._depth(point) <= 1:
                    self._infinite.update(values[np.isinf(values)].tolist())
                if self._straight < np.inf:
                    values = self._straight * np.arcsinh(values / self._straight)
                if np.isfinite(values).all():
                    found = self._profile.stencil.expansion(z, values)
            self._seen[key] = point, found
        return self._seen[key]

    def _pulled(self, target: float, z: np.ndarray) -> Point:
        point, at = self._at(z)
        if at is None:
            return point._replace(value=-np.inf)
        miss, slope = at.value - target, at.gradient
        stiffness = _STIFFNESS / self._surface.mean_weight
        return Point(
            z,
            point.value - stiffness * miss**2 / 2,
            point.gradient - stiffness * miss * slope,
            point.hessian - stiffness * (np.outer(slope, slope) + miss * at.hessian),
        )
