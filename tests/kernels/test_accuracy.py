"""Error budgets by region, against the mpmath tables that `python -m tools.reference` writes."""

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ggjax
from ggjax.families.laws import _standard
from tools import accuracy, coefficients, exact

# Values; gradient; Hessian. A log tail near 0 is minus the other tail, exp(-D), so the rounding of
# log x alone costs it about D·log(D) units in the last place. That sets the budgets in the tails.
BUDGETS = {
    ("gengamma", np.float64): {
        "body": (2e-14, 5e-14, 2e-12),
        "near lognormal": (2e-13, 2e-13, 2e-13),
        "far tails": (3e-13, 3e-13, 3e-13),
        "large Q": (2e-12, 1e-12, 1e-12),
        "seams": (1e-13, 1e-13, 5e-12),
    },
    ("gengamma", np.float32): {
        "body": (5e-6, 5e-6, 1e-4),
        "near lognormal": (2e-5, 2e-5, 5e-5),
        "far tails": (2e-5, 2e-5, 2e-5),
        "large Q": (2e-4, 2e-4, 2e-4),
        "seams": (2e-5, 2e-5, 1e-4),
    },
    ("genf", np.float64): {
        "body": (2e-14, 1e-13, 5e-12),
        "small P": (5e-13, 2e-13, 3e-11),
        "near lognormal": (2e-13, 2e-13, 3e-11),
        "P = 0": (3e-14, 3e-13, 3e-11),
        "far tails": (5e-13, 2e-13, 1e-12),
        "large shapes": (3e-13, 3e-13, 3e-13),
    },
    ("genf", np.float32): {
        "body": (5e-6,),
        "small P": (1e-4,),
        "near lognormal": (2e-5,),
        "P = 0": (5e-6,),
        "far tails": (2e-5,),
        "large shapes": (2e-5,),
    },
}


def assert_within(errors, regions, budgets, which):
    worst = errors.groupby(regions).max()
    over = worst.gt([budgets[region][which] for region in worst.index], axis=0)
    assert not over.any(axis=None), worst[over].to_string()


@pytest.mark.parametrize(("law", "dtype"), BUDGETS)
def test_values_and_quantiles(law, dtype, request):
    if dtype is np.float64:
        request.getfixturevalue("optimised")
    table = accuracy.load(law)
    assert_within(accuracy.value_errors(law, table, dtype), table.region, BUDGETS[law, dtype], 0)


@pytest.mark.parametrize(("law", "dtype"), list(BUDGETS)[:3])
def test_gradient_and_hessian(law, dtype):
    table = accuracy.load(law)
    errors = accuracy.derivative_errors(law, table, dtype)
    assert_within(errors[["gradient"]], table.region, BUDGETS[law, dtype], 1)
    assert_within(errors[["Hessian"]], table.region, BUDGETS[law, dtype], 2)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_table_for_shared_shapes_keeps_the_same_budgets(dtype, request):
    if dtype is np.float64:
        request.getfixturevalue("optimised")
    table, budgets = accuracy.load("gengamma"), BUDGETS["gengamma", dtype]
    x, sigma, Q = (table[name].to_numpy(dtype) for name in ("x", "sigma", "Q"))
    floor = 1e-290 if dtype is np.float64 else 1e-30

    def row(x, sigma, Q):
        def first(name, point):
            return getattr(ggjax.gengamma, name)(x.repeat(16), point[0], sigma, point[1])[0]

        point = jax.numpy.stack([0 * Q, Q])
        twice = jax.jacfwd(lambda at: (jax.grad(first, 1)("logsf", at),) * 2, has_aux=True)
        return twice(point), {name: first(name, point) for name in accuracy.VALUES[1:]}

    (hessian, gradient), values = jax.tree.map(np.asarray, jax.jit(jax.vmap(row))(x, sigma, Q))
    errors = accuracy.score_derivatives(table, ["mu", "Q"], gradient, hessian, floor)
    for name, got in values.items():
        errors[name] = accuracy.relative_error(
            got, table[name], 1 if name == "loghazard" else floor
        )
    for order, columns in enumerate([list(values), ["gradient"], ["Hessian"]]):
        assert_within(errors[columns], table.region, budgets, order)


@pytest.mark.parametrize(("law", "dtype"), list(BUDGETS)[:3])
def test_scalar_shapes_skip_no_regime_that_they_need(law, dtype, optimised):
    table = accuracy.load(law)
    rows = table.assign(mu=0).filter(["x", "mu", "sigma", "Q", "P"]).to_numpy(dtype)
    got = [getattr(ggjax, law).logsf(*row) for row in rows]
    floor = 1e-290 if dtype is np.float64 else 1e-30
    errors = table[[]].assign(logsf=accuracy.relative_error(got, table.logsf, floor))
    assert_within(errors, table.region, BUDGETS[law, dtype], 0)


