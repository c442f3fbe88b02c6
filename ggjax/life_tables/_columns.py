"""What each column of a published table holds, from all the headers above it."""

import itertools
from typing import NamedTuple

import pandas as pd

from ggjax.life_tables import _headers
from ggjax.life_tables._headers import MEASURES, QUANTITIES, said_by
from ggjax.life_tables._labels import SEX_OF, mapped, plain
from ggjax.life_tables._sheet import Sheet, listed

_KEYS = ("age", "year", "sex", "indicator")


class Column(NamedTuple):
    """A quantity, perhaps of one sex and year; or a key to the rows. A stratum has no role."""

    position: int
    name: str
    role: str | None
    sex: str | None = None
    year: float | None = None


def describe(sheet: Sheet) -> tuple[list[Column], list[Column]]:
    """The keys and the quantities. Empty columns are neither."""
    headers = [cell for row in sheet.headers for cell in row]
    for name in sheet.file.options.text if sheet.file else ():
        if plain(name) not in map(plain, headers):
            raise ValueError(f"text names {name!r}, but the life table has {listed(headers)}.")
    filled = [i for i, cells in sheet.body.items() if not blank(cells).all()]
    own = {i: [row[i] for row in sheet.headers if row[i]] for i in filled}
    blocks = _blocks({i: cells[-1] for i, cells in own.items() if cells}, sheet.body.shape[1])
    spread = [_spread(row, blocks) for row in sheet.headers[:-1]] + sheet.headers[-1:]
    columns = []
    for i, cells in own.items():
        if cells:
            columns.append(_column(i, cells, [row[i] for row in spread if row[i]]))
        elif mapped(sheet.body[i], lambda cell: len(cell) > 1 and cell in SEX_OF, bool).all():
            columns.append(Column(i, "sex", "sex"))
    columns = _settled(columns)
    return (
        [each for each in columns if each.role not in QUANTITIES],
        [each for each in columns if each.role in QUANTITIES],
    )


def blank(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind not in "OU":
        return cells.isna()
    return cells.isna() | (cells.astype(str).str.strip() == "")


def _blocks(names: dict[int, str], width: int) -> list[range]:
    """Tables that stand side by side. One ends where a header comes again."""
    seen: set[str] = set()
    starts, last = [0], 0
    for position, name in names.items():
        if name in seen:
            starts.append(last + 1)
            seen.clear()
        seen.add(name)
        last = position
    return [range(*ends) for ends in itertools.pairwise([*starts, width])]


def _spread(row: list[str], blocks: list[range]) -> list[str]:
    """A cell covers the empty ones to its right, and a sex or a year its whole block."""
    spread = list(row)
    for i in range(1, len(row)):
        spread[i] = row[i] or spread[i - 1]
    for block in blocks:
        labels = {row[i] for i in block if said_by(row[i]).sex or said_by(row[i]).year}
        if len(labels) == 1 and not said_by(label := labels.pop()).role:
            spread[block.start : block.stop] = [row[i] or label for i in block]
    return spread


def _column(position: int, own: list[str], above: list[str]) -> Column:
    """`own` are the cells in the column itself, and `above` also those that cover it."""
    for cell in reversed(own):
        if (role := _headers.role_of(cell)) in _KEYS:
            return Column(position, cell, role)
        if _headers.parse(cell):
            break
    said = [said_by(cell) for cell in reversed(above)]
    roles = [each.role for each in said if each.role not in (None, *_KEYS)]
    roles += filter(None, [_headers.role_of(" ".join(own))])  # a header wrapped over several rows
    if not roles and not ((last := _headers.parse(own[-1])) and last.role is None):
        return Column(position, own[-1], None)
    sex = next((each.sex for each in said if each.sex), None)
    year = next((each.year for each in said if each.year), None)
    return Column(position, own[-1], roles[0] if roles else "value", sex, year)


def _settled(columns: list[Column]) -> list[Column]:
    """Decide the roles that depend on what other columns there are."""
    roles = {each.role for each in columns}
    named = any(each.role in MEASURES[:-1] and each.year is None for each in columns)
    settled = []
    for column in columns:
        role = column.role
        if role == "rounded":
            role = "unused" if "value" in roles and not named else "value"
        if named and (role == "indicator" or (role == "value" and not column.sex)):
            role = None
        elif role in QUANTITIES and column.sex and "sex" in roles:
            role = role if not named and role != "value" else None
        elif role is None and plain(column.name) == "time" and not named and "year" not in roles:
            role = "year"
        name = column.name
        if role == "sex" and plain(name) != "gender":
            name = "sex"
        settled.append(column._replace(role=role, name=name))
    return settled
