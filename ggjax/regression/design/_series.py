"""A table as one or many series of observations, of which only some will be fitted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design._calendar import Calendar, found_calendar, named_calendar
from ggjax.regression.design._codes import code_caution, find_codes
from ggjax.regression.design._formula import quote_dotted
from ggjax.regression.design._frame import Frame
from ggjax.regression.design._grouping import Runs
from ggjax.regression.design._messages import refuse_rows, warn
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._response import ResponseFormula
from ggjax.regression.design._rows import Rows
from ggjax.regression.design._table import as_numbers, folded, with_column

_FEW_VALUES = 20  # a column with no more, beside another, is a threshold or a datum


class SeriesCaution(str):
    """A warning that `fit_many` must not let another hide.

    Attributes:
        what: What is to be said of all the groups that have one like it.
        series: Which of several it concerns, if only one.
    """

    what: str
    series: int | None

    @classmethod
    def of(cls, text: str, what: str, series: int | None = None) -> "SeriesCaution":
        caution = cls(text)
        caution.what, caution.series = what, series
        return caution


class Series(NamedTuple):
    """The rows of each series in turn, whether or not they hold a reading.

    Attributes:
        frame: The rows that do. Their covariates may be missing.
        places: Where those are in `table`.
        runs: The rows of each series, of which none is empty.
        groups: The number of each series, if the table holds many.
        calendar: The dates that were named, and by which the rows are sorted; or any that it has.
    """

    table: pd.DataFrame
    frame: Frame
    places: np.ndarray
    runs: Runs
    groups: np.ndarray | None
    calendar: Calendar | None

    def everywhere(self, values: np.ndarray, otherwise: float | bool) -> np.ndarray:
        """From a value for each reading to one for each row."""
        if len(values) == len(self.table):
            return values
        spread = np.full(len(self.table), otherwise, values.dtype)
        spread[self.places] = values
        return spread

    def years(self, name: str, processes: Processes) -> np.ndarray:
        """The length of each record, from a column that gives it in any of its rows."""
        values, runs, index = as_numbers(Rows(self.table)[name], name), self.runs, self.table.index
        problem = f"the record's length {name!r}"
        bad = (values <= 0) | np.isinf(values)
        refuse_rows(bad, index, f"{problem} must be a positive number, but is not", values)
        years = np.fmin.reduce(processes.gather(runs.total(values, np.fmin)))
        refuse_rows(runs.spread(np.isnan(years)), index, f"{problem} is missing")
        advice = "for several records, give years= their total, or fit each by fit_many"
        problem = f"{problem} must be one number ({advice}), but rises from {years[0]:.10g}"
        refuse_rows(values > runs.spread(years), index, problem, values)
        return np.asarray(years)


def read_series(
    table: pd.DataFrame,
    left: str,
    date: str | None,
    group: str | None,
    read: Callable[[pd.DataFrame, str], Frame],
) -> Series:
    """Order the rows by `date`, and set aside those with no reading.

    Args:
        table: In order of its column `group`, which numbers the series, if there are many.
        read: From the table, and a column that it must keep, to the frame.
    """
    if not len(table):
        raise ValueError("the data have no rows")
    sizes = np.array([len(table)]) if group is None else np.bincount(table[group])
    runs, groups = Runs.of(sizes[sizes > 0]), None if group is None else np.flatnonzero(sizes)
    if date is None:
        calendar = found_calendar(table)
    else:
        calendar = named_calendar(table, date)
        if not (runs.steps(calendar.days, 0) >= 0).all():
            order = np.lexsort((calendar.days, runs.owners()))
            table, calendar = table.take(order), calendar._replace(days=calendar.days[order])
    rows, place = with_column(table, "place", np.arange(len(table)))
    assert place is not None
    if (coded := _coded_rows(table, left, runs)).any():
        rows = rows[~coded]
    frame = read(rows, place)
    places, needed = frame.table[place].to_numpy(), [each for each in frame.needed if each != place]
    frame = frame._replace(table=frame.table.drop(columns=place), needed=needed)
    if date is not None and calendar is not None:
        undated = np.isnan(calendar.days[places])
        refuse_rows(
            undated, frame.table.index, f"a reading has no date, since {calendar.source} is missing"
        )
    return Series(table, frame, places, runs, groups, calendar)


def columns_among(table: pd.DataFrame, *names: object) -> list[str]:
    """Those of the names that are a column's. A date may be the index, and years a number."""
    columns = set(map(folded, table.columns))
    return [name for name in names if isinstance(name, str) and folded(name) in columns]


def _coded_rows(table: pd.DataFrame, left: str, runs: Runs) -> np.ndarray:
    """Found in the columns themselves, since I(rain - 30) or log(flow) would disguise a code."""
    outcome, rows = ResponseFormula.parse(quote_dotted(left, table.columns)), Rows(table)
    names = list(dict.fromkeys(outcome.columns(table, "time", "lower", "upper")))
    censored = len(outcome.roles) > 1
    anywhere = np.zeros(len(table), bool)
    for name in names:
        if (column := rows[name]).dtype.kind in "bmMc":
            continue
        if column.dtype.kind not in "iuf":
            column = pd.to_numeric(column.astype(object), errors="coerce")
        values = column.to_numpy(float, na_value=np.nan)
        is_shared = len(names) > 1 and not censored
        if is_shared and not (runs.steps(values, 0) != 0).any():
            continue
        coded = find_codes(values, runs, capped=censored)
        if not coded.any() or (is_shared and column.nunique() <= _FEW_VALUES):
            continue
        caution = code_caution(name, values, coded, table.index)
        if (anywhere := anywhere | coded).all():
            raise ValueError(f"no row has a reading: {caution}")
        warn(SeriesCaution.of(caution, "have codes for missing values"))
    return anywhere
