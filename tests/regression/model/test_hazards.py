"""The hazard families, splines and structures on real data, and what they refuse."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ggjax
from ggjax import FitWarning, Spline
from ggjax.datasets import load
from tests.regression.peers import YEARS
from tools.textbook_models import CASES, Case, row_loglik


@pytest.mark.parametrize(
    ("family", "options", "loglik", "name", "estimate", "se"),
    [
        ("gompertz", {}, -852.014204, "growth:Intercept", 0.111232, 0.038311),
        ("weibull", {"effect": "ph"}, -839.847561, "log_hr:hormon", -0.383593, 0.127965),
        (Spline(1), {}, -820.243723, "gamma2:Intercept", 0.218327, 0.037298),
        (Spline(2, "odds"), {}, -814.045005, "gamma3:Intercept", -0.328807, 0.303163),
        (Spline(3, "normal"), {}, -811.802715, "gamma0:nodes", 0.060210, 0.007730),
        (
            Spline(2),
            {"ancillary": {"gamma1": "~ hormon"}},
            -818.676738,
            "gamma0:hormon",
            -0.453572,
            0.232224,
        ),
    ],
)
def test_as_flexsurv_fits_them(years, family, options, loglik, name, estimate, se):
    fit = ggjax.fit(YEARS, years, family, **options)
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert fit.summary().estimate[name] == pytest.approx(estimate, abs=0.02 * se)
    assert fit.summary().se[name] == pytest.approx(se, rel=0.03)  # flexsurv differences its Hessian


def test_a_hazard_ratio_for_a_calendar_year():
    """The baseline's cumulative hazard is then about e^100, and must not swamp the density."""
    rng = np.random.default_rng(0)
    year = rng.uniform(1990, 2020, 200)
    data = {"t": rng.weibull(2, 200) * np.exp(0.025 * (year - 2000)), "year": year}
    plain, proportional = (ggjax.fit("t ~ year", data, "weibull", effect=e) for e in ("aft", "ph"))
    assert proportional.converged
    assert proportional.loglik == pytest.approx(plain.loglik, abs=1e-8)
    assert_allclose(
        proportional.effects().filter(like="ratio"), plain.effects().filter(like="ratio"), 1e-5
    )


def test_the_higher_of_two_general_hazards(years):
    with pytest.warns(FitWarning, match=r"second maximum.*log_acceleration:nodes is -0.04"):
        fit = ggjax.fit(YEARS, years, "pgw", effect="ph", acceleration="~ hormon + nodes")
    upper = np.where(years.status, years.years, np.inf)

    def deviance(theta):
        curve = Case("pgw", {}).curve(dict(zip(fit.coefficients.index, theta, strict=True)), years)
        return -row_loglik(curve, years.years, upper).sum()

    starts = ([mu, -1, 2, -0.4, 0.07, 0, 0, a] for mu, a in [(0, -0.05), (0.3, 0.07)])
    small_steps = {"hess_inv0": 1e-5 * np.eye(8)}
    lower, higher = (-optimize.minimize(deviance, at, options=small_steps).fun for at in starts)
    assert lower < higher - 0.01
    assert fit.loglik == pytest.approx(higher, abs=1e-5)


