"""Hand-written NumPyro models under NUTS and SVI."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.diagnostics import split_gelman_rubin
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO, init_to_value
from numpyro.infer.util import potential_energy
from scipy import stats

import ggjax
from benchmarks.nuts import gbsg, lognormal_like


def run_nuts(model, *arguments, chains=2, draws=700, **options):
    """Draws by chain. One `jit` around the run keeps NumPyro from compiling for each chain."""
    mcmc = MCMC(NUTS(model, **options), num_warmup=400, num_samples=draws, progress_bar=False)

    @jax.jit
    def chain(key):
        mcmc.run(key, *arguments, extra_fields=["num_steps"])
        return mcmc.get_samples() | mcmc.get_extra_fields()

    runs = [chain(jax.random.key(seed)) for seed in range(chains)]
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


def survival_model(X, time, event):
    intercept = numpyro.sample("intercept", dist.Normal(0, 5))
    beta = numpyro.sample("beta", dist.Normal(0, 1).expand([3]))
    sigma = numpyro.sample("sigma", dist.HalfNormal(2))
    Q = numpyro.sample("Q", dist.Normal(0, 1))
    with numpyro.plate("patients", len(time)):
        law = ggjax.GeneralizedGamma(intercept + X @ beta, sigma, Q)
        numpyro.sample("time", ggjax.Censored(law, event=event), obs=time)


def worst_r_hat(draws, names):
    return max(np.max(split_gelman_rubin(draws[name])) for name in names)


def test_gbsg():
    draws = run_nuts(survival_model, *gbsg())
    assert not draws["diverging"].any()
    assert worst_r_hat(draws, ["intercept", "beta", "sigma", "Q"]) < 1.01
    # flexsurv has Q = -0.674 with se 0.238, which the prior shrinks by 1/(1 + 0.238²).
    assert_allclose([draws["Q"].mean(), draws["Q"].std()], [-0.64, 0.23], atol=0.03)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_posterior_that_straddles_the_lognormal(dtype):
    with jax.enable_x64(dtype is np.float64):
        draws = run_nuts(survival_model, *lognormal_like(gbsg()))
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
    level = ggjax.datasets.load("portpirie").level
    draws = run_nuts(model, level, draws=2000, init_strategy=start, target_accept_prob=0.95)
    assert worst_r_hat(draws, ["loc", "scale", "xi"]) < 1.01
    assert abs(np.median(draws["xi"]) + 0.05) < 0.03  # Coles (2001): -0.050, with se 0.098


@pytest.mark.parametrize("event_dims", [0, 1])
def test_latent_gev_draws_respect_the_current_bounds(event_dims):
    def model():
        xi = numpyro.sample("xi", dist.Normal(0, 0.5))
        law = ggjax.GeneralizedExtremeValue(10.0, 2.0, xi)
        numpyro.sample("x", law.expand([2]).to_event(event_dims))

    draws = run_nuts(model, chains=1, draws=3000)
    xi, x = draws["xi"][0, ::3], draws["x"][0, ::3, 0]
    assert np.all(1 + xi * (x - 10) / 2 > 0)
    assert stats.kstest(stats.genextreme.cdf(x, -xi, 10, 2), "uniform").pvalue > 0.001
    assert stats.kstest(xi, stats.norm(0, 0.5).cdf).pvalue > 0.001


def test_a_latent_gev_draw_that_rounds_onto_the_end_is_rejected():
    def model():
        numpyro.sample("x", ggjax.GeneralizedExtremeValue(10.0, 2.0, -4.0))

    energy = jax.jit(jax.vmap(lambda u: potential_energy(model, (), {}, {"x": u})))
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
    theta = jax.jit(lambda key: svi.run(key, 1500, progress_bar=False).params)(jax.random.key(0))
    assert_allclose(theta["theta"], [np.log(4 / 5), np.log(0.5), 0.5], atol=0.03)
