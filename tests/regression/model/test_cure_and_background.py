"""Cure, background mortality and external counts, in the likelihood."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ggjax
from ggjax import FitWarning
from ggjax.datasets import load
from tests.regression.peers import MIXED, assert_maximum, observed
from tools.textbook_models import CASES, Case, from_hazard, row_loglik, together

ALONE, BOTH = "Surv(years, status) ~ 1", "Surv(years, status) ~ treated + node4"
STEP = ggjax.LifeTable({"age": [0, 61], "rate": [0.05, 0.2]}, time_unit="years")
AT_60 = from_hazard(
    lambda t: 0.05 * t + 0.15 * np.maximum(t - 1, 0), lambda t: np.where(t < 1, 0.05, 0.2)
)
REGISTRY = pd.DataFrame(
    {"start": [0, 8, 9], "stop": [2, 9, 12], "n": [50, 200, 90], "r": [25, 150, 45]}
).assign(x=[0, 1, -1], arm=[0, 1, 1], age=60)


@pytest.mark.parametrize(
    ("family", "model", "loglik", "treated"),
    [
        ("weibull", "mixture", -1239.036772, 0.720324),
        ("lognormal", "nonmixture", -1213.937558, 0.75584),
    ],
)
def test_cure_as_flexsurvcure_fits_it(family, model, loglik, treated):
    options = {"cure": "~ treated + node4", "cure_model": model}
    fit = ggjax.fit(ALONE, load("colon_recurrence"), family, **options)
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert fit.coefficients["logit_cure:treated"] == pytest.approx(treated, abs=2e-3)


def test_excess_hazards_as_flexsurv_fits_them(colon, life_table, cured_colon):
    assert cured_colon.loglik == pytest.approx(-1282.021912, abs=1e-4)
    for background in ("expected", colon.expected, life_table):
        fit = ggjax.fit(BOTH, colon, ggjax.Spline(2), background=background)
        assert fit.loglik == pytest.approx(-1270.870251, abs=1e-4)


@pytest.mark.parametrize("name", ["mixture cure", "spline, hazard"])
def test_a_table_and_external_counts_under_all_censoring(name):
    case, rng = CASES[name], np.random.default_rng(2)
    rows = case.lifetimes(500, rng)
    data = observed(rows.assign(t=np.minimum(rows.t, AT_60.isf(rng.random(500))), age=60), rng)
    options = case.options | {"background": STEP, "external": REGISTRY, "weights": "w"}
    with pytest.warns(FitWarning, match="contradicts its external counts"):
        fit = ggjax.fit(MIXED, data, ggjax.Spline(1) if case.knots else case.family, **options)
    start, stop, n, r = REGISTRY.to_numpy().T[:4]

    def loglik(theta):
        own, outside = (
            together(case.curve(theta, each, fit.knots if case.knots else None), AT_60)
            for each in (data, REGISTRY)
        )
        with np.errstate(divide="ignore"):
            chance = outside.sf(stop) / outside.sf(start)
        # The background's hazard up to each lower end is left out, and so is n choose r.
        rows = row_loglik(own, data.lower, data.upper, data.entry)
        rows -= np.log(AT_60.sf(data.lower) / AT_60.sf(data.entry))
        survivors = r @ np.log(chance * AT_60.sf(start) / AT_60.sf(stop))
        return rows @ data.w + survivors + (n - r) @ np.log1p(-chance)

    assert_maximum(fit, loglik)
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


def test_external_counts_alone_settle_an_exponential():
    counts = {"start": [3], "stop": [5], "n": [100], "r": [40]}
    fit = ggjax.fit("Surv(t, e) ~ 1", {"t": [1e-9], "e": [0]}, "exponential", external=counts)
    assert fit.predict(None, times=2).estimate[0] == pytest.approx(0.4)


def test_no_cure_is_a_boundary():
    data = CASES["weibull"].lifetimes(200, np.random.default_rng(0))
    data = data.assign(e=data.t < np.where(data.arm, 2, np.inf))
    data["t"] = data.t.where(data.e, 2)
    plain, cure = (
        ggjax.fit("Surv(t, e) ~ x", data, "weibull", cure=cure) for cure in (None, "~ 1")
    )
    assert cure.converged
    assert "Cure = 0" in cure.message
    assert cure.predict({"x": 0}, "cure").estimate[0] == 0
    pd.testing.assert_frame_equal(
        cure.predict({"x": 0}, "mean", level=None), plain.predict({"x": 0}, "mean", level=None)
    )
    assert ggjax.lr_test(plain, cure) == (0, 1, 1, True)


def test_a_test_for_cure_halves_the_p_value(years):
    with pytest.warns(FitWarning, match="too short to tell cure"):
        plain, cure = (ggjax.fit(ALONE, years, "lognormal", cure=each) for each in (None, "~ 1"))
    test = ggjax.lr_test(plain, cure)
    assert test.p_value == pytest.approx(stats.chi2.sf(2 * (cure.loglik - plain.loglik), 1) / 2)


def test_fixed_share_and_sandwich(colon):
    fit = ggjax.fit(BOTH, colon, "weibull", cure="~ 1", fixed={"cure": 0.45}, cluster="sex")
    curve = Case("weibull", {}).curve(fit.coefficients.to_dict(), colon)
    assert_allclose(fit.parameters().cure, 0.45)
    upper = np.where(colon.status, colon.years, np.inf)
    assert fit.loglik == pytest.approx(row_loglik(curve, colon.years, upper).sum())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sex": "other"}, "'other' in row 0 of column 'sex' is not a stratum"),
        ({"year": 1900}, "before the table's first year"),
        ({"years": lambda d: d.years * 365}, "Give the life table the unit"),
    ],
)
def test_rows_that_the_table_does_not_cover(colon, life_table, change, message):
    with pytest.raises(ValueError, match=message):
        ggjax.fit(BOTH, colon.assign(**change), "weibull", background=life_table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"background": "w"}, "use a ggjax.LifeTable"),
        ({"external": REGISTRY.assign(r=99)}, "0 <= r <= n, but do not in row"),
        ({"external": REGISTRY.drop(columns="x")}, "in external=, there is no column 'x'"),
        ({"external": REGISTRY, "robust": True}, "do not go with external="),
    ],
)
def test_refusals(options, message):
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match=message):
        ggjax.fit(MIXED, observed(CASES["weibull"].lifetimes(40, rng), rng), "weibull", **options)


def test_yearly_rates_beside_times_in_months(colon):
    with pytest.warns(FitWarning) as caught:
        ggjax.fit("Surv(12 * years, status) ~ 1", colon, "weibull", background=2 * colon.expected)
    assert "must be per unit of the response's time" in str(caught[0].message)


def test_fits_with_other_backgrounds_are_not_compared(colon, cured_colon):
    with pytest.raises(ValueError, match="differ in their background"):
        ggjax.compare([cured_colon, ggjax.fit(BOTH, colon, "weibull")])
