"""Opening the tables that a command names, and matching names to their columns."""

import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from ggjax import datasets
from ggjax.cli._request import Request
from ggjax.tables._cells import TEXT, present
from ggjax.tables._options import Options
from ggjax.tables._read import RawTable, open_table
from ggjax.tables._text import fold

_QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
_PLAIN = re.compile(r"\s*(-?(0|[1-9]\d{0,14})([.,]\d+)?)?\s*")
_SHARED_READING = ("encoding", "decimal", "missing", "dayfirst")


def open_data(name: str, reading: Mapping[str, Any]) -> RawTable:
    """Open standard input, a file or, if there is no such file, a bundled example."""
    options = Options(**reading)
    if name == "-":
        if sys.stdin.isatty():
            raise ValueError("- reads a table from standard input, but nothing is piped in.")
        return open_table(sys.stdin.buffer, options)
    if not Path(name).is_file() and name.lower() in datasets.names():
        with files(datasets).joinpath(f"{name.lower()}.csv").open("rb") as stream:
            return open_table(stream, options, name)
    check_exists(name)
    return open_table(name, options)


def check_exists(name: str) -> None:
    if not (name == "-" or name.lower() in datasets.names() or Path(name).expanduser().exists()):
        raise ValueError(
            f"{name!r} is neither a file nor a bundled data set ({', '.join(datasets.names())})."
        )


def open_beside(name: str, request: Request) -> RawTable:
    """Open a further table, with those of the data's reading options that files tend to share."""
    return open_data(name, {option: request.reading[option] for option in _SHARED_READING})


def select_like(table: RawTable, names: list[str], data: pd.DataFrame) -> pd.DataFrame:
    """Type these columns, keeping as labels those that are labels in the data."""
    firsts = {name: data[name].dropna().head(1) for name in names if name in data}
    labels = tuple(name for name, first in firsts.items() if any(isinstance(x, str) for x in first))
    return replace(table, options=replace(table.options, text=labels)).select(names)


def keeping_labels(table: RawTable, names: list[str]) -> RawTable:
    """Read these columns as they are written, as for gauge 01234, unless they are plain numbers."""
    cells = {name: table.cells.iloc[:, place] for name in names for place in table.find(name)}
    texts = {name: each.dropna().unique() for name, each in cells.items() if each.dtype == TEXT}
    labels = [name for name, each in texts.items() if not _are_plain(each)]
    return replace(table, options=replace(table.options, text=(*table.options.text, *labels)))


def blanking_missing(table: RawTable, names: Iterable[str], request: Request) -> RawTable:
    """Empty the cells such as NA, which labels would keep as a group. --text does keep them."""
    cells, asked = table.cells.copy(deep=False), set(map(fold, request.reading["text"]))
    for place in {place for name in names if fold(name) not in asked for place in table.find(name)}:
        if (column := cells.iloc[:, place]).dtype == TEXT:
            distinct = column.dropna().drop_duplicates()
            absent = distinct[~present(distinct.str.strip(), table.options)]
            cells.isetitem(place, column.mask(column.isin(absent), ""))
    return replace(table, cells=cells)


def _are_plain(texts: Sequence[str]) -> bool:
    """Not if as numbers two would be one, as the plots 1.1 and 1.10 would."""
    if not all(map(_PLAIN.fullmatch, texts)):
        return False
    written = {text.strip() for text in texts} - {""}
    return len({float(text.replace(",", ".")) for text in written}) == len(written)


def quote_spaced_names(formula: str, table: RawTable) -> str:
    """Put backticks round names such as `tumour size`, which a shell makes awkward to type."""
    spaced = [name for name in table.cells.columns if re.fullmatch(r"\w+( \w+)+", name)]
    for name in sorted(spaced, key=len, reverse=True):
        pattern = rf"{_QUOTED}|(?<!\w)({re.escape(name)})(?!\w)"
        formula = re.sub(pattern, lambda m: f"`{m[1]}`" if m[1] else m[0], formula, flags=re.I)
    return formula


def spelt_as_in(name: str, known: Iterable[str], option: str) -> str:
    """The one of the model's columns that an option names, in whatever letter case."""
    known = list(known)
    for candidate in [name] * (name in known) + known:
        if fold(candidate) == fold(name):
            return candidate
    listed = ", ".join(known) or "its response"
    raise ValueError(f"{option} names {name!r}, but the model has only {listed}.")


def spelling(name: str, names: Sequence[str]) -> str:
    """A column is loaded under one spelling, so that --at changes it for every use."""
    return name if name in names else next((n for n in names if fold(n) == fold(name)), name)
