"""Choosing between fits: a table over families, and the likelihood-ratio test."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression._fit import fit, fit_spec
from ggjax.regression._nesting import boundaries_between, variances_between
from ggjax.regression.design._messages import collected, warn
from ggjax.regression.design._table import as_table
from ggjax.regression.estimation._method import Method
from ggjax.regression.model._coordinates import twinned
from ggjax.regression.model._families import FAMILIES, USUAL, declared
from ggjax.regression.model._family import Family, Unsuited
from ggjax.regression.model._spline import Spline
from ggjax.regression.results._fit import Fit

_LISTS: dict[str, list[Any]] = {
    "standard": ["exponential", "weibull", "gompertz", "lognormal", "loglogistic", "gengamma"],
    "all": [
        *(name for name, family in FAMILIES.items() if family.log_time),
        *(Spline(knots, scale) for scale in ("hazard", "odds", "normal") for knots in (1, 2, 3)),
    ],
}


class LikelihoodRatioTest(NamedTuple):
    """The result of `lr_test`.

    Attributes:
        statistic: Twice the gain in log-likelihood.
        df: The number of extra coefficients.
        p_value: The chance of a statistic as large if the smaller model is right.
        on_boundary: Whether the smaller model is at an edge of the larger: P = 0, no cure, or
            a group effect with no variance. The statistic is then referred to an equal mixture of
            chi-squares with `df` and `df - 1` degrees of freedom (Self and Liang 1987). With
            several such variances, that p-value is an upper bound (Kodde and Palm 1986).
    """

    statistic: float
    df: int
    p_value: float
    on_boundary: bool


def lr_test(smaller: Fit, larger: Fit) -> LikelihoodRatioTest:
    """Test a model against a larger one that contains it. They may come in either order.

    Raises:
        ValueError: If the fits are of different rows, did not converge, or are not nested.
    """
    _check_comparable([smaller, larger])
    smaller, larger = sorted((smaller, larger), key=lambda each: each.df)
    for each in (smaller, larger):
        if not each.converged:
            raise ValueError(f"the {each.family} fit did not converge, so it cannot be tested")
    if not (df := larger.df - smaller.df):
        raise ValueError("the fits have as many parameters as each other; compare their AIC")
    edges = boundaries_between(smaller._spec, smaller._point(), larger._spec)
    variances = variances_between(smaller._spec, smaller._point(), larger._spec)
    if smaller.quadrature not in (None, larger.quadrature):  # else the rules' errors would count
        smaller = fit_spec(twinned(smaller._spec), Method(quadrature=larger.quadrature))
    statistic = 2 * (larger.loglik - smaller.loglik)
    if statistic < (-1e-5 if smaller.quadrature is None else -1e-2):
        raise ValueError("the larger model fits worse, so its search missed the highest maximum")
    statistic = statistic if statistic > 1e-8 else 0.0
    for edge in edges:
        if not larger._spec.is_constant(larger._spec.family.position(edge.parameter)):
            raise ValueError(
                f"covariates on {edge.parameter} have no effect at {edge.at}, so this test has no "
                "known law"
            )
    if len(edges) > 1:
        raise ValueError("on two boundaries at once the test has no known law; test one at a time")
    from scipy.special import chdtrc

    p_value = chdtrc(df, statistic)
    if edges or variances:
        p_value = (p_value + (chdtrc(df - 1, statistic) if df > 1 else statistic == 0)) / 2
    return LikelihoodRatioTest(statistic, df, float(p_value), bool(edges or variances))


def _check_comparable(fits: Sequence[Fit]) -> None:
    if not fits or not all(isinstance(each, Fit) for each in fits):
        raise TypeError("only results of ggjax.fit can be compared by their likelihood")
    if not _alike([_observations(each) for each in fits]):
        sizes = ", ".join(f"{each.n:,}" for each in fits)
        raise ValueError(
            f"the fits are not of the same responses, weights and external counts (rows: {sizes})"
        )
    if not _alike([each._spec.observations.expected for each in fits]):
        raise ValueError(
            "the fits differ in their background mortality, whose constant part the "
            "log-likelihood leaves out, so they cannot be compared"
        )


def _alike(arrays: list[Any]) -> bool:
    first, *others = (np.asarray(each, float) for each in arrays)
    return all(
        first.shape == other.shape and np.allclose(first, other, 1e-9, 0, equal_nan=True)
        for other in others
    )


def _observations(fitted: Fit) -> np.ndarray:
    response, weights, *_ = fitted._spec.observations
    values = np.array([*response[:3], weights])
    return np.where(values == response.origin, 0, values)


def compare(
    formula: str | Sequence[Fit] | Mapping[str, Fit],
    data: Any = None,
    families: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Rank families, or fits already made, by AIC.

    Args:
        formula: A formula to fit with each family; or a list of fits of the same rows, or a dict
            of them by name.
        data: The table, with a formula.
        families: The families to fit, as names or as objects such as a `Spline`. By default
            "gengamma", "weibull", "lognormal", "gamma", "exponential" and "loglogistic".
            "standard" is the six of health appraisals, with "gompertz" for "gamma", and "all" is
            every lifetime family and the splines of 1 to 3 knots.
        **options: Passed to `fit`. An entry of `ancillary` or `fixed` applies to the families that
            have that parameter.

    Returns:
        A line a fit, best first and unconverged last: `parameters`, `loglik`, `aic`, `bic`,
        `delta_aic`, `converged`, `aicc`, and the Akaike `weight` among those that converged.
    """
    if isinstance(formula, str):
        if "family" in options:
            if families is not None:
                raise ValueError("give family= or families=, not both")
            families = options.pop("family")
        return ranking(fit_each(formula, data, families, options))
    if data is not None or families is not None or options:
        raise TypeError("give compare a formula with data, or one list of fits, as in [a, b]")
    if isinstance(formula, Mapping):
        return ranking(list(formula.items()))
    _check_comparable(formula)
    return ranking([(_label(each._spec.family), each) for each in formula])


