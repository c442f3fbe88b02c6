"""Identities that hold for any valid input, and the special cases against SciPy."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from ggjax import genf, gengamma, stacy


def magnitudes(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp).map(float)


def signed(low, high):
    return st.builds(
        lambda size, sign: size * sign, magnitudes(low, high), st.sampled_from([-1, 1])
    )


Qs = st.one_of(st.just(0.0), signed(1e-12, 1000), signed(0.1, 4))
Ps = st.one_of(st.just(0.0), magnitudes(1e-10, 100))
mus, sigmas = st.floats(-5, 5), magnitudes(0.02, 10)
laws = st.one_of(
    st.tuples(st.just(gengamma), st.tuples(mus, sigmas, Qs)),
    st.tuples(st.just(genf), st.tuples(mus, sigmas, Qs, Ps)),
)
WIDE = np.exp(np.sinh(np.linspace(-6, 6, 63)))  # e^-200 to e^200, dense in the middle
BODY = np.linspace(0.05, 6, 63)


@given(laws)
def test_the_tails_are_monotone_and_sum_to_one(case):
    law, parameters = case
    lower, upper = law.logcdf(WIDE, *parameters), law.logsf(WIDE, *parameters)
    assert_allclose(np.exp(lower) + np.exp(upper), 1, rtol=1e-15)
    assert np.all(lower[1:] >= lower[:-1])
    assert np.all(upper[1:] <= upper[:-1])


@given(laws)
def test_quantiles_invert_the_tail(case):
    law, (mu, sigma, *shapes) = case
    log_p = -np.geomspace(1e-25, 50, 63)
    x = np.asarray(law.isf(log_p, mu, sigma, *shapes, log_p=True))
    kept = (x > 1e-300) & (x < 1e300)
    # The target lies between the tails at the floats a little either side.
    margin = 1 + 1e-14 * np.maximum(np.abs(np.log(np.where(kept, x, 1))), 10)
    before, after = (law.logsf(y, mu, sigma, *shapes) for y in (x / margin, x * margin))
    assert np.all(((before >= log_p * (1 + 1e-13)) & (after <= log_p * (1 - 1e-13)))[kept])
    assert not np.isnan(x).any()


@jax.jit
def values_and_gradients(x, *parameters):
    def total(*arguments):
        values = [getattr(gengamma, name)(*arguments) for name in ("pdf", "logsf", "cdf", "hazard")]
        return sum(value.sum() for value in values[:3]), values

    return jax.grad(total, (0, 1, 2, 3), has_aux=True)(x, *parameters)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(mus, sigmas, Qs)
def test_gradients_are_finite_and_no_value_is_nan(dtype, mu, sigma, Q):
    x = WIDE.clip(1e-6, 1e30).astype(dtype)
    gradients, values = values_and_gradients(x, *map(dtype, (mu, sigma, Q)))
    assert np.isfinite(np.hstack(gradients[1:])).all()
    assert not np.isnan(np.hstack([gradients[0], *values])).any()


@given(st.floats(-1, 1), magnitudes(0.3, 3))
def test_special_cases_against_scipy(mu, sigma):
    scale, k = np.exp(mu), sigma**-2
    cases = [
        (gengamma, (mu, sigma, 0.0), stats.lognorm(sigma, scale=scale)),
        (gengamma, (mu, sigma, 1.0), stats.weibull_min(1 / sigma, scale=scale)),
        (gengamma, (mu, sigma, -1.0), stats.invweibull(1 / sigma, scale=scale)),
        (gengamma, (mu, sigma, sigma), stats.gamma(k, scale=scale / k)),
        (gengamma, (mu, sigma, -sigma), stats.invgamma(k, scale=scale * k)),
        (stacy, (scale, -k * sigma, -sigma), stats.gengamma(k, -sigma, scale=scale)),
        (genf, (mu, sigma, 0.0, 1.0), stats.fisk(np.sqrt(2) / sigma, scale=scale)),
        (genf, (mu, sigma, 1.0, 0.0), stats.weibull_min(1 / sigma, scale=scale)),
        (genf, (mu, 2.0, 1.0, 1.5), stats.f(2 / 3, 2, scale=scale)),
    ]
    for law, parameters, peer in cases:
        seen = peer.pdf(BODY) > 1e-290  # SciPy's logs end where some of its densities underflow
        logpdf, logcdf = law.logpdf(BODY, *parameters), law.logcdf(BODY, *parameters)
        assert_allclose(np.asarray(logpdf)[seen], peer.logpdf(BODY[seen]), rtol=1e-11, atol=1e-12)
        assert_allclose(np.exp(logcdf)[seen], peer.cdf(BODY[seen]), rtol=1e-10)


@given(magnitudes(0.3, 3), st.one_of(st.just(0.0), signed(1e-10, 100)))
def test_the_two_methods_agree_until_the_textbook_underflows(sigma, Q):
    ours = np.asarray(gengamma.logsf(BODY, 0.0, sigma, Q))
    textbook = np.asarray(gengamma.logsf(BODY, 0.0, sigma, Q, method="gammainc"))
    seen = ours > -600
    assert_allclose(textbook[seen], ours[seen], rtol=1e-9, atol=1e-250)
    assert np.all(textbook[~seen] < -599)


def test_the_textbook_gives_no_quantile_that_it_cannot_check():
    x = gengamma.isf(np.array([-500, -1e4]), 0.0, 1.0, 1.0, log_p=True, method="gammainc")
    assert_allclose(x, [500, np.nan], rtol=1e-13)


def test_the_two_methods_agree_in_quantiles_and_gradients():
    prob, Q = np.meshgrid([1e-12, 0.01, 0.5, 0.9], [-4, -0.3, -1e-9, 0, 1e-7, 0.03, 1, 30])

    def results(method):
        def total(Q):
            x = gengamma.ppf(prob, 0.0, 0.5, Q, method=method)
            return x.sum(), x

        return jax.jit(jax.grad(total, has_aux=True))(Q)

    assert_allclose(results("gammainc"), results("auto"), rtol=1e-8)
