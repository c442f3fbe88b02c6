"""Log probabilities of intervals, on the GEV, whose tails mpmath has in closed form."""

import jax
import mpmath as mp
import numpy as np
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal

from ggjax.families.gev import STANDARD
from ggjax.special._interval import log_interval


@jax.jit
@jax.vmap
def with_derivatives(lower, upper, xi):
    def of_xi(xi):
        return log_interval(STANDARD, lower, upper, xi)

    return of_xi(xi), *jax.value_and_grad(jax.grad(of_xi))(xi)


def exact(lower, upper, xi, order):
    def t(z, xi):
        return (1 + xi * z) ** (-1 / xi) if mp.isfinite(z) else (mp.inf if z < 0 else 0)

    def of_xi(xi):
        low, high = t(mp.mpf(lower), xi), t(mp.mpf(upper), xi)
        return -high + mp.log(-mp.expm1(high - low))

    with mp.workdps(80):
        return float(mp.diff(of_xi, mp.mpf(xi), order, h=mp.mpf(10) ** -20))


def test_narrow_far_and_open_intervals():
    widths = [1e-12, 1e-6, 1e-3, 0.02, 0.04, 0.3, 5]
    rows = [(a, a + width) for a in (-8, -2, -1e-3, 0.5, 4, 900) for width in widths]
    rows += [(-inf, -8), (-inf, 3), (-3, inf), (900, inf)]
    lower, upper = np.array(rows, float).T
    results = with_derivatives(lower, upper, np.full(len(rows), 1e-4))
    for order, (got, tolerance) in enumerate(zip(results, (1e-14, 1e-11, 1e-10), strict=True)):
        want = [exact(*row, 1e-4, order) for row in rows]
        assert_allclose(got, want, rtol=tolerance, atol=tolerance)


def test_whole_and_empty_intervals_have_zero_derivatives():
    lower = np.array([-inf, -5, 1, 3, -9, inf])
    upper = np.array([inf, inf, 1, 4, -3, inf])
    value, *derivatives = with_derivatives(lower, upper, np.array([0, 0.5, 0, -0.5, 0.5, 0]))
    assert_array_equal(value, [0, 0, -inf, -inf, -inf, -inf])
    assert_array_equal(derivatives, 0)


def test_a_width_below_the_rounding_of_the_ends():
    one, xi = np.float64(1), np.float64(0)
    got = jax.jit(lambda width: log_interval(STANDARD, one, one, xi, width=width))(1e-30)
    assert_allclose(got, -1 - np.exp(-1) + np.log(1e-30), rtol=1e-15)
