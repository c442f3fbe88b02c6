"""Made-up death rates, laid out as statistics offices lay theirs out. Each function gives rows."""

import csv
import functools

import numpy as np
import openpyxl

AGES = np.arange(101)
RATES = {"male": 5e-5 * np.exp(0.09 * AGES), "female": 3e-5 * np.exp(0.09 * AGES)}
RATES["total"] = (RATES["male"] + RATES["female"]) / 2
LEVELS = {2019: 1.0, 2015: 1.2}  # of the rates, in each year
STARTS = [0, 1, *range(5, 90, 5)]


def ten_years(sex, year=2019):
    """From the age of 70, with rates that stay those of the year."""
    return np.exp(-LEVELS[year] * RATES[sex][70:80].sum())


def columns(sex, starts=AGES, year=2019):
    """mx, qx, lx, dx and ex of a table whose last group is open."""
    rates, widths = LEVELS[year] * RATES[sex], np.diff(starts)
    accrued = np.append(0, rates.cumsum())[starts]
    mx, lx = np.append(np.diff(accrued) / widths, rates[starts[-1]]), 1e5 * np.exp(-accrued)
    qx = np.append(-np.expm1(-np.diff(accrued)), 1)
    ex = (lx * qx / mx)[::-1].cumsum()[::-1] / lx
    found = {"mx": mx, "qx": qx, "lx": lx.round(1), "dx": (lx * qx).round(1), "ex": ex}
    return {name: values.tolist() for name, values in found.items()}


@functools.cache
def block(sex):
    return list(zip(*columns(sex).values(), strict=True))


def ons():
    symbols = ["age", "mx", "qx", "lx", "dx", "ex"]
    return [
        ["National Life Tables, period expectation of life, based on data for 2020-2022"],
        ["This worksheet has two tables, the first for males and the second for females."],
        ["Back to contents"],
        ["Males", *[""] * 6, "Females"],
        [*symbols, "", *symbols],
        *([age, *block("male")[age], "", age, *block("female")[age]] for age in range(101)),
    ]


def older_ons(sexes=("Age", "Males", "", "", "", "", "", "Females")):
    symbols = ["mx", "qx", "lx", "dx", "ex"]
    return [
        ["National Life Tables", *[""] * 9, "Back to contents"],
        ["Based on data for the years 2016-2018"],
        [],
        list(sexes),
        ["x", *symbols, "", *symbols],
        *([age, *block("male")[age], "", *block("female")[age]] for age in range(101)),
    ]


def centred():
    return older_ons(["", "", "", "Males", *[""] * 5, "Females"])


def nchs(sex="female", symbols=True):
    long = ["Probability of dying between ages x and x + 1", "Number surviving to age x"]
    long += ["Number dying between ages x and x + 1", "Expectation of life at age x"]
    labels = [*(f"{age}–{age + 1}" for age in range(100)), "100 and over"]
    return [
        [f"Table 3. Life table for {sex}s: Examplia, 2019"],
        ["Age (years)", *long],
        *[["", "qx", "lx", "dx", "ex"]] * symbols,
        *(
            [label, qx, f"{lx:,.0f}", f"{dx:,.0f}", ex]
            for label, (_, qx, lx, dx, ex) in zip(labels, block(sex), strict=True)
        ),
        ["NOTE: Estimates for males are in Table 2."],
        ["SOURCE: A statistics office", "Mortality", 2019],
    ]


def nchs_without_symbols():
    return nchs(symbols=False)


def social_security():
    heads = ["Death probability a", "Number of lives b", "Life expectancy"]
    return [
        ["Exact age", "Male", "", "", "Female"],
        ["", *heads, *heads],
        *(
            [age, *(block(sex)[age][i] for sex in ("male", "female") for i in (1, 2, 4))]
            for age in range(101)
        ),
        ["a Probability of dying within one year."],
    ]


def one_above_the_other():
    rows = []
    for sex in ("male", "female"):
        rows += [[f"Life table for {sex}s"], ["age", "qx"]]
        rows += [*([age, block(sex)[age][1]] for age in range(100)), []]
    return rows


GROUPS = ["&lt;1 year", "1-4 years", *(f"{a}-{a + 4}  years" for a in STARTS[2:-1]), "85+ years"]
WHO = {
    "mx": "nMx - age-specific death rate between ages x and x+n",
    "qx": "nqx - probability of dying between ages x and x+n",
    "lx": "lx - number of people left alive at age x",
    "ex": "ex - expectation of life at age x",
}
WHO_SEXES = {"total": "Both sexes", "male": "Male", "female": "Female"}


def who(measures=WHO):
    series = [columns(sex, STARTS, year) for year in LEVELS for sex in WHO_SEXES]
    return [
        ["", "", *(year for year in LEVELS for _ in WHO_SEXES)],
        ["Indicator", "Age Group", *[f" {name}" for name in WHO_SEXES.values()] * 2],
        *(
            [WHO[measure], f" {group}", *(each[measure][i] for each in series)]
            for measure in measures
            for i, group in enumerate(GROUPS)
        ),
    ]


def who_without_rates():
    return who(["lx", "qx", "ex"])


