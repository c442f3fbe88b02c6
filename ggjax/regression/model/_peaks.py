"""Peaks over a threshold, whose excesses follow the generalized Pareto law."""

import math
import numbers
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax.families.laws._gpd_standard import STANDARD
from ggjax.regression.design._calendar import YEAR, day_named, step_of
from ggjax.regression.design._frame import Frame, dropping, incomplete
from ggjax.regression.design._messages import counted, refuse_rows, rows_named, warn
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._rows import Rows
from ggjax.regression.design._series import Series, SeriesCaution
from ggjax.regression.model._clusters import highest_of_clusters
from ggjax.regression.model._doubts import Record, order_doubts, rate_doubts
from ggjax.regression.model._exceedances import Exceedances, Sandwich, sandwich_variance
from ggjax.regression.model._extremes import SCALE, XI, XI_RANGE, irregular_xi
from ggjax.regression.model._family import Family, Nesting
from ggjax.regression.model._l_moments import pareto_from
from ggjax.regression.model._lifetimes import placed
from ggjax.regression.model._policy import LMoments, Search
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._starts import enter_support, move_to, sample_of, typical_values

FEWEST_PEAKS = 5


def _placement(log_scale: Array, xi: Array, threshold: Array) -> tuple[Array, ...]:
    return threshold, log_scale, xi


def _mean(log_scale: Array, xi: Array, threshold: Array) -> Array:
    return jnp.where(xi < 1, threshold + jnp.exp(log_scale) / (1 - xi), jnp.inf)


def _distribution(classes: Any, log_scale: Array, xi: Array, threshold: Array) -> Any:
    return classes.GeneralizedPareto(threshold, jnp.exp(log_scale), xi, validate_args=False)


_LAW = placed("peaks", STANDARD, _placement, mean=_mean)


