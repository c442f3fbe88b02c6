"""Finding the table among the rows of a text file or a worksheet."""

import re
from collections.abc import Callable, Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa

from ggjax.tables._cells import MISSING, TEXT
from ggjax.tables._numbers import is_figure, is_number
from ggjax.tables._options import NAMES_OPTION, Options, check_names, check_shape, option, quote
from ggjax.tables._text import fold, tidy

Row = tuple[int, list[str]]  # the number that an editor shows, and the cells
BodyReader = Callable[[int, int], pd.DataFrame | None]  # takes the first row and the width

SAMPLE_ROWS = 200
_CHUNK_ROWS = 20_000
_SAVED_INDEX = ("", "Unnamed: 0", "...1")  # as R and pandas name it when they save it again
_SUMMARY_LABEL = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)


def tabulate(
    rows: Iterator[Row],
    options: Options,
    *,
    ragged: bool,
    quoted: bool = False,
    read_body: BodyReader | None = None,
) -> pd.DataFrame:
    """Gather the cells below the header as text, indexed by their row numbers in the file.

    A header that `options.find_header` finds is left to the caller: the columns are then numbered,
    and `attrs["heading"]` holds all the rows above them.

    Args:
        rows: The non-empty rows.
        options: What the user has said about the file.
        ragged: Whether rows may omit their empty last cells, as a worksheet's do.
        quoted: Whether the rows of data start with a quoted cell.
        read_body: A quicker way to the cells of a long table, which may decline.
    """
    header_row = options.header_row
    above, sample = _first_rows(rows, header_row)
    own = options.find_header and options.find_header([cells for _, cells in sample])
    if options.names and header_row is None:
        body = _below_titles(sample, len(options.names))
        above = sample[: len(sample) - len(body)]
        header, source = _given_names(options, body, ragged), "the list of names"
    else:
        position = 0
        if own or not header_row:
            position = own.start if own else _find_header(sample, ragged, options.mentions)
        above += sample[:position]
        (header_row, cells), body = sample[position], sample[own.stop if own else position + 1 :]
        header, source = [tidy(cell) for cell in cells], f"the header in row {header_row}"
        if options.names:
            header = _given_names(options, sample[position:], ragged)
        elif not ragged and _has_row_names(body, len(header), quoted) and not (own and own[1:]):
            header.insert(0, "")
    heading = None
    if own and not options.names:
        lower = [cells for _, cells in sample[own.start + 1 : own.stop]]
        width = max(map(len, [header, *lower, *(cells for _, cells in body if ragged)]))
        heading = [*(cells for _, cells in above), header, *lower]
        header = header + [""] * (width - len(header))
    check_shape(1, len(header))
    table = None
    if read_body and body and len(sample) == SAMPLE_ROWS:
        table = read_body(body[0][0], len(header))
    if table is None:
        below: Iterator[Row] = chain(body, rows)
        if options.find_header and not ragged:
            below = _with_whole_notes(below, len(header))
        table = _gather(below, header, source, ragged)
    if heading:
        table.attrs["heading"] = heading
        return table
    table = _name_columns(table, header)
    _refuse_summary_row(table)
    table.attrs["header_row"] = None if options.names else header_row
    table.attrs["title"] = "\n".join(tidy(" ".join(cells)) for _, cells in above)
    return table


def _first_rows(rows: Iterator[Row], header_row: int | None) -> tuple[list[Row], list[Row]]:
    """The rows above a header that the user gave, and a sample of those that follow."""
    above, sample = [], []
    for row in rows:
        if row[0] >= (header_row or 0):
            sample = [row, *islice(rows, SAMPLE_ROWS - 1)]
            break
        above.append(row)
    if header_row is not None and (not sample or sample[0][0] != header_row):
        raise ValueError(f"row {header_row}, given as the header, is empty.")
    if not sample:
        raise ValueError("it is empty.")
    return above, sample


def _with_whole_notes(rows: Iterator[Row], width: int) -> Iterator[Row]:
    """A line of words is one cell, however few or many its separators."""
    for number, cells in rows:
        is_note = len(cells) != width and not any(map(is_figure, cells))
        yield number, [" ".join(cells), *[""] * (width - 1)] if is_note else cells


def _below_titles(sample: list[Row], width: int) -> list[Row]:
    """In a file with no header, skip the comments, and the short rows that hold no number."""
    for position, (_, cells) in enumerate(sample):
        if not cells[0].startswith("#") and (len(cells) >= width or any(map(is_number, cells))):
            return sample[position:]
    return sample


def _given_names(options: Options, rows: list[Row], ragged: bool) -> list[str]:
    """The header that the user gave. A worksheet's table may start right of its first column."""
    filled = {i for _, cells in rows for i, cell in enumerate(cells) if cell.strip()}
    margin = min(filled) if ragged else 0
    if not max(filled) - margin < len(options.names) <= max(len(cells) for _, cells in rows):
        check_names(options.names, max(filled) + 1 - margin, "it")
    return [""] * margin + [tidy(name) for name in options.names]


