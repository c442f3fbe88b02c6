import numpy as np
import pandas as pd
import pytest

from ggjax import FitWarning
from ggjax.maxima import block_maxima


def series(start, stop, step="D", **options):
    dates = pd.date_range(start, stop, freq=step, **options)
    return pd.DataFrame({"date": dates, "flow": np.random.default_rng(0).gamma(2, size=len(dates))})


DAILY = series("2000-01-01", "2003-12-31")


@pytest.mark.parametrize("step", ["D", "6h", "W", "MS", "ME", "YE"])
def test_yearly_maxima_agree_with_pandas_at_any_step(step):
    table = series("2000-01-01", "2003-12-31 23:00", step)
    maxima = block_maxima(table.sample(frac=1, random_state=0), "flow", "date")
    expected = table.loc[table.groupby(table.date.dt.year).flow.idxmax()].reset_index(drop=True)
    pd.testing.assert_frame_equal(maxima[["date", "flow"]], expected)
    assert maxima.year.tolist() == [2000, 2001, 2002, 2003]
    assert maxima.attrs["left_out"] == []


def test_a_water_year_takes_the_number_of_the_year_in_which_it_ends():
    with pytest.warns(FitWarning, match=r"2 years.*2000 \(74%\), 2004 \(25%\)"):
        maxima = block_maxima(DAILY, "flow", "date", start_month=10)
    expected = DAILY.groupby(DAILY.date.dt.to_period("Y-SEP").dt.year).flow.max()
    assert maxima.set_index("year").flow.to_dict() == expected.loc[2001:2003].to_dict()


def test_months_from_an_index_of_local_times():
    table = series("2001-01-01", "2001-12-31 23:00", "h", tz="Europe/Paris").set_index("date")
    maxima = block_maxima(table, "flow", "date", "month")
    assert maxima.flow.tolist() == table.flow.resample("MS").max().tolist()
    assert maxima.month.tolist() == list(range(1, 13))


def test_missing_values_and_absent_rows_are_not_time_observed():
    year, day = DAILY.date.dt.year, DAILY.date.dt.day_of_year
    table = DAILY.assign(flow=DAILY.flow.mask((year == 2000) & (day <= 61)))
    table = table[(year != 2001) & ~((year == 2002) & (day % 5 == 0))]
    with pytest.warns(FitWarning, match="3 years"):
        maxima = block_maxima(pd.concat([table, table]), "flow", "date")
    left_out = pd.DataFrame(maxima.attrs["left_out"])
    assert left_out.year.tolist() == [2000, 2001, 2002]
    np.testing.assert_allclose(left_out.coverage, [305 / 366, 0, 0.8])


def test_irregular_times_and_a_change_of_step_still_cover_their_years():
    irregular = series("2000-01-01", "2001-12-31", "h").sample(700, random_state=0)
    assert len(block_maxima(irregular, "flow", "date")) == 2
    changing = pd.concat([DAILY, series("2004-01-01", "2004-12-31 23:00", "h")])
    assert block_maxima(changing, "flow", "date").coverage.tolist() == [1] * 5


def test_several_gauges_are_kept_apart():
    table = pd.concat([DAILY.assign(gauge="b"), DAILY.assign(gauge="a", flow=-DAILY.flow)[:800]])
    with pytest.warns(FitWarning, match=r"a 2002 \(18%\)"):
        maxima = block_maxima(table, "flow", "date", by="gauge")
    expected = table.groupby(["gauge", table.date.dt.year]).flow.max().drop(("a", 2002))
    assert maxima.set_index(["gauge", "year"]).flow.to_dict() == expected.to_dict()
    with pytest.warns(FitWarning, match="repeats with different values"):
        block_maxima(table, "flow", "date")


def test_dates_as_text_or_as_eight_digits():
    expected = block_maxima(DAILY, "flow", "date")
    for dates in (DAILY.date.dt.strftime("%d.%m.%Y"), DAILY.date.dt.strftime("%Y%m%d").astype(int)):
        found = block_maxima({"date": dates.to_numpy(), "flow": DAILY.flow}, "flow", "date")
        # Before pandas 3, dates from a range and from text have different resolutions.
        pd.testing.assert_frame_equal(found.astype({"date": DAILY.date.dtype}), expected)
        assert found.date.dtype.kind == "M"


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (DAILY[:100], {}, r"every year .*2000 \(27%\)"),
        (DAILY.assign(date=DAILY.date.astype(str).mask(DAILY.index == 7, "?")), {}, "row 7 has"),
        (DAILY.assign(date=2000), {}, "must hold dates"),
        (DAILY.assign(flow=np.nan), {}, "no row has both"),
        (DAILY, {"block": "week"}, "'year' or 'month'"),
        (DAILY, {"start_month": 0}, "1 to 12"),
        (DAILY, {"min_coverage": 90}, "from 0 to 1"),
    ],
)
def test_mistakes_are_named(table, options, message):
    with pytest.raises(ValueError, match=message):
        block_maxima(table, "flow", "date", **options)


@pytest.mark.parametrize("code", [-9999, -1, 9999])
def test_a_code_is_not_time_observed_and_each_gauge_has_its_own(code):
    coded = DAILY.assign(gauge="a", flow=DAILY.flow.mask(DAILY.date < "2001", code))
    real = DAILY.assign(gauge="b", flow=DAILY.flow - DAILY.flow[9] + code)
    with pytest.warns(FitWarning) as said:
        maxima = block_maxima(pd.concat([coded, real]).sort_index(), "flow", "date", by="gauge")
    assert f"'flow' holds {code} in rows 0, 1, 2, 3, 4 and 361 more" in str(said[0].message)
    assert maxima.attrs["left_out"] == [{"gauge": "a", "year": 2000, "coverage": 0}]
