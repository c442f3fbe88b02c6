"""The two ways to run a function of blocks of groups.

On a CPU each block is gathered in NumPy, and one program serves a model at any size. On the device
path each group's tiles are sent once, to one device, and a block is gathered there.
"""

import functools
import itertools
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ggjax.regression.design._grouping import Runs
from ggjax.regression.estimation.batch._tiles import TILE, Block, Form, Tiled
from ggjax.regression.model._blocks import cores, run_stored, stored_program
from ggjax.regression.model._devices import AXIS, for_threads, own_settings
from ggjax.regression.model._placing import bucket
from ggjax.regression.model._spec import Spec

_ACCELERATOR_CELLS = 1 << 25  # 256 MiB, for a block's tiles and for each working array


class Size(NamedTuple):
    """Of a block: its groups, its tiles of each kind, and the tiles in one step of a pass."""

    slots: int
    tiles: int
    at_once: int


SMALLEST = Size(256, 2048, 128)  # a step of this fits a processor's cache
# Few, since each compiles. A call takes the least that holds its groups.
_LARGER = Size(2048, 1 << 14, 1 << 12), Size(1 << 14, 1 << 17, 1 << 15)
# From a `Form`, a `Block`, arrays with a line a slot, and arrays for all the groups.
OfBlock = Callable[[Form, Block, Any, Any], Any]
# For each block, the places among the groups asked for of those in it, and the function's result.
Found = Iterator[tuple[np.ndarray, Any]]


class InBlocks:
    """The blocks are shared among threads."""

    most_groups = SMALLEST.slots

    def __init__(self, form: Form, common: np.ndarray, tiled: list[Tiled]) -> None:
        self._form = form._replace(tiles_at_once=SMALLEST.at_once)
        self._common, self._tiled = common, tiled

    def run(self, function: OfBlock, groups: np.ndarray, own: Any, shared: Any) -> Found:
        def arguments(places: np.ndarray) -> tuple[Any, ...]:
            return self._block(groups[places]), _in_slots(own, [places], SMALLEST.slots), shared

        blocks = _blocks(self._tiled, groups, np.arange(len(groups)), SMALLEST)
        if not blocks:
            return
        with own_settings():
            program = stored_program(function, (self._form,), *(first := arguments(blocks[0])))

        @for_threads
        def of_block(places: np.ndarray) -> tuple[np.ndarray, Any]:
            given = first if places is blocks[0] else arguments(places)
            return places, jax.device_get(program(*given))

        if len(blocks) == 1:
            yield of_block(blocks[0])
            return
        with ThreadPoolExecutor(cores()) as threads:
            yield from threads.map(of_block, blocks)

    def _block(self, groups: np.ndarray) -> Block:
        slots, room, _ = SMALLEST
        block = Block(np.arange(slots) < len(groups), _filled(self._common[groups], slots), [], [])
        for tiles, _, runs in self._tiled:
            owners = Runs.of(runs.sizes[groups]).owners().astype(np.int32)
            block.owners.append(_filled(owners, room, slots))
            block.tiles.append(tiles.take(_filled(runs.rows_of(groups), room), axis=0))
        return block


class _Resident(NamedTuple):
    """A device's groups: `Block.common`, and for each kind of row the tiles and whose they are."""

    common: Any
    tiles: list[Any]
    runs: list[Runs]


# Only the latest pool stays on its devices, so that fits that are merely kept hold none of them.
_latest: weakref.WeakKeyDictionary[Spec, tuple[Mesh, _Resident]] = weakref.WeakKeyDictionary()


