import io
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ggjax import datasets
from ggjax.cli import _commands, _options, _parsing, _request, _rules
from ggjax.life_tables import YEARS_IN
from ggjax.regression import _compare
from ggjax.regression.estimation import _method
from ggjax.regression.model import _families, _spline
from ggjax.regression.prediction import _request as _asked

GBSG = "Surv(rfstime, status) ~ hormon + nodes + age"
LUNG = "Surv(time, status) ~ age + sex"
WEIBULL = ("--family", "weibull")
TABLE = ("--background", "us_life_table", "--time-unit", "days")
PEAKS = ("--threshold", "30", "--per-year", "365")
GBSG_WEIBULL_LOGLIK = -2604.1215940909  # this and the other quoted figures are flexsurv 2.3.2's


def test_a_fit_prints_flexsurvs_figures(ggjax):
    status, out, err = ggjax("fit", "gbsg", GBSG)
    assert (status, err) == (0, "")
    assert ["Q:Intercept", "-0.6738", "0.2376"] in [line.split()[:3] for line in out.splitlines()]
    assert "-2579.217" in out


def test_predictions_go_to_json_and_csv(ggjax):
    asked = ["--times", "365,1825", "--predict", "survival,Median"]
    profile = ["--at", "HORMON=0,nodes=2,age=49"]
    result = ggjax("fit", "gbsg", GBSG, *asked, *profile, "--json", "--out", "p.csv")
    expected = [0.93996232345, 0.49394525225, 1791.7799922395]
    predictions = result.json["predictions"]
    np.testing.assert_allclose([each["estimate"] for each in predictions], expected, rtol=1e-4)
    assert predictions[2]["time"] is None
    written = pd.read_csv("p.csv")
    assert list(written) == "what hormon nodes age time estimate lower upper".split()  # noqa: SIM905
    np.testing.assert_allclose(written.estimate, expected, rtol=1e-4)


def test_an_ancillary_formula(ggjax):
    result = ggjax("fit", "gbsg", GBSG, "--ancillary", "sigma ~ hormon", "--json")
    assert result.json["loglik"] == pytest.approx(-2579.2153639074, abs=1e-5)


def test_the_generalized_f_on_its_boundary_is_strict_json(ggjax):
    result = ggjax("fit", "gbsg", GBSG, "--family", "genf", "--json")
    assert result.status == 0
    assert result.json["loglik"] == pytest.approx(-2579.2170121444, abs=1e-5)
    log_p = result.json["coefficients"][-1]
    assert (log_p["estimate"], log_p["se"]) == ("-Infinity", None)


def test_a_fit_on_its_boundary_is_strict_json(ggjax):
    pd.DataFrame({"t": [5, 10, 15, 30]}).to_csv("a.csv", index=False)
    options = ["--family", "exponential", "--cure", "--json", "--coefficients", "c.csv"]
    result = ggjax("fit", "a.csv", "t ~ 1", *options)
    assert result.status == 0
    assert result.json["loglik"] == pytest.approx(-4 * (1 + np.log(15)))
    cure = result.json["coefficients"][-1]
    assert (cure["estimate"], cure["se"]) == ("-Infinity", None)
    np.testing.assert_allclose(pd.read_csv("c.csv").iloc[-2:, 2:], [[0.5, 0], [0, 0]], atol=1e-6)


def test_return_levels_and_their_plot(ggjax, tmp_path):
    options = ["--family", "gev", "--periods", "100", "--json", "--plot", "sea.PDF"]
    (level,) = ggjax("fit", "portpirie", "level ~ 1", *options).json["predictions"]
    assert level["estimate"] == pytest.approx(4.6884127733, abs=1e-3)  # evd 2.3.6.1
    assert (tmp_path / "sea.PDF").read_bytes().startswith(b"%PDF")


