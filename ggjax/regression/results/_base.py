"""What both kinds of fit share beside predictions: their description, checks and storage."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._messages import check_level
from ggjax.regression.design._table import select
from ggjax.regression.model._background import is_life_table
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._storage import (
    spec_from_format_1,
    spec_from_format_2,
    spec_from_format_3,
    spec_from_format_4,
    spec_from_state,
    spec_to_state,
)
from ggjax.regression.prediction import _effects
from ggjax.regression.prediction._laws import Laws
from ggjax.regression.prediction._request import check_count, whole_number
from ggjax.regression.prediction._scenario import Draws, population_of
from ggjax.regression.results import _printing
from ggjax.regression.results._kaplan_meier import product_limit_table
from ggjax.regression.results._predicting import Predicting

_FORMAT = 5


class FittedModel(Predicting):
    """A fitted regression. Subclasses supply the coefficients and their draws."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec

    @property
    @abstractmethod
    def coefficients(self) -> pd.Series:
        """The estimates, in the user's units."""

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients, with `estimate`, `se`, `lower` and `upper`."""

    @abstractmethod
    def _draws(self, count: int, seed: int) -> np.ndarray:
        """At most `count` draws of the coefficients, one a row."""

    @abstractmethod
    def _uncertain_coefficients(self) -> Any:
        """All the posterior draws, or the estimates as a `Dual`."""

    @abstractmethod
    def _effect_figures(self, level: float) -> pd.DataFrame:
        """The columns of `summary`, with a line for each of the group terms' effects."""

    @abstractmethod
    def _headline(self, level: float) -> list[str]:
        """The lines printed under the tables."""

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """All but the model, as built-in types and NumPy arrays."""

    @abstractmethod
    def _restore(self, state: dict[str, Any]) -> None:
        """Take back what `_state` gave."""

    def _from_format_1(self, state: dict[str, Any]) -> dict[str, Any]:
        return state

    def _from_format_3(self, state: dict[str, Any]) -> dict[str, Any]:
        return state

    def _from_format_4(self, state: dict[str, Any]) -> dict[str, Any]:
        return state

    def _at_estimate(self) -> Draws:
        return Draws(self._point()[None])

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._spec.formula

    @property
    def family(self) -> str:
        """The family's name: "spline", "peaks" or "custom" for one that was given as an object."""
        return self._spec.family.name

    @property
    def n(self) -> int:
        """The number of rows fitted, not counting those of weight zero."""
        return self._spec.counts.rows

    @property
    def events(self) -> float:
        """The number of rows that are not right-censored, each counted by its weight."""
        events = self._spec.counts.events
        return int(events) if events.is_integer() else events

    @property
    def data(self) -> pd.DataFrame:
        """The fitted rows, with the columns that the model uses."""
        # Before pandas 3, an edit of a shallow copy reaches the original.
        return self._spec.data.copy(deep=int(pd.__version__.split(".")[0]) < 3)

    @property
    def response(self) -> pd.DataFrame:
        """Each row's `entry`, `lower`, `upper` and `weight`.

        Equal ends are an exact value, and an infinite upper end is right censoring. Left censoring
        has a lower end of 0, and a row without delayed entry has entry 0 (for extremes, -inf).
        """
        entry, lower, upper, _ = self._spec.response
        columns = {"entry": entry, "lower": lower, "upper": upper, "weight": self._spec.weights}
        return pd.DataFrame(columns, index=self._spec.data.index)

    @property
    def knots(self) -> np.ndarray:
        """The times of a spline's knots, with the two at its ends."""
        if self._spec.family.base.basis is None:
            raise AttributeError(f"only a spline has knots, not the family {self.family!r}")
        return np.exp(self._spec.family.constants)

    @property
    def exceedances(self) -> dict[str, float]:
        """For peaks: `threshold`, `observations`, `years`, `exceedances`, `peaks`, their `rate` a
        year, and the `extremal_index`, which is peaks over exceedances."""
        if (counts := self._spec.exceedances) is None:
            raise AttributeError(f"only ggjax.Peaks has exceedances, not {self.family!r}")
        return {
            "threshold": self._spec.family.constants[0],
            "observations": counts.observations,
            "years": counts.years,
            "exceedances": counts.above,
            "peaks": counts.peaks,
            "rate": counts.rate,
            "extremal_index": counts.peaks / counts.above,
        }

    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """Each slope as a ratio with its interval, and for maximum likelihood its Wald `p_value`.

        Returns:
            Those that apply of `time_ratio`, `hazard_ratio`, `odds_ratio` (of cure, or of failure
            for a spline on the odds scale) and `ratio` (of any other parameter with a log link),
            each with `_lower` and `_upper`. A time or hazard ratio is NaN where it is not constant.
            In a mixture it is that of the uncured, and with a background that of the excess hazard.
            With group terms it is within a group, and if the slope varies, within a typical one.
        """
        check_level(level)
        return _effects.effects(self._spec, self._uncertain_coefficients(), level)

    def group_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Each group's effects, as departures from the coefficients, with their intervals.

        Returns:
            A line for each, labelled as in `model.names`: its `term`, such as "mu:age|centre"; its
            `group`; and the columns of `summary`. The intervals include the uncertainty of the
            coefficients and of the standard deviations.
        """
        check_level(level)
        if not (terms := self._spec.groups):
            raise ValueError("this model has no group term; add one, such as (1 | centre)")
        lines = [(own, group) for t in terms for group in t.grouping.labels for own in t.labels]
        names = pd.DataFrame(lines, columns=["term", "group"])
        return names.join(self._effect_figures(level)).set_axis(self._spec.effect_names)

    def usual_parameters(self, level: float = 0.95) -> pd.DataFrame:
        """The law's parameters as R names them, such as the Weibull's shape and scale.

        They are those of a row whose covariates are all 0, or at their reference levels.

        Returns:
            The `estimate`, and its interval from `lower` to `upper`.
        """
        check_level(level)
        return _effects.usual_parameters(self._spec, self._uncertain_coefficients(), level)

    def parameters(self, newdata: Any = None) -> pd.DataFrame:
        """Each row's parameters on their own scale, such as `mu`, `sigma` and `Q`."""
        rows, _ = self._rows(newdata)
        population = population_of(self._spec, rows, self._at_estimate())
        values = map(population.values_of, population.predictors)
        etas = [np.broadcast_to(each[0, :, 0], len(rows)).copy() for each in values]
        return pd.DataFrame(self._spec.family.values(etas), index=rows.index)

    def coefficient_draws(self, draws: int = 1000, seed: int = 0) -> pd.DataFrame:
        """The draws of the coefficients on which predictions' intervals rest, one a row."""
        values = self._draws(whole_number("draws", draws), seed)
        return pd.DataFrame(values, columns=self._spec.names)

    def simulate(self, newdata: Any = None, *, replicates: int = 1, seed: int = 0) -> np.ndarray:
        """Uncensored responses from the fitted law, of shape (replicates, rows).

        The rows are the fitted ones by default, and then outlive any delayed entry. The
        coefficients stay at their estimates. The cured get inf.
        """
        rows = self._spec.data if newdata is None else self._rows(newdata)[0]
        shape = (whole_number("replicates", replicates), len(rows))
        check_count("replicates", *shape, "row")
        accrued = np.random.default_rng(seed).exponential(size=shape)
        with np.errstate(all="ignore"):
            return self._since_entry(self._laws(rows), rows).time_at(-accrued[..., None])[..., 0]

    def residuals(self) -> pd.DataFrame:
        """Cox-Snell residuals, which are censored unit exponentials if the model is right.

        Returns:
            `response`, with `entry`, `lower` and `upper` mapped through each row's fitted
            cumulative hazard (with a life table, of all causes); `residual`, which is
            `lower - entry`; and `event`, true where the residual is exact.
        """
        spec, table = self._spec, self.response
        if isinstance(spec.background, str):
            raise ValueError("residuals need the background as a ggjax.LifeTable, not as a column")
        laws = self._laws(spec.data, is_life_table(spec.background))
        ends = ["entry", "lower", "upper"]
        with np.errstate(all="ignore"):
            table[ends] = 0.0 - laws.log_survival(table[ends].to_numpy()[None])[0]
        table.loc[spec.response.right_censored, "upper"] = np.inf  # even with a plateau
        return table.assign(residual=table.lower - table.entry, event=spec.response.exact)

    def kaplan_meier(
        self, by: str | Sequence[str] | None = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """`ggjax.kaplan_meier` of the fitted rows, grouped `by` columns of `data`."""
        groups = select(self._spec.data, [by] if isinstance(by, str) else list(by or ()))
        return product_limit_table(self._spec.response, self._spec.weights, groups, level)

    def _laws(self, rows: pd.DataFrame, all_cause: bool = False) -> Laws:
        population = population_of(self._spec, rows, self._at_estimate(), all_cause=all_cause)
        return population.laws(slice(0, len(rows)))

    def _since_entry(self, laws: Laws, rows: pd.DataFrame, part: slice = slice(None)) -> Laws:
        spec = self._spec
        delayed = rows is spec.data and spec.counts.delayed
        return laws.after(spec.response.entry[part, None]) if delayed else laws

    def __repr__(self) -> str:
        return _printing.as_text(self._report())

    def _repr_html_(self) -> str:
        return _printing.as_html(self._report())

    def _report(self, level: float = 0.95) -> _printing.Report:
        tables = self.summary(level), self.effects(level), self.usual_parameters(level)
        return _printing.report(self._spec, *tables, self._headline(level))

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _FORMAT, "model": spec_to_state(self._spec), "fit": self._state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        spec, fit = state["model"], state["fit"]
        if state["format"] > _FORMAT:
            raise ValueError("this fit was stored by a later ggjax; upgrade to open it")
        if state["format"] == 1:
            spec, fit = spec_from_format_1(spec), self._from_format_1(fit)
        if state["format"] <= 2:
            spec = spec_from_format_2(spec)
        if state["format"] <= 3:
            spec, fit = spec_from_format_3(spec), self._from_format_3(fit)
        if state["format"] <= 4:
            spec, fit = spec_from_format_4(spec, fit.get("groups")), self._from_format_4(fit)
        self._spec = spec_from_state(spec)
        self._restore(fit)
