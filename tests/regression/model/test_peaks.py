"""Peaks over a threshold, on the daily rainfall of Coles (2001), section 4.4.1."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ggjax
from tests.regression.batches.groups import assert_as_alone, caught, fit_many

RAIN = ggjax.datasets.load("rain")
PEAKS = ggjax.Peaks(30, 365)


@pytest.fixture(scope="module")
def fit():
    return ggjax.fit("rain ~ 1", RAIN, PEAKS)


def test_the_published_fit(fit):
    assert_allclose(fit.parameters().iloc[0], [7.44, 0.184], atol=1e-3)
    assert_allclose([fit.loglik, fit.summary().se["xi:Intercept"] * 100], [-485.1, 10.1], atol=0.05)
    assert (fit.n, fit.exceedances["observations"]) == (152, 17_531)
    assert_allclose(fit.predict(None, "return_level", periods=100).estimate, 106.3, atol=0.05)


def test_the_delta_method_counts_the_uncertainty_of_the_rate(fit):
    def level(log_scale, xi, share):
        return stats.genpareto.isf(1 / (2 * 365 * share), xi, 30, np.exp(log_scale))

    share = 152 / 17_531
    point, steps = np.append(fit.coefficients, share), 1e-7 * np.eye(3)
    slopes = np.array([level(*point + step) - level(*point - step) for step in steps]) / 2e-7
    variance = (
        slopes[:2] @ fit.covariance @ slopes[:2] + slopes[2] ** 2 * share * (1 - share) / 17_531
    )
    found = fit.predict(None, "return_level", periods=2, interval="delta").iloc[0]
    height = found.estimate - 30  # the interval is symmetric in the log of this
    assert_allclose(
        height * np.log((found.upper - 30) / height), stats.norm.isf(0.025) * variance**0.5, 1e-6
    )


def test_the_profile_interval_lets_the_rate_vary(fit):
    def deviance(level):
        def minus_loglik(point):
            xi, share = point[0], np.exp(point[1])
            scale = (level - 30) / stats.genpareto.isf(1 / (100 * 365 * share), xi)
            peaks = stats.genpareto.logpdf(fit.data.rain, xi, 30, scale).sum()
            return -peaks - stats.binom.logpmf(152, 17_531, share)

        least = optimize.minimize(minus_loglik, [0.2, -4.7], method="Nelder-Mead", tol=1e-6).fun
        return 2 * (least + fit.loglik + stats.binom.logpmf(152, 17_531, 152 / 17_531))

    ends = fit.profile_return_level(periods=100).loc[0, ["lower", "upper"]]
    assert_allclose(list(map(deviance, ends)), stats.chi2.isf(0.05, 1), rtol=1e-4)


def test_no_level_lies_under_the_threshold(fit):
    with pytest.raises(
        ValueError, match=r"at least 0\.316 years.*under the threshold, unlike 0\.2"
    ):
        fit.predict(None, "return_level", periods=[0.2, 10])
    assert fit.predict(None, "return_level", periods=0.32).lower[0] == 30
    assert fit.profile_return_level(periods=0.32).lower[0] == 30


def test_the_exponential_tail_can_be_tested(fit):
    excesses = fit.data.rain - 30
    gain = fit.loglik - stats.expon.logpdf(excesses, scale=excesses.mean()).sum()
    test = ggjax.lr_test(ggjax.fit("rain ~ 1", RAIN, PEAKS, fixed={"xi": 0}), fit)
    assert_allclose([test.statistic, test.df], [2 * gain, 1])


def test_a_run_of_low_or_missing_rows_ends_a_cluster():
    values = [2, 5, 0, 3, 0, 0, 4, np.nan, np.nan, 9, 9, 0, 1, 6, 0, 0, 30, 0, 0, 1.5]
    with caught():
        fit = ggjax.fit("y ~ 1", {"y": values}, ggjax.Peaks(1, 6, run=2))
    assert fit.data.y.to_dict() == {1: 5, 6: 4, 9: 9, 13: 6, 16: 30, 19: 1.5}
    counts = {"observations": 18, "years": 3, "exceedances": 9, "peaks": 6, "rate": 2}
    assert fit.exceedances == {"threshold": 1, **counts, "extremal_index": 6 / 9}
    assert pickle.loads(pickle.dumps(fit)).exceedances == fit.exceedances
    assert "extremal index 0.667" in str(fit)


def test_missing_observations_are_not_time_observed(fit):
    with pytest.warns(ggjax.FitWarning, match="dropped 5,000 rows"):
        gaps = ggjax.fit("rain ~ 1", RAIN.reindex(range(-5000, len(RAIN))), PEAKS)
    assert gaps.exceedances == fit.exceedances


@pytest.mark.parametrize(
    ("family", "law"),
    [
        (PEAKS, stats.beta(152.5, 17_379.5, scale=365)),
        (ggjax.Peaks(30, years=48), stats.gamma(152.5, scale=1 / 48)),
    ],
)
def test_the_posterior_counts_the_uncertainty_of_the_rate(family, law):
    """With the law held, the level's interval is that of a binomial share or a Poisson count."""
    options = {"fixed": {"xi": 0}, "draws": 300, "warmup": 200, "chains": 1, "progress_bar": False}
    table = RAIN if family.per_year else RAIN[RAIN.rain > 30]
    with caught():
        posterior = ggjax.fit_bayes("rain ~ 1", table, family, **options)
    scales = np.exp(posterior.coefficient_draws()["log_scale:Intercept"].to_numpy())
    rates = law.ppf(np.arange(0.5, 200) / 200)
    wanted = np.quantile(30 + np.outer(scales, np.log(0.5 * rates)), [0.5, 0.025, 0.975])
    found = posterior.predict(None, "return_level", periods=0.5).iloc[0, 2:]
    assert_allclose(found, wanted, atol=0.3)  # without the rate, each end would be off by 0.8


