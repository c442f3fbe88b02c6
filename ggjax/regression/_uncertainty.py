"""What a fit by maximum likelihood knows of its uncertainty: draws, and profiles."""

import contextlib
import functools
from collections.abc import Iterator

import jax
import numpy as np

from ggjax.regression.estimation._chart import Estimates, Likelihoods
from ggjax.regression.estimation._draws import Sampler, normal_draws
from ggjax.regression.estimation._profile import Profile
from ggjax.regression.model._blocks import blas_threads_for
from ggjax.regression.model._model import Model

_SCATTERED = 400
_MOST_KEPT = 1 << 20  # numbers, of the last draws


@contextlib.contextmanager
def computing(model: Model) -> Iterator[None]:
    with jax.enable_x64(True), blas_threads_for(len(model.names)), np.errstate(all="ignore"):
        yield


def standard_normals(count: int, size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """What a seed draws for so many free coefficients, and for the rate of peaks."""
    of_coefficients, of_rate = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    return of_coefficients.standard_normal((count, size)), of_rate.standard_normal(count)


class Uncertainty:
    """Nothing is computed until it is asked for, and nothing here goes into a pickle."""

    def __init__(
        self, model: Model, estimate: np.ndarray, root: np.ndarray, robust: bool, converged: bool
    ) -> None:
        means = model.column_means[[model.family.main]]
        self._estimates = Estimates(model, estimate[None], root[None], means, robust)
        self._model, self._converged = model, converged
        self._all_here = model.counts.rows <= len(model.data)
        self._last: tuple[tuple[int, int], np.ndarray] | None = None

    @functools.cached_property
    def _sampler(self) -> Sampler:
        return Sampler(
            self._estimates, Likelihoods.of(self._model, self._estimates.coefficients[0])
        )

    def draws(self, count: int, seed: int) -> np.ndarray:
        """One a line. The first few are the same for any `count`."""
        normals = standard_normals(count, self._model.free.sum(), seed)[0]
        if not (normals.size and self._converged and self._all_here):
            return np.asarray(normal_draws(self._estimates, normals)[0])
        if (last := self._last) is None or last[0] != (count, seed):
            with computing(self._model):
                last = (count, seed), self._sampler(normals)[0]
            self._last = last if normals.size <= _MOST_KEPT else None
        return last[1].copy()

    def profile(self, level: float) -> Profile:
        """Make it, and use it, inside `computing`."""
        if not self._converged:
            raise ValueError("a profile interval needs a fit that converged")
        if not self._all_here:
            raise ValueError("a profile interval needs all the rows in one process")
        return Profile(self._estimates, level, functools.cache(self._scattered))

    def _scattered(self, radius: float) -> np.ndarray:
        normals = standard_normals(_SCATTERED, self._model.free.sum(), 0)[0]
        found = self._sampler(radius * normals / np.linalg.norm(normals, axis=1, keepdims=True))[0]
        return np.asarray(found[np.isfinite(found).all(axis=1)])
