"""The two ways to run a surface's chunks. Each gives one array for each `Layout`.

In blocks, one small kernel serves every formula and every number of rows, so a new fit compiles
nothing. On devices the rows are sent once, and each step is one call.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from ggjax.regression.estimation._chunks import Chunk, Frame, Layout
from ggjax.regression.estimation._kernels import Derivatives, loglik_kernel
from ggjax.regression.model._blocks import Job, compiled, in_blocks, round_up, stored_program
from ggjax.regression.model._devices import AXIS, fetched
from ggjax.regression.model._likelihood import Likelihood, Rows
from ggjax.regression.model._placing import on_each_device, placed
from ggjax.regression.model._spec import Spec

SMALL_BLOCK = 512
_HOST_CHUNK = 16_384  # rows in one matrix product
_CPU_CHUNK = 4096  # rows whose intermediate values fit a processor's cache
_WORTH_OPTIMISING = 2_000_000  # rows on a CPU; fewer are fitted sooner by code that compiles sooner
_ACCELERATOR_CELLS = 1 << 25  # rows times coordinates; this bounds the memory of a step


class InBlocks:
    """The chain rule is in NumPy."""

    def __init__(self, spec: Spec, frame: Frame) -> None:
        self._likelihood = likelihood = Likelihood.of(spec)
        self.layouts = [Layout.of(spec, kind, frame.steps, False) for kind in likelihood.kinds]
        self.owners = [layout.owners for layout in self.layouts]
        self._chunks = {
            layout: [Chunk.of(layout, part, likelihood.constants, frame) for part in _parts(rows)]
            for layout, rows in zip(self.layouts, likelihood.kinds.values(), strict=True)
        }

    @functools.cached_property
    def _kernels(self) -> dict[Layout, Callable[..., Any]]:
        return row_kernels({layout: own[0] for layout, own in self._chunks.items()}, SMALL_BLOCK)

    def _each(self, method: Any, layout: Layout, z: np.ndarray) -> Iterator[np.ndarray]:
        for chunk in self._chunks[layout]:
            found = in_blocks(self._kernels[layout], chunk.inputs(layout, z), SMALL_BLOCK)
            yield method(chunk, Derivatives(*found), np)

    def sums(self, z: np.ndarray) -> list[np.ndarray]:
        return [functools.reduce(np.add, self._each(Chunk.sums, each, z)) for each in self.layouts]

    def scores(self, z: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The places of the rows, and `Chunk.scores`."""
        for layout in self.layouts:
            place = self._likelihood.kinds[layout.kind].place
            yield place, np.hstack(list(self._each(Chunk.scores, layout, z)))[:, : len(place)]


def row_kernels(examples: dict[Layout, Chunk], size: int) -> dict[Layout, Callable[..., Any]]:
    """Each layout's `loglik_kernel`, for blocks of this size."""
    jobs, block = {}, (size,)
    for layout, chunk in reversed(examples.items()):  # the slowest to compile first
        shapes = [() if scalar else block for scalar in layout.scalar]
        numbers = [(shape, float) for shape in shapes + [()] * layout.constants[1]]
        arguments = (*numbers, *((block, bound.dtype.type) for bound in chunk.bounds))
        jobs[layout] = Job(
            loglik_kernel, layout.law, layout.options, arguments, size <= SMALL_BLOCK
        )
    return dict(zip(jobs, compiled(*jobs.values()), strict=True))


def _parts(rows: Rows) -> Iterator[Rows]:
    for start in range(0, len(rows.place), _HOST_CHUNK):
        count = min(_HOST_CHUNK, len(rows.place) - start)
        yield rows.part(slice(start, start + count), round_up(count, SMALL_BLOCK))


class OnDevices:
    """Each device takes its own rows a chunk at a time, inside one compiled program."""

    def __init__(self, spec: Spec, frame: Frame, mesh: Mesh) -> None:
        self._likelihood, self._frame = placed(spec, mesh), frame
        self.layouts = [Layout.of(spec, kind, frame.steps, True) for kind in self._likelihood.kinds]
        self.owners = [layout.owners for layout in self.layouts]
        self._fixed = tuple(self.layouts), mesh
        self._hasty = int(spec.counts.rows < _WORTH_OPTIMISING * mesh.size)

    def _run(self, function: Callable[..., Any], z: np.ndarray) -> Any:
        arguments = self._likelihood, self._frame, z
        return stored_program(function, self._fixed, *arguments, hasty=self._hasty)(*arguments)

    def sums(self, z: np.ndarray) -> list[np.ndarray]:
        return list(map(np.asarray, self._run(_sums, z)))

    def scores(self, z: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """As in `InBlocks`, for this process's rows. The padding has scores of 0."""
        for layout, scores in zip(self.layouts, self._run(_scores, z), strict=True):
            yield fetched(self._likelihood.kinds[layout.kind].place), fetched(scores)


def _over_chunks(
    method: Any, layout: Layout, mesh: Mesh, likelihood: Likelihood, frame: Frame, z: jax.Array
) -> jax.Array:
    """`method` of each chunk of one device's rows, along a new first axis."""
    rows, kernel = likelihood.kinds[layout.kind], loglik_kernel(layout.law.law, *layout.options)
    length, most = len(rows.weight), max(_ACCELERATOR_CELLS // max(len(z), 8), _CPU_CHUNK)
    most = _CPU_CHUNK if mesh.devices.flat[0].platform == "cpu" else most
    size = length if length <= most else math.gcd(length, 1 << most.bit_length() - 1)

    def of_chunk(start: jax.Array) -> jax.Array:
        some = jax.tree.map(lambda each: jax.lax.dynamic_slice_in_dim(each, start, size, -1), rows)
        chunk = Chunk.of(layout, some, likelihood.constants, frame)
        return method(chunk, Derivatives(*kernel(*chunk.inputs(layout, z))), jnp)

    return jax.lax.map(of_chunk, np.arange(0, length, size))


def _sums(layouts: tuple[Layout, ...], mesh: Mesh, *arguments: Any) -> list[jax.Array]:
    def own(*arguments: Any) -> list[jax.Array]:
        sums = [_over_chunks(Chunk.sums, each, mesh, *arguments).sum(axis=0) for each in layouts]
        return jax.lax.psum(sums, AXIS)

    return on_each_device(own, mesh, PartitionSpec())(*arguments)


def _scores(layouts: tuple[Layout, ...], mesh: Mesh, *arguments: Any) -> list[jax.Array]:
    def own(*arguments: Any) -> list[jax.Array]:
        found = (_over_chunks(Chunk.scores, each, mesh, *arguments) for each in layouts)
        return [jax.lax.collapse(each.swapaxes(0, 1), 1) for each in found]

    return on_each_device(own, mesh, PartitionSpec(None, AXIS))(*arguments)
