"""The likelihood, its scores and its kernels, against a likelihood made of SciPy's laws."""

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ggjax
from ggjax.families.laws import _closed_forms
from ggjax.regression.estimation._kernels import row_derivatives
from ggjax.regression.model._likelihood import Likelihood
from tests.regression.peers import (
    MIXED,
    assert_maximum,
    fitted_law,
    mixed_censoring,
    scipy_law,
    scipy_row_loglik,
)

DATA = mixed_censoring()


def rows_at(family, theta):
    parameters = [theta[0] + theta[1] * DATA.x.to_numpy(), *np.exp(theta[2:3]), *theta[3:]]
    ends = DATA[["lower", "upper", "entry"]].to_numpy().T
    return scipy_row_loglik(scipy_law(family, *parameters), *ends)


def test_gev_maximum_and_hessian():
    fit = ggjax.fit(MIXED, DATA, "gev", weights="w")
    assert_maximum(fit, lambda theta: rows_at("gev", list(theta.values())) @ DATA.w)


@pytest.mark.parametrize("cluster", [None, np.arange(len(DATA)) % 17])
def test_sandwich(cluster):
    plain = ggjax.fit(MIXED, DATA, "weibull", weights="w")
    theta, bread = plain.coefficients.to_numpy(), plain.covariance.to_numpy()
    scores = np.array(
        [rows_at("weibull", theta + h) - rows_at("weibull", theta - h) for h in 1e-6 * np.eye(3)]
    )
    scores = scores / 2e-6 * DATA.w.to_numpy()
    if cluster is not None:
        scores = np.array([np.bincount(cluster, score) for score in scores])
    robust = ggjax.fit(MIXED, DATA, "weibull", weights="w", robust=True, cluster=cluster)
    assert_allclose(robust.covariance, bread @ scores @ scores.T @ bread, rtol=1e-6)


def test_pointwise_likelihood_is_in_row_order():
    fit = ggjax.fit(MIXED, DATA, "weibull", weights="w")
    likelihood, theta = Likelihood.of(fit._spec), fit.coefficients.to_numpy()
    rows, total = jax.jit(lambda b: (likelihood.pointwise(b, len(DATA)), likelihood.total(b)))(
        theta
    )
    assert_allclose(rows, DATA.w * rows_at("weibull", theta), rtol=1e-10)
    assert total == pytest.approx(fit.loglik, abs=1e-9)


def test_left_censoring_has_two_spellings():
    time = np.random.default_rng(0).lognormal(size=80)
    data = {
        "t": np.maximum(time, 0.5),
        "seen": time > 0.5,
        "low": np.where(time > 0.5, time, np.nan),
    }
    flagged = ggjax.fit("Surv(t, seen, type='left') ~ 1", data, "lognormal")
    ended = ggjax.fit("Surv(low, t, type='interval2') ~ 1", data, "lognormal")
    rows = scipy_row_loglik(fitted_law(flagged), np.nan_to_num(data["low"]), data["t"])
    assert flagged.loglik == ended.loglik == pytest.approx(rows.sum())


def test_narrow_intervals_give_the_fit_of_exact_times():
    time = np.random.default_rng(1).weibull(2, 60)
    data = {"t": time, "u": time * (1 + 1e-13)}
    narrow = ggjax.fit("Surv(t, u, type='interval2') ~ 1", data, "weibull")
    assert_allclose(narrow.summary(), ggjax.fit("t ~ 1", data, "weibull").summary(), atol=1e-9)


@pytest.mark.parametrize(
    ("law", "log_tail", "points"),
    [
        (
            _closed_forms.NORMAL,
            lambda w: mpmath.log(mpmath.ncdf(w)),
            [-300, -30, -17.0, -16.9, -3, 0, 6],
        ),
        (
            _closed_forms.SMALLEST_EXTREME,
            lambda w: mpmath.log(-mpmath.expm1(-mpmath.exp(w))),
            [-800, -20.1, -19.9, -1, 0, 3, 900],
        ),
    ],
)
def test_closed_form_lower_tails_and_their_derivatives(law, log_tail, points):
    derivatives = jax.jit(lambda w: row_derivatives(lambda e: law.log_tail(*e, upper=False), [w]))
    with mpmath.workdps(50):
        expected = [
            [float(mpmath.diff(log_tail, min(w, 9), order)) for w in points] for order in range(3)
        ]
    assert_allclose(
        np.vstack(derivatives(np.array(points, float))), expected, rtol=1e-9, atol=1e-14
    )
