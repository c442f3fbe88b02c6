"""`ggjax.Model`'s likelihood and predictions, under JAX's transformations and for other rows."""

import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ggjax
from tests.regression.model.test_cure_and_background import AT_60, REGISTRY, STEP
from tests.regression.peers import (
    CUSTOM_GOMPERTZ,
    GBSG,
    MIXED,
    area,
    mixed_censoring,
    numerical_derivatives,
    population_curve,
    scipy_row_loglik,
)
from tools.textbook_models import CASES, row_loglik, together

DATA, B = mixed_censoring(n=60), np.array([1.0, 0.4, -0.5])
SIMPLE = "Surv(t, status) ~ x"
FEW = pd.DataFrame({"t": [1.0, 2, 3, 4], "status": [1, 0, 1, 0], "x": [0.5, 0, -1, 2]})


def weibull(b, x, offset=0.0):
    return stats.weibull_min(np.exp(-b[2]), scale=np.exp(b[0] + b[1] * np.asarray(x) + offset))


def shares(b, rows=DATA, offset=0.0):
    ends = rows[["lower", "upper", "entry"]].to_numpy().T
    return rows.w.to_numpy() * scipy_row_loglik(weibull(b, rows.x, offset), *ends)


def of_few(rows, b=B):
    t = np.asarray(rows["t"], float)
    return scipy_row_loglik(weibull(b, rows["x"]), t, np.where(rows["status"], t, np.inf))


@pytest.fixture(scope="module")
def model():
    return ggjax.Model(MIXED, DATA, "weibull", weights="w")


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-6), (np.float32, 2e-5)])
def test_the_likelihood_under_every_transformation(model, dtype, error):
    @jax.jit
    def everything(model, draws):
        def one(b):
            return model.loglik(b), jax.grad(model.loglik)(b), jax.hessian(model.loglik)(b)

        return jax.vmap(one)(draws)

    with jax.enable_x64(dtype == np.float64):
        found = everything(model, np.array([B, B + 0.1]))
    for b, *own in zip([B, B + 0.1], *found, strict=True):
        slopes = numerical_derivatives(lambda b: shares(b).sum(), b, np.full(3, 1e-4))
        for value, expected in zip(own, [shares(b).sum(), *slopes], strict=True):
            assert value.dtype == dtype
            assert_allclose(value, expected, atol=error * np.abs(expected).max())


def test_a_model_that_was_made_in_float32_loses_nothing(model):
    with jax.enable_x64(False):
        early = ggjax.Model(MIXED, DATA, "weibull", weights="w")
        assert early.start.dtype == np.float32
    assert_allclose(early.pointwise(B), shares(B), rtol=1e-11)
    assert jax.eval_shape(early.loglik, B.astype(np.float32)).dtype == np.float32


def test_models_of_one_formula_share_code_and_stack(model):
    others = [DATA.assign(x=DATA.x + shift) for shift in (1, 2)]
    models = [ggjax.Model(MIXED, each, "weibull", weights="w") for each in others]
    assert jax.tree.structure(models[0]) == jax.tree.structure(model)
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *models)
    found = jax.vmap(lambda each: each.loglik(B))(stacked)
    assert_allclose(found, [shares(B, each).sum() for each in others], rtol=1e-12)
    # What a formula learns is read by `with_data`, so it must set two models apart.
    learnt = [ggjax.Model("Surv(lower + 1) ~ center(x)", each, "weibull") for each in others]
    assert jax.tree.structure(learnt[0]) != jax.tree.structure(learnt[1])


def test_offsets_and_fixed_values(model):
    offset = np.linspace(-1, 1, len(DATA))
    found = model.pointwise(B, offsets={"mu": offset, "log_sigma": 0.2})
    assert_allclose(found, shares(B + np.array([0, 0, 0.2]), offset=offset), rtol=1e-11)
    held = ggjax.Model(SIMPLE, FEW, "weibull", fixed={"log_sigma": -0.5})
    assert held.free.tolist() == [True, True, False]
    value, slopes = jax.value_and_grad(held.loglik)(np.array([1.0, 0.4, 9.0]))
    assert (value, slopes[2]) == (pytest.approx(of_few(FEW).sum()), 0)


