"""Maximum likelihood in one line."""

from collections.abc import Mapping
from typing import Any

import jax

from ggjax.regression.design._messages import warn
from ggjax.regression.design._table import as_table, with_column
from ggjax.regression.estimation._method import Method
from ggjax.regression.model._build import Wanted
from ggjax.regression.model._devices import chosen_mesh
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._cautions import curve_cautions
from ggjax.regression.results._fit import Fit


def fit(
    formula: str,
    data: Any,
    family: Any = "gengamma",
    *,
    ancillary: Mapping[str, str] | None = None,
    weights: Any = None,
    fixed: Mapping[str, float] | None = None,
    effect: str | None = None,
    acceleration: str | None = None,
    cure: str | None = None,
    cure_model: str | None = None,
    background: Any = None,
    external: Any = None,
    robust: bool = False,
    cluster: Any = None,
    method: str = "mle",
    quadrature: int | None = None,
    mesh: jax.sharding.Mesh | None = None,
) -> Fit:
    """Fit a survival or extreme-value regression by maximum likelihood, in float64.

    A formula is code: it can call any Python function, so never fit one that you do not trust.

    Args:
        formula: The response and the location's covariates. The response is `y`, `Surv(time)`,
            `Surv(time, event)`, `Surv(entry, time, event)` or
            `Surv(lower, upper, type='interval2')`. Any formula may hold lme4's group terms, such as
            `(1 + x | centre)`.
        data: A pandas or polars table, or a dict of arrays.
        family: "gengamma", "weibull", "lognormal", "gamma", "exponential", "loglogistic", "genf",
            "gompertz", "pgw", "expweibull", "gev" or "gumbel"; or a `Spline`, `Peaks` or
            `CustomFamily`.
        ancillary: Formulas for the other parameters, such as `{"sigma": "~ group"}`.
        weights: Case weights: a column's name, or one value a row.
        fixed: Values to hold, by parameter (`{"Q": 1}`, or as `usual_parameters` names it,
            `{"shape": 2}`) or by coefficient (`{"mu:age": 0}`).
        effect: "ph" makes the formula's terms log hazard ratios. By default they act on the
            family's first parameter, which for most accelerates time ("aft").
        acceleration: With `effect="ph"`, a formula for a in the general hazard h0(t·eᵃ)·eᵇ.
        cure: A formula for the logit of the share who never fail, such as `"~ 1"`.
        cure_model: "mixture" (the default), S = p + (1 - p)·S0; or "nonmixture", S = p^F0.
        background: A `LifeTable`, or each row's expected rate at its exit, as a column's name or
            one value a row. The fitted law is then that of the excess hazard.
        external: A table of `start`, `stop`, `n`, `r` and the covariates, where r of n people who
            were alive at `start` were alive at `stop`.
        robust: Give sandwich standard errors.
        cluster: Give sandwich standard errors that allow for dependence within these groups: a
            column's name, or one label a row.
        method: "mle"; or "lmoments", for a plain sample of the GEV, the Gumbel or `Peaks`, with
            intervals from a parametric bootstrap.
        quadrature: For group terms of one grouping, the nodes in each dimension of the adaptive
            quadrature. 1 is Laplace's method, which several groupings take. By default there are
            enough for the log-likelihood to settle.
        mesh: Spread the rows over these devices; by default, any of `jax.set_mesh`. If they belong
            to several processes, each makes the same call with its own rows.

    Returns:
        The fit. Check `converged`.

    Raises:
        ValueError: On bad input, naming the column and the rows.

    Warns:
        FitWarning: If rows are dropped, the fit does not converge, or the likelihood is higher
            toward a boundary.
    """
    wanted = Wanted.among(locals())
    if cluster is not None:
        data, cluster = with_column(as_table(data), "cluster", cluster)
    how = Method(method, robust, cluster, mesh, quadrature)
    how.check(wanted)
    how = how._replace(mesh=chosen_mesh(mesh))
    spec = how.spec(wanted, data)
    if spec.groups and mesh is not None:
        raise ValueError("mesh= does not go with a group term in fit; it does in fit_bayes")
    result = fit_spec(spec, how)
    for note in result.notes if result.converged else (result.message,):
        warn(note)
    return result


def fit_spec(spec: Spec, method: Method) -> Fit:
    """The estimates, and all that is to be said of them. It issues no warning."""
    result = Fit(spec, method.estimate(spec))
    if result.converged:
        result.notes += curve_cautions(spec, result._at_estimate())
    elif spec.family.structure.cure:
        result.message += (
            " Follow-up may be too short to tell cure from a long tail, or a group's share cured "
            "may go to 0 or 1."
        )
    return result
