"""Users' own families. `test_conformance` holds a custom Gompertz to the textbook's as well."""

import pickle
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import ggjax
from ggjax.families.building._builders import mixture_cure
from ggjax.families.building._from_cumhazard import from_cumhazard
from ggjax.regression.model._recording import Recording
from tests.regression.peers import CUSTOM_GOMPERTZ, GBSG, YEARS, gompertz_cumhazard


@pytest.mark.parametrize(("formula", "unit"), [(YEARS, 1), (GBSG, 365.25)])
def test_a_gompertz_is_flexsurvs_in_any_unit(years, formula, unit):
    fit = ggjax.fit(formula, years, CUSTOM_GOMPERTZ)
    assert fit.loglik + 299 * np.log(unit) == pytest.approx(-852.014204, abs=1e-5)
    growth = fit.summary().loc["growth:Intercept", ["estimate", "se"]]
    assert_allclose(unit * growth, [0.111232, 0.038311], rtol=1e-3)


def test_a_start_at_which_the_function_is_nan_is_moved(years):
    family = ggjax.CustomFamily(
        gompertz_cumhazard, {"rate": "positive", "growth": "real"}, start={"growth": 0}
    )
    assert ggjax.fit(YEARS, years, family).loglik == pytest.approx(-852.014204, abs=1e-5)


def test_a_plateau_is_found_and_explained():
    fit = ggjax.fit(
        "Surv(years, status) ~ 1", ggjax.datasets.load("colon_recurrence"), CUSTOM_GOMPERTZ
    )
    rate, growth = fit.parameters().iloc[0]
    assert fit.predict(times=np.inf).estimate[0] == pytest.approx(np.exp(rate / growth))
    assert fit.predict(None, "cure").estimate[0] == pytest.approx(np.exp(rate / growth))
    with pytest.warns(ggjax.FitWarning, match="some never fail"):
        assert fit.predict(None, "quantile", probs=0.9, level=None).estimate[0] == np.inf


def test_structures_and_a_function_that_cannot_be_pickled(years):
    family = ggjax.CustomFamily(lambda t, a, k: (t / a) ** k, {"a": "positive", "k": "positive"})
    fit = ggjax.fit(YEARS, years, family, effect="ph")
    assert fit.loglik == pytest.approx(-839.847561, abs=1e-5)  # flexsurv's weibullPH
    with pytest.raises(pickle.PicklingError, match="top level of a module"):
        pickle.dumps(fit)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda t, a: jnp.exp(-a * t), ValueError, "must be increasing"),
        (lambda t, a: a * t + 1, ValueError, "is 0 at t = 0"),
        (lambda t, a: a * np.log1p(t), TypeError, "jax.numpy"),
        (lambda t, a: jnp.sum(a * t), TypeError, "elementwise"),
    ],
)
def test_functions_that_are_not_cumulative_hazards(years, function, error, message):
    with pytest.raises(error, match=message):
        ggjax.fit(YEARS, years, ggjax.CustomFamily(function, {"a": "positive"}))


POWER = np.array([1.0])


def with_a_power(t, rate):
    return rate * t ** POWER.sum()


def test_a_fit_keeps_the_constants_of_its_moment(monkeypatch):
    family, t = ggjax.CustomFamily(with_a_power, {"rate": "positive"}), np.array([1.0, 2, 4])
    first = ggjax.fit("t ~ 1", {"t": t}, family)
    assert ggjax.fit("t ~ 1", {"t": t}, family)._spec.family is first._spec.family
    stored = pickle.dumps(first)
    assert pickle.loads(stored).loglik == first.loglik
    monkeypatch.setattr(sys.modules[__name__], "POWER", np.array([2.0]))
    second = ggjax.fit("t ~ 1", {"t": t}, family)
    for fit, power in [(first, 1), (second, 2)]:  # the first has compiled no prediction yet
        survival = np.exp(-(3**power) / np.mean(t**power))
        assert fit.predict(times=3, level=None).estimate[0] == pytest.approx(survival)
    for each in (stored, pickle.dumps(first)):
        with pytest.warns(ggjax.FitWarning, match="with_a_power has changed since this fit"):
            pickle.loads(each)


