"""Tables as statistics offices publish them, against the sums of the rates behind them."""

import io

import numpy as np
import pandas as pd
import pytest

from ggjax import LifeTable, read_table
from tests.life_tables import layouts
from tests.life_tables.layouts import AGES, RATES, STARTS, ten_years, write, write_sheets


def survival(table, years=10, **row):
    return table.survival({"age": 70, "year": 2019} | row, years).iloc[0, 0]


def assert_both_sexes(table):
    for sex in ("female", "male"):
        assert survival(table, sex=sex) == pytest.approx(ten_years(sex), rel=1e-10)


def assert_women_alone(table):
    assert survival(table, sex="F") == pytest.approx(ten_years("female"), rel=1e-10)
    with pytest.raises(ValueError, match="'male' in row 0 of column 'sex' is"):
        survival(table, sex="male")


@pytest.mark.parametrize(
    ("layout", "suffix"),
    [
        (layouts.ons, ".csv"),
        (layouts.older_ons, ".csv"),
        (layouts.centred, ".csv"),
        (layouts.social_security, ".csv"),
        (layouts.one_above_the_other, ".csv"),
        (layouts.who, ".csv"),
        (layouts.who_without_rates, ".xlsx"),
        (layouts.who_portal, ".csv"),
        (layouts.who_codes, ".csv"),
        (layouts.sdmx, ".csv"),
        (layouts.sdmx_codes_and_labels, ".csv"),
        (layouts.sdmx_with_columns_of_labels, ".csv"),
        (layouts.eurostat_tsv, ".tsv"),
        (layouts.eurostat_tsv_without_rates, ".tsv"),
    ],
)
def test_both_sexes_from_the_file_and_from_pandas(layout, suffix, tmp_path):
    path = write(layout(), tmp_path / f"table{suffix}")
    assert_both_sexes(LifeTable(path, "years"))
    frame = pd.read_excel(path) if suffix == ".xlsx" else pd.read_csv(path)
    assert_both_sexes(LifeTable(frame, "years"))


@pytest.mark.parametrize(
    ("layout", "suffix"),
    [
        (layouts.nchs, ".csv"),
        (layouts.nchs, ".xlsx"),
        (layouts.nchs_without_symbols, ".csv"),
        (layouts.sdmx_labels, ".csv"),
        (layouts.eurostat_worksheet, ".xlsx"),
    ],
)
def test_women_alone_from_the_file_and_from_pandas(layout, suffix, tmp_path):
    path = write(layout(), tmp_path / f"table{suffix}")
    assert_women_alone(LifeTable(path, "years"))
    frame = pd.read_excel(path, header=None) if suffix == ".xlsx" else pd.read_csv(path)
    assert_women_alone(LifeTable(frame, "years"))


def test_rows_of_headers_that_pandas_kept_or_lost(tmp_path):
    path = write(layouts.ons(), tmp_path / "uk.csv")
    for options in ({"header": 3}, {"header": [3, 4]}, {"header": [3, 4], "index_col": 0}):
        assert_both_sexes(LifeTable(pd.read_csv(path, **options), "years"))
    assert_both_sexes(LifeTable(path, "years", header_row=5))
    lost = pd.read_csv(path, header=4)
    lost.to_csv(path)
    for rates in (lost, path, lost[["age", "mx", "mx.1"]].rename(columns={"mx.1": "mx_2"})):
        with pytest.raises(ValueError, match=r"which sex each is for.*mx_male and mx_female"):
            LifeTable(rates, "years")
    assert_both_sexes(
        LifeTable(
            lost.rename(columns={"mx": "mx_male", "mx.1": "mx_female"}).filter(regex="^(age$|mx)"),
            "years",
        )
    )
    symbols = pd.read_csv(write(layouts.nchs(), path), header=2)
    assert survival(LifeTable(symbols, "years")) == pytest.approx(ten_years("female"))


def test_years_above_sexes(tmp_path):
    path = write(layouts.who(), tmp_path / "who.csv")
    for rates in (path, pd.read_csv(path, header=[0, 1], index_col=[0, 1])):
        found = survival(LifeTable(rates, "years"), sex="total", year=2015)
        first = RATES["total"][70:75].mean() * (4 * 1.2 + 1)
        assert found == pytest.approx(np.exp(-first - RATES["total"][75:80].sum()))
    with pytest.raises(ValueError, match="which year each is for"):
        LifeTable(pd.read_csv(path, header=1), "years")
    with pytest.raises(ValueError, match=r"has 'lx - .*Give a table with the death rate"):
        LifeTable(write(layouts.who(["lx"]), path), "years")


