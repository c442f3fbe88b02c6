"""A fitted group, a new group and the average over groups; and stored fits."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ggjax
from ggjax.regression.estimation.groups import _effects, _elimination

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def spread_at(days, values):
    """Of a subject's log time, under rows of the summary."""
    intercept, slope, cor = np.transpose(values)[-3:]
    return np.sqrt(intercept**2 + 2 * days * cor * intercept * slope + (days * slope) ** 2)


def test_three_kinds_of_prediction(slopes_fit):
    rows, values = {"days": 7, "subject": ["s308", None]}, slopes_fit.summary().estimate
    table = slopes_fit.predict(rows, "median")
    typical = values.iloc[0] + 7 * values.iloc[1]
    own = typical + 0.0161036 + 7 * 0.0247478  # lme4's effects
    assert_allclose(np.log(table.estimate), [own, typical], atol=1e-4)
    assert table.applies_to.tolist() == ["fitted subject", "new subject"]
    assert slopes_fit.predict({"days": 7}, "median").iloc[0, 1:].equals(table.iloc[1, 1:])
    draws = slopes_fit.coefficient_draws().to_numpy()
    new = stats.norm(draws[:, 0] + 7 * draws[:, 1], spread_at(7, draws))
    chances = [new.cdf(np.log(end)).mean() for end in table.iloc[1, 2:4]]
    assert_allclose(chances, [0.025, 0.975], atol=0.006)
    average = stats.lognorm(
        np.hypot(spread_at(7, values), np.exp(values.iloc[2])), 0, np.exp(typical)
    )
    asked = {"survival": {"times": 400}, "quantile": {"probs": 0.9}, "mean": {}}
    for what, expected in zip(
        asked, [average.sf(400), average.ppf(0.9), average.mean()], strict=True
    ):
        table = slopes_fit.predict(rows, what, marginal=True, **asked[what])
        assert_allclose(table.estimate, expected, rtol=1e-8)
        assert set(table.applies_to) == {"average over groups"}


def test_the_averages_three_intervals_agree(slopes_fit):
    asked = {"newdata": {"days": 7}, "times": 330, "marginal": True}
    draws, *others = (
        slopes_fit.predict(**asked, interval=kind)[["lower", "upper"]]
        for kind in ("draws", "delta", "profile")
    )
    assert_allclose(np.vstack(others), np.vstack([draws, draws]), atol=0.02)
    for kind in ("delta", "profile"):
        with pytest.raises(ValueError, match="leave out the uncertainty of the group effects"):
            slopes_fit.predict({"days": 7}, "median", interval=kind)


@pytest.mark.parametrize("path", ["quick", "shared", "anew"])
def test_intervals_of_crossed_effects_are_hendersons(path, monkeypatch):
    """With well-known variances, the effects and the intercept are jointly normal."""
    changes = {"shared": ("_QUICK", 0), "anew": ("_STRAY", 0.0)}
    if path == "shared":  # as a large model is in both ways
        monkeypatch.setattr(_elimination, "_SMALL", 0)
    if path in changes:
        monkeypatch.setattr(_effects, *changes[path])
    rng = np.random.default_rng(0)
    a, b = rng.integers(40, size=240), rng.integers(30, size=240)
    y = rng.normal(size=40)[a] + rng.normal(size=30)[b] + rng.normal(size=240) / 2
    fit = ggjax.fit(
        "t ~ (1 | a) + (1 | b)", {"t": np.exp(y), "a": a, "b": b}, "lognormal", fixed={"sigma": 0.5}
    )
    Z = np.column_stack([np.ones(240), pd.get_dummies(a), pd.get_dummies(b)]).astype(float)
    counts = [1, len(set(a)), len(set(b))]
    priors = np.repeat([0, *fit.summary().estimate[-2:] ** -2], counts)
    covariance = np.linalg.inv(Z.T @ Z / 0.25 + np.diag(priors))
    count = 1000 if path != "anew" else 100
    table = fit.predict(fit.data[:20], "median", draws=count)
    errors = np.sqrt(np.vecdot(Z[:20] @ covariance, Z[:20]))
    widths = np.log(table.upper / table.lower) / 3.92 / errors
    assert widths.mean() == pytest.approx(1, abs=1 / count**0.5)
    assert fit.predict(fit.data[5:6], "median", draws=count).lower.item() == table.lower[5]
    if path != "anew":
        ratios = fit.group_effects().se / np.sqrt(np.diag(covariance))[1:]
        assert ratios.mean() == pytest.approx(1, abs=0.03)
        assert ratios.std() < 0.03  # that of 1,000 draws is 0.022


