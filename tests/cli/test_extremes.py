"""Peaks, L-moments and a fit for each group, from the command line."""

import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ggjax import datasets

RAIN = shlex.split(datasets.describe("rain").example)[1:]
GAUGES = ("fit", "gauges.csv", "flow ~ 1", "--family", "gumbel", "--each", "gauge")


def hundred_year_level(values):
    return stats.gumbel_r(*stats.gumbel_r.fit(values)).isf(0.01)


@pytest.fixture
def gauges(ggjax):
    flow = np.random.default_rng(0).gumbel(100, 20, 60)
    table = pd.DataFrame({"Gauge": np.repeat(["01", "1", "=A"], 20), "flow": flow})
    table.assign(year=np.arange(60) % 20).to_csv("gauges.csv", index=False)
    return table


def test_the_rainfall_example_gives_evds_level_and_coles_profile(ggjax):
    result = ggjax(*RAIN, "--periods", "0.5,100", "--interval", "profile", "--json").json
    level = result["predictions"][1]
    assert level["estimate"] == pytest.approx(106.3280321352, abs=0.01)  # evd 2.3.6.1
    # Coles (2001) reads 81.6 and 185.7 from a plot.
    np.testing.assert_allclose([level["lower"], level["upper"]], [81.6, 185.7], rtol=0.015)
    assert result["exceedances"]["peaks"] == 152


def test_runs_decluster_and_the_plot_helps_to_choose_a_threshold(ggjax, tmp_path):
    asked = ["--run", "1", "--json", "--plot", "a.svg", "--panels", "return-levels,mean-excess"]
    above = datasets.load("rain").rain > 30
    assert ggjax(*RAIN, *asked).json["n"] == (above & ~above.shift(fill_value=False)).sum()
    assert all(text in (tmp_path / "a.svg").read_text() for text in ("peaks", "Mean excess"))


def test_l_moments(ggjax):
    asked = ["--family", "gumbel", "--method", "lmoments", "--json"]
    result = ggjax("fit", "portpirie", "level ~ 1", *asked).json
    first, second = stats.lmoment(datasets.load("portpirie").level, [1, 2])
    scale = second / np.log(2)
    found = [each["estimate"] for each in result["usual_parameters"]]
    np.testing.assert_allclose(found, [first - np.euler_gamma * scale, scale])
    assert (result["method"], "loglik" in result) == ("lmoments", False)


def test_each_gauge_keeps_its_label_and_gets_scipys_level(ggjax, gauges):
    result = ggjax(*GAUGES, "--periods", "100", "--out", "levels.csv")
    assert "3 groups by gauge, of which 3 converged" in result.out
    levels = pd.read_csv("levels.csv", dtype={"gauge": str})
    assert list(levels.gauge) == ["01", "1", "'=A"]
    expected = gauges.groupby("Gauge").flow.apply(hundred_year_level)
    np.testing.assert_allclose(levels.estimate, expected, rtol=1e-6)


def test_a_group_that_fails_has_no_figures_and_stops_no_other(ggjax, gauges):
    gauges[:41].to_csv("gauges.csv", index=False)
    result = ggjax(*GAUGES, "--periods", "100", "--json")
    assert result.status == 0
    assert "1 of 3 groups did not converge" in result.json["warnings"][0]
    assert [each["converged"] for each in result.json["groups"]] == [True, True, False]
    assert [each["estimate"] is None for each in result.json["predictions"]] == [False, False, True]


def test_new_rows_go_to_their_own_group_and_at_goes_to_all(ggjax, gauges):
    pd.DataFrame({"gauge": ["1", "01"], "year": 30}).to_csv("new.csv", index=False)
    asked = [*GAUGES[:2], "flow ~ offset(year)", *GAUGES[3:], "--periods", "100", "--json"]
    detrended = (gauges.flow - np.arange(60) % 20).groupby(gauges.Gauge)
    expected = 30 + detrended.apply(hundred_year_level)
    for whom, count in ((["--at", "year=30"], 3), (["--newdata", "new.csv"], 2)):
        found = pd.DataFrame(ggjax(*asked, *whom).json["predictions"])
        assert list(found.gauge) == list(expected.index[:count])
        np.testing.assert_allclose(found.estimate, expected[:count], rtol=1e-6)


def test_the_yearly_maxima_of_each_cell_of_a_grid(ggjax):
    cells = pd.MultiIndex.from_product(
        [[1, 2], [5, 10], pd.date_range("2000", "2011-12-31", freq="MS")],
        names=["row", "col", "day"],
    )
    table = cells.to_frame(index=False).assign(q=np.random.default_rng(0).gumbel(size=len(cells)))
    table.to_csv("grid.csv", index=False)
    asked = ["--family", "gumbel", "--each", "row,col", "--block", "year", "--date", "day"]
    assert (
        ggjax("fit", "grid.csv", "q ~ 1", *asked, "--periods", "100", "--out", "a.xlsx").status == 0
    )
    maxima = table.groupby(["row", "col", table.day.dt.year]).q.max()
    expected = maxima.groupby(["row", "col"]).apply(hundred_year_level)
    found = pd.read_excel("a.xlsx").set_index(["row", "col"]).estimate
    pd.testing.assert_series_equal(found, expected, check_names=False, rtol=1e-6)


def test_groups_may_be_yes_and_no(ggjax, gauges):
    gauges[:21].assign(Gauge=["yes"] * 20 + ["no"]).to_csv("gauges.csv", index=False)
    result = ggjax(*GAUGES[:2], "flow ~ offset(0 * gauge)", *GAUGES[3:], "--json").json
    verdicts = {(each["gauge"], each["converged"]) for each in result["coefficients"]}
    assert verdicts == {(True, True), (False, False)}


@pytest.fixture
def rain(ggjax):
    table = datasets.load("rain").assign(Day=pd.date_range("1914-01-01", periods=17_531))
    high = table[table.rain > 10].sample(frac=1, random_state=0)
    high.assign(kept=48).to_csv("high.csv", index=False, date_format="%d/%m/%Y")
    return table


def test_a_file_that_lacks_the_quiet_days(ggjax, rain):
    asked = ["fit", "high.csv", "rain ~ 1", "--family", "peaks", "--threshold", "30", "--json"]
    (said,) = ggjax(*asked, "--per-year", "365").json["warnings"]
    assert "'Day' span 47.8 years" in said and "--per-year 365" in said and "give --years" in said
    assert "Give --date Day" in ggjax(*asked, "--years", "48", "--run", "1").json["warnings"][0]
    result = ggjax(*asked, "--years", "kept", "--run", "1", "--date", "day").json
    storms = ((rain.rain > 30) & ~(rain.rain.shift() > 30)).sum()
    assert (result["exceedances"]["rate"], result["warnings"]) == (storms / 48, [])
    assert "does not go with" in ggjax(*asked, "--years", "48", "--per-year", "365").err


def test_the_periods_of_monthly_blocks_are_in_months(ggjax, rain, tmp_path):
    rain[:1826].to_csv("rain.csv", index=False)
    asked = ["fit", "rain.csv", "rain ~ 1", "--family", "gumbel", "--periods", "100"]
    asked += ["--block", "month", "--date", "day"]
    result = ggjax(*asked, "--out", "a.csv", "--plot", "a.svg", "--panels", "return-levels")
    assert "with return periods in months" in result.out
    assert "Return period, months" in (tmp_path / "a.svg").read_text()
    assert pd.read_csv("a.csv").period_unit.tolist() == ["months"]
    assert ggjax(*asked, "--json").json["period_unit"] == "months"
