"""Moments, mode, entropy and restricted means, against mpmath."""

import functools

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ggjax import genf, gengamma, stacy
from tools import exact

MU = 0.3
GAMMAS = [
    (sigma, Q, 0.0)
    for sigma in (1e-4, 0.02, 0.2, 1.0, 3.0)
    for Q in (0.0, 1e-7, -1e-3, 0.05, -0.24, 0.7, -1.2, 4.0, -11.0, 1000.0)
]
EFFS = [
    (sigma, Q, P)
    for sigma in (1e-3, 0.1, 0.7)
    for Q in (0.0, 1e-3, -0.3, 2.0)
    for P in (0.0, 1e-8, 0.004, 1.0, 30.0)
]
LAWS = pytest.mark.parametrize(
    ("law", "points"), [(gengamma, GAMMAS), (genf, EFFS)], ids=["gg", "f"]
)


def columns(law, points, dtype=np.float64):
    sigma, Q, P = np.array(points, dtype).T
    return (dtype(MU), sigma, Q, P) if law is genf else (dtype(MU), sigma, Q)


def raw_moment(order, sigma, Q, P):
    s, Q, P = order * mp.mpf(sigma), mp.mpf(Q), mp.mpf(P)
    delta = mp.sqrt(Q * Q + 2 * P)
    if delta == 0:
        return mp.exp(order * mp.mpf(MU) + s * s / 2)
    total = order * mp.mpf(MU)
    for scale, step in (((delta + Q) / 2, s / delta), ((delta - Q) / 2, -s / delta)):
        if scale > mp.mpf(10) ** -60:
            shape = 1 / (scale * delta)
            if shape + step <= 0:
                return mp.inf
            total += mp.loggamma(shape + step) - mp.loggamma(shape) - step * mp.log(shape)
    return mp.exp(total)


def summaries(*point):
    return _summaries(mp.mp.prec, *point)


@functools.cache
def _summaries(bits, *point):
    m1, m2, m3, m4 = (raw_moment(order, *point) for order in (1, 2, 3, 4))
    if m2 == mp.inf:
        return {"mean": m1, "var": mp.inf, "skew": mp.nan, "kurtosis": mp.nan}
    var = m2 - m1**2
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4 if m4 < mp.inf else mp.inf
    skew = (m3 - 3 * m1 * m2 + 2 * m1**3) / var**1.5
    return {"mean": m1, "var": var, "skew": skew, "kurtosis": fourth / var**2 - 3}


@LAWS
@pytest.mark.parametrize("name", ["mean", "var", "skew", "kurtosis"])
def test_moments_keep_their_digits_however_narrow_the_law(law, points, name):
    with mp.workdps(100):
        want = [float(summaries(*point)[name]) for point in points]
    assert_allclose(getattr(law, name)(*columns(law, points)), want, rtol=2e-12)


@pytest.mark.parametrize("name", ["mean", "var", "skew", "kurtosis"])
def test_moments_in_float32(name):
    points = np.array([point for point in GAMMAS if point[0] <= 1], np.float32)
    with mp.workdps(100):
        want = [float(summaries(*map(float, point))[name]) for point in points]
    got = getattr(gengamma, name)(*columns(gengamma, points, np.float32))
    assert got.dtype == np.float32
    assert_allclose(got, want, rtol=2e-5)


@LAWS
def test_moments_of_any_real_order(law, points):
    for order in (-2.5, -0.4, 0.0, 0.5):
        with mp.workdps(100):
            want = [float(raw_moment(order, *point)) for point in points]
        assert_allclose(law.moment(order, *columns(law, points)), want, rtol=1e-12)


def test_stacy_moments_diverge_exactly_at_the_boundary():
    p = -np.linspace(0.3, 7, 50)
    assert_array_equal(stacy.mean(1.0, -1.0, p), np.inf)
    assert np.isfinite(stacy.mean(1.0, -1.0 - 1e-12, p)).all()


def slopes(function, point, which):
    """A one-sided difference, so that it holds at P = 0."""
    step = mp.mpf(10) ** -20
    ahead = [mp.mpf(value) + step * (i == which) for i, value in enumerate(point)]
    return float((function(*ahead) - function(*point)) / step)