def ranking(labelled: Sequence[tuple[str, Fit]]) -> pd.DataFrame:
    labels, fits = zip(*labelled, strict=True) if labelled else ((), ())
    _check_comparable(fits)
    table = pd.DataFrame(
        [(each.df, each.loglik, each.aic, each.bic, 0.0, each.converged) for each in fits],
        index=pd.Index(labels, name="family"),
        columns=["parameters", "loglik", "aic", "bic", "delta_aic", "converged"],
    )
    if not table.index.is_unique:
        table["formula"] = [each.formula for each in fits]
    table = table.sort_values(["converged", "aic"], ascending=[False, True])
    k, delta = table["parameters"], table["aic"] - table["aic"].iloc[0]
    spare = (fits[0]._spec.counts.weight - k - 1).clip(lower=0)
    odds = np.exp(-delta.where(table["converged"]) / 2)
    aicc = table["aic"] + 2 * k * (k + 1) / spare
    return table.assign(delta_aic=delta, aicc=aicc, weight=odds / odds.sum())


def _label(family: Family) -> str:
    return family.label or family.name


def fit_each(
    formula: str, data: Any, families: Any, options: Mapping[str, Any]
) -> list[tuple[str, Fit]]:
    """A fit in each family that can take the model, under its label."""
    single = isinstance(families, str) or hasattr(families, "_family")
    named = [families] if single else list(families or (each.name for each in USUAL))
    wanted = [each for name in named for each in _LISTS.get(name, [name])]
    declarations, data = [declared(each) for each in wanted], as_table(data)
    fits, cautions, refusals = [], [], []
    for given, family in zip(wanted, declarations, strict=True):
        own: dict[str, Any] = {
            key: _applicable(options[key], family, declarations)
            for key in ("ancillary", "fixed")
            if isinstance(options.get(key), Mapping)
        }
        try:
            with collected() as said:
                fitted = fit(formula, data, given, **{**options, **own})
        except Unsuited as refusal:
            refusals.append(refusal)
            cautions.append(f"{_label(family)} is left out: {refusal}")
            continue
        # What concerns the data is said once, and what concerns a family names it.
        about_family = (fitted.message, *fitted.notes)
        cautions += [f"{_label(family)}: {text}" if text in about_family else text for text in said]
        fits.append((_label(family), fitted))
    if not fits:
        raise refusals[0]
    for caution in dict.fromkeys(cautions):
        warn(caution)
    return fits


def _applicable(
    option: Mapping[str, Any], family: Family, families: list[Family]
) -> dict[str, Any]:
    """The entries for this family. One that suits no family stays, for `fit` to refuse."""

    def owns(candidate: Family, key: str) -> bool:
        return any(key.split(":")[0] in (each.name, each.label) for each in candidate.parameters)

    def has(candidate: Family, key: str) -> bool:
        if any(owns(other, key) for other in families):  # the Gompertz's rate is not the gamma's
            return owns(candidate, key)
        return key in candidate.usual_forms

    return {
        key: value
        for key, value in option.items()
        if has(family, key) or not any(has(other, key) for other in families)
    }