def test_eurostats_last_age_differs_by_year(tmp_path):
    for layout in (layouts.eurostat_tsv, layouts.eurostat_tsv_without_rates):
        table = LifeTable(write(layout(), tmp_path / "demo_mlifetable.tsv"), "years")
        rows = {"age": [90, 90, 85, 99], "year": [2015, 2019, 2019, 2019], "sex": "F"}
        expected = RATES["female"][[85, 90, 85, 95]] * [1.2, 1, 1, 1]
        np.testing.assert_allclose(table.survival(rows, 1)[1], np.exp(-expected), 1e-10)


def test_a_place_is_asked_for_only_if_there_are_several(tmp_path):
    rows = layouts.sdmx(measures=["mx"], sexes=["total"], places=["NO", "SE"])
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    both = LifeTable(write(rows, tmp_path / "two.csv"), "years", {"geo": "country"})
    assert both.row_columns == ["age", "year", "country"]
    assert survival(both, country="SE", sex="F") == pytest.approx(ten_years("total") ** 2)
    norway = LifeTable(frame[frame.geo == "NO"], "years")
    assert survival(norway) == survival(norway, geo="no") == pytest.approx(ten_years("total"))
    with pytest.raises(ValueError, match="'SE' in row 0 of column 'geo' is not 'no'"):
        survival(norway, geo="SE")
    bare = frame[["age", "geo", "TIME_PERIOD", "OBS_VALUE"]]
    with pytest.raises(ValueError, match="whether 'OBS_VALUE' is a rate or a probability"):
        LifeTable(bare, "years")
    named = LifeTable(bare.rename(columns={"OBS_VALUE": "mx"}), "years")
    assert survival(named, geo="NO") == pytest.approx(ten_years("total"))


WOMEN = [["age", "mx"], *zip(AGES.tolist(), RATES["female"].tolist(), strict=True)]
NOTES = [["Note", "Text"], [1, "Rates by age."], [2, "Men are in the other file."]]


def test_one_sheet_of_many(tmp_path):
    path = write_sheets({"Notes": NOTES, "2020-2022": layouts.ons()}, tmp_path / "uk.xlsx")
    assert_both_sexes(LifeTable(path, "years"))
    write_sheets({"Notes": NOTES, "Females": WOMEN, "Males": WOMEN[:3]}, path)
    with pytest.raises(ValueError, match=r"sheets 'Females', 'Males' each .* sheet='Females'"):
        LifeTable(path, "years")
    assert_women_alone(LifeTable(path, "years", sheet="females"))
    assert_women_alone(LifeTable(read_table(path, sheet="Females"), "years"))


@pytest.mark.parametrize(
    "name",
    ["fltper_1x1.txt", "DNK.fltper_1x1.txt", "UKWomen2019.csv", "Rates_F_2019.csv", "lt_f.csv"],
)
def test_the_files_name_says_the_sex(name, tmp_path):
    table = LifeTable(write(WOMEN, tmp_path / name), "years")
    assert_women_alone(table)
    assert table.row_columns == ["age"]


@pytest.mark.parametrize(
    ("title", "name"),
    [("Isle of Man", "a_m_b.csv"), ("Males and females", "a.csv"), ("Both sexes", "men.csv")],
)
def test_other_words_do_not(title, name, tmp_path):
    table = LifeTable(write([[title], *WOMEN], tmp_path / name), "years")
    assert (
        survival(table, sex="M") == survival(table, sex="F") == pytest.approx(ten_years("female"))
    )


def test_the_title_says_the_sex_however_the_data_give_theirs(tmp_path):
    title = "Utopia, Life tables (period 1x1), Females\tLast modified: 01 Jan 2020\n\n"
    lines = "".join(f"  {age:5} {rate:24}\n" for age, rate in WOMEN)
    (path := tmp_path / "download.txt").write_text(title + lines)
    assert_women_alone(LifeTable(read_table(path), "years"))
    table = LifeTable(path, "years")
    assert repr(table) == "<LifeTable: ages 0 to 100+, for sex 'female'; times in years>"
    assert survival(table) == survival(table, female=True) == pytest.approx(ten_years("female"))
    for column in ({"Gender": ["F", "M"]}, {"female": [1, 0]}, {"male": [0, 1]}, {"sex": [2, 1]}):
        with pytest.raises(ValueError, match=r"in row 1 .* for females alone"):
            table.survival({"age": 70} | column, 1)
    with pytest.warns(UserWarning, match="whose 'sex' is 2"):
        survival(table, sex=2)
    with pytest.raises(ValueError, match="'M' in row 0 of column 'sexe'"):
        survival(LifeTable(path, "years", {"sex": "sexe"}), sexe="M")
    for_all = LifeTable(read_table(path).assign(sex="total"), "years")
    assert survival(for_all, sex="M") == survival(table)


