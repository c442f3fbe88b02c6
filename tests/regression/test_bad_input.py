"""Bad input gets one line that names the column and the rows."""

import numpy as np
import pandas as pd
import pytest

import ggjax
from ggjax import FitWarning

TABLE = pd.DataFrame(
    {
        "time": [5.0, 8, 2, 9, 4, 7, 3, 6, 10, 1],
        "event": [1, 0, 1, 1, 0, 1, 1, 1, 0, 1],
        "age": [50.0, 61, 47, 70, 55, 66, 58, 43, 72, 49],
        "arm": list("ababababab"),
        "start": 0.5,
        "stop": 20.0,
        "w": 1.0,
    },
    index=range(10, 20),
)
PLAIN, ENTRY = "Surv(time, event) ~ age", "Surv(start, time, event) ~ age"
INTERVAL = "Surv(time, stop, type='interval2') ~ 1"


def spoilt(column, value):
    values = TABLE[column].tolist()
    values[3] = value
    return TABLE.assign(**{column: values})


def refused(formula, data=TABLE, **options):
    with pytest.raises((ValueError, TypeError)) as caught:
        ggjax.fit(formula, data, **({"family": "weibull"} | options))
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("formula", "column", "value", "said"),
    [
        (PLAIN, "time", 0, "'time' must be positive, but is not in row 13 (found 0)"),
        (PLAIN, "time", np.inf, "'time' must be finite"),
        (PLAIN, "time", "soon", "in row 13 (found 'soon')"),
        (PLAIN, "age", "old", "'age' must hold numbers, but does not in row 13 (found 'old')"),
        (PLAIN, "age", np.inf, "'age' is not finite in row 13"),
        (PLAIN, "event", 2, "'event' holds 0, 1, 2; say which is the event, as in event == 2"),
        (PLAIN, "event", "yes", "'event' holds 0, 1, 'yes'"),
        (ENTRY, "start", 9.5, "entry 'start' is at or after exit 'time' in row 13"),
        (ENTRY, "start", -1, "'start' is negative"),
        (INTERVAL, "stop", 3, "the lower end 'time' is above the upper 'stop' in row 13"),
        (INTERVAL, "time", -1, "'time' is negative in row 13"),
        ("time ~ log(age)", "age", -1, "'log(age)' is not finite in row 13"),
        ("time ~ C(arm, levels=['a', 'b'])", "arm", "c", "row 13 (found 'c')"),
        (PLAIN, "w", -2, "the weights 'w' are negative in row 13 (found -2)"),
    ],
)
def test_bad_cell(formula, column, value, said):
    assert said in refused(formula, spoilt(column, value), weights="w")


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("Surv(tme, event) ~ age", "no column 'tme'; did you mean 'time'?"),
        ("Surv(time, event) ~ log(agee)", "no column 'agee'; did you mean 'age'?"),
        ("Surv(time, event) ~ lgo(age)", "no function 'lgo'; did you mean 'log'?"),
        ("Surv(time, event) ~ scale", "no column 'scale'"),
        ("Surv(time, event > 5) ~ age", "no events: 'event > 5'"),
        ("time ~ age + arm + I(2 * age - 1)", "combination of 'mu:Intercept', 'mu:age'"),
        ("time ~ w", "'mu:w' is a linear combination of 'mu:Intercept'"),
        ("time ~ C(w)", "only one level"),
        ("time ~ arm:offset(age)", "offset cannot be part of an interaction"),
        ("Surv(time, event, type='mstate') ~ age", "write Surv(time)"),
        ("Surv(time, event ~ age", "brackets"),
        ("Surv(survival time, event) ~ age", "backticks"),
        ("time ~ C(class)", "is a Python keyword"),
        ("time ~ strata(arm)", "use ancillary="),
        ("time ~ ns(age, 1)", "df must be at least 2"),
        ("time ~ age +", "cannot read"),
        ("time ~ age | arm", "cannot read"),
        ("time ~", "write '~ 1'"),
        ("~ age", "needs a response"),
        (TABLE, "the formula comes first"),
    ],
)
def test_bad_formula(formula, said):
    assert said in refused(formula)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"family": "weibul"}, "did you mean 'weibull'?"),
        ({"ancillary": {"Q": "~ age"}}, "no weibull parameter 'Q'"),
        ({"ancillary": {"mu": "~ arm"}}, "main formula"),
        ({"ancillary": "~ arm"}, "must be a dict"),
        ({"fixed": {"sigma": 0}}, "positive"),
        ({"fixed": {"mu": 1}}, "such as 'mu:age'"),
        ({"fixed": {"mu:ag": 1}}, "did you mean 'mu:age'?"),
        ({"fixed": {"sigma": np.nan}}, "finite"),
        ({"weights": [1, 2]}, "one value for each"),
        ({"weights": np.zeros(10)}, "all the weights are zero"),
        ({"weights": pd.Series(np.ones(10))}, "index of weights differs"),
        ({"cluster": "w"}, "one cluster"),
        ({"mesh": 4}, "jax.sharding.Mesh"),
        ({"data": TABLE[:0]}, "no rows"),
        ({"data": "table.csv"}, "must be a pandas or polars table"),
        ({"data": {"time": [1, 2], "event": [1], "age": [3, 4]}}, "'event' has 1"),
        ({"data": pd.concat([TABLE, TABLE.age], axis=1)}, "more than one column"),
        ({"data": TABLE.assign(age=pd.to_datetime(TABLE.age))}, "'age' holds datetime"),
        ({"data": TABLE.assign(age=np.nan)}, "every row has a missing value (10 in 'age')"),
    ],
)
def test_bad_option(options, said):
    assert said in refused(PLAIN, **options)


