"""Printing and pickling."""

import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ggjax
from tests.regression.peers import CUSTOM_GOMPERTZ

RICH = "Surv(rfstime, status) ~ arm * bs(age, df=4) + C(grade) + ns(`tumour size`, 2) + offset(w)"


@pytest.fixture(scope="module")
def rich_fit(gbsg):
    arm = pd.Categorical(np.where(gbsg.hormon, "yes", "no"), ["yes", "no"])
    data = gbsg.assign(arm=arm, w=gbsg.nodes / -20).rename(columns={"size": "tumour size"})
    return ggjax.fit(RICH, data, "weibull", ancillary={"sigma": "~ poly(pgr, 2)"}, robust=True)


def test_a_pickle_works_in_a_new_process(rich_fit):
    script = (
        "import pickle, sys; fit = pickle.load(sys.stdin.buffer); "
        "pickle.dump((str(fit), fit.parameters(fit.data.tail(3))), sys.stdout.buffer)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(rich_fit),
        capture_output=True,
        check=True,
    )
    text, parameters = pickle.loads(run.stdout)
    assert text == str(rich_fit)
    pd.testing.assert_frame_equal(parameters, rich_fit.parameters().tail(3))


def test_a_pickle_names_only_numpy_and_the_public_class(rich_fit):
    class Watchful(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.startswith("numpy") or (module, name) == ("ggjax", "Fit")
            return super().find_class(module, name)

    restored = Watchful(io.BytesIO(pickle.dumps(rich_fit))).load()
    assert restored.predict(None, "median", draws=9).equals(
        rich_fit.predict(None, "median", draws=9)
    )
    assert restored.profile_interval("mu:C(grade)[T.3]") == rich_fit.profile_interval(
        "mu:C(grade)[T.3]"
    )


def test_a_pickle_of_the_first_format_still_opens(gbsg):
    # Never make this file again: it stands for what users have stored.
    stored = pickle.loads((Path(__file__).parent / "format_1.pickle").read_bytes())
    fresh = ggjax.fit("Surv(rfstime, status) ~ C(grade) + ns(age, 2)", gbsg.head(60), "weibull")
    pd.testing.assert_frame_equal(stored.summary(), fresh.summary())
    pd.testing.assert_frame_equal(stored.parameters(gbsg.tail()), fresh.parameters(gbsg.tail()))


def stored_models():
    """Between them, all that format 2 added."""
    data = ggjax.datasets.load("colon_death")[:150].assign(
        stage=lambda d: d.node4.astype("category")
    )
    table = ggjax.LifeTable(
        {"age": [0, 70], "male": [0.01, 0.05], "female": [0.005, 0.03]}, "years"
    )
    person = {"treated": 0, "stage": 1, "age": 60, "sex": "male"}
    formula = "Surv(years, status) ~ treated + I((age - mean(age))^2)"
    outside = person | {"start": [9], "stop": [12], "n": [100], "r": [95]}
    options = {"effect": "ph", "background": table, "external": outside}
    rain, peaks = ggjax.datasets.load("rain")[:5000], ggjax.Peaks(20, 365, run=2)
    with pytest.warns(ggjax.FitWarning, match="contradicts its external counts"):
        spline = ggjax.fit(formula, data, ggjax.Spline(1), **options)
    spline.notes = ()  # the stored fit is older than that note
    return [
        spline,
        ggjax.fit(formula, data, "weibull", cure="~ stage", background="expected"),
        ggjax.fit("rain ~ 1", rain, peaks, method="lmoments"),
    ]


def test_pickles_of_the_second_format_still_open():
    # Never make this file again: it stands for what users have stored.
    stored = pickle.loads((Path(__file__).parent / "format_2.pickle").read_bytes())
    for old, fresh in zip(stored, stored_models(), strict=True):
        assert str(old) == str(fresh)
        options = {"all_cause": old.family == "spline", "interval": "delta", "times": 25}
        tables = (fit.predict(fresh.data.head(2), **options) for fit in (old, fresh))
        pd.testing.assert_frame_equal(*tables)


def models_of_format_3():
    """Between them, all that format 3 added."""
    colon = ggjax.datasets.load("colon_death")[:150].eval("exit = age + years")
    outside = {"start": [9], "stop": [12], "n": [100], "r": [75]}
    outside |= {"backsurv_start": [0.8], "backsurv_stop": [0.7]}
    table = ggjax.LifeTable({"age": [0, 70], "rate": [0.01, 0.05]}, "years")
    rain = ggjax.datasets.load("rain")[:7305].assign(date=pd.date_range("1914", periods=7305))
    peaks = ggjax.Peaks(20, run=2, years=20, date="date")
    wet = rain[rain.rain > 10].assign(year=lambda rows: rows.date.dt.year)
    return [
        ggjax.fit("Surv(years, status) ~ 1", colon, CUSTOM_GOMPERTZ),
        ggjax.fit(
            "Surv(years, status) ~ 1", colon, "weibull", background="expected", external=outside
        ),
        ggjax.fit("Surv(age, exit, status) ~ 1", colon, "exponential", background=table),
        ggjax.fit("rain ~ 1", wet, peaks, cluster="year"),
    ]


def test_pickles_of_the_third_format_still_open():
    # Never make this file again: it stands for what users have stored.
    stored = pickle.loads((Path(__file__).parent / "format_3.pickle").read_bytes())
    for old, fresh in zip(stored, models_of_format_3(), strict=True):
        assert str(old) == str(fresh)
        asked = {"what": "return_level", "periods": 1.5, "interval": "delta"}
        asked["all_cause"] = old.family == "exponential"
        pd.testing.assert_frame_equal(*(fit.predict(None, **asked) for fit in (old, fresh)))


def models_with_bases():
    """Between them, every transform, both kinds of errors, and weights given in both ways."""
    rows = ggjax.datasets.load("gbsg")[::8].eval("copies = grade")
    rows = rows.assign(day=pd.to_datetime(rows.index, unit="D").as_unit("s"))
    splines = "bs(age, df=3, degree=2, extrapolation='clip') + ns(day, 2) + center(ns(size, 2))"
    splines += " + cc(nodes, df=3, constraints='center') + cr(pgr, df=2, constraints=[1, 1, 2])"
    others = "poly(age, 3) + poly(size, 2, raw=True) + scale(grade) + standardize(pgr, False)"
    others += " + poly(day, 2)"
    options = [
        (splines, {"weights": rows.grade / 2}),
        (others, {"weights": "copies", "robust": True}),
        ("bs(age, knots=[50], include_intercept=True, extrapolation='extend')", {}),
    ]
    return [
        ggjax.fit(f"Surv(rfstime, status) ~ {right}", rows, "weibull", **own)
        for right, own in options
    ]


@pytest.mark.parametrize("name", ["format_3_transforms", "format_4"])
def test_stored_transforms_predict_as_they_did(name, gbsg):
    # Never make these files again. Beside each fit is the `mu` that it then gave for these rows.
    stored = pickle.loads((Path(__file__).parent / f"{name}.pickle").read_bytes())
    rows = gbsg[1::8].assign(day=pd.to_datetime(gbsg.index[1::8], unit="D").as_unit("ms"))
    for (old, mu), fresh in zip(stored, models_with_bases(), strict=True):
        again = pickle.loads(pickle.dumps(old))
        np.testing.assert_allclose(again.parameters(rows).mu, mu, rtol=1e-12)
        assert str(again) == str(fresh)
        pd.testing.assert_frame_equal(again.coefficient_draws(5), fresh.coefficient_draws(5))
    assert [fit._spec.weighed_by for fit, _ in stored] == ["(weights)", "copies", None]
    assert [fit._robust for fit, _ in stored] == [False, True, False]


def test_a_later_format_is_refused(weibull_fit):
    with pytest.raises(ValueError, match="later ggjax"):
        ggjax.Fit.__new__(ggjax.Fit).__setstate__(weibull_fit.__getstate__() | {"format": 99})


def test_text(gbsg_fit):
    for piece in ("Generalized gamma", "299 events", "387 right-censored", "-0.6738", "-2579.217"):
        assert piece in str(gbsg_fit)


def test_html_keeps_names_as_text(gbsg):
    data = gbsg.assign(**{"<i>arm": np.where(gbsg.hormon, "b<script>", "a")})
    page = ggjax.fit("Surv(rfstime, status) ~ `<i>arm`", data, "weibull")._repr_html_()
    assert "b&lt;script&gt;" in page
    assert "<script>" not in page
    assert "<i>" not in page
