"""One column of a published table, as numbers with the age, year and strata of each."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.life_tables import _exports, _headers, _labels
from ggjax.life_tables._columns import Column, blank
from ggjax.life_tables._headers import MEASURES
from ggjax.life_tables._sheet import Sheet, listed
from ggjax.tables._dates import decimal_years
from ggjax.tables._numbers import is_figure


class Part(NamedTuple):
    """The numbers as `as_rates` takes them, and beside them the cells that may be strata."""

    numbers: pd.DataFrame
    others: pd.DataFrame


def part_of(sheet: Sheet, column: Column, keys: list[Column], exported: bool) -> Part:
    keys = _keys_of(column, keys, exported)
    by_role = {key.role: key for key in keys}
    if "age" not in by_role:
        raise ValueError("The life table's column age is empty.")
    kept, sexes = _rows_of_data(sheet.body, by_role["age"], column)

    def cells(of: Column) -> pd.Series:
        return sheet.body[of.position][kept].rename(of.name)

    measure: Any = column.role
    if "indicator" in by_role and measure == "value":
        measure = _indicated(cells(by_role["indicator"]))
        kept[kept.copy()] = is_read = np.isin(measure, [*MEASURES, "ex"])
        measure = measure[is_read]
    ages, values = cells(by_role["age"]), cells(column)
    years = cells(by_role["year"]) if "year" in by_role and column.year is None else None
    numbers = {
        "age": _labels.starts(ages, _labels.age_start, "an age, such as 7, 5-9 or 110+"),
        "open": _labels.mapped(ages, _labels.is_open, bool),
        "year": (column.year or -np.inf) if years is None else _years(sheet, years),
        "sex": sexes[kept],
        "measure": measure,
        "value": _numbers(sheet, _exports.without_flags(values) if exported else values),
        "row": ages.index.to_numpy(),
        "column": column.name,
    }
    others = {key.name: cells(key).array for key in keys if key.role == "sex"}
    for key in (key for key in keys if key.role is None):
        others[key.name] = _stratum(sheet, cells(key), exported).array
    part = Part(*(pd.DataFrame(each, range(len(ages))) for each in (numbers, others)))
    if years is None:
        return part
    # The Human Mortality Database gives a year of new borders twice, as 1959- and 1959+.
    old_borders = _labels.mapped(years, lambda year: year.endswith("-"), bool)
    return Part(*(each[~old_borders] for each in part))


def _keys_of(column: Column, keys: list[Column], exported: bool) -> list[Column]:
    """Of keys that come again, as the age does in tables side by side, the nearest on the left."""
    chosen: dict[str, Column] = {}
    for key in keys:
        kind = key.name if key.role in (None, "sex") else key.role
        earlier = chosen.setdefault(kind, key)
        if earlier is key or exported:  # an export follows a code with its label
            continue
        if _labels.plain(earlier.name) != _labels.plain(key.name):
            names = [earlier.name, key.name]
            raise ValueError(f"The life table's columns {names} each give the {kind}. Keep one.")
        if key.position < column.position:
            chosen[kind] = key
    return list(chosen.values())


def _rows_of_data(body: pd.DataFrame, age: Column, column: Column) -> tuple[np.ndarray, np.ndarray]:
    """All rows but notes, which have no age and no figure; and each row's sex, if it is known.

    A note that names a sex is the title of a table that stands below another.
    """
    kept = ~np.isnan(_labels.mapped(body[age.position], _labels.age_start, float))
    kept[~kept] = _labels.mapped(body[column.position][~kept], is_figure, bool)
    sexes = np.full(len(body), column.sex, object)
    for row in np.flatnonzero(~kept[: np.flatnonzero(kept).max(initial=0)]):
        if sex := _headers.sex_in(" ".join(body.iloc[row].dropna().astype(str))):
            sexes[row:] = sex
        role = _headers.role_of(str(body.iloc[row, column.position]))
        if role in _headers.QUANTITIES and role != column.role:
            raise ValueError(
                f"Row {body.index[row]} of the life table starts a table with other columns. "
                "Keep one of the two tables, or give them the same columns."
            )
    return kept, sexes


def _indicated(cells: pd.Series) -> np.ndarray:
    """What each row gives, in a table with several quantities in one column."""
    labels = cells.mask(blank(cells)).ffill()  # a worksheet merges the cells
    roles = _labels.mapped(labels, _headers.role_of, object)
    if not np.isin(roles, MEASURES).any():
        raise ValueError(
            f"The life table's column {cells.name!r} has {listed(list(map(str, labels.unique())))}"
            ". Give a table with the death rate (mx) or the probability of dying (qx)."
        )
    return roles


def _years(sheet: Sheet, column: pd.Series) -> np.ndarray:
    if np.isnan(_labels.mapped(column, _labels.year_start, float)).all():
        column = sheet.typed(column)
    if column.dtype.kind == "M":
        column = decimal_years(column).rename(column.name)
    return _labels.starts(column, _labels.year_start, "a year, such as 1990 or 1990-1994")


def _numbers(sheet: Sheet, column: pd.Series) -> np.ndarray:
    column = column if sheet.file is None else sheet.typed(column)
    given = ~blank(column).to_numpy(bool)
    values = np.full(len(column), np.nan)
    cells = column[given].astype(object)
    values[given] = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    if (bad := ~np.isfinite(values[given]) & (cells != ".").to_numpy(bool)).any():
        raise ValueError(
            f"{str(cells[bad].iloc[0])!r} in row {cells.index[bad][0]} of the life table's "
            f"column {column.name!r} is not a finite number."
        )
    return values


def _stratum(sheet: Sheet, cells: pd.Series, exported: bool) -> pd.Series:
    """An export's codes stay as they are written, since NO is Norway and NA is Namibia."""
    as_written = exported and not _labels.mapped(cells, is_figure, bool).any()
    return cells if as_written else sheet.typed(cells)
