"""Rows of cells from an xlsx or xls workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd

from ggjax.tables import _numbers
from ggjax.tables._layout import SAMPLE_ROWS, Row, tabulate
from ggjax.tables._options import Options, check_bytes, option
from ggjax.tables._text import fold

_TWO_READINGS = re.compile(_numbers.TWO_READINGS)


class _Sheet(NamedTuple):
    title: str
    visible: bool
    values: Callable[[], Iterable[Iterable[object]]]


def read_xlsx(content: bytes, options: Options) -> pd.DataFrame:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" not in archive.namelist():
            raise ValueError(
                "it is a zip archive but not an xlsx workbook. Save it as xlsx or CSV."
            )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        with closing(book):
            sheets = [
                _Sheet(sheet.title, sheet.sheet_state == "visible", partial(_xlsx_values, sheet))
                for sheet in book.worksheets
            ]
            return _read(sheets, options)


def read_xls(content: bytes, options: Options) -> pd.DataFrame:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), encoding_override=options.encoding
        )
    except Exception as error:  # an encrypted xlsx file starts as an xls file does
        raise ValueError(
            "it is a damaged or encrypted Excel workbook. Save it as xlsx or CSV."
        ) from error
    sheets = [
        _Sheet(sheet.name, not sheet.visibility, partial(_xls_values, sheet, book.datemode))
        for sheet in book.sheets()
    ]
    return _read(sheets, options)


def _xlsx_values(sheet: Any) -> Iterable[Iterable[object]]:
    sheet.reset_dimensions()  # some writers declare too small a range, which would drop rows
    return sheet.iter_rows(values_only=True)


def _xls_values(sheet: Any, datemode: int) -> Iterable[Iterable[object]]:
    import xlrd

    def date(days: float) -> object:
        moment = xlrd.xldate_as_datetime(days, datemode)
        return moment.time() if 0 <= days < 1 else moment

    readers: dict[int, Callable[[Any], object]] = {
        xlrd.XL_CELL_NUMBER: lambda x: int(x) if x.is_integer() and abs(x) < 2**53 else x,
        xlrd.XL_CELL_DATE: date,
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }
    return ([readers.get(cell.ctype, str)(cell.value) for cell in row] for row in sheet.get_rows())


def _read(sheets: list[_Sheet], options: Options) -> pd.DataFrame:
    """Gather the cells of the sheet that holds the table, as `tabulate` does."""
    sheet = _choose(sheets, options)
    try:
        table = tabulate(_rows(sheet), options, ragged=True)
    except ValueError as error:
        raise ValueError(f"in the sheet {sheet.title!r}, {error}") from None
    table.attrs["sheet"] = sheet.title
    return table


def _choose(sheets: list[_Sheet], options: Options) -> _Sheet:
    if (name := options.sheet) is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(str(name)):
                return sheet
        raise ValueError(f"it has no sheet {name!r}, only {_titles(sheets)}.")
    samples = [
        (sheet, [cells for _, cells in islice(_rows(sheet), SAMPLE_ROWS)])
        for sheet in sheets
        if sheet.visible
    ]
    tables = [sheet for sheet, rows in samples if options.find_header and options.find_header(rows)]
    tables = tables or [sheet for sheet, rows in samples if _holds_data(rows)]
    if len(tables) > 1:
        raise ValueError(
            f"the sheets {_titles(tables)} each hold data. "
            f"Choose one, as in {option('sheet', tables[0].title)}."
        )
    return (tables or sheets)[0]


def _titles(sheets: list[_Sheet]) -> str:
    return ", ".join(repr(sheet.title) for sheet in sheets)


def _holds_data(rows: list[list[str]]) -> bool:
    return sum(any(map(_numbers.is_number, cells)) for cells in rows) > 1


def _rows(sheet: _Sheet) -> Iterator[Row]:
    for number, values in enumerate(sheet.values(), start=1):
        cells = [_spell(value) for value in values]
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield number, cells


def _spell(value: object) -> str:
    text = "" if value is None else str(value)
    # A stored number is in no doubt, so 1.234 must not look like a typed thousand.
    return text + "0" if isinstance(value, float) and _TWO_READINGS.fullmatch(text) else text
