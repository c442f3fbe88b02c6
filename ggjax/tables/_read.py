"""Opening a file of any supported format, and choosing and typing its columns."""

import difflib
import gzip
import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any

import pandas as pd

from ggjax.tables import _cells, _delimited, _numbers, _options, _typed
from ggjax.tables._layout import tabulate
from ggjax.tables._options import Options, option
from ggjax.tables._workbook import read_workbook

Source = str | os.PathLike[str] | IO[Any]

_SAS_MAGIC = bytes(12) + b"\xc2\xea\x81\x60"
_FORMATS: tuple[tuple[tuple[bytes, ...], str, Callable[[bytes, Options], pd.DataFrame]], ...] = (
    ((b"PK\x03\x04",), "xlsx", read_workbook),
    ((b"PAR1\x15",), "Parquet", _typed.read_parquet),
    ((_SAS_MAGIC, b"HEADER RECORD*******"), "SAS", _typed.read_sas),
    (
        (b"<stata_dta>", *(bytes([v, order, 1, 0]) for v in range(104, 116) for order in (1, 2))),
        "Stata",
        _typed.read_stata,
    ),
)


def read_table(
    source: Source,
    *,
    columns: Iterable[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: Iterable[str] = (),
    text: Iterable[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, Parquet, Stata or SAS table, as people save them.

    The format, encoding, separator, decimal mark and header row are worked out from the content.
    Empty rows and stray spaces are dropped. `NA`, `N/A`, `NaN`, `NULL`, `.` and empty cells are
    missing; true/false and yes/no become booleans, in any letter case. Where a file can be read
    in two ways, the error names the option that settles it.

    Args:
        source: A path or an open file. It may be compressed with gzip.
        columns: Read and check these columns alone. They match the header in any letter case,
            and come back spelt as given here.
        sheet: The name of the worksheet, if several hold data.
        encoding: The text encoding, such as `"cp1251"`. A file that is not Unicode is otherwise
            read as Windows-1252, with a warning.
        separator: The character between cells.
        decimal: The decimal mark, `"."` or `","`.
        header_row: The row that names the columns, counted from 1 as an editor does.
        missing: Further cell texts that mean missing, such as `"unknown"` or `"-999"`.
        text: Columns to read as categories, whatever they hold. Only empty cells are then missing.

    Returns:
        A pandas table with one row for each observation.

    Raises:
        ValueError: If the file is ambiguous, damaged or past a limit, or a numeric column holds
            text. The message names the cell.
        OSError: If the file cannot be opened.
    """
    names = None if columns is None else _as_tuple(columns)
    lists = _as_tuple(missing), _as_tuple(text)
    options = Options(
        sheet, encoding, separator, decimal, header_row, *lists, " ".join(names or ())
    )
    return open_table(source, options).select(names).reset_index(drop=True)


def _as_tuple(values: Iterable[str]) -> tuple[str, ...]:
    return tuple(map(str, values if pd.api.types.is_list_like(values) else [values]))


@dataclass(frozen=True)
class RawTable:
    """A table whose header is known and whose text has not been typed yet."""

    name: str
    cells: pd.DataFrame  # indexed by row number in the file
    options: Options
    separator: str | None = None

    def find(self, name: str) -> list[int]:
        """The positions of the columns with that name, or failing that, with it in any case."""
        for spell in (_cells.tidy, _cells.fold):
            found = [i for i, own in enumerate(self.cells.columns) if spell(own) == spell(name)]
            if found:
                break
        return found

    def select(self, names: Iterable[str] | None = None) -> pd.DataFrame:
        """Type the named columns, or all of them. The index keeps the file's row numbers."""
        marks = cache(self._decimal_marks)
        context = _cells.Context(self.options, self.separator, marks)
        with _naming(self.name):
            for name in self.options.text:
                self._column(name)
            typed = {
                name: self._type(self._column(name), context)
                for name in (self.cells.columns if names is None else names)
            }
        return pd.DataFrame(typed, index=self.cells.index)

    def _type(self, column: pd.Series, context: _cells.Context) -> pd.Series:
        if column.dtype == _cells.TEXT:
            return _cells.convert(column, context)
        if _cells.fold(str(column.name)) in map(_cells.fold, self.options.text):
            return _cells.convert(column.convert_dtypes().astype(_cells.TEXT), context)
        codes = pd.to_numeric(pd.Series(self.options.missing), errors="coerce").dropna()
        absent = column.isin([*self.options.missing, *codes])
        return column.mask(absent) if absent.any() else column

    def _column(self, name: str) -> pd.Series:
        found = self.find(name)
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are named {name!r}. Rename all but one.")
        if not found:
            raise ValueError(f"it has no column {name!r}. {self._suggestion(name)}")
        return self.cells.iloc[:, found[0]]

    def _suggestion(self, name: str) -> str:
        header = {_cells.fold(own): own for own in self.cells.columns}
        if nearest := difflib.get_close_matches(_cells.fold(name), header, n=1):
            return f"Did you mean {header[nearest[0]]!r}?"
        listed = ", ".join(map(_options.quote, self.cells.columns[:12]))
        listed += ", …" * (len(header) > 12)
        if (row := self.cells.attrs.get("header_row")) is None:
            return f"Its columns are {listed}."
        return f"Row {row} names {listed}. For another header, use {option('header_row', row + 1)}."

    def _decimal_marks(self) -> set[str]:
        texts = (column for _, column in self.cells.items() if column.dtype == _cells.TEXT)
        return _numbers.marks_in_use(column.fillna("").str.strip() for column in texts)


def open_table(source: Source, options: Options, name: str | None = None) -> RawTable:
    """Read a file as far as its header and its untyped cells."""
    if isinstance(source, str | os.PathLike):
        name = name or os.fspath(source)
    elif hasattr(source, "read"):
        name = name or str(getattr(source, "name", "the table"))
    else:
        raise TypeError(f"source must be a path or an open file, not {type(source).__name__}.")
    with _naming(name):
        content = _content(source)
        for signatures, kind, reader in _FORMATS:
            if content.startswith(signatures):
                with _damaged(kind):
                    return RawTable(name, reader(content, options), options)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
        rows, separator = _delimited.split(content, options)
        return RawTable(name, tabulate(rows, options, ragged=False), options, separator)


def _content(source: Source) -> bytes:
    if isinstance(source, str | os.PathLike):
        with Path(source).expanduser().open("rb") as stream:
            _options.check_bytes(os.fstat(stream.fileno()).st_size)
            content = _drain(stream)
    else:
        content = _drain(source)
    if content.startswith(b"\x1f\x8b"):
        with _damaged("gzip"), gzip.open(io.BytesIO(content)) as unpacked:
            return _drain(unpacked)
    return content


def _drain(stream: Any) -> bytes:
    content = io.BytesIO()
    while block := stream.read(1 << 22):
        content.write(block.encode() if isinstance(block, str) else block)
        _options.check_bytes(content.tell())
    return content.getvalue()


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot read {name}: {error}") from error.__cause__


@contextmanager
def _damaged(kind: str) -> Iterator[None]:
    """The libraries behind each format report damage with exceptions of many types."""
    try:
        yield
    except Exception as error:
        if type(error) is ValueError or isinstance(error, MemoryError):
            raise
        detail = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(f"it is a damaged or unsupported {kind} file ({detail}).") from error