@dataclass(frozen=True)
class Peaks:
    """The family of a series' peaks over a threshold. Return periods are in years.

    The values above the threshold are fitted. Their rate comes from `per_year` if the table holds
    every observation, and from `years` if it lacks the quiet ones. A code such as -9999 is taken
    as missing, with a warning.

    Args:
        threshold: The level above which the generalized Pareto law is taken to hold.
        per_year: How many observations make a year, such as 365.25 for a daily series.
        run: Keep the highest peak of each cluster, which ends when this many observations in a
            row do not exceed the threshold. By default every exceedance is kept.
        years: In place of `per_year`, the time for which the record was kept: a number, or the
            name of a column that gives it for each group of `fit_many`.
        date: The column of dates, or the name of an index of them. The rows may then come in any
            order, and `run` counts the series' steps by the calendar, with or without their rows.
    """

    __module__ = "ggjax"

    threshold: float
    per_year: float | None = None
    run: int | None = None
    _: KW_ONLY
    years: float | str | None = None
    date: str | None = None

    def __post_init__(self) -> None:
        if (self.per_year is None) == (self.years is None):
            both = "; not both" * (self.years is not None)
            raise ValueError(
                "Peaks needs either per_year=, such as 365.25 for a table of every day, or years=, "
                f"the length of the record, for a table that lacks the quiet days{both}"
            )
        self._as_float("threshold", -math.inf)
        if not isinstance(self.years, str):
            self._as_float("per_year" if self.years is None else "years", 0)
        if self.run is not None:
            if not isinstance(self.run, numbers.Integral) or self.run < 1:
                raise ValueError(f"run must be a whole number from 1 up, not {self.run!r}")
            object.__setattr__(self, "run", int(self.run))
        if not isinstance(self.date, str | None):
            raise TypeError(f"date must be a column's name, not {type(self.date).__name__}")

    def _as_float(self, name: str, least: float) -> None:
        value = getattr(self, name)
        if not (isinstance(value, numbers.Real) and least < float(value) < math.inf):
            kind = "finite" if least else "positive"
            other = " or a column's name" * (name == "years")
            raise ValueError(f"{name} must be a {kind} number{other}, not {value!r}")
        object.__setattr__(self, name, float(value))

    @property
    def _family(self) -> Family:
        return Family(
            "peaks",
            f"Generalized Pareto (peaks over {self.threshold:.10g})",
            (SCALE, XI),
            _LAW,
            Search(
                _from_mean_excess,
                shape_range=XI_RANGE,
                irregular=irregular_xi,
                l_moments=LMoments(
                    pareto_from, lambda generator, size: generator.exponential(1, size)
                ),
            ),
            log_time=False,
            constants=(self.threshold,),
            select=self._select,
            contains=_same_threshold,
            support=_placement,
            distribution=_distribution,
            stored={"peaks": asdict(self)},
        )

    def _select(
        self, series: Series, sandwich: Sandwich | None, processes: Processes
    ) -> tuple[np.ndarray, Exceedances]:
        """The readings to fit, and each series' counts. Of many, one with too few has none."""
        record, steps = self._record(series, processes), self._steps(series)
        peaks = record.above
        if self.run is not None:
            days = series.calendar.days if self.date and series.calendar else None
            spacing = 1.0 if days is None else steps
            peaks = highest_of_clusters(peaks, record.values, self.run, series.runs, days, spacing)
        kept = self._fitted(series, peaks, processes)
        with np.errstate(divide="ignore", invalid="ignore"):  # one of many may have no peak
            self._warn_of_doubts(series, record, peaks, processes)
            counts = self._counts(series, record, peaks, sandwich, processes)._replace(step=steps)
        return kept, counts if series.groups is not None else counts.of(0)

    def _fitted(self, series: Series, peaks: np.ndarray, processes: Processes) -> np.ndarray:
        """A peak that lacks a covariate happened all the same, and no lower one takes its place."""
        frame, runs, chosen = series.frame, series.runs, np.flatnonzero(peaks[series.places])
        rows = Rows(frame.table.iloc[chosen] if frame.needed else frame.table)
        lost, causes = incomplete({name: rows.missing(name) for name in frame.needed}, len(chosen))
        owners = runs.owners_of(series.places[chosen])
        sizes = processes.total(np.bincount(owners[~lost], minlength=len(runs.sizes)))
        if series.groups is None and sizes[0] < FEWEST_PEAKS:
            raise ValueError(self._too_few(frame, int(sizes[0]), causes, processes))
        if causes:
            warn(f"{dropping(lost, causes, rows.index, 'peak')}. They still count toward the rate")
        kept = np.zeros(len(frame.table), bool)
        kept[chosen] = ~lost & (sizes >= FEWEST_PEAKS)[owners]
        return kept

    def _record(self, series: Series, processes: Processes) -> Record:
        frame, runs = series.frame, series.runs
        response, weights, index = frame.response, frame.weights, frame.table.index
        problem = "peaks need the whole series, and cannot take the delayed entry"
        refuse_rows(response.delayed, index, problem)
        above = (response.upper > self.threshold) & (weights > 0)
        problem = "censoring hides whether the threshold was exceeded"
        refuse_rows(above & (response.lower < self.threshold), index, problem)
        if self.run is not None:
            problem = "run= needs an unweighted series, but the weight is not 1"
            refuse_rows(weights != 1, index, problem)
            if processes.several:
                raise ValueError("run= needs the whole series in order, in one process")
        years = None
        if isinstance(self.years, str):
            years = series.years(self.years, processes)
        elif self.years is not None:
            years = np.full(len(runs.sizes), self.years)
        reading = frame.outcome.roles.get("time") or frame.outcome.roles["lower"]
        columns = map(series.everywhere, (response.lower, weights, above), (np.nan, 1.0, False))
        settings: Any = runs, series.calendar, self.threshold, self.per_year, years
        return Record._make([reading.text, *columns, *settings])

    def _steps(self, series: Series) -> np.ndarray:
        """For `run`, the days between each series' observations, or 0 if it counts rows."""
        runs, steps = series.runs, np.zeros(len(series.runs.sizes))
        if self.date is None or series.calendar is None:
            return steps
        source, days = series.calendar
        repeats = np.zeros(len(days), bool)
        owners = runs.owners_of(series.places)
        repeats[series.places[1:]] = (np.diff(days[series.places]) == 0) & (np.diff(owners) == 0)
        if repeats.any():
            facts = (
                f"dates in {source} repeat, such as {day_named(days[repeats][0])}, in "
                f"{rows_named(series.table.index, repeats)}"
            )
            advice = "Drop any copies, add the time of day, or fit several series by fit_many"
            if self.run is not None:
                raise ValueError(f"run= needs one reading at a time, but {facts}. {advice}")
            warn(SeriesCaution.of(f"{facts}, and every row counts. {advice}", "repeat dates"))
        for each in range(len(steps) if self.run else 0):
            own = days[runs.rows(each)]
            steps[each] = step_of(own[np.diff(own, prepend=-np.inf) > 0])
        if self.per_year is not None:
            return np.where(np.isnan(steps), YEAR / self.per_year, steps)
        if np.isnan(steps).any():
            raise ValueError(
                f"run= counts steps of the series, and the times in {source} show none. Round them "
                "to the step that is meant, such as the day"
            )
        return steps

    def _counts(
        self,
        series: Series,
        record: Record,
        peaks: np.ndarray,
        sandwich: Sandwich | None,
        processes: Processes,
    ) -> Exceedances:
        frame, runs = series.frame, series.runs
        totals = [runs.total(series.everywhere(frame.weights, 0.0))]
        for rows in map(np.flatnonzero, (record.above, peaks)):
            totals.append(np.bincount(runs.owners_of(rows), record.weights[rows], len(runs.sizes)))
        observations, above, count = processes.total(totals)
        poisson = self.per_year is None
        years = record.years if poisson else observations / self.per_year
        variance = 1 / count - (0 if poisson else 1 / observations)
        counts = Exceedances(observations, above, count, years, variance, None, poisson)
        if sandwich is None:
            return counts
        labels = None if sandwich.cluster is None else frame.table[sandwich.cluster]
        readings = runs.owners()[series.places], frame.weights, peaks[series.places]
        return counts._replace(variance=sandwich_variance(counts, *readings, labels, processes))

    def _warn_of_doubts(
        self, series: Series, record: Record, peaks: np.ndarray, processes: Processes
    ) -> None:
        whole = record.joined(processes)
        doubts = {"may have the wrong rate of peaks": {} if whole is None else rate_doubts(whole)}
        if self.run is not None and self.date is None:
            doubts["may have the wrong clusters"] = order_doubts(record, self.run, peaks)
        for what, texts in doubts.items():
            for each, text in texts.items():
                group = None if series.groups is None else int(series.groups[each])
                warn(SeriesCaution.of(text, what, group))

    def _too_few(self, frame: Frame, count: int, causes: str, processes: Processes) -> str:
        highest = max(processes.gather(frame.response.lower.max()))
        advice = f"The highest value is {highest:.10g}; lower the threshold"
        if causes:
            advice = f"Others have missing values ({causes})"
        elif self.run and not self.date and frame.response.lower.min() > self.threshold:
            advice += ". If the table holds only peaks, run= needs date="
        return (
            f"too few exceedances: the threshold {self.threshold:.10g} leaves "
            f"{counted(count, 'peak')}, and a fit needs {FEWEST_PEAKS}. {advice}"
        )


def _same_threshold(own: Family, other: Family) -> Nesting | None:
    same = other.law == own.law and other.constants == own.constants
    return Nesting(lambda *etas: etas, lambda *etas: etas) if same else None


def _from_mean_excess(spec: Spec) -> np.ndarray:
    """The exponential law, under which every excess is possible."""
    y, known, _ = typical_values(spec)
    coefficients = np.nan_to_num(spec.fixed)
    mean = sample_of(spec, y[known]).mean() - spec.family.constants[0]
    move_to(spec, coefficients, 0, math.log(mean) if mean > 0 else 0.0)
    move_to(spec, coefficients, 1, 0.0)
    enter_support(spec, coefficients, y, known)
    return coefficients
