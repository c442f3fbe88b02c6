"""The dates of a series: those that were named, or those that its table happens to hold."""

import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design._dates import holds_dates
from ggjax.regression.design._table import folded, header

YEAR = 365.25
_MONTH = YEAR / 12
_DAY_MS = 86_400_000
_PARTS = {
    "year": ("year", "yr", "yyyy", "water_year"),
    "month": ("month", "mon", "mo", "mm"),
    "day": ("day", "dy", "dd"),
}
_RANGES = (1500, 2500), (1, 12), (1, 31)
_DATE_NAME = re.compile(r"date|datum|fecha|day|time|ymd|yyyymmdd|(^|_)dt$")
_MONTH_NAME = re.compile(r"(?i)[\d ./-]*(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*\W*\d")
_YEAR_FIRST = re.compile(r"\d{4}-\d\d-\d\d")
_SAMPLE = 200


class Calendar(NamedTuple):
    """Each row's date, in days since 1970 and NaN if it has none, and the words for their place."""

    source: str
    days: np.ndarray


def named_calendar(table: pd.DataFrame, name: str) -> Calendar:
    """From a column, or from the index of that name, or from an unnamed index of dates."""
    columns = table.columns.tolist()
    if folded(name) not in map(folded, columns):
        for level in _levels(table):
            is_only = level.name is None and _is_dated(level)
            if is_only or (level.name is not None and folded(level.name) == folded(name)):
                return Calendar("the index", days_of(level.to_series(table.index, name)))
    return Calendar(repr(name), days_of(table[header(columns, name)]))


def found_calendar(table: pd.DataFrame) -> Calendar | None:
    """The finest dates that can be read without doubt, if there are any."""
    candidates = [("the index", pd.Series(level)) for level in _levels(table)]
    candidates += [(repr(name), column) for name, column in table.items()]
    dated = [(source, column) for source, column in candidates if _looks_dated(column)]
    if len(dated) > 1:
        dated.sort(key=lambda pair: -pair[1].iloc[:_SAMPLE].nunique())
    for source, column in dated:
        try:
            with warnings.catch_warnings(action="ignore"):  # nobody asked for this column
                days = days_of(column)
        except (ValueError, TypeError, OverflowError):
            continue
        if np.fmax.reduce(days) > np.fmin.reduce(days):
            return Calendar(source, days)
    return _from_parts(table)


def date_columns(table: pd.DataFrame) -> list[Any]:
    """The columns in which `found_calendar` would look."""
    dated = [name for name, column in table.items() if _looks_dated(column)]
    return list(dict.fromkeys([*dated, *_parts(table).values()]))


def days_of(column: pd.Series) -> np.ndarray:
    dates = _as_dates(column)
    if dates.dt.tz is None:
        return _since_1970(dates)
    # A daily series keeps to the local clock. In a finer one, that repeats an hour each autumn.
    local = _since_1970(dates.dt.tz_localize(None))
    is_daily = not np.nan_to_num(np.round(local - np.fmin.reduce(local), 6) % 1).any()
    return local if is_daily else _since_1970(dates.dt.tz_convert(None))


def day_named(day: float) -> str:
    return str(np.datetime64(round(day * 86_400), "s")).removesuffix("T00:00:00")


def step_of(days: np.ndarray) -> float:
    """The days from one observation to the next, though many be absent; or NaN if none shows.

    The dates are in order, and differ.
    """
    gaps = np.diff(days)
    if not len(gaps):
        return 1.0
    months = np.round(gaps / _MONTH)
    if months.min() == 1 and (np.abs(gaps - months * _MONTH) <= 3).all():
        return _MONTH
    usual = np.quantile(gaps, 0.5, method="lower")
    # Floods may come about a year apart, in a daily record.
    if usual < _MONTH and np.mean(np.abs(gaps - usual) <= 0.1 * usual) >= 0.5:
        return float(usual)
    common = np.gcd.reduce(np.round(gaps * _DAY_MS).astype(np.int64)) / _DAY_MS
    return float(common) if common >= min(1, 0.99 * gaps.min()) else np.nan


def _as_dates(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "M":
        import pyarrow

        column = pyarrow.array(column.array).to_pandas(date_as_object=False)
    if column.dtype.kind == "M":
        return column
    if isinstance(first := _first(column), str) and _YEAR_FIRST.fullmatch(first):
        codes, texts = column.factorize(use_na_sentinel=False)
        dates = pd.to_datetime(texts.astype(object), format="%Y-%m-%d", errors="coerce")
        if not dates.hasnans:  # by far the commonest spelling, and ten times as quick this way
            return pd.Series(dates.take(codes))
    from ggjax.tables._dates import as_dates  # slow to import

    return as_dates(column)


def _since_1970(dates: pd.Series) -> np.ndarray:
    return np.asarray((dates.to_numpy() - np.datetime64(0, "D")) / np.timedelta64(1, "D"))


def _levels(table: pd.DataFrame) -> Iterator[pd.Index]:
    if not isinstance(table.index, pd.RangeIndex):
        yield from map(table.index.get_level_values, range(table.index.nlevels))


def _is_dated(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)


def _first(column: pd.Series) -> Any:
    return next((each for each in column.array[:_SAMPLE] if pd.notna(each) and each != ""), None)


def _looks_dated(column: pd.Series) -> bool:
    """By its first value. Eight digits are a date only under a name that says so."""
    if _is_dated(column):
        return True
    is_named = bool(_DATE_NAME.search(folded(column.name)))
    if column.dtype.kind in "biuf" and not is_named:
        return False
    if (first := _first(column)) is None:
        return False
    if re.fullmatch(r"[12]\d{3}[01]\d[0-3]\d(\.0)?", str(first).strip()):
        return is_named
    spelt = isinstance(first, str) and _MONTH_NAME.match(first)
    return bool(spelt) or holds_dates(np.array([first], object))


def _parts(table: pd.DataFrame) -> dict[str, Any]:
    """The columns of the year, the month and the day, as far as the table goes."""
    columns, parts = {folded(name): name for name in table.columns}, {}
    for part, names in _PARTS.items():
        if not (found := [columns[name] for name in names if name in columns]):
            break
        parts[part] = found[0]
    return parts


def _from_parts(table: pd.DataFrame) -> Calendar | None:
    names, numbers = [], []
    for name, (least, most) in zip(_parts(table).values(), _RANGES, strict=False):
        column = table.iloc[:, table.columns.tolist().index(name)]
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        if not ((values >= least) & (values <= most) & (values == np.floor(values))).all():
            break
        names.append(repr(name))
        numbers.append(values.astype(int))
    if not names:
        return None
    year, month, day, *_ = [*numbers, 1, 1]
    firsts = np.asarray(12 * (year - 1970) + month - 1).astype("M8[M]").astype("M8[D]")
    return Calendar(", ".join(names), firsts.astype(float) + day - 1)
