"""What the command line and the plots read of the regression, beyond its public interface."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression._compare import fit_each, ranking
from ggjax.regression.design._bars import split_bars
from ggjax.regression.design._calendar import date_columns, days_of, step_of
from ggjax.regression.design._codes import without_codes
from ggjax.regression.design._formula import columns_named, has_dot, quote_dotted, split
from ggjax.regression.design._messages import check_level, collected, counted, unknown, warn
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._response import Response
from ggjax.regression.design._table import as_table
from ggjax.regression.model._background import is_life_table
from ggjax.regression.model._build import Wanted, series_of
from ggjax.regression.model._clusters import highest_of_clusters
from ggjax.regression.model._families import declared
from ggjax.regression.model._spellings import advice
from ggjax.regression.prediction._scenario import population_of
from ggjax.regression.results._base import FittedModel
from ggjax.regression.results._fit import Fit
from ggjax.regression.results._kaplan_meier import product_limit_table
from ggjax.regression.results._printing import Report

__all__ = [
    "FittedModel",
    "Readings",
    "Traits",
    "advice",
    "as_table",
    "check_level",
    "collected",
    "columns_named",
    "columns_valued",
    "counted",
    "covariance_root",
    "date_columns",
    "fit_each",
    "grouping_columns",
    "groups_named",
    "has_dot",
    "in_order_of_response",
    "is_lifetime",
    "is_marginal",
    "labelled",
    "marginal_residuals",
    "product_limit",
    "ranking",
    "report",
    "response_values",
    "shape_covariates",
    "shape_draws",
    "shape_groupings",
    "split",
    "traits",
    "unknown",
    "warn",
]

_EVENTS_AN_EFFECT = 5  # from which shrinkage takes at most a tenth off the residuals' spread


class Traits(NamedTuple):
    """What kind of fit this is.

    Attributes:
        origin: Where the response starts: 0 for lifetimes, and -inf for extremes.
        excess: Whether the fitted law is that of the hazard beyond a background.
        life_table: That background, if it is a `LifeTable`.
        peak_rate: For peaks over a threshold, their number a year.
        knots: Whether the fit has `knots`.
        rows_differ: Whether covariates, groups or a life table give the rows laws of their own.
        levels_off: Whether the law can leave a share who never fail.
        shapes_known: Whether the shape of the hazard can be told from the parameters.
        shapes_vary: Whether the hazard can also turn, so that its shape is worth showing.
        groupings: The columns of each grouping, with that of `frailty=`.
        group_columns: Those that the formulas' group terms name, and so without `frailty=`.
        effect_terms: The values of `term` in `group_effects`.
        effect_count: Its lines.
    """

    lifetime: bool
    origin: float
    excess: bool
    life_table: Any
    peak_rate: float | None
    knots: bool
    rows_differ: bool
    levels_off: bool
    shapes_known: bool
    shapes_vary: bool
    groupings: list[tuple[str, ...]]
    group_columns: list[str]
    effect_terms: list[str]
    effect_count: int


def traits(fit: FittedModel) -> Traits:
    if not isinstance(fit, FittedModel):
        raise TypeError(f"Expected the result of fit or fit_bayes, not {type(fit).__name__}.")
    spec, family = fit._spec, fit._spec.family
    table = spec.background if is_life_table(spec.background) else None
    written = (name for term in spec.groups if not term.frailty for name in term.grouping.columns)
    return Traits(
        lifetime=family.log_time,
        origin=family.origin,
        excess=spec.background is not None,
        life_table=table,
        peak_rate=None if spec.exceedances is None else spec.exceedances.rate,
        knots=family.base.basis is not None,
        rows_differ=bool(fit.covariates or spec.groups) or table is not None,
        levels_off=family.law.law.log_cured is not None
        and (family.law.key is not None or bool(family.structure.cure)),
        shapes_known=family.like_gengamma is not None,
        shapes_vary=family.like_gengamma is not None and family.search.shape_range is not None,
        groupings=list(dict.fromkeys(term.grouping.columns for term in spec.groups)),
        group_columns=list(dict.fromkeys(written)),
        effect_terms=[label for term in spec.groups for label in term.labels],
        effect_count=sum(term.size for term in spec.groups),
    )


def grouping_columns(formula: str, available: Collection[object]) -> list[str]:
    """The columns that follow a `|`."""
    bars = split_bars(split(quote_dotted(formula, available))[1])[1]
    return [name for bar in bars for name in bar.columns]


def columns_valued(formula: str, available: Collection[object]) -> list[str]:
    """The columns that a formula reads as more than the labels of groups."""
    left, right = split(quote_dotted(formula, available))
    right, bars = split_bars(right)
    texts = [f"{left} ~ {right}", *(f"~ {bar.effects}" for bar in bars)]
    return [name for text in texts for name in columns_named(text, available)]


def groups_named(fit: FittedModel, row: pd.DataFrame) -> dict[tuple[str, ...], np.ndarray]:
    """For each grouping of which this row names a fitted group, a mask of that group's rows."""
    spec, found = fit._spec, {}
    for term, members in zip(spec.groups, spec.members, strict=True):
        if (own := members.index == term.grouping.positions(row)[0]).any():
            found[term.grouping.columns] = own
    return found