def who_portal():
    head = "IndicatorCode,Indicator,ParentLocation,SpatialDimValueCode,Location,Period type,Period"
    head += ",IsLatestYear,Dim1 type,Dim1,Dim1ValueCode,Dim2 type,Dim2,FactValueNumeric,Value"
    rows = [head.split(",")]
    for year in LEVELS:
        for sex, name in WHO_SEXES.items():
            for group, rate in zip(GROUPS, columns(sex, STARTS, year)["mx"], strict=True):
                place = ["LIFE_0000000029", WHO["mx"], "Europe", "EXA", "Examplia", "Year", year]
                people = [year == 2019, "Sex", name, f"SEX_{sex}", "Age Group", group]
                rows.append([*place, *people, rate, round(rate, 2)])
    return rows


def who_codes():
    groups = ["AGELT1", "AGE1-4", *(f"AGE{a}-{a + 4}" for a in STARTS[2:-1]), "AGE85PLUS"]
    rows = [
        ["GHO", "PUBLISHSTATE", "YEAR", "COUNTRY", "AGEGROUP", "SEX", "Display Value", "Numeric"]
    ]
    for sex, code in {"male": "MLE", "female": "FMLE"}.items():
        for group, rate in zip(groups, columns(sex, STARTS)["mx"], strict=True):
            rows.append(["LIFE_0000000029", "P", 2019, "EXA", group, code, round(rate, 3), rate])
    return rows


EUROSTAT = {
    "ex": ("LIFEXP", "Life expectancy at given exact age (ex)"),
    "mx": ("DEATHRATE", "Age specific death rate (Mx)"),
    "qx": ("PROBDEATH", "Probability of dying between exact ages (qx)"),
    "lx": ("SURVIVORS", "Number left alive at given exact age (lx)"),
}
EUROSTAT_SEXES = {"female": ("F", "Females"), "male": ("M", "Males"), "total": ("T", "Total")}
LAST_AGE = {2019: 95, 2015: 85}


def eurostat_cells(measures, sexes):
    """The indicator, sex and age, each as a code and a label, then the year and the value."""
    for measure in measures:
        for sex in sexes:
            for year, last in LAST_AGE.items():
                ages = [
                    ("Y_LT1", "Less than 1 year"),
                    *((f"Y{a}", f"{a} years") for a in AGES[1:last]),
                ]
                ages.append((f"Y_GE{last}", f"{last} years or over"))
                for age, value in zip(
                    ages, columns(sex, AGES[: last + 1], year)[measure], strict=True
                ):
                    yield (EUROSTAT[measure], EUROSTAT_SEXES[sex], age), year, value


def sdmx(spell=lambda code, label: code, measures=EUROSTAT, sexes=EUROSTAT_SEXES, places=("NO",)):
    head = "DATAFLOW,LAST UPDATE,freq,indic_de,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG"
    rows = [head.split(",")]
    for factor, place in enumerate(places, 1):
        for keys, year, value in eurostat_cells(measures, sexes):
            start = ["ESTAT:DEMO_MLIFETABLE(1.0)", "14/03/24 23:00:00", "A"]
            keys = [spell(*each) for each in keys]
            rows.append([*start, *keys, place, year, factor * value, "p" * (year == 2019)])
    return rows


def sdmx_labels():
    return sdmx(lambda code, label: label, ["qx", "ex"], ["female", "total"])


def sdmx_codes_and_labels():
    return sdmx(lambda code, label: f"{code}:{label}", ["mx"])


def sdmx_with_columns_of_labels():
    head = "STRUCTURE,indic_de,Demographic indicator,sex,Sex,age,Age class,geo,Geopolitical entity"
    head += ",TIME_PERIOD,Time,OBS_VALUE,Observation value,OBS_FLAG"
    return [head.split(",")] + [
        ["dataflow", *measure, *sex, *age, "DK", "Denmark", year, "", value, "", ""]
        for (measure, sex, age), year, value in eurostat_cells(["ex", "mx"], EUROSTAT_SEXES)
    ]


def eurostat_tsv(measures=EUROSTAT):
    lines = {}
    for keys, year, value in eurostat_cells(measures, EUROSTAT_SEXES):
        key = ",".join(["A", *(code for code, _ in keys), "DK"])
        lines.setdefault(key, dict.fromkeys(LEVELS, ": "))[year] = f"{value} {'ep' * (year > 2015)}"
    head = ["freq,indic_de,sex,age,geo\\TIME_PERIOD", *(f"{year} " for year in LEVELS)]
    return [head, *([key, *cells.values()] for key, cells in sorted(lines.items()))]


def eurostat_tsv_without_rates():
    return eurostat_tsv(["qx", "ex"])


def eurostat_worksheet():
    values = {year: columns("female", AGES[:86], year)["mx"] for year in LEVELS}
    labels = ["Less than 1 year", *(f"{age} years" for age in range(1, 85)), "85 years or over"]
    return [
        ["Dataset:", "Life table by age and sex"],
        ["Demographic indicator", "", EUROSTAT["mx"][1]],
        ["Sex", "", "Females"],
        ["TIME", 2015, "", 2019, ""],
        ["AGE (Labels)"],
        *([label, values[2015][i], "", values[2019][i], "p"] for i, label in enumerate(labels)),
        ["Special value"],
        [":", "not available"],
    ]


def write(rows, path):
    """As a workbook, or as text whose rows are of one length, as a spreadsheet saves it."""
    if path.suffix == ".xlsx":
        return write_sheets({"Sheet1": rows}, path)
    width = max(map(len, rows))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter="\t" if path.suffix == ".tsv" else ",")
        writer.writerows([*row, *[""] * (width - len(row))] for row in rows)
    return path


def write_sheets(sheets, path):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(path)
    return path