@pytest.mark.parametrize(
    ("law", "name"), [(gengamma, "mean"), (gengamma, "kurtosis"), (genf, "var")]
)
def test_moments_are_smooth_at_the_lognormal(law, name):
    points = [(0.3, 0.0, 0.0), (0.3, 1e-9, 0.0), (0.3, -0.4, 0.0)]
    _, *arguments = columns(law, points)
    total = jax.grad(lambda arguments: getattr(law, name)(MU, *arguments).sum())
    for which, got in enumerate(jax.jit(total)(arguments)):
        with mp.workdps(150):
            want = [slopes(lambda *p: summaries(*p)[name], point, which) for point in points]
        assert_allclose(got, want, rtol=1e-9)


def integral(function, Q, P, top=mp.inf):
    """∫ function(w, log f)·f dw up to `top`, over panels that double away from the mode."""
    density = exact.log_density(Q, P)
    edges = [0.0]
    for side in (-1, 1):
        at = side / 4
        while abs(at) < abs(top) < mp.inf or density(at / 2) > -60:
            edges.append(at)
            at *= 2
    edges = sorted({min(edge, top) for edge in edges})
    return mp.quad(lambda w: function(w, density(w)) * mp.exp(density(w)), edges)


@pytest.mark.parametrize(
    ("law", "points"),
    [
        (gengamma, [(0.5, 0.0, 0), (0.5, 1e-6, 0), (2.0, 0.6, 0), (0.1, -3.0, 0)]),
        (genf, [(0.5, 0.0, 0), (0.5, 0.01, 1e-6), (2.0, 0.6, 0.3), (0.1, -3.0, 20.0)]),
    ],
    ids=["gg", "f"],
)
def test_entropy_and_mode(law, points):
    entropies, modes = [], []
    for sigma, Q, P in points:
        entropy = integral(lambda w, log_f, sigma=sigma: sigma * w - log_f, Q, P)
        entropies.append(float(entropy + MU + mp.log(sigma)))
        density = exact.log_density(Q, P)

        def slope(w, sigma=sigma, density=density):
            return mp.diff(density, w, h=1e-6) - sigma

        peaked = slope(mp.mpf(-50)) > 0
        modes.append(float(mp.exp(MU + sigma * mp.findroot(slope, 0, tol=1e-18))) if peaked else 0)
    assert_allclose(law.entropy(*columns(law, points)), entropies, rtol=1e-12)
    assert_allclose(law.mode(*columns(law, points)), modes, rtol=1e-9)


RESTRICTED = {  # the later ones have no mean, or nearly none
    gengamma: [
        (0.5, 0.0, 0),
        (1.2, 0.8, 0),
        (0.3, 6.0, 0),
        (1.0, -0.98, 0),
        (1.0, -1.0, 0),
        (4.0, -0.3, 0),
        (0.4, -12.0, 0),
    ],
    genf: [(0.5, 0.0, 0), (0.6, 0.4, 1.5), (2.0, 0.0, 1.0), (3.0, 2.0, 4.0), (1.0, -3.0, 0.01)],
}


def restricted_mean(t, sigma, Q, P):
    w = (mp.log(t) - MU) / sigma
    partial = integral(lambda v, _: mp.exp(MU + sigma * v), Q, P, top=w)
    return partial + t * mp.exp(exact.log_tails(w, Q, P)[1])


@pytest.mark.parametrize("law", RESTRICTED, ids=["gg", "f"])
def test_restricted_mean(law):
    points, times = RESTRICTED[law], np.array([0.05, 2.0, 300.0])
    with mp.workdps(20):
        want = [[float(restricted_mean(t, *point)) for point in points] for t in times]
    assert_allclose(law.rmst(times[:, None], *columns(law, points)), want, rtol=1e-11)


def test_restricted_mean_has_the_right_slopes_with_or_without_a_mean():
    points = RESTRICTED[gengamma][::2]
    _, sigma, Q = columns(gengamma, points)
    total = jax.grad(lambda t, Q: gengamma.rmst(t, MU, sigma, Q).sum(), (0, 1))
    in_t, in_Q = jax.jit(total)(np.full(len(points), 2.0), Q)
    with mp.workdps(25):
        survival = [mp.exp(exact.log_tails((mp.log(2) - MU) / s, Q)[1]) for s, Q, _ in points]
        step = mp.mpf(1e-7)
        differences = [
            (restricted_mean(2, s, Q + step, 0) - restricted_mean(2, s, Q - step, 0)) / (2 * step)
            for s, Q, _ in points
        ]
    assert_allclose(in_t, np.array(survival, float), rtol=1e-10)
    assert_allclose(in_Q, np.array(differences, float), rtol=1e-9)
