"""Fits with group terms, against the closed forms of a balanced normal model."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import ggjax
from ggjax import plots
from tests.regression.batches.groups import OneWay

pytestmark = pytest.mark.filterwarnings("ignore:.*With only 6 groups")

LABELS = ["$a^$", "_b", "007", "d", "e", "a gauge with a very long name, 2"]


@pytest.fixture(scope="module")
def few():
    model = OneWay.drawn(LABELS, 10)
    return model, ggjax.fit("t ~ (1 | g)", model.table, "lognormal")


@pytest.fixture(scope="module")
def pairs():
    model = OneWay.drawn(range(30), 2)
    return model, ggjax.fit("t ~ (1 | g)", model.table, "lognormal")


def test_ranked_effects_are_the_shrunken_means_under_their_own_labels(few, ax):
    model, fit = few
    plots.group_effects(fit, level=0.5, ax=ax)
    ranked = model.effects.sort_values()
    assert_allclose(ax.lines[0].get_xdata(), ranked, atol=1e-5)
    shown = {"$a^$": r"\$a^\$", "_b": " _b", LABELS[-1]: "a gauge wit…long name, 2"}
    assert [each.get_text() for each in ax.get_yticklabels()] == [
        shown.get(g, g) for g in ranked.index
    ]
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    assert ((ends[:, 0] < ranked) & (ranked < ends[:, 1])).all()
    ax.figure.savefig(io.BytesIO())


def test_of_many_groups_the_ends_are_named(pairs, ax):
    model, fit = pairs
    plots.group_effects(fit, "mu:Intercept|g", level=None, ax=ax)
    wanted = [f"highest: {model.effects.idxmax()}", f"lowest: {model.effects.idxmin()}"]
    assert ([each.get_text() for each in ax.texts], len(ax.collections)) == (wanted, 0)


def test_an_effect_that_is_not_there_is_refused(few, ax):
    with pytest.raises(ValueError, match=r"no group effect 'mu:x\|g'.*mu:Intercept\|g"):
        plots.group_effects(few[1], "mu:x|g", ax=ax)
    with pytest.raises(ValueError, match="no group term"):
        plots.group_effects(ggjax.fit("t ~ 1", few[0].table, "lognormal"), ax=ax)


def test_small_groups_are_averaged_over(pairs):
    model, fit = pairs
    law, times = stats.lognorm(np.hypot(model.sigma, model.sd), scale=np.exp(model.mean)), [0.5, 4]
    curve, check = Figure().subplots(2)
    plots.fitted_survival(fit, times=times, level=None, ax=curve)
    assert_allclose(curve.lines[0].get_ydata(), law.sf(times), rtol=1e-4)
    plots.cox_snell(fit, ax=check)
    assert_allclose(check.lines[0].get_xdata(), np.sort(-law.logsf(model.table.t)), rtol=1e-4)
    assert "averaged over groups" in curve.get_ylabel()
    assert "averaged over groups" in check.get_xlabel()


def test_large_groups_keep_their_effects(few):
    model, fit = few
    centres = model.mean + model.effects
    curve, check = Figure().subplots(2)
    plots.fitted_survival(fit, times=[0.5, 4], level=None, ax=curve)
    unknown = (10 / model.sigma**2 + 1 / model.sd**2) ** -0.5  # of each effect, given its rows
    wanted = stats.norm.sf(np.log([[0.5], [4]]), centres, np.hypot(model.sigma, unknown)).mean(1)
    assert_allclose(curve.lines[0].get_ydata(), wanted, atol=5e-4)  # it takes 100 draws
    plots.qq(fit, ax=check)
    residuals = (np.log(model.table.t) - model.table.g.map(centres)) / model.sigma
    assert_allclose(check.lines[0].get_ydata(), np.sort(residuals), atol=1e-4)
    assert all("in the fitted groups" in each.get_ylabel() for each in (curve, check))


def test_return_levels_lie_over_their_own_group_alone(few):
    model, fit = few
    own, new = Figure().subplots(2)
    plots.return_levels(fit, {"g": "007"}, periods=[2], level=None, ax=own)
    assert_allclose(own.lines[0].get_ydata(), np.exp(model.mean + model.effects["007"]), rtol=1e-4)
    assert_allclose(own.lines[1].get_ydata(), np.sort(model.table.t[model.table.g == "007"]))
    assert_allclose(own.lines[1].get_xdata(), 10 / np.arange(9.5, 0, -1))
    assert own.lines[0].get_label() == "Fitted at g = 007"
    plots.return_levels(fit, pd.DataFrame({"g": [None]}), periods=[2], level=None, ax=new)
    assert_allclose(new.lines[0].get_ydata(), np.exp(model.mean), rtol=1e-4)
    assert (new.lines[0].get_label(), len(new.lines[1].get_xdata())) == ("Fitted at a new g", 0)


def test_the_shape_follows_a_group_term_on_sigma():
    g, sigmas = np.arange(6).repeat(50), np.array([0.25, 0.5, 2, 4, 0.8, 1.2])
    scores = np.tile(stats.norm.ppf((np.arange(50) + 0.5) / 50), 6)
    rows = {"g": g, "t": np.exp(sigmas[g] * scores)}
    fit = ggjax.fit("t ~ 1", rows, "lognormal", ancillary={"sigma": "~ (1 | g)"})
    for group in (0, 3):
        ax = plots.hazard_shapes(fit, {"g": group}, ax=Figure().add_subplot())
        drawn = np.asarray(ax.collections[-1].get_offsets())[:, 0]
        assert np.median(drawn) == pytest.approx(sigmas[group], rel=0.05)
        assert ax.get_xlabel().endswith(f"for g = {group}")
