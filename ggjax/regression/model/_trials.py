"""Starting values for a user's cumulative hazard, found by trial, and the checks on it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.model._recording import CANDIDATES, TIMES, Recording
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._starts import move_to, sample_of, typical_values

_STARTS_EACH = 4  # for each free parameter


class Trials(NamedTuple):
    """A function, and the values from which its user would search."""

    function: Recording
    given: Mapping[str, float]

    @property
    def _positive(self) -> np.ndarray:
        return np.array([kind == "positive" for kind in self.function.kinds.values()])

    def start(self, spec: Spec) -> np.ndarray:
        """The best of some random candidates, which are drawn ever closer to the best so far."""
        rows, name = _typical_rows(spec), self.function.name
        for kept in self._kept(spec):
            best, score = self._refined(rows, kept)
            if score > -np.inf:
                break
        else:
            self.refuse_falling(list(best), rows[-1, 0])
            raise ValueError(
                f"{name} is NaN, negative or not increasing at the observed times for all "
                "the values that were tried; check the function, or give start="
            )
        at_zero, at_last = self.function.at(np.array([0.0, rows[-1, 0]]), best)[0][0]
        if abs(at_zero) > 1e-9 * at_last:
            raise ValueError(f"a cumulative hazard is 0 at t = 0, but {name} is {at_zero:.4g}")
        return _coefficients(spec, best[:, 0])

    def restarts(self, spec: Spec, converged: bool) -> list[np.ndarray]:
        """Good candidates that are independent, and so lie on the slopes of different maxima."""
        rows, (given, held) = _typical_rows(spec), self._kept(spec)
        kept = given if converged else held
        if not np.isnan(kept).any() or (converged and np.isnan(held).sum() < 3):
            return []
        rng, starts = np.random.default_rng(1), []
        for _ in range(_STARTS_EACH * np.isnan(kept).sum()):
            trials = np.where(np.isnan(kept), self._scattered(rows, rng), kept)
            scores = self._scores(rows, trials)
            if scores.max() > -np.inf:
                starts.append(_coefficients(spec, trials[:, scores.argmax()]))
        return starts

    def _kept(self, spec: Spec) -> tuple[np.ndarray, np.ndarray]:
        """Columns of the predictors that are not tried, or NaN: with the user's, and without."""
        held = np.where([spec.free[part].any() for part in spec.slices], np.nan, 0.0)
        held += spec.column_means @ np.nan_to_num(spec.fixed)
        given = np.array([self.given.get(name, np.nan) for name in self.function.kinds], float)
        given[self._positive] = np.log(given[self._positive])
        return np.where(np.isnan(held), given, held)[:, None], held[:, None]

    def _scattered(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A parameter is mostly a pure number, a time or a rate."""
        shape, typical = (len(self._positive), CANDIDATES), math.log(np.median(rows[:, 0]))
        size = typical * rng.integers(-1, 2, shape) + rng.standard_normal(shape)
        return np.where(self._positive[:, None], size, np.exp(size) * rng.choice([-1, 1], shape))

    def _scores(self, rows: np.ndarray, trials: np.ndarray) -> np.ndarray:
        times, entry, event = rows.T
        total, slope = self.function.at(times, trials)
        before = np.where(entry > 0, self.function.at(entry, trials)[0], 0) if entry.any() else 0
        with np.errstate(all="ignore"):
            scores = (np.log(np.where(event, slope, 1)) - total + before).sum(axis=1)
        lawful = np.isfinite(scores) & ((slope >= 0) & (total >= before)).all(axis=1)
        return np.where(lawful, scores, -np.inf)

    def _refined(self, rows: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, float]:
        rng, shape = np.random.default_rng(0), (len(kept), CANDIDATES)
        best, score = np.where(np.isnan(kept), 0.1, kept), -np.inf
        for width in (0, 0, 0, 1, 1, 1, 0.5, 0.5, 0.25, 0.1):
            if width and score > -np.inf:
                noise = width * rng.standard_normal(shape) * (rng.random(shape) < 0.7)
                trials = np.where(self._positive[:, None], best + noise, best * (1 + noise))
            else:
                trials = self._scattered(rows, rng)
            trials = np.where(np.isnan(kept), trials, kept)
            scores = self._scores(rows, trials)
            if scores.max() > score:
                best, score = trials[:, [scores.argmax()]], scores.max()
        return best, score

    def units(self, spec: Spec, coefficients: np.ndarray) -> np.ndarray:
        """For a real parameter, the change that moves log H by 1 at typical times."""
        times, etas = np.exp(typical_values(spec)[2]), spec.column_means @ coefficients
        steps = 1e-5 * np.where(etas == 0, 1 / max(times[-1], 1), np.abs(etas))
        trials = etas[:, None] + np.column_stack([0 * steps, np.diag(steps)])
        total = self.function.at(times, trials)[0]
        with np.errstate(all="ignore"):
            units = steps / np.sqrt(np.mean((total[1:] / total[0] - 1) ** 2, axis=1))
        return np.where(~self._positive & np.isfinite(units), units, 1.0)

    def refuse_falling(self, etas: Sequence[Any], horizon: float) -> None:
        rows = np.unique(np.array(np.broadcast_arrays(*map(np.ravel, etas))), axis=1)
        rows = rows[:, np.linspace(0, rows.shape[1] - 1, CANDIDATES).astype(int)]
        times = horizon * np.union1d(np.geomspace(1e-6, 0.02, 32), np.linspace(0.02, 1, 96))
        total, slope = self.function.at(times, rows)
        if (falls := times[(slope < -1e-9 * np.abs(total)).any(axis=0)]).size:
            raise ValueError(
                f"a cumulative hazard must be increasing, but {self.function.name} falls between "
                f"the times {falls[0]:.4g} and {falls[-1]:.4g}"
            )


def _typical_rows(spec: Spec) -> np.ndarray:
    """The time, entry and event of rows at equally spaced ranks."""
    y, known, _ = typical_values(spec)
    columns = np.column_stack([np.exp(y), spec.response.entry, ~spec.response.right_censored])
    rows = sample_of(spec, columns[known])
    return rows[np.argsort(rows[:, 0])[np.linspace(0, len(rows) - 1, TIMES).astype(int)]]


def _coefficients(spec: Spec, etas: np.ndarray) -> np.ndarray:
    coefficients = np.nan_to_num(spec.fixed)
    for position, value in enumerate(etas):
        move_to(spec, coefficients, position, value)
    return coefficients
