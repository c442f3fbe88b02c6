"""Finding the table among the rows of a text file or a worksheet."""

import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa

from ggjax.tables._cells import MISSING, TEXT, fold, tidy
from ggjax.tables._numbers import is_number
from ggjax.tables._options import Options, check_shape, option, quote

Row = tuple[int, list[str]]  # the number that an editor shows, and the cells

SAMPLE_ROWS = 200
_CHUNK_ROWS = 20_000
_SUMMARY_LABEL = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)


def tabulate(rows: Iterator[Row], options: Options, *, ragged: bool) -> pd.DataFrame:
    """Gather the cells below the header as text, indexed by their row numbers in the file.

    Args:
        rows: The non-empty rows.
        options: What the user has said about the file.
        ragged: Whether rows may omit their empty last cells, as a worksheet's do.
    """
    header_row = options.header_row
    if header_row is not None:
        rows = (row for row in rows if row[0] >= header_row)
    sample = list(islice(rows, SAMPLE_ROWS))
    if header_row is not None and (not sample or sample[0][0] != header_row):
        raise ValueError(f"row {header_row}, given as the header, is empty.")
    if not sample:
        raise ValueError("it is empty.")
    position = 0 if header_row else _find_header(sample, ragged, options.mentions)
    header_row, header = sample[position][0], [tidy(cell) for cell in sample[position][1]]
    check_shape(1, len(header))
    table = _gather(chain(sample[position + 1 :], rows), header, header_row, ragged)
    _refuse_summary_row(table)
    table.attrs["header_row"] = header_row
    return table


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
        if numeric and numeric >= below_header and as_wide:
            raise ValueError(
                f"row {number} holds numbers where column names were expected. Add a header, or "
                f"give its row, as in {option('header_row', sample[position][0])}."
            )
    return position


def _mentioned(cells: list[str], mentions: str) -> int:
    names = filter(None, map(fold, cells))
    return sum(
        bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", fold(mentions))) for name in names
    )


def _gather(rows: Iterator[Row], header: list[str], header_row: int, ragged: bool) -> pd.DataFrame:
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
                    f"row {number} has {len(cells)} cell{'s' * (len(cells) > 1)}, but the header "
                    f"in row {header_row} has {width}: {quote(' | '.join(cells))}."
                )
            cells[:] = cells[:width] + [""] * (width - len(cells))
        numbers.extend(number for number, _ in chunk)
        check_shape(len(numbers), width)
        for column, values in zip(
            chunks, zip(*(row[1] for row in chunk), strict=True), strict=True
        ):
            column.append(pa.array(values, pa.large_string()))
    if not numbers:
        raise ValueError(f"it has no data below the header in row {header_row}.")

    columns = {i: pd.array(pa.chunked_array(column), TEXT) for i, column in enumerate(chunks)}
    table = pd.DataFrame(columns, index=np.array(numbers))
    kept = [i for i in table if header[i] or (table[i].str.strip() != "").any()]
    return table[kept].set_axis([header[i] or f"column_{i + 1}" for i in kept], axis=1)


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
