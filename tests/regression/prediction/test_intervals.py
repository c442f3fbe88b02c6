"""The default interval and the profile's, against likelihoods written out in SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ggjax
from ggjax.regression.results._uncertainty import standard_normals
from tests.regression.peers import YEARS, area
from tools.textbook_models import CASES, Case, row_loglik

ENDS, DROP = ["lower", "upper"], stats.chi2.ppf(0.95, 1) / 2
UNWIDENED = stats.chi2.cdf(2 * DROP / 1.06, 1)  # the level of draws that a 95% profile has
ROW = {"x": 0.5, "arm": 1}


def ends(table):
    return table[ENDS].to_numpy()[0]


def scipy_profile(fit, loglik, quantity):
    """The least and greatest `quantity` of the coefficients, with `loglik` within reach."""
    root = np.linalg.cholesky(fit.covariance)

    def at(u):
        return dict(
            zip(fit.coefficients.index, fit.coefficients.to_numpy() + root @ u, strict=True)
        )

    origin = np.zeros(len(root))
    slope = optimize.approx_fprime(origin, lambda u: quantity(at(u)))
    se, within = np.linalg.norm(slope), {"type": "ineq"}
    within["fun"] = lambda u: loglik(at(u)) - fit.loglik + DROP
    found = (
        optimize.minimize(
            lambda u, side=side: -side * quantity(at(u)) / se,
            side * slope / se,
            bounds=[(-15, 15)] * len(root),
            constraints=within,
            tol=1e-10,
        )
        for side in (-1, 1)
    )
    return [quantity(at(each.x)) for each in found]


def censored(case, size, seed, end=6.0):
    rows = case.lifetimes(size, np.random.default_rng(seed))
    return rows.assign(d=rows.t < end, t=rows.t.clip(upper=end))


def loglik_of(case, rows):
    upper = np.where(rows.d, rows.t, np.inf)
    return lambda theta: row_loglik(case.curve(theta, rows), rows.t, upper).sum()


@pytest.fixture(scope="module")
def small():
    rows = censored(CASES["weibull"], 30, 0)
    return rows, ggjax.fit("Surv(t, d) ~ x", rows, "weibull")


def weibull(theta, x=0.5):
    scale = np.exp(theta["mu:Intercept"] + theta["mu:x"] * np.asarray(x))
    return stats.weibull_min(np.exp(-theta["log_sigma:Intercept"]), scale=scale)


def weibull_sf(theta, t, x=0.5):
    w = np.log(t) - theta["mu:Intercept"] - theta["mu:x"] * np.asarray(x)
    return np.exp(-np.exp(w * np.exp(-theta["log_sigma:Intercept"])))


def waned_sf(theta):
    return weibull_sf(theta, 1) * weibull_sf(theta, 3, 0) / weibull_sf(theta, 1, 0)


@pytest.mark.parametrize(
    ("what", "options", "quantity"),
    [
        ("survival", {"times": 3}, lambda b: weibull_sf(b, 3)),
        ("cdf", {"times": 1e-3}, lambda b: weibull(b).cdf(1e-3)),
        ("hazard", {"times": 3}, lambda b: weibull(b).pdf(3) / weibull_sf(b, 3)),
        ("median", {}, lambda b: weibull(b).median()),
        ("mean", {}, lambda b: weibull(b).mean()),
        ("survival", {"times": 3, "given": 1}, lambda b: weibull_sf(b, 3) / weibull_sf(b, 1)),
        ("survival", {"times": 3, "wane": (1, 1), "reference": {"x": 0}}, waned_sf),
        (
            "rmst",
            {"times": 4, "discount": 0.1, "time_unit": "years"},
            lambda b: area(lambda t: weibull_sf(b, t) * 1.1**-t, 0, 4),
        ),
    ],
)
def test_profile_of_each_quantity(small, what, options, quantity):
    rows, fit = small
    wanted = scipy_profile(fit, weibull_loglik(rows), lambda b: np.log(quantity(b)))
    found = fit.predict(ROW, what, interval="profile", **options)
    assert_allclose(ends(found), np.exp(wanted), rtol=1e-5)
    assert_allclose(found.estimate, quantity(fit.coefficients))


def weibull_loglik(rows):
    t, d, x = (rows[name].to_numpy() for name in ("t", "d", "x"))

    def loglik(theta):
        log_sigma = theta["log_sigma:Intercept"]
        w = (np.log(t) - theta["mu:Intercept"] - theta["mu:x"] * x) / np.exp(log_sigma)
        return np.sum(d * (w - log_sigma - np.log(t)) - np.exp(w))

    return loglik


def test_profile_of_averages_and_contrasts(small):
    rows, fit = small
    average = scipy_profile(fit, weibull_loglik(rows), lambda b: weibull_sf(b, 2, rows.x).mean())
    found = fit.predict(None, times=2, average=True, interval="profile")
    assert_allclose(ends(found), average, rtol=1e-5)
    gain = scipy_profile(fit, weibull_loglik(rows), lambda b: np.diff(weibull_sf(b, 2, [0, 1]))[0])
    found = fit.contrast({"x": 1}, {"x": 0}, times=2, interval="profile")
    assert_allclose(ends(found), gain, rtol=1e-5)
    ratio = fit.time_ratio({"x": 1}, {"x": 0}, interval="profile")
    assert_allclose(ends(ratio), np.exp(fit.profile_interval("mu:x")), rtol=1e-5)


def test_profile_of_what_is_certain(small):
    table = small[1].predict(ROW, times=[0, np.inf], interval="profile")
    assert table[ENDS].to_numpy().tolist() == [[1, 1], [0, 0]]
    assert ends(small[1].predict(ROW, "rmst", times=0, interval="profile")).tolist() == [0, 0]


@pytest.mark.parametrize("time", [9.0, 10.0])
def test_profile_of_a_quantity_with_a_greatest_value(time):
    """An exponential's density at t is greatest at the rate 1/t, which the data allow."""
    fit = ggjax.fit("t ~ 1", {"t": [5, 10, 15]}, "exponential")
    rates = 0.1 * np.array(
        [optimize.brentq(lambda r: 3 * (np.log(r) + 1 - r) + DROP, 1, end) for end in (1e-3, 9)]
    )
    wanted = (rates * np.exp(-rates * time)).min(), np.exp(-1) / time
    assert_allclose(
        ends(fit.predict(None, "density", times=time, interval="profile")), wanted, 1e-5
    )


