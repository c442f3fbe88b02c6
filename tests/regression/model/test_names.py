"""The names that ggjax prints, and those that its peers use."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ggjax
from ggjax.regression.bayes._priors import describe, make_priors
from ggjax.regression.model._build import Wanted, build_spec

SAMPLE = {"t": np.random.default_rng(0).weibull(1.5, 60) * 4}
ALONE = "Surv(years, status) ~ 1"


@pytest.mark.parametrize(
    ("family", "fixed", "law"),
    [
        ("weibull", {"shape": 2, "scale": 3}, stats.weibull_min(2, scale=3)),
        ("loglogistic", {"shape": 2, "scale": 3}, stats.fisk(2, scale=3)),
        ("lognormal", {"meanlog": -1, "sdlog": 3}, stats.lognorm(3, scale=np.exp(-1))),
        ("gamma", {"rate": 0.5, "shape": 3}, stats.gamma(3, scale=2)),
        ("exponential", {"rate": 0.5}, stats.expon(scale=2)),
        ("exponential", {"mean": 5}, stats.expon(scale=5)),
    ],
)
def test_printed_parameters_can_be_fixed(family, fixed, law):
    fit = ggjax.fit("t ~ 1", SAMPLE, family, fixed=fixed)
    assert fit.loglik == pytest.approx(law.logpdf(SAMPLE["t"]).sum())


def test_the_profile_interval_of_a_shape():
    t = SAMPLE["t"]
    fit = ggjax.fit("t ~ 1", SAMPLE, "weibull")
    lower, upper = fit.profile_interval("shape")
    assert lower < upper
    for shape in (lower, upper):
        loglik = stats.weibull_min.logpdf(t, shape, scale=np.mean(t**shape) ** (1 / shape)).sum()
        assert 2 * (fit.loglik - loglik) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_a_printed_scale_is_that_at_covariates_of_0(years):
    fit = ggjax.fit("Surv(years, status) ~ hormon", years, "exponential", fixed={"rate": 0.2})
    treated = years[years.hormon == 1]
    means = [5, treated.years.sum() / treated.status.sum()]
    assert_allclose(np.exp(fit.coefficients.cumsum()), means)


def test_compare_fixes_a_shape_in_the_families_that_print_one():
    table = ggjax.compare("t ~ 1", SAMPLE, ["weibull", "lognormal"], fixed={"shape": 2})
    assert table.parameters.to_dict() == {"weibull": 1, "lognormal": 2}


@pytest.mark.parametrize("law", [dist.Gamma(9.0, 3.0), dist.Uniform(2.0, 4.0)])
@pytest.mark.parametrize(("name", "fixed"), [("shape", None), ("rate", {"shape": 2})])
def test_a_prior_on_a_printed_parameter(law, name, fixed):
    model = build_spec(Wanted("t ~ 1", "gamma", fixed=fixed), SAMPLE)
    priors = make_priors(model, model.family.search.start(model), {name: law})
    (chosen,) = priors.chosen

    def printed(coefficient):
        return np.exp(-2 * coefficient) if name == "shape" else 2 / np.exp(coefficient)

    coefficients, log_density = jax.jit(chosen.from_free)(np.linspace(-12, 12, 4001))
    mean = np.average(printed(coefficients), weights=np.exp(log_density))
    assert mean == pytest.approx(3, rel=1e-4)
    assert printed(chosen.coefficient(2.5)) == pytest.approx(2.5)
    assert chosen.to_free(chosen.from_free(0.4)[0]) == pytest.approx(0.4)
    assert name in describe(model, priors)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("gamma", {"fixed": {"rate": 1}}, "depends on both mu and log_sigma; hold the shape"),
        ("gamma", {"fixed": {"scale": 1}}, "choose from"),
        ("gev", {"fixed": {"shape": 0}}, "choose from.*xi is a shape"),
        ("weibull", {"fixed": {"shape": 2, "sigma": 2}}, "at different values"),
        ("weibull", {"fixed": {"shape": -1}}, "positive number"),
        ("weibull", {"ancillary": {"shape": "~ age"}}, "covariates go on 'sigma'"),
        (
            "weibull",
            {"fixed": {"shape": 2}, "ancillary": {"sigma": "~ age"}},
            "has covariates.*'log_sigma:Intercept'",
        ),
        ("weibullPH", {}, "effect='ph'"),
        ("lnorm", {}, "write family='lognormal'"),
        ("gengamma.orig", {}, "family='gengamma'.*conversions"),
        ("LogLogisticAFTFitter", {}, "did you mean 'loglogistic'"),
        ("gpd", {}, "ggjax.Peaks"),
        ("logistic", {}, r"of exp\(response\)"),
        (stats.genextreme, {}, "minus SciPy's c"),
        ("weibull3", {}, "choose from"),
        ("loggamma", {}, "choose from"),
    ],
)
def test_names_that_are_refused(years, family, options, message):
    with pytest.raises(ValueError, match=message):
        ggjax.fit("years ~ 1", years, family, **options)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("gamma1(age)", "ancillary={'gamma1'"),
        ("shape(age)", "ancillary={'sigma'"),
        ("sigma(age)", "ancillary={'sigma'"),
        ("strata(grade)", "ancillary=.*fit_many"),
        ("cluster(grade)", "cluster='group'"),
        ("frailty.gamma(grade)", r"\(1 \| group\)"),
        ("splines::ns(age, 3)", "leave out the name of R's package"),
        ("rcs(age, 3)", r"ns\(x, 3\)"),
        ("cosh(age)", "did you mean 'np.cosh'"),
        ("logit(age)", "choose from"),
    ],
)
def test_terms_of_other_programs(years, term, message):
    with pytest.raises(ValueError, match=message):
        ggjax.fit(f"{ALONE} + {term}", years, "weibull")
