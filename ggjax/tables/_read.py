"""Opening a file of any supported format, and choosing and typing its columns."""

import difflib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import pandas as pd

from ggjax.tables import _cells, _dates, _delimited, _numbers, _rdb, _statistical, _typed, _workbook
from ggjax.tables._options import NAMES_OPTION, Options, option, quote
from ggjax.tables._r import read_r
from ggjax.tables._source import Source, content_of, damaged
from ggjax.tables._text import fold, tidy

_OLD_STATA = (bytes([version, order, 1, 0]) for version in range(104, 116) for order in (1, 2))
_FORMATS: tuple[tuple[tuple[bytes, ...], str, Callable[[bytes, Options], pd.DataFrame]], ...] = (
    ((b"PK\x03\x04",), "xlsx", _workbook.read_xlsx),
    ((b"\xd0\xcf\x11\xe0",), "xls", _workbook.read_xls),
    ((b"PAR1\x15",), "Parquet", _typed.read_parquet),
    ((bytes(12) + b"\xc2\xea\x81\x60",), "SAS", _statistical.read_sas),
    ((b"HEADER RECORD*******",), "SAS transport", _statistical.read_transport),
    ((b"$FL2@(#)", b"$FL3@(#)"), "SPSS", _statistical.read_spss),
    ((b"<stata_dta>", *_OLD_STATA), "Stata", _statistical.read_stata),
    ((b"X\n\0\0\0", b"RDX2\nX\n", b"RDX3\nX\n"), "R", read_r),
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
    names: Iterable[str] | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, R, SAS, SPSS or Stata table, as people save them.

    The format, encoding, separator, decimal mark and header row are worked out from the content.
    Empty rows and stray spaces are dropped. `NA`, `N/A`, `NaN`, `NULL`, `.` and empty cells are
    missing; true/false and yes/no become booleans, in any letter case. `50%` is the number 50.
    Where a file can be read in two ways, the error names the option that settles it.

    Args:
        source: A path or an open file. It may be compressed with gzip, bzip2 or xz.
        columns: Read and check these columns alone. They match the header in any letter case,
            and come back spelt as given here.
        sheet: The name of the worksheet, or of R's data frame, if several hold data.
        encoding: The text encoding, such as `"cp1251"`. A file that is not Unicode is otherwise
            read as Windows-1252, with a warning.
        separator: The character between cells.
        decimal: The decimal mark, `"."` or `","`.
        header_row: The row that names the columns, counted from 1 as an editor does.
        missing: Further cells that mean missing, such as `"unknown"` or `-999`. A number matches
            by value, so also as `-999.0` or `-999,00`.
        text: Columns to read as categories, whatever they hold. Only empty cells are then missing.
        names: The names of all the columns, for a file with no header. With `header_row`, they
            replace that header.
        dayfirst: Whether 01/02/2024 is in February (True) or January (False). By default the
            file's other dates decide, and if they cannot, the column stays text.

    Returns:
        A pandas table with one row for each observation. Where they apply, its `attrs` hold
        `"sheet"`, the worksheet that was read; `"title"`, the lines above a text file's header;
        `"row_labels"`, the name of an unnamed first column; and `"value_labels"`, the label of
        each code in each labelled column.

    Raises:
        ValueError: If the file is ambiguous, damaged or past a limit, or a numeric column holds
            text. The message names the cell.
        OSError: If the file cannot be opened.
    """
    wanted = None if columns is None else as_tuple(columns)
    options = Options(
        sheet,
        encoding,
        separator,
        decimal,
        header_row,
        missing=as_tuple(missing),
        text=as_tuple(text),
        mentions=" ".join(wanted or ()),
        names=() if names is None else as_tuple(names),
        dayfirst=dayfirst,
    )
    return open_table(source, options).select(wanted).reset_index(drop=True)


def as_tuple(values: Iterable[str]) -> tuple[str, ...]:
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
        for spell in (tidy, fold):
            found = [i for i, own in enumerate(self.cells.columns) if spell(own) == spell(name)]
            if found:
                break
        return found

    def select(self, names: Iterable[str] | None = None) -> pd.DataFrame:
        """Type the named columns, or all of them. The index keeps the file's row numbers."""
        context = self._context()
        with self._naming():
            for name in self.options.text:
                self._column(name)
            chosen = self.cells.columns if names is None else names
            columns = {name: self._column(name) for name in chosen}
            typed = {name: self._type(column, context) for name, column in columns.items()}
        table = pd.DataFrame(typed, index=self.cells.index, copy=False)
        table.attrs = self._notes({name: column.name for name, column in columns.items()})
        return table

    def typed(self, column: pd.Series) -> pd.Series:
        """Type some of the cells, for a caller that makes its own sense of the header."""
        with self._naming():
            return self._type(column, self._context())

    def _naming(self) -> AbstractContextManager[None]:
        sheet = self.cells.attrs.get("sheet")
        return _naming(self.name if sheet is None else f"{self.name} (sheet {sheet!r})")

    def _context(self) -> _cells.Context:
        return _cells.Context(
            self.options, self.separator, cache(self._decimal_marks), cache(self._date_orders)
        )

    def _notes(self, headers: dict[str, str]) -> dict[str, Any]:
        """What the file says beyond its cells, under the names that the columns were asked by."""
        known = self.cells.attrs
        labels = known.get("value_labels", {})
        row_labels = (name for name, own in headers.items() if own == known.get("row_labels"))
        notes = {
            "sheet": known.get("sheet"),
            "title": None if "sheet" in known else known.get("title"),
            "row_labels": next(row_labels, None),
            "value_labels": {name: labels[own] for name, own in headers.items() if own in labels},
        }
        return {key: note for key, note in notes.items() if note}

    def _type(self, column: pd.Series, context: _cells.Context) -> pd.Series:
        if column.dtype == _cells.TEXT:
            try:
                return _cells.convert(column, context)
            except ValueError:
                if column.name != self.cells.attrs.get("row_labels"):
                    raise
                as_text = replace(self.options, text=(column.name,))  # a row's label is any text
                return _cells.convert(column, replace(context, options=as_text))
        if self.options.is_text(str(column.name)):
            return _cells.convert(column.convert_dtypes().astype(_cells.TEXT), context)
        if not (absent := _typed.coded_as_missing(column, self.options)).any():
            return column
        column = column.mask(absent)
        return column.cat.remove_unused_categories() if column.dtype == "category" else column

    def _column(self, name: str) -> pd.Series:
        found = self.find(name)
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are named {name!r}. Rename all but one.")
        if not found:
            raise ValueError(f"it has no column {name!r}. {self._suggestion(name)}")
        return self.cells.iloc[:, found[0]]

    def _suggestion(self, name: str) -> str:
        header = {fold(own): own for own in self.cells.columns}
        if nearest := difflib.get_close_matches(fold(name), header, n=1):
            return f"Did you mean {header[nearest[0]]!r}?"
        listed = ", ".join(map(quote, self.cells.columns[:12]))
        listed += ", …" * (len(header) > 12)
        if (row := self.cells.attrs.get("header_row")) is None:
            return f"Its columns are {listed}."
        return (
            f"Row {row} names {listed}. For another header, use {option('header_row', row + 1)}; "
            f"for none, {NAMES_OPTION}."
        )

    def _texts(self) -> Iterator[pd.Series]:
        return (column for _, column in self.cells.items() if column.dtype == _cells.TEXT)

    def _decimal_marks(self) -> set[str]:
        return _numbers.marks_in_use(self._texts())

    def _date_orders(self) -> set[bool]:
        distinct = (column.drop_duplicates().dropna().str.strip() for column in self._texts())
        return _dates.orders_in_use(each[_cells.present(each, self.options)] for each in distinct)


def open_table(source: Source, options: Options, name: str | None = None) -> RawTable:
    """Read a file as far as its header and its untyped cells."""
    if isinstance(source, str | os.PathLike):
        name = name or os.fspath(source)
    elif hasattr(source, "read"):
        name = name or str(getattr(source, "name", "the table"))
    else:
        raise TypeError(f"source must be a path or an open file, not {type(source).__name__}.")
    with _naming(name):
        content = content_of(source)
        for signatures, kind, reader in _FORMATS:
            if content.startswith(signatures):
                with damaged(kind):
                    return RawTable(name, reader(content, options), options)
        encoding = _delimited.encoding_of(content, options.encoding)
        if _rdb.is_rdb(content):
            return RawTable(name, *_rdb.read_rdb(content, encoding, options))
        cells, separator = _delimited.read_text(content, encoding, options)
        return RawTable(name, cells, options, separator)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot read {name}: {error}") from error.__cause__
