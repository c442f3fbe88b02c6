"""The reader's options and limits, and the words in which its messages name them."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ggjax.tables._text import fold

MAX_BYTES = 1_000_000_000  # of a file, and of what a compressed file unpacks to
MAX_CELLS = 250_000_000
MAX_COLUMNS = 20_000
MAX_LEVELS = 1000  # of a factor made from value labels


@dataclass(frozen=True)
class Options:
    """What the user has said about a file. `read_table` documents each field."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    missing: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    mentions: str = ""  # text that names some columns, such as a formula: it helps find the header
    names: Sequence[str] = ()
    dayfirst: bool | None = None
    # For a published table, which has notes and may have several rows of headers: given the first
    # rows, this finds the header's, or None.
    find_header: Callable[[list[list[str]]], range | None] | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise ValueError(
                f"separator must be one character, and not a quote or a line end: "
                f"got {self.separator!r}."
            )
        if self.header_row is not None and self.header_row < 1:
            raise ValueError(f"header_row counts from 1: got {self.header_row}.")
        if self.dayfirst not in (None, True, False):
            raise ValueError(f"dayfirst must be True, False or None, not {self.dayfirst!r}.")

    def is_text(self, column: str) -> bool:
        return fold(column) in map(fold, self.text)


def option(name: str, value: object) -> str:
    """Spell an option for both kinds of user, as in `decimal=',' (--decimal ,)`."""
    word = shlex.quote(str(value)) if str(value).isprintable() else repr(value)
    return f"{name}={value!r} (--{name.replace('_', '-')} {word})"


def quote(cell: str) -> str:
    """Show a cell in a message: on one line, and short."""
    return repr(cell if len(cell) <= 40 else cell[:39] + "…")


NAMES_OPTION = "names=['a', 'b'] (--names a,b)"


def check_names(names: Sequence[str], width: int, holder: str) -> None:
    if names and len(names) != width:
        raise ValueError(f"{holder} has {width} columns, but names (--names) gives {len(names)}.")


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"it holds more than the limit of {MAX_BYTES:,} bytes.")


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise ValueError(f"it has {columns:,} columns, more than the limit of {MAX_COLUMNS:,}.")
    if rows * columns > MAX_CELLS:
        raise ValueError(f"it has more than the limit of {MAX_CELLS:,} cells.")
