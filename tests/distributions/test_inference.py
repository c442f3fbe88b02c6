"""Hand-written NumPyro models under NUTS and SVI."""

import functools

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.diagnostics import split_gelman_rubin
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO, init_to_value
from numpyro.infer.util import initialize_model, potential_energy
from scipy import stats

import ggjax
from benchmarks.nuts import gbsg, lognormal_like
from tests.distributions.compiling import jit

EVENT = np.arange(686) < 299
DENSE = {"dense_mass": True, "init_strategy": init_to_value(values={"sigma": 1.0, "Q": 0.0})}


@functools.cache
def sampler(model, draws, **options):
    """One `jit` around the run serves every chain, and all data of one shape."""
    mcmc = MCMC(NUTS(model, **options), num_warmup=300, num_samples=draws, progress_bar=False)

    def chain(key, *arguments):
        mcmc.run(key, *arguments)
        return mcmc.get_samples() | mcmc.get_extra_fields()

    return jit(chain)


def run_nuts(model, *arguments, chains=2, draws=600, **options):
    """Draws by chain."""
    chain = sampler(model, draws, **options)
    runs = [chain(jax.random.key(seed), *arguments) for seed in range(chains)]
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


def events_first(trial):
    """Trials with as many events then have the same flags, and share a sampler."""
    order = np.argsort(~trial.event, kind="stable")
    assert_array_equal(trial.event[order], EVENT)
    return trial.X[order], trial.time[order]


def survival_model(X, time):
    intercept = numpyro.sample("intercept", dist.Normal(0, 5))
    beta = numpyro.sample("beta", dist.Normal(0, 1).expand([3]))
    sigma = numpyro.sample("sigma", dist.HalfNormal(2))
    Q = numpyro.sample("Q", dist.Normal(0, 1))
    with numpyro.plate("patients", len(time)):
        law = ggjax.GeneralizedGamma(intercept + X @ beta, sigma, Q)
        numpyro.sample("time", ggjax.Censored(law, event=EVENT), obs=time)


def worst_r_hat(draws, names):
    return max(np.max(split_gelman_rubin(draws[name])) for name in names)


def test_gbsg(lightly_optimised):
    draws = run_nuts(survival_model, *events_first(gbsg()), **DENSE)
    assert not draws["diverging"].any()
    assert worst_r_hat(draws, ["intercept", "beta", "sigma", "Q"]) < 1.01
    # flexsurv has Q = -0.674 with se 0.238, which the prior shrinks by 1/(1 + 0.238²).
    assert_allclose([draws["Q"].mean(), draws["Q"].std()], [-0.64, 0.23], atol=0.03)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_posterior_that_straddles_the_lognormal(dtype, lightly_optimised):
    with jax.enable_x64(dtype is np.float64):
        draws = run_nuts(survival_model, *events_first(lognormal_like(gbsg())), **DENSE)
    assert draws["Q"].dtype == dtype
    assert 0.1 < np.mean(draws["Q"] > 0) < 0.9
    assert not draws["diverging"].any()
    assert worst_r_hat(draws, ["intercept", "beta", "sigma", "Q"]) < 1.01


def test_port_pirie():
    def model(level):
        loc = numpyro.sample("loc", dist.Normal(4, 1))
        scale = numpyro.sample("scale", dist.HalfNormal(1))
        xi = numpyro.sample("xi", dist.Normal(0, 0.3))
        numpyro.sample("level", ggjax.GeneralizedExtremeValue(loc, scale, xi), obs=level)

    start = init_to_value(values={"loc": 4.0, "scale": 0.3, "xi": 0.0})
    level = ggjax.datasets.load("portpirie").level.to_numpy()
    draws = run_nuts(model, level, draws=2000, init_strategy=start, target_accept_prob=0.95)
    assert worst_r_hat(draws, ["loc", "scale", "xi"]) < 1.01
    assert abs(np.median(draws["xi"]) + 0.05) < 0.03  # Coles (2001): -0.050, with se 0.098


