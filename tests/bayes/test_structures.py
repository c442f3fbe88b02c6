"""NUTS with splines, cure, life tables, external counts and users' own families."""

import functools
import pickle
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ggjax
from ggjax.families.laws._royston_parmar import rises
from ggjax.regression.bayes._lift import Lift
from ggjax.regression.model._slopes import Slopes
from tests.regression.peers import gompertz_cumhazard
from tools.textbook_models import Case, from_hazard, row_loglik, together

RATE = 0.02
FORMULA = "Surv(years, status) ~ treated"


def everything(unit, per_year):
    data = ggjax.datasets.load("colon_death")[:400]
    registry = {"start": [9 * per_year], "stop": [12 * per_year], "n": [1000], "r": [940]}
    return ggjax.fit_bayes(
        FORMULA,
        data.assign(years=data.years * per_year),
        ggjax.Spline(1),
        effect="ph",
        cure="~ 1",
        background=ggjax.LifeTable({"age": [0], "rate": [RATE]}, unit),
        external=pd.DataFrame(registry).assign(treated=0, age=60),
        priors={"cure": dist.Beta(2, 2)},
        chains=2,
        progress_bar=False,
    )


@pytest.fixture(scope="module")
def rich_fit():
    return everything("years", 1)


def test_the_sampler_sees_the_textbook_likelihood(rich_fit):
    assert rich_fit.converged and rich_fit.divergences == 0
    data, others = rich_fit.data, from_hazard(lambda t: RATE * t, lambda t: RATE)
    draws = rich_fit.coefficient_draws(2000)[:5].to_dict("records")
    for theta, found in zip(draws, rich_fit._flat("loglik"), strict=False):
        own, outside = (
            together(Case("hazard", {}).curve(theta, rows, rich_fit.knots), others)
            for rows in (data, {"treated": 0})
        )
        rows = row_loglik(own, data.years, np.where(data.status, data.years, np.inf))
        chance = outside.sf(12.0) / outside.sf(9.0)
        counts = 940 * (np.log(chance) + 3 * RATE) + 60 * np.log1p(-chance)
        assert found == pytest.approx(rows.sum() + RATE * data.years.sum() + counts, abs=1e-8)


def test_the_default_priors_do_not_depend_on_the_time_unit(rich_fit):
    in_days, row = everything("days", 365.25), {"treated": 1}
    for name in ("gamma1:Intercept", "gamma2:Intercept", "log_hr:treated"):
        assert in_days.priors[name] == rich_fit.priors[name]
    assert rich_fit.priors["gamma2:Intercept"].startswith("Normal(0, ")
    days, years = (fit.prior_predictive(row, draws=50) for fit in (in_days, rich_fit))
    assert_allclose(days, 365.25 * years, rtol=1e-6)
    curves = in_days.predict(row, times=730.5), rich_fit.predict(row, times=2)
    assert_allclose(*(each.iloc[0, -3:].astype(float) for each in curves), atol=0.012)


def test_transitions_and_pickles(rich_fit):
    options = {"cycle": 1, "horizon": 3, "draws": 5, "all_cause": True}
    table = rich_fit.transition_probabilities({"treated": 1, "age": 50}, **options)
    for number, theta in enumerate(rich_fit.coefficient_draws(5).to_dict("records"), 1):
        alive = Case("hazard", {}).curve(theta, {"treated": 1}, rich_fit.knots).sf(np.arange(1, 4))
        expected = 1 - np.exp(-RATE) * alive / np.append(1, alive[:-1])
        assert_allclose(table[f"draw_{number}"], expected)
    again = pickle.loads(pickle.dumps(rich_fit))
    assert str(again) == str(rich_fit)
    assert again.transition_probabilities({"treated": 1, "age": 50}, **options).equals(table)


def test_a_custom_family_with_no_failures():
    """With the growth held, the gamma prior is conjugate."""
    family = ggjax.CustomFamily(gompertz_cumhazard, {"rate": "positive", "growth": "real"})
    options = {"priors": {"rate": dist.Gamma(3.0, 10.0)}, "fixed": {"growth": 0.1}}
    units = {"t": [2.0] * 20, "e": [0] * 20}
    fit = ggjax.fit_bayes("Surv(t, e) ~ 1", units, family, progress_bar=False, **options)
    posterior = stats.gamma(3, scale=1 / (10 + 200 * np.expm1(0.2)))
    assert_allclose(
        fit.usual_parameters().loc["rate"], posterior.ppf([0.5, 0.025, 0.975]), rtol=0.15
    )


def test_every_draw_of_an_excess_hazard_is_a_law(rich_fit):
    knots = np.log(rich_fit.knots)
    draws = rich_fit.coefficient_draws(2000)
    last = -3 * (knots[2] - knots[1]) * (knots[1] - knots[0])  # the bend's slope from there on
    assert (draws["gamma1:Intercept"] + last * draws["gamma2:Intercept"]).min() > 0


def test_the_lift_maps_all_points_to_rising_splines_with_the_right_jacobian(rich_fit):
    size, rng = len(rich_fit.coefficients), np.random.default_rng(0)
    lift = Lift.of(Slopes.of(rich_fit._spec)).aimed(rich_fit._point(), np.eye(size))
    knots = np.log(rich_fit.knots)

    @jax.jit
    @functools.partial(jax.jacfwd, has_aux=True)
    def lifted(point):
        push, log_jacobian = lift.inside(point)
        return point + push * lift.direction, (point + push * lift.direction, log_jacobian)

    for start in rng.normal(0, 2, (10, size)):
        jacobian, (point, log_jacobian) = lifted(start)
        assert rises(list(point[:3]), list(knots[:, None]))
        assert log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1])


def test_a_pickle_of_the_second_format_still_opens(rich_fit):
    # Never make this file again: it stands for what users have stored.
    stored = pickle.loads((Path(__file__).parent / "format_2.pickle").read_bytes())
    row = {"treated": 1, "age": 60}
    assert stored.priors == rich_fit.priors
    assert_allclose(stored.prior_predictive(row, draws=9), rich_fit.prior_predictive(row, draws=9))
    old, new = (fit.predict(row, times=20, all_cause=True) for fit in (stored, rich_fit))
    assert_allclose(old, new, atol=0.015)  # Monte Carlo error of 1,000 draws


def test_a_pickle_of_the_third_format_still_opens():
    """Never make this file again. It holds a Weibull's fit to 40 rows of gbsg, in years, with the
    priors shape ~ Uniform(2, 2.001) and scale ~ Uniform(5, 5.001) and a frailty by grade."""
    stored = pickle.loads((Path(__file__).parent / "format_3.pickle").read_bytes())
    assert {"shape", "scale"} < set(stored.priors)
    assert_allclose(stored.usual_parameters().estimate, [2, 5], rtol=1e-3)
    draws = stored.coefficient_draws(10**6)
    assert_allclose(draws.mean(), stored.summary().estimate)
    assert list(draws)[-1] == "frailty_sd"
    times = stored.prior_predictive({"grade": 2}, draws=4000)  # its frailties are all but 0
    assert np.median(times) == pytest.approx(5 * np.log(2) ** 0.5, rel=0.05)