def test_huge_designs_are_refused_before_they_are_built():
    data = {"t": np.arange(1, 50_001), "a": np.arange(50_000) % 900, "b": np.arange(50_000) % 899}
    assert "50,000 levels" in refused("t ~ C(t)", data)
    said = refused("t ~ C(a):C(b)", data)
    assert "the limits are 2,000 columns" in said


def test_missing_values_are_dropped_and_counted():
    data = spoilt("event", None).assign(unused=np.nan, arm=[None, *TABLE.arm[1:]])
    message = r"dropped 2 rows of 10 .*1 in 'event', 1 in 'arm'\): rows 10, 13"
    with pytest.warns(FitWarning, match=message):
        fit = ggjax.fit("Surv(time, event == 1) ~ arm", data, "weibull")
    complete = ggjax.fit("Surv(time, event) ~ arm", TABLE.drop([10, 13]), "weibull")
    assert (fit.n, fit.loglik) == (8, complete.loglik)


def test_a_term_that_reads_other_rows_is_flagged():
    with pytest.warns(FitWarning, match="depends on the other rows"):
        ggjax.fit("time ~ I(age.rank())", TABLE, "weibull")


@pytest.mark.parametrize(
    ("newdata", "what", "options", "said"),
    [
        (
            {"age": 50, "arm": "c"},
            "mean",
            {},
            r"'arm' has the levels 'a', 'b'.*row 0 \(found 'c'\)",
        ),
        ({"age": 50}, "mean", {}, "no column 'arm'"),
        ({"age": [50, None], "arm": "a"}, "mean", {}, "'age' is missing in row 1"),
        ({"age": "old", "arm": "a"}, "mean", {}, "'age' must hold numbers"),
        (None, "survivl", {}, "did you mean 'survival'"),
        (None, "survival", {}, "needs times="),
        (None, "median", {"times": 3}, "no meaning"),
        (None, "hazard", {"times": [1, -1]}, "unlike -1"),
        (None, "quantile", {"probs": 50}, "between 0 and 1"),
        (None, "return_level", {"periods": 0.5}, "exceed 1"),
        (None, "mean", {"level": 95}, "level must lie"),
        (None, "mean", {"draws": 0}, "draws must be"),
    ],
)
def test_bad_prediction(newdata, what, options, said):
    fit = ggjax.fit("Surv(time, event) ~ age + arm", TABLE, "weibull")
    with pytest.raises(ValueError, match=said):
        fit.predict(newdata, what, **options)