def test_a_bayesian_fit_with_a_plot(ggjax, tmp_path):
    options = ["--bayes", "--chains", "2", "--warmup", "300", "--json", "--plot", "lung.png"]
    options += ["--prior", "mu ~ Normal(6, 5)", "--coefficients", "c.csv"]
    result = ggjax("fit", "lung", "Surv(time, status) ~ 1", "--family", "exponential", *options)
    assert (result.status, result.json["divergences"]) == (0, 0)
    assert "1300/1300" in result.err
    assert result.json["priors"] == {"mu:Intercept": "Normal(6, 5)"}
    lung, (intercept,) = datasets.load("lung"), result.json["coefficients"]
    assert intercept["estimate"] == pytest.approx(
        np.log(lung.time.sum() / lung.status.sum()), abs=0.02
    )
    assert pd.read_csv("c.csv").iloc[-1, -1] == pytest.approx(lung.status.sum() ** -0.5, rel=0.1)
    assert (tmp_path / "lung.png").read_bytes().startswith(b"\x89PNG")


def test_compare_ranks_families(ggjax):
    result = ggjax("compare", "gbsg", GBSG, "--family", "weibull,Lognormal", "--out", "r.csv")
    assert result.out.index("lognormal") < result.out.index("weibull")
    np.testing.assert_allclose(pd.read_csv("r.csv").loglik, [-2583.2745716966, GBSG_WEIBULL_LOGLIK])


def test_compare_holds_a_parameter_fixed(ggjax):
    result = ggjax("compare", "gbsg", GBSG, "--family", "weibull", "--fix", "sigma=1", "--json")
    exponential = ggjax("fit", "gbsg", GBSG, "--family", "exponential", "--json")
    assert result.json["ranking"][0]["loglik"] == pytest.approx(exponential.json["loglik"])


def test_ranges_reach_their_stop_exactly():
    assert _parsing.points(None, None, ("0:0.3:0.1,5", "7:9")) == [0, 0.1, 0.2, 0.3, 5, 7, 8, 9]


@pytest.mark.parametrize("name", ["self", "time", "a=b, c", "$x^$"])
def test_a_header_stays_a_name_in_options_tables_and_plots(ggjax, name):
    table = pd.DataFrame({"t": [5, 10, 15, 20, 30, 40], name: list("aaabbb")})
    table.to_csv("a.csv", index=False)
    options = ["--family", "exponential", "--predict", "mean", "--at", f"`{name}`=b", "--json"]
    options += ["--plot", "a.svg"] * ("$" in name or name == "self")
    (mean,) = ggjax("fit", "a.csv", f"t ~ `{name}`", *options).json["predictions"]
    assert (mean[name + "_" * (name == "time")], mean["estimate"]) == ("b", pytest.approx(30))


def test_a_workbook_with_no_header_says_which_sheet_was_read(ggjax):
    rows = pd.DataFrame({"t": [5, 10, 15], "start": "01/02/2019"})
    rows.to_excel("a.xlsx", sheet_name="Trial", header=False, index=False)
    options = ["--family", "exponential", "--names", "t,start", "--monthfirst", "--json"]
    result = ggjax("fit", "a.xlsx", "t ~ 1", *options)
    assert (result.json["sheet"], result.json["n"]) == ("Trial", 3)
    assert result.err == "Note: read the sheet 'Trial'.\n"


def test_the_maxima_of_water_years(ggjax):
    days = pd.date_range("2000-10-01", "2006-10-31")
    series = pd.DataFrame({"Day": days.strftime("%d%b%Y"), "Flow": np.arange(1, len(days) + 1)})
    series.to_csv("a.csv", index=False)
    options = ["--block", "year", "--date", "day", "--start-month", "10", "--json"]
    result = ggjax("fit", "a.csv", "flow ~ offset(0 * YEAR)", "--family", "exponential", *options)
    peaks = series.Flow[(days.month == 9) & (days.day == 30)]
    assert result.json["coefficients"][0]["estimate"] == pytest.approx(np.log(peaks.mean()))
    assert "2007 (8%)" in result.json["warnings"][0]


def test_datasets_lists_sources_and_columns(ggjax):
    listing = ggjax("datasets").out
    assert all(datasets.describe(name).source in listing for name in datasets.names())
    assert "positive lymph nodes" in ggjax("datasets", "gbsg").out
    assert [each["name"] for each in ggjax("datasets", "--json").json] == datasets.names()