def value_gradient_hessian(function, table, copies=1):
    """Of function(w, *shapes) in (mu, *shapes), a row at a time so that shapes are scalars."""

    def twice(point, log_x, sigma):
        def first(p):
            return function((log_x.repeat(copies) - p[0]) / sigma, *p[1:])[0]

        value, gradient = jax.value_and_grad(first)(point)
        return gradient, (value, gradient)

    compiled = jax.jit(jax.jacfwd(twice, has_aux=True))
    points = table.assign(mu=0.0).filter(["mu", "Q", "P"]).to_numpy()
    results = list(map(compiled, points, np.log(table.x.to_numpy()), table.sigma))
    hessian, (value, gradient) = jax.tree.map(lambda *parts: np.array(parts), *results)
    return value, gradient, hessian


@pytest.mark.parametrize(("name", "copies"), [("gengamma", 1), ("gengamma", 16), ("genf", 1)])
def test_the_tail_that_fits_use_is_as_accurate(name, copies):
    table, law = accuracy.load(name), getattr(_standard, f"{name.upper()}_SECOND_ORDER")
    value, *slopes = value_gradient_hessian(lambda *at: law.log_tail(*at, True), table, copies)
    errors = accuracy.score_derivatives(table, ["mu", *table.filter(["Q", "P"])], *slopes, 1e-290)
    errors["value"] = accuracy.relative_error(value, table.logsf, 1e-290)
    budgets = BUDGETS[name, np.float64]
    assert_within(errors[["value"]], table.region, budgets, 0)
    assert_within(errors[["gradient"]], table.region, budgets, 1)
    # Its second derivative in w subtracts f/S from m, and has half the digits at worst.
    assert errors.Hessian.max() < 1e-7
    # The generalized F's hazard levels off at m, so there the loss begins in the body.
    assert errors.Hessian[table.logsf > -30].max() < (1e-9 if name == "genf" else 5e-12)


@pytest.mark.parametrize("name", ["GENGAMMA", "GENGAMMA_SECOND_ORDER", "GENF_SECOND_ORDER"])
def test_the_log_density_has_two_right_derivatives(name):
    table = accuracy.load(name.split("_")[0].lower())
    table = table[table.P > 0][::20] if "P" in table else table[::10]
    _, gradient, hessian = value_gradient_hessian(getattr(_standard, name).logpdf, table)
    units = np.eye(gradient.shape[1], dtype=int)
    first, second = np.triu_indices(len(units))
    orders = np.concatenate([units, units[first] + units[second]]).tolist()
    for i, row in enumerate(table.itertuples()):

        def at(mu, Q, P=0, row=row):
            return exact.log_density(Q, P)((mp.log(row.x) - mu) / row.sigma)

        point = (0, *table.filter(["Q", "P"]).iloc[i])
        with mp.workdps(45):
            want = [float(mp.diff(at, point, n, h=mp.mpf(1e-15))) for n in orders]
        got = [*gradient[i], *hessian[i, first, second]]
        assert_allclose(got, want, rtol=1e-11, atol=1e-11, err_msg=str(row))


def test_the_far_hazard_has_right_derivatives():
    """At Q = 1 the log hazard is (1/sigma - 1)·log x - mu/sigma - log sigma, however far out."""
    x = np.array([1e-200, 0.5, 1e3, 1e15, 1e200])
    slope = jax.grad(lambda mu, x: ggjax.gengamma.loghazard(x, mu, 0.5, 1.0))
    first, second = jax.jit(jax.vmap(jax.value_and_grad(slope), (None, 0)))(0.0, x)
    assert_allclose(first, -2, rtol=1e-13)
    assert_allclose(second, 0, atol=1e-13)


@pytest.mark.parametrize("law", ["gengamma", "genf"])
def test_the_stored_tables_are_what_mpmath_gives(law):
    for row in accuracy.load(law)[::80].itertuples():
        with mp.workdps(exact.DIGITS):
            tails = exact.log_tails(mp.log(row.x) / row.sigma, row.Q, getattr(row, "P", 0))
        assert tuple(map(float, tails)) == (row.logcdf, row.logsf)


def test_the_stored_coefficients_are_what_their_generator_gives():
    assert coefficients.TARGET.read_text(encoding="utf-8") == coefficients.source()
    with np.load(coefficients.TABLE) as stored:
        assert_array_equal(stored["float32"][3:], coefficients.gamma_table("float32", range(3, 5)))