def test_profile_of_what_underflows(weibull_fit):
    row, times = {"hormon": 0, "nodes": 3, "age": 50}, np.geomspace(2e5, 2e6, 6)
    table = weibull_fit.predict(row, "density", times=times, interval="profile")
    assert table.estimate.iloc[0] > table.estimate.iloc[-1] == 0
    assert ((table.lower <= table.estimate) & (table.estimate <= table.upper)).all()


def test_six_failures_among_many():
    """Normal draws of (mu, log sigma) stop at a third of the way to the upper end."""
    t = np.sort(np.random.default_rng(3).weibull(2, 1000))
    rows = pd.DataFrame({"t": t.clip(max=t[5]), "d": t <= t[5], "x": 0.0})
    fit = ggjax.fit("Surv(t, d) ~ 1", rows, "weibull")
    loglik = weibull_loglik(rows)
    wanted = scipy_profile(
        fit, lambda b: loglik(b | {"mu:x": 0}), lambda b: np.log(weibull(b | {"mu:x": 0}).ppf(0.1))
    )
    found = fit.predict(None, "quantile", probs=0.1, interval="profile")
    assert_allclose(np.log(ends(found)), wanted, atol=1e-5)
    drawn = np.log(ends(fit.predict(None, "quantile", probs=0.1, level=UNWIDENED)))
    assert_allclose(drawn, wanted, atol=0.04 * np.ptp(wanted))


