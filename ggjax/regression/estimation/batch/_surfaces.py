"""Many groups' log-likelihoods: their ascents, and their rows' scores."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from ggjax.regression.estimation.batch._coordinates import group_coordinates
from ggjax.regression.estimation.batch._executors import SMALLEST, InBlocks, OnDevices
from ggjax.regression.estimation.batch._newton import Ascents, Orders, Starts, ascents
from ggjax.regression.estimation.batch._tiles import Block, Form, Tiled
from ggjax.regression.model._likelihood import Likelihood
from ggjax.regression.model._pool import Pool

_POINTS_A_SLOT = 16  # they share one copy of their group's tiles


class Surfaces:
    """What `Surface` is for one fit, for each member of a pool. Groups lie along first axes.

    Attributes:
        roles: That of each coordinate's parameter.
        small_enough: Which groups fit in any block. A larger one gains nothing from a batch.
    """

    def __init__(self, pool: Pool, mesh: Mesh | None) -> None:
        """`mesh` is as `device_path` gives it."""
        spec, family, frame = pool.spec, pool.spec.family, group_coordinates(pool)
        self.pool, self.spec, self.coordinates, self.size = pool, spec, frame, frame.steps.shape[-1]
        likelihood, shared = Likelihood.of(spec), tuple(each.constant for each in spec.designs)
        widths = tuple(part.stop - part.start for part in frame.parts)
        self.roles = np.repeat([each.role for each in family.parameters], widths)
        by_row, by_group = [], [np.empty((len(pool.members), 0))]  # type: ignore[var-annotated]
        for lines, is_shared in zip(frame.lines, shared, strict=True):
            (by_group if is_shared else by_row).extend(lines)
        self._constants = likelihood.constants
        self._tiled = [
            Tiled.of(rows, pool.runs, frame.mean_weight, by_row)
            for rows in likelihood.kinds.values()
        ]
        self.small_enough = np.all([each.runs.sizes <= SMALLEST.tiles for each in self._tiled], 0)
        law = family.search.hessian_law or family.law
        form = Form(law, tuple(likelihood.kinds), widths, shared, likelihood.place)
        rows = form, np.column_stack(by_group), self._tiled
        self.executor = InBlocks(*rows) if mesh is None else OnDevices(*rows, spec, mesh)

    def climb(
        self,
        groups: np.ndarray,
        z: np.ndarray,
        low: Any = -np.inf,
        high: Any = np.inf,
        *,
        rough: float = 0.0,
        floor: Any = -np.inf,
        reserve: np.ndarray | None = None,
    ) -> Ascents:
        """Maximise from each `z`, as `Starts` and `Orders` say. A group may come more than once."""
        count, size = z.shape
        shapes = (size,), (), (size,), (size, size)
        found = Ascents._make(
            [*(np.empty((count, *each)) for each in shapes), np.empty(count, int)]
        )
        starts = Starts(z, np.full(count, floor, float), z if reserve is None else reserve)
        scale = self.roles == "scale"
        wider = 1.0 * (scale & (scale.cumsum() == 1))  # the first coordinate is the intercept
        limits = np.full(size, low, float), np.full(size, high, float)
        orders = Orders(*limits, wider, np.array(rough, float), self._constants)
        for places, some in self.executor.run(ascents, groups, starts, orders):
            put(found, places, taken(some, slice(len(places))))
        return found

    def logliks(self, groups: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The values alone, and -inf where there is no law. Each group's points lie together."""
        turn = np.arange(len(groups))
        firsts = np.maximum.accumulate(turn * (np.diff(groups, prepend=-1) != 0))
        within = (turn - firsts) % _POINTS_A_SLOT
        slots, owners = (within == 0).cumsum() - 1, groups[within == 0]
        points = np.zeros((len(owners), _POINTS_A_SLOT, self.size))
        points[slots, within], values = z, np.empty(points.shape[:2])
        for places, found in self.executor.run(_logliks, owners, points, self._constants):
            values[places] = found[: len(places)]
        return np.where(values < np.inf, values, -np.inf)[slots, within]

    def scores(self, groups: np.ndarray, z: np.ndarray) -> np.ndarray:
        """(pooled rows, coordinates): each row's gradient times its weight; 0 in other groups."""
        scores = np.zeros((len(self.spec.weights), self.size))
        for places, found in self.executor.run(_scores, groups, z, self._constants):
            for tiled, own in zip(self._tiled, found, strict=True):
                rows = tiled.places[tiled.runs.rows_of(groups[places])]
                np.add.at(scores, rows, own[: len(rows)])
        return scores


def _logliks(form: Form, block: Block, z: Array, constants: Array) -> Array:
    """(slots, points)."""
    totals = jnp.zeros(z.shape[:2])
    for kind, owners, tiles in zip(form.kinds, block.owners, block.tiles, strict=True):
        common, at = (each.take(owners, axis=0, mode="clip").T for each in (block.common, z))
        found = form.values(kind, tiles, common, at[:, :, None], constants)
        totals = totals.at[owners].add(found.T, mode="drop")
    return totals


def _scores(form: Form, block: Block, z: Array, constants: Array) -> list[Array]:
    """For each kind of row, (tiles, `TILE`, coordinates)."""
    found = []
    for kind, owners, tiles in zip(form.kinds, block.owners, block.tiles, strict=True):
        common, at = (each.take(owners, axis=0, mode="clip").T for each in (block.common, z))
        found.append(form.expansion(kind, tiles, common, at, constants)[1].T)
    return found


def put(ascents: Ascents, places: Any, others: Ascents) -> None:
    for own, other in zip(ascents, others, strict=True):
        own[places] = other


def taken(ascents: Ascents, places: Any) -> Ascents:
    return Ascents(*(each[places] for each in ascents))
