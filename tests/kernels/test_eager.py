"""Calls outside a trace, which run in blocks of a few shapes."""

import jax
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis.extra.numpy import mutually_broadcastable_shapes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ggjax.families import (
    expweibull,
    genf,
    gengamma,
    gev,
    gompertz,
    gpd,
    pgw,
    spline,
    stacy,
)
from ggjax.families.calling import _blocks, _passes

KEY = jax.random.key(3)
WEIBULL, EXPONENTIAL = stats.weibull_min(2), stats.expon()
LAWS = {
    gengamma: ((0.0, 0.5, 1.0), WEIBULL),
    stacy: ((1.0, 2.0, 2.0), WEIBULL),
    genf: ((0.0, 0.5, 1.0, 0.0), WEIBULL),
    pgw: ((0.0, 0.5, 1.0), WEIBULL),
    expweibull: ((0.0, 0.5, 1.0), WEIBULL),
    spline: (([0.0, 2.0], [-1.0, 1.0]), WEIBULL),
    gompertz: ((1.0, 0.0), EXPONENTIAL),
    gpd: ((0.0, 1.0, 0.0), EXPONENTIAL),
    gev: ((0.0, 1.0, 0.2), stats.genextreme(-0.2)),
}


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.__name__)
def test_a_new_length_compiles_nothing(law, caplog):
    parameters, peer = LAWS[law]
    law.logpdf([1.0, 2.0], *parameters)
    with jax.log_compiles():
        for shape in [(), (1,), (31,), (7, 3), (1234,)]:
            x = np.random.default_rng(0).uniform(0.1, 3, shape)
            got = law.logpdf(x, *parameters)
            assert isinstance(got, jax.Array)
            assert got.shape == shape
            assert_allclose(got, peer.logpdf(x), rtol=1e-13, atol=1e-14)
    assert not caplog.text


@given(mutually_broadcastable_shapes(num_shapes=3, min_dims=1, max_dims=3).map(lambda s: s[0]))
@example([(30_001,), (1,), (1,)])
@example([(301,), (107, 301), (107, 1)])
@example([(77, 1, 3), (130, 3), (130, 1)])
@example([(45, 1), (45, 600), (600,)])
def test_blocks_give_each_element_its_own_arguments(shapes):
    a, b, c = map(np.random.default_rng(0).random, shapes)
    blocks = _blocks.Blocks([a, b, c, np.array(2.0)], np.broadcast_shapes(*shapes))
    results = [np.broadcast_to((a - b) / c * d, blocks.block) for a, b, c, d in blocks]
    assert_array_equal(blocks.join(results), (a - b) / c * 2)


@given(mutually_broadcastable_shapes(num_shapes=3, max_dims=3, max_side=9).map(lambda s: s[0]))
@example([(128,), (), (1,)])
@example([(1,), (129,), (129,)])
@example([(100, 1), (100,), (1, 1)])
def test_a_vector_holds_each_elements_own_arguments(shapes):
    arrays, shape = list(map(np.random.default_rng(0).random, shapes)), np.broadcast_shapes(*shapes)
    varies, size = [array.size > 1 for array in arrays], int(np.prod(shape))
    vector = _passes.packed(arrays, varies, shape, size, float)
    stretches = iter(vector[4:].reshape(sum(varies), _passes._STRETCH))
    assert 0 <= vector[0] * _passes.PASS - size < _passes.PASS
    for place, array in enumerate(arrays):
        got = next(stretches)[:size].reshape(shape) if varies[place] else vector[1 + place]
        assert_array_equal(got, np.broadcast_to(array, shape))


def test_lengths_on_both_sides_of_a_pass_and_of_the_last():
    for size in (127, 128, 129, 10_000, 10_001):
        x, loc = np.random.default_rng(size).random((2, size))
        got = gev.logcdf(x, loc, 2, 0)
        assert (got.committed, got.devices()) == (False, {jax.devices()[0]})
        assert_allclose(got, -np.exp((loc - x) / 2), rtol=1e-14, strict=True)


def test_a_shape_for_each_draw_is_prepared_once_a_row_of_a_block():
    x, Q = np.geomspace(0.01, 9, 301), np.linspace(0.3, 3, 40)[:, None]
    (block,) = _blocks.Blocks([x, Q], (40, 301))
    assert block[1].shape == (len(block[0]), 1)
    want = stats.gamma.logsf(x**Q / Q**2, Q**-2)
    assert_allclose(gengamma.logsf(x, 0.0, 1.0, Q), want, rtol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_draws_are_quantiles_of_the_bits_of_their_key(dtype):
    width = np.finfo(dtype).bits
    for key, shape in [(KEY, (3, 401)), (jax.random.PRNGKey(1), (3, 401))]:
        bits = np.asarray(jax.random.bits(key, shape, f"uint{width}"))
        tail = ((bits >> 1) + 0.5) * 2.0**-width
        want = np.where(bits & 1, WEIBULL.isf(tail), WEIBULL.ppf(tail))
        draws = gengamma.sample(key, dtype(0), 0.5, 1.0, shape=shape)
        assert_allclose(draws, want, rtol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("law", [gev, gpd, gompertz], ids=lambda law: law.__name__)
def test_draws_are_the_same_inside_a_trace(law):
    first, *rest = LAWS[law][0]

    def draw(first):
        return law.sample(KEY, first, *rest, shape=(300, 41))

    first += np.arange(41.0)
    assert_allclose(draw(first), jax.jit(draw)(first), rtol=1e-13, atol=1e-14)


def test_what_blocks_cannot_serve_is_compiled_as_it_stands():
    assert gev.cdf(np.empty((0, 2)), 0, 1, 0).shape == (0, 2)
    placed = jax.device_put(np.zeros(3), jax.devices()[0])
    assert gev.cdf(placed, 0, 1, 0).committed
    other = jax.random.key(0, impl="rbg")
    want = stats.gumbel_r.ppf(jax.random.uniform(other, (3,)))
    assert_allclose(gev.sample(other, 0, 1, 0, shape=3), want, rtol=1e-12)
