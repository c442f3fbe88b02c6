"""`Model` with group terms, against SciPy's laws and NumPyro's LKJ."""

import functools

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from scipy import stats

import ggjax

_rng = np.random.default_rng(0)
ROWS = pd.DataFrame({"t": _rng.lognormal(size=12), "g": list("abc") * 4})
ROWS[["x", "z"]] = _rng.normal(size=(12, 2)) + np.array([3, -1])
WIDE = "t ~ (1 + x + z | g)"
SDS = [f"mu:sd({name}|g)" for name in ("Intercept", "x", "z")]
CORS = [f"mu:cor({pair}|g)" for pair in ("Intercept,x", "Intercept,z", "x,z")]


def test_the_effects_follow_the_coefficients():
    model = ggjax.Model("t ~ (1 + x | g)", ROWS, "lognormal", quadrature=3)
    assert model.names[2:5] == ["mu:Intercept|g[a]", "mu:x|g[a]", "mu:Intercept|g[b]"]
    b = np.array([0.1, -0.2, 0.3, 0.04, -0.5, 0.06, 0.7, -0.08])
    level, slope = np.tile(b[2:].reshape(3, 2), (4, 1)).T
    mu = b[0] + level + slope * ROWS.x.to_numpy()
    assert_allclose(model.pointwise(b), stats.lognorm.logpdf(ROWS.t, np.exp(b[1]), 0, np.exp(mu)))
    other = model.with_data({"t": 1.0, "x": 2.0, "g": ["c", None]})
    medians = np.exp([0.1 + 0.7 - 0.16, 0.1])
    assert_allclose(other.predict(b, "median")[:, 0], medians)
    assert_allclose(other.pointwise(b), stats.lognorm.logpdf(1, np.exp(b[1]), 0, medians))
    with pytest.raises(ValueError, match="was not fitted"):
        model.with_data({"x": 2.0, "g": ["d"]})


@pytest.mark.parametrize("given", [{}, {CORS[0]: dist.LKJCholesky(3, 2.0)}])
def test_the_sites_are_the_printed_spreads(given):
    """By default the priors are on the centred columns, and otherwise on those that are printed."""
    fixed = {"mu": 0, "sigma": 1}
    model = ggjax.Model(WIDE, ROWS, "lognormal", fixed=fixed, priors=given)
    prior = functools.partial(model.numpyro, likelihood=False)
    X = np.column_stack([np.ones(12), ROWS.x, ROWS.z])
    sizes, centring = np.diag(np.linalg.inv(X.T @ X / 12)) ** 0.5, np.eye(3)
    if not given:
        sizes[0], centring[0] = 1, X.mean(0)
    draws = jax.jit(Predictive(prior, num_samples=1000))(jax.random.key(0))
    sds, cors = (np.column_stack([draws[name] for name in each]) for each in (SDS, CORS))
    matrices, (rows, columns) = np.ones((1000, 3, 3)), np.triu_indices(3, 1)
    matrices[:, rows, columns] = matrices[:, columns, rows] = cors
    covariances = matrices * sds[:, None] * sds[..., None]
    centred = centring @ covariances @ centring.T
    own = np.diagonal(centred, axis1=1, axis2=2) ** 0.5
    assert stats.kstest(own[:, 0], stats.halfnorm(0, sizes[0]).cdf).pvalue > 0.001

    shape, gaps = 2.0 if given else 1.0, []
    found = jax.jit(lambda values: log_density(prior, (), {}, values)[0])
    for i in range(4):
        effects = np.column_stack([draws[f"mu:{name}|g"][i] for name in ("Intercept", "x", "z")])
        want = stats.multivariate_normal(cov=covariances[i]).logpdf(effects).sum()
        want += stats.halfnorm.logpdf(own[i], 0, sizes).sum()
        want += (shape - 1) * np.linalg.slogdet(centred[i] / np.outer(own[i], own[i]))[1]
        want += 3 * np.log(sds[i] / own[i]).sum()  # Barnard, McCulloch and Meng's Jacobian
        gaps.append(want - found({name: each[i] for name, each in draws.items()}))
    assert np.ptp(gaps) < 1e-8


def test_centred_sites_give_the_printed_spreads_too():
    model = ggjax.Model("t ~ (1 + x | g)", ROWS, "lognormal")
    held = {f"{SDS[0]} (centred)": 2.0, SDS[1]: 0.5, f"{CORS[0]} (centred)": 0.0}
    trace = handlers.trace(handlers.seed(handlers.condition(model.numpyro, held), 0))
    sites = trace.get_trace(likelihood=False, centred=True)
    sd = np.hypot(2, 0.5 * ROWS.x.mean())
    assert_allclose(
        [sites[name]["value"] for name in (SDS[0], CORS[0])], [sd, -ROWS.x.mean() / 2 / sd]
    )