def test_a_new_cask_in_a_fitted_batch(sleep):
    fit = ggjax.fit("t ~ (1 | subject/late)", sleep[5:].eval("late = days > 4"), "lognormal")
    table = fit.predict({"subject": "s309", "late": [True, None]}, "median")
    effects = fit.group_effects().estimate
    own = effects[["mu:Intercept|subject[s309]", "mu:Intercept|subject:late[s309:True]"]].cumsum()
    assert_allclose(np.log(table.estimate), fit.coefficients.iloc[0] + own[::-1])
    assert table.applies_to[1] == "fitted subject, new subject:late"
    with pytest.raises(ValueError, match=r"'subject' names a group that was not fitted.*found 'x'"):
        fit.predict({"subject": "x"}, "median")
    with pytest.raises(ValueError, match=r"not fitted.*in row 0 \(found \('s308', False\)\)"):
        fit.predict({"subject": "s308", "late": False}, "median")


def test_contrasts_between_and_within_groups(slopes_fit):
    between = slopes_fit.contrast(
        {"subject": "s308"}, {"subject": "s309"}, "median", ratio=True, data={"days": 0}
    )
    assert np.log(between.estimate.item()) == pytest.approx(0.0161036 + 0.1913597, abs=1e-4)
    within = slopes_fit.time_ratio({"days": 1}, {"days": 0})
    draws = slopes_fit.coefficient_draws().to_numpy()  # the new subject's intercept cancels
    chance = stats.norm.cdf(np.log(within.upper.item()), draws[:, 1], draws[:, 4]).mean()
    assert chance == pytest.approx(0.975, abs=0.006)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_pooled_extremes_averaged_over_two_parameters_in_any_unit(unit):
    rng, gauge = np.random.default_rng(0), np.arange(20).repeat(15)
    loc, scale = rng.normal(0, 2, 20)[gauge], rng.lognormal(0, 0.4, 20)[gauge]
    data = {"flow": unit * stats.gumbel_r.rvs(loc, scale, random_state=rng), "gauge": gauge}
    fit = ggjax.fit("flow ~ (1 | gauge)", data, "gumbel", ancillary={"scale": "~ (1 | gauge)"})
    loc, log_scale, of_loc, of_scale = fit.summary().estimate
    fine = np.linspace(-8, 8, 801)[:, None]
    laws = stats.gumbel_r(loc + of_loc * fine, np.exp(log_scale + of_scale * NODES))
    weights = stats.norm.pdf(fine) * 0.02 * WEIGHTS
    options = {"marginal": True, "level": None}
    level = fit.predict(None, "return_level", periods=100, **options).estimate.item()
    assert (laws.sf(level) * weights).sum() == pytest.approx(0.01, rel=1e-5)
    mean = fit.predict(None, "mean", **options).estimate.item()
    assert mean == pytest.approx((laws.mean() * weights).sum())


def test_a_hazard_ratio_is_not_constant_if_the_scale_varies(sleep):
    formula, varying = "t ~ days + (1 | subject)", {"sigma": "~ (1 | subject)"}
    assert "hazard_ratio" in ggjax.fit(formula, sleep, "weibull").effects()
    assert "hazard_ratio" not in ggjax.fit(formula, sleep, "weibull", ancillary=varying).effects()