def test_a_messy_file_on_standard_input_gives_the_clean_fit(ggjax, monkeypatch):
    table = datasets.load("gbsg").astype({"rfstime": float, "pgr": object})
    table["status"] = table.status.map({0: "No", 1: "YES"})
    table.loc[3, "pgr"] = "lost"  # in a column that the model does not read
    table = table.rename(columns={"age": "âge en années"}).rename(columns=str.upper)
    text = "Essai GBSG\n\n" + table.to_csv(sep=";", decimal=",", index=False)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
    result = ggjax("fit", "-", GBSG.replace("age", "âge en années"), *WEIBULL, "--json")
    assert result.json["loglik"] == pytest.approx(GBSG_WEIBULL_LOGLIK, abs=1e-6)


def test_a_dot_stands_for_the_other_columns(ggjax):
    table = datasets.load("gbsg")[["rfstime", "status", "hormon", "nodes", "age"]]
    table.rename(columns=str.upper).to_csv("a.csv", index=False)
    result = ggjax("fit", "a.csv", "Surv(rfstime, status) ~ .", *WEIBULL, "--json")
    assert result.json["loglik"] == pytest.approx(GBSG_WEIBULL_LOGLIK, abs=1e-6)


@pytest.mark.parametrize("target", [[], ["--by", "sex"], ["--at", "sex=2"]], ids=str)
def test_weights_count_in_averages_as_repeated_rows_do(ggjax, target):
    lung = datasets.load("lung").assign(n=lambda table: 1 + 4 * (table.age > 65))
    lung.to_csv("weighted.csv", index=False)
    lung.loc[lung.index.repeat(lung.n)].to_csv("repeated.csv", index=False)
    options = [LUNG, *WEIBULL, "--times", "300", *target, "--json"]
    weighted = ggjax("fit", "weighted.csv", *options, "--weights", "N").json["predictions"]
    repeated = ggjax("fit", "repeated.csv", *options).json["predictions"]
    pd.testing.assert_frame_equal(pd.DataFrame(weighted), pd.DataFrame(repeated), rtol=1e-5)


def test_labels_stay_text_on_the_terminal_and_in_csv(ggjax):
    arms = {1: "=1+1", 2: "[/red]\x1b[2J"}
    lung = datasets.load("lung").assign(arm=lambda table: table.sex.map(arms))
    lung.to_csv("a.csv", index=False)
    pd.DataFrame({"ARM": arms.values()}).to_csv("new.csv", index=False)
    options = ["--times", "300", "--newdata", "new.csv", "--out", "p.csv"]
    result = ggjax("fit", "a.csv", "Surv(time, status) ~ arm", "--family", "exponential", *options)
    assert r"[/red]\x1b[2J" in result.out
    assert "\x1b" not in result.out
    written, totals = pd.read_csv("p.csv"), lung.groupby("sex")[["time", "status"]].sum()
    assert written.arm[0] == "'=1+1"
    np.testing.assert_allclose(
        written.estimate, stats.expon.sf(300, scale=totals.time / totals.status)
    )


def test_warnings_go_to_standard_error_and_cite_the_files_rows(ggjax, tmp_path):
    (tmp_path / "a.csv").write_text("Title\nt,e\n1,1\n\nNA,1\n3,1\n4,0\n")
    result = ggjax("fit", "a.csv", "Surv(t, e) ~ 1", "--family", "exponential", "--json")
    assert result.err.startswith("Warning: dropped 1 row")
    assert result.err.endswith("row 5\n")
    assert (result.json["n"], len(result.json["warnings"])) == (3, 1)


def test_a_fit_that_does_not_converge_says_so_and_writes_nothing(ggjax, tmp_path):
    pd.DataFrame({"t": np.arange(1, 31) ** 0.5}).to_csv("edge.csv", index=False)
    result = ggjax("fit", "edge.csv", "t ~ 1", "--out", "c.csv", "--json")
    assert (result.status, result.json["converged"]) == (3, False)
    assert "did not converge" in result.err
    assert not (tmp_path / "c.csv").exists()