def test_draws_follow_a_curved_ridge(years, colon):
    """Refitting cohorts simulated from the first fit puts 95% of estimates from 0.83 to 0.90."""
    fit = ggjax.fit(YEARS, years, "expweibull")
    row = {"hormon": 1, "nodes": 3, "age": 0.5}
    assert_allclose(ends(fit.predict(row, times=2)), [0.826, 0.902], atol=0.01)
    fit = ggjax.fit("Surv(years, status) ~ treated + node4", colon, "expweibull")
    table = fit.transition_probabilities(cycle=1, horizon=5, average=True)
    assert_allclose(table.filter(like="draw_").mean(axis=1), table.estimate, rtol=0.02)


def test_the_deviance_of_the_draws_is_chi_squared(small):
    rows, fit = small
    draws, loglik = fit.coefficient_draws(), weibull_loglik(rows)
    deviances = [2 * (fit.loglik - loglik(theta)) for theta in draws.to_dict("records")]
    assert stats.kstest(deviances, stats.chi2(3, scale=1.06).cdf).pvalue > 0.05
    assert fit.coefficient_draws(7).equals(draws.head(7))
    assert abs(np.corrcoef(draws["mu:x"], fit.coefficient_draws(seed=1)["mu:x"])[0, 1]) < 0.1


def test_no_direction_of_the_draws_is_thin_by_chance():
    """Independent draws would miss the width by 3% in root mean square."""
    directions = stats.ortho_group.rvs(3, 20, random_state=0).reshape(-1, 3).T
    along = np.hstack([standard_normals(1000, 3, seed)[0] @ directions for seed in range(5)])
    widths = np.ptp(np.quantile(along, [0.025, 0.975], axis=0), axis=0)
    assert np.sqrt(np.mean((widths / (2 * stats.norm.ppf(0.975)) - 1) ** 2)) < 0.016


def test_every_draw_of_a_gev_holds_the_data():
    flow = stats.genextreme.rvs(0.3, 100, 30, 15, random_state=5)
    fit = ggjax.fit("flow ~ 1", {"flow": flow}, "gev")
    loc, log_scale, xi = fit.coefficient_draws().to_numpy().T[..., None]
    deviances = 2 * (fit.loglik - stats.genextreme.logpdf(flow, -xi, loc, np.exp(log_scale)).sum(1))
    assert deviances.max() < stats.chi2(3).isf(1e-5)


def test_a_calendar_year_among_hazard_ratios_with_few_events(gbsg):
    """The baseline's hazard, at the year 0, is then past what a float can hold."""
    rows = gbsg.head(60).assign(year=1984 + np.arange(60) % 3)
    fits = [
        ggjax.fit("Surv(rfstime, status) ~ year", rows, "weibull", effect=each)
        for each in ("aft", "ph")
    ]
    for interval, tolerance in (("draws", 5e-3), ("profile", 1e-5)):
        tables = (fit.predict({"year": 1986}, times=1000, interval=interval) for fit in fits)
        assert_allclose(*map(ends, tables), rtol=tolerance)


def test_a_group_with_no_events_leaves_the_others_their_intervals(gbsg):
    rows = gbsg.assign(year=1984 + gbsg.index % 6, rare=(gbsg.status == 0) & (gbsg.index % 50 == 1))
    with pytest.warns(ggjax.FitWarning, match="No maximum was found"):
        fit = ggjax.fit("Surv(rfstime, status) ~ year + rare", rows, "weibull", effect="ph")
    others = ggjax.fit("Surv(rfstime, status) ~ year", rows[~rows.rare], "weibull")
    tables = (each.predict({"year": 1986, "rare": False}, times=1800) for each in (fit, others))
    assert_allclose(*map(ends, tables), rtol=0.02)


