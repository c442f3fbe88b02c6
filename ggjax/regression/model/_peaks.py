"""Peaks over a threshold, whose excesses follow the generalized Pareto law."""

import math
import numbers
from dataclasses import asdict, dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax.families._gpd_standard import STANDARD
from ggjax.regression.design._frame import Frame
from ggjax.regression.design._messages import counted, refuse_rows
from ggjax.regression.design._processes import Processes
from ggjax.regression.model._exceedances import Exceedances
from ggjax.regression.model._extremes import SCALE, XI, XI_RANGE, irregular_xi
from ggjax.regression.model._family import Family, LMoments, Nesting
from ggjax.regression.model._l_moments import pareto_from
from ggjax.regression.model._lifetimes import placed
from ggjax.regression.model._model import Model
from ggjax.regression.model._starts import enter_support, move_to, sample_of, typical_values

FEWEST_PEAKS = 5


def _placement(log_scale: Array, xi: Array, threshold: Array) -> tuple[Array, ...]:
    return threshold, log_scale, xi


def _mean(log_scale: Array, xi: Array, threshold: Array) -> Array:
    return jnp.where(xi < 1, threshold + jnp.exp(log_scale) / (1 - xi), jnp.inf)


_LAW = placed("peaks", STANDARD, _placement, mean=_mean)


@dataclass(frozen=True)
class Peaks:
    """The family of a series' peaks over a threshold. Return periods are in years.

    The table holds every observation, in order of time. Those above the threshold are fitted, and
    the others give the rate at which it is exceeded.

    Args:
        threshold: The level above which the generalized Pareto law is taken to hold.
        per_year: How many observations make a year, such as 365.25 for a daily series.
        run: Keep the highest peak of each cluster, which ends when this many rows in a row do
            not exceed the threshold. By default every exceedance is kept.
    """

    __module__ = "ggjax"

    threshold: float
    per_year: float
    run: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("threshold", -math.inf), ("per_year", 0)):
            value = getattr(self, name)
            if not (isinstance(value, numbers.Real) and least < float(value) < math.inf):
                kind = "finite" if least else "positive"
                raise ValueError(f"{name} must be a {kind} number, not {value!r}")
            object.__setattr__(self, name, float(value))
        if self.run is not None:
            if not isinstance(self.run, numbers.Integral) or self.run < 1:
                raise ValueError(f"run must be a whole number from 1 up, not {self.run!r}")
            object.__setattr__(self, "run", int(self.run))

    @property
    def _family(self) -> Family:
        return Family(
            "peaks",
            f"Generalized Pareto (peaks over {self.threshold:.10g})",
            (SCALE, XI),
            _LAW,
            _from_mean_excess,
            log_time=False,
            constants=(self.threshold,),
            select=self._select,
            select_each=self._select_each,
            shape_range=XI_RANGE,
            contains=_same_threshold,
            support=_placement,
            irregular=irregular_xi,
            l_moments=LMoments(pareto_from, lambda generator, size: generator.exponential(1, size)),
            stored={"peaks": asdict(self)},
        )

    def _select(
        self, frame: Frame, places: np.ndarray, processes: Processes
    ) -> tuple[np.ndarray, Exceedances]:
        weights = frame.weights
        above, peaks = self._above_and_peaks(frame, places)
        if self.run is not None and processes.several:
            raise ValueError("run= needs the whole series in order, in one process")
        totals = processes.total([weights.sum(), weights @ above, weights @ peaks, peaks.sum()])
        if totals[-1] < FEWEST_PEAKS:
            highest = max(processes.gather(frame.response.lower.max()))
            raise ValueError(
                f"too few exceedances: the threshold {self.threshold:.10g} leaves "
                f"{counted(int(totals[-1]), 'peak')}, and a fit needs {FEWEST_PEAKS}. The highest "
                f"value is {highest:.10g}; lower the threshold"
            )
        return peaks, Exceedances._make([*map(float, totals[:3]), self.per_year])

    def _select_each(
        self, frame: Frame, places: np.ndarray, series: np.ndarray
    ) -> tuple[np.ndarray, Exceedances]:
        # A gap between two series ends any cluster.
        above, peaks = self._above_and_peaks(frame, places + series * float(self.run or 0))
        totals = (np.bincount(series, frame.weights * rows) for rows in (True, above, peaks))
        enough = np.bincount(series, peaks) >= FEWEST_PEAKS
        return peaks & enough[series], Exceedances._make([*totals, self.per_year])

    def _above_and_peaks(self, frame: Frame, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        response, weights, index = frame.response, frame.weights, frame.table.index
        problem = "peaks need the whole series, and cannot take the delayed entry"
        refuse_rows(response.delayed, index, problem)
        above = (response.upper > self.threshold) & (weights > 0)
        problem = "censoring hides whether the threshold was exceeded"
        refuse_rows(above & (response.lower < self.threshold), index, problem)
        if self.run is None:
            return above, above
        refuse_rows(weights != 1, index, "run= needs an unweighted series, but the weight is not 1")
        return above, _highest_of_clusters(above, response.lower, places, self.run)


def _same_threshold(own: Family, other: Family) -> Nesting | None:
    same = other.law == own.law and other.constants == own.constants
    return Nesting(lambda *etas: etas, lambda *etas: etas) if same else None


def _highest_of_clusters(
    above: np.ndarray, values: np.ndarray, places: np.ndarray, run: int
) -> np.ndarray:
    """A missing observation parts clusters as a low one does, since time passes all the same."""
    rows = np.flatnonzero(above)
    cluster = np.cumsum(np.diff(places[rows], prepend=-np.inf) > run)
    order = np.lexsort((-values[rows], cluster))
    peaks = np.zeros_like(above)
    peaks[rows[order[np.diff(cluster[order], prepend=0) > 0]]] = True
    return peaks


def _from_mean_excess(model: Model) -> np.ndarray:
    """The exponential law, under which every excess is possible."""
    y, known, _ = typical_values(model)
    coefficients = np.nan_to_num(model.fixed)
    mean = sample_of(model, y[known]).mean() - model.family.constants[0]
    move_to(model, coefficients, 0, math.log(mean) if mean > 0 else 0.0)
    move_to(model, coefficients, 1, 0.0)
    enter_support(model, coefficients, y, known)
    return coefficients
