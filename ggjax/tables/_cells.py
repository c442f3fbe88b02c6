"""From a column of text to numbers, booleans, dates or labels, with no silent guess."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from ggjax.tables import _dates, _numbers
from ggjax.tables._numbers import ANY_NUMBER, PATTERNS, matches
from ggjax.tables._options import Options, option, quote
from ggjax.tables._text import fold, tidy

TEXT = pd.StringDtype("pyarrow")
MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "<na>", "nan", "null"})

_USUAL_MISSING = [*MISSING, *map(str.upper, MISSING), "NaN"]
_TRUTH = {"true": True, "false": False, "yes": True, "no": False}
_TRUTH_LETTERS = ({"t": True, "f": False}, {"y": True, "n": False})
_DRESSED_NUMBER = r"[-<>≤≥=~($€£¥ ]*[0-9][0-9.,]*(?:[-+*)]| ?[%€]| [^0-9 ]{1,8})?"
_PERCENT_SIGN = "[ \u00a0\u202f]?%"
_CENSORED_NUMBER = rf"[<>] ?{ANY_NUMBER}|{ANY_NUMBER} ?\+"
_MANY_VALUES = 12  # more distinct amounts than this are measurements, not a factor's levels
_MAX_CHECKED_LABELS = 100
_PROBED_CELLS = 100


@dataclass(frozen=True)
class Context:
    """What the rest of the file says about a column."""

    options: Options
    separator: str | None
    decimal_marks: Callable[[], set[str]]
    date_orders: Callable[[], set[bool]]


@dataclass(frozen=True)
class _Distinct:
    """A column's different cells and how often each occurs, indexed by the first row with it."""

    cells: pd.Series
    counts: pd.Series

    def share(self, chosen: pd.Series) -> float:
        return self.counts[chosen].sum() / self.counts.sum()

    def refuse(self, chosen: pd.Series, problem: str) -> NoReturn:
        count, cell = self.counts[chosen].sum(), self.cells[chosen].iloc[0]
        more = f" ({count:,} such cells)" if count > 1 else ""
        raise ValueError(
            f"{_place(self.cells[chosen])} {problem}{more}. Correct the cell, mark it as missing "
            f"with {option('missing', cell if len(cell) <= 40 else 'TEXT')}, or read the column "
            f"as labels with {option('text', self.cells.name)}."
        )


def convert(column: pd.Series, context: Context) -> pd.Series:
    """Give a column of text its type. Its index holds the row numbers that errors cite."""
    options = context.options
    as_text = options.is_text(str(column.name))
    if not as_text and (numbers := _plain_numbers(column, context)) is not None:
        return numbers
    codes, cells = _encode(column)
    if as_text:
        values = _as_labels(cells[cells != ""]).astype("category")
    else:
        kept = present(cells, options)
        counts = pd.Series(np.bincount(codes), cells.index)
        values = _typed(_Distinct(cells[kept], counts[kept]), context)
    by_code = _with_gaps(values, cells.index)
    return pd.Series(by_code.array.take(codes), column.index, by_code.dtype, copy=False)


