"""What is particular to each law: plateaus, ends, limits of the hazard, and moments."""

import functools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from ggjax import expweibull, gompertz, gpd, pgw, spline
from ggjax.families.laws import _royston_parmar
from tools.laws import accuracy, textbook
from tools.laws.accuracy import quick_jit

inf, nan = np.inf, np.nan
KNOTS = [-1, 0, 0.75, 2]


# The quadrature is shared, so each function is tried on the laws that are hardest for it.
@pytest.mark.parametrize(
    ("law", "functions"),
    [
        ("gompertz", ["var", "entropy", "mode"]),
        ("pgw", ["moment", "kurtosis", "mode"]),
        ("expweibull", ["skew", "rmst", "mode"]),
        ("spline-odds", ["kurtosis", "mode"]),
    ],
)
def test_summaries(law, functions):
    errors = accuracy.summary_errors(law, functions)
    assert errors.max().max() < 1e-13, errors


def test_the_gompertz_plateau():
    rate, growth, cured = 0.3, -0.5, np.exp(-0.6)

    def total(growth):
        values = {
            "sf": gompertz.sf(inf, rate, growth),
            "logcdf": gompertz.logcdf(inf, rate, growth),
            "hazard": gompertz.hazard([0, inf], rate, growth),
            "isf": gompertz.isf([0.6, 0.54, 0], rate, growth),
            "moment": gompertz.moment([1, 0, -1], rate, growth),
            "draws": gompertz.sample(jax.random.key(0), rate, growth, 4000),
        }
        return sum(value.sum() for value in values.values()), values

    slope, got = jax.device_get(quick_jit(jax.grad(total, has_aux=True))(growth))
    assert np.isfinite(slope)
    assert_allclose([got["sf"], got["logcdf"]], [cured, np.log1p(-cured)], rtol=1e-14)
    assert_allclose(got["hazard"], [rate, 0], rtol=1e-14)
    reached = np.log1p(-growth * np.log(0.6) / rate) / growth
    assert_allclose(got["isf"], [reached, inf, inf], rtol=1e-14)
    assert_array_equal(got["moment"], [inf, 1, inf])
    assert np.isinf(got["draws"]).mean() == pytest.approx(cured, abs=0.025)


def test_a_plateau_that_is_barely_there_leaves_the_derivatives_alone():
    curvature = quick_jit(jax.grad(jax.grad(lambda growth: gompertz.logsf(3.0, 0.5, growth))))
    assert_allclose(curvature(-1e-200), -0.5 * 3**3 / 3, rtol=1e-14)


def test_two_derivatives_of_a_restricted_mean_through_no_growth():
    @functools.cache
    @mp.workdps(40)  # `mp.diff` would ask for three times as many digits
    def area(t, growth):
        return mp.quad(
            lambda s: mp.exp(textbook.gompertz(s, 0.5, growth)[2]), [0, t], method="gauss-legendre"
        )

    def with_gradient(point):
        value, gradient = jax.value_and_grad(lambda p: gompertz.rmst(p[0], 0.5, p[1]))(point)
        return gradient, (value, gradient)

    points = np.array([[0.5, 0], [9, -0.5], [inf, 0.25], [inf, -0.5]])
    found = quick_jit(jax.vmap(jax.jacfwd(with_gradient, has_aux=True)))(points)
    hessian, (value, gradient) = jax.device_get(found)
    for i in (0, 1):
        orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (1, 1), (0, 2)]
        with mp.workdps(40):
            want = [float(mp.diff(area, points[i], n, h=1e-10, addprec=0)) for n in orders]
        assert_allclose([value[i], *gradient[i], *hessian[i].ravel()], want, rtol=1e-12)
    assert_allclose(value[2:], [np.exp(2) * special.exp1(2) / 0.25, inf], rtol=1e-14)
    assert_array_equal(gradient[3], 0)


def test_the_density_and_hazard_follow_their_powers_at_the_ends():
    ends, sigma = np.array([[0], [inf]]), np.array([0.25, 0.5, 1, 2, 4])

    @quick_jit
    def limits():
        lines = jnp.stack([-0.3 / sigma, 1 / sigma], -1)
        return (
            pgw.hazard(ends, 0.3, sigma, 2),
            expweibull.hazard(ends, 0.3, sigma, 2),
            *(spline.hazard(ends, lines, [-1, 2], scale) for scale in ("hazard", "odds", "normal")),
        )

    level = np.exp(-0.3)
    want = [
        [[0, 0, level / 2, inf, inf], [inf, level, 0, 0, 0]],
        [[0, 0, 0, level, inf], [inf, inf, level, 0, 0]],
        [[0, 0, level, inf, inf], [inf, inf, level, 0, 0]],
        [[0, 0, level, inf, inf], [0] * 5],
        [[0] * 5, [0] * 5],
    ]
    assert_allclose(limits(), want, rtol=1e-14)


