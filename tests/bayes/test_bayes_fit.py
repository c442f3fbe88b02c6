"""What a `BayesFit` offers, and what `fit_bayes` refuses or warns of."""

import pickle
import pickletools
import warnings
from pathlib import Path

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ggjax
from ggjax.regression.bayes._diagnostics import mixing, verdict

PIRIE = ggjax.datasets.load("portpirie")


def test_priors_and_diagnostics_are_printed(gbsg_fit, frailty_fit):
    text = str(gbsg_fit)
    for part in ("Q:Intercept ~ Normal(0, 1.5)", "covariates' means", "r_hat", "0 divergences"):
        assert part in " ".join(text.split())
    assert frailty_fit.priors == {"mu:Intercept": "Normal(0, 3)", "frailty_sd": "Exponential(1)"}
    assert "frailty_sd" in frailty_fit._repr_html_()


def test_predictions_use_each_groups_frailty(frailty_fit, wards):
    table = frailty_fit.predict({"ward": ["h", None]}, "median")
    known, new = np.log(table[["estimate", "lower", "upper"]].to_numpy())
    own = np.log(wards.time[wards.ward == "h"])
    assert_allclose(known, own.mean() + np.array([0, -1.96, 1.96]) * 0.5 / 200**0.5, atol=0.015)
    assert new[2] - new[1] > 3.5 * frailty_fit.summary().estimate["frailty_sd"]
    assert_allclose(frailty_fit.parameters({"ward": ["h"]}).mu, own.mean(), atol=0.01)
    with pytest.raises(ValueError, match=r"not fitted.*'z'"):
        frailty_fit.predict({"ward": ["z"]}, "median")


def test_the_curve_averaged_over_the_frailty(frailty_fit):
    """Normal noise on a lognormal's mu gives a wider lognormal."""
    mu, sd = (frailty_fit._flat(name)[:, :1] for name in ("coefficients", "entries"))
    law, times = stats.lognorm(np.hypot(sd, 0.5), scale=np.exp(mu)), np.array([0.5, 3, 40])
    for what, points, draws in [
        ("survival", {"times": times}, law.sf(times)),
        ("quantile", {"probs": 0.9}, law.ppf(0.9)),
    ]:
        table = frailty_fit.predict(None, what, marginal=True, draws=4000, **points)
        expected = np.quantile(draws, [0.5, 0.025, 0.975], axis=0, method="nearest").T
        assert_allclose(table[["estimate", "lower", "upper"]], expected, rtol=1e-8)
    with pytest.raises(ValueError, match="interval='delta' is for"):
        frailty_fit.predict(None, "median", interval="delta")


def test_predictive_draws(frailty_fit, wards):
    posterior = np.log(frailty_fit.posterior_predictive({"ward": ["h"]}, draws=5000))
    own = stats.norm(np.log(wards.time[wards.ward == "h"]).mean(), 0.5)
    assert stats.kstest(posterior[:, 0], own.cdf).pvalue > 0.001
    prior = np.log(frailty_fit.prior_predictive({"ward": ["h"]}, draws=5000))
    assert_allclose([prior.mean(), prior.std()], [0, np.sqrt(9 + 2 + 0.25)], atol=0.15)
    assert frailty_fit.posterior_predictive(draws=7).shape == (7, len(wards))