MISTAKES = [
    (["fit", "nowhere.csv", LUNG], "neither a file nor a bundled"),
    (["fit", ".", LUNG], ".: "),
    (["fit", LUNG, "lung"], "data come first"),
    (["fit", "lung"], "FORMULA"),
    (["fit", "lung", "Surv(time, status) ~ aeg"], "Did you mean 'age'"),
    (["fit", "lung", "Surv(time, status ~ age"], "brackets"),
    (["fit", "lung", "Surv(time, ecog) ~ age"], "ecog"),
    (["fit", "bad.csv", "t ~ x"], "'?' in row 3 of column 'x'"),
    (["fit", "bad.csv", "t ~ 1"], "row 4"),
    (["fit", "bad.csv", "t ~ 1", "--out", "bad.csv"], "overwrite"),
    (["fit", "lung", LUNG, "--family", "wiebull"], "weibull"),
    (["fit", "lung", LUNG, "--times", "soon"], "'soon'"),
    (["fit", "lung", LUNG, "--times", "0:1e12:1"], "100,000 points"),
    (["fit", "lung", LUNG, "--times", "0:1:120"], "START:STOP:STEP"),
    (["fit", "lung", LUNG, "--predict", "mean,mode"], "'mode'"),
    (["fit", "lung", LUNG, "--predict", "hazard"], "needs --times"),
    (["fit", "lung", LUNG, "--at", "age=60"], "--at needs"),
    (["fit", "lung", LUNG, "--times", "1", "--at", "age=old"], "'old'"),
    (["fit", "lung", LUNG, "--times", "1", "--by", "grade"], "'grade'"),
    (["fit", "lung", LUNG, "--ancillary", "sex"], "sigma ~ group"),
    (["fit", "lung", LUNG, "--block", "year"], "needs --date"),
    (["fit", "lung", LUNG, "--date", "age"], "needs --block"),
    (["fit", "lung", LUNG, "--block", "year", "--date", "age"], "one column on its left"),
    (["fit", "lung", LUNG, "--draws", "50"], "needs --bayes"),
    (["fit", "lung", LUNG, "--bayes", "--robust"], "does not go with"),
    (["fit", "lung", LUNG, "--out", "no/folder.csv"], "does not exist"),
    (["fit", "lung", LUNG, "--plot", "a.txt"], ".png"),
    (["fit", "lung", LUNG, "--bayes", "--prior", "Q ~ Nromal(0, 1)"], "'Nromal'"),
    (["fit", "lung", LUNG, "--bayes", "--prior", "Q ~ Normal(0, -1)"], "scale"),
    (["fit", "bad.csv", "t ~ 1", "--bayes"], "-5"),
    (["fit", "lung", LUNG, "--by", "age", "--plot", "a.png"], "42 curves"),
    (["fit", "lung", "Surv(time) ~ C(sex)", *WEIBULL, "--times", "1", "--at", "sex=3"], "--at"),
    (["datasets", "iris"], "gbsg"),
    (["fit", "lung", LUNG, "--knots", "2"], "--knots needs --family spline"),
    (["compare", "lung", LUNG, "--family", "all", "--scale", "odds"], "--scale needs"),
    (["fit", "lung", LUNG, "--family", "spline", "--knots", "1,2"], "use compare"),
    (["fit", "lung", LUNG, "--family", "spline", "--knots", "365"], "--knot-times"),
    (["fit", "lung", LUNG, "--acceleration", "sex"], "--effect ph"),
    (["fit", "lung", LUNG, "--cure-model", "nonmixture"], "needs --cure"),
    (["fit", "lung", LUNG, "--family", "gompertz", "--effect", "aft"], "leave --effect aft out"),
    (["fit", "lung", LUNG, *WEIBULL, "--predict", "cure"], 'such as --cure "~ 1"'),
    (["fit", "lung", LUNG, "--background", "nowhere"], "not a column of the data, a file"),
    (["fit", "lung", LUNG, "--background", "us_life_table"], "needs --time-unit"),
    (["fit", "lung", LUNG, *TABLE], "--match year=COLUMN"),
    (["fit", "lung", LUNG, *TABLE, "--match", "entry=age"], "only age, year, sex"),
    (["fit", "lung", LUNG, "--background", "age", "--time-unit", "days"], "is a column"),
    (["fit", "lung", LUNG, "--time-unit", "days"], "--background or --discount"),
    (["fit", "lung", LUNG, "--times", "1", "--discount", "0.03"], "--predict rmst"),
    (["fit", "lung", LUNG, "--predict", "mean", "--discount", "3.5"], "3.5%"),
    (["fit", "lung", LUNG, "--times", "1", "--wane", "1,2"], "--wane needs --versus"),
    (["fit", "lung", LUNG, "--times", "1", "--versus", "sex=1"], "--at or --newdata"),
    (["fit", "lung", LUNG, "--times", "1", "--marginal"], "needs --frailty"),
    (["fit", "lung", LUNG, "--times", "1", "--given", "entry"], "no column 'entry'"),
    (["fit", "lung", LUNG, "--times", "-1"], "must not be negative"),
    (["fit", "lung", LUNG, "--times", "1", "--interval", "delta", "--bayes"], "delta does not"),
    (["fit", "lung", LUNG, "--times", "1", "--interval", "profile", "--bayes"], "profile does not"),
    (["fit", "lung", LUNG, "--family", "weibullPH"], "--family weibull with --effect ph"),
    (["compare", "lung", LUNG, "--family", "weibull,rayleigh"], "weibull with --fix shape=2"),
    (["fit", "rain", "rain ~ 1", "--family", "gpd"], "write --family peaks."),
    (["fit", "lung", LUNG, "--transitions", "t.csv", "--cycle", "1"], "needs --horizon"),
    (["fit", "lung", LUNG, "--horizon", "10"], "--plot or --transitions"),
    (["fit", "lung", LUNG, "--out", "t.csv", "--coefficients", "t.csv"], "the same file"),
    (["fit", "lung", LUNG, "--external", "bad.csv", "--coefficients", "bad.csv"], "overwrite"),
    (["fit", "lung", LUNG, "--external", "bad.csv"], "no column 'start'"),
    (["fit", "lung", LUNG, "--each", "sex", "--plot", "a.png"], "--each does not go with --plot"),
    (["fit", "lung", LUNG, "--method", "lmoments"], "--method lmoments is for"),
    (["fit", "rain", "rain ~ 1", "--family", "peaks", "--threshold", "30"], "needs --per-year"),
    (["fit", "rain", "rain ~ 1", "--threshold", "30"], "needs --family peaks"),
    (["fit", "rain", "rain ~ 1", "--family", "gev", "--cure"], "--cure is for lifetimes"),
    (["compare", "rain", "rain ~ 1", "--family", "gev,peaks", *PEAKS], "other rows"),
    (["compare", "lung", LUNG, "--by", "sex"], "--by needs --plot."),
]


