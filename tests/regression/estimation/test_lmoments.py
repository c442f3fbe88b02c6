"""Fits by L-moments, and their bootstrap."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ggjax
from ggjax.regression.estimation._l_moments import _Sample

SEA, RAIN = map(ggjax.datasets.load, ("portpirie", "rain"))
PEAKS = ggjax.Peaks(30, 365)


def fitted(values, family):
    return ggjax.fit("y ~ 1", {"y": np.asarray(values)}, family, method="lmoments")


def scipy_law(family, coefficients):
    if family == PEAKS:
        return stats.genpareto(coefficients[1], 30, np.exp(coefficients[0]))
    loc, log_scale, xi = (*coefficients, 0)[:3]
    return stats.genextreme(-xi, loc, np.exp(log_scale))


@pytest.fixture(scope="module")
def sea():
    return ggjax.fit("level ~ 1", SEA, "gev", method="lmoments")


def test_published_fits():
    """The fits that lmoments3, a port of Hosking's routines, publishes with its tests."""
    values = [2.0, 3.0, 4.0, 2.4, 5.5, 1.2, 5.4, 2.2, 7.1, 1.3, 1.5]
    found = [fitted(values, family).parameters().iloc[0] for family in ("gev", "gumbel")]
    assert_allclose(found[0], [2.1792884, 1.3956404, 0.1555609], atol=1e-6)
    assert_allclose(found[1], [2.285519, 1.647295], atol=1e-6)
    peaks = fitted(values, ggjax.Peaks(0.7928727, 1))  # at the lower end that it estimates
    assert_allclose(peaks.parameters().iloc[0], [2.7855796, -0.14], atol=1e-6)


@pytest.mark.filterwarnings("ignore::ggjax.FitWarning")
@pytest.mark.parametrize(
    ("values", "family"),
    [
        (SEA.level, "gev"),
        (SEA.level, "gumbel"),
        (RAIN.rain, PEAKS),
        (-(SEA.level**6), "gev"),
        (np.exp(4 * SEA.level), "gev"),
        ([0, 1, 2, 3.6824], "gev"),  # xi is within 1e-4 of 0
    ],
)
def test_the_fitted_law_has_the_l_moments_of_the_sample(values, family):
    fit = fitted(values, family)
    law = scipy_law(family, fit.coefficients.to_numpy())
    legendre = [np.polynomial.Legendre.basis(r, [0, 1]) for r in range(fit.df)]
    moments = [
        integrate.tanhsinh(lambda u, P=P: law.isf(u) * P(1 - u), 0, 1).integral for P in legendre
    ]
    wanted = stats.lmoment(fit.data.y, range(1, fit.df + 1), standardize=False)
    assert_allclose(moments, wanted, rtol=1e-9)


@pytest.mark.parametrize(
    ("values", "family"), [(SEA.level[:5], "gev"), (SEA.level, "gumbel"), (RAIN.rain, PEAKS)]
)
@pytest.mark.filterwarnings("ignore::ggjax.FitWarning")
def test_each_bootstrap_sample_has_the_observed_l_moments(values, family):
    fit = fitted(values, family)
    uniforms = np.sort(np.random.default_rng(1).random((40, fit.n)))
    variates = (stats.expon if family == PEAKS else stats.gumbel_r).ppf(uniforms)
    draws = _Sample(fit._spec).matching(variates)
    samples = [scipy_law(family, draw).ppf(u) for draw, u in zip(draws, uniforms, strict=True)]
    orders = range(1, fit.df + 1)
    found = stats.lmoment(samples, orders, axis=1, standardize=False).T
    assert_allclose(found / stats.lmoment(fit.data.y, orders, standardize=False), 1, atol=1e-6)


def test_the_errors_are_those_of_theory():
    """Hosking and Wallis (1987): n·var(xi) = (1 + k)(2 + k)²(1 + k + 2k²)/((1 + 2k)(3 + 2k))."""
    fit = fitted(stats.genpareto.ppf(np.arange(0.5, 600) / 600, -0.2, 30), ggjax.Peaks(30, years=9))
    k = -fit.coefficients["xi:Intercept"]
    variance = (1 + k) * (2 + k) ** 2 * (1 + k + 2 * k * k) / ((1 + 2 * k) * (3 + 2 * k)) / 600
    assert_allclose(fit.summary().se["xi:Intercept"], np.sqrt(variance), rtol=0.07)


