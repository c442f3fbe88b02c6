"""A life table in a fit: age as the time scale, and a table for one sex. And its pickles."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import ggjax
from ggjax import FitWarning, LifeTable

AGE_SCALE = "Surv(entry, exit, d) ~ 1"
# 0.01 up to the age of 50 and 0.04 after it, and twice that from the year 2005.
CELLS = {"age": [18, 50] * 2, "year": [2000, 2000, 2005, 2005], "rate": [0.01, 0.04, 0.02, 0.08]}
TABLE = LifeTable(CELLS, "years")


def rate(age, year):
    return np.where(age < 50, 0.01, 0.04) * np.where(year < 2005, 1, 2)


def accrued(age, year, t):
    cuts = np.sort([0, t, np.clip(50 - age, 0, t), np.clip(2005 - year, 0, t)])
    middles = (cuts[1:] + cuts[:-1]) / 2
    return np.diff(cuts) @ rate(age + middles, year + middles)


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    age, t = rng.uniform(35, 55, 200), rng.exponential(8, 200)
    rows = pd.DataFrame({"age": age, "year": rng.uniform(2000, 2004, 200), "t": t.clip(max=10)})
    return rows.assign(entry=age, exit=age + rows.t, d=t < 10)


def excess(rows):
    """The root of an exponential's score."""
    rates = rate(rows.exit, rows.year + rows.t)[rows.d]
    return optimize.brentq(lambda x: (1 / (rates + x)).sum() - rows.t.sum(), 1e-4, 1, xtol=1e-14)


def fitted(rows, formula=AGE_SCALE, table=TABLE, **options):
    return ggjax.fit(formula, rows, "exponential", background=table, **options)


def hazard_of(fit):
    return np.exp(-fit.coefficients.item())


def test_age_as_the_time_is_counted_once(people):
    fit, own = pickle.loads(pickle.dumps(fitted(people))), excess(people)
    assert hazard_of(fit) == pytest.approx(own, rel=1e-6)
    others = [accrued(*row) for row in people[["age", "year", "t"]].to_numpy()]
    assert_allclose(fit.residuals().residual, own * people.t + others, 1e-6)
    options = {"times": 60, "all_cause": True, "level": None}
    found = fit.predict({"age": 45, "year": 2002}, given="age", **options).estimate
    assert_allclose(found, np.exp(-15 * own - accrued(45, 2002, 15)), 1e-6)
    from_birth = fit.predict({"age": 45, "year": 2002}, **options).estimate
    assert_allclose(from_birth, found * np.exp(-45 * (own + 0.01)), 1e-6)
    assert LifeTable(CELLS, "years") == TABLE


def test_other_spellings_of_the_age_scale(people):
    own = excess(people)
    months = LifeTable(CELLS, "months")
    assert hazard_of(fitted(people, "Surv(12 * entry, 12 * exit, d) ~ 1", months)) == pytest.approx(
        own / 12, rel=1e-6
    )
    whole_years = people.assign(age=people.age // 1, year=people.year - people.age % 1 + 1e-12)
    whole_years = whole_years[whole_years.year >= 2000]
    assert hazard_of(fitted(whole_years)) == pytest.approx(
        excess(people.loc[whole_years.index]), rel=1e-6
    )
    middle = people.entry + people.t / 2
    episodes = pd.concat([people.assign(exit=middle, d=False), people.assign(entry=middle)])
    assert hazard_of(fitted(episodes)) == pytest.approx(own, rel=1e-6)


def test_the_age_scale_with_external_counts(people):
    line = {"start": [60], "stop": [62], "n": [1e9], "age": 60, "year": 2010}
    line["r"] = [1e9 * np.exp(-2 * (0.08 + 0.1))]
    assert hazard_of(fitted(people, external=line)) == pytest.approx(0.1, rel=1e-5)


def test_the_age_at_exit_does_not_date_a_row(people):
    at_exit = people.assign(age=people.exit)
    with pytest.raises(ValueError, match=r"is the age at exit.*columns=\{'age': 'entry'\}"):
        fitted(at_exit)
    advised = LifeTable(CELLS, "years", {"age": "entry"})
    assert hazard_of(fitted(at_exit, table=advised)) == pytest.approx(excess(people), rel=1e-6)
    timeless = LifeTable({"age": [0, 50], "rate": [0.01, 0.04]}, "years")
    expected = excess(people.assign(year=0))
    assert hazard_of(fitted(at_exit, table=timeless)) == pytest.approx(expected, rel=1e-6)


def test_other_delays_are_not_ages(people):
    """Children who enter five years after a diagnosis at the ages of 0 to 5."""
    children = people.assign(age=(people.age - 35) / 4, entry=5.0, exit=5 + people.t)
    table = LifeTable({"age": [0, 12], "rate": [0.01, 0.04]}, "years")
    expected = excess(children.assign(exit=children.exit + children.age + 38, year=0))
    assert hazard_of(fitted(children, table=table)) == pytest.approx(expected, rel=1e-6)
    with pytest.warns(FitWarning, match="as if the times were ages"):
        fitted(people.assign(entry=people.entry + 2, exit=people.exit + 2), table=table)


def test_a_table_of_women_refuses_the_men_in_a_fit(people):
    table = LifeTable(io.StringIO("Life table for females\nage,mx\n0,0.01\n50,0.04\n"), "years")
    formula, women = "Surv(t, d) ~ 1", people.assign(sex=["F", None] * 100)
    fit = fitted(women, formula, table)
    assert (fit.n, hazard_of(fit)) == (200, pytest.approx(excess(people.assign(year=0)), rel=1e-6))
    with pytest.raises(ValueError, match=r"'M' in row 1 of column 'sex' is male.*100 such rows"):
        fitted(women.fillna({"sex": "M"}), formula, table)
    with pytest.raises(ValueError, match="for females alone"):
        fit.predict({"age": 60, "sex": "M"}, times=1, all_cause=True)
    men = {"start": [1], "stop": [2], "n": [10], "r": [9], "age": 60, "sex": "M"}
    with pytest.raises(ValueError, match=r"in external=.*for females alone"):
        fitted(women, formula, table, external=men)


def stored(number):
    # Never make these files again: they stand for what users have stored.
    return pickle.loads((Path(__file__).parent / f"format_{number}.pickle").read_bytes())


def test_pickles_of_the_first_format_still_open():
    table = stored(1)
    assert table.row_columns == ["entry_age", "sex", "country"]
    rows = {"entry_age": 69, "sex": ["MLE", "FMLE", "F"], "country": "DK"}
    assert_allclose(table.survival(rows, 24)[24], np.exp([-0.06, -0.035, -0.035]))


def test_pickles_of_the_second_format_still_open():
    table = stored(2)  # of women, from a fit with age as the time scale
    assert table.survival({"age": 45}, 60).iloc[0, 0] == pytest.approx(np.exp(-0.9))
    with pytest.raises(ValueError, match="for females alone"):
        table.survival({"age": 45, "sex": "M"}, 60)
    with pytest.raises(ValueError, match="later release"):
        LifeTable.from_state(table.to_state() | {"format": 3})
