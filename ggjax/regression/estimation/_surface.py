"""The log-likelihood with its exact gradient and Hessian, in coordinates free of units.

Only the derivatives of a row in its linear predictors are compiled. The chain rule to the
coefficients is a matrix product, so one kernel serves every formula and every number of rows.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ggjax.regression.estimation._floor import Floor
from ggjax.regression.estimation._kernels import Derivatives, loglik_kernel
from ggjax.regression.model._blocks import Job, compiled, in_blocks, padded, round_up
from ggjax.regression.model._coordinates import natural_steps
from ggjax.regression.model._family import NamedLaw
from ggjax.regression.model._likelihood import Kind, likelihood_terms
from ggjax.regression.model._slopes import Slopes, gains_from_falling
from ggjax.regression.model._spec import Spec, slices_of

SMALL_BLOCK, LARGE_BLOCK = 512, 4096
_CLEAR = 1e-7  # a slope that is just clear of the floor
_CHUNK = 16_384  # rows in one matrix product, on each device
_MANY_ROWS = 250_000  # beyond this, a faster kernel repays a slower compilation


class Point(NamedTuple):
    """The log-likelihood and its derivatives at `z`. The value is -inf if any is not finite.

    It is also -inf beyond the `floor`, if there is one. On that, the Hessian includes its
    stiffness. `climb` keeps to a point's floor, so derive one point from another by `_replace`.
    """

    z: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray
    floor: Floor | None = None

    def stiffened(self, weight: float) -> "Point":
        """The log-likelihood is in units of `weight`."""
        if self.floor is None or self.value == -np.inf:
            return self
        hessian = self.floor.stiffened(self.z, self.gradient, self.hessian, weight)
        return self._replace(hessian=hessian)


class _Layout(NamedTuple):
    """How the rows of one term reach the kernel.

    Attributes:
        reach: For each predictor, the coordinates (start, stop) that move it.
        scalar: For each, whether the kernel gets it 0-d.
        constants: Where the law's constants go among the predictors, and how many there are.
        by_curve: Whether the first two predictors are the value and slope of a `Basis`'s curve.
    """

    law: NamedLaw
    kind: Kind
    reach: tuple[tuple[int, int], ...]
    scalar: tuple[bool, ...]
    constants: tuple[int, int]
    by_curve: bool

    @property
    def options(self) -> tuple[Any, ...]:
        return tuple(self.kind), len(self.scalar), *self.constants


class _Chunk(NamedTuple):
    """Rows of one term, along the last axis. Predictor i is `base[i] + z[reach] @ design[i]`."""

    weight: Any
    base: Any
    design: tuple[Any, ...]
    bounds: tuple[Any, ...]


def _kernel_inputs(layout: _Layout, chunk: _Chunk, z: Any, numbers: Any) -> list[Any]:
    """`numbers` holds what is 0-d: a place for each of the family's predictors, then constants."""
    count, constants = len(layout.scalar), layout.constants[1]
    etas = [
        numbers[i, ...] if scalar else chunk.base[i] + z[slice(*reach)] @ chunk.design[i]
        for i, (reach, scalar) in enumerate(zip(layout.reach, layout.scalar, strict=True))
    ]
    return [*etas, *(numbers[count + i, ...] for i in range(constants)), *chunk.bounds]


def _sums(chunk: _Chunk, derivatives: Derivatives, xp: Any) -> Any:
    """A chunk's value, gradient and flat Hessian, in NumPy or JAX, by each predictor's reach."""
    Z, k, weight = chunk.design, len(chunk.design), chunk.weight
    gradient = [Z[i] @ (weight * derivatives.first(i)) for i in range(k)]
    below = [
        [Z[i] @ (Z[j] * (weight * derivatives.second(i, j))).T for j in range(i + 1)]
        for i in range(k)
    ]
    hessian = [
        xp.concatenate([*below[i], *(below[j][i].T for j in range(i + 1, k))], axis=1).ravel()
        for i in range(k)
    ]
    return xp.concatenate([(weight * derivatives.value).sum(keepdims=True), *gradient, *hessian])


@functools.cache
def _sharded_sums(layout: _Layout, mesh: Mesh) -> Callable[..., jax.Array]:
    kernel = loglik_kernel(layout.law.law, *layout.options)

    def sharded_sums(chunk: _Chunk, z: jax.Array, numbers: jax.Array) -> jax.Array:
        return _sums(chunk, Derivatives(*kernel(*_kernel_inputs(layout, chunk, z, numbers))), jnp)

    return jax.jit(sharded_sums, out_shardings=NamedSharding(mesh, PartitionSpec()))


