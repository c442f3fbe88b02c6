"""Group terms under `fit_bayes`. Given their spreads, a lognormal's log times are normal."""

import dataclasses
import pickle

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ggjax
from ggjax.regression.bayes import _pointwise, _staging
from ggjax.regression.bayes._mode import rough_target, standardise
from ggjax.regression.bayes._priors import describe, draw_from, make_priors
from ggjax.regression.bayes._probing import along, evaluate, secants
from ggjax.regression.model._build import Wanted, build_spec
from tests.bayes.test_posterior import assert_moments

SLOPES = "time ~ year + (1 + year | site)"
SPREADS = ["mu:sd(Intercept|site)", "mu:sd(year|site)", "mu:cor(Intercept,year|site)"]


def table():
    """Sites of 2 to 30 rows, with a slope in the raw calendar year."""
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(8), [2, 2, 3, 4, 5, 6, 12, 30])
    x, effects = rng.uniform(-10, 10, 64), rng.normal(size=(8, 2)) * [0.6, 0.05]
    time = np.exp(1 + effects[site, 0] + (0.02 + effects[site, 1]) * x + 0.3 * rng.normal(size=64))
    others = {"z": rng.normal(size=64), "ward": np.arange(64) % 2, "lab": np.arange(64) % 5}
    return pd.DataFrame({"time": time, "year": 2000 + x, "site": site} | others)


ROWS = table()


@pytest.fixture(scope="module")
def fit():
    options = {"fixed": {"sigma": 0.3}, "chains": 2, "warmup": 400, "draws": 1500}
    return ggjax.fit_bayes(SLOPES, ROWS, "lognormal", progress_bar=False, **options)


def priors_of(formula, given=None, rows=ROWS, family="lognormal", **options):
    spec = build_spec(Wanted(formula, family, **options), rows)
    start = spec.family.search.start(spec)
    return spec, start, make_priors(spec, start, given)


def covariances(first, second, correlation):
    between = first * second * correlation
    return np.moveaxis([[first**2, between], [between, second**2]], -1, 0)


def test_the_posterior_against_the_normal_closed_form(fit):
    """Draws from the documented priors, weighed by the likelihood with all else integrated out."""
    assert fit.converged and fit.divergences == 0
    priors, rng, count = fit._priors(), np.random.default_rng(0), 20_000
    x, y = (ROWS.year - ROWS.year.mean()).to_numpy(), np.log(ROWS.time.to_numpy())
    sds = np.abs(rng.normal(size=(2, count))) * [[0.3], [0.3 / x.std()]]  # the unit is sigma
    centred = covariances(*sds, rng.uniform(-1, 1, count))
    X, density = np.column_stack([np.ones(64), x]), np.zeros(count)
    precision = np.diag(priors.sd[:2] ** -2.0) + np.zeros((count, 2, 2))
    pull = np.zeros((count, 2, 1))
    for site in range(8):  # each one's least-squares line is all that its rows say
        own = site == ROWS.site
        line = np.linalg.lstsq(X[own], y[own])[0][:, None] - priors.mean[:2, None]
        inverse = np.linalg.inv(centred + 0.09 * np.linalg.inv(X[own].T @ X[own]))
        density += (np.linalg.slogdet(inverse)[1] - (line.T @ inverse @ line)[:, 0, 0]) / 2
        precision, pull = precision + inverse, pull + inverse @ line
    solved = np.linalg.solve(precision, pull)
    density += ((pull * solved).sum((1, 2)) - np.linalg.slogdet(precision)[1]) / 2
    slope = solved[:, 1, 0] + rng.normal(size=count) * np.linalg.inv(precision)[:, 1, 1] ** 0.5
    at_year_0 = np.array([[1, -ROWS.year.mean()], [0, 1]])
    printed = np.sqrt(np.diagonal(at_year_0 @ centred @ at_year_0.T, axis1=1, axis2=2))
    assert_moments(fit.summary().loc[["mu:year", *SPREADS[:2]]], [slope, *printed.T], density)


def test_what_a_fit_says_of_its_groups(fit):
    assert list(fit.summary().index[3:]) == list(fit.coefficient_draws(2))[3:] == SPREADS
    assert len(fit.coefficients) == 3 and np.isnan([fit.aic, fit.bic]).all()
    assert fit.priors[SPREADS[0]] == "HalfNormal(0.3) at the covariates' means"
    assert fit.priors[SPREADS[2]] == "LKJ(2, 1) at the covariates' means"
    effects = fit.group_effects()
    assert list(effects.index) == fit.model.names[3:] and (effects.r_hat < 1.01).all()
    with pytest.raises(ValueError, match="group_effects"):
        fit.frailties()
    rows = {"year": ROWS.year.mean(), "site": [7, None]}
    known, new = np.log(fit.posterior_predictive(rows, draws=3000)).std(0)
    assert_allclose(known, 0.3 * np.sqrt(1 + 1 / 30), rtol=0.05)
    assert new > 1.5 * known
    prior = np.log(fit.prior_predictive(rows, draws=4000))
    assert_allclose(np.diff(prior).std(), np.sqrt(4 * 0.09), rtol=0.05)  # two effects, two rows