def stored_models():
    """Between them, all that format 5 added."""
    sleep, eyes = ggjax.datasets.load("sleep").eval("late = days > 4"), ggjax.datasets.load("eyes")
    return [
        ggjax.fit("t ~ days + (scale(days) | subject) + (1 | subject:late)", sleep, "lognormal"),
        ggjax.fit("Surv(t, status) ~ treated + (1 | patient)", eyes[:120], "weibull", effect="ph"),
    ]


def test_pickles_of_the_fifth_format_are_plain_and_still_open():
    class Watchful(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.startswith("numpy") or (module, name) == ("ggjax", "Fit")
            return super().find_class(module, name)

    # Never make this file again: it stands for what users have stored.
    stored = pickle.loads((Path(__file__).parent / "format_5.pickle").read_bytes())
    for old, fresh in zip(stored, stored_models(), strict=True):
        again = Watchful(io.BytesIO(pickle.dumps(fresh))).load()
        for fit in (old, again):
            assert (fit.loglik, fit.quadrature) == (pytest.approx(fresh.loglik), fresh.quadrature)
            pd.testing.assert_frame_equal(fit.summary(), fresh.summary(), rtol=1e-3)
            tables = (each.predict(fresh.data.head(2), "median", draws=50) for each in (fit, fresh))
            pd.testing.assert_frame_equal(*tables, rtol=1e-3)


def test_an_average_over_small_fitted_groups_is_the_populations():
    """The modes of pairs are shrunk, so their curves alone would miss the share still alive."""
    rng, pair = np.random.default_rng(0), np.arange(1500).repeat(2)
    t = np.exp(4 + 1.1 * rng.normal(size=1500)[pair]) * rng.weibull(1.2, 3000)
    data = {"t": t.clip(max=60), "d": t < 60, "pair": pair}
    fit = ggjax.fit("Surv(t, d) ~ (1 | pair)", data, "weibull")
    line = fit.predict(data, times=60, average=True, draws=100).iloc[0]
    assert line.lower < np.mean(t >= 60) < line.upper
    assert line.estimate == pytest.approx(np.mean(t >= 60), abs=0.005)
    cycles = fit.transition_probabilities(data, cycle=60, horizon=60, draws=0, average=True)
    assert cycles.estimate.item() == pytest.approx(np.mean(t < 60), abs=0.005)


def test_levels_of_peaks_say_that_the_rate_is_shared(sleep):
    peaks = ggjax.Peaks(190, per_year=10)
    fit = ggjax.fit("t ~ (1 | subject)", sleep, peaks, fixed={"xi": 0})
    with pytest.warns(ggjax.FitWarning, match="give every group the one rate of 10 peaks"):
        fit.predict({"subject": "s308"}, "return_level", periods=10, level=None)


def test_a_group_with_no_events_is_bounded_on_one_side():
    """The coefficients are held, and many groups fix the spread, so quadrature gives its law."""
    rng, pair = np.random.default_rng(0), np.arange(400).repeat(2)
    t = np.exp(2 * rng.normal(size=400)[pair]) * rng.weibull(5, 800)
    data, held = {"t": t.clip(max=1), "d": t < 1, "pair": pair}, {"mu": 0, "sigma": 0.2}
    with pytest.warns(ggjax.FitWarning, match="quadrature has not settled: more than these 69"):
        fit = ggjax.fit("Surv(t, d) ~ (1 | pair)", data, "weibull", fixed=held)
    u = np.linspace(-3, 15, 2000)
    mass = stats.norm.pdf(u, 0, fit.summary().estimate.iloc[-1]) * np.exp(-2 * np.exp(-u / 0.2))
    expected = np.interp([0.025, 0.975], mass.cumsum() / mass.sum(), u)
    survivors = fit.group_effects()[(t >= 1).reshape(400, 2).all(axis=1)]
    assert_allclose(survivors[["lower", "upper"]].mean(), expected, atol=0.1)