def test_intervals_are_quantiles_of_the_bootstrap(sea):
    draws = sea.coefficient_draws().to_numpy()
    assert_allclose(sea.summary(0.9)[["lower", "upper"]].T, np.quantile(draws, [0.05, 0.95], 0))
    assert_allclose(sea.covariance, np.cov(draws.T))
    assert_allclose(sea.usual_parameters().loc["scale"], np.exp(sea.summary().iloc[1, [0, 2, 3]]))
    levels = scipy_law("gev", draws.T).isf(0.01)
    ends = np.quantile(levels, [0.025, 0.975], method="nearest")
    wanted = scipy_law("gev", sea.coefficients.to_numpy()).isf(0.01), *ends
    assert_allclose(sea.predict(None, "return_level", periods=100).iloc[0, 2:], wanted)


def test_it_prints_and_pickles(sea):
    restored = pickle.loads(pickle.dumps(sea))
    assert restored.method == "lmoments" and str(restored) == str(sea)
    assert "Fitted by L-moments" in str(sea) and "AIC" not in str(sea)


def test_many_groups():
    table = SEA.assign(g=SEA.index // 32)  # the last has one row
    with pytest.warns(ggjax.FitWarning, match="1 of 3 groups.*too few"):
        fits = ggjax.fit_many("level ~ 1", table, "g", "gev", method="lmoments")
    alone = ggjax.fit("level ~ 1", table[table.g == 1], "gev", method="lmoments")
    pd.testing.assert_frame_equal(fits.summary().loc[1], alone.summary(), check_names=False)
    found = fits.predict({"g": [1]}, "return_level", periods=50).drop(columns="g")
    pd.testing.assert_frame_equal(found, alone.predict(None, "return_level", periods=50))
    assert fits.loglik.isna().all()


def test_cautions():
    with pytest.warns(ggjax.FitWarning, match=r"upper end at 10\.\d+, and the data hold 1 value"):
        fitted([1, 6, 8, 8.5, 9, 9.1, 9.2, 9.3, 9.4, 11], "gev")
    with pytest.warns(ggjax.FitWarning, match="xi above 0.5"):
        fitted(stats.genextreme.ppf(np.arange(0.5, 50) / 50, -0.9), "gev")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"formula": "level ~ year"}, "takes no covariates, but loc has '~ year'"),
        ({"ancillary": {"scale": "~ year"}}, "takes no covariates, but scale"),
        ({"formula": "Surv(level, level < 4.6) ~ 1"}, "cannot take the censoring in row 11"),
        ({"formula": "Surv(level, entry=level - 1) ~ 1"}, "cannot take the delayed entry"),
        ({"weights": "year"}, "weights= does not go with"),
        ({"fixed": {"xi": 0}}, "fixed= does not go with.*family='gumbel'"),
        ({"robust": True}, "robust= does not go with"),
        ({"cluster": "year"}, "cluster= does not go with"),
        ({"family": "weibull"}, "is for the families 'gev', 'gumbel' and ggjax.Peaks, not 'weib"),
        ({"data": SEA.head(3)}, "too few"),
        ({"data": {"level": [1.0, 1, 1, 1, 2]}}, "all but one, are tied"),
        ({"data": {"level": [1.0] * 5}, "family": "gumbel"}, "are tied"),
    ],
)
def test_what_is_not_a_plain_sample_is_refused(change, message):
    arguments = {"formula": "level ~ 1", "data": SEA, "family": "gev", "method": "lmoments"}
    with pytest.raises(ValueError, match=message):
        ggjax.fit(**arguments | change)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.loglik,
        lambda fit: fit.aic,
        lambda fit: fit.profile_interval("xi"),
        lambda fit: fit.profile_return_level(periods=100),
        lambda fit: ggjax.lr_test(fitted(SEA.level, "gumbel"), fit),
        lambda fit: ggjax.compare([fit]),
        lambda _: ggjax.compare("level ~ 1", SEA, ["gev", "gumbel"], method="lmoments"),
    ],
)
def test_what_needs_a_likelihood_is_refused(sea, ask):
    with pytest.raises(
        ValueError, match="maximum likelihood, and this fit is by method='lmoments'"
    ):
        ask(sea)
