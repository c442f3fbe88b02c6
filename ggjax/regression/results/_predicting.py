"""The predictions that both kinds of fit make, from draws of their unknowns."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from ggjax.regression.design._frame import read_weights
from ggjax.regression.design._messages import check_level, unknown, warn
from ggjax.regression.design._table import as_table, select, with_column
from ggjax.regression.estimation._profile import Profile
from ggjax.regression.model._build import TABLE_WORK
from ggjax.regression.model._cautions import falling, follow_up
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._explanations import explain, warn_of_falls
from ggjax.regression.prediction._options import (
    Options,
    given_times,
    own_and_waned_to,
    with_setting,
)
from ggjax.regression.prediction._population import Population
from ggjax.regression.prediction._predictor import all_draws, mean_over_draws, prediction_table
from ggjax.regression.prediction._profiles import profile_ends
from ggjax.regression.prediction._request import (
    MAX_LINES,
    MAX_POINTS,
    POINT_ARGUMENTS,
    Request,
    check_all_cause,
    check_mean,
    read_decay,
    read_span,
    read_wane,
    whole_number,
)
from ggjax.regression.prediction._scenario import Draws, population_of, with_waning
from ggjax.regression.prediction._whose import spans_fitted_groups, with_applies_to
from ggjax.regression.results._uncertainty import computing

_INTERVALS = ("draws", "delta", "profile")


class Predicting(ABC):
    """Subclasses supply the model, and the draws."""

    _spec: Spec
    _estimate_from_draws = False

    @abstractmethod
    def _point(self) -> np.ndarray:
        """One value of each coefficient."""

    @abstractmethod
    def _unknowns(self, count: int, seed: int, marginal: bool = False) -> Draws:
        """At most `count` draws, after the estimate unless that comes from the draws."""

    @abstractmethod
    def _linearised(self, marginal: bool) -> Draws:
        """The estimate, with slopes whose products are its covariance."""

    @abstractmethod
    def _profile(self, level: float) -> Profile:
        """The profile likelihood, to make and use inside `computing`."""

    def _for_averages(self) -> Draws | None:
        """Draws whose mean is the estimate for the rows of many groups, if that is not plain.

        The groups' modes are shrunk, so their curves would be too much alike.
        """
        return None

    @property
    def covariates(self) -> list[str]:
        """The columns that new data must have."""
        each = map(self._spec.columns_of, range(len(self._spec.designs)))
        return list(dict.fromkeys(itertools.chain(*each)))

    def predict(
        self,
        newdata: Any = None,
        what: str = "survival",
        *,
        times: Any = None,
        probs: Any = None,
        periods: Any = None,
        given: Any = None,
        average: bool = False,
        weights: Any = None,
        level: float | None = 0.95,
        interval: str = "draws",
        draws: int = 1000,
        seed: int = 0,
        marginal: bool = False,
        all_cause: bool = False,
        discount: float | None = None,
        time_unit: str | None = None,
        reference: Mapping[str, Any] | None = None,
        wane: tuple[float, float] | None = None,
        mesh: jax.sharding.Mesh | None = None,
    ) -> pd.DataFrame:
        """Predict for each row, or for the population of them, with intervals.

        Args:
            newdata: A table, or a dict of values. By default the fitted rows, or one row if there
                are no covariates.
            what: "survival", "cdf", "density", "hazard", "cumhazard" or "rmst" (the restricted
                mean) at `times`; "quantile" at `probs`; "return_level" at `periods`; "median",
                "mean" or "cure".
            times: Times, or for extremes, levels. At most 100,000.
            probs: Probabilities of an event by the time returned.
            periods: Return periods, in blocks (usually years); for peaks, in years.
            given: Condition on surviving to this time: one number, or each row's own, as a
                column's name or one value a row. All times still count from 0.
            average: Predict for a member drawn at random from the rows.
            weights: The rows' weights in that average: a column's name, or one value a row. By
                default the fitted rows have their case weights, and new rows count equally.
            level: The coverage of the interval, or None for no interval.
            interval: "draws" of the coefficients; or for maximum likelihood, the "delta" method,
                which is quickest, or the "profile" likelihood, for at most 10,000 lines.
            draws: How many draws of the coefficients the interval rests on.
            seed: The seed of those draws.
            marginal: Average each row's curve over the law of the group effects. Otherwise a row
                takes those of the fitted group that it names, or if it names none, of a new one.
            all_cause: Count the life table's mortality as well as the excess.
            discount: A yearly rate for "rmst" and "mean": time t counts (1 + discount)^-t.
            time_unit: For `discount`, what the times are in: "days", "weeks", "months" or "years".
            reference: With `wane`, the covariates' values to whose hazard each row's moves, such
                as `{"treated": 0}`.
            wane: (start, stop): between these times each row's log hazard moves linearly to that
                under `reference`.
            mesh: Spread the draws over these devices, which belong to this process.

        Returns:
            A long table: `row` (the label in `newdata`) unless averaged; `time`, `prob` or `period`
            if there is one; and `estimate`, `lower` and `upper`. With group terms in a formula,
            `applies_to` then says whether that is of a fitted group, a new one or the average.
        """
        options, settings = Options.among(locals()), own_and_waned_to(reference, wane)
        return self._table(newdata, what, options, settings, None, wane)

    def contrast(
        self,
        treated: Mapping[str, Any],
        reference: Mapping[str, Any],
        what: str = "survival",
        *,
        data: Any = None,
        ratio: bool = False,
        wane: tuple[float, float] | None = None,
        average: bool = True,
        weights: Any = None,
        times: Any = None,
        probs: Any = None,
        periods: Any = None,
        given: Any = None,
        level: float | None = 0.95,
        interval: str = "draws",
        draws: int = 1000,
        seed: int = 0,
        marginal: bool = False,
        all_cause: bool = False,
        discount: float | None = None,
        time_unit: str | None = None,
        mesh: jax.sharding.Mesh | None = None,
    ) -> pd.DataFrame:
        """Compare a population under two settings of some covariates (standardisation).

        The arguments not listed here are those of `predict`.

        Args:
            treated: The values that every row is given first, such as `{"hormon": 1}`.
            reference: The values that every row is given second.
            data: The rows that supply the other covariates. By default the fitted ones.
            ratio: Divide treated by reference, rather than subtract.
            wane: (start, stop): between these times each row's log hazard under `treated` moves
                linearly to that under `reference`.
            average: Compare the two populations, rather than each row with itself.
        """
        options, combine = Options.among(locals()), np.divide if ratio else np.subtract
        return self._table(data, what, options, [treated, reference], combine, wane)

    def hazard_ratio(
        self, newdata: Any, reference: Mapping[str, Any], *, times: Any, **interval: Any
    ) -> pd.DataFrame:
        """Each row's hazard over its hazard with the `reference` values, at `times`.

        `interval` takes the other options of `contrast`, such as `level`, `draws` and `wane`.
        """
        options = {"data": newdata, "ratio": True, "average": False, "times": times}
        return self.contrast({}, reference, "hazard", **(options | interval))

    def time_ratio(
        self, newdata: Any, reference: Mapping[str, Any], *, probs: Any = 0.5, **interval: Any
    ) -> pd.DataFrame:
        """Each row's quantile over its quantile with the `reference` values, at `probs`.

        `interval` takes the other options of `contrast`, such as `level`, `draws` and `wane`.
        """
        options = {"data": newdata, "ratio": True, "average": False, "probs": probs}
        return self.contrast({}, reference, "quantile", **(options | interval))

    def transition_probabilities(
        self,
        newdata: Any = None,
        *,
        cycle: float,
        horizon: float,
        draws: int = 1000,
        seed: int = 0,
        average: bool = False,
        weights: Any = None,
        marginal: bool = False,
        all_cause: bool = False,
        reference: Mapping[str, Any] | None = None,
        wane: tuple[float, float] | None = None,
        mesh: jax.sharding.Mesh | None = None,
    ) -> pd.DataFrame:
        """The chance of the event in each cycle, for those alive at its start.

        The arguments not listed here are those of `predict`.

        Args:
            cycle: The length of a cycle, in the response's unit.
            horizon: The time that the cycles must reach.
            draws: How many draws to give beside the estimate. It may be 0.

        Returns:
            `row` unless averaged; `cycle` (from 1), `start` and `stop`; the `estimate`; and
            `draw_1`, `draw_2` and so on. A draw is the same in every call with this seed.
        """
        spec = self._spec
        if not spec.family.log_time:
            raise ValueError(f"transitions are for lifetimes, not {spec.family.name}")
        settings = own_and_waned_to(reference, wane)
        cycle, horizon = (
            read_span(spec, *pair) for pair in (("cycle", cycle), ("horizon", horizon))
        )
        if (cycles_in := horizon / cycle * (1 - 1e-12)) > MAX_POINTS:
            shown = f"{math.ceil(cycles_in):,}" if cycles_in < 1e15 else "over 1e15"
            raise ValueError(f"there would be {shown} cycles, and the limit is {MAX_POINTS:,}")
        count = max(math.ceil(cycles_in), 1)
        draws, stops = whole_number("draws", draws, 0), cycle * np.arange(1, count + 1)
        rows, weights = self._rows(newdata, weights, all_cause)
        if (cells := count * (1 if average else len(rows)) * (draws + 1)) > 5 * MAX_LINES:
            raise ValueError(
                f"the table would hold {cells:,} probabilities, and the limit is "
                f"{5 * MAX_LINES:,}; give fewer rows or draws, or average=True"
            )
        unknowns = self._unknowns(draws or 1000 * self._estimate_from_draws, seed, marginal)
        unknowns = unknowns._replace(mesh=mesh)
        request = Request("transition", stops, None, cycle=cycle, wane=read_wane(spec, wane))
        population = self._populations(rows, weights, settings, unknowns, request, all_cause)[0]
        values = all_draws(population, request, average).reshape(population.depth, -1)
        if self._estimate_from_draws:
            values = np.vstack([np.median(values, axis=0), values[:draws]])
        if pooled := self._pooled(rows, settings, average, marginal):
            own = self._populations(rows, weights, settings, pooled, request, all_cause)[:1]
            values[0] = mean_over_draws(own, request)
        warn_of_falls(values[1:])
        if len(values) <= draws:
            warn(f"the fit has {len(values) - 1:,} draws to give, not {draws:,}")
        cycles = np.tile(np.arange(count), values.shape[1] // count)
        columns = {} if average else {"row": rows.index.to_flat_index().repeat(count)}
        columns |= {"cycle": cycles + 1, "start": cycles * cycle, "stop": stops[cycles]}
        table = with_applies_to(spec, pd.DataFrame(columns), rows, settings, marginal, average)
        names = ["estimate", *(f"draw_{i}" for i in range(1, len(values)))]
        return pd.concat([table, pd.DataFrame(values.T, columns=names)], axis=1)

    def _table(
        self,
        data: Any,
        what: str,
        options: Options,
        settings: list[Any],
        combine: np.ufunc | None = None,
        wane: Any = None,
    ) -> pd.DataFrame:
        spec, level = self._spec, options.level
        request = Request.checked(spec, what, **dict(zip(POINT_ARGUMENTS, options, strict=False)))
        check_mean(spec, what, options.given, options.discount)
        own_given = isinstance(options.given, str) or np.ndim(options.given) > 0
        rows, weights = self._rows(data, options.weights, own_given or options.all_cause)
        given = given_times(spec, rows, options.given, own_given)
        unknowns = self._chosen(options)._replace(mesh=options.mesh)
        decay = read_decay(spec, what, options.discount, options.time_unit)
        request = replace(request, decay=decay, wane=read_wane(spec, wane))
        if given is not None and options.average and not own_given:
            request, given = replace(request, given=float(given[0])), None

        def under(draws: Draws) -> tuple[list[Population], Request]:
            asked = replace(request, log_rate=draws.log_rate)
            found = self._populations(rows, weights, settings, draws, asked, options.all_cause)
            return [replace(each, given=given) for each in found[: 1 + bool(combine)]], asked

        (populations, asked), index = under(unknowns), None if options.average else rows.index
        if level is not None and options.interval == "profile":
            with computing(spec):
                profile = self._profile(level)
                ends = profile_ends(profile, populations, asked, options.average, combine)
            table = prediction_table(populations, asked, index, None, False, combine)
            table[["lower", "upper"]] = ends
            level = None if np.isnan(ends).any() else level  # that has been explained
        else:
            from_draws = self._estimate_from_draws
            table = prediction_table(populations, asked, index, level, from_draws, combine)
        if pooled := self._pooled(rows, settings, options.average, options.marginal):
            table["estimate"] = mean_over_draws(*under(pooled), combine)
        explain(spec, table, request, level, populations[0], combine)
        if what == "cure" and options.interval == "delta" and np.isinf(self._point()).any():
            table.loc[table.estimate == 0, ["lower", "upper"]] = np.nan  # as the warning says
        return with_applies_to(spec, table, rows, settings, options.marginal, options.average)

    def _chosen(self, options: Options) -> Draws:
        if options.interval not in _INTERVALS:
            raise unknown("kind of interval", options.interval, _INTERVALS)
        count = whole_number("draws", options.draws)
        if options.level is not None:
            check_level(options.level)
        drawn = options.interval == "draws" or options.level is None or self._estimate_from_draws
        if self._spec.groups and not (drawn or options.marginal):
            raise ValueError(
                f"interval={options.interval!r} would leave out the uncertainty of the group "
                "effects; use interval='draws', or marginal=True"
            )
        if options.level is None or options.interval == "profile":
            return self._unknowns(count * self._estimate_from_draws, options.seed, options.marginal)
        if options.interval == "delta":
            return self._linearised(options.marginal)
        return self._unknowns(count, options.seed, options.marginal)

    def _populations(
        self,
        rows: pd.DataFrame,
        weights: np.ndarray,
        settings: list[Any],
        unknowns: Draws,
        request: Request,
        all_cause: bool,
    ) -> list[Population]:
        spec, populations = self._spec, []
        if all_cause:
            check_all_cause(spec, request.what)
        known = self._settable(all_cause)
        for setting in settings:
            with TABLE_WORK:
                own = with_setting(rows, setting, known)
                populations.append(population_of(spec, own, unknowns, weights, all_cause))
            if spec.family.falling is not None:
                finite = request.points[np.isfinite(request.points)]
                horizon = finite.max(initial=0) if request.column == "time" or request.cycle else 0
                etas = spec.linear_predictors(self._point(), spec.matrices_for(own))
                if caution := falling(spec.family, etas, horizon or 10 * follow_up(spec)):
                    warn(caution)
        if request.wane is not None:
            populations[0] = with_waning(populations[0], populations[1], request.wane)
        return populations

    def _pooled(
        self, rows: pd.DataFrame, settings: list[Any], average: bool, marginal: bool
    ) -> Draws | None:
        """`_for_averages`, where the prediction is one."""
        spans = average and not marginal and spans_fitted_groups(self._spec, rows, settings)
        return self._for_averages() if spans else None

    def _settable(self, all_cause: bool) -> list[str]:
        of_table = self._spec.background.row_columns if all_cause else []
        return [*self.covariates, *self._spec.group_columns, *of_table]

    def _rows(
        self, newdata: Any, weights: Any = None, apart: bool = False
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """The rows and their weights. `apart` says that the fitted rows differ in any case."""
        if isinstance(newdata, str):
            raise TypeError(f"the new data come first, or None, as in predict(None, {newdata!r})")
        if newdata is None and (apart or self.covariates):
            rows, usual = self._spec.data, self._spec.weights
        else:
            rows = pd.DataFrame(index=[0]) if newdata is None else as_table(newdata)
            usual = np.ones(len(rows))
        if len(rows) == 0:
            raise ValueError("the new data have no rows")
        table, column = with_column(rows, "weights", weights)
        chosen = usual if column is None else read_weights(select(table, [column]), column)
        if not chosen.any():
            raise ValueError("all the weights are zero")
        return rows, chosen