def by_five_years(measure, last=None):
    groups = {"Age group": layouts.GROUPS}
    values = {sex: layouts.columns(sex, STARTS)[measure] for sex in ("male", "female")}
    return pd.DataFrame(groups | values)[:last]


def test_probabilities_by_five_years_are_not_rates(tmp_path):
    with pytest.warns(UserWarning, match="ends in exactly 1|qx is 1 at age 85") as caught:
        assert_both_sexes(LifeTable(by_five_years("qx"), "years"))
    assert {each.filename for each in caught} == {__file__}
    short = by_five_years("qx", -1)
    with pytest.raises(
        ValueError, match=r"'female' is 0.215 for the 5 years from age 80.*nqx_male"
    ):
        LifeTable(short, "years")
    with pytest.raises(ValueError, match="ends in exactly 1, so it looks like the probability"):
        LifeTable(by_five_years("qx").set_axis(["age", "mx_m", "mx_f"], axis=1), "years")
    assert_both_sexes(LifeTable(short.set_axis(["age", "nqx_male", "nqx_female"], axis=1), "years"))
    with pytest.warns(UserWarning, match="read as the probability of dying within the age group"):
        assert_both_sexes(LifeTable(short.set_axis(["age", "qx_m", "qx_f"], axis=1), "years"))
    titled = [["Probabilities of dying (nqx)"], list(short), *short.to_numpy()]
    assert_both_sexes(LifeTable(write(titled, tmp_path / "a.csv"), "years"))


def test_rates_by_five_years_stay_rates():
    assert_both_sexes(LifeTable(by_five_years("mx", -1), "years"))
    high = by_five_years("mx").eval("male = 4 * male").eval("female = 4 * female")
    assert survival(LifeTable(high, "years"), sex="F") == pytest.approx(ten_years("female") ** 4)


@pytest.mark.parametrize(
    ("content", "refusal", "options"),
    [
        ("age;mx\n0;1,250\n", "decimal=','", {"decimal": ","}),
        ("age,mx\n0,1.25\n90,1.25\n95,-\n", "missing='-'", {"missing": "-"}),
        ("0,1.25\n90,1.25\n", "names=", {"names": ["age", "mx"]}),
        (
            "Alter,Rate\n0,1.25\nQuelle: Amt\n",
            "column age",
            {"names": ["age", "mx"], "header_row": 1},
        ),
        ("age:mx\n0:1.25\n", "column age", {"separator": ":"}),
        ("age,mx,area\n0,1.25,Aa\n0,9,AA.\n", "text='area'", {"text": ["area"]}),
        ("age,mx,year\n0,1.25,01/02/2000\n", "not a year", {"dayfirst": True}),
    ],
)
def test_the_readers_options_settle_what_it_refuses(content, refusal, options):
    with pytest.raises(ValueError, match=refusal):
        LifeTable(io.StringIO(content), "years")
    table = LifeTable(io.StringIO(content), "years", **options)
    assert survival(table, 1, area="Aa") == pytest.approx(np.exp(-1.25))


def test_an_encoding_and_options_that_do_not_apply():
    content = "age,mx,область\n0,0.1,Київ\n0,0.2,Львів\n".encode("cp1251")
    table = LifeTable(io.BytesIO(content), "years", encoding="cp1251")
    assert survival(table, **{"область": "Львів"}) == pytest.approx(np.exp(-2))
    with pytest.raises(TypeError, match="sheet= is for a file"):
        LifeTable({"age": [0], "mx": [0.1]}, "years", sheet="A")
    with pytest.raises(ValueError, match="text names 'area'"):
        LifeTable(io.StringIO("age,mx\n0,0.1\n"), "years", text="area")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,mx,qx\n0,0.1,0.1\n1,0,2,0.2\n", "row 3 has 4 cells"),
        ("age,mx\n0,0.1\nunknown,0.2\nSource: us\n", "'unknown' in row 3"),
        ("Men\nage,mx\n0,0.1\nWomen\nage,qx\n0,0.2\n", "Row 5 .* other columns"),
        (",mx,\nage,England,Wales\n0,0.1,0.2\n", "needs a column rate"),
        ("age,mx_male_2019,mx_female\n0,0.1,0.2\n", "name a year and some do not"),
        ("Death rates (cohort 1x1)\nYear,Age,mx\n1900,0,0.1\n1901,0,0.1\n", "years of birth"),
    ],
)
def test_what_cannot_be_read_surely_is_refused(content, message):
    with pytest.raises(ValueError, match=message):
        LifeTable(io.StringIO(content), "years")


def test_a_footnote_does_not_hide_the_separator():
    content = "age,mx\n0,0.1\n1,0.1\n2,0.1\n3,0.25\nSource: a statistics office\n"
    assert survival(LifeTable(io.StringIO(content), "years")) == pytest.approx(np.exp(-2.5))