def test_profiles_where_rounding_is_coarse(gbsg):
    """With so many copies, or so few digits, the likelihood is as good as quadratic."""
    rows = gbsg.assign(year=1984 + gbsg.index % 6, count=1e5)
    formula = "Surv(rfstime, status) ~ I(year - {0}) + I((year - {0})^2) + I((year - {0})^3)"
    raw, centred = (ggjax.fit(formula.format(each), rows, "weibull") for each in (0, 1986))
    tables = (fit.predict({"year": 1986}, "median", interval="profile") for fit in (raw, centred))
    assert_allclose(*map(ends, tables), rtol=1e-4)
    heavy = ggjax.fit(centred.formula, rows, "weibull", weights="count")
    tables = (
        heavy.predict({"year": 1986}, "median", interval=each) for each in ("profile", "delta")
    )
    assert_allclose(*(np.ptp(ends(each)) for each in tables), rtol=1e-3)


@pytest.mark.parametrize("interval", ["draws", "profile"])
def test_clustered_copies_hold_what_one_copy_holds(small, interval):
    rows = small[0].assign(unit=small[0].index)
    one = ggjax.fit("Surv(t, d) ~ x", rows, "weibull", robust=True)
    five = ggjax.fit("Surv(t, d) ~ x", pd.concat([rows] * 5), "weibull", cluster="unit")
    first, second = (ends(fit.predict(ROW, "median", interval=interval)) for fit in (one, five))
    # The profile's reach is stretched along the same curve, and the draws' likelihood flattened.
    assert_allclose(first, second, rtol=1e-5)


def test_a_sandwich_widens_both_intervals_as_it_does_the_delta_methods(gbsg):
    fit = ggjax.fit("Surv(rfstime, status) ~ nodes", gbsg, "weibull", robust=True)
    delta, *others = (
        np.ptp(ends(fit.predict({"nodes": 20}, "median", interval=each)))
        for each in ("delta", "draws", "profile")
    )
    plain = ggjax.fit(fit.formula, gbsg, "weibull")
    assert delta > 1.25 * np.ptp(ends(plain.predict({"nodes": 20}, "median")))
    assert_allclose(others, delta, rtol=0.12)
    assert_allclose(fit.profile_interval("mu:nodes"), plain.profile_interval("mu:nodes"))


@pytest.mark.filterwarnings("ignore:Follow-up is too short")
def test_a_cure_share_on_its_boundary():
    t = np.random.default_rng(0).weibull(1.5, 300)
    rows = pd.DataFrame({"t": t.clip(max=1.2), "d": t < 1.2})
    fit = ggjax.fit("Surv(t, d) ~ 1", rows, "lognormal", cure="~ 1")
    assert fit.coefficients["logit_cure:Intercept"] == -np.inf
    loglik = loglik_of(Case("lognormal", {}), rows)

    def fall(share):
        def loss(own):
            values = (*own, stats.logistic.ppf(share))
            return -loglik(dict(zip(fit.coefficients.index, values, strict=True)))

        return fit.loglik + optimize.minimize(loss, fit.coefficients[:2]).fun - DROP

    upper = optimize.brentq(fall, 1e-3, 0.3, xtol=1e-7)
    assert_allclose(ends(fit.predict(None, "cure", interval="profile")), [0, upper], rtol=1e-4)
    assert_allclose(fit.profile_interval("cure"), [0, upper], rtol=1e-4)
    assert_allclose(ends(fit.predict(None, "cure")), [0, upper], rtol=0.05)
    with pytest.warns(ggjax.FitWarning, match="takes Cure = 0, on its boundary, as known"):
        assert np.isnan(ends(fit.predict(None, "cure", interval="delta"))).all()
    # No draw can say how the arms' shares differ, where neither has one.
    arms = ggjax.fit("Surv(t, d) ~ 1", rows.assign(arm=rows.index % 2), "lognormal", cure="~ arm")
    with pytest.warns(ggjax.FitWarning, match="could not be made to follow.*interval='profile'"):
        arms.predict({"arm": 1}, "cure")
    lower, upper = ends(arms.contrast({"arm": 1}, {"arm": 0}, "cure", interval="profile"))
    assert lower < -0.01 < 0.01 < upper


