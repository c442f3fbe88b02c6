"""The marginal likelihood, against a normal's closed form, plain quadrature, lme4 and glmmTMB."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import ggjax
from ggjax.regression.results import _group_uncertainty
from tests.regression.peers import MIXED, family_of, numerical_derivatives, observed
from tools.textbook_models import CASES, row_loglik

GRID = np.linspace(-7, 7, 141)  # the trapezoid rule, which shares nothing with the package's
LOG_WEIGHTS = special.log_softmax(-(GRID**2) / 2)


@pytest.fixture
def no_draws(monkeypatch):
    """Where no interval is read, a summary need not follow the likelihood's ridges."""
    monkeypatch.setattr(_group_uncertainty, "_SHARP", np.inf)


def assert_marginal_maximum(fit, loglik, within=1e-6):
    """`loglik` takes the rows of the summary. Their errors are those of its inverse Hessian."""
    table = fit.summary().dropna()
    theta, se = table.estimate.to_numpy(), table.se.to_numpy()

    def along(u):
        return loglik(dict(zip(table.index, theta + se * u, strict=True)))

    gradient, hessian = numerical_derivatives(along, 0 * se, np.full(len(se), 2e-3))
    assert fit.converged
    assert fit.loglik == pytest.approx(along(0 * se), abs=within)
    assert_allclose(gradient, 0, atol=30 * within)
    assert_allclose(np.diag(np.linalg.inv(-hessian)), 1, atol=max(1e-3, 10 * within))


def integrated(rows, groups):
    """From each row's log-likelihood on the `GRID`."""
    return special.logsumexp(
        rows @ np.eye(groups.max() + 1)[groups] + LOG_WEIGHTS[:, None], 0
    ).sum()


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("weibull", "mu"),
        ("loglogistic", "log_sigma"),
        ("spline, odds", "gamma0"),
        ("proportional hazards", "log_hr"),
        ("mixture cure", "logit_cure"),
    ],
)
@pytest.mark.usefixtures("no_draws")
def test_every_kind_of_row_against_plain_quadrature(name, label):
    case, rng = CASES[name], np.random.default_rng(2)
    rows = case.lifetimes(300, rng).assign(g=rng.integers(15, size=300))
    rows["u"] = rng.normal(size=15)[rows.g]
    sd = {"log_sigma": 0.4, "logit_cure": 1.5}.get(label, 0.7)
    rows["t"] = case.curve(case.truth | {f"{label}:u": sd}, rows).isf(rng.random(300))
    data, options = observed(rows, rng), dict(case.options)
    options |= {"log_sigma": {"ancillary": {"sigma": "~ (1 | g)"}}}.get(label, {})
    options |= {"logit_cure": {"cure": "~ arm + (1 | g)"}}.get(label, {})
    formula = MIXED + " + (1 | g)" * (label not in ("log_sigma", "logit_cure"))
    fit = ggjax.fit(formula, data, family_of(case), weights="w", quadrature=29, **options)

    def loglik(theta):
        theta[f"{label}:u"] = theta.pop(f"{label}:sd(Intercept|g)")
        at = {"x": data.x, "arm": data.arm, "u": GRID[:, None]}
        law = case.curve(theta, at, fit.knots if case.knots else None)
        terms = row_loglik(law, data.lower, data.upper, data.entry) * data.w.to_numpy()
        return integrated(np.where(np.isfinite(terms), terms, -1e9), data.g.to_numpy())

    assert_marginal_maximum(fit, loglik, 1e-5)


@pytest.mark.usefixtures("no_draws")
def test_the_default_settles_on_pairs_with_a_background(eyes):
    data = eyes.assign(rate=0.002)
    fit = ggjax.fit("Surv(t, status) ~ treated + (1 | patient)", data, "weibull", background="rate")
    t, event, treated = data[["t", "status", "treated"]].to_numpy().T

    def loglik(theta):
        intercept, slope, log_sigma, sd = theta.values()
        scale = np.exp(intercept + slope * treated + sd * GRID[:, None])
        accrued = (t / scale) ** np.exp(-log_sigma)
        rows = event * np.log(0.002 + accrued / t / np.exp(log_sigma)) - accrued
        return integrated(rows, pd.factorize(data.patient)[0])

    assert fit.quadrature > 5
    assert_marginal_maximum(fit, loglik, 2e-3)


@pytest.mark.usefixtures("no_draws")
def test_a_gevs_support_moves_with_the_effects():
    rng, gauge = np.random.default_rng(0), np.arange(12).repeat(15)
    flow = stats.genextreme.rvs(0.3, rng.normal(1000, 300, 12)[gauge], 200, random_state=rng)
    fit = ggjax.fit("flow ~ (1 | gauge)", {"flow": flow, "gauge": gauge}, "gev", quadrature=69)
    fine = np.linspace(-7, 7, 4001)

    def loglik(theta):
        loc, log_scale, xi, sd = theta.values()
        rows = stats.genextreme.logpdf(flow, -xi, loc + sd * fine[:, None], np.exp(log_scale))
        logs = rows.reshape(-1, 12, 15).sum(axis=-1) + special.log_softmax(-(fine**2) / 2)[:, None]
        return special.logsumexp(logs, axis=0).sum()

    assert fit.coefficients["xi:Intercept"] < -0.2
    assert_marginal_maximum(fit, loglik, 2e-3)


