"""The posterior that `fit_bayes` samples, against quadrature, closed forms and flexsurv."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from scipy import stats

import ggjax
from ggjax.regression.bayes._mode import rough_target, standardise
from ggjax.regression.bayes._priors import make_priors
from ggjax.regression.model._build import Wanted, build_spec
from tests.regression.peers import mixed_censoring


def assert_moments(table, grids, log_density):
    """Means within four Monte Carlo errors of the quadrature's, and spreads within 8%."""
    mass = np.exp(log_density - log_density.max())
    mass /= mass.sum()
    for (name, row), grid in zip(table.iterrows(), grids, strict=True):
        mean = (grid * mass).sum()
        assert abs(row.estimate - mean) < 4 * row.se / np.sqrt(row.ess), name
        assert_allclose(row.se, np.sqrt(((grid - mean) ** 2 * mass).sum()), rtol=0.08, err_msg=name)


def test_gbsg_is_near_flexsurv(gbsg_fit):
    assert gbsg_fit.converged and gbsg_fit.divergences == 0
    table = gbsg_fit.summary()
    assert list(table) == ["estimate", "se", "lower", "upper", "r_hat", "ess"]
    assert (table.r_hat < 1.01).all()
    # flexsurv has Q = -0.674 with se 0.238.
    assert_allclose(table.loc["Q:Intercept", ["estimate", "se"]], [-0.674, 0.238], atol=0.03)
    assert gbsg_fit.hazard_shapes().arc.item() > 0.99


@pytest.mark.parametrize("xi", [-0.8, 0.3])
def test_a_gev_against_quadrature_with_no_divergence(xi):
    y = stats.genextreme.rvs(-xi, size=30, random_state=2)
    fit = ggjax.fit_bayes("y ~ 1", {"y": y}, "gev", progress_bar=False)
    assert fit.divergences == 0
    table, priors = fit.summary(), fit._priors()
    # Random nodes, since a regular grid beats against the edge of the support.
    nodes = np.random.default_rng(0).uniform(-5, 5, (3, 300_000))
    loc, log_scale, shape = grids = (
        table.estimate.values[:, None] + table.se.values[:, None] * nodes
    )
    density = stats.genextreme.logpdf(y[:, None], -shape, loc, np.exp(log_scale)).sum(0)
    density += stats.norm.logpdf(grids.T, priors.mean, priors.sd).sum(1)
    assert_moments(table, grids, density)


def test_a_frailty_against_the_normal_closed_form(frailty_fit, wards):
    """Log times are normal with sigma known, so each ward's mean is N(mu, sd² + sigma²/n)."""
    assert frailty_fit.divergences == 0
    by_ward = np.log(wards.time).groupby(wards.ward)
    means, variances = by_ward.mean().to_numpy(), 0.25 / by_ward.size().to_numpy()
    mu, sd = np.meshgrid(np.linspace(-1, 3, 300), np.linspace(0.001, 3, 300))
    total = sd[..., None] ** 2 + variances
    density = stats.norm.logpdf(means, mu[..., None], np.sqrt(total)).sum(-1)
    density += stats.norm.logpdf(mu, 0, 3) + stats.expon.logpdf(sd)
    assert_moments(frailty_fit.summary().dropna(), [mu, sd], density)
    effects = (means - mu[..., None]) * sd[..., None] ** 2 / total
    mass = np.exp(density - density.max())[..., None]
    want = (effects * mass).sum((0, 1)) / mass.sum()
    assert_allclose(frailty_fit.frailties().estimate, want, atol=0.025)


def test_the_sampler_and_the_numpyro_model_have_one_posterior():
    """With every change of coordinates at once: bounds, centring, frailties and the GEV's edges."""
    data = mixed_censoring(n=60).assign(ward=lambda rows: rows.index % 3)
    formula = "Surv(lower, upper, type='interval2') ~ x"
    spec = build_spec(Wanted(formula, "gev", weights="w"), data, frailty="ward")
    given = {
        "loc:x": dist.Uniform(0, 4),
        "scale": dist.Gamma(2.0, 1.0),
        "xi": dist.Normal(-0.3, 0.05),
    }
    start = spec.family.search.start(spec)
    target = standardise(rough_target(spec, start, make_priors(spec, start, given)))
    plain = ggjax.Model(formula, data, "gev", weights="w", frailty="ward", priors=given).numpyro

    def sites(u):
        coefficients, log_sd, effects = target.decode(u)[0]
        return jax.numpy.concatenate([coefficients, jax.numpy.exp(log_sd), effects])

    @jax.jit
    def difference(u):
        names = [*spec.names, "frailty_sd"]
        values = dict(zip(names, sites(u)[:5], strict=True)) | {"frailty": sites(u)[5:]}
        return log_density(plain, (), {}, values)[0] + target.potential(u), jax.jacfwd(sites)(u)

    points = np.random.default_rng(0).normal(size=(6, target.size))
    gaps = [gap + np.linalg.slogdet(jacobian)[1] for gap, jacobian in map(difference, points)]
    assert np.isfinite(gaps).all()
    assert np.ptp(gaps) < 1e-9


def test_a_weibulls_hazard_ratio_on_calendar_years_is_near_normal_to_the_sampler():
    rng = np.random.default_rng(0)
    year = rng.uniform(2000, 2020, 300)
    data = {"t": np.exp(0.05 * (year - 2010)) * rng.weibull(1.5, 300), "year": year}
    spec = build_spec(Wanted("t ~ year", "weibull", effect="ph"), data)
    start = spec.family.search.start(spec)
    target = standardise(rough_target(spec, start, make_priors(spec, start, None)))
    plain = ggjax.Model("t ~ year", data, "weibull", effect="ph").numpyro

    @jax.jit
    def at(u):
        values = dict(zip(spec.names, target.decode(u)[0].coefficients, strict=True))
        volume = jax.numpy.linalg.slogdet(jax.jacfwd(lambda u: target.decode(u)[0][0])(u))[1]
        return target.potential(u), log_density(plain, (), {}, values)[0] + volume

    points = np.vstack([np.zeros(3), 2 * np.eye(3), -2 * np.eye(3)])
    potentials, densities = np.transpose(list(map(at, points)))
    assert np.ptp(potentials + densities) < 1e-7
    assert_allclose(potentials[1:] - potentials[0], 2, atol=0.4)


def test_units_do_not_matter_and_nothing_recompiles(gbsg_fit):
    data = ggjax.datasets.load("gbsg")
    moved = data.assign(rfstime=data.rfstime * 86400, age=data.age + 1950, nodes=data.nodes * 1e6)
    compiled = []

    def listener(event, _, **named):
        compiled.extend([named] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        other = ggjax.fit_bayes(gbsg_fit.formula, moved[2:], chains=2, seed=1, progress_bar=False)
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
    assert compiled == []
    ours, theirs = gbsg_fit.summary()[1:], other.summary()[1:]
    gap = theirs.estimate * pd.Series({"mu:nodes": 1e6}).reindex(ours.index, fill_value=1)
    assert (abs(gap - ours.estimate) < 0.2 * ours.se).all()


def test_a_gev_trend_whose_mode_has_two_rows_at_the_edge_stays_cheap():
    year = np.arange(1950.0, 2010)
    y = 0.03 * year + stats.genextreme.rvs(0.7, size=60, random_state=60)
    fit = ggjax.fit_bayes("y ~ year", {"y": y, "year": year}, "gev", progress_bar=False)
    assert fit.divergences == 0
    assert fit._samples["n_steps"].mean() < 20
    lower, upper = fit.summary().loc["loc:year", ["lower", "upper"]]
    assert lower < 0.03 < upper