def test_the_law_of_the_rows(model):
    law, peer = model.law(B), weibull(B, DATA.x)
    assert law.batch_shape == (len(DATA),)
    assert_allclose(law.mean, peer.mean(), rtol=1e-12)
    t = DATA.lower.to_numpy() + 1
    censored = jax.jit(lambda law: ggjax.Censored(law, event=t > 3).log_prob(t))(law)
    assert_allclose(censored, np.where(t > 3, peer.logpdf(t), peer.logsf(t)), rtol=1e-12)
    draws = jax.jit(lambda law: law.sample(jax.random.key(0), (50,)))(law)
    assert stats.kstest(peer.cdf(draws).ravel(), "uniform").pvalue > 0.01


def test_every_prediction_with_its_ends(model):
    rows, peer = model.with_data({"x": [0.0, 1.0]}), weibull(B, [[0.0], [1.0]])
    t, p = np.array([0, 0.5, 4, np.inf]), np.array([0, 0.1, 0.9, 1])
    hazard = np.exp(-B[2]) * peer.ppf(1 - np.exp(-1)) ** -np.exp(-B[2]) * t ** np.expm1(-B[2])
    rmst = [[area(weibull(B, x).sf, 0, end) for end in t] for x in (0, 1)]
    expected = [
        ("survival", {"times": t}, peer.sf(t)),
        ("cdf", {"times": t}, peer.cdf(t)),
        ("cumhazard", {"times": t}, -peer.logsf(t)),
        ("density", {"times": t[:3]}, peer.pdf(t[:3])),
        ("hazard", {"times": t}, hazard),
        ("rmst", {"times": t}, rmst),
        ("quantile", {"probs": p}, peer.ppf(p)),
        ("return_level", {"periods": [50, np.inf]}, peer.isf([0.02, 0])),
        ("median", {}, peer.median()),
        ("mean", {}, peer.mean()),
    ]
    found = jax.jit(lambda b: [rows.predict(b, what, **at) for what, at, _ in expected])(B)
    for own, (what, _, values) in zip(found, expected, strict=True):
        assert_allclose(own, values, rtol=1e-9, err_msg=what)


def test_traced_points_have_slopes_and_a_bad_one_is_nan_alone(model):
    row, peer, t = model.with_data({"x": 0.0}), weibull(B, 0), np.array([2.0, -1.0])
    curve = jax.jit(jax.vmap(jax.value_and_grad(lambda t: row.predict(B, "cdf", times=t)[0, 0])))
    value, slope = curve(t)
    assert_allclose(value, [peer.cdf(2), np.nan])
    assert slope[0] == pytest.approx(peer.pdf(2))


def test_discounted_life_years_of_all_causes(life_table):
    person = {"x": 0.5, "age": 61.3, "year": 1990.55, "sex": "male"}
    model = ggjax.Model(
        SIMPLE, FEW.assign(**person | {"x": FEW.x}), "weibull", background=life_table
    )
    others, steps = population_curve(ggjax.datasets.load("us_life_table"), person)
    row, b = model.with_data(person), np.array([3.0, 0.4, 0.3])

    def by_quadrature(b):
        def alive(t):
            return weibull(b, 0.5).sf(t) * others.sf(t) / 1.035**t

        return area(alive, 0, 30, points=steps[steps < 30])

    def years(b):
        return row.predict(b, "rmst", times=30, all_cause=True, discount=0.035)[0, 0]

    value, slope = jax.jit(lambda b: jax.jvp(years, [b], [np.ones(3)]))(b)
    assert value == pytest.approx(by_quadrature(b), rel=1e-9)
    assert slope == pytest.approx((by_quadrature(b + 1e-4) - by_quadrature(b - 1e-4)) / 2e-4, 1e-6)
    hazards = row.predict(b, "hazard", times=[0.7, np.inf], all_cause=True)[0]  # from a birthday
    own = weibull(b, 0.5).pdf(0.7) / weibull(b, 0.5).sf(0.7)
    assert_allclose(hazards, [own + others.hazard(0.71), others.hazard(140.0)], rtol=1e-12)
    median = row.predict(b, "median", all_cause=True).item()
    assert weibull(b, 0.5).sf(median) * others.sf(median) == pytest.approx(0.5, rel=1e-10)
    with pytest.raises(ValueError, match=r"all_cause=True needs the life table's columns.*'age'"):
        model.with_data({"x": 0}).predict(b, times=1, all_cause=True)


