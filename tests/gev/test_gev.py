"""GEV's behaviour: ends of the support, invalid input, samples and the SciPy convention."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ggjax import gev

LIMITS = {  # name: (below the support, above it)
    "pdf": (0, 0),
    "logpdf": (-inf, -inf),
    "cdf": (0, 1),
    "logcdf": (-inf, 0),
    "sf": (1, 0),
    "logsf": (0, -inf),
    "hazard": (0, inf),
    "loghazard": (-inf, inf),
    "cumhazard": (0, inf),
    "return_period": (1, inf),
}


@jax.jit
@jax.vmap
def values_and_gradients(*arguments):
    return {
        name: jax.value_and_grad(getattr(gev, name), (0, 1, 2, 3))(*arguments) for name in LIMITS
    }


def evaluate(x, loc, scale, xi):
    columns = np.broadcast_arrays(x, loc, scale, xi, np.zeros(8))[:4]
    return values_and_gradients(*(column.astype(float) for column in columns))


@pytest.mark.parametrize(("xi", "ends"), [(-0.5, [-inf, 14]), (0, [-inf, inf]), (0.5, [6, inf])])
def test_the_three_types(xi, ends):
    assert_array_equal(gev.ppf([0, 1], 10, 2, xi), ends)
    assert_array_equal(gev.isf([0, -inf], 10, 2, xi, log_p=True), ends)
    x = np.arange(5.0, 26, 5)
    inside = (x > ends[0]) & (x < ends[1])
    assert_allclose(gev.ppf(gev.cdf(x, 10, 2, xi), 10, 2, xi)[inside], x[inside], rtol=1e-12)
    draws = gev.sample(jax.random.key(0), 10, 2, xi, shape=20_000)
    assert stats.kstest(draws, stats.genextreme(-xi, 10, 2).cdf).pvalue > 0.01


def test_limits_have_zero_gradients():
    x = np.array([6, 5, -inf, -1e4, 14, 15, inf, 1e300])
    xi = np.array([0.5, 0.5, 0, 0, -0.5, -0.5, -0.5, -0.5])
    for name, (value, gradients) in evaluate(x, 10, 2, xi).items():
        assert_array_equal(value, np.repeat(LIMITS[name], 4), name)
        assert_array_equal(gradients, 0, name)


def test_limits_that_depend_on_xi():
    assert_array_equal(gev.pdf([2, 1, 0.5], 0, 1, [-0.5, -1, -2]), [0, 1, inf])
    assert_array_equal(gev.hazard(inf, 0, 1, [-0.5, 0, 0.5]), [inf, 1, 0])


def test_the_far_upper_tail():
    assert gev.logsf(800.0, 0, 1, 0) == -800
    assert gev.isf(-800.0, 0, 1, 0, log_p=True) == 800
    assert_allclose(gev.hazard(1e6, 0, 1, [0, 1e-3]), [1, 1 / 1001], rtol=1e-14)


def test_an_end_of_the_support_is_differentiable():
    gradient = jax.grad(lambda theta: gev.ppf(1.0, *theta))((10.0, 2.0, -0.5))
    assert_allclose(gradient, [1, 2, 8])  # of loc - scale/xi


def test_invalid_input_gives_nan_in_its_element_alone():
    x = [1, nan, 1, 1, 1, 1, 1, 1]
    loc, scale = [0, 0, nan, inf, 0, 0, 0, 0], [1, 1, 1, 1, 0, -1, 1, 1]
    for name, (value, _) in evaluate(x, loc, scale, [0, 0, 0, 0, 0, 0, nan, inf]).items():
        assert_array_equal(np.isnan(value), np.arange(8) > 0, name)
    assert_array_equal(np.isnan(gev.ppf([0.5, -0.1, 1.1, nan], 0, 1, 0)), [0, 1, 1, 1])
    assert_array_equal(np.isnan(gev.return_level([2, 0.5, -3, nan], 0, 1, 0)), [0, 1, 1, 1])
    for summary in (gev.mean, gev.var, gev.skew, gev.kurtosis, gev.median, gev.mode, gev.entropy):
        assert_array_equal(np.isnan(summary(0, [1, -1, 1], [0, 0, nan])), [0, 1, 1])


def test_moments_that_diverge():
    xi = [0.25, 0.4, 0.5]
    assert_array_equal(np.isinf(gev.mean(0, [1, 1, 1], [0.9, 1, 2])), [0, 1, 1])
    assert_array_equal(np.isinf(gev.var(0, [1, 1, 1], xi)), [0, 0, 1])
    assert_array_equal(gev.skew(0, [1, 1, 1], xi)[1:], [inf, nan])
    assert_array_equal(gev.kurtosis(0, [1, 1, 1], xi), [inf, inf, nan])


def test_summaries_against_scipy():
    xi = np.array([-0.7, 0, 0.2])
    peer = stats.genextreme(-xi, 3, 2)
    ours = [f(3, np.full(3, 2), xi) for f in (gev.mean, gev.var, gev.skew, gev.kurtosis)]
    assert_allclose(ours, peer.stats("mvsk"), rtol=1e-11)
    assert_allclose(gev.median(3, 2, xi), peer.median())
    assert_allclose(gev.entropy(3, 2, xi), peer.entropy())
    assert_allclose(gev.return_level(100, 3, 2, xi), peer.isf(0.01))
    mode = gev.mode(3, 2, xi)
    assert np.all(peer.pdf(mode) > np.maximum(peer.pdf(mode - 1e-5), peer.pdf(mode + 1e-5)))
    assert gev.mode(3, 2, -2) == 4


def test_samples_carry_the_gradient_of_the_mean():
    slope = jax.grad(lambda xi: gev.sample(jax.random.key(1), 0, 1, xi, shape=100_000).mean())
    assert_allclose(slope(0.0), (np.euler_gamma**2 + np.pi**2 / 6) / 2, rtol=0.03)


def test_sample_refuses_a_shape_too_small():
    with pytest.raises(ValueError, match="do not broadcast"):
        gev.sample(jax.random.key(0), np.zeros((2, 3)), 1, 0, shape=(3,))


def test_float32_gradients_are_finite_in_the_tails():
    x = np.array([-1e4, -87, -80, -20, 0, 100, 1e4, 1e6], np.float32)
    with jax.numpy_dtype_promotion("strict"):
        results = values_and_gradients(x, *np.float32([[0], [1], [0]]).repeat(8, 1))
    for name, (value, gradients) in results.items():
        assert value.dtype == np.float32
        representable = np.abs(value) < 1e30
        assert np.isfinite(np.array(gradients)[:, representable]).all(), name


@given(
    st.lists(st.floats(-100, 100), min_size=8, max_size=8),
    st.floats(-10, 10),
    st.floats(0.5, 100),
    st.floats(-5, 5),
)
def test_any_valid_input(x, loc, scale, xi):
    results = evaluate(np.sort(x), loc, scale, xi)
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(results))
    assert_allclose(results["cdf"][0] + results["sf"][0], 1, rtol=1e-15)
    assert np.all(np.diff(results["cdf"][0]) >= -1e-15)