def test_arviz_gets_each_groups_marginal_likelihood(arviz, fit):
    short = pickle.loads(pickle.dumps(fit))
    short._samples = {name: each[:, :40] for name, each in short._samples.items()}
    data = short.to_arviz(by="site")
    posterior, found = data.posterior, data.log_likelihood["by_group"]
    assert posterior["mu:year|site"].dims == found.dims == ("chain", "draw", "site")
    spreads = covariances(*(posterior[name].values.ravel() for name in SPREADS))
    for site, rows in ROWS.groupby("site"):
        X, y = np.column_stack([np.ones(len(rows)), rows.year]), np.log(rows.time)
        pairs = zip(posterior["mu"].values.reshape(-1, 2), spreads, strict=True)
        laws = (
            stats.multivariate_normal(X @ b, X @ S @ X.T + 0.09 * np.eye(len(y))) for b, S in pairs
        )
        want = [law.logpdf(y) - y.sum() for law in laws]
        assert_allclose(found.sel(site=site).values.ravel(), want, atol=0.005)


@pytest.mark.parametrize(
    ("formula", "by", "message"),
    [
        ("time ~ 1", "site", "this model has none"),
        (SLOPES, "sight", "did you mean 'site'"),
        ("time ~ (1 | site/ward)", "site", "use by='site:ward'"),
        ("time ~ (year * z | site)", "site", "at most 3 effects"),
    ],
)
def test_groups_that_cannot_be_left_out(formula, by, message):
    with pytest.raises(ValueError, match=message):
        _pointwise.terms_of(priors_of(formula)[0], by)


def test_the_default_priors_follow_a_slopes_origin_and_units():
    def covariance_of_rows(rows):
        spec, _, priors = priors_of("time ~ (1 + year + z | site)", rows=rows)
        (term,) = spec.groups
        loadings = (
            spec.members[0].values.T[:5] @ term.frame @ term.root(draw_from(spec, priors, 9, 0)[1])
        )
        return loadings @ loadings.mT

    moved = ROWS.assign(year=(ROWS.year - 1990) * 365, z=ROWS.z / 100 + 3)
    assert_allclose(covariance_of_rows(moved), covariance_of_rows(ROWS), rtol=1e-7)


def test_a_prior_is_on_the_printed_quantity():
    given = {SPREADS[0]: dist.Uniform(2, 3), SPREADS[2]: dist.Uniform(0.2, 0.4)}
    spec, _, priors = priors_of(SLOPES, given)
    sd, _, correlation = spec.spreads(draw_from(spec, priors, 4000, 0)[1]).T
    assert_allclose([sd.min(), sd.max()], [2, 3], atol=0.01)
    assert_allclose([correlation.min(), correlation.max()], [0.2, 0.4], atol=0.01)
    assert describe(spec, priors)[SPREADS[0]] == "Uniform(low=2, high=3)"

    spec, _, priors = priors_of("time ~ (year + z | site)", {"mu:cor(year,z|site)": dist.LKJ(3, 2)})
    for each in spec.spreads(draw_from(spec, priors, 4000, 0)[1]).T[3:]:
        assert stats.kstest(each, stats.beta(2.5, 2.5, -1, 2).cdf).pvalue > 0.001


def test_a_frailty_has_the_prior_of_its_term_and_a_shape_a_tighter_one():
    spec, _, priors = priors_of("time ~ (1 | site)", family="gev", ancillary={"xi": "~ (1 | site)"})
    frailty = build_spec(Wanted("time ~ 1", "gev"), ROWS, frailty="site")
    released = describe(frailty, make_priors(frailty, frailty.family.search.start(frailty), None))
    assert describe(spec, priors)["loc:sd(Intercept|site)"] == released["frailty_sd"]
    assert describe(spec, priors)["xi:sd(Intercept|site)"] == "HalfNormal(0.25)"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mu:sd(age|site)": dist.HalfNormal()}, r"the group terms have 'mu:sd\(Intercept"),
        ({"frailty_sd": dist.HalfNormal()}, "no frailty="),
        ({SPREADS[1]: dist.Normal()}, "is positive"),
        ({SPREADS[2]: dist.Normal()}, r"must lie in \[-1, 1\]"),
        ({SPREADS[2]: dist.LKJ(3)}, "has 2 effects"),
        ({"mu:cor(year,z|lab)": dist.Uniform(0, 1)}, "bound each other"),
        ({"mu:cor(year,z|lab)": dist.LKJ(3), "mu:cor(Intercept,z|lab)": dist.LKJ(3, 2)}, "several"),
    ],
)
def test_bad_priors(given, message):
    with pytest.raises(ValueError, match=message):
        priors_of(f"{SLOPES} + (1 + year + z | lab)", given)


