"""A file or a pandas table as it was published: titles, rows of headers, and the cells below."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ggjax.life_tables import _exports, _headers
from ggjax.life_tables._labels import age_start, plain
from ggjax.tables._numbers import is_figure
from ggjax.tables._options import Options
from ggjax.tables._read import RawTable, open_table
from ggjax.tables._text import tidy

_TOP_ROWS = 40  # of a table that was read with its titles among its rows
_HEADER_ROWS = 8
_OLDEST_LABEL = 250
_EXTENSION = re.compile(r"\.\w+?(\.(gz|bz2|xz))?$")
_UNNAMED = re.compile(r"Unnamed: \d+(_level_\d+)?|\.\.\.\d+|column_\d+|__UNNAMED__\d+")
# How pandas, R, polars and spreadsheets tell repeated names apart.
_NUMBERED = re.compile(r"(?:\.\.\.|_duplicated_|\.)\d{1,3}$|_\d\d?$| \(\d\d?\)$")


@dataclass(frozen=True)
class Sheet:
    """The body's columns are numbered, and its index has the row numbers that errors cite.

    Attributes:
        titles: The lines above the headers, and the worksheet's name.
        headers: A cell for each column, in each row of headers from the top down.
        file: The file, whose cells are still text.
    """

    titles: list[str]
    headers: list[list[str]]
    body: pd.DataFrame
    file: RawTable | None

    @property
    def file_name(self) -> str:
        return "" if self.file is None else _EXTENSION.sub("", Path(self.file.name).name)

    def typed(self, column: pd.Series) -> pd.Series:
        """As `read_table` would read it. Numbers below a misplaced header are numbers again."""
        if self.file is None:
            if column.dtype.kind not in "OU":
                return column
            digits = column.astype(str).str.replace(r"(?<=\d),(?=\d{3}\b)", "", regex=True)
            numbers = pd.to_numeric(digits.astype(object), errors="coerce")
            return numbers if numbers.count() == column.count() else column
        return self.file.typed(column).rename(column.name)


def opened(source: Any, options: Options) -> Sheet:
    if isinstance(source, str | os.PathLike) or callable(getattr(source, "read", None)):
        file = open_table(source, replace(options, mentions="age year", find_header=find_header))
        return _sheet(file.cells, file)
    for name, value in vars(options).items():
        if value != getattr(Options(), name):
            raise TypeError(f"{name}= is for a file, and these rates are a table already.")
    return _from_frame(as_frame(source))


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if not isinstance(data, dict | list):
        raise TypeError(f"Expected a table or a dict of columns, not {type(data).__name__}.")
    one_row = isinstance(data, dict) and not any(map(pd.api.types.is_list_like, data.values()))
    return pd.DataFrame([data] if one_row else data)


def _from_frame(frame: pd.DataFrame) -> Sheet:
    if len(frame) > 1 and list(frame.columns) == list(range(frame.shape[1])):
        frame = frame.iloc[1:].set_axis(_first_rows(frame)[0], axis=1)  # read with no header
    own = {_headers.role_of(cell) for row in _heading(frame) for cell in row}
    names = [name for name in (*frame.index.names, *frame.columns.names) if name is not None]
    keys = {_headers.role_of(str(name)) for name in names} & {"age", "year", "sex", "indicator"}
    if keys - (own - {"age"}) or ("age" not in own and (names or frame.index.dtype.kind != "i")):
        frame = _with_index(frame)
    return _sheet(frame, None)


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The index as the first columns. Under rows of headers, pandas gives its name to those."""
    names, depth = frame.index.names, frame.columns.nlevels
    labels = [(*[""] * (depth - 1), name or "") for name in names]
    if not any(names) and depth > 1:
        labels[0] = tuple(name or "" for name in frame.columns.names)
    left = frame.index.to_frame(index=False)
    left.columns = pd.MultiIndex.from_tuples(labels) if depth > 1 else [x for (x,) in labels]
    joined = pd.concat([left, frame.reset_index(drop=True)], axis=1)
    joined.attrs = frame.attrs
    return joined


