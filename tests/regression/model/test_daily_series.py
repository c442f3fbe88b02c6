"""The rate and clusters of peaks, from tables as gauges and their users keep them."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ggjax
from ggjax import Peaks
from tests.regression.batches.groups import assert_as_alone, caught, fit_many

RAIN = ggjax.datasets.load("rain").assign(date=pd.date_range("1914-01-01", periods=17_531))
YEARS, DAILY, STORMS = 17_531 / 365, Peaks(30, 365), Peaks(30, 365, run=3)
WET, TOP = RAIN[RAIN.rain > 0], RAIN[RAIN.rain > 30]
SHUFFLED = RAIN.sample(frac=1, random_state=0)
SUMMERS = RAIN[RAIN.date.dt.month.isin([6, 7, 8])]
SPELLINGS = {
    "dates": lambda t: t,
    "text": lambda t: t.assign(date=t.date.astype(str)),
    "day first": lambda t: t.assign(date=t.date.dt.strftime("%d/%m/%Y")),
    "digits": lambda t: t.assign(date=t.date.dt.strftime("%Y%m%d").astype(int)),
    "local": lambda t: t.assign(date=(t.date + pd.Timedelta("9h")).dt.tz_localize("Europe/London")),
    "index": lambda t: t.set_index("date").rename_axis(None),
    "periods": lambda t: t.set_index("date").to_period("D"),
}


def fitted(table, family, formula="rain ~ 1", **options):
    return ggjax.fit(formula, table, family, **options)


def told(*arguments, **options):
    with caught() as said:
        fit = fitted(*arguments, **options)
    return fit, " ".join(said)


def rate_error(fit):
    return fit._spec.exceedances.log_rate[1]


def storm_peaks(values, threshold=30, run=3):
    """Runs declustering, one observation at a time."""
    peaks, quiet = [], run
    for value in values:
        if value > threshold:
            peaks += [value] if quiet >= run else [max(peaks.pop(), value)]
        quiet = 0 if value > threshold else quiet + 1
    return peaks


@pytest.mark.parametrize("code", [-9999, -999, -99.9, -1, 999.9, 9999, 99999, -32768, 1e20])
@pytest.mark.parametrize("days", [1, 4000])
def test_a_code_is_neither_a_dry_day_nor_a_peak(code, days):
    coded = RAIN.assign(rain=RAIN.rain.mask(RAIN.index < days, code).astype("float32"), u=30)
    fit, said = told(coded, Peaks(0, 365), "I(rain - u) ~ 1")
    assert f"'rain' holds {code:g} in row" in said and f"--missing {code:g}" in said
    assert_allclose(fit.exceedances["rate"], 365 * (RAIN.rain[days:] > 30).mean())


def test_real_readings_are_no_codes():
    rng, size = np.random.default_rng(0), 15_000
    weather = 10 * np.sin(np.arange(size) / 58.1) + rng.normal(0, 3, size)
    series = [
        (weather.round(1), -9.9),
        ((weather - weather.min() - 1).round(), -1),
        ((10 * weather).round(), -99),
        (rng.normal(0, 400, size).round(), -999),
        (rng.normal(1013, 8, size).round(1), 999.9),
        (rng.lognormal(7, 1, size).round(), 9999),
        (RAIN.rain.to_numpy(), 99.9),
    ]
    for values, reading in series:
        family = Peaks(np.quantile(values, 0.99), 365)
        fit, said = told({"y": np.append(values, reading)}, family, "y ~ 1")
        assert fit.exceedances["observations"] == len(values) + 1 and "code" not in said


def test_a_gauge_that_tops_out_at_999_is_censored_there():
    flows = {"flow": (20 * RAIN.rain).clip(upper=999), "within": 20 * RAIN.rain < 999}
    assert fitted(flows, Peaks(600, 365), "Surv(flow, within) ~ 1").n == 152


@pytest.mark.parametrize("table", [TOP, WET, RAIN])
def test_the_length_of_the_record_gives_a_poisson_rate(table):
    fit = fitted(table, Peaks(30, years=YEARS))
    level = fit.predict(None, "return_level", periods=100, level=None).estimate
    assert_allclose(level, 106.3280321352, atol=0.01)  # evd 2.3.6.1, on every day
    assert_allclose(rate_error(fit), 152**-0.5)
    assert "3.165 peaks a year, in 48.03 years" in str(pickle.loads(pickle.dumps(fit)))


@pytest.mark.parametrize("spelt", SPELLINGS.values(), ids=SPELLINGS)
def test_dates_in_any_spelling_order_the_rows_and_show_absent_days(spelt):
    table = spelt(SHUFFLED[SHUFFLED.rain > 8])
    fit = fitted(table, Peaks(30, run=3, years=YEARS, date="date"))
    assert fit.data.rain.tolist() == storm_peaks(RAIN.rain)
    assert "span 47.9 years, from 1914-01-29" in told(table, DAILY)[1]


@pytest.mark.parametrize("step", ["15min", "h", "W", "ME"])
def test_a_run_counts_the_steps_of_the_series(step):
    dates = pd.date_range("1980", periods=3000, freq=step, tz="Europe/Paris")
    table = pd.DataFrame({"rain": RAIN.rain[:3000], "date": dates})
    for rows in (table[::-1], table[table.rain > 10]):
        fit = fitted(rows, Peaks(10, run=3, years=300, date="date"))
        assert fit.data.rain.tolist() == storm_peaks(table.rain, 10)


def test_floods_that_come_each_spring_do_not_make_a_step_of_a_year():
    dates = pd.to_datetime([f"{1900 + i}-04-{1 + i * i % 29:02}" for i in range(152)])
    assert fitted(TOP.assign(date=dates), Peaks(30, run=3, years=152, date="date")).n == 152


@pytest.mark.parametrize(
    ("table", "family", "words"),
    [
        (WET, DAILY, "1.89 times too high: give years="),
        (WET, Peaks(30, 365, date="date"), "1.89 times too high: give years="),
        (WET.assign(Year=WET.date.dt.year).drop(columns="date"), DAILY, "dates in 'Year' span"),
        (SUMMERS, Peaks(20, 365), "lacks the quiet days or seasons"),
        (TOP[["rain"]], DAILY, "100% of the rows are over"),
        (WET[["rain"]], DAILY, "'rain' is never 0"),
        (RAIN.assign(rain=WET.rain), DAILY, "'rain' is never 0"),
        (RAIN.loc[RAIN.rain > 15, ["rain"]], Peaks(25, 52), "start abruptly at 15.2"),
        (RAIN, Peaks(30, 12), "too low: give per_year=365.3"),
        (TOP, Peaks(30, years=10), "but years=10"),
        (RAIN.assign(rain=RAIN.rain[9000:]), Peaks(30, years=48), "years=48 counts in full"),
        (SHUFFLED, STORMS, "'date' are out of order"),
        (WET, Peaks(30, run=3, years=48), "'date' have gaps"),
        (WET[["rain"]], Peaks(30, run=3, years=48), "give date="),
        (pd.concat([SHUFFLED, SHUFFLED]), STORMS, "out of order, and some repeat"),
        (pd.concat([RAIN, RAIN]).sort_index(), STORMS, "interleaved"),
        (pd.concat([RAIN, RAIN]), Peaks(30, 365, date="date"), "repeat, such as 1914-01-01"),
    ],
)
def test_a_table_that_contradicts_the_family_is_reported(table, family, words):
    assert words in told(table, family)[1]


@pytest.mark.parametrize(
    ("table", "family", "years"),
    [
        (RAIN.drop(range(3000, 9000)), DAILY, 11_531 / 365),
        (SHUFFLED[:10_000], DAILY, 10_000 / 365),
        (SUMMERS, Peaks(20, 92), 48),
        (TOP, Peaks(30, 152 / 48), 48),
        (RAIN[::-1], STORMS, YEARS),
        (pd.concat([RAIN, RAIN]), STORMS, 2 * YEARS),
        (
            RAIN.assign(date=RAIN.date[0] + pd.to_timedelta(RAIN.index // 24, "D")),
            Peaks(30, 8760, 3),
            YEARS / 24,
        ),
    ],
    ids=["outage", "lost days", "season", "peaks a year", "backward", "two gauges", "hours"],
)
def test_a_sound_table_passes_without_a_word(table, family, years):
    assert_allclose(fitted(table, family).exceedances["years"], years)


@pytest.mark.parametrize(
    ("table", "family", "message"),
    [
        (pd.concat([RAIN, RAIN[7:8]]), Peaks(30, 365, 3, date="date"), "1914-01-08, in row 7"),
        (RAIN.assign(date=RAIN.date[1:]), Peaks(30, 365, date="date"), "is missing in row 0"),
        (RAIN, Peaks(30, 365, date="day"), "no column 'day'"),
        (
            TOP.assign(date=TOP.date + pd.to_timedelta(TOP.index**2 % 3600, "s")),
            Peaks(30, run=3, years=48, date="date"),
            "show none",
        ),
        (RAIN.assign(kept=1 + RAIN.index // 9000), Peaks(30, years="kept"), "one number.*9000"),
        (RAIN.assign(kept=0), Peaks(30, years="kept"), "'kept' must be a positive number"),
        (RAIN.assign(kept=np.nan), Peaks(30, years="kept"), "'kept' is missing"),
        (RAIN.assign(rain=-9999), DAILY, "no row has a reading: 'rain' holds -9999"),
    ],
)
def test_refusals(table, family, message):
    with pytest.raises(ValueError, match=message):
        fitted(table, family)


@pytest.mark.parametrize("options", [{}, {"per_year": 365, "years": 48}, {"years": -1}])
def test_the_rate_needs_one_source(options):
    with pytest.raises(ValueError, match="years"):
        Peaks(30, **options)


def test_missing_covariates_change_neither_the_rate_nor_the_clusters():
    wanted = storm_peaks(RAIN.rain)
    table = RAIN.assign(x=WET.index.to_series() % 7, kept=YEARS)
    family = Peaks(30, run=3, years="kept", date="date")
    assert fitted(table, family, "rain ~ .").covariates == ["x"]
    # The day after this one was over the threshold too, and must not stand in for it.
    lost = TOP.index[(TOP.rain > TOP.rain.shift(-1)) & (TOP.date.diff(-1).dt.days == -1)][0]
    fit, said = told(table.assign(x=table.x.drop(lost)), STORMS, "rain ~ x")
    assert f"dropped 1 peak of {len(wanted)} with missing values (1 in 'x'): row {lost}" in said
    assert_allclose([fit.exceedances["rate"], fit.n], [len(wanted) / YEARS, len(wanted) - 1])


def test_weights_follow_their_rows_and_are_needed_on_quiet_days():
    weights = np.where(SHUFFLED.rain > 30, 2.0, 1.0)
    fit = fitted(SHUFFLED, Peaks(30, 365, date="date"), weights=weights)
    assert_allclose(fit.exceedances["rate"], 365 * 304 / (17_531 + 152))
    said = told(SHUFFLED, DAILY, weights=np.where(weights > 1, 1, np.nan))[1]
    assert "needs a weight for the quiet days" in said


@pytest.mark.parametrize(
    ("family", "variance"), [(DAILY, 1 / 152 - 1 / 17_531), (Peaks(30, years=YEARS), 1 / 152)]
)
def test_the_rates_error_follows_weights_and_the_sandwich(family, variance):
    table = RAIN.assign(w=2, day=RAIN.index, storm=TOP.index.to_series())
    found = [
        rate_error(fitted(table, family, weights="w")) * 2**0.5,
        rate_error(fitted(table, family, weights="w", robust=True)),
        rate_error(fitted(table.loc[table.index.repeat(5)], family, cluster="day")),
        rate_error(fitted(table, family, cluster="storm")),  # which quiet days lack
    ]
    assert_allclose(found, variance**0.5)


def test_clusters_of_years_give_the_spread_of_the_yearly_counts():
    table = RAIN[: 48 * 365].assign(season=lambda t: 1914 + t.index // 365)
    counts = (table.rain > 35).groupby(table.season).sum()
    assert (counts == 0).any()
    for rows, family in ((table, Peaks(35, 365)), (table[table.rain > 35], Peaks(35, years=48))):
        found = rate_error(fitted(rows, family, cluster="season"))
        assert_allclose(found, counts.std(ddof=0) / 48**0.5 / counts.mean())


def gauges():
    """Thirteen records of different lengths, out of order, and one that is too short."""
    ends = itertools.pairwise(itertools.accumulate([0, *range(900, 1550, 50), 5]))
    table = pd.concat(RAIN[a:b].assign(g=g, kept=(b - a) / 365) for g, (a, b) in enumerate(ends))
    table = table.assign(week=table.index // 7, w=1 + table.index % 3)
    return table.sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        (Peaks(12, run=2, years="kept", date="date"), {"cluster": "week"}),
        (Peaks(12, 365), {"weights": "w", "robust": True}),
    ],
)
def test_many_records_are_each_as_alone(family, options):
    table = gauges()
    table.loc[table.index % 97 == 0, "rain"] = -9999
    table.loc[table.index == 1000, "date"] = pd.NaT  # refused, where dates are named
    fits, alone, said = fit_many("rain ~ 1", table, family, **options)
    assert alone == {13} | ({1} if family.date else set())
    assert "holds -9999" in said[0]
    assert_as_alone(fits, "rain ~ 1", table, family, **options)
    asked = {"what": "return_level", "periods": 0.2, "interval": "delta"}
    with caught():
        levels = pickle.loads(pickle.dumps(fits)).predict(None, **asked).set_index("g")
    for group in (0, 7, 12):
        own = told(table[table.g == group], family, **options)[0]
        assert_allclose(levels.loc[group], own.predict(None, **asked).iloc[0, 1:], rtol=1e-6)


@pytest.mark.parametrize("method", ["mle", "lmoments"])
def test_a_group_with_the_wrong_rate_is_named(method):
    table = gauges().query("g < 3 and (g != 2 or rain > 5)")
    table = table.assign(rain=table.rain.mask(table.index == 3))
    said = fit_many("rain ~ 1", table, Peaks(12, 365), method=method)[2]
    assert "dropped 1 row" in said[0]
    assert "1 of 3 groups may have the wrong rate of peaks. For g 2: the dates" in said[1]


def test_many_fits_stored_with_only_per_year_still_open():
    table = gauges().query("g < 3")
    state = fit_many("rain ~ 1", table, Peaks(12, 365))[0].__getstate__()
    days, peaks = (table.rain > 12).groupby(table.g).agg(["size", "sum"]).to_numpy(float).T
    pool = state["results"]["pool"]
    pool["exceedances"] = {"observations": days, "above": peaks, "peaks": peaks, "per_year": 365.0}
    pool["model"]["family"] = {"peaks": {"threshold": 12.0, "per_year": 365.0, "run": None}}
    del state["results"]["format"]
    (fits := object.__new__(ggjax.Fits)).__setstate__(state | {"format": 1})
    assert_allclose([fits[g].exceedances["rate"] for g in fits], 365 * peaks / days)
    assert_allclose([rate_error(fits[g]) ** 2 for g in fits], 1 / peaks - 1 / days)