def _has_row_names(body: list[Row], named: int, quoted: bool) -> bool:
    """R's write.table starts each row with its name, for which the header has no cell."""
    if {len(cells) for _, cells in body} != {named + 1}:
        return False
    names = [cells[0].strip() for _, cells in body]
    if len(set(names)) < len(names) or not any(cells[-1].strip() for _, cells in body):
        return False
    # Bare numbers must count the rows: otherwise a stray separator may have cut a value in two.
    counted = names == [str(i + 1) for i in range(len(names))]
    return quoted or counted or not any(map(is_number, names))


def _find_header(sample: list[Row], ragged: bool, mentions: str) -> int:
    """The header is the first row with the most words: a title has fewer, data have numbers."""
    check_shape(1, max(len(cells) for _, cells in sample))
    numbers = [{i for i, cell in enumerate(cells) if is_number(cell)} for _, cells in sample]
    words = [
        sum(cell.strip().lower() not in MISSING for cell in cells) - len(numeric)
        for (_, cells), numeric in zip(sample, numbers, strict=True)
    ]
    if not ragged:  # a title's own commas may cut it into more cells than the table has
        width = max(len(cells) for _, cells in sample[len(sample) // 2 :])
        fitting = [count * (count <= width) for count in words]
        words = fitting if any(fitting) else words
    position = words.index(max(words))
    for below in range(position + 1, len(sample) - 1):
        number, cells = sample[below - 1]
        set_apart = sample[below][0] > number + 1 or cells[0].startswith("#")
        named = _mentioned(sample[below][1], mentions) > _mentioned(cells, mentions)
        if numbers[below] or not (set_apart or named):
            break
        if words[below] == words[position] and any(numbers[below:]):
            position = below

    # Whatever lies above is skipped, so it must not look like data; nor must the header.
    below_header = set().union(*numbers[position + 1 :])
    for (number, cells), numeric in zip(sample[: position + 1], numbers, strict=False):
        as_wide = sum(bool(cell.strip()) for cell in cells) >= words[position]
        gaps = {i for i, cell in enumerate(cells) if cell.strip().lower() in MISSING - {""}}
        if numeric and numeric | gaps >= below_header and as_wide:
            raise ValueError(
                f"row {number} holds numbers where column names were expected. Name the columns, "
                f"as in {NAMES_OPTION}, or give the header's row, as in "
                f"{option('header_row', sample[position][0])}."
            )
    return position


def _mentioned(cells: list[str], mentions: str) -> int:
    names = filter(None, map(fold, cells))
    return sum(
        bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", fold(mentions))) for name in names
    )


def _gather(rows: Iterator[Row], header: list[str], source: str, ragged: bool) -> pd.DataFrame:
    width = len(header)
    named = max((i + 1 for i, name in enumerate(header) if name), default=0)
    numbers: list[int] = []
    chunks: list[list[pa.Array]] = [[] for _ in header]
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        for number, cells in chunk:
            if len(cells) == width:
                continue
            if not ragged and (len(cells) < named or "".join(cells[width:]).strip()):
                raise ValueError(
                    f"row {number} has {len(cells)} cell{'s' * (len(cells) > 1)}, but {source} "
                    f"has {width}: {quote(' | '.join(cells))}."
                )
            cells[:] = cells[:width] + [""] * (width - len(cells))
        numbers.extend(number for number, _ in chunk)
        check_shape(len(numbers), width)
        for column, values in zip(
            chunks, zip(*(row[1] for row in chunk), strict=True), strict=True
        ):
            column.append(pa.array(values, pa.large_string()))
    if not numbers:
        raise ValueError(f"it has no data below {source}.")

    columns = {i: pd.array(pa.chunked_array(column), TEXT) for i, column in enumerate(chunks)}
    return pd.DataFrame(columns, index=np.array(numbers))


def _name_columns(table: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    """Drop the columns that have neither a name nor a value, and note one of row labels."""
    kept = [i for i in table if header[i] or (table[i].str.strip() != "").any()]
    table = table[kept].set_axis([header[i] or f"column_{i + 1}" for i in kept], axis=1)
    if len(kept) > 1 and header[kept[0]] in _SAVED_INDEX:
        labels = table.iloc[:, 0]
        if labels.str.isdigit().all() or labels.is_unique:  # joined tables repeat their numbers
            table.attrs["row_labels"] = table.columns[0]
    return table


def _refuse_summary_row(table: pd.DataFrame) -> None:
    """A row of totals would pass for one more observation."""
    first = next(
        i for i, cell in enumerate(table.iloc[-1]) if cell.strip() or i == table.shape[1] - 1
    )
    labels = table.iloc[:, first]
    label = labels.iloc[-1]
    if _SUMMARY_LABEL.fullmatch(label.strip()) and (labels == label).sum() == 1:
        raise ValueError(
            f"row {table.index[-1]} starts with {quote(label)}, so it looks like a summary and "
            "not an observation. Delete it or relabel it."
        )