def _encode(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each row's position among the distinct stripped cells, and those cells by first row."""
    codes, padded = (column.fillna("") if column.hasnans else column).factorize()
    spellings = padded.str.strip()
    if not spellings.equals(padded):
        merged, spellings = spellings.factorize()
        codes = merged[codes]
    firsts = np.maximum.accumulate(codes).searchsorted(np.arange(len(spellings)))
    return codes, pd.Series(spellings, column.index[firsts], name=column.name)


def present(cells: pd.Series, options: Options) -> pd.Series:
    """Which stripped cells do not mean missing, by their text or by a value that is in no doubt."""
    absent = MISSING | {mark.strip().lower() for mark in options.missing}
    kept = ~cells.str.lower().isin(list(absent))
    clear = [code for code in options.missing if not re.fullmatch(_numbers.TWO_READINGS, code)]
    if codes := _numbers.values_of(clear):
        undoubted = cells[~matches(cells, _numbers.TWO_READINGS)]
        for mark, pattern in PATTERNS.items():
            values = _numbers.parse(undoubted[matches(undoubted, pattern)], mark)
            kept.loc[values.index[values.isin(codes)]] = False
    return kept


def _with_gaps(values: pd.Series, rows: pd.Index) -> pd.Series:
    if len(values) == len(rows):
        return values
    if values.dtype == bool:
        values = values.astype("boolean")
    elif values.dtype == "int64" and values.abs().max() > 2**53:
        values = values.astype("Int64")  # floats would merge long identifiers
    return values.reindex(rows)


def _without_codes(values: pd.Series, mark: str, options: Options) -> pd.Series:
    codes = _numbers.values_of(options.missing, mark)
    return values[~values.isin(codes)] if codes else values


def _plain_numbers(column: pd.Series, context: Context) -> pd.Series | None:
    """The short way for most columns. It gives what `_typed` would, or None."""
    options = context.options
    absent = [*_USUAL_MISSING, *options.missing]
    first = [cell for cell in column.iloc[:_PROBED_CELLS].dropna().tolist() if cell not in absent]
    if not first or not _numbers.is_number(first[0]):
        return None
    mark = options.decimal or _numbers.evident_mark(first)
    kept = np.ones(len(column), bool)
    gapless = len(first) == min(len(column), _PROBED_CELLS) and not column.hasnans
    values = _numbers.parse_plain(column, mark or ".") if gapless else None
    if values is None:
        kept = ~(column.isin(absent) | column.isna()).to_numpy()
        values = _numbers.parse_plain(column[kept], mark or ".")
    if values is None:
        return None
    if mark is None and values.dtype.kind == "f":  # perhaps 1.250 and its like
        marks = context.decimal_marks()
        if "," in marks or not (marks or context.separator == ","):
            return None
    numbers = pd.Series(values, copy=False)
    if not kept.all():  # by position, which is far quicker than by row number
        numbers = _with_gaps(numbers, pd.RangeIndex(len(values) + 1))
        numbers = numbers.take(np.where(kept, kept.cumsum() - 1, len(values)))
    numbers = _without_codes(numbers.set_axis(column.index), mark or ".", options)
    return _with_gaps(numbers, column.index)


def _typed(column: _Distinct, context: Context) -> pd.Series:
    cells = column.cells
    if cells.empty:
        return pd.Series(index=cells.index, dtype=float)
    numeric = matches(cells, ANY_NUMBER)
    if numeric.all():
        if cells.str.len().max() > _numbers.MAX_DIGITS and matches(cells, "[0-9]+").all():
            return _as_labels(cells)
        return _as_numbers(column, cells, context)
    if re.search(f"{_PERCENT_SIGN}$|^0$", cells.iloc[0]):
        percentages = cells.str.replace(f"{_PERCENT_SIGN}$", "", regex=True)
        if (~numeric | (cells == "0")).all() and matches(percentages, ANY_NUMBER).all():
            return _as_numbers(column, percentages, context).astype(float)
    if (marked := _as_censored_times(column, numeric, context)) is not None:
        return marked
    _refuse_stray_text(column, numeric)
    for reader in (_as_booleans, _as_dates):
        if (values := reader(column, context)) is not None:
            return values
    return _as_factor(column)


def _as_numbers(column: _Distinct, digits: pd.Series, context: Context) -> pd.Series:
    mark = _decimal_mark(column, digits, context)
    return _without_codes(_numbers.parse(digits, mark), mark, context.options)


def _as_censored_times(column: _Distinct, numeric: pd.Series, context: Context) -> pd.Series | None:
    """Numbers among which are 12+, >12 or <12 stay text, in the one spelling that `Surv` reads."""
    cells = column.cells
    if not numeric.any() and len(cells) <= _MANY_VALUES:
        return None  # classes, such as <50 and >50
    if not (numeric | matches(cells, _CENSORED_NUMBER)).all():
        return None
    digits = cells.str.replace(r"^[<>] ?| ?\+$", "", regex=True)
    digits = _numbers.respell(digits, _decimal_mark(column, digits, context))
    before = cells.str[:1].where(matches(cells, "[<>].*"), "")
    after = cells.str[-1:].where(cells.str.endswith("+"), "")
    return _as_labels(before + digits + after)


def _decimal_mark(column: _Distinct, digits: pd.Series, context: Context) -> str:
    """The mark that the user gave, or else the one that the column or the file shows."""
    readable = {mark: matches(digits, pattern) for mark, pattern in PATTERNS.items()}
    if context.options.decimal:
        mark = context.options.decimal
    elif readable["."].equals(readable[","]):
        mark = _mark_of_the_file(digits, context)
    else:
        mark = max(readable, key=lambda mark: column.share(readable[mark]))
    if not readable[mark].all():
        column.refuse(~readable[mark], f"is not a number with the decimal mark {mark!r}")
    return mark


def _mark_of_the_file(cells: pd.Series, context: Context) -> str:
    """Settle a column that reads with either mark, and refuse a true tie such as 1,250."""
    doubtful = matches(cells, _numbers.TWO_READINGS)
    if not doubtful.any():
        return "."
    if len(marks := context.decimal_marks()) == 1:
        return next(iter(marks))
    # Outside semicolon files, points mark thousands only in a column like 950, 1.020.
    usual = context.separator == "," or (context.separator != ";" and doubtful.all())
    if usual and not marks and not _numbers.holds(cells, ","):
        return "."
    raise ValueError(
        f"{_place(cells[doubtful])} could have a decimal or a thousands mark. Give the decimal "
        f"mark: {option('decimal', '.')} or {option('decimal', ',')}."
    )


def _refuse_stray_text(column: _Distinct, numeric: pd.Series) -> None:
    amounts, words = numeric.sum(), (~numeric).sum()
    if column.share(numeric) >= 0.5 or amounts > min(words, _MANY_VALUES):
        if not numeric.iloc[0] and column.counts[~numeric].sum() == 1:
            header = option("header_row", int(numeric.index[0]))
            column.refuse(~numeric, f"is not a number. If that row is the header, use {header}")
        column.refuse(~numeric, "is not a number, unlike others in its column")
    dressed = matches(column.cells, _DRESSED_NUMBER)
    if (
        column.share(dressed) > 0.5
        and dressed.sum() > _MANY_VALUES
        and not _dates.readings(column.cells)
    ):
        column.refuse(~numeric, "is not a plain number")


def _as_booleans(column: _Distinct, context: Context) -> pd.Series | None:
    words = column.cells.str.lower()
    known = words.isin(list(_TRUTH))
    if known.all():
        return words.map(_TRUTH).astype(bool)
    for letters in _TRUTH_LETTERS:
        if len(words) <= 4 and set(words) == letters.keys():
            return words.map(letters).astype(bool)
    # "yes, no, unknown" is a factor, but TRUE and FALSE have no third value.
    if column.share(words.isin(["true", "false"])) > 0.5:
        column.refuse(~known, "is neither true nor false")
    return None


def _as_dates(column: _Distinct, context: Context) -> pd.Series | None:
    """Dates, or None to leave as text a column that no one reading fits."""
    cells, dayfirst = column.cells, context.options.dayfirst
    readings = _dates.readings(cells)
    if dayfirst is not None and dayfirst in readings:
        readings = {dayfirst: readings[dayfirst]}
    possible = {order: dates for order, dates in readings.items() if dates.notna().all()}
    if len(readings) == 1 and not possible:
        ((order, dates),) = readings.items()
        # Gauge records write 1902-00-00 where only the year is known.
        impossible = dates.isna() & ~matches(cells, "[0-9]{4}-[0-9]{2}-00")
        if impossible.any() and (dayfirst is not None or matches(cells, _dates.ISO).all()):
            how = "" if order is None else f" with the {'day' if order else 'month'} first"
            column.refuse(impossible, f"is not a date{how}")
    if len(possible) == 2:
        orders = {True} if possible[True].equals(possible[False]) else context.date_orders()
        possible = {order: possible[order] for order in orders}
    if len(possible) != 1:
        return None
    (dates,) = possible.values()
    _dates.warn_of_short_years(cells, dates)
    return dates


def _as_labels(cells: pd.Series) -> pd.Series:
    untidy = cells.str.contains("[^ -~]|  ").astype(bool)
    if untidy.any():
        cells = cells.mask(untidy, cells[untidy].map(tidy))
    return cells.astype(pd.Series(["a"]).dtype)  # pandas 2 and 3 differ in their type for text


def _as_factor(column: _Distinct) -> pd.Series:
    labels = _as_labels(column.cells)
    lowered = labels.str.lower()
    if lowered.isin(list(_TRUTH)).any():  # YES beside Yes, in a factor such as yes, no, unknown
        for word in _TRUTH:
            if (same := lowered == word).any():
                labels[same] = column.counts[same].groupby(labels[same]).sum().idxmax()
    if labels.iloc[: 10 * _MAX_CHECKED_LABELS].nunique() <= _MAX_CHECKED_LABELS:
        _refuse_near_duplicates(labels, column.counts)
    return labels


def _refuse_near_duplicates(labels: pd.Series, counts: pd.Series) -> None:
    """'Male' beside 'male' is a slip, but 'Aa' beside 'AA' is a genotype: the user must say."""
    totals = counts.groupby(labels, sort=False).sum().sort_values(ascending=False, kind="stable")
    commonest: dict[str, str] = {}
    for label in totals.index:
        other = commonest.setdefault(re.sub(r"\.$", "", fold(label)), label)
        if other != label:
            raise ValueError(
                f"{_place(labels[labels == label])} is also spelt {quote(other)}. Use one "
                f"spelling, or keep them apart with {option('text', labels.name)}."
            )


def _place(culprits: pd.Series) -> str:
    return f"{quote(culprits.iloc[0])} in row {culprits.index[0]} of column {culprits.name!r}"
