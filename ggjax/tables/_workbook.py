"""Rows of cells from an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import pandas as pd

from ggjax.tables import _numbers
from ggjax.tables._cells import fold
from ggjax.tables._layout import SAMPLE_ROWS, Row, tabulate
from ggjax.tables._options import Options, check_bytes, option

_TWO_READINGS = re.compile(_numbers.TWO_READINGS)


def read_workbook(content: bytes, options: Options) -> pd.DataFrame:
    """Gather the cells of the sheet that holds the table, as `tabulate` does."""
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
            sheet = _choose(book.worksheets, options.sheet)
            return tabulate(_rows(sheet), options, ragged=True)


def _choose(sheets: list[Any], name: str | None) -> Any:
    if name is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(str(name)):
                return sheet
        raise ValueError(f"it has no sheet {name!r}, only {_titles(sheets)}.")
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _holds_data(sheet)]
    if len(tables) > 1:
        raise ValueError(
            f"the sheets {_titles(tables)} each hold data. "
            f"Choose one, as in {option('sheet', tables[0].title)}."
        )
    return (tables or sheets)[0]


def _titles(sheets: list[Any]) -> str:
    return ", ".join(repr(sheet.title) for sheet in sheets)


def _holds_data(sheet: Any) -> bool:
    rows = islice(_rows(sheet), SAMPLE_ROWS)
    return sum(any(map(_numbers.is_number, cells)) for _, cells in rows) > 1


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers declare too small a range, which would drop rows
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = [_spell(value) for value in values]
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield number, cells


def _spell(value: object) -> str:
    text = "" if value is None else str(value)
    # A stored number is in no doubt, so 1.234 must not look like a typed thousand.
    return text + "0" if isinstance(value, float) and _TWO_READINGS.fullmatch(text) else text