@pytest.mark.parametrize(("arguments", "cause"), MISTAKES, ids=[each[1] for each in MISTAKES])
def test_a_mistake_gets_one_line_and_a_failing_status(ggjax, tmp_path, arguments, cause):
    (tmp_path / "bad.csv").write_text("t,x\n1,2\n3,?\n-5,6\n")
    status, out, err = ggjax(*arguments)
    assert status in (1, 2)
    assert out == ""
    assert err.startswith("Error: ")
    assert err.count("\n") == 1
    assert cause in err


def test_the_choices_in_the_help_are_the_librarys():
    assert set(_options.FAMILIES) == {*_families.FAMILIES, "spline", "peaks"}
    assert {
        what: points if isinstance(points, str) else None for what, points in _asked.POINTS.items()
    } == _request.PREDICTIONS
    assert set(_options.FAMILY_LISTS) == set(_compare._LISTS)
    assert set(_options.TIME_UNITS) == set(YEARS_IN)
    assert set(_request.METHODS) == set(_method.METHODS)
    assert (set(_options.SCALES), _parsing.MAX_KNOTS) == (
        set(_spline._WITHOUT_KNOTS),
        _spline.MAX_KNOTS,
    )


def test_the_rules_name_real_options():
    rules = (*_rules._NEEDS, *_rules._CLASHES)
    listed = {each for rule in rules for side in rule for each in side.split(", ")}
    named = {each.split()[0] for each in listed - {_rules._TERM}}
    assert named <= {name for each in _commands.fit.params for name in each.opts}


def test_the_help_puts_every_option_in_a_section(ggjax):
    for command in ("fit", "compare"):
        assert ggjax(command, "--help").out.split("Other:")[1].split()[:3] == [
            "-h,",
            "--help",
            "Show",
        ]