class Surface:
    """The log-likelihood at the coefficients `anchor + steps @ z`, for weights of mean 1.

    A unit step in z moves a linear predictor by its natural unit, such as a location by one scale,
    so the optimiser sees the same problem in any units. Call it with x64 on.
    """

    def __init__(
        self,
        spec: Spec,
        anchor: np.ndarray,
        mesh: Mesh | None = None,
        accelerating: tuple[str, ...] = (),
    ) -> None:
        self.spec, self.anchor = spec, anchor
        self.mean_weight = spec.counts.weight / spec.counts.rows
        self.parts = slices_of([int(spec.free[part].sum()) for part in spec.slices])
        self.steps = natural_steps(spec, anchor, accelerating)
        slopes = Slopes.of(spec) if gains_from_falling(spec) else None
        self.floor = None if slopes is None else Floor(slopes, anchor, self.steps)
        self._block = SMALL_BLOCK if spec.counts.rows <= _MANY_ROWS else LARGE_BLOCK
        self._etas = spec.linear_predictors(anchor, spec.observations.matrices)
        # The rows go over all the mesh's devices, whatever its axes are called.
        self._mesh = None if mesh is None else Mesh(mesh.devices.ravel(), ("rows",))
        chunks = self._host_chunks if mesh is None else self._sharded_chunks
        self._terms = {self._layout(term.kind): term for term in likelihood_terms(spec)}
        self._chunks = {layout: list(chunks(layout)) for layout in self._terms}
        self._owners = {layout: self._owner(layout) for layout in self._terms}

    @property
    def size(self) -> int:
        return self.steps.shape[1]

    def coefficients(self, z: np.ndarray) -> np.ndarray:
        return self.anchor + self.steps @ z

    def of_role(self, role: str) -> np.ndarray:
        """Which coordinates belong to the parameters with this role."""
        mask = np.zeros(self.size, bool)
        for position in self.spec.family.with_role(role):
            mask[self.parts[position]] = True
        return mask

    def __call__(self, z: np.ndarray) -> Point:
        return self.bounded(z).stiffened(self.mean_weight)

    def bounded(self, z: np.ndarray) -> Point:
        """Without the floor's stiffness."""
        allowed = self.floor is None or self.floor.lowest(z) > 0
        return self._summed(z) if allowed else self._impossible(z)

    def continued(self, z: np.ndarray) -> Point:
        """With no floor. Beyond where that is, the quadratic about its nearest point."""
        inside = None if self.floor is None else self.floor.nearest(z, np.eye(self.size), _CLEAR)
        point = self._summed(z if inside is None else inside)
        step = z - point.z
        slope = point.gradient + point.hessian @ step
        return Point(z, point.value + step @ (point.gradient + slope) / 2, slope, point.hessian)

    def _impossible(self, z: np.ndarray) -> Point:
        return Point(z, -np.inf, np.zeros(self.size), -np.eye(self.size), self.floor)

    def _summed(self, z: np.ndarray) -> Point:
        value, gradient, hessian = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        with np.errstate(all="ignore"):
            for layout, chunks in self._chunks.items():
                if not chunks:
                    continue
                sums = functools.reduce(np.add, (self._sums(layout, c, z) for c in chunks))
                owner = self._owners[layout]
                if not np.abs(sums).max() < 1e100:
                    return self._impossible(z)
                count = len(owner)
                value += sums[0]
                np.add.at(gradient, owner, sums[1 : 1 + count])
                np.add.at(hessian, (owner[:, None], owner), sums[1 + count :].reshape(count, count))
        return Point(z, float(value), gradient, hessian, self.floor)

    def scores(self, z: np.ndarray) -> np.ndarray:
        """The gradient of each of this process's observations, times its weight."""
        scores = np.zeros((len(self.spec.observations.weights), self.size))
        for layout, term in self._terms.items():
            starts = range(0, len(term.rows), _CHUNK)
            for start, chunk in zip(starts, self._host_chunks(layout), strict=True):
                rows, slopes = (
                    term.rows[start : start + _CHUNK],
                    self._derivatives(layout, chunk, z),
                )
                for i, (design, reach) in enumerate(zip(chunk.design, layout.reach, strict=True)):
                    own = (slopes.first(i) * chunk.weight * design).T[: len(rows)]
                    np.add.at(scores[:, slice(*reach)], rows, own)
        return scores

    def _layout(self, kind: Kind) -> _Layout:
        spec, family = self.spec, self.spec.family
        pairs = zip(family.parameters, spec.designs, strict=True)
        scalar = tuple(parameter.scalar and design.constant for parameter, design in pairs)
        count = len(family.base.parameters)
        if family.basis is None or kind.name == "interval":  # an interval is read at many times
            law, reach = (
                family.search.hessian_law or family.law,
                tuple(map(self._reach, spec.slices)),
            )
            return _Layout(law, kind, reach, scalar, (count, len(family.constants)), False)
        curve = slice(0, spec.slices[count - 1].stop)
        reach = tuple(map(self._reach, [curve, curve, *spec.slices[count:]]))
        return _Layout(family.basis.law, kind, reach, (False,) * len(reach), (2, 0), True)

    def _reach(self, coefficients: slice) -> tuple[int, int]:
        moving = np.flatnonzero(self.steps[coefficients].any(axis=0))
        return (int(moving[0]), int(moving[-1]) + 1) if len(moving) else (0, 0)

    @staticmethod
    def _owner(layout: _Layout) -> np.ndarray:
        """The coordinate that each line of a chunk's designs stands for."""
        return np.concatenate([np.arange(*reach) for reach in layout.reach])

    def _numbers(self, z: np.ndarray) -> np.ndarray:
        coefficients = self.coefficients(z)
        sums = (coefficients[part].sum() for part in self.spec.slices)
        return np.array([*sums, *self.spec.family.constants])

    def _derivatives(self, layout: _Layout, chunk: _Chunk, z: np.ndarray) -> Derivatives:
        inputs = _kernel_inputs(layout, chunk, z, self._numbers(z))
        return Derivatives(*in_blocks(self._kernels[layout], inputs, self._block))

    @functools.cached_property
    def _kernels(self) -> dict[_Layout, Callable[..., Any]]:
        jobs, block = {}, (self._block,)
        for layout, term in reversed(self._terms.items()):  # the slowest to compile first
            if len(term.rows):
                shapes = [() if scalar else block for scalar in layout.scalar]
                numbers = [(shape, float) for shape in shapes + [()] * layout.constants[1]]
                arguments = (*numbers, *((block, bound.dtype.type) for bound in term.bounds))
                hasty = self._block == SMALL_BLOCK
                jobs[layout] = Job(loglik_kernel, layout.law, layout.options, arguments, hasty)
        return dict(zip(jobs, compiled(*jobs.values()), strict=True))

    def _sums(self, layout: _Layout, chunk: _Chunk, z: np.ndarray) -> np.ndarray:
        if self._mesh is None:
            return _sums(chunk, self._derivatives(layout, chunk, z), np)
        with jax.set_mesh(self._mesh):
            return np.asarray(_sharded_sums(layout, self._mesh)(chunk, z, self._numbers(z)))

    def _chunk(self, layout: _Layout, start: int, stop: int, length: int) -> _Chunk:
        """The term's rows from `start` to `stop`, padded to `length` by rows of weight zero."""
        term, observed = self._terms[layout], self.spec.observations
        rows = padded(term.rows[start:stop], length)
        weight = observed.weights[term.rows[start:stop]] * term.sign[start:stop] / self.mean_weight
        bounds = tuple(padded(bound[start:stop], length) for bound in term.bounds)

        def predictor(position: int, reach: tuple[int, int]) -> np.ndarray:
            """Its base, above its design."""
            eta, X = self._etas[position], observed.matrices[position].values
            steps = self.steps[self.spec.slices[position], slice(*reach)]
            lines = np.empty((1 + steps.shape[1], length))
            lines[0] = eta[rows] if np.ndim(eta) else eta
            lines[1:] = steps.T @ (X[rows] if np.ndim(eta) else X).T
            return lines

        predictors: list[Any] = []
        family, plain = self.spec.family, range(len(self._etas))
        if layout.by_curve and family.basis is not None:
            count = len(family.base.parameters)
            own, plain = [predictor(i, layout.reach[0]) for i in range(count)], plain[count:]
            for weights in family.basis.columns(bounds[0], family.constants):
                predictors.append(sum(map(np.multiply, own, weights)))
        predictors += map(predictor, plain, layout.reach[len(predictors) :])
        base, design = zip(*((lines[0], lines[1:]) for lines in predictors), strict=True)
        return _Chunk(np.append(weight, np.zeros(length - len(weight))), base, design, bounds)

    def _host_chunks(self, layout: _Layout) -> Iterator[_Chunk]:
        count = len(self._terms[layout].rows)
        for start in range(0, count, _CHUNK):
            stop = min(start + _CHUNK, count)
            yield self._chunk(layout, start, stop, round_up(stop - start, self._block))

    def _sharded_chunks(self, layout: _Layout) -> Iterator[_Chunk]:
        """Chunks of one shape, as many in every process, each spread over the whole mesh."""
        assert self._mesh is not None
        processes, devices = self.spec.processes, len(self._mesh.local_devices)
        count = len(self._terms[layout].rows)
        most = max(processes.gather(-(-count // devices)))
        if most == 0:
            return
        each = SMALL_BLOCK if most <= 4 * SMALL_BLOCK else _CHUNK
        # A process with too few rows of this kind pads with another's, at weight zero.
        spares = processes.gather(self._chunk(layout, 0, 1, 1) if count else None)
        spare = next(chunk for chunk in spares if chunk is not None)._replace(weight=np.zeros(1))
        length = each * devices
        for start in range(0, most * devices, length):
            if start < count:
                chunk = self._chunk(layout, start, start + length, length)
            else:
                chunk = jax.tree.map(lambda array: padded(array, length), spare)
            yield jax.tree.map(lambda array: self._spread(array, each), chunk)

    def _spread(self, local: np.ndarray, each: int) -> jax.Array:
        assert self._mesh is not None
        sharding = NamedSharding(self._mesh, PartitionSpec(*[None] * (local.ndim - 1), "rows"))
        shape = (*local.shape[:-1], each * self._mesh.size)
        return jax.make_array_from_process_local_data(sharding, local, shape)


class Surfaces(NamedTuple):
    """What the surfaces of one search share. `accelerating` is as in `natural_steps`."""

    mesh: Mesh | None
    accelerating: tuple[str, ...] = ()

    def __call__(self, spec: Spec, anchor: np.ndarray) -> Surface:
        return Surface(spec, anchor, *self)
