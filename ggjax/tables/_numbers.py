"""Numbers written with a decimal point or a decimal comma, with or without thousands marks."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_SPACES = " \u00a0\u202f'’"  # all of these group thousands somewhere


def _pattern(decimal: str, thousands: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands}{_SPACES}][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return rf"[-+−]?(?:{digits}(?:[eE][-+−]?[0-9]+)?|(?i:inf|infinity))"


OTHER_MARK = {".": ",", ",": "."}
PATTERNS = {mark: _pattern(mark, other) for mark, other in OTHER_MARK.items()}  # by decimal mark
ANY_NUMBER = f"(?:{PATTERNS['.']}|{PATTERNS[',']})"
TWO_READINGS = r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}"
MAX_DIGITS = 18  # of an integer; a longer run of digits is an identifier
_COMPILED = {mark: re.compile(pattern) for mark, pattern in PATTERNS.items()}
_ANY_COMPILED = re.compile(ANY_NUMBER)


def is_number(cell: str) -> bool:
    return _ANY_COMPILED.fullmatch(cell.strip()) is not None


def is_figure(cell: str) -> bool:
    """Whether the cell is a number that cannot be a year, as a header or a footnote may hold."""
    return is_number(cell) and not re.fullmatch("(1[6-9]|2[01])[0-9]{2}", cell.strip())


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    found = pc.match_substring_regex(_joined(cells), f"^(?:{pattern})$")
    return pd.Series(found.to_numpy(zero_copy_only=False), cells.index, copy=True)


def _joined(cells: pd.Series) -> pa.Array:
    """Arrow compiles a pattern again for each chunk of an array."""
    array = pa.array(cells, pa.large_string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def holds(cells: pd.Series, character: str) -> bool:
    """Whether any cell has the ASCII character."""
    return bool((_bytes(_joined(cells.dropna()))[1] == ord(character)).any())


def _bytes(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Where each cell starts, and the bytes of them all: NumPy scans these many times faster."""
    _, offsets, text = cells.buffers()
    starts = np.frombuffer(offsets, np.int64)[cells.offset : cells.offset + len(cells) + 1]
    return starts - starts[0], np.frombuffer(text or b"", np.uint8)[starts[0] : starts[-1]]


def marks_in_use(columns: Iterable[pd.Series]) -> set[str]:
    """The decimal marks that some cell of a numeric column leaves in no doubt."""
    marks: set[str] = set()
    for column in columns:
        if not (holds(column, ",") or ("." not in marks and holds(column, "."))):
            continue
        cells = column.fillna("").str.strip()
        point, comma = matches(cells, PATTERNS["."]), matches(cells, PATTERNS[","])
        if (point | comma).sum() > (cells != "").sum() / 2:
            marks |= {"."} if (point & ~comma).any() else set()
            marks |= {","} if (comma & ~point).any() else set()
    return marks


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if one of the cells shows it."""
    for cell in cells:
        if len(marks := _marks_that_read(cell)) == 1:
            return marks[0]
    return None


def _marks_that_read(cell: str) -> list[str]:
    return [mark for mark, pattern in _COMPILED.items() if pattern.fullmatch(cell)]


def respell(cells: pd.Series, decimal: str) -> pd.Series:
    """Cells that all match `PATTERNS[decimal]`, with a decimal point and no other mark."""
    dropped = f"{OTHER_MARK[decimal]}{_SPACES}+"
    if cells.str.contains(f"[{dropped}−]").any():
        cells = cells.str.replace(f"[{dropped}]", "", regex=True).str.replace("−", "-")
    return cells.str.replace(",", ".") if decimal == "," else cells


def parse(cells: pd.Series, decimal: str) -> pd.Series:
    """Convert cells that all match `PATTERNS[decimal]`, rounding correctly."""
    digits = pa.array(respell(cells, decimal))
    values = _cast(digits, pa.int64())
    return pd.Series(_cast(digits, pa.float64()) if values is None else values, cells.index)


def parse_plain(cells: pd.Series, decimal: str) -> np.ndarray | None:
    """Convert with no pattern matching, or give None unless all cells are undressed numbers."""
    digits = _joined(cells)
    starts, text = _bytes(digits)
    if (
        text.max(initial=0) <= ord("9") and not (text == ord(decimal)).any()
    ):  # the cast would take 0x1F
        return _cast(digits, pa.int64()) if np.diff(starts).max() <= MAX_DIGITS else None
    if decimal == ",":
        if (text == ord(".")).any():
            return None
        pointed = text + (text == ord(",")) * np.uint8(ord(".") - ord(","))
        buffers = [None, pa.py_buffer(starts), pa.py_buffer(pointed)]
        digits = pa.Array.from_buffers(digits.type, len(digits), buffers)
    values = _cast(digits, pa.float64())
    return None if values is None or np.isnan(values).any() else values


def _cast(digits: pa.Array, kind: pa.DataType) -> np.ndarray | None:
    try:
        digits[:20].cast(kind)  # a cast that fails is slow, so a few cells go first
        return np.require(digits.cast(kind).to_numpy(zero_copy_only=False), requirements="W")
    except pa.ArrowInvalid:
        return None


def values_of(texts: Iterable[str], decimal: str = ".") -> list[float]:
    """The values of those texts that are numbers. `decimal` settles one such as 9.999."""
    values = []
    for text in map(str.strip, texts):
        if marks := _marks_that_read(text):
            values.append(
                parse(pd.Series([text]), decimal if decimal in marks else marks[0]).item()
            )
    return values
