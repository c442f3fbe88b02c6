"""`Model.numpyro` under NumPyro's own tools."""

import functools

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide, log_likelihood
from numpyro.infer.util import log_density
from scipy import stats

import ggjax
from tests.regression.peers import MIXED
from tests.regression.pure.test_functions import DATA, FEW, SIMPLE, B, of_few, shares, weibull

KEY = jax.random.key(0)
YEAR = np.arange(1960.0, 2020)
TREND = pd.DataFrame({"year": YEAR, "t": np.exp(0.02 * YEAR - 39 + np.cos(YEAR**2))})


def sites_of(model, **options):
    return handlers.trace(handlers.seed(model, 0)).get_trace(**options)


@pytest.fixture(scope="module")
def model():
    return ggjax.Model(MIXED, DATA, "weibull", weights="w")


def draws_of(model, count):
    return {name: np.full(count, value) for name, value in zip(model.names, B, strict=True)}


def test_the_response_has_each_rows_likelihood(model):
    found = log_likelihood(model.numpyro, draws_of(model, 1))
    assert list(found) == ["response"]
    assert_allclose(found["response"][0], shares(B), rtol=1e-11)


def test_predictive_draws_take_every_coefficient_from_the_draws(model):
    new = model.with_data({"x": [0.0, 3.0]})
    times = Predictive(new.numpyro, draws_of(model, 500))(KEY)["response"]
    assert stats.kstest(weibull(B, [0, 3]).cdf(times).ravel(), "uniform").pvalue > 0.01


def test_simulated_times_outlive_entry_and_count_as_exact(model):
    given = handlers.substitute(model.numpyro, dict(zip(model.names, B, strict=True)))

    @jax.jit
    def simulated():
        site = sites_of(handlers.uncondition(given))["response"]
        return site["value"], site["fn"].log_prob(site["value"])

    times, density = map(np.asarray, simulated())
    assert (times > DATA.entry).all()
    assert_allclose(density, shares(B, DATA.assign(lower=times, upper=times)), rtol=1e-10)


def test_priors_on_other_scales_are_carried_to_the_coefficients():
    priors = {"shape": dist.Uniform(1, 3), "cure": dist.Beta(2, 5), "scale": dist.Gamma(2.0, 1.0)}
    model = ggjax.Model("Surv(t, status) ~ 1", FEW, "weibull", cure="~ 1", priors=priors)
    at = dict(zip(model.names, [0.3, -np.log(2), -1.0], strict=True))
    density, trace = log_density(model.numpyro, (False,), {}, at)
    scale, cure = np.exp(0.3), 1 / (1 + np.e)
    parts = (
        stats.gamma.pdf(scale, 2) * scale,
        1 / 2 * 2,
        stats.beta.pdf(cure, 2, 5) * cure * (1 - cure),
    )
    assert density == pytest.approx(np.log(np.prod(parts)))
    assert_allclose([trace[name]["value"] for name in priors], [2, cure, scale])
    support = trace["log_sigma:Intercept"]["fn"].support
    assert_allclose([support.lower_bound, support.upper_bound], [-np.log(3), 0], atol=1e-15)


def test_rows_with_a_bad_response_are_refused_rather_than_drawn():
    model = ggjax.Model(SIMPLE, FEW, "weibull")
    with pytest.raises(ValueError, match="'t' is missing in row 1"):
        sites_of(model.with_data(FEW.assign(t=[1, np.nan, 3, 4])).numpyro)
    assert not sites_of(model.with_data(FEW.assign(t=np.nan)).numpyro)["response"]["is_observed"]


def test_a_larger_model_adds_its_own_term():
    model = ggjax.Model(SIMPLE, FEW, "weibull")

    def larger():
        model.numpyro(offsets={"mu": numpyro.sample("extra", dist.Normal()) * FEW.x.to_numpy()})

    found = log_likelihood(larger, draws_of(model, 1) | {"extra": np.array([0.3])})["response"]
    assert_allclose(found[0], of_few(FEW, B + np.array([0, 0.3, 0])))


@pytest.fixture(scope="module")
def trend():
    """With sigma held and wide priors, the posterior is that of least squares."""
    model = ggjax.Model("t ~ year", TREND, "lognormal", fixed={"sigma": 0.7})
    X = np.column_stack([np.ones(60), YEAR])
    sd = 0.7 * np.sqrt(np.diag(np.linalg.inv(X.T @ X)))
    return model, np.linalg.lstsq(X, np.log(TREND.t))[0], sd


def assert_posterior(draws, model, mean, sd):
    found = np.array([draws[name] for name in model.names[:2]])
    assert_allclose((found.mean(axis=1) - mean) / sd, 0, atol=0.25)
    assert_allclose(found.std(axis=1), sd, rtol=0.15)


def test_nuts_with_no_start_on_raw_calendar_years(trend):
    options = {"num_warmup": 400, "num_samples": 600, "progress_bar": False}
    mcmc = MCMC(NUTS(trend[0].numpyro, dense_mass=True), **options)
    mcmc.run(KEY)
    assert_posterior(mcmc.get_samples(), *trend)


def test_svi_when_centred(trend):
    centred = functools.partial(trend[0].numpyro, centred=True)
    guide = autoguide.AutoMultivariateNormal(centred)
    svi = SVI(centred, guide, numpyro.optim.Adam(0.01), Trace_ELBO(8))
    found = svi.run(KEY, 2000, progress_bar=False).params
    assert_posterior(guide.sample_posterior(KEY, found, sample_shape=(1000,)), *trend)
