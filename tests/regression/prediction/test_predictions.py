"""Predictions against SciPy's laws at the fitted parameters."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import ggjax
from ggjax.regression.prediction import _population
from tests.regression.peers import GBSG, area, estimates, fitted_law

TIMES, PROBS = np.array([200.0, 900.0, 2500.0]), np.array([0.1, 0.5, 0.8])


@pytest.mark.parametrize("given", [None, 150.0])
@pytest.mark.parametrize("count", [1, 5])
def test_every_quantity_of_a_row_or_population(gbsg, weibull_fit, count, given):
    rows, weights = gbsg.iloc[[0, 1, 2, 0, 4][:count]], np.arange(1, count + 1)
    law, start = fitted_law(weibull_fit, rows), given or 0.0

    def survival(t):
        return law.sf(np.expand_dims(t, -1)) @ weights / (law.sf(start) @ weights)

    def predicted(what, **at):
        options = {"average": count > 1, "weights": weights, "given": given}
        return estimates(weibull_fit, rows, what, **options, **at)

    hazard = law.pdf(TIMES[:, None]) @ weights / (law.sf(TIMES[:, None]) @ weights)
    assert_allclose(predicted("survival", times=TIMES), survival(TIMES))
    assert_allclose(predicted("cumhazard", times=TIMES), -np.log(survival(TIMES)))
    assert_allclose(predicted("hazard", times=TIMES), hazard)
    assert_allclose(survival(predicted("quantile", probs=PROBS)), 1 - PROBS)
    assert_allclose(survival(predicted("median")), 0.5)
    assert_allclose(survival(predicted("return_level", periods=50)), 1 / 50)
    assert_allclose(
        predicted("rmst", times=TIMES), [start + area(survival, start, t) for t in TIMES]
    )
    assert_allclose(predicted("mean"), start + area(survival, start, 1e5))
    assert_allclose(predicted("survival", times=[0, start, np.inf]), [1, 1, 0])
    assert_allclose(predicted("quantile", probs=[0, 1]), [start, np.inf])


def test_conditional_mean_when_almost_nobody_is_left(gbsg):
    fit = ggjax.fit("Surv(rfstime, status) ~ 1", gbsg, "exponential")
    mean = gbsg.rfstime.sum() / gbsg.status.sum()
    late = 900 * mean
    assert_allclose(estimates(fit, None, "mean", given=late) - late, mean, rtol=1e-8)
    restricted = estimates(fit, None, "rmst", given=late, times=late + mean)
    assert_allclose(restricted - late, mean * (1 - np.exp(-1)), rtol=1e-8)


def test_gev_quantities(portpirie_fit):
    law = fitted_law(portpirie_fit)
    assert_allclose(estimates(portpirie_fit, None, "return_level", periods=100), law.isf(0.01))
    assert_allclose(
        estimates(portpirie_fit, None, "survival", times=[-1, 4, 99]), law.sf([-1, 4, 99])
    )
    assert_allclose(estimates(portpirie_fit, None, "mean"), law.mean())
    with pytest.raises(ValueError, match="for lifetimes"):
        portpirie_fit.predict(None, "rmst", times=4)


def test_table_is_long_and_labelled(gbsg, weibull_fit):
    table = weibull_fit.predict(gbsg.iloc[[7, 3]], "survival", times=TIMES)
    assert list(table.columns) == ["row", "time", "estimate", "lower", "upper"]
    assert table.row.tolist() == [7, 7, 7, 3, 3, 3]
    assert table.time.tolist() == [*TIMES, *TIMES]
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()


def test_time_ratio_has_the_wald_interval(gbsg, weibull_fit):
    row = gbsg.head(1).assign(hormon=1)
    ratio = weibull_fit.time_ratio(row, {"hormon": 0}, draws=20_000, level=0.9)
    wald = np.exp(weibull_fit.summary(0.9).loc["mu:hormon", ["estimate", "lower", "upper"]])
    assert_allclose(ratio.iloc[0, -3:], wald, rtol=5e-3)


def test_weibull_hazards_are_proportional(gbsg, weibull_fit):
    ratio = weibull_fit.hazard_ratio(gbsg.head(1).assign(hormon=1), {"hormon": 0}, times=TIMES)
    beta, log_sigma = weibull_fit.coefficients[["mu:hormon", "log_sigma:Intercept"]]
    assert_allclose(ratio.estimate, np.exp(-beta / np.exp(log_sigma)))


def test_contrast_pairs_the_draws(gbsg, weibull_fit):
    table = weibull_fit.contrast({"hormon": 1}, {"hormon": 0}, "rmst", times=1825, draws=101)
    points = np.vstack([weibull_fit.coefficients, weibull_fit.coefficient_draws(101)])

    def rmst(hormon):
        X = np.column_stack([np.ones(686), np.full(686, hormon), gbsg.nodes, gbsg.age])
        scale, sigma = np.exp(points[:, :4] @ X.T), np.exp(points[:, 4:])
        share = special.gammainc(sigma, (1825 / scale) ** (1 / sigma))
        return (scale * special.gamma(1 + sigma) * share).mean(axis=1)

    gain = rmst(1) - rmst(0)
    assert table.estimate[0] == pytest.approx(gain[0])
    assert_allclose(table.iloc[0, -2:], np.sort(gain[1:])[[3, 98]])  # the nearest of the 101
    with pytest.raises(ValueError, match="did you mean 'hormon'"):
        weibull_fit.contrast({"hormone": 1}, {"hormon": 0}, "mean")


def test_intervals_follow_the_seed(gbsg, weibull_fit):
    first, again, other = (weibull_fit.predict(gbsg.head(2), "mean", seed=s) for s in (1, 1, 2))
    assert first.equals(again)
    assert first.estimate.equals(other.estimate)
    assert not first.lower.equals(other.lower)


@pytest.mark.parametrize("average", [False, True])
def test_memory_is_bounded_and_the_pieces_join(gbsg, weibull_fit, monkeypatch, average):
    def predict():
        times = np.linspace(1, 2000, 25)
        return weibull_fit.predict(gbsg.head(200), times=times, draws=200, average=average)

    whole = predict()
    monkeypatch.setattr(_population, "CELLS_AT_ONCE", 1 << 13)
    tracemalloc.start()
    try:
        pd.testing.assert_frame_equal(predict(), whole, rtol=1e-12)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200 * 25 * 200 * 8 / 3  # a third of one array of all the values


def test_a_large_average_is_that_of_scipys_curves(gbsg):
    fit = ggjax.fit(GBSG, gbsg, "loglogistic")
    table = fit.predict(times=TIMES, average=True, draws=201, level=0.9)
    theta, X = fit.coefficient_draws(201).to_numpy(), gbsg.assign(one=1)[["one", *fit.covariates]]
    laws = stats.fisk(np.exp(-theta[:, 4:]), scale=np.exp(theta[:, :4] @ X.to_numpy().T))
    curves = laws.sf(TIMES[:, None, None]).mean(axis=-1)
    assert_allclose(table[["lower", "upper"]], np.quantile(curves, [0.05, 0.95], axis=1).T, 1e-10)


def test_simulation(gbsg, gbsg_fit):
    rows = gbsg.head(2)
    times = gbsg_fit.simulate(rows, replicates=2000, seed=5)
    assert times.shape == (2000, 2)
    assert stats.kstest(fitted_law(gbsg_fit, rows).cdf(times).ravel(), "uniform").pvalue > 0.01
    assert (times == gbsg_fit.simulate(rows, replicates=2000, seed=5)).all()


def test_cox_snell_residuals():
    data = ggjax.datasets.load("channing")
    fit = ggjax.fit("Surv(ageentry, age, death) ~ gender", data, "weibull")
    residuals, law = fit.residuals(), fitted_law(fit)
    assert_allclose(residuals.residual, law.logsf(data.ageentry) - law.logsf(data.age))
    assert residuals.residual.sum() == pytest.approx(data.death.sum())  # the score of the intercept
    assert (residuals.event == data.death).all()
    by_formula = ggjax.kaplan_meier("Surv(ageentry, age, death) ~ gender", data)
    pd.testing.assert_frame_equal(fit.kaplan_meier("gender"), by_formula)
