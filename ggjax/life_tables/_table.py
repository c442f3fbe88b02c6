"""The life table that users make, and the matching of their rows to its cells."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ggjax.life_tables import _labels, _reading, _rows, _scope, _sheet
from ggjax.life_tables._cohort import Cohort
from ggjax.life_tables._grid import OLDEST_AGE, Grid, Level, named
from ggjax.tables._options import Options
from ggjax.tables._read import as_tuple
from ggjax.tables._text import fold

YEARS_IN = {"days": 1 / 365.25, "weeks": 7 / 365.25, "months": 1 / 12, "years": 1.0}

_FORMAT = 2
# The longest follow-up, in years, that suggests another unit: in whole numbers, and in fractions.
_BRIEF, _BRIEF_AND_FRACTIONAL = 0.07, 0.25


class LifeTable:
    """The death rates of a general population, by age, year and strata such as sex.

    Each row of the data gives its age in years, its calendar year or date, and its strata, all at
    time 0. Age and year then advance together. A rate holds from the start of its cell to the
    start of the next, and the last age and the last year go on for ever.

    The tables of the UK's ONS, the US NCHS, the WHO, Eurostat and the Human Mortality Database
    are read as they are published. A table for one sex, by its title or its file's name, refuses
    rows of the other.

    Args:
        rates: A table, or the path of a file that `read_table` can read. It has a column `age`,
            perhaps `year`, and either `rate` (or `mx`), a hazard per year, or `qx`, the
            probability of dying within a year. It may have a column of rates for each sex
            instead. Its other columns are strata.
        time_unit: The unit of the data's times: `"days"`, `"weeks"`, `"months"` or `"years"`.
        columns: The data's names for the table's columns, as in `{"age": "age_at_entry"}`.
        sheet: The worksheet, if several hold a life table. This and the options below are for a
            file, and are those of `read_table`.
        encoding: The text encoding, such as `"cp1251"`.
        separator: The character between cells.
        decimal: The decimal mark, `"."` or `","`.
        header_row: The row that names the column of ages, counted from 1.
        missing: Further cells that mean missing.
        text: Strata to read as labels, whatever they hold.
        names: The names of all the columns, in place of the file's.
        dayfirst: Whether 01/02/2024, in a column of years, is in February.

    Attributes:
        time_unit: The unit of the data's times.

    Raises:
        ValueError: If a cell is missing, repeated or not a rate. The message names it.
    """

    def __init__(
        self,
        rates: Any,
        time_unit: str,
        columns: Mapping[str, str] | None = None,
        *,
        sheet: str | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        header_row: int | None = None,
        missing: Iterable[str] = (),
        text: Iterable[str] = (),
        names: Iterable[str] | None = None,
        dayfirst: bool | None = None,
    ) -> None:
        self.time_unit = str(time_unit).lower().removesuffix("s") + "s"
        if self.time_unit not in YEARS_IN:
            raise ValueError(
                f"time_unit is the unit of the data's times, one of {', '.join(YEARS_IN)}: "
                f"got {time_unit!r}."
            )
        options = Options(
            *(sheet, encoding, separator, decimal, header_row),
            missing=as_tuple(missing),
            text=as_tuple(text),
            names=() if names is None else as_tuple(names),
            dayfirst=dayfirst,
        )
        self._grid, optional = _reading.read(_sheet.opened(rates, options))
        self._columns = _data_columns(self._grid, optional, {} if columns is None else columns)
        self._from_birth = False  # a fit sets this on its own copy, if its times are ages

    @property
    def row_columns(self) -> list[str]:
        """The columns that each row of the data must have."""
        return list(dict.fromkeys(self._columns.values()))

    def survival(self, rows: Any, times: ArrayLike) -> pd.DataFrame:
        """The expected survival of people like these in the general population.

        Args:
            rows: A table with the `row_columns`, or a dict for one person.
            times: Times from 0, in the `time_unit`.

        Returns:
            A line for each row and a column for each time.
        """
        rows, points = _sheet.as_frame(rows), np.ravel(times)
        if points.dtype.kind not in "iuf" or not (points >= 0).all():
            raise ValueError(f"times must be numbers of {self.time_unit}, and not negative.")
        survival = np.exp(-self._cohort(rows).cumhazard(points[:, None]))
        return pd.DataFrame(survival.T, rows.index, pd.Index(points, name="time"))

    def to_state(self) -> dict[str, Any]:
        """The table as plain data, which `from_state` reads in this and later releases."""
        own = {"format": _FORMAT, "time_unit": self.time_unit, "columns": dict(self._columns)}
        own |= {"from_birth": self._from_birth}
        return own | {name: value.copy() for name, value in vars(self._grid).items()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> LifeTable:
        """The table that gave this result of `to_state`."""
        table = cls.__new__(cls)
        table.__setstate__(state)
        return table

    def __getstate__(self) -> dict[str, Any]:
        return self.to_state()

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError("This life table was stored by a later release: upgrade ggjax.")
        state = _from_format_1(state) if state["format"] == 1 else state
        self.time_unit, self._columns = state["time_unit"], dict(state["columns"])
        self._from_birth = state["from_birth"]
        arrays = (np.array(state[name], float) for name in ("years", "ages", "rates"))
        self._grid = Grid(list(state["strata"]), list(map(tuple, state["levels"])), *arrays)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LifeTable):
            return NotImplemented
        pairs = zip(self.to_state().values(), other.to_state().values(), strict=True)
        return all(
            np.array_equal(a, b, equal_nan=True) if isinstance(a, np.ndarray) else a == b
            for a, b in pairs
        )

    def __hash__(self) -> int:
        return hash((self.time_unit, self._grid.rates.shape))

    def __repr__(self) -> str:
        grid = self._grid
        parts = [f"ages {grid.ages[0]:g} to {grid.ages[-1]:g}+"]
        parts += [f"years {grid.years[0]:g} to {grid.years[-1]:g}"] * grid.has_years
        strata = [name for name in grid.strata if name in self._columns]
        parts += [f"by {', '.join(strata)}"] * bool(strata)
        parts += [f"for {each}" for each in named(list(self._scope), tuple(self._scope.values()))]
        return f"<LifeTable: {', '.join(parts)}; times in {self.time_unit}>"

    def _cohort(self, rows: pd.DataFrame) -> Cohort:
        self._check_scope(rows)
        grid, year = self._grid, np.zeros(len(rows))
        stratum = _rows.strata(grid, rows, self._columns)
        if grid.has_years:
            year = _rows.years(grid, _rows.column(rows, self._columns, "year"), stratum)
        age = self._ages(rows)
        if self._from_birth:
            grid, age, year = grid.reaching_back(), np.zeros(len(rows)), year - age
        return Cohort(grid, YEARS_IN[self.time_unit], stratum, age, year)

    def _check_times(self, times: ArrayLike, rows: pd.DataFrame) -> None:
        """Refuse observed times, one a row, that look like another unit. NaN and inf pass."""
        unit, times = self.time_unit, np.asarray(times, float)
        times = np.where(np.isfinite(times), times, 0)
        ages = (0 if self._from_birth else self._ages(rows)) + times * YEARS_IN[unit]
        if (ages > max(OLDEST_AGE, self._grid.ages[-1])).any():
            worst = ages.argmax()
            raise ValueError(
                f"With time_unit={unit!r}, the time {times[worst]:g} in row {rows.index[worst]} "
                f"ends at age {ages[worst]:.0f}. Give the life table the unit of the times, which "
                "must count from the row's age. If they are ages, give it the age at entry, as "
                "in columns={'age': 'entry'} (--match age=entry), with the year of entry."
            )
        longest = times.max(initial=0) * YEARS_IN[unit]
        fractional = 2 * np.count_nonzero(times % 1) > len(times)
        if unit != "years" and 0 < longest < (_BRIEF_AND_FRACTIONAL if fractional else _BRIEF):
            raise ValueError(
                f"With time_unit={unit!r}, the longest time is only {times.max():g} {unit}, so "
                "the times look like a larger unit. Give the life table that unit, or if "
                "follow-up was this short, give the times in years."
            )

    def _ages(self, rows: pd.DataFrame) -> np.ndarray:
        return _rows.ages(self._grid, _rows.column(rows, self._columns, "age"))

    def _check_columns(self, rows: pd.DataFrame) -> None:
        """Refuse data that lack a column, or that are of others than the whole table is for."""
        for dimension in self._columns:
            _rows.header(rows, self._columns, dimension)
        self._check_scope(rows)

    def _check_scope(self, rows: pd.DataFrame) -> None:
        for name, level in self._scope.items():
            _scope.check(name, level, rows)

    @property
    def _scope(self) -> dict[str, Level]:
        """What holds for the whole table, such as its one sex or country."""
        pairs = zip(self._grid.strata, self._grid.levels[0], strict=True)
        return {name: level for name, level in pairs if name not in self._columns}

    def _checked_columns(self, headers: Iterable[Any]) -> list[Any]:
        """Those of the data's columns that are not needed, but must agree with the table."""
        return [own for own in headers if any(_scope.tells(own, name) for name in self._scope)]

    def _with_time_as_age(self, from_birth: bool) -> LifeTable:
        table = copy.copy(self)
        table._from_birth = from_birth
        return table


def _from_format_1(state: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 asked the data for every stratum, and did not know the WHO's codes for the sexes."""
    levels = [tuple(map(_labels.level, each, state["strata"])) for each in state["levels"]]
    return {**state, "levels": levels, "from_birth": False}


def _data_columns(grid: Grid, optional: list[str], given: Mapping[str, str]) -> dict[str, str]:
    """The data's name for each dimension that they must give. Naming an optional one adds it."""
    if not isinstance(given, Mapping) or not all(isinstance(x, str) for x in given.values()):
        raise TypeError("columns must map names to names, as in {'age': 'age_at_entry'}.")
    dimensions = ["age", *["year"] * grid.has_years, *grid.strata]
    by_spelling = {fold(name): name for name in dimensions}
    columns = {name: name for name in dimensions if name not in optional}
    for name, own in given.items():
        if fold(str(name)) not in by_spelling:
            raise ValueError(
                f"columns names {name!r}, but the life table has only {', '.join(dimensions)}. "
                "Its keys are the table's names, and its values the data's."
            )
        columns[by_spelling[fold(str(name))]] = own
    return {name: columns[name] for name in dimensions if name in columns}
