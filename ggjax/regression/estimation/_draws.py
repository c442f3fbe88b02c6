"""Draws of the coefficients that follow the likelihood, for one fit or for many of one model.

A standard normal z goes to a point at which the deviance is |z|², as it would if the likelihood
were quadratic. So the draws, like a profile interval, do not hang on how the model is written.
"""

import functools

import numpy as np

from ggjax.regression.estimation._centring import Centring
from ggjax.regression.estimation._chart import Chart, Estimates, Likelihoods
from ggjax.regression.estimation._ridges import bent, follow_ridges

_PROBES, _PILOTS, _TRIALS = 3, 16, 100
_QUADRATIC = 0.1  # a change in curvature that moves the end of an interval by 0.03 errors
# The root of the deviance over |z|: of a pilot, to have every draw checked; and then of a draw.
_WORTH_CHECKING, _STRAY = 1.1, 1.03
_SHORTENED = 0.8  # where a tenth of the draws are cut to this, the ridges have missed a bend
_MOST_CHECKED = 200_000  # rows; under 1,000 draws they take about ten seconds
# At the truth the deviance exceeds its chi-squared law by a share of about coefficients / events
# (Bartlett 1937), so z is widened to match. With a handful, that would multiply an end many times.
_MOST_EXCESS = 0.06
STRAYING = (
    "the draws of the coefficients could not be made to follow this likelihood, so intervals from "
    "them may be too narrow; use interval='profile', or fit_bayes"
)


def normal_draws(estimates: Estimates, normals: np.ndarray) -> np.ndarray:
    """(fits, draws, coefficients), where there is no maximum or no likelihood to follow."""
    spec, coefficients, roots, means, _ = estimates
    centring = Centring.of(spec, coefficients, np.nan_to_num(roots), means)
    z = normals + centring.bend(np.arange(len(roots))[:, None], normals)
    return np.asarray(coefficients[:, None] + z @ roots.mT)


