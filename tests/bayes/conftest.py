import warnings

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import ggjax


@pytest.fixture(scope="session")
def arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
        return pytest.importorskip("arviz")


@pytest.fixture(scope="session")
def gbsg_fit():
    formula = "Surv(rfstime, status) ~ hormon + nodes + age"
    return ggjax.fit_bayes(formula, ggjax.datasets.load("gbsg"), chains=2, progress_bar=False)


@pytest.fixture(scope="session")
def wards():
    """Wards of 1 to 200 patients: the small suit a non-centred frailty and the large a centred."""
    rng = np.random.default_rng(0)
    ward = np.repeat(np.arange(8), [1, 1, 2, 3, 5, 20, 100, 200])
    time = np.exp(1 + 0.6 * rng.normal(size=8)[ward] + 0.5 * rng.normal(size=len(ward)))
    return pd.DataFrame({"time": time, "ward": np.array(list("abcdefgh"))[ward]})


@pytest.fixture(scope="session")
def frailty_fit(wards):
    priors = {"mu:Intercept": dist.Normal(0, 3), "frailty_sd": dist.Exponential(1)}
    options = {"frailty": "ward", "fixed": {"sigma": 0.5}, "priors": priors, "progress_bar": False}
    with jax.enable_x64(False):
        fit = ggjax.fit_bayes("time ~ 1", wards, "lognormal", **options)
        assert not jax.config.jax_enable_x64
    return fit
