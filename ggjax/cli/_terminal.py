"""Printing. Results go to standard output and all else to standard error; text stays text."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pandas as pd
    from rich.console import Console

_UNBOUNDED = 100_000  # a width at which Rich never cuts a number short
_MAX_PRINTED_ROWS = 1000


def console(*, stderr: bool = False, width: int | None = None) -> Console:
    from rich.console import Console

    return Console(stderr=stderr, width=width, markup=False, highlight=False, emoji=False)


def say(kind: str, message: str) -> None:
    """Write one line to standard error."""
    line = "".join(char for char in " ".join(message.split()) if char.isprintable())
    colour = "red" if kind == "Error" else "yellow"
    click.echo(click.style(f"{kind}: ", fg=colour) + line, file=sys.stderr)


@contextmanager
def working(activity: str) -> Iterator[None]:
    """Show a spinner, if someone is watching."""
    if sys.stderr.isatty():
        with console(stderr=True).status(activity):
            yield
    else:
        yield


@contextmanager
def sampling_progress(warmup: int) -> Iterator[Callable[[int, int], None]]:
    """Show a bar, and yield the function that moves it. A log gets only its last state."""
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    bar = progress.Progress(*columns, console=console(stderr=True), redirect_stdout=False)
    task = bar.add_task("", total=None)

    def report(done: int, total: int) -> None:
        stage = "Compiling" if done == 0 else "Warming up" if done < warmup else "Sampling"
        bar.update(task, description=stage, completed=done, total=total)
        bar.start()  # not sooner, so that a refused model prints its one line alone

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()


def print_line(text: str = "", *, bold: bool = False) -> None:
    from ggjax.tables._text import printable

    click.secho(printable(text), bold=bold or None)


def print_table(table: pd.DataFrame) -> None:
    from rich import box
    from rich.table import Table

    from ggjax.tables._text import printable

    shown = table.iloc[:_MAX_PRINTED_ROWS]
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name, column in shown.items():
        numeric = column.dtype.kind in "iuf"
        grid.add_column(printable(str(name)), justify="right" if numeric else "left")
    for row in shown.itertuples(index=False):
        cells = (_spell(name, value) for name, value in zip(shown.columns, row, strict=True))
        grid.add_row(*map(printable, cells))
    console(width=_UNBOUNDED).print(grid)
    if len(shown) < len(table):
        print_line(f"{len(table) - len(shown):,} more rows: use --out or --json for them all.")


def _spell(column: str, value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    decimals = {"loglik": 2, "aic": 2, "bic": 2, "delta_aic": 2, "r_hat": 3, "ess": 0}.get(column)
    if decimals is not None:
        return f"{value:.{decimals}f}"
    if column not in ("estimate", "se", "lower", "upper"):
        return f"{value:.10g}"
    return f"{value:.0f}" if 999.95 <= abs(value) < 1e9 else f"{value:#.4g}"


def print_json(document: object) -> None:
    click.echo(json.dumps(_plain(document), indent=2, allow_nan=False, default=str))


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity: the first becomes null, and the second a string."""
    if hasattr(value, "to_dict"):
        value = value.to_dict("records")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value
