"""Matching the rows of the data to a life table's ages, years and strata."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ggjax.life_tables import _labels
from ggjax.life_tables._cohort import BOUNDARY_SLACK
from ggjax.life_tables._grid import OLDEST_AGE, Grid, Level, combinations, named, shown
from ggjax.tables._dates import as_dates, decimal_years
from ggjax.tables._text import fold

_LATEST_YEAR = 2500  # a larger number is a count of days, or a date such as 20190825


def header(rows: pd.DataFrame, columns: Mapping[str, str], dimension: str) -> Any:
    name = columns[dimension]
    found = [own for own in rows.columns if own == name]
    found = found or [own for own in rows.columns if fold(str(own)) == fold(name)]
    if len(found) != 1:
        raise ValueError(
            f"The life table needs one column {name!r} in the data, which have {len(found)}. "
            f"Add it, or to use another, give LifeTable columns={{{dimension!r}: 'NAME'}}."
        )
    return found[0]


def column(rows: pd.DataFrame, columns: Mapping[str, str], dimension: str) -> pd.Series:
    cells = rows[header(rows, columns, dimension)]
    if cells.hasnans:
        name, row = columns[dimension], rows.index[cells.isna()][0]
        raise ValueError(f"The life table needs {name!r}, which is missing in row {row}.")
    return cells


def ages(grid: Grid, cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind == "m":
        cells = cells / pd.Timedelta(days=365.25)
    values, first = _as_numbers(cells), grid.ages[0]
    refuse(cells, ~(values <= max(OLDEST_AGE, grid.ages[-1])), "is not an age in years")
    refuse(cells, values + BOUNDARY_SLACK < first, f"is below the table's first age, {first:g}")
    return values


def years(grid: Grid, cells: pd.Series, stratum: np.ndarray) -> np.ndarray:
    values = _as_numbers(cells)
    if np.isnan(values).all():
        values = decimal_years(as_dates(cells)).to_numpy()
    refuse(cells, ~(values < _LATEST_YEAR), "is neither a year nor a date")
    firsts = grid.years[np.isnan(grid.rates[..., 0]).argmin(axis=1)][stratum]
    if (early := values + BOUNDARY_SLACK < firsts).any():
        advice = " Give a table that starts earlier, or one with no years, which serves them all."
        refuse(cells, early, f"is before the table's first year, {firsts[early][0]:g}", advice)
    return values


def strata(grid: Grid, rows: pd.DataFrame, columns: Mapping[str, str]) -> np.ndarray:
    """Each row's position in `grid.levels`. A stratum that `columns` lacks has one level."""
    levels = pd.DataFrame(index=range(len(rows)))
    asked = [name for name in grid.strata if name in columns]
    known = [tuple(each[grid.strata.index(name)] for name in asked) for each in grid.levels]
    for position, name in enumerate(asked):
        cells, own = column(rows, columns, name), [each[position] for each in known]
        everyone = _labels.is_sex(name) and set(own) == {"total"}
        levels[name] = "total" if everyone else _labels.levels(cells, name)
        _check_levels(cells, levels[name], own)
    codes, wanted = combinations(levels)
    positions = {each: position for position, each in enumerate(known)}
    for code, each in enumerate(wanted):
        if each not in positions:
            raise ValueError(
                f"The life table has no rates for {', '.join(named(asked, each))}, as "
                f"in row {rows.index[codes == code][0]}."
            )
    return np.array([positions[each] for each in wanted], int)[codes]


def _as_numbers(column: pd.Series) -> np.ndarray:
    """NaN stands for whatever is not a number."""
    if column.dtype.kind in "bmM":
        return np.full(len(column), np.nan)
    cells = column.astype(object) if column.dtype.kind == "O" else column
    return pd.to_numeric(cells, errors="coerce").to_numpy(float)


def _check_levels(column: pd.Series, levels: pd.Series, known: list[Level]) -> None:
    known = list(dict.fromkeys(known))
    if (unknown := ~levels.isin(known).to_numpy()).any():
        coded = not any(type(each) is type(levels[unknown].iloc[0]) for each in known)
        advice = " Recode the column: what a numeric code means is never guessed." * coded
        listed = ", ".join(map(shown, known[:10])) + ", …" * (len(known) > 10)
        refuse(column, unknown, f"is not a stratum of the table, which has {listed}", advice)


def refuse(column: pd.Series, bad: np.ndarray, problem: str, advice: str = "") -> None:
    if bad.any():
        value = column[bad].iloc[0]
        more = f" ({bad.sum():,} such rows)" if bad.sum() > 1 else ""
        raise ValueError(
            f"For the life table, {repr(value) if isinstance(value, str) else value} in row "
            f"{column.index[bad][0]} of column {column.name!r} {problem}{more}.{advice}"
        )
