"""What a fit by maximum likelihood knows of its uncertainty: draws, and profiles."""

import contextlib
import dataclasses
import functools
import statistics
from collections.abc import Iterator

import numpy as np

from ggjax.regression.design._messages import warn
from ggjax.regression.design._processes import Processes
from ggjax.regression.estimation._centring import whole_event_means
from ggjax.regression.estimation._chart import Estimates, Likelihoods, off_boundary
from ggjax.regression.estimation._draws import STRAYING, Sampler, normal_draws
from ggjax.regression.estimation._floor import Floor
from ggjax.regression.estimation._lawful import made_to_rise
from ggjax.regression.estimation._profile import Profile
from ggjax.regression.estimation.groups._effects import AtEstimate
from ggjax.regression.model._blocks import blas_threads_for
from ggjax.regression.model._coordinates import twinned
from ggjax.regression.model._devices import own_settings
from ggjax.regression.model._marginal import MarginalSpec
from ggjax.regression.model._slopes import Slopes, gains_from_falling
from ggjax.regression.model._spec import Spec

_STRATA, _SCATTERED = 1000, 400
# Chosen one by one for the least worst-case error with 1,000 points (Sloan and Reztsov 2002).
_LATTICE = 1, 367, 281, 411, 107, 169, 487, 441, 377, 433, 349, 423
_MOST_KEPT = 1 << 20  # numbers, of the last draws


@contextlib.contextmanager
def computing(spec: Spec) -> Iterator[None]:
    with own_settings(), blas_threads_for(len(spec.names)), np.errstate(all="ignore"):
        yield


def standard_normals(count: int, size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """What a seed draws for so many free coefficients, and for the rate of peaks.

    The first thousand are a shifted lattice in random order, which halves the error that chance
    gives to an interval. Each is still standard normal, and independent of another seed's.
    """
    if not count:
        return np.zeros((0, size)), np.zeros(0)
    rng, quantile = np.random.default_rng(seed), statistics.NormalDist().inv_cdf
    order, columns = rng.permutation(_STRATA), []
    for i, own in enumerate(rng.spawn(size + 1)):  # a column is the same however many follow it
        strata = order * _LATTICE[i - 1] if 0 < i <= len(_LATTICE) else own.permutation(_STRATA)
        chances = (strata[:count] / _STRATA + own.random()) % 1
        first = list(map(quantile, chances.clip(1e-16, 1 - 1e-16).tolist()))
        columns.append(np.append(first, own.standard_normal(count - len(first))))
    return np.array(columns[1:]).reshape(size, count).T, columns[0]


class Uncertainty:
    """Nothing is computed until it is asked for, and nothing here goes into a pickle."""

    def __init__(
        self, spec: Spec, estimate: np.ndarray, root: np.ndarray, robust: bool, converged: bool
    ) -> None:
        if spec.processes.several:  # the others need not be predicting, so they cannot be asked
            spec = dataclasses.replace(spec, processes=Processes(), mesh=None)
        means = whole_event_means(spec)
        self._estimates = Estimates(spec, estimate[None], root[None], means, robust)
        self._spec, self._converged = spec, converged
        self._all_here = spec.counts.rows <= len(spec.data)
        self._stale = converged and self._all_here and _falls_for_gain(spec, estimate)
        self._follows = converged and self._all_here and spec.free.any() and not self._stale
        self._last: tuple[int, np.ndarray] | None = None

    @functools.cached_property
    def _sampler(self) -> Sampler:
        spec, estimate = self._spec, self._estimates.coefficients[0]
        if isinstance(spec, MarginalSpec):
            spec = twinned(spec, nodes=AtEstimate(spec, estimate).fewest_nodes())
        return Sampler(self._estimates, Likelihoods.of(spec, estimate))

    @property
    def doubtful(self) -> bool:
        """Whether the draws are apt to leave out a part of what the data allow."""
        with computing(self._spec):
            return bool(self._follows and self._sampler.doubtful[0])

    def draws(self, count: int, seed: int) -> np.ndarray:
        """One a line. The first few are the same for any `count`."""
        if not count:
            return np.zeros((0, len(self._spec.names)))
        with computing(self._spec):
            if (last := self._last) is None or last[0] != seed or len(last[1]) < count:
                last = seed, self._drawn(count, seed)
                self._last = last if last[1].size <= _MOST_KEPT else None
        if self.doubtful:
            warn(STRAYING)
        return last[1][:count].copy()

    def _drawn(self, count: int, seed: int) -> np.ndarray:
        normals = standard_normals(count, self._spec.free.sum(), seed)[0]
        found = self._sampler(normals) if self._follows else normal_draws(self._estimates, normals)
        return self._lawful(found[0])

    def _lawful(self, draws: np.ndarray) -> np.ndarray:
        root, slopes = self._estimates.roots[0], Slopes.of(self._spec)
        if slopes is None or np.isnan(root).any():
            return draws
        return made_to_rise(slopes, draws, root)

    def profile(self, level: float) -> Profile:
        """Make it, and use it, inside `computing`."""
        if not self._converged:
            raise ValueError("a profile interval needs a fit that converged")
        if not self._all_here:
            raise ValueError("a profile interval needs all the rows in one process")
        if self._stale:
            raise ValueError("this stored spline gains likelihood by falling; fit it again")
        return Profile(self._estimates, level, functools.cache(self._scattered))

    def _scattered(self, radius: float) -> np.ndarray:
        normals = standard_normals(_SCATTERED, self._spec.free.sum(), 0)[0]
        found = self._sampler(radius * normals / np.linalg.norm(normals, axis=1, keepdims=True))[0]
        return self._lawful(found[np.isfinite(found).all(axis=1)])


def _falls_for_gain(spec: Spec, estimate: np.ndarray) -> bool:
    """As a pickle of format 2 may, which is then at no maximum of today's likelihood."""
    if not gains_from_falling(spec) or (slopes := Slopes.of(spec)) is None:
        return False
    floor = Floor(slopes, off_boundary(estimate), np.zeros((len(estimate), 0)))
    return floor.lowest(np.zeros(0)) <= 0