def test_many_thresholds_at_once():
    series = RAIN.tail(4000).copy()
    series.iloc[[0, -1]] = 45.0  # one copy's last cluster must not run into the next one's first
    table = pd.concat(series.assign(g=float(u)) for u in [*range(8, 34, 2), 80])
    formula, family = "I(rain - g) ~ 1", ggjax.Peaks(0, 365, run=2)
    fits, alone, _ = fit_many(formula, table, family)
    assert alone == {80}
    assert_as_alone(fits, formula, table, family)
    direct = ggjax.fit("rain ~ 1", series, ggjax.Peaks(30, 365, run=2))
    assert fits[30].exceedances == direct.exceedances | {"threshold": 0}
    for interval in ("draws", "delta"):
        with caught() as said:
            levels = fits.predict(None, "return_level", periods=[0.1, 50], interval=interval)
        short, long = levels[levels.g == 30].to_numpy()[:, 2:]
        wanted = direct.predict(None, "return_level", periods=50, interval=interval)
        assert_allclose(long + 30, wanted.iloc[0, 2:], rtol=1e-7)
        assert np.isnan(short).all() and levels.estimate[0] > 0
        assert "the level lies under the threshold" in said[1]


@pytest.mark.parametrize(
    ("formula", "family", "options", "message"),
    [
        ("rain ~ 1", ggjax.Peaks(80, 365), {}, "80 leaves 3 peaks.*highest value is 86.6"),
        ("rain ~ 1", ggjax.Peaks(-1, 365, run=1), {}, "too few exceedances.*leaves 1 peak,"),
        ("Surv(rain, rain > 0) ~ 1", PEAKS, {}, "censoring hides whether the threshold"),
        ("rain ~ 1", ggjax.Peaks(30, 365, 2), {"weights": "rain"}, "run= needs an unweighted"),
        ("rain ~ 1", "peaks", {}, r"write family=ggjax\.Peaks"),
    ],
)
def test_refusals(formula, family, options, message):
    with pytest.raises(ValueError, match=message):
        ggjax.fit(formula, RAIN, family, **options)


@pytest.mark.parametrize(
    ("arguments", "name"), [((np.nan, 1), "threshold"), ((0, 0), "per_year"), ((0, 1, 1.5), "run")]
)
def test_bad_arguments(arguments, name):
    with pytest.raises(ValueError, match=f"{name} must be a"):
        ggjax.Peaks(*arguments)
