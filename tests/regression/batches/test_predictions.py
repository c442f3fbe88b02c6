"""`Fits.predict` gives each group what its own `Fit.predict` does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ggjax
from tests.regression.batches.groups import caught

FIGURES = ["estimate", "lower", "upper"]


def assert_as_each(fits, newdata, what, groups, **options):
    with caught() as said:
        table = fits.predict(newdata, what, **options)
    assert list(table.g.unique()) == list(fits)
    for group in groups:
        own = table[table.g == group]
        try:
            with caught():
                wanted = fits[group].predict(newdata, what, **options)
        except ValueError:
            assert own[FIGURES].isna().all().all()
            continue
        shared = [name for name in wanted if name in own]
        assert_allclose(own[shared].astype(float), wanted[shared], rtol=1e-7)
    return table, said


@pytest.mark.parametrize(
    "options", [{"seed": 3, "draws": 50}, {"interval": "delta"}, {"level": None}]
)
def test_return_levels(river, options):
    fits = river[1]
    table, said = assert_as_each(fits, None, "return_level", fits, periods=[10, 100], **options)
    assert list(table) == ["g", "period", *FIGURES]
    assert f"{(~fits.converged).sum()} of {len(fits)} groups did not converge" in said[0]


def test_profiles_of_each_group(river):
    fits, groups = river[1], ["plain 03", "plain 09"]
    table = fits.predict({"g": groups}, "return_level", periods=50, interval="profile")
    wanted = pd.concat(fits[group].profile_return_level(periods=50) for group in groups)
    assert_allclose(table[FIGURES], wanted[FIGURES])


def test_draws_are_those_of_a_separate_fit(river):
    table, fits, *_ = river
    alone = ggjax.fit("y ~ 1", table[table.g == "plain 09"], "gev")
    found = fits.predict({"g": ["plain 09"]}, "return_level", periods=100)
    assert_allclose(found[FIGURES], alone.predict(None, "return_level", periods=100)[FIGURES], 1e-7)


@pytest.mark.parametrize(
    ("what", "options"),
    [
        ("survival", {"times": [0, 1, 2], "given": 0.5}),
        ("median", {"interval": "delta"}),
        ("survival", {"times": 1, "average": True}),
    ],
)
@pytest.mark.parametrize("newdata", [None, pd.DataFrame({"x": [0, 1], "arm": ["a", "b"]}, [5, 3])])
def test_rows_with_covariates(factory, newdata, what, options):
    groups = ["plain 00", "plain 19", "no a", "no c", "no events", "some weightless"]
    _, said = assert_as_each(factory[1], newdata, what, groups, draws=20, **options)
    unseen = [text for text in said if "For g 'no a'" in text and "unseen level" in text]
    assert len(unseen) == (newdata is not None)


def test_each_new_row_goes_to_its_own_group(factory):
    fits = factory[1]
    rows = pd.DataFrame({"g": ["plain 03", "no c", "plain 03"], "x": [0, 1, 2], "arm": "b"})
    table = fits.predict(rows, "median", level=None)
    assert table[["g", "row"]].to_numpy().tolist() == [
        ["no c", 1],
        ["plain 03", 0],
        ["plain 03", 2],
    ]
    mu, sigma = np.array(
        [fits[g].parameters(rows.loc[[i]]).iloc[0] for g, i in zip(table.g, table.row, strict=True)]
    ).T
    assert_allclose(table.estimate, np.exp(mu) * np.log(2) ** sigma)
    with pytest.raises(ValueError, match=r"a group that was not fitted in row 1 \(found 'z'\)"):
        fits.predict(rows.assign(g=["no c", "z", "no c"]), "median")


@pytest.mark.parametrize(
    ("what", "options", "message"),
    [
        ("return_level", {}, "needs periods="),
        ("return_level", {"periods": 1}, "periods must exceed 1"),
        ("median", {"level": 95}, "level must lie between"),
        ("median", {"interval": "wald"}, "no kind of interval 'wald'"),
        ("median", {"given": [1, 2]}, "as the names of columns"),
        ("rmst", {"times": 1}, "are for lifetimes"),
    ],
)
def test_refusals(river, what, options, message):
    with pytest.raises(ValueError, match=message):
        river[1].predict(None, what, **options)
