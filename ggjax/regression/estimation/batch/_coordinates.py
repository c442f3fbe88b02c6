"""Each group's starting point, and steps from it that are free of units, as `Surface` has them."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.model._coordinates import units
from ggjax.regression.model._pool import Pool
from ggjax.regression.model._spec import slices_of
from ggjax.regression.model._starts import typical_values

# A column that keeps less than this share of its length is left for `fit` to judge.
_NEARLY_COLLINEAR = 1e-9


class Coordinates(NamedTuple):
    """A group's coefficients are `anchor + steps @ z`.

    Attributes:
        parts: The coordinates of each parameter.
        lines: For each parameter, its predictor at z = 0 and then the slope in each of its
            coordinates. Each has a value a row, or a value a group if there are no covariates.
        full_rank: Whether a group's own rows determine every column, and so have every level.
    """

    anchor: np.ndarray
    steps: np.ndarray
    parts: list[slice]
    lines: list[np.ndarray]
    full_rank: np.ndarray
    mean_weight: np.ndarray


def group_coordinates(pool: Pool) -> Coordinates:
    spec, runs, family = pool.spec, pool.runs, pool.spec.family
    count, total = len(runs.sizes), runs.total(spec.weights)
    parts = slices_of([int(spec.free[part].sum()) for part in spec.slices])
    shares = spec.weights / runs.spread(total)
    steps, full_rank = np.zeros((count, len(spec.names), parts[-1].stop)), total > 0

    def mean(values: np.ndarray) -> np.ndarray:
        return runs.total(shares * values)

    def per_row(position: int, values: np.ndarray) -> np.ndarray:
        return runs.spread(values) if spec.designs[position].constant else values

    start = np.nan_to_num(spec.fixed) if _is_located(pool) else family.search.start(spec)
    anchor, lines = np.tile(start, (count, 1)), []
    for position, eta in enumerate(spec.linear_predictors(start)):
        design, part = spec.designs[position], spec.slices[position]
        free = spec.free[part]
        if design.constant:
            steps[:, part, parts[position]] = np.eye(len(free))[:, free]
            lines.append(np.vstack([np.full(count, eta), np.ones((free.sum(), count))]))
            continue
        X = spec.matrices[position].values
        columns, whitening, sound = _whitened(pool, X, free, design.is_effect, mean)
        steps[:, part, parts[position]], full_rank = whitening, full_rank & sound
        lines.append(np.vstack([eta, columns]))

    def move_to(position: int, target: np.ndarray) -> None:
        own = lines[position]
        gap = target - per_row(position, own[0])
        for coordinate, slope in enumerate(own[1:], parts[position].start):
            z = mean(gap * per_row(position, slope))
            anchor[...] += steps[..., coordinate] * z[:, None]
            own[0] += slope * (z if spec.designs[position].constant else runs.spread(z))

    sizes: Any = list(units(spec, start))
    if family.search.units is not None:  # they hang on the data, as Gompertz's growth on the times
        starts, sizes = _own_starts(pool, full_rank)
        for position, each in enumerate(spec.predictors()):
            move_to(position, each.shifted(each.by_row(lambda i: runs.spread(starts[:, i]))))
    elif _is_located(pool):
        y = typical_values(spec)[0]
        move_to(0, y)
        if family.scale is not None:
            gaps = np.abs(y - per_row(0, lines[0][0])) * (spec.weights > 0)
            spread = np.maximum(np.sqrt(mean(gaps**2)), runs.total(gaps, np.maximum) / 8)
            move_to(family.scale, runs.spread(np.log(spread)))
            sizes[0] = np.exp(mean(per_row(family.scale, lines[family.scale][0])))
    for position, (own, size) in enumerate(zip(lines, sizes, strict=True)):
        size = np.broadcast_to(size, count)
        steps[..., parts[position]] *= size[:, None, None]
        own[1:] *= size if spec.designs[position].constant else runs.spread(size)
    mean_weight = total / runs.total(spec.weights > 0)
    return Coordinates(anchor, steps, parts, lines, full_rank, mean_weight)


def _is_located(pool: Pool) -> bool:
    """Whether least squares gives each group a start. Otherwise all take that of the pool."""
    return pool.spec.family.parameters[0].role == "location"


def _own_starts(pool: Pool, full_rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(groups, coefficients) and (parameters, groups): the starts and units that `fit` takes."""
    starts = np.full((len(full_rank), len(pool.spec.names)), np.nan)
    sizes = np.ones((len(pool.spec.designs), len(full_rank)))
    for member in np.flatnonzero(full_rank).tolist():
        with contextlib.suppress(ValueError, ArithmeticError):  # `fit` will say what is wrong
            spec = pool.spec_of(member)
            start = spec.family.search.start(spec)
            starts[member], sizes[:, member] = start, units(spec, start)
    return starts, sizes


def _whitened(
    pool: Pool, X: np.ndarray, free: np.ndarray, is_effect: bool, mean: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Modified Gram-Schmidt in every group: X's new columns, the steps, and where it is sound."""
    runs, extra = pool.runs, int(is_effect)
    order = np.argsort(~free, kind="stable")
    columns = np.vstack([np.ones((extra, len(X))), X.T[order]])
    steps = np.tile(np.eye(len(columns)), (len(runs.sizes), 1, 1))
    sound = np.ones(len(runs.sizes), bool)
    for j, column in enumerate(columns):
        length = np.sqrt(mean(column**2))
        for i in range(j):
            shared = mean(columns[i] * column)
            column -= runs.spread(shared) * columns[i]
            steps[..., j] -= shared[:, None] * steps[..., i]
        left = np.sqrt(mean(column**2))
        sound &= left > _NEARLY_COLLINEAR * length
        column /= runs.spread(left)
        steps[..., j] /= left[:, None]
    moving = slice(extra, extra + free.sum())
    columns, steps = columns[moving], steps[..., moving]
    if is_effect:  # it has no intercept, so a step moves its mean as well
        drift = -steps[:, 0]
        shorter = np.hypot(1, drift)
        columns = (columns + runs.spread(drift).T) / runs.spread(shorter).T
        steps = steps / shorter[:, None]
    return columns, steps[:, extra + np.argsort(order)], sound
