"""From the bytes of a text file to rows of cells: the encoding, then the separator."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import pandas as pd

from ggjax.tables import _clean
from ggjax.tables._layout import SAMPLE_ROWS, Row, tabulate
from ggjax.tables._options import Options, option, quote

_BYTE_ORDER_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = "\t;|,"  # the comma loses a tie: it also occurs inside numbers
_EXCEL_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[\r\n]+', re.IGNORECASE)
_LONE_NUMBER = re.compile(
    r"\s*([-+−<>]?\d[\d.]*(\s\d{3})*(\.\d*|,[\d.,]+)?([eE][-+]?\d+)?(\s?[%+])?|NA|\.)\s*"
)
_PAIR = re.compile(r",(\d{0,2}|\d{4,})\.\d")  # no thousands mark stands so before a point
_CODE_FENCE = re.compile(r"```\w*\s*")


def read_text(content: bytes, encoding: str, options: Options) -> tuple[pd.DataFrame, str]:
    """Return the file's cells, as `tabulate` does, and its separator."""

    def lines() -> Iterator[str]:
        for line in io.TextIOWrapper(io.BytesIO(content), encoding, newline=""):
            yield line.replace("\0", "").lstrip("\ufeff")

    head = list(islice(lines(), (options.header_row or 0) + SAMPLE_ROWS))
    declared = _EXCEL_SEPARATOR_LINE.fullmatch(head[0]) if head else None
    sample = [line for line in head[(options.header_row or 1) - 1 :] if line.strip()]
    separator = options.separator or (declared[1] if declared else None)
    separator = separator or _separator(sample, several=len(options.names) > 1)

    def read_body(first_row: int, width: int) -> pd.DataFrame | None:
        text = content if encoding == "utf-8" else content.decode(encoding).encode()
        return _clean.read_body(text, separator, first_row, width)

    rows = islice(_rows(lines(), separator), 1 if declared else 0, None)
    quoted = bool(sample) and sample[-1].startswith('"')
    return tabulate(rows, options, ragged=False, quoted=quoted, read_body=read_body), separator


def encoding_of(content: bytes, given: str | None) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    encoding = given or marked or _unmarked_utf16(content) or "utf-8"
    try:
        plain = encoding == "utf-8" and content.isascii()
        start = (content[:4096] if plain else content).decode(encoding)[:4096]
    except LookupError:
        raise ValueError(f"{encoding!r} is not the name of a text encoding.") from None
    except UnicodeDecodeError as error:
        if given or encoding != "utf-8":
            line = content[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ValueError(f"line {line} is not valid {encoding} text.") from None
        _refuse_binary(content[:4096].decode("latin-1"))
        return _code_page(content, error.start)
    _refuse_binary(start)
    return encoding


def _unmarked_utf16(content: bytes) -> str | None:
    start = content[:4096]
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    return "utf-16-be" if start[::2].count(0) > len(start) / 4 else None


def _refuse_binary(start: str) -> None:
    controls = len(re.findall(r"[\x01-\x08\x0e-\x19]", start))
    if controls > len(start) / 50 or (start and not start.strip("\0")):
        raise ValueError("it is not a CSV, TSV, Excel, Parquet, R, SAS, SPSS or Stata table.")


def _code_page(content: bytes, position: int) -> str:
    """Fall back on Windows-1252, aloud: another code page would change labels, never numbers."""
    before = content[: position + 1].splitlines()
    where = f"line {len(before)} is not UTF-8"
    remedy = f"name the encoding, as in {option('encoding', 'cp1250')}"
    if not content.decode("utf-8", "ignore").isascii():
        raise ValueError(f"{where}, though other text in it is. Retype that line, or {remedy}.")
    try:
        content.decode("cp1252")
    except UnicodeDecodeError:
        raise ValueError(f"{where}, and the file is not Windows-1252: {remedy}.") from None
    context = content[position - min(len(before[-1]) - 1, 12) : position + 12].splitlines()[0]
    warnings.warn(
        f"The file's {where}, so it was read as Windows-1252: {quote(context.decode('cp1252'))}. "
        f"If that looks wrong, {remedy}.",
        stacklevel=5,
    )
    return "cp1252"


def _separator(sample: list[str], several: bool) -> str:
    """Choose the character that cuts the most lines into the same number of cells."""
    wordy = [line for line in sample if not _LONE_NUMBER.fullmatch(line) or _PAIR.search(line)]
    spaced = any(" " in line.strip() for line in sample if line not in wordy)
    marks = _SEPARATORS + " " * spaced
    bare = len(wordy) <= len(sample) / 2 and not any(mark in "".join(wordy[-1:]) for mark in marks)
    if bare and not several:
        return "\t"  # one column, whose commas are decimal
    for candidates in (_SEPARATORS, " "):
        agreement = {mark: _lines_that_agree(sample, mark) for mark in candidates}
        best = max(agreement, key=agreement.__getitem__)
        if agreement[best] > len(sample) / 2 or (best != " " and agreement[best] > 1):
            return best
    return "\t"


def _lines_that_agree(sample: list[str], separator: str) -> int:
    try:
        widths = Counter(map(len, csv.reader(sample, delimiter=separator, skipinitialspace=True)))
    except csv.Error:
        return 0
    return max((count for width, count in widths.items() if width > 1), default=0)


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number:
                _refuse_swallowed_rows(number, cells, separator)
            filled = "".join(cells).strip()
            if filled and not (len(cells) == 1 and _CODE_FENCE.fullmatch(filled)):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {number} cannot be read ({error}). Is a quote left open?") from None


def _refuse_swallowed_rows(number: int, cells: list[str], separator: str) -> None:
    """A cell may span lines, but one that holds whole rows comes from a stray quote."""
    for cell in cells:
        for line in cell.splitlines()[1:]:
            if separator in line and line.count(separator) >= len(cells) - 1 and separator != " ":
                raise ValueError(f"line {number} opens a quote that swallows the lines below it.")