def test_arviz_gets_the_pointwise_likelihood(arviz, frailty_fit, wards):
    data = frailty_fit.to_arviz()
    location = (data.posterior["mu"] + data.posterior["frailty"]).sel(group=wards.ward.tolist())
    want = stats.lognorm.logpdf(wards.time.to_numpy(), 0.5, scale=np.exp(location.to_numpy()))
    assert_allclose(data.log_likelihood["response"], want, rtol=1e-10, atol=1e-12)
    assert_allclose(frailty_fit.loglik, want.sum(-1).max(), rtol=1e-10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a ward of one has a high Pareto k
        loo = arviz.loo(data)
    assert 3 < (loo.p if hasattr(loo, "elpd") else loo.p_loo) < 10
    ours = frailty_fit.summary().loc["frailty_sd"]
    assert_allclose(ours.r_hat, arviz.rhat(data)["frailty_sd"], atol=1e-3)
    assert_allclose(ours.ess, arviz.ess(data)["frailty_sd"], rtol=0.1)


def test_a_pickle_is_plain_and_complete(frailty_fit):
    stored = pickle.dumps(frailty_fit)
    names = {name for _, name, _ in pickletools.genops(stored) if isinstance(name, str)}
    assert not [name for name in names if name.startswith(("ggjax.", "numpyro", "jax", "pandas"))]
    again = pickle.loads(pickle.dumps(pickle.loads(stored)))
    assert str(again) == str(frailty_fit)
    for name in ("prior_predictive", "posterior_predictive"):
        assert_array_equal(getattr(again, name)(draws=3), getattr(frailty_fit, name)(draws=3))


def test_a_pickle_of_the_first_format_still_opens(frailty_fit):
    # Never make this file again: it stands for what users have stored.
    stored = pickle.loads((Path(__file__).parent / "format_1.pickle").read_bytes())
    assert stored.priors == frailty_fit.priors
    for table in ("summary", "frailties"):
        old, new = (getattr(fit, table)() for fit in (stored, frailty_fit))
        assert list(old.index) == list(new.index)
        assert_allclose(old.estimate, new.estimate, atol=0.1)  # Monte Carlo error of 400 draws
    assert np.isfinite(stored.prior_predictive(draws=3)).all()
    assert np.isfinite(stored.predict({"ward": ["h"]}, "median").estimate).all()


def test_a_short_run_warns_reports_progress_and_repeats_by_seed(capsys):
    seen, fits = [], []
    for bar in (True, lambda *counts: seen.append(counts)):
        with pytest.warns(ggjax.FitWarning) as caught:
            fits.append(ggjax.fit_bayes("level ~ 1", PIRIE[:60], "gev", draws=30, progress_bar=bar))
        assert any("effective sample size" in str(each.message) for each in caught)
    assert seen[0] == (0, 1030) and seen[-1] == (1030, 1030)
    printed = capsys.readouterr()
    assert "1030/1030" in printed.err and not printed.out
    pd.testing.assert_frame_equal(fits[0].summary(), fits[1].summary())


def test_chains_that_disagree_or_diverge_have_not_converged():
    draws = np.random.default_rng(0).normal(size=(4, 500, 3))
    draws[0, :, 1] += 2
    draws[0, :, 2] *= 5  # seen only by the folded r_hat
    table = pd.DataFrame(np.transpose(mixing(draws)), ["good", "shifted", "wide"], ["r_hat", "ess"])
    calm = {"diverging": np.zeros((4, 500), bool), "n_steps": np.ones((4, 500))}
    assert verdict(table[:1], calm) == (True, ())
    converged, notes = verdict(table, calm)
    assert not converged and "'shifted', 'wide'" in notes[0]
    converged, notes = verdict(table[:1], calm | {"diverging": draws[..., 0] > 2})
    assert not converged and "diverged" in notes[0]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"priors": {"loc:yaer": dist.Normal()}}, ValueError, "did you mean 'loc:year'"),
        ({"priors": {"xi": "normal(0, 1)"}}, TypeError, "NumPyro distribution"),
        ({"priors": {"xi": dist.Normal(np.zeros(2))}}, ValueError, "one number"),
        ({"priors": {"scale": dist.Normal()}}, ValueError, "scale is positive"),
        ({"priors": {"xi:*": dist.Normal()}}, ValueError, "matches nothing"),
        (
            {"priors": {"xi": dist.Normal(), "xi:Intercept": dist.Normal()}},
            ValueError,
            "two priors",
        ),
        ({"priors": {"xi": dist.Normal()}, "fixed": {"xi": 0}}, ValueError, "is fixed"),
        ({"priors": {"frailty_sd": dist.HalfNormal()}}, ValueError, "no frailty="),
        ({"frailty": np.ones(65)}, ValueError, "two groups"),
        ({"chains": 0}, ValueError, "chains must be"),
        ({"target_accept": 95}, ValueError, "between 0 and 1"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        ggjax.fit_bayes("level ~ year", PIRIE, "gev", progress_bar=False, **options)


def test_numpyro_model_takes_the_fits_own_draws(gbsg_fit):
    draws = gbsg_fit.coefficient_draws(5)

    def first():
        numpyro.deterministic("first", gbsg_fit.numpyro_model(likelihood=False)["mu"][0])

    given = {name: each.to_numpy() for name, each in draws.items()}
    found = numpyro.infer.Predictive(first, given)(jax.random.key(0))["first"]
    row = [1, *gbsg_fit.data.loc[0, ["hormon", "nodes", "age"]], 0, 0]
    assert_allclose(found, draws @ row, rtol=1e-12)
    likelihoods = numpyro.infer.log_likelihood(gbsg_fit.numpyro_model, given)["loglik"]
    assert_allclose(likelihoods, gbsg_fit._flat("loglik")[gbsg_fit._chosen_draws(5, 0)], rtol=1e-11)
