"""Hazard models, cure, background mortality and extrapolation, from the command line."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from ggjax import datasets
from tests.life_tables.layouts import write_sheets

GBSG = "Surv(rfstime / 365.25, status) ~ hormon + nodes + age"
TWO_ARMS = ("fit", "arms.csv", "t ~ arm", "--family", "exponential")
RATES = {"=new": 1 / 8, "old": 1 / 4}


@pytest.fixture
def arms(ggjax):
    """Four events an arm, so each log rate has the variance 1/4."""
    table = {"t": [2, 6, 10, 14, 1, 3, 5, 7], "arm": np.repeat(list(RATES), 4), "since": [0, 1] * 4}
    pd.DataFrame(table).assign(entry_age=50).to_csv("arms.csv", index=False)


def estimates(result):
    assert result.status == 0, result.err
    return [each["estimate"] for each in result.json["predictions"]]


# The log-likelihoods are those of flexsurv 2.3.2 and flexsurvcure.
@pytest.mark.parametrize(
    ("data", "formula", "options", "loglik"),
    [
        ("gbsg", GBSG, "--family gompertz", -852.0142039687),
        ("gbsg", GBSG, "--family spline --knots 2 --scale odds", -814.04500473),
        (
            "colon_recurrence",
            "Surv(years, status) ~ 1",
            "--family lognormal --cure treated+node4 --cure-model nonmixture",
            -1213.9375582277,
        ),
    ],
    ids=["gompertz", "spline", "cure"],
)
def test_the_options_reach_the_fit(ggjax, data, formula, options, loglik):
    result = ggjax("fit", data, formula, *options.split(), "--json")
    assert result.json["loglik"] == pytest.approx(loglik, abs=1e-5)


def test_the_general_hazard_matches_the_likelihood_written_out_in_r(ggjax):
    options = ["--family", "lognormal", "--effect", "ph", "--acceleration", "~ NODE4", "--json"]
    result = ggjax("fit", "colon_death", "Surv(years, status) ~ treated + NODE4", *options).json
    assert result["loglik"] == pytest.approx(-1385.5881983777, abs=1e-5)
    assert result["effects"][0]["hazard_ratio"] == pytest.approx(np.exp(-0.38139557979), rel=1e-4)


def test_effects_and_usual_parameters_are_printed_and_in_the_json(ggjax, arms):
    lines = [line.split() for line in ggjax(*TWO_ARMS).out.splitlines()]
    reach = np.exp(stats.norm.ppf(0.975) * 0.5**0.5)
    figures = [f"{x:#.4g}" for ratio in (0.5, 2) for x in (ratio, ratio / reach, ratio * reach)]
    assert ["mu:arm[T.old]", *figures, "0.33"] in lines
    assert ["rate", "0.1250"] in [line[:2] for line in lines]
    document = ggjax(*TWO_ARMS, "--json").json
    assert document["effects"][0]["p_value"] == pytest.approx(2 * stats.norm.sf(np.log(2) * 2**0.5))
    assert document["usual_parameters"][0]["parameter"] == "rate"


def test_compare_takes_splines_and_gives_weights_and_a_plot(ggjax, tmp_path):
    options = ["--family", "weibull,spline", "--knots", "1,2", "--scale", "odds"]
    options += ["--plot", "c.svg", "--horizon", "20", "--out", "r.xlsx"]
    assert ggjax("compare", "gbsg", GBSG, *options).status == 0
    table = pd.read_excel("r.xlsx", index_col="family")
    assert set(table.index) == {"weibull", "spline(1, odds)", "spline(2, odds)"}
    assert table.loglik["spline(2, odds)"] == pytest.approx(-814.04500473)
    odds, k = np.exp(-table.delta_aic / 2), table.parameters
    np.testing.assert_allclose(table.weight, odds / odds.sum())
    np.testing.assert_allclose(table.aicc, table.aic + 2 * k * (k + 1) / (685 - k))
    picture = (tmp_path / "c.svg").read_text()
    assert all(text in picture for text in ("hormon = 1", "weibull, ", "end of follow-up"))


def test_cdf_and_density_with_the_delta_method(ggjax, arms):
    asked = ["--predict", "cdf,density,median", "--times", "2", "--interval", "delta"]
    result = ggjax(*TWO_ARMS, *asked, "--at", "arm=old", "--json")
    law = stats.expon(scale=4)
    np.testing.assert_allclose(estimates(result), [law.cdf(2), law.pdf(2), law.median()])
    upper = law.median() * np.exp(stats.norm.ppf(0.975) / 2)
    assert result.json["predictions"][2]["upper"] == pytest.approx(upper)


def test_each_row_conditions_on_its_own_time(ggjax, arms):
    asked = [*TWO_ARMS, "--times", "3", "--given", "Since", "--json"]
    expected = [np.exp(-rate * np.array([3, 2])).mean() for rate in RATES.values()]
    np.testing.assert_allclose(estimates(ggjax(*asked, "--by", "arm")), expected)
    pd.DataFrame({"arm": "old", "since": [1, 2.5]}).to_csv("new.csv", index=False)
    found = estimates(ggjax(*asked, "--newdata", "new.csv"))
    np.testing.assert_allclose(found, np.exp([-2 / 4, -0.5 / 4]))


def waned_cumhazard(t):
    """The log hazard moves from the new arm's to the old's between the times 2 and 6."""
    hazard = lambda u: np.exp(np.interp(u, [2, 6], np.log(list(RATES.values()))))  # noqa: E731
    return integrate.quad(hazard, 0, t, points=[min(2, t), min(6, t)])[0]


def test_a_discounted_waning_difference(ggjax, arms):
    asked = ["--predict", "rmst,survival", "--times", "10", "--interval", "delta", "--json"]
    asked += ["--at", "arm==new", "--versus", "arm=old", "--wane", "2,6"]
    result = ggjax(*TWO_ARMS, *asked, "--discount", "3.5%", "--time-unit", "years")

    def gain(t):
        return np.exp(-waned_cumhazard(t)) - np.exp(-t / 4)

    area = integrate.quad(lambda t: gain(t) / 1.035**t, 0, 10, points=[2, 6])[0]
    np.testing.assert_allclose(estimates(result), [area, gain(10)], rtol=1e-6)
    first, second = result.json["predictions"]
    assert (first["discount"], second["discount"], first["minus"]) == (0.035, None, "arm=old")


def test_a_hazard_ratio(ggjax, arms):
    asked = ["--predict", "hazard", "--times", "1", "--at", "arm=old", "--versus", "arm==new"]
    assert estimates(ggjax(*TWO_ARMS, *asked, "--ratio", "--json")) == [pytest.approx(2)]


def test_transitions_and_coefficients_as_csv(ggjax, arms):
    asked = ["--transitions", "t.csv", "--cycle", "2", "--horizon", "5", "--by", "arm"]
    assert ggjax(*TWO_ARMS, *asked, "--coefficients", "c.csv").status == 0
    table = pd.read_csv("t.csv")
    assert list(table.arm) == ["'=new"] * 3 + ["old"] * 3
    np.testing.assert_allclose(table.estimate, np.repeat(-np.expm1([-2 / 8, -2 / 4]), 3))
    log_rates = np.log(-np.log1p(-table.filter(like="draw_")))
    assert log_rates.shape[1] == 1000
    np.testing.assert_allclose(log_rates.std(axis=1), 0.5, rtol=0.08)
    blocks = pd.read_csv("c.csv", index_col=["table", "term"])
    covariance = np.array([[1, -1], [-1, 2]]) / 4
    expected = [np.log([8, 0.5]), *covariance, *np.linalg.cholesky(covariance)]
    np.testing.assert_allclose(blocks, expected, atol=1e-7)


def test_waning_transitions_as_a_workbook_whose_text_stays_text(ggjax, arms):
    asked = ["--transitions", "t.xlsx", "--cycle", "4", "--horizon", "8", "--transition-draws", "2"]
    asked += ["--at", "arm==new", "--versus", "arm=old", "--wane", "2,6"]
    assert ggjax(*TWO_ARMS, *asked, "--fix", f"mu:Intercept={np.log(8)}").status == 0
    sheets = pd.read_excel("t.xlsx", sheet_name=None)
    expected = -np.expm1(-np.diff([0, waned_cumhazard(4), waned_cumhazard(8)]))
    np.testing.assert_allclose(sheets["transitions"].estimate, expected, rtol=1e-6)
    np.testing.assert_allclose(sheets["cholesky"].iloc[:, 1:], [[0, 0], [0, 0.5]], atol=1e-7)
    label = openpyxl.load_workbook("t.xlsx")["transitions"]["A2"]
    assert (label.value, label.data_type) == ("=new", "s")


def test_a_life_table_from_a_file_with_the_datas_own_names(ggjax, arms, tmp_path):
    pd.DataFrame({"age": [0, 100], "rate": 0.05}).to_csv("life.csv", index=False)
    asked = [*TWO_ARMS, "--background", "life.csv", "--time-unit", "years", "--json"]
    asked += ["--match", "AGE=entry_age", "--predict", "mean", "--by", "arm"]
    excess = 1 / (np.array(list(RATES.values())) - 0.05)
    np.testing.assert_allclose(estimates(ggjax(*asked)), excess, rtol=1e-6)
    result = ggjax(*asked, "--all-cause", "--plot", "a.svg", "--horizon", "30")
    np.testing.assert_allclose(estimates(result), [8, 4], rtol=1e-6)
    assert "General population" in (tmp_path / "a.svg").read_text()


LIFE = ("--time-unit", "years", "--match", "age=entry_age", "--json", "--background")


def test_a_life_table_in_one_sheet_of_a_workbook(ggjax, arms, tmp_path):
    sheets = {"Notes": [[1, "Rates"], [2, "Sources"]]}
    sheets |= {
        name: [["age", "mx"], [0, rate]] for name, rate in {"All men": 0.1, "Women": 0.05}.items()
    }
    write_sheets(sheets, tmp_path / "life.xlsx")
    asked = [*TWO_ARMS, "--predict", "mean", "--at", "arm=old", *LIFE, "life.xlsx"]
    assert "as in --background-sheet 'All men'." in ggjax(*asked).err
    asked += ["--background-sheet", "Women"]
    assert estimates(ggjax(*asked)) == [pytest.approx(1 / (1 / 4 - 0.05))]
    pd.read_csv("arms.csv").assign(Sex=list("FFFMFFFF"), s="M").to_csv("arms.csv", index=False)
    assert "'M' in row 5 of column 'Sex' is male" in ggjax(*asked).err
    assert "of column 's' is not a stratum" in ggjax(*asked, "--match", "sex=s").err
    for source in ("since", "us_life_table --time-unit years"):
        result = ggjax(*TWO_ARMS, "--background", *source.split(), "--background-sheet", "A")
        assert (result.status, "--background-sheet needs a" in result.err) == (2, True)


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"age;mx\n0;1,250\n", "could have a decimal or a thousands mark."),
        (b"age,mx\n0,0.1\n1,0.1\n2,-\n", "is not a number, unlike others in its column."),
        (b"0,0.1\n1,0.1\n", "where column names were expected."),
        (b"Caf\xe9\nage,mx\n0,0.05\n", "read as Windows-1252"),
    ],
)
def test_a_life_tables_advice_names_no_option_of_the_data(ggjax, arms, tmp_path, content, problem):
    (tmp_path / "life.csv").write_bytes(content)
    told = ggjax(*TWO_ARMS, *LIFE, "life.csv").err
    assert problem in told
    assert "Correct the life table's file" in told
    assert "--" not in told


@pytest.mark.parametrize("source", ["expected", "us_life_table --time-unit years"])
def test_the_colon_trials_cure_model_is_flexsurvcures(ggjax, source):
    asked = ["--family", "weibull", "--cure", "treated + node4", "--background", *source.split()]
    asked += ["--predict", "cure", "--at", "treated=0,node4=0", "--json"]
    result = ggjax("fit", "colon_death", "Surv(years, status) ~ 1", *asked)
    assert result.json["loglik"] == pytest.approx(-1282.0219116384, abs=1e-4)
    assert estimates(result) == [pytest.approx(stats.logistic.cdf(0.64170504471), rel=1e-4)]


def test_at_moves_a_covariate_in_the_life_table_too(ggjax):
    asked = ["--family", "exponential", "--background", "us_life_table", "--time-unit", "years"]
    asked += ["--predict", "hazard", "--times", "0.1", "--json"]
    fit = ["fit", "colon_death", "Surv(years, status) ~ AGE", *asked]
    (excess,) = estimates(ggjax(*fit, "--at", "age=80"))
    (total,) = estimates(ggjax(*fit, "--at", "age=80,sex=male,year=2000", "--all-cause"))
    table = datasets.load("us_life_table").set_index(["age", "sex", "year"])
    assert total - excess == pytest.approx(table.rate[80, "male", 2000])


def test_external_counts_add_their_binomial_term(ggjax, arms):
    counts = {"Start": 20, "Stop": 24, "N": 50, "R": 30, "ARM": "old"}
    pd.DataFrame([counts]).to_csv("registry.csv", index=False)
    asked = ["--external", "registry.csv", "--predict", "mean", "--at", "arm=old", "--json"]
    (mean,) = estimates(ggjax(*TWO_ARMS, *asked))
    assert 4 * mean - 16 - 30 * 4 + 20 * 4 / np.expm1(4 / mean) == pytest.approx(0, abs=1e-4)


def test_external_counts_beside_a_column_of_rates(ggjax, arms):
    pd.read_csv("arms.csv").assign(rate=0.05).to_csv("arms.csv", index=False)
    counts = {"start": 20, "stop": 24, "n": 50, "r": 20, "arm": "old"}
    pd.DataFrame([counts]).to_csv("registry.csv", index=False)
    asked = [*TWO_ARMS, "--background", "rate", "--external", "registry.csv", "--json"]
    assert "add the columns backsurv_start and backsurv_stop" in ggjax(*asked).err
    counts |= {"Backsurv_start": 0.5, "Backsurv_stop": 0.4}
    pd.DataFrame([counts]).to_csv("registry.csv", index=False)

    def score(rate):
        return 4 / (rate + 0.05) - 16 - 20 * 4 + 30 * 4 / (np.exp(4 * rate) / 0.8 - 1)

    found = estimates(ggjax(*asked, "--predict", "mean", "--at", "arm=old"))
    assert found == [pytest.approx(1 / optimize.brentq(score, 0.01, 1))]


def test_the_curve_averaged_over_a_frailty(ggjax):
    rng = np.random.default_rng(0)
    times = rng.exponential(np.exp(np.repeat([-1.5, -0.5, 0.5, 1.5], 8)))
    pd.DataFrame({"t": times, "site": np.repeat(list("abcd"), 8)}).to_csv("a.csv", index=False)
    asked = ["--family", "exponential", "--bayes", "--chains", "1", "--frailty", "site"]
    asked += ["--fix", "mu=0", "--prior", "frailty_sd ~ LogNormal(0, 0.001)", "--warmup", "300"]
    result = ggjax("fit", "a.csv", "t ~ 1", *asked, "--times", "3", "--marginal", "--json")
    expected = stats.norm.expect(lambda z: np.exp(-3 * np.exp(-z)), lb=-9, ub=9)
    assert estimates(result) == [pytest.approx(expected, rel=1e-3)]


def test_a_column_of_rates_is_drawn_as_net_survival(ggjax, arms, tmp_path):
    pd.read_csv("arms.csv").assign(rate=0.05).to_csv("arms.csv", index=False)
    assert ggjax(*TWO_ARMS, "--background", "rate", "--plot", "a.svg").status == 0
    assert "Net survival" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(("unused", "status"), [("--by arm", 0), ("--horizon 30", 1)])
def test_an_option_that_no_panel_uses_is_named(ggjax, arms, tmp_path, unused, status):
    result = ggjax(*TWO_ARMS, "--plot", "a.png", "--panels", "qq", *unused.split())
    assert (result.status, result.err.split()[1]) == (status, unused.split()[0])
    assert (tmp_path / "a.png").exists() == (status == 0)