def is_marginal(fit: FittedModel, by: Sequence[str] = ()) -> bool:
    """Whether the fitted rows, parted `by` these columns, are best averaged over the effects' law.

    Small groups' estimates are shrunk and follow their own rows, so under them a right model would
    look wrong. Large groups keep theirs, since a few of them need not resemble their law.
    """
    kind = traits(fit)
    if not kind.group_columns or set(by) & set(kind.group_columns):
        return False
    return fit.events < _EVENTS_AN_EFFECT * kind.effect_count


def marginal_residuals(fit: FittedModel) -> pd.DataFrame:
    """The ends of `residuals`, under each row's law as averaged over the groups."""
    spec, table, ends = fit._spec, fit.residuals(), ["entry", "lower", "upper"]
    draws = fit._unknowns(1000 * fit._estimate_from_draws, 0, marginal=True)
    point = draws._replace(coefficients=draws.coefficients.mean(axis=0, keepdims=True))
    population = population_of(spec, spec.data, point, all_cause=is_life_table(spec.background))
    with np.errstate(all="ignore"):
        laws = population.laws(slice(0, len(table)))
        table[ends] = 0.0 - laws.log_survival(fit.response[ends].to_numpy()[None])[0]
    table.loc[spec.response.right_censored, "upper"] = np.inf
    return table[[*ends, "weight"]]


def is_lifetime(family: Any) -> bool:
    """Of a family as `fit` takes it."""
    return declared(family).log_time


def labelled(fits: Any) -> list[tuple[str, FittedModel]]:
    """A dict or a list of fits, each with a name that sets it apart."""
    if isinstance(fits, Mapping):
        pairs = [(str(name), each) for name, each in fits.items()]
    elif isinstance(fits, Sequence) and not isinstance(fits, str):
        pairs = [("", each) for each in fits]
    else:
        raise TypeError(f"Expected a list or a dict of fits, not {type(fits).__name__}.")
    if not [traits(each) for _, each in pairs]:
        raise ValueError("There are no fits to compare.")
    if isinstance(fits, Mapping):
        return pairs
    names = [each._spec.family.title for each in fits]
    return [
        (name + f" ~ {split(each.formula)[1]}" * (names.count(name) > 1), each)
        for name, each in zip(names, fits, strict=True)
    ]


def report(fit: FittedModel, level: float) -> Report:
    return fit._report(level)


def covariance_root(fit: FittedModel) -> np.ndarray:
    """R, with R·Rᵀ the covariance of the estimates or of the posterior. Held ones have 0."""
    if isinstance(fit, Fit):
        root = fit._root
    else:
        draws = fit._uncertain_coefficients()
        root = (draws - draws.mean(axis=0)).T / np.sqrt(len(draws) - 1)
    return np.where((fit._spec.free & np.isfinite(fit._point()))[:, None], root, 0.0)


