"""From a column of text to numbers, booleans, dates or labels, with no silent guess."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import pandas as pd

from ggjax.tables import _numbers
from ggjax.tables._numbers import PATTERNS, matches
from ggjax.tables._options import Options, option, quote

TEXT = pd.StringDtype("pyarrow")
MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "<na>", "nan", "null"})

_TRUTH = {"true": True, "false": False, "yes": True, "no": False}
_TRUTH_LETTERS = ({"t": True, "f": False}, {"y": True, "n": False})
_ISO_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?)?"
_DRESSED_NUMBER = r"[-<>≤≥=~($€£¥ ]*[0-9][0-9.,]*(?:[-+*)]| ?[%€]| [^0-9 ]{1,8})?"
_MANY_VALUES = 12  # more distinct amounts than this are measurements, not a factor's levels
_MAX_CHECKED_LABELS = 100


def tidy(text: str) -> str:
    """One spelling of a name: accents composed, and single spaces inside only."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def fold(text: str) -> str:
    """What two spellings of one name have in common."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


@dataclass(frozen=True)
class Context:
    """What the rest of the file says about a column."""

    options: Options
    separator: str | None
    decimal_marks: Callable[[], set[str]]


def convert(column: pd.Series, context: Context) -> pd.Series:
    """Give a column of text its type. Its index holds the row numbers that errors cite."""
    cells = column.fillna("").str.strip()
    if fold(str(column.name)) in map(fold, context.options.text):
        return _as_labels(cells[cells != ""]).reindex(column.index).astype("category")
    absent = MISSING | {mark.strip().lower() for mark in context.options.missing}
    cells = cells[~cells.str.lower().isin(list(absent))]
    values = _typed(cells, context)
    if len(values) < len(column) and values.dtype == bool:
        values = values.astype("boolean")
    elif len(values) < len(column) and values.dtype == "int64" and values.abs().max() > 2**53:
        values = values.astype("Int64")  # floats would merge long identifiers
    return values.reindex(column.index)


def _typed(cells: pd.Series, context: Context) -> pd.Series:
    if cells.empty:
        return pd.Series(index=cells.index, dtype=float)
    readable = {mark: matches(cells, pattern) for mark, pattern in PATTERNS.items()}
    numeric = readable["."] | readable[","]
    if numeric.all():
        if cells.str.len().max() > 18 and matches(cells, "[0-9]+").all():
            return _as_labels(cells)  # identifiers too long for any numeric type
        mark = context.options.decimal or _decimal_mark(cells, readable, context)
        if not readable[mark].all():
            _refuse(cells[~readable[mark]], f"is not a number with the decimal mark {mark!r}")
        return _numbers.parse(cells, mark)
    _refuse_stray_text(cells, numeric)
    for reader in (_as_booleans, _as_dates):
        if (values := reader(cells)) is not None:
            return values
    labels = _as_labels(cells)
    for word in _TRUTH:  # YES beside Yes, in a factor such as yes, no, unknown
        if (same := labels.str.lower() == word).any():
            labels[same] = labels[same].mode().iloc[0]
    _refuse_near_duplicates(labels)
    return labels


def _decimal_mark(cells: pd.Series, readable: dict[str, pd.Series], context: Context) -> str:
    """Take the mark from the column, else from the file; refuse a true tie such as 1,250."""
    if not readable["."].equals(readable[","]):
        return max(readable, key=lambda mark: readable[mark].sum())
    doubtful = matches(cells, _numbers.TWO_READINGS)
    if not doubtful.any():
        return "."
    if len(marks := context.decimal_marks()) == 1:
        return next(iter(marks))
    # Outside semicolon files, points mark thousands only in a column like 950, 1.020.
    usual = context.separator == "," or (context.separator != ";" and doubtful.all())
    if usual and not marks and not cells.str.contains(",").any():
        return "."
    raise ValueError(
        f"{_place(cells[doubtful])} could have a decimal or a thousands mark. Give the decimal "
        f"mark: {option('decimal', '.')} or {option('decimal', ',')}."
    )


def _refuse_stray_text(cells: pd.Series, numeric: pd.Series) -> None:
    amounts, words = cells[numeric].nunique(), cells[~numeric].nunique()
    if numeric.mean() >= 0.5 or amounts > min(words, _MANY_VALUES):
        if not numeric.iloc[0] and numeric.iloc[1:].all():
            header = option("header_row", int(cells.index[0]))
            _refuse(cells[~numeric], f"is not a number. If that row is the header, use {header}")
        _refuse(cells[~numeric], "is not a number, unlike others in its column")
    dressed = cells[matches(cells, _DRESSED_NUMBER)]
    if len(dressed) > len(cells) / 2 and dressed.nunique() > _MANY_VALUES:
        _refuse(cells[~numeric], "is not a plain number")


def _as_booleans(cells: pd.Series) -> pd.Series | None:
    words = cells.str.lower()
    seen = set(words.unique())
    if seen <= _TRUTH.keys():
        return words.map(_TRUTH).astype(bool)
    for letters in _TRUTH_LETTERS:
        if seen == letters.keys():
            return words.map(letters).astype(bool)
    # "yes, no, unknown" is a factor, but TRUE and FALSE have no third value.
    if words.isin(["true", "false"]).mean() > 0.5:
        _refuse(cells[~words.isin(list(_TRUTH))], "is neither true nor false")
    return None


def _as_dates(cells: pd.Series) -> pd.Series | None:
    if not matches(cells, _ISO_DATE).all():
        return None
    dates = pd.to_datetime(cells, format="ISO8601", errors="coerce")
    if dates.isna().any():
        _refuse(cells[dates.isna()], "is not a date")
    return dates


def _as_labels(cells: pd.Series) -> pd.Series:
    spellings = {label: tidy(label) for label in cells.unique()}
    return cells.astype(object).map(spellings).infer_objects()


def _refuse_near_duplicates(labels: pd.Series) -> None:
    """'Male' beside 'male' is a slip, but 'Aa' beside 'AA' is a genotype: the user must say."""
    counts = labels.value_counts()
    if len(counts) > _MAX_CHECKED_LABELS:
        return
    commonest: dict[str, str] = {}
    for label in counts.index:
        other = commonest.setdefault(re.sub(r"\.$", "", fold(label)), label)
        if other != label:
            raise ValueError(
                f"{_place(labels[labels == label])} is also spelt {quote(other)}. Use one "
                f"spelling, or keep them apart with {option('text', labels.name)}."
            )


def _place(culprits: pd.Series) -> str:
    return f"{quote(culprits.iloc[0])} in row {culprits.index[0]} of column {culprits.name!r}"


def _refuse(culprits: pd.Series, problem: str) -> NoReturn:
    more = f" ({len(culprits):,} such cells)" if len(culprits) > 1 else ""
    cell = culprits.iloc[0]
    raise ValueError(
        f"{_place(culprits)} {problem}{more}. Correct the cell, mark it as missing with "
        f"{option('missing', cell if len(cell) <= 40 else 'TEXT')}, or read the column as labels "
        f"with {option('text', culprits.name)}."
    )
