"""Writing results: whole or not at all, and never as a spreadsheet formula."""

from __future__ import annotations

import csv
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def to_csv(table: pd.DataFrame) -> bytes:
    """Spell a table, without its index, as CSV in UTF-8."""
    safe = table.astype(object).map(_defuse).rename(columns=_defuse)
    # Quoting all text keeps `a;=b` in one cell where the list separator is a semicolon.
    text = safe.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _defuse(cell: object) -> object:
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell[:1].isspace()):
        return "'" + cell
    return cell


@contextmanager
def _draft(target: Path) -> Iterator[Path]:
    draft = target.with_name(f".ggjax-{uuid.uuid4().hex}.part")
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that a failure leaves what was there before."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {path}: it is not an ordinary file.")
    try:
        with _draft(target) as draft:
            with draft.open("xb") as stream:
                if target.exists():
                    shutil.copymode(target, draft)
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
