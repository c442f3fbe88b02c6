"""A life table's rates as one array, with its gaps filled and its mistakes refused."""

import warnings
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

Level = str | float

OLDEST_AGE = 125  # nobody on record has lived longer
SPARSE_FROM = 80  # above this age, published tables end at different ages and have holes
_CENTENARIAN = 100
_MAX_RATE = 10  # raw rates at the oldest ages reach 6 a year
_MAX_CELLS = 50_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Hazards per year. A cell runs from its start to the next one's, and the last has no end."""

    strata: list[str]
    levels: list[tuple[Level, ...]]  # each stratum's values of the columns in `strata`
    years: np.ndarray  # [-inf] if the rates do not change with the year
    ages: np.ndarray
    rates: np.ndarray  # (stratum, year, age), and NaN before a stratum's first year

    @property
    def has_years(self) -> bool:
        return bool(np.isfinite(self.years[0]))

    def reaching_back(self) -> "Grid":
        """The same, with the first age and each stratum's first year going back for ever."""
        firsts = np.isnan(self.rates[..., 0]).argmin(axis=1)
        earliest = self.rates[np.arange(len(firsts)), firsts][:, None]
        rates = np.where(np.isnan(self.rates), earliest, self.rates)
        years, ages = np.append(-np.inf, self.years[1:]), np.append(0.0, self.ages[1:])
        return Grid(self.strata, self.levels, years, ages, rates)

    def describe(self, stratum: int, period: int | None = None, group: int | None = None) -> str:
        parts = [] if group is None else [f"age {self.ages[group]:g}"]
        if period is not None and self.has_years:
            parts.append(f"year {self.years[period]:g}")
        return ", ".join([*parts, *named(self.strata, self.levels[stratum])])


def named(strata: list[str], levels: tuple[Level, ...]) -> list[str]:
    return [f"{name} {shown(level)}" for name, level in zip(strata, levels, strict=True)]


def shown(level: Level) -> str:
    return repr(level) if isinstance(level, str) else f"{level:g}"


def combinations(levels: pd.DataFrame) -> tuple[np.ndarray, list[tuple[Level, ...]]]:
    """Each row's position among the distinct rows, and those rows."""
    if levels.columns.empty:
        return np.zeros(len(levels), int), [()]
    codes = levels.groupby([levels[name] for name in levels], sort=False, observed=True).ngroup()
    firsts = np.unique(codes, return_index=True)[1]
    return codes.to_numpy(), list(levels.iloc[firsts].itertuples(index=False, name=None))


def assemble(cells: pd.DataFrame, strata: pd.DataFrame) -> Grid:
    """Arrange `age`, `year` and `rate`. An infinite rate stands for a probability of 1."""
    codes, levels = combinations(strata)
    order = sorted(range(len(levels)), key=lambda i: repr(levels[i]))
    years, periods = np.unique(cells["year"], return_inverse=True)
    ages, groups = np.unique(cells["age"], return_inverse=True)
    shape = len(levels), len(years), len(ages)
    if np.prod(shape, dtype=float) > _MAX_CELLS:
        raise ValueError(
            f"The life table's strata, years and ages make more than the limit of {_MAX_CELLS:,} "
            "cells. Drop the columns that are not strata."
        )
    grid = Grid(list(strata), [levels[i] for i in order], years, ages, np.full(shape, np.nan))
    where = np.argsort(order)[codes], periods, groups
    counts = np.zeros(shape, int)
    np.add.at(counts, where, 1)
    if (counts > 1).any():
        _refuse(
            grid, counts > 1, "more than one row", " Keep one, or add a column that parts them."
        )
    grid.rates[where] = cells["rate"]
    _check_units(grid)
    _fill_old_ages(grid)
    _fill_years(grid)
    return grid


def _refuse(grid: Grid, bad: np.ndarray, problem: str, remedy: str = "") -> NoReturn:
    raise ValueError(
        f"The life table has {problem} for {grid.describe(*np.argwhere(bad)[0])}.{remedy}"
    )


def _check_units(grid: Grid) -> None:
    if grid.ages[-1] > 2 * OLDEST_AGE:
        raise ValueError(f"The life table's ages must be years, but reach {grid.ages[-1]:g}.")
    rates = np.where(np.isposinf(grid.rates), np.nan, grid.rates)
    if (rates < 0).any():
        _refuse(grid, rates < 0, "a negative rate")
    if (high := rates > _MAX_RATE).any():
        remedy = " Rates are per person and year: divide any that are per 1,000 or per 100,000."
        _refuse(grid, high, f"a rate of {rates[high][0]:g}", remedy)
    known = rates[rates > 0]
    if grid.ages[-1] >= SPARSE_FROM and known.size and 20 * known.min() < known.max() < 0.01:
        raise ValueError(
            f"The life table's highest rate is {known.max():.2g}, so its rates look like hazards "
            "per day. They must be per year, whatever time_unit is: multiply them by 365.25."
        )


def _fill_old_ages(grid: Grid) -> None:
    """Carry a rate on through the oldest ages, where deaths are too few to give one."""
    rates, ages = grid.rates, grid.ages
    certain = np.isposinf(rates)
    if (early := certain[..., :-1] & (ages[:-1] < SPARSE_FROM)).any():
        _refuse(grid, early, "a probability of 1")
    if (open_ended := certain & (ages < _CENTENARIAN)).any():
        warnings.warn(
            f"The life table's qx is 1 at {grid.describe(*np.argwhere(open_ended)[0])}, which "
            "gives no rate, so the rate of the age before goes on for ever and survival is too "
            "high. Give a table that also has the rate mx, or the expectation of life ex.",
            stacklevel=5,
        )
    rates[certain] = np.nan
    # A last rate of 0 would make the survivors immortal.
    none_later = np.logical_and.accumulate(~(rates[..., ::-1] > 0), axis=-1)[..., ::-1]
    rates[none_later & (ages >= _CENTENARIAN)] = np.nan
    for group in range(1, len(ages)):
        may_carry = (ages[group] > SPARSE_FROM) | certain[..., group]
        gap = np.isnan(rates[..., group]) & may_carry
        rates[..., group][gap] = rates[..., group - 1][gap]


def _fill_years(grid: Grid) -> None:
    """A year with no rates at all is a gap, which the year before it covers."""
    missing = np.isnan(grid.rates)
    gaps = missing.all(axis=2)
    if (holes := missing & ~gaps[..., None]).any():
        _refuse(grid, holes, "no rate")
    if (empty := gaps.all(axis=1)).any():
        _refuse(grid, missing & empty[:, None, None], "no rate")
    for period in range(1, len(grid.years)):
        grid.rates[gaps[:, period], period] = grid.rates[gaps[:, period], period - 1]