def test_latent_gev_draws_respect_the_current_bounds():
    def model():
        xi = numpyro.sample("xi", dist.Normal(0, 0.5))
        law = ggjax.GeneralizedExtremeValue(10.0, 2.0, xi).expand([2])
        numpyro.sample("plain", law)
        numpyro.sample("event", law.to_event(1))

    draws = run_nuts(model, chains=1, draws=3000)
    xi = draws["xi"][0, ::3]
    assert stats.kstest(xi, stats.norm(0, 0.5).cdf).pvalue > 0.001
    for x in (draws["plain"][0, ::3, 0], draws["event"][0, ::3, 0]):
        assert np.all(1 + xi * (x - 10) / 2 > 0)
        assert stats.kstest(stats.genextreme.cdf(x, -xi, 10, 2), "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    "wrap",
    [
        lambda law: law.to_event(1),
        lambda law: dist.Independent(law, 1),
        lambda law: law.mask(np.ones(2, bool)).to_event(1),
        lambda law: law.to_event(1).mask(np.ones(1, bool)).expand([3, 1]).to_event(1),
    ],
)
def test_draws_of_a_joint_latent_gev_are_mapped_through_their_own_parameters(wrap):
    def model():
        xi = numpyro.sample("xi", dist.Normal(0, 0.5))
        numpyro.sample("x", wrap(ggjax.GeneralizedExtremeValue(np.full((1, 2), 10.0), 2.0, xi)))

    @jit
    def constrained(key):
        start, _, postprocess, _ = initialize_model(key, model, validate_grad=False)
        return postprocess({"xi": -0.5, "x": jax.numpy.ones_like(start.z["x"])})["x"]

    want = stats.genextreme.ppf(stats.gumbel_r.cdf(1), 0.5, 10, 2)
    assert_allclose(constrained(jax.random.key(0)), want)


def test_the_manuals_mixture_of_gevs():
    rng = np.random.default_rng(0)
    level = stats.genextreme.rvs(0.3, np.repeat([0.0, 6.0], 150), random_state=rng)

    def model(level):
        xi = numpyro.sample("xi", dist.Normal(0, 0.3))
        parts = [ggjax.GeneralizedExtremeValue(loc, 1.0, xi) for loc in (0.0, 6.0)]
        weights = dist.Categorical(np.array([0.5, 0.5]))
        law = dist.MixtureGeneral(weights, parts, support=dist.constraints.real)
        numpyro.sample("level", law, obs=level)

    xi = run_nuts(model, level, init_strategy=init_to_value(values={"xi": 0.0}))["xi"]
    grid = np.linspace(-0.5, 0, 501)
    density = sum(stats.genextreme.pdf(level[:, None], -grid, loc) for loc in (0, 6))
    weights = stats.norm.pdf(grid, 0, 0.3) * (4 * density).prod(0)
    mean = np.average(grid, weights=weights)
    spread = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert_allclose([xi.mean(), xi.std()], [mean, spread], atol=spread / 5)


def test_a_latent_gev_draw_that_rounds_onto_the_end_is_rejected():
    def model():
        numpyro.sample("x", ggjax.GeneralizedExtremeValue(10.0, 2.0, -4.0))

    energy = jit(jax.vmap(lambda u: potential_energy(model, (), {}, {"x": u})))
    ordinary, rounded = energy(np.array([1.0, 20.0]))
    assert_allclose(ordinary, -stats.gumbel_r.logpdf(1.0))
    assert not rounded < np.inf


def test_svi_with_a_generalized_gamma_as_prior_and_guide():
    """A gamma prior on an exponential rate is conjugate, so the guide can be exact."""

    def model():
        rate = numpyro.sample("rate", ggjax.StacyGamma(1.0, 2.0, 1.0))
        law = ggjax.Censored(dist.Exponential(rate), event=np.array([1, 1, 0]))
        numpyro.sample("time", law, obs=np.array([0.5, 1.0, 2.5]))

    def guide():
        mu, log_sigma, Q = numpyro.param("theta", np.zeros(3))
        numpyro.sample("rate", ggjax.GeneralizedGamma(mu, jax.numpy.exp(log_sigma), Q))

    svi = SVI(model, guide, numpyro.optim.Adam(lambda i: 0.05 * 0.997**i), Trace_ELBO(64))
    theta = jit(lambda key: svi.run(key, 1500, progress_bar=False).params)(jax.random.key(0))
    assert_allclose(theta["theta"], [np.log(4 / 5), np.log(0.5), 0.5], atol=0.03)
