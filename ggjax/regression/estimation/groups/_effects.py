"""What is known of the groups' effects at an estimate, and under draws of the coefficients.

Each group's likelihood is taken to be the normal one that matches it at the mode, with the `Skew`
that it has there. Under a draw, that is joined to the draw's own covariance, so that a wider one
shrinks the effects less. Where trials show that this misses the modes, they are found anew.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ggjax.regression.design._messages import warn
from ggjax.regression.estimation._centring import Centring, whole_event_means
from ggjax.regression.estimation._chart import off_boundary
from ggjax.regression.estimation._surface import Surface
from ggjax.regression.estimation.groups._elimination import Crossed, Nested, Noise
from ggjax.regression.estimation.groups._integral import Integral
from ggjax.regression.estimation.groups._modes import Mode
from ggjax.regression.estimation.groups._skew import Skew
from ggjax.regression.model._marginal import MarginalSpec

# Past this work for one elimination, every draw has the estimate's covariance. The groups are then
# in their thousands, or crossed in their hundreds, and it is well known.
_QUICK = 20_000
_NUMBERS_AT_ONCE = 1 << 21
_MOST_POINTS = 130  # for each group, along the ridges of the draws
_MOST_WORK = 300_000  # for finding the modes under every draw, which then takes a minute or so
_TRIED, _STRAY = 6, 0.4  # draws; and the root mean square miss, in standard errors


class _Given(NamedTuple):
    """The law of v under a few draws, which share L: its `right` sides, of which `wanted` count."""

    root: np.ndarray
    precision: Nested | Crossed
    right: np.ndarray
    wanted: int = 1


class AtEstimate:
    """Use it under `own_settings`, with NumPy's warnings off. Effects are in the user's units."""

    def __init__(self, spec: MarginalSpec, estimate: np.ndarray) -> None:
        self.spec, self._surface = spec, Surface(spec, off_boundary(estimate))
        assert isinstance(self._surface.executor, Integral)
        self.integral = self._surface.executor
        self._modes, self.cells = self.integral.modes, self.integral.modes.cells
        self._mode = self._modes.find(np.zeros(self._surface.size), None)
        means = whole_event_means(spec)
        self._centring = Centring.of(
            spec, self._surface.anchor[None], self._surface.steps[None], means
        )
        self.gain = functools.cache(self._gain)

    def _gain(self, nodes: int, level: int = 0) -> float:
        """What so many nodes add to Laplace's log-likelihood, in one grouping."""
        if self._mode is None:
            return np.nan
        return self.integral.quadrature(self._mode, nodes, level).gain

    def fewest_nodes(self) -> int:
        """Those with which the likelihood keeps its shape, though not its last digits."""
        nodes, slack = self.spec.nodes, 0.01 * math.sqrt(self.cells.families.size)
        tried = sorted({each for each in (1, 3, 5, 9, 19) if each < nodes} | {nodes})
        tried = [each for each in tried if each ** self.cells.share.shape[1] <= _MOST_POINTS]
        near = (n for n in tried if n > 1 and abs(self.gain(n) - self.gain(nodes)) < slack)
        return next(near, tried[-1])

    def effects(self) -> np.ndarray:
        """The modes; NaN where a search that failed left none."""
        if (mode := self._mode) is None:
            return np.full(self.spec.effect_slices[-1].stop, np.nan)
        return self._in_units(mode.root, mode.v[..., None])[0]

    def draws(self, coefficients: np.ndarray, seed: int) -> Iterator[np.ndarray]:
        """(a few draws, effects) at a time, one for each line of `coefficients`."""
        normals = np.random.default_rng([seed, 1]).standard_normal
        for (root, precision, right, count), skew in self._given(coefficients):
            yield self._in_units(root, precision.solve(right, Noise(normals, skew.shaped)))[:count]

    def mirrored(self, pairs: int) -> Iterator[np.ndarray]:
        """(2, effects) at a time: a draw at the estimate, and that of the opposite normals."""
        assert self._mode is not None
        rng, origin = np.random.default_rng(0), np.zeros(self._surface.size)
        root, precision, right, _ = self._under(self._skew.tilted(self._mode), origin)
        noise = Noise(
            lambda shape: rng.standard_normal((*shape[:-1], 1)) * [1, -1], self._skew.shaped
        )
        for _ in range(pairs):
            yield self._in_units(root, precision.solve(right.repeat(2, axis=-1), noise))

    @functools.cached_property
    def _skew(self) -> Skew:
        assert self._mode is not None
        return Skew.of(self._modes, self._mode)

    def _given(self, coefficients: np.ndarray) -> Iterator[tuple[_Given, Skew]]:
        mode, modes, z = self._mode, self._modes, self._surface.steps_to(off_boundary(coefficients))
        assert mode is not None
        straight = z - self._centring.bend(0, z)  # in which the likelihood is nearer quadratic
        strays = not self._foretells(z[:_TRIED], straight)
        if strays and self.integral.work > _MOST_WORK:
            warn(
                "the groups' effects could not be made to follow the draws of the coefficients, so "
                "their intervals may be too wide; centre the covariates, or use fit_bayes"
            )
        elif strays:
            for own, line in zip(z, straight, strict=True):
                found = modes.find(own, mode)
                skew = Skew.of(modes, found) if found else self._skew
                yield self._under(skew.tilted(found or mode), own if found else line), skew
            return
        mode = self._skew.tilted(mode)
        crossed, (cells, slots) = self.cells.stages[-1].crossed, mode.v.shape
        if cells * slots**2 + (0 if crossed is None else crossed.max() ** 2) <= _QUICK:
            yield from ((self._under(mode, line), self._skew) for line in straight)
            return
        step = min(max(_NUMBERS_AT_ONCE // mode.v.size, 1), 50)
        for start in range(0, len(z), step):
            # A whole batch, so that a seed's first draws are the same however many follow.
            some = straight.take(range(start, start + step), axis=0, mode="clip")
            right = mode.root.T @ modes.pull(mode, some)
            yield _Given(mode.root, mode.precision, right, min(step, len(z) - start)), self._skew

    def _under(self, mode: Mode, z: np.ndarray) -> _Given:
        root = self._modes.root_at(z)
        right = root.T @ self._modes.pull(mode, z[None])
        return _Given(root, self._modes.precision(root, mode.curvature), right)

    def _foretells(self, z: np.ndarray, straight: np.ndarray) -> bool:
        """Whether the expansion at the estimate comes near the modes at these z."""
        assert self._mode is not None
        misses = []
        for own, line in zip(z, straight, strict=False):
            if (found := self._modes.find(own, self._mode)) is not None:
                _, precision, right, _ = self._under(self._mode, line)
                variances = found.precision.covariances().diagonal(0, 1, 2)
                misses.append(np.mean((precision.solve(right)[..., 0] - found.v) ** 2 / variances))
        return sum(misses) <= _STRAY**2 * len(misses)

    def _in_units(self, root: np.ndarray, v: np.ndarray) -> np.ndarray:
        """From (cells, slots, draws) to (draws, effects)."""
        pairs = zip(self.spec.groups, self.cells.terms, strict=True)
        parts = (term.frame @ root[slots] @ v[groups.firsts] for term, (groups, slots) in pairs)
        return np.vstack([each.reshape(-1, v.shape[-1]) for each in parts]).T
