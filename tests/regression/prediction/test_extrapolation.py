"""All-cause curves, discounting, waning and transitions, against closed forms and quadrature."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import ggjax
from ggjax.datasets import load
from tests.regression.peers import YEARS, area, estimates, population_curve
from tools.textbook_models import Case, together

TIMES, DECAY = np.array([0.7, 6.0, 31.0]), np.log(1.035)
ARMS = {"hormon": 1}, {"hormon": 0}


@pytest.mark.parametrize("given", [None, 0.5])
@pytest.mark.parametrize("count", [1, 3])
def test_all_causes(colon, cured_colon, count, given):
    # The first and last are one row to the model, and differ in age.
    rows = colon.iloc[[0, 1, 0][:count]].assign(age=[43.5, 63.5, 80.2][:count])
    rates, start, people, steps = load("us_life_table"), given or 0.0, [], [np.inf]
    for _, person in rows.iterrows():
        others, own = population_curve(rates, person)
        excess = Case("weibull", {}).curve(cured_colon.coefficients.to_dict(), person)
        people.append(together(excess, others))
        steps = np.union1d(steps, own)

    def survival(t):
        return sum(each.sf(t) for each in people) / sum(each.sf(start) for each in people)

    def predicted(what, **options):
        options |= {"average": count > 1, "given": given, "all_cause": True}
        return estimates(cured_colon, rows, what, **options)

    def lived(end, decay):
        edges = np.unique(steps.clip(start, end))
        x, w = np.polynomial.legendre.leggauss(30)
        first = area(lambda t: survival(t) * np.exp(-decay * t), *edges[:2])
        t = edges[1:-1, None] + np.diff(edges[1:])[:, None] * (x + 1) / 2
        rest = np.diff(edges[1:]) / 2 @ (survival(t) * np.exp(-decay * t) @ w)
        return area(lambda t: np.exp(-decay * t), 0, start) + first + rest

    hazard = sum(each.pdf(TIMES) for each in people) / sum(each.sf(TIMES) for each in people)
    assert_allclose(predicted("survival", times=TIMES), survival(TIMES), rtol=1e-10)
    assert_allclose(predicted("hazard", times=TIMES), hazard, rtol=1e-10)
    assert_allclose(survival(predicted("quantile", probs=[0.1, 0.99])), [0.9, 0.01], rtol=1e-9)
    assert_allclose(predicted("rmst", times=TIMES), [lived(t, 0) for t in TIMES], rtol=1e-9)
    assert_allclose(predicted("mean"), lived(149, 0), rtol=1e-9)
    assert_allclose(predicted("mean", discount=0.035), lived(149, DECAY), rtol=1e-9)


def test_a_contrast_of_ages_is_the_tables(colon, cured_colon):
    options = {"data": colon[:1], "times": 10, "ratio": True, "all_cause": True, "level": None}
    found = cured_colon.contrast({"age": 70}, {"age": 50}, **options).estimate
    rates = load("us_life_table")
    old, young = (population_curve(rates, dict(colon.iloc[0], age=age))[0] for age in (70, 50))
    assert_allclose(found, old.sf(10) / young.sf(10))


def test_discounting_an_exponential():
    fit = ggjax.fit("t ~ 1", {"t": [500, 1500]}, "exponential")
    rate = np.exp(-fit.coefficients.item()) + DECAY / 365.25
    options = {"discount": 0.035, "time_unit": "days"}
    assert_allclose(estimates(fit, None, "mean", **options), 1 / rate, rtol=1e-11)
    restricted = estimates(fit, None, "rmst", times=[0, 900], **options)
    assert_allclose(restricted, [0, -np.expm1(-900 * rate) / rate], rtol=1e-11)
    with pytest.raises(ValueError, match="needs time_unit="):
        fit.predict(None, "mean", discount=0.035)
    with pytest.raises(ValueError, match=r"such as 0.035, not 3.5"):
        fit.predict(None, "mean", discount=3.5, time_unit="days")


def test_the_cured_have_a_discounted_mean_and_no_other(colon, cured_colon):
    law = Case("weibull", {}).curve(cured_colon.coefficients.to_dict(), colon.iloc[1])
    expected = area(lambda t: law.sf(t) * np.exp(-DECAY * t), 0, 900, points=[5, 50])
    assert_allclose(estimates(cured_colon, colon[1:2], "mean", discount=0.035), expected, rtol=1e-9)
    with pytest.warns(ggjax.FitWarning, match=r"some never fail.*all_cause=True"):
        assert estimates(cured_colon, colon[1:2], "median") == np.inf
    with pytest.warns(ggjax.FitWarning) as caught:
        gain = cured_colon.contrast({"treated": 1}, {"treated": 0}, "mean", draws=20)
    assert gain.isna().all(axis=None)
    assert "both sides are infinite" in str(caught[-1].message)


@pytest.mark.parametrize("wane", [(1.0, 4.0), (0.0, 3.0), (2.0, 2.0)])
def test_waning(years, wane):
    fit, row = ggjax.fit(YEARS, years, "weibull", ancillary={"sigma": "~ hormon"}), years.head(1)
    treated, control = (
        Case("weibull", {}).curve(fit.coefficients.to_dict(), dict(row.iloc[0]) | arm)
        for arm in ARMS
    )

    def hazard(t):
        share = np.interp(t, wane, [0, 1]) if wane[0] < wane[1] else t >= wane[0]
        return treated.hazard(t) ** (1 - share) * control.hazard(t) ** share

    def survival(t):
        x, w = np.polynomial.legendre.leggauss(60)
        total = -np.log(treated.sf(min(t, wane[0])))
        for low, high in itertools.pairwise(np.minimum([*wane, np.inf], t)):
            u = (x + 1) / 2  # a fourth power takes the root singularity at 0 away
            total += (high - low) * hazard(low + (high - low) * u**4) * 2 * u**3 @ w
        return np.exp(-total)

    def contrast(what, **options):
        return fit.contrast(*ARMS, what, data=row, wane=wane, level=None, **options).estimate

    ratios = fit.hazard_ratio(row.assign(hormon=1), ARMS[1], times=TIMES, wane=wane, level=None)
    assert_allclose(ratios.estimate, hazard(TIMES) / control.hazard(TIMES), rtol=1e-9)
    gains = [survival(t) - control.sf(t) for t in (0.7, 2.5, 6)]
    assert_allclose(contrast("survival", times=[0.7, 2.5, 6]), gains, rtol=1e-9)
    gain = area(lambda t: (survival(t) - control.sf(t)) * np.exp(-DECAY * t), 0, 20, points=wane)
    assert_allclose(contrast("rmst", times=20, discount=0.035, time_unit="years"), gain, rtol=1e-8)
    median = optimize.brentq(lambda t: survival(t) - 0.5, 0.1, 50)
    assert_allclose(contrast("median"), median - control.isf(0.5), rtol=1e-8)


def test_transitions_at_the_estimate_and_for_each_draw(colon, cured_colon):
    options = {"cycle": 0.5, "horizon": 2.2, "draws": 3, "all_cause": True}
    table = cured_colon.transition_probabilities(colon[:2], **options)
    assert list(table) == [
        "row",
        "cycle",
        "start",
        "stop",
        "estimate",
        "draw_1",
        "draw_2",
        "draw_3",
    ]
    assert table.stop.tolist() == [0.5, 1, 1.5, 2, 2.5] * 2
    own, person = table[table.row == 1], colon.iloc[1]
    others = population_curve(load("us_life_table"), person)[0]
    draws = [
        cured_colon.coefficients.to_dict(),
        *cured_colon.coefficient_draws(3).to_dict("records"),
    ]
    for column, coefficients in zip(own.columns[4:], draws, strict=True):
        law = together(Case("weibull", {}).curve(coefficients, person), others)
        assert_allclose(own[column], 1 - law.sf(own.stop.to_numpy()) / law.sf(own.start.to_numpy()))
    with pytest.raises(ValueError, match="the limit is"):
        cured_colon.transition_probabilities(cycle=1 / 365, horizon=50)


def test_the_manuals_discounted_time_left(colon, cured_colon):
    person, start = colon.iloc[1], 20.0
    law = Case("weibull", {}).curve(cured_colon.coefficients.to_dict(), person)
    options = {"given": start, "discount": 0.035}
    lived, *totals = estimates(
        cured_colon, colon[1:2], "rmst", times=[start, 30, np.inf], **options
    )
    for total, end in zip(totals, (30, 1000), strict=True):
        left = area(lambda t: law.sf(t) / law.sf(start) / 1.035 ** (t - start), start, end)
        assert (total - lived) * 1.035**start == pytest.approx(left, rel=1e-8)
