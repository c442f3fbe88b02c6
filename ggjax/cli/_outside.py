"""The options that bring in what is known from outside the study: rates and counts."""

import re
import warnings
from pathlib import Path

import click
import pandas as pd

import ggjax
from ggjax.cli import _data
from ggjax.cli._request import Request
from ggjax.life_tables import LifeTable
from ggjax.tables._read import RawTable
from ggjax.tables._text import fold

_COUNTS = ("start", "stop", "n", "r")
_BACKGROUND = ("backsurv_start", "backsurv_stop")


def read_background(request: Request, table: RawTable, names: list[str]) -> str | LifeTable | None:
    """A column of the data, or failing that, a life table from a file or a bundled data set."""
    if (source := request.background) is None:
        return None
    if table.find(source):
        unused: dict[str, object] = {"--match": request.match, "--all-cause": request.all_cause}
        unused["--background-sheet"] = request.background_sheet
        unused["--time-unit"] = request.time_unit is not None and request.discount is None
        for option in filter(unused.get, unused):
            raise click.UsageError(f"{option} needs a life table, but {source!r} is a column.")
        return _data.spelling(source, names)
    is_file = Path(source).expanduser().exists()
    if not is_file and source.lower() not in ggjax.datasets.names():
        raise ValueError(
            f"--background {source!r} is not a column of the data, a file or us_life_table."
        )
    if request.time_unit is None:
        raise click.UsageError("A life table needs --time-unit: days, weeks, months or years.")
    rates = Path(source).expanduser() if is_file else ggjax.datasets.load(source.lower())
    if request.background_sheet is not None and not is_file:
        raise click.UsageError(f"--background-sheet needs a workbook, but {source} is bundled.")
    state = _read(rates, request.time_unit, request.background_sheet).to_state()
    columns = state["columns"]
    dimensions = list(dict.fromkeys([*columns, *state["strata"]]))
    for dimension, name in request.match.items():
        if not (found := [each for each in dimensions if fold(each) == fold(dimension)]):
            raise ValueError(
                f"--match names {dimension!r}, but the life table has only "
                f"{', '.join(dimensions)}. Write the table's name first, as in age=age_at_entry."
            )
        columns[found[0]] = name
    for dimension, name in columns.items():
        if not table.find(name):
            raise ValueError(
                f"The life table needs each row's {dimension}, and the data have no column "
                f"{name!r}. Name one with --match {dimension}=COLUMN."
            )
        columns[dimension] = _data.spelling(name, names)
    life_table = LifeTable.from_state(state)
    # The fit is given only the columns that it needs, so it would not see these.
    checked = life_table._checked_columns(table.cells.columns)
    life_table._check_scope(table.select(checked))
    return life_table


def _read(rates: Path | pd.DataFrame, time_unit: str, sheet: str | None) -> LifeTable:
    try:
        with warnings.catch_warnings(record=True) as cautions:
            life_table = LifeTable(rates, time_unit, sheet=sheet)
    except ValueError as error:
        raise ValueError(_without_reading_options(str(error))) from None
    for caution in cautions:
        warnings.warn(_without_reading_options(str(caution.message)), caution.category, 2)
    return life_table


def _without_reading_options(message: str) -> str:
    """The reader advises its options, but on the command line those are for the data's file."""
    message = re.sub(r"sheet=.* \(--sheet (.*)\)", r"--background-sheet \1", message)
    if not (option := re.search(r"\w+=\S.* \(--\w| \(--names\)", message)):
        return message
    before = message[: option.start()]
    problem = before.rpartition(". ")[0] or before.rpartition(": ")[0]
    return (
        f"{problem}. Correct the life table's file, or save it as a workbook, or as CSV in UTF-8 "
        "with decimal points."
    )


def read_external(request: Request, data: pd.DataFrame) -> pd.DataFrame | None:
    if request.external is None:
        return None
    table = _data.open_beside(request.external, request)
    shared = [name for name in data if fold(name) not in _COUNTS and table.find(name)]
    own = filter(table.find, _BACKGROUND if request.background else ())
    return _data.select_like(table, [*_COUNTS, *own, *shared], data[shared])