class Sampler:
    """Make it, and call it, under `own_settings`, with NumPy's warnings off."""

    def __init__(self, estimates: Estimates, likelihoods: Likelihoods) -> None:
        self._chart = chart = Chart(estimates, likelihoods)
        self._count = len(estimates.roots)
        self._edges = np.isinf(estimates.coefficients[0, chart.order])
        excess = np.minimum(len(chart.order) * chart.flatness / likelihoods.events, _MOST_EXCESS)
        self._spread = chart.spread * np.sqrt(1 + excess)[:, None, None]
        wanted = self._to_follow()
        self._ridges = follow_ridges(chart.expand, wanted, chart.top, chart.pinned, chart.still)
        pilots = _pilots(len(chart.order))
        fits, z = self._each(np.flatnonzero(wanted.any(axis=1)), pilots)
        self._excess = np.zeros(self._count)  # the most by which a pilot strays
        if len(fits):
            depths = _depths(chart.expand(fits, bent(self._ridges, fits, z))[0])
            np.fmax.at(self._excess, fits, depths / (np.linalg.norm(z, axis=1) + 1e-3))
        self._checked = (self._excess > _WORTH_CHECKING) & (chart.likelihoods.rows <= _MOST_CHECKED)
        self._checked &= likelihoods.exact

    @functools.cached_property
    def doubtful(self) -> np.ndarray:
        """Which fits' draws are apt to leave out a part of what the data allow."""
        chart = self._chart
        far = self._excess > 1 / _SHORTENED
        doubts = far & ~self._checked
        doubts |= (chart.pinned & ~self._edges).any()
        for ridge in self._ridges:
            doubts[ridge.fits] |= ridge.lost
        normals = np.random.default_rng(1).standard_normal((_TRIALS, len(chart.order)))
        fits, z = self._each(np.flatnonzero(far & ~doubts), normals)
        shortened = self._drawn_in(fits, z, self._at(fits, z))[1] < _SHORTENED
        return np.asarray(doubts | (np.bincount(fits, shortened, self._count) > _TRIALS / 10))

    def _each(self, fits: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A line for each of the fits and the normals. A boundary's slopes and lower side are 0."""
        z = np.where(self._edges, normals.clip(0), normals * ~self._chart.pinned)
        return fits.repeat(len(z)), (z @ self._spread[fits]).reshape(-1, z.shape[1])

    def _to_follow(self) -> np.ndarray:
        """The coordinates in which the curvature changes, or the worst, where walks are dear."""
        chart, size = self._chart, len(self._chart.order)
        probes = _pilots(size)[:_PROBES] * ~chart.pinned
        probes *= 2 / np.sqrt((probes**2).mean(axis=1, keepdims=True)).clip(1e-9)
        fits = np.arange(self._count).repeat(_PROBES)
        value, _, hessian = chart.expand(fits, np.tile(probes, (self._count, 1)))
        change = np.abs(hessian - chart.top[fits]).max(axis=-1)
        change[~np.isfinite(value)] = np.inf
        change = change.reshape(self._count, _PROBES, size).max(axis=1)
        change[:, chart.pinned] = np.where(self._edges, np.inf, 0)[chart.pinned]
        cost = (chart.likelihoods.rows + 10 * size) * (1 + (size / 100) ** 2)
        ranks = np.argsort(-change, axis=1, kind="stable").argsort(axis=1)
        return np.asarray((change > _QUADRATIC) & (ranks < (1e6 / cost[:, None]).clip(4, 64)))

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        """(fits, draws, coefficients), each from the same standard `normals`."""
        fits, z = self._each(np.arange(self._count), normals)
        found = self._at(fits, z)
        lines = np.flatnonzero(self._checked[fits])
        found[lines] = self._drawn_in(fits[lines], z[lines], found[lines])[0]
        return found.reshape(self._count, len(normals), -1)

    def _at(self, fits: np.ndarray, z: np.ndarray) -> np.ndarray:
        chart = self._chart
        found = chart.coefficients(fits, bent(self._ridges, fits, z))
        edges = chart.order[self._edges]
        found[:, edges] = np.where(z[:, self._edges] > 0, found[:, edges], -np.inf)
        return found

    def _drawn_in(
        self, fits: np.ndarray, z: np.ndarray, found: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Shorten each z whose deviance is too high. Also, the share of it that is kept."""
        chart, wanted = self._chart, np.linalg.norm(z, axis=1)
        low, high, share = np.zeros(len(z)), np.ones(len(z)), np.ones(len(z))
        lines, trial = np.arange(len(z)), found
        for attempt in range(10):
            if not len(lines):
                break
            values = chart.likelihoods.logliks(fits[lines], trial)
            values = (values - chart.peaks[fits[lines]]) / chart.flatness[fits[lines]]
            ratio = _depths(values) / (wanted[lines] + 1e-3)
            inside = ratio < _STRAY
            found[lines[inside]] = trial[inside]
            low[lines[inside]], high[lines[~inside]] = share[lines[inside]], share[lines[~inside]]
            going = (high[lines] - low[lines] > 0.02) & ~(inside & (ratio > 1 / _STRAY))
            lines, ratio = lines[going], ratio[going]
            guess = share[lines] / np.sqrt(ratio)
            plausible = (attempt < 2) & (guess > (low + high)[lines] / 2) & (guess < high[lines])
            share[lines] = np.where(plausible, guess, (low + high)[lines] / 2)
            trial = self._at(fits[lines], z[lines] * share[lines, None])
        found[low == 0] = self._at(fits[low == 0], 0 * z[low == 0])
        return found, low


def _depths(values: np.ndarray) -> np.ndarray:
    """The roots of the deviances."""
    return np.sqrt(np.maximum(-2 * values, 0))


def _pilots(size: int) -> np.ndarray:
    """Fixed points in pairs, about as far out as the end of an interval."""
    normal = np.random.default_rng(0).standard_normal((_PILOTS // 2, size))
    normal *= np.sqrt(size + 5) / np.linalg.norm(normal, axis=1, keepdims=True)
    return np.vstack([normal, -normal])
