"""What the labels in life tables mean: ages, years, and the levels of strata."""

import html
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ggjax.life_tables._grid import Level
from ggjax.tables._text import fold

_SEXES = {
    "male": ("m", "male", "males", "man", "men", "boy", "boys", "mle", "sex_mle"),
    "female": (
        "f",
        "w",
        "female",
        "females",
        "woman",
        "women",
        "girl",
        "girls",
        "fmle",
        "sex_fmle",
    ),
    "total": (
        "t",
        "total",
        "all",
        "both",
        "both sexes",
        "bothsexes",
        "persons",
        "btsx",
        "sex_btsx",
    ),
}
SEX_OF = {spelling: sex for sex, spellings in _SEXES.items() for spelling in spellings}

_NUMBER = r"[0-9]+(?:\.[0-9]+)?"
_UNIT = r"(?: ?(?:years?|yrs?|y))?"
_CODE = r"(?:(?:agegroup_)?(?:age|years) ?)?"  # the WHO's AGELT1, AGE1-4 and YEARS85PLUS
_YOUNGEST = re.compile(rf"{_CODE}(?:<=?|≤|under|less than|y_lt|lt) ?{_NUMBER}{_UNIT}")
_AGES = re.compile(
    rf"{_CODE}(?:(?P<from>>=?|≥|over|y_ge)|from|y|\[)? ?(?P<start>{_NUMBER})"
    rf"(?: ?(?:[-–—]|to) ?{_NUMBER}|, ?(?:[0-9]+|inf)\))?{_UNIT}"
    rf"(?P<on> ?(?:\+|-?plus|(?:and|or|&) (?:over|older|above|more|up)))?{_UNIT}"
)
_YEARS = re.compile(r"([0-9]{4}(?:\.[0-9]+)?)(?:\+|-| ?(?:[-–/]|to) ?[0-9]{2,4})?")
_MARKS = re.compile(r"(?:[ .*†‡]|\[note [0-9]+\])+$")  # of a footnote, or dots that lead the eye


def plain(label: object) -> str:
    """A label or header without its letter case, HTML entities and marks of footnotes."""
    return _MARKS.sub("", fold(html.unescape(str(label))))


def age_start(label: str) -> float | None:
    """Where a group such as 7, 5-9, <1 or 110+ begins."""
    if _YOUNGEST.fullmatch(label):
        return 0.0
    found = _AGES.fullmatch(label)
    return float(found["start"]) if found else None


def is_open(label: str) -> bool:
    """Whether an age group says that it has no end."""
    found = _AGES.fullmatch(label)
    return bool(found and (found["from"] or found["on"] or label.endswith("inf)")))


def year_start(label: str) -> float | None:
    """Where a period such as 1990 or 1990-1994 begins."""
    found = _YEARS.fullmatch(label)
    return float(found[1]) if found else None


def mapped(column: pd.Series, function: Callable[[str], object], dtype: type) -> np.ndarray:
    """A function of each cell's plain text, found once for each distinct cell."""
    codes, labels = column.factorize(use_na_sentinel=False)
    return np.array([function(plain(label)) for label in labels], dtype)[codes]


def starts(column: pd.Series, start: Callable[[str], float | None], meaning: str) -> np.ndarray:
    values = mapped(column, start, float)
    if (bad := np.isnan(values)).any():
        raise ValueError(
            f"{str(column[bad].iloc[0])!r} in row {column.index[bad][0]} of the life table's "
            f"column {column.name!r} is not {meaning}."
        )
    return values


def is_sex(stratum: str) -> bool:
    return fold(stratum) in ("sex", "gender")


def levels(column: pd.Series, stratum: str) -> pd.Categorical:
    codes, values = column.factorize()
    merged, distinct = pd.Series([level(v, stratum) for v in values], dtype=object).factorize()
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], distinct)


def level(value: object, stratum: str) -> Level:
    """One spelling of each value: True, 1 and '1.0' are one level, and so are 'F' and 'female'."""
    text = fold(str(value))
    if isinstance(value, bool | np.bool_):
        return float(value)
    if re.fullmatch(f"-?{_NUMBER}", text):
        return float(text)
    return SEX_OF.get(text, text) if is_sex(stratum) else text