def test_a_recording_sees_attributes_and_arrays_that_change_in_place():
    class Steps:
        breaks, factor = np.array([1.0, 2.0]), 1.0

        def __call__(self, t, rate):
            return self.factor * rate * jnp.minimum(t[..., None], self.breaks).sum(-1)

    function = Steps()
    before, digests = Recording(function, {"rate": "real"}), []
    for factor, last in [(1.0, 2), (1.0, 2), (1 + 1e-12, 2), (1.0, 3)]:
        digests.append(before.digest)
        function.factor, function.breaks[-1] = factor, last
        digests[-1] = Recording(function, {"rate": "real"}).digest == digests[-1]
    assert digests == [True, True, False, False]
    assert jax.jit(before)(5.0, 1.0) == 3


def test_a_plateau_counts_beside_cure_even_where_the_formula_overflows():
    law = from_cumhazard(lambda t, top, k: top * t**k / (1 + t**k) + (k > 5) * jnp.log1p(t) / 99)
    cured = jax.jit(jax.vmap(jax.value_and_grad(mixture_cure(law).log_cured), (None, 0, None)))
    values, slopes = cured(2.0, np.array([0.2, 3, 6]), special.logit(0.2))
    own = 0.8 * np.exp(-2) * np.array([1, 1, 0])
    assert_allclose(np.exp(values), 0.2 + own)
    assert_allclose(slopes, -own / (0.2 + own))


def test_an_event_at_a_break_belongs_to_the_piece_that_it_ends():
    breaks = np.array([3.0, 10.0])  # exp(log t) is above both
    t = np.ceil(np.random.default_rng(0).weibull(1.3, 200) * 8)

    def spans(t, xp=jnp):
        return xp.minimum(t, 3), xp.clip(t - 3, 0, 7), xp.maximum(t - 10, 0)

    def pieces(t, *rates):
        return sum(rate * span for rate, span in zip(rates, spans(t), strict=True))

    fit = ggjax.fit("t ~ 1", {"t": t}, ggjax.CustomFamily(pieces, dict.fromkeys("abc", "positive")))
    rates = np.bincount(np.searchsorted(breaks, t)) / np.sum(spans(t, np), axis=1)
    assert_allclose(np.exp(fit.coefficients), rates)
    hazard = fit.predict(None, "hazard", times=[*breaks, *breaks + 1e-9], level=None).estimate
    assert_allclose(hazard, rates[[0, 1, 1, 2]])
    across = jax.jit(from_cumhazard(pieces).log_interval)(
        np.log(2.99), np.log(3.02 / 2.99), 1, 2, 3
    )
    assert across == pytest.approx(np.log(np.exp(-2.99) - np.exp(-3.04)), abs=1e-10)


def test_a_mixture_reaches_the_maximum_near_the_truth():
    def mixture(t, a1, b1, a2, b2, odds):
        return jnp.log1p(odds) - jnp.log(
            odds * jnp.exp(-((t / a1) ** b1)) + jnp.exp(-((t / a2) ** b2))
        )

    def deviance(logs):
        a1, b1, a2, b2, odds = np.exp(logs)
        parts = odds * stats.weibull_min.pdf(t, b1, 0, a1) + stats.weibull_min.pdf(t, b2, 0, a2)
        return -np.log(parts / (1 + odds)).sum()

    rng = np.random.default_rng(0)
    t = np.r_[100 * rng.weibull(1.5, 30), 3000 * rng.weibull(5, 270)]
    kinds = dict.fromkeys(["a1", "b1", "a2", "b2", "odds"], "positive")
    fit = ggjax.fit("t ~ 1", {"t": t}, ggjax.CustomFamily(mixture, kinds))
    best = optimize.minimize(deviance, np.log([100, 1.5, 3000, 5, 1 / 9]))
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)


def test_a_failed_search_suggests_a_start(years):
    data = years.assign(spared=(1 - years.status) * (years.nodes > 5))
    with pytest.warns(ggjax.FitWarning, match="^No maximum was found.*CustomFamily a start="):
        ggjax.fit("Surv(years, status) ~ spared", data, CUSTOM_GOMPERTZ)
