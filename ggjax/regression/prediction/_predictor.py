"""Turning quantities under many draws into a long table of estimates and intervals."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.prediction._intervals import summarised
from ggjax.regression.prediction._population import Population, cells_at_once
from ggjax.regression.prediction._quantities import cells_for, for_population, for_rows
from ggjax.regression.prediction._request import MAX_LINES, Request, check_count

_LONG_WORK = 1e8  # cells; less than this takes a few seconds at most
_POINTS_AT_ONCE = 256


def blocks(
    populations: Sequence[Population], request: Request, average: bool
) -> Iterator[tuple[slice, slice, list[Any]]]:
    """Some rows and points, and each population's values there, of shape (draws, rows, points)."""
    count, depth = len(request.points), populations[0].depth
    lines = count * (1 if average else len(populations[0].weights))
    if lines > MAX_LINES:
        raise ValueError(f"the prediction would have {lines:,} lines; the limit is {MAX_LINES:,}")
    check_count("draws", depth - 1, cells_for(request, 1), "quadrature point")
    if average:
        populations = [each.merged() for each in populations]

    def cells(points: int) -> int:
        return max(cells_for(request, points, each) for each in populations)

    step = max(cells_at_once(populations[0].devices) // (depth * cells(count) // count), 1)
    step = min(step, _POINTS_AT_ONCE) if cells(1) > 1 else step
    work = depth * cells(count) * sum(len(each.weights) for each in populations)
    with _progress(work > _LONG_WORK) as advance:
        for start in range(0, count, step):
            some = slice(start, min(start + step, count))
            points = request.points[some]

            def told(done: float, share: float = len(points) / count) -> None:
                advance(done * share / (len(populations) if average else 1))

            watched = [replace(each, advance=told) for each in populations]
            if average:
                found = [for_population(each, request, points)[:, None] for each in watched]
                yield slice(0, 1), some, found
                continue
            for rows in watched[0].parts(cells(len(points))):
                found = [for_rows(each.laws(rows), request, points) for each in populations]
                yield rows, some, found


@contextlib.contextmanager
def _progress(long: bool) -> Iterator[Callable[[float], None]]:
    """A function to tell each share of the work done. A bar appears after a few seconds."""
    if not long:
        yield lambda share: None
        return
    from tqdm import tqdm

    # Quantiles and hazards take an unknown number of passes over the rows.
    style = "predicting, pass {postfix[0]}: {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=1.0, delay=3, leave=False, disable=None, bar_format=style, postfix=[1]) as bar:

        def advance(share: float) -> None:
            if not bar.disable and bar.n + share > 1 + 1e-9:
                bar.n, bar.last_print_n, bar.postfix = 0.0, 0.0, [bar.postfix[0] + 1]
            bar.update(min(share, 1 - bar.n))

        yield advance


def prediction_table(
    populations: Sequence[Population],
    request: Request,
    index: pd.Index | None,
    level: float | None,
    from_draws: bool,
    combine: np.ufunc | None = None,
) -> pd.DataFrame:
    """One line for each label of `index` and each point, or for each point of an average.

    `combine` makes one array of two populations' values, draw by draw.
    """
    count, rows_wanted = len(request.points), 1 if index is None else len(index)
    results = np.empty((3, rows_wanted, count if rows_wanted * count <= MAX_LINES else 0))
    with np.errstate(all="ignore"):
        for rows, some, found in blocks(populations, request, index is None):
            values = found[0] if combine is None else combine(*found)
            within = request.range_at(request.points[some], combine)
            results[:, rows, some] = summarised(values, level, from_draws, within)
    columns = {} if index is None else {"row": index.to_flat_index().repeat(count)}
    if request.column:
        columns[request.column] = np.tile(request.points, rows_wanted)
    figures = zip(("estimate", "lower", "upper"), results.reshape(3, -1), strict=True)
    return pd.DataFrame(columns | dict(figures))


def all_draws(population: Population, request: Request, average: bool) -> np.ndarray:
    """The quantity itself, of shape (draws, rows, points)."""
    rows_wanted = 1 if average else len(population.weights)
    result = np.empty((population.depth, rows_wanted, len(request.points)))
    with np.errstate(all="ignore"):
        for rows, some, (values,) in blocks([population], request, average):
            result[:, rows, some] = values
    return result


def mean_over_draws(
    populations: Sequence[Population], request: Request, combine: np.ufunc | None = None
) -> np.ndarray:
    """For each point of an average; or where some draw is infinite, the median."""
    result = np.empty(len(request.points))
    with np.errstate(all="ignore"):
        for _, some, found in blocks(populations, request, True):
            values = (found[0] if combine is None else combine(*found))[:, 0]
            mean = values.mean(axis=0)
            result[some] = np.where(np.isfinite(mean), mean, np.median(values, axis=0))
    return result
