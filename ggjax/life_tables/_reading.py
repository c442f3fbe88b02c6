"""From a life table as it is published to its grid: which columns to read, and the strata."""

import pandas as pd

from ggjax.life_tables import _exports, _headers, _labels
from ggjax.life_tables._columns import Column, blank, describe
from ggjax.life_tables._grid import Grid, assemble
from ggjax.life_tables._headers import MEASURES
from ggjax.life_tables._measures import as_rates
from ggjax.life_tables._parts import Part, part_of
from ggjax.life_tables._sheet import Sheet, listed


def read(sheet: Sheet) -> tuple[Grid, list[str]]:
    """The rates, and the strata that describe the whole table, which the data need not have."""
    keys, quantities = describe(sheet)
    rated = _rated(keys, quantities)
    # A database's export says elsewhere than in a header what its numbers are.
    exported = all(each.role == "value" for each in rated) and (
        any(key.role == "indicator" for key in keys) or not all(each.sex for each in rated)
    )
    parts = _parts(sheet, keys, rated, quantities, exported)
    numbers, others = (pd.concat(each, ignore_index=True) for each in zip(*parts, strict=True))
    if not numbers["measure"].isin(MEASURES).any():
        raise ValueError("The life table has no rows.")
    if numbers["year"].nunique() > 1 and _headers.is_of_cohorts([*sheet.titles, sheet.file_name]):
        raise ValueError(
            "The life table's years are years of birth, and must be calendar years. Give the "
            "period table instead."
        )
    if measure := _headers.measure_in([*sheet.titles, sheet.file_name]):
        numbers["measure"] = numbers["measure"].replace("value", measure)
    strata = _strata(numbers, others, exported)
    stated = [name for name in strata if _labels.is_sex(name)]
    if not stated and (sexes := _sexes(sheet, numbers["sex"])) is not None:
        strata["sex"] = _labels.levels(sexes, "sex")
        stated = ["sex"] * any(_headers.said_by(each.name).sex is not None for each in rated)
    has_survivors = any(each.role == "survivors" for each in quantities)
    grid = assemble(*as_rates(numbers, strata, has_survivors, exported))
    values = zip(grid.strata, map(set, zip(*grid.levels, strict=True)), strict=True)
    return grid, [
        name for name, own in values if len(own) == 1 and (name not in stated or own == {"total"})
    ]


def _rated(keys: list[Column], quantities: list[Column]) -> list[Column]:
    """The columns that give a rate, or may. Beside a plain mx, one such as mx_2019 is spare."""
    rated: dict[tuple[object, ...], Column] = {}
    for column in (each for each in quantities if each.role in MEASURES):
        twin = rated.setdefault((column.role, column.sex, column.year), column)
        if twin is not column:
            example = "mx_male_2018 and mx_male_2019" if column.sex else "mx_male and mx_female"
            raise ValueError(
                f"The life table's columns {twin.position + 1} and {column.position + 1} "
                f"({twin.name!r}, {column.name!r}) each give the {column.role}, and no header "
                f"says which {'year' if column.sex else 'sex'} each is for. Keep one, or name "
                f"them as in {example}. If you skipped a row of headers above them, give the "
                "file itself as the life table."
            )
    if not rated:
        raise ValueError(
            "A life table needs a column rate (deaths per person and year), qx (the probability "
            "of dying within a year), or one rate for each sex. This one has "
            f"{listed([each.name for each in sorted([*keys, *quantities])])}."
        )
    kept = [each for (*kind, year), each in rated.items() if not (year and (*kind, None) in rated)]
    if len({each.year is None for each in kept}) > 1:
        raise ValueError(
            f"Some of the life table's columns {listed([each.name for each in kept])} name a year "
            "and some do not. Give a year to all of them, or to none."
        )
    return kept


def _parts(
    sheet: Sheet, keys: list[Column], rated: list[Column], quantities: list[Column], exported: bool
) -> list[Part]:
    """The rates alone if they will do. Otherwise also the probabilities and life expectancies."""
    groups = dict.fromkeys((each.sex, each.year) for each in rated)
    parts = [part_of(sheet, each, keys, exported) for each in rated if each.role == "rate"]
    if len(parts) < len(rated) and any(part.numbers["value"].median() > 1 for part in parts):
        parts = []  # in actuaries' tables, M(x) is a commutation function
    if len(parts) == len(groups):
        return parts
    expectancies = {
        (sex, year): each._replace(sex=sex, year=year)
        for each in sorted(quantities, key=lambda each: bool(each.sex))
        for sex, year in groups
        if each.role == "ex" and each.sex in (None, sex) and each.year in (None, year)
    }
    rest = [*(each for each in rated if each.role != "rate"), *expectancies.values()]
    return parts + [part_of(sheet, each, keys, exported) for each in rest]


def _sexes(sheet: Sheet, sexes: pd.Series) -> pd.Series | None:
    """Each number's sex from the headers, or else from the title or the file's name."""
    whole = _headers.sex_of_table(sheet.titles, sheet.file_name)
    if sexes.isna().all():
        return None if whole in (None, "total") else pd.Series(whole, sexes.index)
    return sexes.fillna("total" if whole is None or (sexes == whole).any() else whole)


def _strata(numbers: pd.DataFrame, others: pd.DataFrame, exported: bool) -> pd.DataFrame:
    """The columns with no other role. A number that changes with age is a measurement."""
    columns, ages = {}, numbers["age"]
    for name, cells in others.items():
        if cells.dtype.kind in "iuf" and not _labels.is_sex(name):
            ages_with_each = ages.groupby(cells.to_numpy()).nunique()
            if not 2 * ages_with_each.mean() > ages.nunique():
                continue
        columns[name] = cells.mask(blank(cells))
    table = pd.DataFrame(columns, numbers.index)
    if exported:
        sexes = [name for name in table if _labels.is_sex(name)]
        keys = pd.concat([numbers[["age", "open", "year", "measure", "sex"]], table[sexes]], axis=1)
        kept = sexes + _exports.dimensions(table.drop(columns=sexes), keys)
        table = table[[name for name in table if name in kept]]
    for name in (name for name in table if table[name].hasnans):
        raise ValueError(
            f"The life table's column {name!r} is empty in row "
            f"{numbers['row'][table[name].isna()].iloc[0]}. Fill it in, or drop the column if it "
            "is not a stratum."
        )
    return pd.DataFrame({name: _labels.levels(table[name], name) for name in table}, table.index)
