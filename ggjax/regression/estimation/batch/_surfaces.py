"""Many groups' log-likelihoods, packed into blocks of one shape and sent to the devices."""

import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from ggjax.regression.design._grouping import Runs
from ggjax.regression.estimation.batch._coordinates import group_coordinates
from ggjax.regression.estimation.batch._newton import TILE, Ascents, Orders, ascent_kernel
from ggjax.regression.model._blocks import Job, compiled, cores
from ggjax.regression.model._devices import own_settings
from ggjax.regression.model._likelihood import Likelihood, Rows
from ggjax.regression.model._pool import Pool

SLOTS, _TILES = 256, 2048  # the groups in a block, and the tiles of each term


class _Tiled(NamedTuple):
    """One term's rows as (tiles, lines, `TILE`), and which of the tiles are each group's."""

    tiles: np.ndarray
    runs: Runs


class Surfaces:
    """What `Surface` is for one fit, for each member of a pool. Groups lie along first axes."""

    def __init__(self, pool: Pool, mesh: Mesh | None = None) -> None:
        self.pool, self.spec, self.coordinates = pool, pool.spec, group_coordinates(pool)
        self.size = self.coordinates.steps.shape[-1]
        self.kinds = Likelihood.of(pool.spec).kinds
        self._mesh = None if mesh is None else Mesh(mesh.devices.ravel(), ("blocks",))
        self._shared = tuple(design.constant for design in pool.spec.designs)
        self._common = np.vstack([np.empty((0, len(pool.members))), *self._lines(shared=True)])
        self._tiled = [self._tile(rows) for rows in self.kinds.values()]

    @property
    def small_enough(self) -> np.ndarray:
        """Which groups fit in a block. A larger one gains nothing from a batch."""
        return np.all([each.runs.sizes <= _TILES for each in self._tiled], axis=0)

    def of_role(self, role: str) -> np.ndarray:
        mask = np.zeros(self.size, bool)
        for position in self.spec.family.with_role(role):
            mask[self.coordinates.parts[position]] = True
        return mask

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
        """Maximise from each `z`, under these `Orders`. A group may come more than once."""
        count, size = z.shape
        shapes = (size,), (), (size,), (size, size)
        found = Ascents._make(
            [*(np.empty((count, *each)) for each in shapes), np.empty(count, int)]
        )
        others = (
            np.broadcast_to(each, z.shape).T
            for each in (z if reserve is None else reserve, low, high)
        )
        by_group = self._common[:, groups], z.T, np.broadcast_to(floor, count), *others
        scale, constants = self.of_role("scale"), np.array(self.spec.family.constants, float)
        wider = 1.0 * (scale & (scale.cumsum() == 1))  # the first coordinate is the intercept

        def packed(some: slice) -> list[np.ndarray]:
            common, *own = (_filled(each[..., some], SLOTS) for each in by_group)
            orders = Orders._make([*own, wider, np.array(rough, float)])
            orders.floor[some.stop - some.start :] = np.inf
            terms = (array for each in self._tiled for array in _block_of(each, groups[some]))
            return [common, constants, *orders, *terms]

        def run(blocks: Sequence[slice]) -> None:
            with own_settings():  # the setting belongs to a thread
                results = self._run([packed(some) for some in blocks])
            for some, result in zip(blocks, results, strict=False):
                own = (np.moveaxis(each, -1, 0)[: some.stop - some.start] for each in result)
                put(found, some, Ascents(*own))

        blocks, together = list(self._blocks(groups)), self._mesh.size if self._mesh else 1
        rounds = [blocks[i : i + together] for i in range(0, len(blocks), together)]
        if self._mesh is not None or len(rounds) < 2:
            list(map(run, rounds))
        else:
            with ThreadPoolExecutor(cores()) as threads:
                list(threads.map(run, rounds))
        return found

    def _lines(self, shared: bool) -> list[np.ndarray]:
        pairs = zip(self.coordinates.lines, self._shared, strict=True)
        return [lines for lines, is_shared in pairs if is_shared == shared]

    def _tile(self, term: Rows) -> _Tiled:
        """A group's last tile is filled with copies of its last row, of weight zero."""
        owners = self.pool.runs.owners()[term.place]
        order = np.argsort(owners, kind="stable")
        rows = Runs.of(np.bincount(owners, minlength=len(self.pool.members)))
        tiles = Runs.of(-(-rows.sizes // TILE))
        groups = tiles.owners()[:, None]
        within = (np.arange(len(groups))[:, None] - tiles.starts[groups]) * TILE + np.arange(TILE)
        chosen = order[rows.starts[groups] + np.minimum(within, rows.sizes[groups] - 1)]
        own = term.place[chosen]
        weight = term.weight[chosen] * (within < rows.sizes[groups])
        lines = [weight / self.coordinates.mean_weight[groups]]
        lines += [line[own] for each in self._lines(shared=False) for line in each]
        return _Tiled(np.stack([*lines, *(bound[chosen] for bound in term.bounds)], 1), tiles)

    def _blocks(self, groups: np.ndarray) -> Iterator[slice]:
        """As many groups in turn as a block has room for; fewer, if a device would stand idle."""
        ends = [np.append(0, each.runs.sizes[groups].cumsum()) for each in self._tiled]
        most, start = min(SLOTS, -(-len(groups) // (self._mesh.size if self._mesh else 1))), 0
        while start < len(groups):
            stops = (np.searchsorted(each, each[start] + _TILES, "right") - 1 for each in ends)
            stop = int(min(start + most, *stops))
            yield slice(start, stop)
            start = stop

    def _run(self, blocks: list[list[np.ndarray]]) -> list[Any]:
        family, parts = self.spec.family, self.coordinates.parts
        kinds = tuple(map(tuple, self.kinds))
        widths = tuple(part.stop - part.start for part in parts)
        options = kinds, widths, self._shared, len(family.base.parameters)
        arguments = tuple((each.shape, each.dtype.type) for each in blocks[0])
        job = Job(ascent_kernel, family.search.hessian_law or family.law, options, arguments, False)
        if self._mesh is None:
            return [jax.device_get(compiled(job)[0](*blocks[0]))]
        blocks += blocks[-1:] * (self._mesh.size - len(blocks))
        with jax.set_mesh(self._mesh):
            results = _sharded(job, self._mesh)(*map(np.stack, zip(*blocks, strict=True)))
        return list(zip(*jax.device_get(results), strict=True))


@functools.cache
def _sharded(job: Job, mesh: Mesh) -> Callable[..., Any]:
    """Each device climbs a block of its own, and none waits on another."""
    kernel, each = job.build(job.law.law, *job.options), PartitionSpec("blocks")

    def on_device(*blocks: jax.Array) -> list[jax.Array]:
        return [result[None] for result in kernel(*(block[0] for block in blocks))]

    return jax.jit(
        jax.shard_map(on_device, mesh=mesh, in_specs=each, out_specs=each, check_vma=False)
    )


def _block_of(term: _Tiled, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slot that owns each tile, which is `SLOTS` for a spare one, and the tiles."""
    chosen, owners = term.runs.rows_of(groups), np.full(_TILES, SLOTS, np.int32)
    owners[: len(chosen)] = Runs.of(term.runs.sizes[groups]).owners()
    return owners, term.tiles.take(_filled(chosen, _TILES), axis=0)


def _filled(values: np.ndarray, length: int) -> np.ndarray:
    result = np.zeros((*values.shape[:-1], length), values.dtype)
    result[..., : values.shape[-1]] = values
    return result


def put(ascents: Ascents, places: Any, others: Ascents) -> None:
    for own, other in zip(ascents, others, strict=True):
        own[places] = other


def taken(ascents: Ascents, places: Any) -> Ascents:
    return Ascents(*(each[places] for each in ascents))
