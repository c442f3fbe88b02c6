"""Error budgets by region, against the mpmath tables that `python -m tools.reference` writes."""

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ggjax
from ggjax.families import _standard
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
def test_values_and_quantiles(law, dtype):
    table = accuracy.load(law)
    assert_within(accuracy.value_errors(law, table, dtype), table.region, BUDGETS[law, dtype], 0)


@pytest.mark.parametrize(("law", "dtype"), list(BUDGETS)[:3])
def test_gradient_and_hessian(law, dtype):
    table = accuracy.load(law)
    errors = accuracy.derivative_errors(law, table, dtype)
    assert_within(errors[["gradient"]], table.region, BUDGETS[law, dtype], 1)
    assert_within(errors[["Hessian"]], table.region, BUDGETS[law, dtype], 2)


@pytest.mark.parametrize(("law", "dtype"), list(BUDGETS)[:3])
def test_scalar_shapes_skip_no_regime_that_they_need(law, dtype):
    table = accuracy.load(law)
    rows = table.assign(mu=0).filter(["x", "mu", "sigma", "Q", "P"]).to_numpy(dtype)
    got = [getattr(ggjax, law).logsf(*row) for row in rows]
    floor = 1e-290 if dtype is np.float64 else 1e-30
    errors = table[[]].assign(logsf=accuracy.relative_error(got, table.logsf, floor))
    assert_within(errors, table.region, BUDGETS[law, dtype], 0)


def value_gradient_hessian(function, table):
    """Of function(w, Q) in (mu, Q), one row at a time so that Q is a scalar, as in a fit."""

    def twice(point, log_x, sigma):
        value, gradient = jax.value_and_grad(lambda p: function((log_x - p[0]) / sigma, p[1]))(
            point
        )
        return gradient, (value, gradient)

    compiled = jax.jit(jax.jacfwd(twice, has_aux=True))
    results = [compiled(np.array([0, r.Q]), np.log(r.x), r.sigma) for r in table.itertuples()]
    hessian, (value, gradient) = jax.tree.map(lambda *parts: np.array(parts), *results)
    return value, gradient, hessian


def test_the_tail_that_fits_use_is_as_accurate():
    table, law = accuracy.load("gengamma"), _standard.GENGAMMA_SECOND_ORDER
    value, *slopes = value_gradient_hessian(lambda w, Q: law.log_tail(w, Q, True), table)
    errors = accuracy.score_derivatives(table, ["mu", "Q"], *slopes, 1e-290)
    errors["value"] = accuracy.relative_error(value, table.logsf, 1e-290)
    budgets = BUDGETS["gengamma", np.float64]
    assert_within(errors[["value"]], table.region, budgets, 0)
    assert_within(errors[["gradient"]], table.region, budgets, 1)
    # Its second derivative in w subtracts f/S from m, and has half the digits at worst.
    assert errors.Hessian.max() < 1e-7
    assert errors.Hessian[table.logsf > -30].max() < 5e-12


@pytest.mark.parametrize("law", [_standard.GENGAMMA, _standard.GENGAMMA_SECOND_ORDER], ids="12")
def test_the_log_density_has_two_right_derivatives(law):
    table = accuracy.load("gengamma")[::10]
    _, gradient, hessian = value_gradient_hessian(law.logpdf, table)
    for i, row in enumerate(table.itertuples()):

        def at(mu, Q, row=row):
            return exact.log_density(Q, 0)((mp.log(row.x) - mu) / row.sigma)

        with mp.workdps(45):
            orders = [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
            want = [float(mp.diff(at, (0, row.Q), n, h=mp.mpf(1e-15))) for n in orders]
        got = [*gradient[i], hessian[i, 0, 0], hessian[i, 0, 1], hessian[i, 1, 1]]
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
