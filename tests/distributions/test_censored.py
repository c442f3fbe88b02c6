"""`Censored`, against SciPy and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ggjax import Censored, GeneralizedExtremeValue, GeneralizedGamma, Truncated

# Exact; right; left; interval; then each with delayed entry; equal ends; and no information.
ROWS = pd.DataFrame(
    [
        (1.5, 1, nan, 0),
        (1.5, 0, inf, 0),
        (0.0, 0, 0.8, 0),
        (0.5, 0, 2.0, nan),
        (1.5, 1, 1.5, 0.4),
        (1.5, 0, nan, 0.4),
        (nan, 0, 0.8, 0.4),
        (0.5, 0, 2.0, 0.4),
        (0.7, 0, 0.7, 0),
        (0.0, 0, inf, 0),
    ],
    columns=["time", "event", "upper", "entry"],
)


def peer_loglik(peer):
    f, F, S = peer.pdf, peer.cdf, peer.sf
    plain = [f(1.5), S(1.5), F(0.8), F(2) - F(0.5)]
    late = np.array([f(1.5), S(1.5), F(0.8) - F(0.4), F(2) - F(0.5)]) / S(0.4)
    return np.log([*plain, *late, f(0.7), 1])


def log_prob(base, rows=ROWS):
    columns = {name: rows[name] for name in ("event", "upper", "entry")}
    return Censored(base, **columns).log_prob(rows["time"])


def test_mixed_rows_and_their_gradient():
    def ours(mu):
        return log_prob(GeneralizedGamma(mu, 0.5, -0.5))

    def peer(mu):
        return peer_loglik(stats.invgamma(4, scale=4 * np.exp(mu)))

    mu = np.full(len(ROWS), 0.1)
    total = jax.grad(lambda mu: (ours(mu).sum(), ours(mu)), has_aux=True)
    gradient, value = jax.jit(total)(mu)
    assert_allclose(value, peer(0.1), rtol=1e-12)
    assert_allclose(gradient, (peer(0.1 + 1e-6) - peer(0.1 - 1e-6)) / 2e-6, rtol=1e-7)


@pytest.mark.parametrize(
    ("build", "peer"),
    [
        (lambda s: dist.Weibull(s, 1.7), lambda s: stats.weibull_min(1.7, scale=s)),
        (lambda s: dist.HalfCauchy(s), lambda s: stats.halfcauchy(scale=s)),
    ],
)
def test_traced_flags(build, peer):
    def total(scale, rows):
        return log_prob(build(scale), rows).sum()

    columns = {name: ROWS[name].to_numpy() for name in ROWS}
    value, slope = jax.jit(jax.value_and_grad(total))(1.2, columns)
    want = [peer_loglik(peer(1.2 + h)).sum() for h in (0, 1e-6, -1e-6)]
    assert_allclose([value, slope], [want[0], (want[1] - want[2]) / 2e-6], rtol=1e-7)


@pytest.mark.parametrize(
    ("base", "time", "want"),
    [
        (dist.Exponential(2.0), 1e3, -2e3),
        (dist.Weibull(2.0, 3.0), 100.0, -(50.0**3)),
        (dist.LogNormal(1.0, 0.1), np.exp(7.0), stats.norm.logsf(60)),
        (dist.Gamma(2.0, 3.0), 1e3, np.log(3001) - 3000),
        (dist.Chi2(4.0), 6e3, np.log(3001) - 3000),
        (dist.InverseGamma(1.0, 3.0), 1e200, np.log(3e-200)),
        (dist.HalfNormal(2.0), 120.0, np.log(2) + stats.norm.logsf(60)),
        (dist.Gumbel(1.0, 2.0), 2001.0, -1000),
        (dist.Normal(1.0, 2.0), 121.0, stats.norm.logsf(60)),
        (dist.Logistic(1.0, 2.0), 2001.0, -1000),
    ],
    ids=lambda value: type(value).__name__,
)
def test_exact_log_tails_of_numpyros_laws(base, time, want):
    assert_allclose(Censored(base, event=0).log_prob(np.float64(time)), want, rtol=1e-12)


def test_a_far_tail_and_a_narrow_interval_keep_their_gradients():
    time = np.array([100.0, 1.0, 2000.0])
    upper = time + np.array([inf, 2.0**-45, 2.0**-30])

    def total(rate):
        each = Censored(dist.Exponential(rate), upper=upper).log_prob(time)
        return each.sum(), each

    gradient, value = jax.jit(jax.grad(total, has_aux=True))(np.ones(3))
    assert_allclose(value, -time + np.log(-np.expm1(time - upper)), rtol=1e-13)
    assert_allclose(gradient, [-100, 0, -1999], rtol=1e-12, atol=1e-12)


def test_a_mixture_keeps_its_far_tail():
    weights = dist.Categorical(np.array([0.3, 0.7]))
    for parts in (
        dist.Exponential(np.array([1.0, 2.0])),
        [dist.Exponential(r) for r in (1.0, 2.0)],
    ):
        got = jax.jit(Censored(dist.Mixture(weights, parts), event=0).log_prob)(1e3)
        assert_allclose(got, np.log(0.3) - 1e3, rtol=1e-13)


def test_rows_beyond_the_gevs_end():
    def total(xi):
        law = Censored(GeneralizedExtremeValue(0.0, 1.0, xi), upper=np.array([5.0, 5.0, inf]))
        each = law.log_prob(np.array([-inf, 1.0, 3.0]))
        return each.sum(), each

    slope, value = jax.jit(jax.grad(total, has_aux=True))(-0.5)
    assert_allclose(value, [0, stats.genextreme.logsf(1, 0.5), -inf])
    assert np.isfinite(slope)


def test_sees_through_expand_mask_and_to_event():
    time, event, keep = np.array([1.0, 900.0, nan]), np.array([1, 0, 0]), np.arange(3) < 2
    base = dist.Exponential(2.0).expand((2, 3)).mask(keep).to_event(1)
    law = Censored(base, event=event)
    assert (law.batch_shape, law.event_shape) == ((2,), (3,))
    total = jax.value_and_grad(lambda base: Censored(base, event).log_prob(time)[1], allow_int=True)
    value, slopes = jax.jit(total)(base)
    assert_allclose(value, np.log(2) - 1802)
    assert_allclose(slopes.base_dist.base_dist.base_dist.rate, 0.5 - 901)
    assert law.sample(jax.random.key(0), (4,)).shape == (4, 2, 3)


def test_a_truncated_base():
    law = Censored(Truncated(dist.Exponential(1.0), 1.0, 3.0), event=np.array([1, 0]))
    mass = np.exp(-1) - np.exp(-3)
    want = np.log([np.exp(-2) / mass, (np.exp(-2) - np.exp(-3)) / mass])
    assert_allclose(jax.jit(lambda: law.log_prob(2.0))(), want)


def test_exact_rows_do_not_reach_the_tail_kernel():
    def program(event):
        def total(mu):
            return Censored(GeneralizedGamma(mu, 1.0, 0.5), event=event).log_prob(np.ones(17))

        return jax.make_jaxpr(total)(np.zeros(17))

    def tail_sizes(event):
        calls = [each for each in program(event).eqns if each.params.get("name") == "log_sf"]
        return [call.outvars[0].aval.shape for call in calls]

    assert tail_sizes(jnp.arange(17) < 12) == [(5,)]
    assert tail_sizes(np.ones(17)) == []


def test_impossible_and_invalid_rows():
    @jax.jit
    def each(event):
        columns = {"upper": np.array([1.0, 3, 3, 3]), "entry": np.array([0, 2.5, 0, 0])}
        return Censored(dist.Exponential(1.0), event, **columns).log_prob(2.0)

    assert_array_equal(each(np.array([0, 1, 2, 1])), [-inf, -inf, nan, -2])
    with pytest.warns(UserWarning, match="before its entry at index 1"):
        Censored(dist.Exponential(1.0), entry=[0, 2.5])._validate_sample(np.array([2.0, 2.0]))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((dist.Exponential(1.0), [1, 2, 2]), ValueError, r"index 1.*status == 2"),
        ((dist.Exponential(np.ones(2)), [1, 0, 0]), ValueError, "do not broadcast"),
        ((dist.Poisson(1.0), 1), TypeError, "continuous scalar"),
        ((stats.expon(), 1), TypeError, "NumPyro distribution"),
        ((Censored(dist.Exponential(1.0), 1), 1), TypeError, "on the outside"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        Censored(*arguments)
