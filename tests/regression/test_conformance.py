"""Every lifetime family and structure, against the same model written out in NumPy and SciPy.

A new one joins with a line in `tools.textbook_models.CASES`.
"""

import pickle
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ggjax
from tests.regression.peers import (
    CUSTOM_GOMPERTZ,
    MIXED,
    area,
    assert_maximum,
    estimates,
    family_of,
    observed,
)
from tools.textbook_models import CASES, Case, row_loglik

TIMES, ROW = np.array([0.4, 1.5, 5.0]), {"x": -1.0, "arm": 1}


class Fitted(NamedTuple):
    case: Case
    data: pd.DataFrame
    fit: ggjax.Fit
    family: object

    def again(self, data):
        # An effect on a spline's slope alone is nil at t = 1, which ties the model to the unit.
        formula = MIXED + " + arm" * ("ancillary" in self.case.options)
        return ggjax.fit(formula, data, self.family, weights="w", **self.case.options)

    def curve(self, rows, coefficients=None):
        coefficients = coefficients or self.fit.coefficients.to_dict()
        return self.case.curve(coefficients, rows, self.fit.knots if self.case.knots else None)


@pytest.fixture(scope="module", params=[*CASES, "custom"])
def fitted(request):
    custom = request.param == "custom"
    case, rng = CASES["gompertz" if custom else request.param], np.random.default_rng(1)
    data = observed(case.lifetimes(500, rng), rng)
    family = CUSTOM_GOMPERTZ if custom else family_of(case)
    return Fitted(case, data, ggjax.fit(MIXED, data, family, weights="w", **case.options), family)


def test_maximum_and_hessian_under_all_censoring(fitted):
    case, data, fit, _ = fitted
    assert set(fit.coefficients.index) == set(case.truth)
    ends = data.lower, data.upper, data.entry
    assert_maximum(fit, lambda theta: row_loglik(fitted.curve(data, theta), *ends) @ data.w)


def test_the_model_has_each_rows_likelihood(fitted):
    data, fit = fitted.data, fitted.fit
    expected = data.w * row_loglik(fitted.curve(data), data.lower, data.upper, data.entry)
    assert_allclose(fit.model.pointwise(fit.coefficients), expected, rtol=1e-8, atol=1e-11)


@pytest.mark.devices
def test_the_models_functions_lower_for_gpu_and_tpu(fitted):
    def everything(model, b):
        asked = model.predict(b, "rmst", times=1), model.predict(b, "median")
        return jax.grad(model.loglik)(b), model.pointwise(b), model.law(b).log_sf(1.0), asked

    traced = jax.jit(everything).trace(fitted.fit.model, fitted.fit.coefficients.to_numpy())
    text = traced.lower(lowering_platforms=("cuda", "tpu")).as_text()
    assert "stablehlo.reduce" in text
    assert "custom_call" not in text


def test_curves(fitted):
    law, fit = fitted.curve(ROW), fitted.fit
    expected = {"survival": law.sf(TIMES), "cdf": 1 - law.sf(TIMES)}
    expected |= {"density": law.pdf(TIMES), "hazard": law.hazard(TIMES)}
    for what, values in expected.items():
        assert_allclose(estimates(fit, ROW, what, times=TIMES), values, rtol=1e-10, err_msg=what)


def test_quantiles_and_simulation(fitted):
    law, fit = fitted.curve(ROW), fitted.fit
    assert_allclose(law.sf(estimates(fit, ROW, "quantile", probs=[0.01, 0.3])), [0.99, 0.7])
    times = fit.simulate(ROW, replicates=1000)[:, 0]
    chances = (1 - law.sf(times[times < 5])) / (1 - law.sf(5.0))
    assert stats.kstest(chances, "uniform").pvalue > 0.01


def test_means(fitted):
    law, fit = fitted.curve(ROW), fitted.fit
    assert_allclose(estimates(fit, ROW, "rmst", times=5), area(law.sf, 0, 5), rtol=1e-9)
    if "cure" in fitted.case.options:
        with pytest.warns(ggjax.FitWarning, match="some never fail"):
            assert estimates(fit, ROW, "mean") == np.inf
        assert_allclose(estimates(fit, ROW, "cure"), law.sf(1e9))
        return
    with np.errstate(all="ignore"):
        mean = area(lambda y: np.exp(y) * law.sf(np.exp(y)), -30, 90, points=[-3, 0, 2, 4, 8])
    assert_allclose(estimates(fit, ROW, "mean"), mean, rtol=1e-9)


def figures(fit, row, unit=1.0):
    """Estimates with the default intervals, and with the delta method's, in the first unit."""
    tables = []
    for interval in ("draws", "delta"):
        options = {"interval": interval, "draws": 200}
        tables.append(fit.predict(row, times=1.5 * unit, **options).iloc[0, -3:])
        tables.append(fit.predict(row, "quantile", probs=0.2, **options).iloc[0, -3:] / unit)
    return np.array(tables, float)


def test_other_units_change_nothing(fitted):
    data, row = fitted.data, ROW.copy()
    # Except in some families, the origin of a hazard ratio's covariate is part of the model.
    origin = 0 if "effect" in fitted.case.options else 1990
    other = data.assign(x=origin + 10 * data.x, **(365.25 * data[["entry", "lower", "upper"]]))
    row["x"] = origin + 10 * row["x"]
    first = fitted.again(data) if "ancillary" in fitted.case.options else fitted.fit
    found = figures(fitted.again(other), row, 365.25)
    assert_allclose(found, figures(first, ROW), rtol=1e-5)


def test_the_order_of_rows_and_doubling_for_weights_change_nothing(fitted):
    data = fitted.data.assign(w=np.round(fitted.data.w).astype(int))
    doubled = data.loc[data.index.repeat(data.w)].assign(w=1).sample(frac=1, random_state=0)
    assert_allclose(*(figures(fitted.again(rows), ROW) for rows in (data, doubled)), rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "spelling", "options"),
    [
        ("weibull", "weibull", {"effect": "ph"}),
        ("weibull", "gengamma", {"fixed": {"Q": 1}}),
        ("weibull", "pgw", {"fixed": {"gamma": 1}}),
        ("weibull", ggjax.Spline(0), {}),
        ("loglogistic", ggjax.Spline(0, "odds"), {}),
        ("lognormal", ggjax.Spline(0, "normal"), {}),
        ("exponential", "gompertz", {"fixed": {"growth": 0}}),
        ("gompertz", CUSTOM_GOMPERTZ, {}),
    ],
)
def test_two_spellings_of_one_model_agree(family, spelling, options):
    rng = np.random.default_rng(2)
    data = observed(CASES["weibull"].lifetimes(40, rng), rng).eval("x = 1990 + 2 * x")
    first, second = (
        figures(ggjax.fit(MIXED, data, each, weights="w", **more), {"x": 1991})
        for each, more in ((family, {}), (spelling, options))
    )
    assert_allclose(first[2:], second[2:], rtol=1e-6)
    # The draws are interpolated between different points of one likelihood.
    assert_allclose(first[:2], second[:2], rtol=5e-3)


def test_pickle(fitted):
    restored = pickle.loads(pickle.dumps(fitted.fit))
    assert str(restored) == str(fitted.fit)
    assert restored.predict(ROW, times=2).equals(fitted.fit.predict(ROW, times=2))