def find_header(rows: list[list[str]]) -> range | None:
    """From the row that names the column of ages to the first row of data."""
    fallback = None
    for start, cells in enumerate(rows):
        if any(map(_exports.is_packed, cells)):
            return range(start, start + 1)
        if not (ages := _age_columns(cells)):
            continue
        for stop, below in enumerate(rows[start + 1 : start + _HEADER_ROWS], start + 1):
            if lower := _age_columns(below):
                start, ages = stop, lower
            elif any(_is_age(cell) for i, cell in enumerate(below) if i in ages):
                return range(start, stop)
            elif any(map(is_figure, below)):
                fallback = fallback or range(start, stop)
                break
    return fallback


def _age_columns(cells: list[str]) -> list[int]:
    if any(is_figure(cell) and not cell.strip().isdigit() for cell in cells):
        return []  # a row of data, in which the WHO says that a dimension is the age
    return [i for i, cell in enumerate(cells) if _headers.role_of(cell) == "age"]


def _is_age(cell: str) -> bool:
    start = age_start(plain(cell))
    return start is not None and start < _OLDEST_LABEL


def _sheet(frame: pd.DataFrame, file: RawTable | None) -> Sheet:
    known, heading = frame.attrs, _heading(frame)
    body = frame.set_axis(range(frame.shape[1]), axis=1)
    body.attrs = {}
    if body.empty:
        raise ValueError("The life table has no rows.")
    if known.get("row_labels") == heading[-1][0]:
        heading[-1][0] = ""
    heading[-1], body = _exports.unpacked(heading[-1], body)
    top = heading + _first_rows(body)
    if (found := find_header(top) or _with_ages_named(top, len(heading))) is None:
        raise ValueError(
            "A life table needs a column age, with ages such as 7, 5-9 or 110+ below it. This one "
            f"has {listed(heading[-1])}."
        )
    stop, width = max(found.stop, len(heading)), body.shape[1]
    titles, headers = known.get("title", "").splitlines(), []
    for position, cells in enumerate(top[:stop]):
        if position >= found.start or _spans_columns(cells, _age_columns(top[found.start])[0]):
            headers.append([tidy(cell) for cell in (cells + [""] * width)[:width]])
        else:
            titles.append(tidy(" ".join(cells)))
    titles += filter(None, [known.get("sheet")])
    return Sheet(titles, headers, body.iloc[stop - len(heading) :], file)


def _with_ages_named(top: list[list[str]], first: int) -> range | None:
    """Name a column of groups such as 0-1, whose own header is in a row that was skipped."""
    for i, (name, cell) in enumerate(zip(top[first - 1], top[first], strict=False)):
        if not name and _is_age(cell) and not is_figure(cell):
            top[first - 1][i] = "age"
            return range(first - 1, first)
    return None


def _heading(frame: pd.DataFrame) -> list[list[str]]:
    """The rows above the cells."""
    levels = map(frame.columns.get_level_values, range(frame.columns.nlevels))
    rows = frame.attrs.get("heading") or [list(map(_text, names)) for names in levels]
    return list(map(_as_written, rows))


def _as_written(names: list[str]) -> list[str]:
    """Headers before a library made them distinct: the `mx.1` beside `mx` is another sex's."""
    stems = [_NUMBERED.sub("", name) for name in names]
    written = [
        stem if stem != name and stems.count(stem) > 1 and _headers.parse(stem) else name
        for name, stem in zip(names, stems, strict=True)
    ]
    return ["" if _UNNAMED.fullmatch(name) else name for name in written]


def _first_rows(frame: pd.DataFrame) -> list[list[str]]:
    return [list(map(_text, row)) for row in frame.iloc[:_TOP_ROWS].to_numpy(object)]


def _text(cell: Any) -> str:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _spans_columns(cells: list[str], age_column: int) -> bool:
    """Whether a row above the header names groups of columns, as a title does not."""
    said = {i: _headers.parse(cell) for i, cell in enumerate(cells) if cell.strip()}
    sexes = {_headers.sex_in(cells[i]): i for i in said if _headers.sex_in(cells[i])}
    if len(sexes) > 1 and max(sexes.values()) - 1 not in said:
        return True
    return sum(map(bool, said.values())) > 1 and all(said[i] for i in said if i > age_column)


def listed(names: list[str]) -> str:
    names = list(dict.fromkeys(filter(None, names)))
    return ", ".join(map(repr, names[:12])) + ", …" * (len(names) > 12) or "no headers"
