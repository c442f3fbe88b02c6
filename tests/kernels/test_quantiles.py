"""Derivatives of quantiles, the interpolated path for large arrays, and sampling."""

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from ggjax import genf, gengamma
from ggjax.special._quantile_table import SMALLEST_ARRAY
from tools import exact

KEY = jax.random.key(7)


def exact_log_quantile(prob, Q, guess):
    return mp.findroot(lambda w: exact.log_tails(w, Q)[0] - mp.log(prob), guess, tol=1e-60)


def test_quantiles_have_two_right_derivatives():
    def log_quantile(point):
        return jax.numpy.log(gengamma.ppf(point[0], 0.0, 1.0, point[1]))

    def twice(point):
        value, gradient = jax.value_and_grad(log_quantile)(point)
        return gradient, (value, gradient)

    compiled = jax.jit(jax.jacfwd(twice, has_aux=True))
    for point in [(0.3, 0.0), (0.999, -0.5), (1e-6, 2.5)]:
        hessian, (w, gradient) = compiled(np.array(point))

        def at(prob, Q, w=w):
            return exact_log_quantile(prob, Q, (float(w), float(w) + 1e-9))

        with mp.workdps(45):
            orders = [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
            want = [float(mp.diff(at, point, n, h=mp.mpf(1e-14))) for n in orders]
        got = [*gradient, hessian[0, 0], hessian[0, 1], hessian[1, 1]]
        assert_allclose(got, want, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 5e-14), (np.float32, 3e-6)])
def test_many_quantiles_of_one_law(dtype, tolerance):
    """The table serves the first array. The second leaves its range, and is solved for."""
    rng = np.random.default_rng(0)
    inside = np.exp(-np.exp(rng.uniform(-8, 4, SMALLEST_ARRAY))).astype(dtype)
    beyond = np.append(inside[1:], dtype(1e-35))
    for prob in (inside, beyond):
        exact_prob = prob.astype(float)
        for Q, want in [
            (0.0, special.ndtri(exact_prob)),
            (1.0, np.log(-np.log1p(-exact_prob))),
            (-0.25, -4 * np.log(special.gammainccinv(16, exact_prob) / 16)),
            (-4.0, -np.log(special.gammainccinv(1 / 16, exact_prob) * 16) / 4),
        ]:
            got = np.log(np.asarray(gengamma.ppf(prob, 0.0, 1.0, dtype(Q)), float))
            assert_allclose(got, want, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_draws_follow_the_law_at_tiny_and_huge_Q(dtype):
    for Q in (0.0, 1e-9, -0.4, 3.0, -40.0, 1000.0):
        sigma = 1 / max(abs(Q), 1)
        draws = gengamma.sample(KEY, dtype(0), sigma, Q, shape=5000)
        assert draws.dtype == dtype
        w = np.log(np.asarray(draws, float)) / sigma
        if abs(Q) < 1e-6:
            uniform = special.ndtr(w)
        else:  # SciPy's log-gamma law does not underflow at small shapes
            uniform = stats.loggamma.cdf(Q * w + np.log(Q**-2), Q**-2)
        assert stats.kstest(uniform, "uniform").pvalue > 0.01, Q


def test_generalized_f_draws_follow_the_law():
    draws = genf.sample(KEY, 0.0, 2.0, 1.0, 1.5, shape=5000)
    assert stats.kstest(np.asarray(draws), stats.f(2 / 3, 2).cdf).pvalue > 0.01


def test_draws_are_reparameterised():
    """E[log T] = mu + sigma·(ψ(k) - log k)/Q, whose slope in Q is -sigma/2 at Q = 0."""

    def mean_log(mu, sigma, Q):
        return jax.numpy.log(gengamma.sample(KEY, mu, sigma, Q, shape=40_000)).mean()

    slopes = jax.jit(jax.grad(mean_log, (0, 1, 2)))
    assert_allclose(slopes(0.0, 2.0, 0.0), [1, 0, -1], atol=0.015)
    in_Q = np.euler_gamma - 2 * (np.pi**2 / 6 - 1)
    assert_allclose(slopes(0.0, 1.0, 1.0), [1, -np.euler_gamma, in_Q], atol=0.015)
