"""External counts beside a column of background rates, and fits that contradict their counts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ggjax
from ggjax import FitWarning
from ggjax.regression.prediction._cautions import _are_too_far
from tests.regression.peers import assert_maximum

FORMULA = "Surv(years, status) ~ treated"
LINES = pd.DataFrame(
    {"start": [0, 8, 10], "stop": [2, 10, 15], "n": [50, 200, 90], "r": [38, 166, 52]}
).assign(treated=[0, 1, 0], backsurv_start=[1, 0.85, 0.8], backsurv_stop=[0.97, 0.8, 0.66])


def fitted(colon, external=LINES, **options):
    return ggjax.fit(FORMULA, colon, "weibull", background="expected", external=external, **options)


def test_the_likelihood_written_out(colon):
    def weibull(theta, rows):
        scale = np.exp(theta["mu:Intercept"] + theta["mu:treated"] * rows.treated.to_numpy())
        return stats.weibull_min(np.exp(-theta["log_sigma:Intercept"]), scale=scale)

    def loglik(theta):
        own, outside, t = weibull(theta, colon), weibull(theta, LINES), colon.years
        rows = colon.status * np.log(own.pdf(t) / own.sf(t) + colon.expected) + own.logsf(t)
        net = outside.sf(LINES.stop) / outside.sf(LINES.start)
        chance = net * LINES.backsurv_stop / LINES.backsurv_start
        # The survivors' chance of outliving the background is a constant, and is left out.
        return rows.sum() + LINES.r @ np.log(net) + (LINES.n - LINES.r) @ np.log1p(-chance)

    fit = fitted(colon)
    assert_maximum(fit, loglik)
    copy = pickle.loads(pickle.dumps(fit))
    assert ggjax.compare({"fit": fit, "copy": copy}).loglik.tolist() == [fit.loglik] * 2
    with pytest.raises(ValueError, match="differ in their background"):
        ggjax.compare([fit, fitted(colon, LINES.assign(backsurv_stop=[0.97, 0.8, 0.67]))])
    options = {"family": "weibull", "background": "expected", "external": LINES.assign(g=1)}
    fits = ggjax.fit_many(FORMULA, colon.assign(g=1), by="g", **options)
    assert_allclose(fits[1].coefficients, fit.coefficients)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (LINES.drop(columns="backsurv_stop"), "add the columns backsurv_start and backsurv_stop"),
        (LINES.assign(backsurv_stop=0.82), "backsurv_stop <= backsurv_start <= 1, .* in row 2"),
        (LINES.assign(backsurv_start=100), "in rows 0, 1, 2"),
        (LINES.assign(backsurv_stop=[0.5, None, 0.5]), "'backsurv_stop' is missing in row 1"),
    ],
)
def test_the_populations_survival_is_checked(colon, lines, message):
    with pytest.raises(ValueError, match=message):
        fitted(colon, lines)


@pytest.mark.parametrize(
    "background", [None, "rate", ggjax.LifeTable({"age": [0], "rate": [0.05]}, "years")]
)
def test_a_contradiction_names_the_worst_line(background):
    lines = pd.DataFrame(
        {"start": [1, 2, 3], "stop": [2, 3, 4], "n": [100, 0, 100], "r": [80, 0, 55]}
    )
    lines = lines.assign(age=0, backsurv_start=1, backsurv_stop=np.exp(-0.05))
    rows = {"t": [2, 4, 6], "rate": 0.05, "age": 0}
    with pytest.warns(FitWarning, match="contradicts its external counts"):
        fit = ggjax.fit("t ~ 1", rows, "exponential", background=background, external=lines)
    chance = np.exp(-np.exp(-fit.coefficients.item()) - 0.05 * (background is not None))
    r = np.array([80, 55])
    shares = 2 * (stats.binom.logpmf(r, 100, r / 100) - stats.binom.logpmf(r, 100, chance))
    row = 2 * shares.argmax()
    (note,) = fit.notes
    assert f"deviance is {shares.sum():.1f} on 2 lines. The worst is row {row}, " in note
    assert f"{lines.r[row]} of 100 survived and the fit expects {100 * chance:.1f}." in note


@pytest.mark.parametrize(("lines", "n"), [(1, 100), (20, 50), (200, 1)])
def test_true_chances_are_seldom_contradicted(lines, n):
    rng, sizes, chance = np.random.default_rng(0), np.full(lines, n), np.full(lines, 0.6)
    alarms = sum(_are_too_far(sizes, rng.binomial(sizes, chance), chance) for _ in range(500))
    assert alarms <= stats.binom.isf(0.01, 500, 0.01)
