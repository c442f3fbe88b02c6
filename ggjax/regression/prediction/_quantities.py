"""What can be predicted, for single rows and for a population, draw by draw."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ggjax.regression.prediction._dual import linear, plain
from ggjax.regression.prediction._integrals import ORDER, has_closed_means, mean_until
from ggjax.regression.prediction._laws import Laws
from ggjax.regression.prediction._population import Population
from ggjax.regression.prediction._request import Request
from ggjax.regression.prediction._roots import solve_survival

_OF_CURVE: dict[str, Callable[[Any, np.ndarray], Any]] = {
    "survival": lambda curve, t: np.exp(curve.log_survival(t)),
    "cure": lambda curve, t: np.exp(curve.log_survival(t)),
    "cumhazard": lambda curve, t: 0.0 - curve.log_survival(t),
    "cdf": lambda curve, t: np.exp(curve.log_failure(t)),
    "density": lambda curve, t: np.exp(curve.log_density(t)),
    "hazard": lambda curve, t: np.exp(curve.log_hazard(t)),
}
_MEANS = ("mean", "rmst")


def cells_for(request: Request, points: int, population: Population | None = None) -> int:
    """About how many values of the curve so many points take; without a population, at most."""
    if request.what not in _MEANS:
        return points
    undiscounted = population is not None and not request.decay and request.given is None
    closed = undiscounted and has_closed_means(population, request.points)
    return points if closed else ORDER * (points + 16)


def _transitions(curve: Any, stops: np.ndarray, cycle: float) -> np.ndarray:
    """The chance of an event in each cycle, for those alive at its start."""
    before = curve.log_survival(np.maximum(stops - cycle, 0))
    return np.where(before == -np.inf, 1.0, 0.0 - np.expm1(curve.log_survival(stops) - before))


def for_rows(laws: Laws, request: Request, points: np.ndarray) -> Any:
    """The quantity under each of `laws`, which broadcasts to (draws, rows, points)."""
    if request.what in _OF_CURVE:
        return _OF_CURVE[request.what](laws, points)
    if request.what in _MEANS:
        return mean_until(laws, points, request.decay, request.typical, request.wane or ())
    if request.what == "transition":
        return _transitions(laws, points, request.cycle)
    return laws.time_at(request.log_tail(points)[:, None, :])


class _Survivors:
    """The members of a population who are alive at one time."""

    def __init__(self, population: Population, given: float) -> None:
        self._all, self._given, self.log_time = population, given, population.log_time
        self.reached = population.log_survival(np.array([given]))

    def log_survival(self, t: np.ndarray) -> Any:
        return np.minimum(self._all.log_survival(t) - self.reached, 0.0)

    def log_failure(self, t: np.ndarray) -> Any:
        return np.log(-np.expm1(self.log_survival(t)))

    def log_density(self, t: np.ndarray) -> Any:
        return np.where(t < self._given, -np.inf, self._all.log_density(t) - self.reached)

    def log_hazard(self, t: np.ndarray) -> Any:
        return np.where(t < self._given, -np.inf, self._all.log_hazard(t))


def for_population(population: Population, request: Request, points: np.ndarray) -> Any:
    """The quantity for a member drawn at random, of shape (draws, points).

    The hazard and quantiles are those of the averaged survival curve, not averages of the rows'.
    """
    given = request.given

    def laws_of(rows: slice) -> Laws:
        return population.laws(rows) if given is None else population.laws(rows).after(given)

    if len(population.weights) == 1:
        return for_rows(laws_of(slice(0, 1)), request, points)[:, 0]
    curve = population if given is None else _Survivors(population, given)
    reached = getattr(curve, "reached", np.zeros((1, 1)))
    if request.what in _OF_CURVE:
        return _OF_CURVE[request.what](curve, points)
    if request.what == "transition":
        return _transitions(curve, points, request.cycle)
    if request.what in _MEANS:
        total: Any = 0.0
        for rows in population.parts(cells_for(request, len(points), population)):
            laws, share = laws_of(rows), population.weights[rows, None]
            if given is not None:
                share = share * np.exp(laws.reached - reached[:, None])
            terms = np.where(share > 0, share * for_rows(laws, request, points), 0.0)
            total = total + linear(lambda each: each.sum(axis=1), terms)
        return total
    return _population_quantile(population, reached + request.log_tail(points))


def _population_quantile(population: Population, log_tail: Any) -> Any:
    """Solve the averaged survival curve, between the least and greatest of the rows' quantiles."""
    simple, low, high = population.without_slopes(), np.inf, -np.inf
    for rows in simple.parts(log_tail.shape[-1]):
        own = simple.laws(rows).time_bounds(plain(log_tail)[:, None, :])
        low, high = np.minimum(low, own[0].min(axis=1)), np.maximum(high, own[1].max(axis=1))
    return solve_survival(population, simple, log_tail, np.asarray(low), np.asarray(high))
