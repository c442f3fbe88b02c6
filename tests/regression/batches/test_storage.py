"""Pickles of many fits."""

import io
import pickle
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ggjax
from tests.regression.batches.groups import caught


class Watchful(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.startswith("numpy") or (module, name) in {("ggjax", "Fits"), ("ggjax", "Fit")}
        return super().find_class(module, name)


def test_a_pickle_is_plain_data_and_loses_nothing(factory):
    fits = factory[1]
    restored = Watchful(io.BytesIO(pickle.dumps(fits))).load()
    assert (repr(restored), str(restored["plain 05"])) == (repr(fits), str(fits["plain 05"]))
    pd.testing.assert_frame_equal(restored.summary(), fits.summary())
    pd.testing.assert_series_equal(restored.message, fits.message)
    assert restored["plain 05"]._spec.weighed_by == "w"
    with caught():
        before, after = (each.predict(None, "median", draws=9) for each in (fits, restored))
    pd.testing.assert_frame_equal(before, after)


def test_format_1_still_opens():
    """Never make this file again. It holds Weibull fits to 200 rows of gbsg, by `older` and `arm`.

    The group (1, "b") has no grade 1, so it has a design of its own, and (0, "b") has no events.
    """
    with Path(__file__).with_name("format_1.pickle").open("rb") as file:
        fits = Watchful(file).load()
    assert fits.converged.to_dict() == {
        (0, "a"): False,
        (0, "b"): False,
        (1, "a"): True,
        (1, "b"): True,
    }
    assert not fits[1, "a"]._robust
    with caught():
        medians = fits.predict({"grade": [2]}, "median", interval="delta").set_index(
            ["older", "arm"]
        )
    for group in ((1, "a"), (1, "b")):
        again = ggjax.fit(fits[group].formula, fits[group].data, "weibull")
        assert_allclose(fits.summary().loc[group], again.summary(), rtol=1e-6)
        wanted = again.predict({"grade": [2]}, "median", interval="delta")
        assert_allclose(medians.loc[group], wanted.iloc[0], rtol=1e-6)


def fits_of_format_2():
    rain = ggjax.datasets.load("rain")[:10_957].assign(
        kept=lambda rows: 10 + 10 * (rows.index > 3652)
    )
    peaks = ggjax.Peaks(20, years="kept")
    return ggjax.fit_many("rain ~ 1", rain[rain.rain > 10], "kept", peaks, robust=True)


def test_format_2_still_opens():
    """Never make this file again."""
    with Path(__file__).with_name("format_2.pickle").open("rb") as file:
        stored, fresh = Watchful(file).load(), fits_of_format_2()
    assert [stored[kept].exceedances["years"] for kept in stored] == [10, 20]
    assert stored[10]._robust
    tables = (fits.predict(None, "return_level", periods=10) for fits in (stored, fresh))
    pd.testing.assert_frame_equal(*tables)


def fits_of_format_3():
    """The first are pooled. Each group of the second has knots of its own."""
    rows = ggjax.datasets.load("gbsg")[::6]
    return [
        ggjax.fit_many(f"Surv(rfstime, status) ~ {right}", rows, "hormon", "weibull", **options)
        for right, options in [("age", {"weights": "grade", "robust": True}), ("ns(age, 2)", {})]
    ]


def test_format_3_still_opens():
    """Never make this file again."""
    with Path(__file__).with_name("format_3.pickle").open("rb") as file:
        stored = Watchful(file).load()
    for pair in zip(stored, fits_of_format_3(), strict=True):
        pd.testing.assert_frame_equal(*(f.predict({"age": 50}, "median", draws=9) for f in pair))
    assert [fits[1]._spec.weighed_by for fits in stored] == ["grade", None]
    assert [fits[1]._robust for fits in stored] == [True, False]


def fits_of_format_4():
    """The first are pooled, and the second have a group term."""
    rows = ggjax.datasets.load("sleep")[:60].assign(late=lambda rows: rows.days > 4)
    return [
        ggjax.fit_many(f"t ~ {right}", rows, "late", "lognormal")
        for right in ("days", "(1 | subject)")
    ]


@pytest.mark.filterwarnings("ignore:.*With only 6 groups")
def test_format_4_still_opens():
    """Never make this file again."""
    with Path(__file__).with_name("format_4.pickle").open("rb") as file:
        stored = Watchful(file).load()
    row = {"days": 4, "subject": "s308"}
    for pair in zip(stored, fits_of_format_4(), strict=True):
        pd.testing.assert_frame_equal(*(f.predict(row, "median", level=None) for f in pair))
    assert stored[1].summary().loc[(True, "mu:sd(Intercept|subject)"), "lower"] > 0


def test_a_later_format_is_refused(factory):
    state = factory[1].__getstate__() | {"format": 99}
    with pytest.raises(ValueError, match="stored by a later ggjax"):
        object.__new__(ggjax.Fits).__setstate__(state)
