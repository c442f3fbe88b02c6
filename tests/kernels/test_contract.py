"""What every function promises at the ends of the support, for bad input, and about types."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ggjax import genf, gengamma, stacy

inf, nan = np.inf, np.nan
PARAMETERS = {gengamma: (0.2, 0.7, -0.6), stacy: (1.5, 2.5, 0.8), genf: (0.2, 0.7, 0.4, 1.3)}
LAWS = pytest.mark.parametrize("law", PARAMETERS, ids=lambda law: law.__name__)
OF_X = ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "hazard", "loghazard", "cumhazard")
WITH_ARGUMENT = (*OF_X, "ppf", "isf", "rmst", "moment")
SUMMARIES = ("mean", "var", "skew", "kurtosis", "median", "mode", "entropy")

ENDS = np.array([-inf, -1, 0, inf, nan])
LIMITS = {
    "pdf": [0, 0, 0, 0, nan],
    "logpdf": [-inf, -inf, -inf, -inf, nan],
    "cdf": [0, 0, 0, 1, nan],
    "logcdf": [-inf, -inf, -inf, 0, nan],
    "sf": [1, 1, 1, 0, nan],
    "logsf": [0, 0, 0, -inf, nan],
    "hazard": [0, 0, 0, 0, nan],
    "cumhazard": [0, 0, 0, inf, nan],
}


@pytest.mark.parametrize(
    ("law", "names"), [(gengamma, list(LIMITS)), (stacy, ["sf"]), (genf, ["pdf", "logcdf"])]
)
def test_limits_at_the_ends_with_zero_gradients(law, names):
    def total(name, *arguments):
        values = getattr(law, name)(*arguments)
        return values.sum(), values

    gradient = jax.grad(total, range(1, 2 + len(PARAMETERS[law])), has_aux=True)
    together = jax.jit(lambda *arguments: {name: gradient(name, *arguments) for name in names})
    copies = 1 if law is stacy else 4  # few points take the recurrences, and more the table
    for name, (slopes, values) in together(np.tile(ENDS, copies), *PARAMETERS[law]).items():
        assert_array_equal(values, LIMITS[name] * copies, name)
        assert_array_equal(np.hstack(slopes), 0, name)


def test_the_density_and_hazard_follow_their_powers_at_the_ends():
    d = np.array([0.5, 1.0, 2.0])
    half_normal = stats.halfnorm.pdf(0, scale=3 / np.sqrt(2))
    assert_allclose(stacy.pdf(0.0, 3.0, d, 2.0), [inf, half_normal, 0], rtol=1e-14)
    # A gamma law's hazard tends to 1/a whatever its shape.
    assert_allclose(stacy.hazard(inf, 4.0, 2.7, d), [0, 0.25, inf], rtol=1e-14)
    # The square root of F(1, 1) is half-Cauchy.
    assert_allclose(genf.pdf(0.0, 0.0, 1.0, 0.0, 2.0), stats.halfcauchy.pdf(0), rtol=1e-14)


def test_subnormal_numbers_count_as_zero():
    tiny = np.array([5e-324, 1e-310, 0, 1e-315, 1e-320])
    assert_allclose(gengamma.pdf(tiny, 0.0, 1.0, 1.0), 1, rtol=1e-14)
    assert_array_equal(gengamma.ppf(tiny, 0.0, 1.0, -2.0), 0)


def test_quantiles_at_the_ends_and_beyond():
    prob = np.array([-0.1, 0, 1, 1.1, nan])
    assert_array_equal(gengamma.ppf(prob, 0.0, 1.0, -2.0), [nan, 0, inf, nan, nan])
    log_prob = np.array([-inf, 0, 1e-9, inf, nan])
    assert_array_equal(gengamma.isf(log_prob, 0.0, 1.0, 2.0, log_p=True), [inf, 0, nan, nan, nan])


def test_restricted_mean_at_the_ends():
    assert_allclose(stacy.rmst(ENDS, 2.0, 3.0, 1.0), [0, 0, 0, 6, nan], rtol=1e-14)
    assert stacy.rmst(ENDS, 2.0, -0.5, -1.0)[3] == inf


@pytest.mark.parametrize(
    ("law", "bad"),
    [
        (gengamma, [(nan, 1, 1), (inf, 1, 1), (0, 0, 1), (0, -1, 1), (0, 1, nan), (0, 1, inf)]),
        (stacy, [(0, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1), (1, 0, 1), (1, 1, 0), (1, nan, 1)]),
        (genf, [(0, -1, 1, 1), (0, 1, nan, 1), (0, 1, 1, -1e-9), (0, 1, 1, inf), (0, 1, 1, nan)]),
    ],
)
def test_a_bad_parameter_spoils_its_own_element_alone(law, bad):
    columns = np.array([PARAMETERS[law], *bad], float).T
    for values in (law.logpdf(0.4, *columns), law.logsf(0.4, *columns), law.median(*columns)):
        assert_array_equal(np.isnan(values), [False] + [True] * len(bad))
    shared = jax.jit(jax.grad(lambda x, columns: jnp.nansum(law.logpdf(x, *columns))))
    assert_allclose(shared(0.4, columns), shared(0.4, columns[:, [0] + [1] * len(bad)]), rtol=1e-14)
    assert np.isfinite(shared(0.4, columns))


@LAWS
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_function_broadcasts_and_keeps_its_float_type(law, dtype):
    first, second, *rest = PARAMETERS[law]
    parameters = (np.full((3, 1), first, dtype), second, *(np.full(2, v, dtype) for v in rest))
    calls = {name: (np.ones((4, 1, 1), dtype), *parameters) for name in WITH_ARGUMENT}
    calls |= dict.fromkeys(SUMMARIES, parameters) | {"sample": (jax.random.key(0), *parameters)}
    for name, arguments in calls.items():
        traced = jax.jit(getattr(law, name)).trace(*arguments)
        shape = (4, 3, 2) if name in WITH_ARGUMENT else (3, 2)
        assert (traced.out_info.shape, traced.out_info.dtype) == (shape, dtype), name
        if dtype is np.float32:  # nor is anything promoted on the way, bar Python's own numbers
            assert "f64[3" not in str(traced.jaxpr), name


def test_lists_integers_and_columns_are_taken_as_numbers():
    want = stats.expon.logpdf([1, 2, 3])
    for x in ([1, 2, 3], (1.0, 2, 3), np.arange(1, 4), pd.Series([1, 2, 3], dtype="Int64")):
        assert_allclose(gengamma.logpdf(x, 0, sigma=1, Q=1), want, rtol=1e-14)
    assert np.isnan(gengamma.logpdf(pd.Series([1, None, 3], dtype="Float64"), 0, 1, 1)[1])
    with jax.enable_x64(False):
        large = gengamma.logpdf(np.array([2**40]), 0, 1, 0)
    assert large.dtype == np.float32
    assert_allclose(large, stats.lognorm.logpdf(2.0**40, 1), rtol=1e-6)


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="real numbers"):
        gengamma.pdf(np.array(["1"]), 0, 1, 1)
    with pytest.raises(ValueError, match="'auto' or 'gammainc', not 'fast'"):
        gengamma.sf(1, 0, 1, 1, method="fast")
    with pytest.raises(ValueError, match=r"shape \(3,\) do not fit shape=\(1,\)"):
        gengamma.sample(jax.random.key(0), np.zeros(3), 1, 1, shape=1)
