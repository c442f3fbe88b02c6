"""Numbers written with a decimal point or a decimal comma, with or without thousands marks."""

import re
from collections.abc import Iterable

import pandas as pd
import pyarrow as pa

_SPACES = " \u00a0\u202f'’"  # all of these group thousands somewhere


def _pattern(decimal: str, thousands: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands}{_SPACES}][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return rf"[-+−]?(?:{digits}(?:[eE][-+−]?[0-9]+)?|(?i:inf|infinity))"


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}  # by decimal mark
TWO_READINGS = r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_COMPILED = {mark: re.compile(pattern) for mark, pattern in PATTERNS.items()}


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell.strip()) for pattern in _COMPILED.values())


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    return cells.str.match(f"^(?:{pattern})$").astype(bool)


def marks_in_use(columns: Iterable[pd.Series]) -> set[str]:
    """The decimal marks that some cell of a numeric column leaves in no doubt."""
    marks = set()
    for cells in columns:
        point, comma = matches(cells, PATTERNS["."]), matches(cells, PATTERNS[","])
        if (point | comma).sum() > (cells != "").sum() / 2:
            marks |= {"."} if (point & ~comma).any() else set()
            marks |= {","} if (comma & ~point).any() else set()
    return marks


def parse(cells: pd.Series, decimal: str) -> pd.Series:
    """Convert cells that all match `PATTERNS[decimal]`, rounding correctly."""
    thousands = "," if decimal == "." else "."
    if cells.str.contains(f"[{thousands}{_SPACES}+−]").any():
        cells = cells.str.replace(f"[{thousands}{_SPACES}+]", "", regex=True).str.replace("−", "-")
    if decimal == ",":
        cells = cells.str.replace(",", ".")
    digits = pa.array(cells)
    try:
        values = digits.cast(pa.int64())
    except pa.ArrowInvalid:
        values = digits.cast(pa.float64())
    return pd.Series(values.to_numpy(zero_copy_only=False), cells.index, copy=True)