@pytest.mark.parametrize(("seed", "finite"), [(2, True), (1, False)])
def test_a_median_near_the_plateau_has_one_end(seed, finite):
    """It is the time at which the lower end of survival is a half."""
    case = CASES["mixture cure"]
    fit = ggjax.fit("Surv(t, d) ~ x", censored(case, 80, seed), "weibull", **case.options)
    with pytest.warns(ggjax.FitWarning, match="some never fail"):
        estimate, lower, upper = fit.predict(ROW, "median", interval="profile").iloc[0, -3:]
    assert (np.isfinite(estimate), upper) == (finite, np.inf)
    assert fit.predict(ROW, times=lower, interval="profile").lower[0] == pytest.approx(0.5, 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_splines_draws_are_laws(seed):
    rng = np.random.default_rng(seed)
    t = np.where(rng.random(100) < 0.35, rng.exponential(25, 100), rng.lognormal(-0.5, 0.7, 100))
    fit = ggjax.fit("Surv(t, d) ~ 1", {"t": t.clip(max=4), "d": t < 4}, ggjax.Spline(2))
    chances = fit.transition_probabilities(cycle=0.05, horizon=20).filter(like="draw_")
    assert chances.min(axis=None) >= 0
    assert fit.predict(None, times=40, given=4).upper[0] <= 1


@pytest.mark.parametrize("family", ["weibull", "loglogistic"])
def test_a_sharp_populations_curve_where_its_factors_overflow(family):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, 40)
    rows = {"x": x, "t": np.exp(x + 1e-3 * rng.gumbel(size=40))}
    fit, times = ggjax.fit("t ~ x", rows, family), np.geomspace(1.5, 15, 9)
    each = fit.predict(None, times=times, level=None).groupby("time").estimate.mean()
    assert_allclose(fit.predict(None, times=times, average=True).estimate, each, rtol=1e-10)


def test_the_waned_arm_is_the_reference_plus_the_contrast(small):
    fit, options = small[1], {"times": 5, "wane": (1, 2), "level": None}
    arm = fit.predict({"x": 1}, "rmst", reference={"x": 0}, **options).estimate
    gain = fit.contrast({"x": 1}, {"x": 0}, "rmst", **options).estimate
    assert_allclose(arm - gain, area(lambda t: weibull_sf(fit.coefficients, t, 0), 0, 5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.coefficient_draws(10**10), "the limit is 10,000,000"),
        (lambda fit: fit.predict(ROW, "median", draws=10**10), "the limit is 10,000,000"),
        (lambda fit: fit.simulate(replicates=10**9), "replicates is 1,000,000,000, and the limit"),
        (lambda fit: fit.simulate({"x": range(1000)}, replicates=10**6), "with 1,000 rows the"),
        (lambda fit: fit.transition_probabilities(cycle=1e-320, horizon=1), "limit is 100,000"),
        (lambda fit: fit.predict(None, times=range(400), interval="profile"), "limit is 10,000"),
        (lambda fit: fit.predict(ROW, times=1, wane=(1, 2)), "wane= and reference= go together"),
    ],
)
def test_refusals(small, call, message):
    with pytest.raises(ValueError, match=message):
        call(small[1])


def test_editing_the_data_of_a_fit_leaves_it_alone(small):
    rows = small[1].data
    rows.iloc[:, rows.columns.get_loc("x")] = 0.0
    assert small[1].data.x.equals(small[0].x)


def test_odds_of_cure_have_their_own_heading(cured_colon):
    assert "Effects on the odds of cure" in str(cured_colon)
    assert "among the uncured" not in str(cured_colon)
