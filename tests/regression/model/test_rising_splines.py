"""Splines whose likelihood would pay for a negative hazard, against SciPy's constrained optimum."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import ggjax
from ggjax import FitWarning, Spline
from ggjax.regression.estimation._climb import climb
from ggjax.regression.estimation._surface import Surface
from tests.regression.peers import MIXED, observed
from tools.textbook_models import Case, from_hazard, row_loglik, together

RATE = 0.04
TABLE = ggjax.LifeTable({"age": [0], "rate": [RATE]}, time_unit="years")
# Counts in which nobody dies pay most for a falling curve, and no law can meet them.
CONTRADICTED = pytest.mark.filterwarnings("ignore:The fit contradicts its external counts")
ALONE, AT_ZERO = "Surv(lower, upper, type='interval2') ~ 1", "hazard.* is 0 at these times"
NOBODY_DIES = pd.DataFrame({"start": [8], "stop": [15], "n": [300], "r": [300]})
NO_COUNTS = NOBODY_DIES.assign(n=0, r=0, x=0.0, arm=0, z=0.0)


def cohort(count=400):
    """Four in ten are cured, and the others have a Weibull's excess hazard."""
    rng = np.random.default_rng(0)
    t = np.where(rng.random(count) < 0.4, np.inf, 2 * rng.weibull(1.5, count))
    t = np.minimum(t, rng.exponential(1 / RATE, count))
    rows = pd.DataFrame({"t": t, "x": rng.normal(size=count), "arm": rng.integers(2, size=count)})
    ends = {"lower": np.minimum(t, 20), "upper": np.where(t < 20, t, np.inf)}
    return rows.assign(**ends, entry=0.0, w=1.0, z=rng.normal(size=count), age=60, rate=RATE)


def assert_best_that_rises(fit, data, scale, rate=RATE, counts=NO_COUNTS):
    """SLSQP keeps each row's slope from being negative, on a fine grid over the knots."""
    names, knots = fit.coefficients.index, np.log(fit.knots)
    root, others = (
        np.linalg.cholesky(fit.covariance),
        from_hazard(lambda t: rate * t, lambda t: rate),
    )
    y = np.interp(np.linspace(0, len(knots) - 1, 8001), range(len(knots)), knots)[:, None]
    shares = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
    bends = 3 * (np.maximum(y - knots[1:-1], 0) ** 2 - shares * (y - knots[0]) ** 2)

    def slopes(u):
        """Each row's least. Only gamma1 has covariates here."""
        theta = fit.coefficients + root @ u
        line = theta.filter(like="gamma1").items()
        own = sum(value * data.get(name.split(":")[1], 1.0) for name, value in line)
        return np.ravel(own) + (bends @ theta.filter(regex="gamma[2-9]")).min()

    def deviance(u):
        theta = dict(zip(names, fit.coefficients + root @ u, strict=True))
        own, outside = (
            together(Case(scale, {}).curve(theta, rows, fit.knots), others)
            for rows in (data, counts)
        )
        rows = row_loglik(own, data.lower, data.upper, data.entry) + rate * (
            data.lower - data.entry
        )
        start, stop, n = (counts[name].to_numpy(float) for name in ("start", "stop", "n"))
        survivors = np.log(outside.sf(stop) / outside.sf(start)) + rate * (stop - start)
        return -(rows @ data.w + n @ survivors)

    bound = {"type": "ineq", "fun": slopes}
    start = np.full(len(names), 0.05)
    best = optimize.minimize(deviance, start, method="SLSQP", constraints=bound, tol=1e-10)
    assert fit.converged
    assert 0 < slopes(0 * start).min() < 1e-5
    assert fit.loglik == pytest.approx(-deviance(0 * start), abs=1e-8)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    assert_allclose(best.x, 0, atol=0.01)  # in standard errors