class OnDevices:
    """The groups are dealt to the devices in turn, so that any run of them is spread evenly."""

    def __init__(
        self, form: Form, common: np.ndarray, tiled: list[Tiled], spec: Spec, mesh: Mesh
    ) -> None:
        self._form, self._common, self._tiled = form, common, tiled
        self._spec, self._mesh = spec, mesh
        self._sizes = [SMALLEST]
        if _is_accelerator(mesh):
            lines, hessian = sum(each.tiles.shape[1] for each in tiled), sum(form.widths) ** 2
            self._sizes += [
                size
                for size in _LARGER
                if TILE * max(size.tiles * lines, size.at_once * hessian) <= _ACCELERATOR_CELLS
            ]
        self.most_groups = self._sizes[-1].slots * mesh.size

    def run(self, function: OfBlock, groups: np.ndarray, own: Any, shared: Any) -> Found:
        mesh, count = self._mesh, self._mesh.size
        queues = [np.flatnonzero(groups % count == device) for device in range(count)]
        for size in self._sizes:
            blocks = [_blocks(self._tiled, groups, queue, size) for queue in queues]
            if max(map(len, blocks)) < 2:
                break
        fixed = self._form._replace(tiles_at_once=size.at_once), mesh
        numbers = (groups // count + 1).astype(np.int32)  # 0 is for a spare slot
        for turn in itertools.zip_longest(*blocks, fillvalue=np.zeros(0, int)):
            length = max(SMALLEST.slots, 1 << (max(map(len, turn)) - 1).bit_length())
            with own_settings():
                sent = self._dealt(_in_slots((numbers, own), turn, length))
                given = run_stored(_gathered, (size, mesh), self._resident, sent)
                found = run_stored(_on_each_device(function), fixed, *given, shared)
            leaves, structure = jax.tree.flatten(jax.device_get(found))
            for places, *parts in zip(turn, *(np.split(a, count) for a in leaves), strict=True):
                yield places, jax.tree.unflatten(structure, parts)

    def _dealt(self, arrays: Any) -> Any:
        return jax.device_put(arrays, NamedSharding(self._mesh, PartitionSpec(AXIS)))

    @functools.cached_property
    def _resident(self) -> _Resident:
        known, found = _latest.get(self._spec, (None, None))
        if found is None or known != self._mesh:
            _latest.clear()
            count = self._mesh.size
            shares = [self._share(np.arange(i, len(self._common), count)) for i in range(count)]
            found = self._dealt(jax.tree.map(_end_to_end, *shares))
            _latest[self._spec] = self._mesh, found
        return found  # type: ignore[no-any-return]

    def _share(self, groups: np.ndarray) -> _Resident:
        tiles = [each.tiles[each.runs.rows_of(groups)] for each in self._tiled]
        runs = [Runs.of(each.runs.sizes[groups]) for each in self._tiled]
        return _Resident(self._common[groups], tiles, jax.tree.map(np.int32, runs))


def _is_accelerator(mesh: Mesh) -> bool:
    return bool(mesh.devices.flat[0].platform != "cpu")


def _gathered(size: Size, mesh: Mesh, resident: _Resident, sent: Any) -> Any:
    """`InBlocks._block` on each device, and the lines that were `sent`, filled out to every slot.

    Only this small program depends on how large the table is, and how full the block.
    """

    def filled(array: jax.Array) -> jax.Array:
        return jnp.zeros((size.slots, *array.shape[1:]), array.dtype).at[: len(array)].set(array)

    def own(resident: _Resident, sent: Any) -> tuple[Block, Any]:
        numbers, lines = jax.tree.map(filled, sent)
        used, groups, turn = numbers > 0, numbers - 1, jnp.arange(size.tiles)
        block = Block(used, resident.common[groups], [], [])
        for tiles, runs in zip(resident.tiles, resident.runs, strict=True):
            counts = jnp.where(used, runs.sizes[groups], 0)
            ends = counts.cumsum()
            block.owners.append(owners := jnp.searchsorted(ends, turn, "right"))
            places = turn + jnp.take(runs.starts[groups] + counts - ends, owners, mode="clip")
            block.tiles.append(tiles.take(places, axis=0, mode="clip"))
        return block, lines

    each = PartitionSpec(AXIS)
    mapped = jax.shard_map(own, mesh=mesh, in_specs=each, out_specs=each, check_vma=False)
    return mapped(resident, sent)


@functools.cache
def _on_each_device(function: OfBlock) -> Callable[..., Any]:
    """Each device has a block of its own, and none waits on another."""

    @functools.wraps(function)
    def over_devices(form: Form, mesh: Mesh, *arguments: Any) -> Any:
        own, each = functools.partial(function, form), PartitionSpec(AXIS)
        specs = each, each, PartitionSpec()
        mapped = jax.shard_map(own, mesh=mesh, in_specs=specs, out_specs=each, check_vma=False)
        return mapped(*arguments)

    return over_devices


def _blocks(tiled: list[Tiled], groups: np.ndarray, places: np.ndarray, size: Size) -> list[Any]:
    """These places among the groups, as many in turn as a block has room for."""
    ends = [np.append(0, each.runs.sizes[groups[places]].cumsum()) for each in tiled]
    blocks, start = [], 0
    while start < len(places):
        stops = (np.searchsorted(each, each[start] + size.tiles, "right") - 1 for each in ends)
        blocks.append(places[start : (start := int(min(start + size.slots, *stops)))])
    return blocks


def _in_slots(arrays: Any, blocks: Any, slots: int) -> Any:
    """Arrays with a line a group, as one with a line for each slot of each block."""
    return jax.tree.map(
        lambda array: np.concatenate([_filled(array[places], slots) for places in blocks]),
        arrays,
    )


def _end_to_end(*shares: np.ndarray) -> np.ndarray:
    length = bucket(max(1, *map(len, shares)))
    return np.concatenate([_filled(each, length) for each in shares])


def _filled(values: np.ndarray, length: int, spare: int = 0) -> np.ndarray:
    result = np.full((length, *values.shape[1:]), spare, values.dtype)
    result[: len(values)] = values
    return result