def test_a_life_table_and_external_counts_under_all_censoring():
    case, data = CASES["mixture cure"], DATA.assign(age=60, arm=DATA.index % 2)
    options = case.options | {"background": STEP, "external": REGISTRY, "weights": "w"}
    model = ggjax.Model(MIXED, data, "weibull", **options)
    own, outside = (together(case.curve(case.truth, each), AT_60) for each in (data, REGISTRY))
    rows = row_loglik(own, data.lower, data.upper, data.entry)
    rows -= np.log(AT_60.sf(data.lower) / AT_60.sf(data.entry))
    start, stop, n, r = REGISTRY.to_numpy().T[:4]
    chance, expected = outside.sf(stop) / outside.sf(start), AT_60.sf(stop) / AT_60.sf(start)
    lines = r * np.log(chance / expected) + (n - r) * np.log1p(-chance)
    b = pd.Series(case.truth)  # in another order
    for each in (model, model.with_data(data)):
        assert_allclose(each.pointwise(b), np.append(data.w * rows, lines), rtol=1e-9)
    with pytest.raises(ValueError, match="offsets= does not go with external="):
        model.loglik(b, offsets={"mu": 0})


def test_a_spline_gains_nothing_by_falling():
    late = ggjax.Model("Surv(t / 2, t, status) ~ 1", FEW.assign(status=1), ggjax.Spline(1))
    assert np.isfinite(late.loglik(late.start))
    assert late.loglik(late.start + np.array([0, 0, 5.0])) == -np.inf


def test_extremes_and_peaks(portpirie_fit):
    model, b = portpirie_fit.model, portpirie_fit.coefficients.to_numpy()
    peer = stats.genextreme(-b[2], b[0], np.exp(b[1]))
    assert_allclose(model.pointwise(b), peer.logpdf(portpirie_fit.data.level), rtol=1e-11)
    assert_allclose(model.predict(b, "return_level", periods=1e12), peer.isf(1e-12), rtol=1e-11)
    assert model.pointwise(b - np.array([0, 0, 2])).min() == -np.inf  # and the padding gives no NaN

    rain, b = ggjax.datasets.load("rain"), np.array([2.0, 0.2])
    peaks = ggjax.Model("rain ~ 1", rain, ggjax.Peaks(30, per_year=365))
    peer, rate = stats.genpareto(0.2, 30, np.exp(2)), 365 * np.mean(rain.rain > 30)
    assert peaks.loglik(b) == pytest.approx(peer.logpdf(rain.rain[rain.rain > 30]).sum())
    days = peaks.with_data(rain.head(2))
    assert_allclose(days.predict(b, "return_level", periods=100), peer.isf(0.01 / rate), rtol=1e-12)
    with pytest.raises(ValueError, match="not above the threshold in rows 0, 1"):
        days.loglik(b)