@pytest.mark.parametrize("seed", [2, 6])
def test_a_general_hazard_is_below_none_of_its_special_cases(years, seed):
    rows, terms = years.sample(frac=1, replace=True, random_state=seed), YEARS.partition("~")[2]
    options = {"effect": "ph", "acceleration": f"~{terms}"}
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # of second maxima
        fit = ggjax.fit(YEARS, rows, "loglogistic", **options)
    upper = np.where(rows.status, rows.years, np.inf)

    def deviance(theta):
        named = dict(zip(fit.coefficients.index, theta, strict=True))
        return -row_loglik(Case("loglogistic", {}).curve(named, rows), rows.years, upper).sum()

    mu, *slopes, log_sigma = ggjax.fit(YEARS, rows, "loglogistic").coefficients
    in_time = [mu, log_sigma, *np.tile(np.negative(slopes), 2)]
    best = optimize.minimize(deviance, in_time, options={"hess_inv0": 1e-5 * np.eye(8)})
    assert fit.converged
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("weibull", {"acceleration": "~ hormon"}),
        ("weibull", {"ancillary": {"mu": "~ nodes"}}),
        ("exponential", {"acceleration": "~ size"}),
        ("pgw", {"acceleration": "~ hormon", "fixed": {"gamma": 1}}),
        (Spline(0), {"acceleration": "~ age"}),
    ],
)
@pytest.mark.parametrize("fit", [ggjax.fit, ggjax.fit_bayes])
def test_structures_that_no_data_could_determine(years, fit, family, options):
    with pytest.raises(ValueError, match="not identified"):
        fit(YEARS, years, family, effect="ph", **options)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("weibull", {"acceleration": "~ size"}, "needs effect='ph'"),
        ("weibull", {"effect": "po"}, "no effect 'po'"),
        ("gompertz", {"effect": "aft"}, "does not accelerate time"),
        ("gev", {"effect": "ph"}, "for lifetimes"),
        ("weibull", {"cure_model": "mixture"}, "needs cure="),
        ("weibull", {"cure": True}, "text, such as"),
        ("spline", {}, "ggjax.Spline"),
        (Spline([0.01]), {}, "between the first and last events"),
    ],
)
def test_options_that_do_not_go_together(years, family, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ggjax.fit(YEARS, years, family, **options)


def test_bad_knots():
    for knots, message in [(21, "from 0 to 20"), ([1, 1], "tied at 1"), (1.5, "whole number")]:
        with pytest.raises(ValueError, match=message):
            Spline(knots)
    with pytest.raises(ValueError, match="at least 5 distinct event times, and there are 4"):
        ggjax.fit("t ~ 1", {"t": [1, 2, 3, 4]}, Spline(3))
    with pytest.raises(ValueError, match="tied at the time 3"):
        ggjax.fit("t ~ 1", {"t": [1, 2, *[3] * 20, 4, 5]}, Spline(2))


def test_knots_are_quantiles_of_the_weighted_log_event_times(years):
    counts = np.arange(len(years)) % 3
    events = np.log(years.years).repeat(counts * years.status)
    fit = ggjax.fit(YEARS, years, Spline(3), weights=counts)
    assert_allclose(np.log(fit.knots), np.quantile(events, np.linspace(0, 1, 5)))
    given = ggjax.fit(YEARS, years, Spline(fit.knots[1:-1]), weights=counts)
    assert given.loglik == pytest.approx(fit.loglik)


def test_a_spline_under_late_entry_does_not_depend_on_the_unit():
    data = load("channing")
    months, seconds = (
        ggjax.fit(f"Surv(ageentry * {unit}, age * {unit}, death) ~ gender", data, Spline(2))
        for unit in (1, 2.6e6)
    )
    assert months.converged
    assert seconds.loglik + data.death.sum() * np.log(2.6e6) == pytest.approx(months.loglik)


def test_a_falling_cumulative_hazard_is_reported():
    rng = np.random.default_rng(0)
    time = np.append(rng.uniform(1, 1.2, 40), rng.uniform(50, 60, 40))
    with pytest.warns(FitWarning, match="falls between the times"):
        fit = ggjax.fit("t ~ 1", {"t": time}, Spline(3))
    with pytest.warns(FitWarning, match="falls between the times"):
        survival = fit.predict(None, times=np.arange(1, 50), level=None).estimate
    assert (np.diff(survival) > 0).any()


@pytest.mark.parametrize(
    ("smaller", "larger", "df"),
    [
        ({"family": "exponential"}, {"family": "gompertz"}, 1),
        ({"family": "weibull"}, {"family": "pgw"}, 1),
        ({"family": "exponential"}, {"family": Spline(2)}, 3),
        ({"family": "loglogistic"}, {"family": Spline(1, "odds")}, 1),
        ({"family": Spline(1)}, {"family": Spline(3)}, 2),
        ({"family": "weibull", "effect": "ph"}, {"family": "pgw"}, 1),
        ({"family": "weibull", "effect": "ph"}, {"family": Spline(1)}, 1),
        ({"family": "weibull", "fixed": {"mu:age": 0}}, {"family": "weibull", "effect": "ph"}, 1),
        ({"family": Spline(1)}, {"family": Spline(2)}, None),
        ({"family": "weibull"}, {"family": Spline(1, "odds")}, None),
        ({"family": "weibull", "fixed": {"sigma": 2}}, {"family": "gompertz"}, None),
        ({"family": "loglogistic", "effect": "ph"}, {"family": Spline(1, "odds")}, None),
        (
            {"family": "weibull", "fixed": {"mu:age": 0, "sigma": 2}},
            {"family": "exponential"},
            None,
        ),
    ],
)
def test_nestings(years, smaller, larger, df):
    fits = [ggjax.fit(YEARS, years, **options) for options in (smaller, larger)]
    if df is None:
        with pytest.raises(ValueError, match="not nested"):
            ggjax.lr_test(*fits)
    else:
        statistic = 2 * (fits[1].loglik - fits[0].loglik)
        assert ggjax.lr_test(*fits)[1:3] == (df, pytest.approx(stats.chi2.sf(statistic, df)))


def test_an_offset_that_the_larger_model_lacks(years):
    small = ggjax.fit("Surv(years, status) ~ offset(log(size))", years, "weibull")
    with pytest.raises(ValueError, match="offsets"):
        ggjax.lr_test(small, ggjax.fit(YEARS, years, "weibull"))
    assert (
        ggjax.lr_test(small, ggjax.fit("Surv(years, status) ~ log(size)", years, "weibull")).df == 1
    )


def test_compare_mixes_families_and_weighs_them(years):
    table = ggjax.compare(YEARS, years, ["standard", Spline(2, "odds")])
    assert set(table.index) - {"spline(2, odds)"} == {
        *("exponential", "weibull", "gompertz", "lognormal", "loglogistic", "gengamma")
    }
    aic = 2 * 814.045005 + 14  # flexsurv
    assert table.aicc["spline(2, odds)"] == pytest.approx(aic + 112 / (686 - 8), abs=1e-3)
    odds = np.exp(-table.delta_aic / 2)
    pd.testing.assert_series_equal(table.weight, odds / odds.sum(), check_names=False)
    assert list(ggjax.compare("level ~ 1", load("portpirie"), family="gev").index) == ["gev"]


def test_compare_says_which_family_it_leaves_out():
    data = CASES["weibull"].lifetimes(5, np.random.default_rng(0))
    with pytest.warns(FitWarning, match=r"spline\(4, hazard\) is left out: too many knots"):
        assert list(ggjax.compare("t ~ 1", data, ["weibull", Spline(4)]).index) == ["weibull"]