def in_order_of_response(fit: FittedModel, rows: pd.DataFrame) -> np.ndarray:
    """The rows' positions, from the one with the least response in prospect to the greatest."""
    spec = fit._spec
    if not spec.family.log_time:
        return np.argsort(fit.parameters(rows).iloc[:, 0].to_numpy(), kind="stable")
    _, lower, upper, _ = spec.response
    typical = np.median(np.where(upper < np.inf, upper, lower), keepdims=True)
    with np.errstate(all="ignore"):
        alive = fit._laws(rows, is_life_table(spec.background)).log_survival(typical)
    return np.argsort(np.broadcast_to(alive[0, :, 0], len(rows)), kind="stable")


def shape_covariates(fit: FittedModel) -> list[str]:
    """The columns on which the shape of the hazard depends."""
    spec = fit._spec
    return [name for i in range(1, len(spec.family.base.parameters)) for name in spec.columns_of(i)]


def shape_groupings(fit: FittedModel) -> list[tuple[str, ...]]:
    """The groupings on which it depends."""
    spec, count = fit._spec, len(fit._spec.family.base.parameters)
    own = (term.grouping.columns for term in spec.groups if 0 < spec.position_of(term) < count)
    return list(dict.fromkeys(own))


def shape_draws(fit: FittedModel, row: pd.DataFrame, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the (sigma, Q) of a generalized gamma whose hazard has the shape of this row's."""
    spec, draws = fit._spec, fit._unknowns(count, 0)
    if not shape_groupings(fit):
        draws = draws._replace(effects=None)
    arguments = population_of(spec, row, draws).laws(slice(0, 1)).arguments
    assert spec.family.like_gengamma is not None
    pair = spec.family.like_gengamma(*arguments[: len(spec.family.base.parameters)])
    shape, first = (len(draws.coefficients), 1, 1), int(not fit._estimate_from_draws)
    sigma, Q = (np.broadcast_to(each, shape).ravel()[first:] for each in pair)
    return sigma, Q


def product_limit(response: pd.DataFrame) -> pd.DataFrame:
    """Kaplan-Meier's table, from the columns of `fit.response`."""
    entry, lower, upper, weight = response[["entry", "lower", "upper", "weight"]].to_numpy().T
    ungrouped = pd.DataFrame(index=response.index)
    return product_limit_table(Response(entry, lower, upper, -np.inf), weight, ungrouped, 0.95)


def response_values(formula: str, data: pd.DataFrame, peaks: Any) -> pd.Series:
    """The left side of a formula in every row, or NaN; by date, if these `Peaks` name dates."""
    with collected():  # the fit has spoken of the missing rows
        series = series_of(Wanted(formula, peaks), ["1"], data, (), Processes())
    response, index = series.frame.response, None
    if not response.exact.all():
        raise ValueError("the plots for choosing a threshold cannot take censored values")
    if peaks.date is not None and series.calendar is not None:
        index = pd.DatetimeIndex(np.round(series.calendar.days * 86_400_000).astype("M8[ms]"))
    values = pd.Series(series.everywhere(response.lower, np.nan), index, name=split(formula)[0])
    return values if index is None else values.dropna()


class Readings(NamedTuple):
    """One series, with its dates and the days between observations if they are to measure `run`."""

    values: np.ndarray
    run: int | None
    days: np.ndarray | None = None
    step: float = 1.0

    @classmethod
    def of(cls, values: pd.Series, run: int | None) -> "Readings":
        name = "values" if values.name is None else str(values.name)
        numbers = without_codes(name, values.to_numpy(float), values.index)
        if run is None or not isinstance(values.index, pd.DatetimeIndex | pd.PeriodIndex):
            return cls(numbers, run)
        days = days_of(values.index.to_series())
        order = np.argsort(days)
        if (np.diff(days[order]) > 0).all() and (step := step_of(days[order])) > 0:
            return cls(numbers[order], run, days[order], step)
        warn(
            "run= counts rows, since the index has dates that repeat, are missing or are irregular."
        )
        return cls(numbers, run)

    def peaks_over(self, threshold: float) -> np.ndarray:
        """The values that `Peaks` would fit."""
        above = self.values > threshold
        if self.run is not None:
            above = highest_of_clusters(above, self.values, self.run, None, self.days, self.step)
        return self.values[above]