@pytest.fixture(scope="module")
def plateau():
    with pytest.warns(FitWarning, match=r"excess hazard is 0 at these times: from 19\.\d on"):
        return ggjax.fit(ALONE, cohort(), Spline(2), background="rate")


def test_a_plateau_is_a_maximum_on_the_bound(plateau):
    assert_best_that_rises(plateau, cohort(), "hazard")


def test_the_errors_on_the_bound_are_near_the_bootstraps(plateau):
    spline, rng = Spline(plateau.knots[1:-1]), np.random.default_rng(1)
    samples = (cohort().sample(frac=1, replace=True, random_state=rng) for _ in range(50))
    with pytest.warns(FitWarning, match=AT_ZERO):
        fits = [ggjax.fit(ALONE, rows, spline, background="rate") for rows in samples]
    spread = np.std([fit.predict(None, times=[1, 15], level=None).estimate for fit in fits], 0)
    curve = plateau.predict(None, times=[1, 15], interval="delta")
    assert_allclose((curve.upper - curve.lower) / 3.92, spread, rtol=0.25)


@pytest.mark.parametrize(
    ("spline", "ancillary"),
    [
        (Spline(3, "odds"), None),
        (Spline(1), {"gamma1": "~ arm"}),
        (Spline(2), {"gamma1": "~ x + z"}),
    ],
)
def test_other_scales_and_effects_that_vary_with_time(spline, ancillary):
    with pytest.warns(FitWarning, match=AT_ZERO):
        fit = ggjax.fit(ALONE, cohort(), spline, ancillary=ancillary, background=TABLE)
    assert_best_that_rises(fit, cohort(), spline.scale)


@CONTRADICTED
@pytest.mark.parametrize("gain", ["background", "external", "entry"])
def test_a_dip_between_events(gain):
    rng = np.random.default_rng(0)
    time = np.append(rng.uniform(1, 1.6, 40), rng.uniform(4, 6, 40))
    data = cohort(80).assign(lower=time, upper=time, entry=2.0 * (time > 5) * (gain == "entry"))
    counts = NOBODY_DIES.assign(start=2, stop=3) if gain == "external" else NO_COUNTS
    options = {"background": {"background": "rate"}, "external": {"external": counts}}.get(gain, {})
    with pytest.warns(FitWarning, match=r"is 0 at these times: at [1-3]\.\d+\. "):
        fit = ggjax.fit("Surv(entry, lower, upper > 0) ~ 1", data, Spline(3), **options)
    assert_best_that_rises(fit, data, "hazard", RATE * (gain == "background"), counts)


@CONTRADICTED
def test_every_kind_of_censoring_with_external_counts():
    data, counts = observed(cohort(), np.random.default_rng(1)), NOBODY_DIES.assign(x=0.0, age=60)
    with pytest.warns(FitWarning, match=AT_ZERO):
        fit = ggjax.fit(MIXED, data, Spline(1), weights="w", background=TABLE, external=counts)
    assert_best_that_rises(fit, data, "hazard", counts=counts)


def test_a_climb_with_a_coordinate_held_keeps_to_the_bound(plateau):
    surface = Surface(plateau._spec, plateau._point())
    top, free = surface(np.zeros(4)), np.arange(4) > 0
    held = climb(surface, surface(np.array([0.05, 0.01, 0, 0])), free)
    again = climb(surface, held.point)
    assert (held.status, again.status) == ("maximum", "maximum")
    assert held.point.value < top.value == pytest.approx(again.point.value, abs=1e-7)
    assert 0 < surface.floor.lowest(held.point.z) < 1e-7


def test_a_fixed_bend_at_which_the_start_falls():
    with pytest.warns(FitWarning, match=AT_ZERO):
        fit = ggjax.fit(ALONE, cohort(), Spline(1), background="rate", fixed={"gamma2": 0.3})
    assert fit.converged
    assert (np.diff(fit.predict(None, times=np.arange(1, 30), level=None).estimate) <= 0).all()
