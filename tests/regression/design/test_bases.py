"""Splines, polynomials and scalings, against formulaic and SciPy."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate

from ggjax import FitWarning
from ggjax.regression.design._bases import BSpline, CubicSpline
from ggjax.regression.design._design import Design
from tests.regression.design.frames import cohort, learnt

TABLE = cohort()
BEYOND = pd.DataFrame({"x": [-7.3, 0.9, TABLE.x.min(), 2, TABLE.x.max(), 3.4, 11]})
KNOTS, POINTS = np.array([0, 0.5, 2, 2.2, 5]), np.linspace(-6, 12, 73)


@pytest.mark.parametrize(
    "right",
    [
        "bs(x, df=6, extrapolation='extend')",
        "bs(x, df=4, degree=1, include_intercept=True, extrapolation='clip')",
        "bs(x, df=3, degree=0, lower_bound=1.4, upper_bound=2.7, extrapolation='zero')",
        "bs(x, knots=[2, 2], degree=2, lower_bound=-9, upper_bound=12)",
        "bs(np.clip(x, 1.8, 2.5), df=8)",
        "cr(x, df=5)",
        "cs(x, knots=[2.2, 1.6, 1.6], constraints='center', extrapolation='clip')",
        "cr(x, df=3, upper_bound=2.7, constraints='center', extrapolation='zero')",
        "cr(x, df=2, constraints=[[1, 0, 1, 2], [0, 1, 1, 0]])",
        "cc(x, df=4, lower_bound=0, upper_bound=4, constraints='center')",
        "cc(x, df=2)",
        "poly(x, 5)",
        "poly(x, 3, raw=True)",
        "I(2 * poly(x, 2))",
        "center(x) + scale(x, center=2, ddof=0) + scale(x, False)",
        "standardize(x) + standardize(x, rescale=3)",
        "scale(poly(x, 2))",
        "center(cr(x, df=3))",
        "I(cr(x, df=4)[2]) + I(poly(x, 2)[:, 1])",
    ],
)
def test_a_stored_basis_gives_formulaics_columns(right):
    design, values = learnt(right, TABLE)
    expected = formulaic.model_matrix(right, TABLE, context={})
    assert design.names == expected.columns.tolist()
    assert_allclose(values, expected, atol=1e-13)
    beyond = Design.from_state(design.to_state()).matrix(BEYOND).values
    assert_allclose(beyond, expected.model_spec.get_model_matrix(BEYOND), 1e-12, 1e-13)


@pytest.mark.parametrize("degree", range(5))
def test_b_splines_are_scipys(degree):
    knots = np.pad(KNOTS, degree, "edge")
    expected = interpolate.BSpline.design_matrix(POINTS, knots, degree, extrapolate=True)
    assert_allclose(BSpline(KNOTS, degree, True, "extend").at(POINTS), expected.toarray(), 1e-12)


@pytest.mark.parametrize("ends", ["natural", "periodic"])
def test_cubic_splines_are_scipys(ends):
    spline = CubicSpline.cardinal(KNOTS, ends == "periodic", "extend")
    values = np.eye(5) if ends == "natural" else np.eye(4)[[0, 1, 2, 3, 0]]
    peer = interpolate.CubicSpline(KNOTS, values, bc_type=ends)
    near = POINTS.clip(0, 5) if ends == "natural" else POINTS
    expected = peer(near) + (POINTS - near)[:, None] * peer(near, 1)
    assert_allclose(spline.at(POINTS), expected, atol=1e-12)
    assert_allclose(spline.curvatures, peer(KNOTS, 2), atol=1e-12)


def test_ns_is_centred_with_knots_at_quantiles():
    knots = TABLE.x.quantile([0.25, 0.5, 0.75]).tolist()
    expected = formulaic.model_matrix(f"cr(x, knots={knots}, constraints='center')", TABLE)
    assert_allclose(learnt("ns(x, 4)", TABLE)[1], expected, atol=1e-13)


@pytest.mark.parametrize("term", ["ns({}, 3)", "poly({}, 2)", "bs({}, df=4)"])
def test_dates_count_in_days_whatever_their_resolution(term):
    days = TABLE.assign(day=[each.toordinal() for each in TABLE.start])
    design = learnt(term.format("start"), TABLE)[0]
    seconds = TABLE.assign(start=TABLE.start.dt.as_unit("s"))
    assert_allclose(design.matrix(seconds).values, learnt(term.format("day"), days)[1], atol=1e-11)


def test_a_reduction_of_polynomials_is_remembered_as_a_plain_number():
    design, values = learnt("I(poly(x, 2) / poly(x, 2).max())", TABLE)
    assert values[:, 1:].max() == 1
    assert_allclose(design.matrix(TABLE[:2]).values, values[:2])
    (reductions,) = design.to_state()["reductions"].values()
    assert [type(value) for value in reductions.values()] == [np.float64]


@pytest.mark.parametrize(
    ("term", "said"),
    [
        ("bs(x, df=4)", r"runs from 1\.\d+ to 2\.\d+, which leaves out -7\.3, 0\.9, 3\.4, 11; fit"),
        ("cc(x, df=4, extrapolation='raise')", "leaves out -7.3"),
        ("bs(x, df=4, extrapolation='na')", "not finite.* 0, 1, 5"),
        ("cr(x, df=4, extrapolation='na')", "not finite.* 0, 1, 5"),
    ],
)
def test_values_beyond_the_ends_can_be_refused(term, said):
    design = learnt(term, TABLE)[0]
    with pytest.raises(ValueError, match=said):
        design.matrix(BEYOND)


@pytest.mark.parametrize(
    ("term", "said"),
    [
        ("bs(x, df=4, knots=[2])", "df or knots, not both"),
        ("cr(x)", "give df or knots"),
        ("bs(x, df=2)", "df must be a whole number of at least 3, not 2"),
        ("cr(x, df=3.5)", "df must be a whole number of at least 2, not 3.5"),
        ("ns(x, 1)", "a straight line"),
        ("ns(g, 6)", "knots must differ"),
        ("cr(x, knots=[0.5])", "lie between the ends"),
        ("cr(x, df=4, lower_bound=5, upper_bound=6)", "no row lies between"),
        ("cr(x, df=4, constraints='centre')", "'center' or a matrix"),
        ("cr(x, df=4, constraints=[1, 2])", "matrix of 5 columns"),
        ("bs(x, extrapolation='extends')", "did you mean 'extend'"),
        ("bs(log(g - 1))", "cannot run from -inf"),
        ("ns(arm)", "must be numbers"),
        ("ns(poly(x, 2))", "must be one column"),
        ("poly(g, 3)", "less than the number of distinct values, 3"),
        ("poly(log(z), 2)", "is not finite"),
        ("scale(x, centre=2)", "unexpected keyword argument 'centre'"),
    ],
)
def test_bad_arguments_are_explained(term, said):
    with pytest.raises(ValueError, match=said):
        learnt(term, TABLE)


def test_knots_out_of_order_are_flagged():
    with pytest.warns(FitWarning, match="not in rising order"):
        learnt("bs(x, knots=[2.2, 1.6])", TABLE)


@pytest.mark.parametrize("term", ["lag(x, 2).fillna(0)", "np.nan_to_num(lag(x.to_numpy(), 2))"])
def test_a_lag_reads_earlier_rows(term):
    with pytest.warns(FitWarning, match="depends on the other rows"):
        assert learnt(term, TABLE)[1][:, 1].tolist() == [0, 0, *TABLE.x.iloc[:-2]]
