"""Predictions for the rows of many groups at once, each under its own group's estimates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.design._design import Matrix
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._dual import Dual
from ggjax.regression.prediction._intervals import summarised
from ggjax.regression.prediction._laws import Laws
from ggjax.regression.prediction._on_devices import Devices
from ggjax.regression.prediction._population import cells_at_once
from ggjax.regression.prediction._quantities import cells_for, for_rows
from ggjax.regression.prediction._request import Request, check_count


class GroupDraws(NamedTuple):
    """Each group's estimates, and after them its draws; or with `slopes`, the root's columns.

    Attributes:
        coefficients: (groups, 1 + draws, coefficients). NaN draws give NaN intervals.
        log_rates: (groups, 1 + draws): for peaks, the log of their number a year.
    """

    coefficients: np.ndarray
    log_rates: np.ndarray
    slopes: bool
    devices: Devices | None


def group_figures(
    spec: Spec,
    draws: GroupDraws,
    groups: np.ndarray,
    rows: np.ndarray,
    matrices: list[Matrix],
    request: Request,
    level: float | None,
    advance: Callable[[int], None],
) -> np.ndarray:
    """(3, lines, points): estimates and intervals. A line is a group and a row of `matrices`."""
    family, points = spec.family, request.points
    depth, cells = draws.coefficients.shape[1], cells_at_once(draws.devices)
    check_count("draws", depth - 1, cells_for(request, 1), "quadrature point")
    at_once = max(cells // (depth * cells_for(request, 1)), 1)
    width = min(len(points), at_once, 256)
    height = max(cells // (depth * cells_for(request, width)), 1)
    figures = np.empty((3, len(groups), len(points)))
    for start in range(0, len(groups), height):
        lines = slice(start, start + height)
        etas, log_rate = _unknowns(spec, draws, groups[lines], rows[lines], matrices)
        given = None if request.given is None else np.full((1, 1), request.given)
        laws = Laws(family.law, family.log_time, family.arguments(etas), given, None, draws.devices)
        for first in range(0, len(points), width):
            some = slice(first, first + width)
            with np.errstate(all="ignore"):
                if request.what == "return_level":
                    values = laws.time_at(np.minimum(-np.log(points[some]) - log_rate, 0.0))
                else:
                    values = for_rows(laws, request, points[some])
                within = request.range_at(points[some])
                figures[:, lines, some] = summarised(values, level, False, within)
        advance(len(groups[lines]))
    figures[1:, np.isnan(draws.coefficients).any(axis=(1, 2))[groups]] = np.nan
    if request.what == "return_level":  # a level under the threshold
        figures[:, points < np.exp(-draws.log_rates[groups, :1]) * (1 - 1e-15)] = np.nan
    return figures


def _unknowns(
    spec: Spec, draws: GroupDraws, groups: np.ndarray, rows: np.ndarray, matrices: list[Matrix]
) -> tuple[list[Any], Any]:
    """The lines' linear predictors and log rate, each (draws, lines, 1) or a `Dual`."""

    def uncertain(values: np.ndarray) -> Any:
        return Dual(values[:1], values[1:]) if draws.slopes else values

    def coefficient(place: Any) -> np.ndarray:
        return draws.coefficients[groups, :, place].T

    etas, zeros = [], np.zeros((draws.coefficients.shape[1], len(groups)))
    for predictor in (each.take(rows) for each in spec.predictors(matrices)):
        etas.append(predictor.shifted(uncertain(zeros + predictor.by_row(coefficient)))[..., None])
    if not draws.log_rates.any():
        return etas, np.zeros((1, 1, 1))
    return etas, uncertain(draws.log_rates[groups].T)[..., None]