@pytest.fixture(scope="module")
def layered():
    """Three nested levels, unbalanced, and one grouping that crosses them all."""
    rng = np.random.default_rng(3)
    c = rng.integers(36, size=200)
    data = pd.DataFrame({"a": c // 6, "b": c // 2 % 3, "c": c % 2, "h": rng.integers(6, size=200)})
    data["x"] = rng.normal(size=200)
    effects = [rng.normal(size=36)[each] for each in (c, c // 2, c // 6, data.h, c // 6, data.h)]
    y = sum(effects[:4]) + data.x * (effects[4] + effects[5]) / 2 + rng.normal(size=200) / 2
    return data.assign(t=np.exp(y))


@pytest.mark.parametrize(
    "terms",
    [
        "(1 | a/b/c)",
        "(1 + x | a) + (1 | a:b:c)",
        "(1 + x || h) + (1 | a/b)",
        "(1 + x | a) + (1 + x | h)",
    ],
)
@pytest.mark.usefixtures("no_draws")
@pytest.mark.filterwarnings("ignore:.*With only 6 groups")
def test_nested_and_crossed_terms_against_the_normal_closed_form(layered, terms):
    fit = ggjax.fit(f"t ~ x + {terms}", layered, "lognormal")
    y, columns = np.log(layered.t), {"Intercept": np.ones(200), "x": layered.x.to_numpy()}

    def covariance(theta):
        total = np.exp(2 * theta["log_sigma:Intercept"]) * np.eye(200)
        for name in list(theta)[3:]:
            effects, groups = name[name.index("(") + 1 : -1].split("|")
            index = layered.groupby(groups.split(":")).ngroup().to_numpy()
            one, other = (
                theta[f"mu:sd({each}|{groups})"] * columns[each]
                for each in (effects.split(",") * 2)[:2]
            )
            own = np.outer(one, other)
            total += (index[:, None] == index) * (
                theta[name] * (own + own.T) if "," in effects else own
            )
        return total

    def loglik(theta):
        left, matrix = y - theta["mu:Intercept"] - theta["mu:x"] * layered.x, covariance(theta)
        square = left @ np.linalg.solve(matrix, left)
        return -(square + np.linalg.slogdet(2 * np.pi * matrix)[1]) / 2 - y.sum()

    assert fit.quadrature == 1
    assert_marginal_maximum(fit, loglik)
    theta = fit.summary().estimate.to_dict()
    left = np.linalg.solve(covariance(theta), y - theta["mu:Intercept"] - theta["mu:x"] * layered.x)
    best = y - np.exp(2 * theta["log_sigma:Intercept"]) * left
    assert_allclose(fit.parameters().mu, best, atol=1e-7)


def test_slopes_against_lme4(slopes_fit):
    """lme4 2.0.6: lmer(log(t) ~ days + (days | subject), REML = FALSE), ranef and confint."""
    names = ["mu:sd(Intercept|subject)", "mu:sd(days|subject)", "mu:cor(Intercept,days|subject)"]
    table = slopes_fit.summary().loc[names]
    assert_allclose(table.estimate, [0.10062455, 0.01744526, -0.0350427], atol=2e-5)
    ends = [[0.0675594, 0.1534224], [0.0114764, 0.0268316], [-0.5387257, 0.5280795]]
    assert_allclose([slopes_fit.profile_interval(name) for name in names], ends, rtol=1e-3)
    assert_allclose(table[["lower", "upper"]], ends, rtol=0.15)
    assert_allclose(slopes_fit.profile_interval("mu:days"), [0.0241079, 0.0432282], rtol=1e-4)
    effects = slopes_fit.group_effects().head(4)
    assert_allclose(effects.estimate, [0.0161036, 0.0247478, -0.1913597, -0.0237391], atol=1e-5)
    assert effects.index[1] == "mu:days|subject[s308]"
    assert effects.iloc[1, :2].tolist() == ["mu:days|subject", "s308"]


@pytest.mark.usefixtures("no_draws")
def test_laplace_against_glmmtmb(sleep):
    """glmmTMB 1.1.14, with Gamma("log"). Its dispersion is the log of the shape, -2 log sigma."""
    fit = ggjax.fit("t ~ days + (1 + days | subject)", sleep, "gamma", quadrature=1)
    assert fit.loglik == pytest.approx(-866.0183431, abs=1e-5)
    assert_allclose(fit.summary().se[:2], [0.026276286, 0.004628559], rtol=1e-3)
    options = {"ancillary": {"sigma": "~ (1 | subject)"}, "quadrature": 1}
    with pytest.warns(ggjax.FitWarning, match="Laplace's method is biased"):
        fit = ggjax.fit("t ~ days + (1 | subject)", sleep, "gamma", **options)
    assert fit.loglik == pytest.approx(-875.0493849, abs=1e-5)
    assert_allclose(fit.summary().estimate[-2:], [0.12489478, 0.67810614 / 2], rtol=1e-3)
    fit = ggjax.fit("t ~ (1 | subject/late) + (1 | days)", sleep.eval("late = days >= 5"), "gamma")
    assert fit.loglik == pytest.approx(-886.4972672, abs=1e-5)
    assert_allclose(fit.summary().se.iloc[0], 0.04102321, rtol=1e-3)


@pytest.mark.usefixtures("no_draws")
@pytest.mark.filterwarnings("ignore:.*With only 6 groups")
def test_few_nodes_on_pairs_are_lme4s_and_are_warned_of(eyes):
    """lme4 2.0.6: a Poisson glmer with the offset log(t) and nAGQ = 3 has this likelihood."""
    formula = "Surv(t, status) ~ treated + (1 | patient)"
    with pytest.warns(ggjax.FitWarning, match=r"3 nodes is biased here: with 0\.79 events in each"):
        table = ggjax.fit(formula, eyes, "exponential", quadrature=3).summary()
    assert_allclose(table.estimate, [4.2251873, 0.9678522, 1.0123929], rtol=1e-4)
    assert_allclose(table.se[:2], [0.1347809, 0.1791649], rtol=1e-3)
    with pytest.warns(ggjax.FitWarning, match="Laplace's method is biased.*group of 'patient'"):
        ggjax.fit(f"{formula} + (1 | risk)", eyes, "exponential")


@pytest.mark.usefixtures("no_draws")
def test_many_coefficients_still_get_the_exact_errors_of_laplaces_method(sleep):
    """Balanced, the means of the days are independent of the variances, and theirs is closed."""
    fit = ggjax.fit(
        "t ~ C(days) + k + k:days + (1 | subject)",
        sleep.eval("k = index // 10 % 2"),
        "lognormal",
        quadrature=1,
    )
    same = ggjax.fit(fit.formula, fit.data, "lognormal", quadrature=9)
    assert_allclose(fit.summary().se, same.summary().se, rtol=1e-4)
    sigma = np.exp(fit.coefficients["log_sigma:Intercept"])
    assert fit.summary().se["log_sigma:Intercept"] == pytest.approx((2 * 18 * 9) ** -0.5, rel=1e-4)
    assert fit.summary().se["mu:k:days"] == pytest.approx(sigma * (2 / 9 / 82.5) ** 0.5, rel=1e-4)


def test_two_spellings_give_one_fit_and_one_interval(eyes):
    """Calendar years, another order, split follow-up, and hazard ratios for time ratios."""
    rng, centre = np.random.default_rng(0), np.arange(15).repeat(16)
    x, u = rng.normal(size=240), rng.normal(size=(2, 15))[:, centre]
    data = pd.DataFrame({"x": x, "centre": centre, "d": 1, "start": 0.0})
    data["t"] = np.exp(0.3 * x + 0.6 * u[0] + 0.4 * u[1] * x) * rng.weibull(1.5, 240)
    plain = ggjax.fit("t ~ x + (1 + x | centre)", data, "weibull")
    halves = pd.concat([data.assign(t=data.t / 2, d=0), data.assign(start=data.t / 2)])
    other = halves.eval("year = 2000 + 5 * x").sample(frac=1, random_state=0)
    formula = "Surv(start, t, d) ~ year + (1 + year | centre)"
    hazards = ggjax.fit(formula, other, "weibull", effect="ph")
    assert hazards.loglik == pytest.approx(plain.loglik, abs=1e-6)
    rows = {"x": 1, "year": 2005, "centre": [3, None]}
    for marginal in (False, True):
        one, two = (each.predict(rows, "median", marginal=marginal) for each in (plain, hazards))
        assert_allclose(one.estimate, two.estimate, rtol=1e-5)
        assert_allclose(one[["lower", "upper"]], two[["lower", "upper"]], rtol=0.1)


def test_a_weight_counts_as_so_many_rows_of_the_group(sleep):
    data, formula = sleep.eval("w = index % 3"), "t ~ days + (1 | subject)"
    weighted = ggjax.fit(formula, data, "lognormal", weights="w")
    repeated = ggjax.fit(formula, data.loc[data.index.repeat(data.w)], "lognormal")
    assert_allclose(weighted.summary(), repeated.summary(), rtol=1e-5)
    assert_allclose(
        weighted.group_effects().iloc[:, 2:], repeated.group_effects().iloc[:, 2:], atol=1e-6
    )