def test_a_custom_family_in_float32():
    model, b = ggjax.Model("t ~ 1", FEW, CUSTOM_GOMPERTZ), np.float32([-1, 0.3])
    found = model.loglik(b)
    assert found.dtype == np.float32
    expected = stats.gompertz(np.exp(-1) / 0.3, scale=1 / 0.3).logpdf(FEW.t).sum()
    assert found == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("coding", [0, 1])
def test_other_rows_events_are_coded_as_the_fitted_ones(coding):
    model = ggjax.Model(SIMPLE, FEW.assign(status=FEW.status + coding), "weibull")
    for status in ([0, 0, 0, 0], [1, 1, 1, 1], [0, 1, 1, 1]):
        rows = FEW.assign(status=status)
        found = model.with_data(rows.assign(status=rows.status + coding)).pointwise(B)
        assert_allclose(found, of_few(rows), rtol=1e-12)
    with pytest.raises(ValueError, match=r"'status' holds"):
        model.with_data(FEW.assign(status=FEW.status + 1 - coding)).loglik(B)


def test_other_rows_weights():
    model = ggjax.Model(SIMPLE, FEW.assign(w=1), "weibull", weights="w")
    for rows, given, weight in [(FEW, None, 1), (FEW.assign(w=2), None, 2), (FEW, [3] * 4, 3)]:
        assert_allclose(model.with_data(rows, weights=given).pointwise(B), weight * of_few(FEW))


def test_a_frailty_is_more_coefficients():
    model = ggjax.Model(SIMPLE, FEW, "weibull", frailty=list("abab"))
    assert model.names[3:] == ["frailty[a]", "frailty[b]"]
    b = np.append(B, [0.2, -0.4])
    assert_allclose(model.pointwise(b), of_few(FEW.assign(x=FEW.x + np.tile([0.5, -1], 2))))
    assert_allclose(model.with_data({"x": 0}).predict(b, "median"), weibull(B, 0).median())


def test_a_fit_gives_its_model_but_a_model_is_not_stored(weibull_fit, gbsg):
    model = pickle.loads(pickle.dumps(weibull_fit)).model
    assert model.names == list(weibull_fit.coefficients.index)
    assert model.loglik(weibull_fit.coefficients) == pytest.approx(weibull_fit.loglik, rel=1e-13)
    direct = ggjax.Model(GBSG, gbsg, "weibull", robust=True, method="mle")
    assert_allclose(direct.start, model.start)
    assert repr(copy.deepcopy(model)) == f"Weibull model: {GBSG} (686 rows, 5 coefficients)"
    with pytest.raises(TypeError, match="pickle a fit"):
        pickle.dumps(model)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.loglik(B[:2]), r"3 values, for 'mu:Intercept'.* shape \(2,\)"),
        (lambda m: m.loglik(pd.Series(B, list("abc"))), "b is labelled 'a', 'b', 'c'"),
        (lambda m: m.loglik(B, offsets={"sigma": 1}), "write 'log_sigma'"),
        (lambda m: m.loglik(B, offsets={"mu": [1, 2]}), "each of the 60 rows"),
        (lambda m: m.with_data({"x": 0}).loglik(B), "no likelihood.*'lower'"),
        (lambda m: m.with_data(DATA.assign(entry=np.nan)).loglik(B), "'entry' is missing"),
        (lambda m: m.with_data({"x": [0, np.nan]}), "'x' is missing in row 1"),
        (lambda m: m.predict(B, times=-1), "not be negative"),
        (lambda m: m.predict(B, "cure"), "nobody is cured"),
        (lambda m: m.predict(B, times=1, all_cause=True), "needs a fit with background"),
        (lambda m: m.predict(B, "mean", discount=0.03), "needs time_unit"),
    ],
)
def test_bad_input(model, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(model)


def test_a_model_may_be_made_inside_a_transformation():
    found = jax.vmap(lambda b: ggjax.Model(SIMPLE, FEW, "weibull").loglik(b))(B[None])
    assert_allclose(found, of_few(FEW).sum())