def test_log_logistic_moments_up_to_where_they_diverge():
    order = np.array([-2.5, -2, -1.999, 0, 1, 1.999, 2])
    got = quick_jit(lambda order: spline.moment(order, [0, 2], [-1, 1], "odds"))(order)
    assert_allclose(got, np.where(np.abs(order) < 2, 1 / np.sinc(order / 2), inf), rtol=1e-11)


def test_a_spline_that_falls_anywhere_is_no_law():
    """The first three have their least slope between two knots, where it is close to 0."""
    gamma = np.array([[0, slope, 5, -5.625] for slope in (3.6, 3.7, 3.703, 4, 4)])
    gamma[3, 2:] = 1, 0  # ends by falling
    knots = np.array([KNOTS] * 4 + [[-1, 0, 0, 2]])
    least = [
        min(textbook.spline_at(y, row, KNOTS)[1] for y in np.linspace(-1, 2, 601))
        for row in gamma[:4]
    ]
    assert min(least) < 0 < max(least)
    got = quick_jit(spline.logsf)(1e-3, gamma, knots)
    assert_array_equal(np.isnan(got), [*np.less(least, 0), True])


def test_a_falling_spline_has_no_density_in_a_likelihood():
    law = _royston_parmar.by_value_and_slope("normal")
    both = jax.value_and_grad(lambda p: law.logpdf(0.0, *p) + law.loghazard(0.0, *p))
    value, gradient = quick_jit(jax.vmap(both))(np.array([[0.5, 0], [0.5, -1]]))
    assert_array_equal(value, -inf)
    assert_array_equal(gradient, 0)


def test_the_basis_in_numpy():
    y = np.array([-3, -1, 0.3, 2, 9])
    got = np.array(_royston_parmar.basis(y, np.array(KNOTS)))
    want = [[textbook.spline_at(at, row, KNOTS) for at in y] for row in np.eye(4)]
    assert_allclose(got, np.moveaxis(want, 2, 0), rtol=1e-13, atol=1e-15)


def test_mistakes_with_a_spline_are_named():
    with pytest.raises(ValueError, match=r"include the two ends.*\(4,\) and \(2,\)"):
        spline.sf(1, [0, 1, 0, 0], [0, 1])
    with pytest.raises(ValueError, match="'hazard', 'odds' or 'normal', not 'probit'"):
        spline.sf(1, [0, 1], [0, 1], scale="probit")


def test_the_pareto_at_its_ends_and_its_moments():
    xi = np.array([-2, -1, -0.5, 0, 0.2, 0.3, 0.4, 0.5, 1])
    names = ("mean", "var", "skew", "kurtosis", "entropy", "mode")

    @quick_jit
    def everything(xi):
        end = gpd.ppf(1, 1, 2, xi)
        return {name: getattr(gpd, name)(1, 2, xi) for name in names} | {
            "end": end,
            "pdf": gpd.pdf(jnp.stack([jnp.ones_like(end), end]), 1, 2, xi),
            "sf": gpd.sf(end, 1, 2, xi),
            "level": gpd.return_level([[50], [1], [0.5]], 1, 2, xi),
            "period": gpd.return_period(1.5, 1, 2, xi),
        }

    got, peer = jax.device_get(everything(xi)), stats.genpareto(xi, 1, 2)
    assert_array_equal(got["end"], peer.support()[1])
    assert_allclose(got["pdf"], [[0.5] * 9, [inf, 0.5, *[0] * 7]], rtol=1e-15)
    assert_array_equal(got["sf"], 0)
    assert_allclose(got["level"], peer.isf([[0.02], [1], [2]]), rtol=1e-14)
    assert_allclose(got["period"], 1 / peer.sf(1.5), rtol=1e-14)
    assert_allclose(got["entropy"], peer.entropy(), rtol=1e-14)
    assert_array_equal(got["mode"], [2, *[1] * 8])
    for order, (name, want) in enumerate(zip(names, peer.stats("mvsk"), strict=False), 1):
        diverged = np.where((order > 2) & (xi >= 0.5), nan, inf)
        assert_allclose(got[name], np.where(order * xi < 1, want, diverged), rtol=1e-14)