def test_a_term_that_could_make_a_spline_fall_is_refused():
    with pytest.raises(ValueError, match="samples only splines that rise"):
        ggjax.fit_bayes("time ~ 1", ROWS, ggjax.Spline(1), ancillary={"gamma1": "~ (1 | site)"})


def test_too_many_effects_to_keep_are_refused_at_once():
    with pytest.raises(ValueError, match=r"would take 5\.1 GB.*at most 31,250,000 draws"):
        ggjax.fit_bayes(SLOPES, ROWS, "lognormal", draws=10_000_000)


def test_the_stages_make_nested_normal_effects_standard(monkeypatch):
    """With two stages before the coefficients and two after, the curvature is the identity."""
    monkeypatch.setattr(_staging, "FEW_GROUPS", 4)
    row = np.arange(64)
    rows = ROWS.assign(a=row // 32, b=row // 16, c=row // 8, d=row // 2)
    spec, start, priors = priors_of("time ~ z + (1 | a/b/c/d)", rows=rows, fixed={"sigma": 0.3})
    target = standardise(rough_target(spec, start, priors))
    effects = np.arange(target.parts[0].stop, target.size)
    target = dataclasses.replace(target, shared=jax.tree.map(np.zeros_like, target.shared))
    curvature = secants(target, along(target, effects))[:, effects]
    assert_allclose(curvature, np.eye(len(effects)), atol=1e-6)


@pytest.mark.parametrize("formula", ["time ~ 1", "time ~ (1 + z | site)"])
def test_the_jacobian_is_exact_where_each_group_is_kept_inside_a_gev(formula):
    """The guard moves the scale's effects, or the location's."""
    options = {"ancillary": {"scale": "~ (1 | site)"}, "fixed": {"xi": -0.4}}
    spec, start, priors = priors_of(formula, family="gev", **options)
    target = standardise(rough_target(spec, start, priors))
    decode = jax.jit(lambda u: jax.numpy.concatenate(target.decode(u)[0]))
    z, free = (ROWS.z - ROWS.z.mean()).to_numpy(), np.r_[:2, 3 : target.size + 1]
    gaps = []
    for u in np.random.default_rng(0).normal(size=(4, target.size)) * 2:
        steps = 1e-6 * np.eye(target.size)
        jacobian = np.array([decode(u + s) - decode(u - s) for s in steps])[:, free] / 2e-6
        values = np.array(decode(u))
        (loc, log_scale, _), scales, effects = np.split(values, [3, 3 + len(spec.spread_names)])
        density = stats.norm.logpdf(values[:2], priors.mean[:2], priors.sd[:2]).sum()
        density += stats.halfnorm.logpdf(np.exp(scales[-1])) + scales[-1]
        density += stats.norm.logpdf(effects[-8:], 0, np.exp(scales[-1])).sum()
        if len(scales) > 1:
            level, slope = effects[:16].reshape(8, 2).T
            level, sds = level + slope * ROWS.z.mean(), np.exp(scales[:2])
            loc = loc + level[ROWS.site] + slope[ROWS.site] * z
            law = stats.multivariate_normal(cov=covariances(*sds[:, None], scales[2:3])[0])
            density += law.logpdf(np.column_stack([level, slope])).sum() + scales[:2].sum()
            density += stats.halfnorm.logpdf(sds, 0, np.exp(start[1]) / [1, z.std()]).sum()
        scale = np.exp(log_scale + effects[-8:][ROWS.site])
        density += stats.genextreme.logpdf(ROWS.time, 0.4, loc, scale).sum()
        gaps.append(density + np.linalg.slogdet(jacobian)[1] + evaluate(target, u)[0])
    assert np.isfinite(gaps).all() and np.ptp(gaps) < 1e-5


def test_a_pickle_is_complete(fit):
    again = pickle.loads(pickle.dumps(fit))
    assert str(again) == str(fit)
    for name in ("prior_predictive", "posterior_predictive"):
        assert_array_equal(getattr(again, name)(draws=3), getattr(fit, name)(draws=3))
