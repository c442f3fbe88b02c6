"""A law's functions on the device path: all the draws side by side, in a few large calls."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from ggjax.regression.model._blocks import round_up, stored_program
from ggjax.regression.model._devices import (
    along_last_axis,
    chosen_mesh,
    device_path,
    fetched,
    own_settings,
    spread,
)
from ggjax.regression.model._family import NamedLaw
from ggjax.regression.model._terms import Predictor
from ggjax.regression.prediction._dual import Dual, chained, linear, plain
from ggjax.regression.prediction._evaluation import block_of, to_sum, with_partials

# Draws times rows times points, before padding: 128 MiB for the result and for each working array.
CELLS_A_CALL = 1 << 24
_FLAT_LENGTHS = (1 << 11, 1 << 14, 1 << 17)  # small work of any shape shares these programs


class Devices(NamedTuple):
    """Where a prediction's draws are spread.

    Arrays broadcast to (draws, rows, points). A `Predictor` among them stands for its values under
    `coefficients`, which are computed on the devices.

    Attributes:
        nodes: How many numbers the law works on for each draw and row, however few the points.
    """

    mesh: Mesh
    nodes: int = 1

    @classmethod
    def chosen(cls, mesh: Any) -> "Devices | None":
        """From a `mesh=` argument. None, to work in blocks on the CPU."""
        if (mesh := device_path(chosen_mesh(mesh))) is None:
            return None
        if any(device.process_index != jax.process_index() for device in mesh.devices.flat):
            raise ValueError("mesh= must hold this process's devices; each process predicts alone")
        return cls(mesh)

    def room(self, points: int = 1) -> int:
        """How many pairs of a draw and a row one call takes."""
        return max(CELLS_A_CALL // max(points, self.nodes), 1)

    def evaluate(self, law: NamedLaw, name: str, arrays: Sequence[Any], coefficients: Any) -> Any:
        """As `evaluate` in blocks."""
        shape = broadcast_shape(arrays, coefficients)
        cells = math.prod(shape)
        if shape[0] > 1 and cells > _FLAT_LENGTHS[-1]:
            return self._run(_Work(law, name), arrays, coefficients)[0]
        arrays = [values_of(each, coefficients) for each in arrays]
        active = tuple(i for i, each in enumerate(arrays) if isinstance(each, Dual))
        values = [np.asarray(plain(each), float) for each in arrays]
        if cells > _FLAT_LENGTHS[-1]:  # there is one draw, so the rows are spread in its place
            values = [_with_three_axes(each).swapaxes(0, 1) for each in values]
            found = [each.swapaxes(0, 1) for each in self._run(_Work(law, name, active), values)]
        else:
            length = next(each for each in _FLAT_LENGTHS if each >= cells)
            order = np.arange(length).reshape(-1, 1, 1)
            flat = [
                np.broadcast_to(each, shape).take(order, mode="clip") if each.ndim else each
                for each in values
            ]
            found = [each[:cells] for each in self._run(_Work(law, name, active), flat, hasty=1)]
        value, *partials = (each.reshape(shape) for each in found)
        return chained(value, partials, [arrays[i] for i in active]) if active else value

    def weighted_sum(
        self, law: NamedLaw, name: str, weights: Any, arrays: Sequence[Any], coefficients: Any
    ) -> np.ndarray:
        """As `weighted_sum` in blocks."""
        return self._run(_Work(law, name), arrays, coefficients, weights)[0][:, 0]

    def _run(
        self,
        work: "_Work",
        arrays: Sequence[Any],
        coefficients: Any = None,
        weights: np.ndarray | None = None,
        hasty: int = 0,
    ) -> list[np.ndarray]:
        """The value and any partial derivatives. With `weights`, the rows are summed to one."""
        arrays = [
            each if isinstance(each, Predictor) else _with_three_axes(each) for each in arrays
        ]
        draws, rows, points = shape = broadcast_shape([np.empty((1, 1, 1)), *arrays], coefficients)
        outputs, mesh = 1 + len(work.active), self.mesh
        wide = even_step(points, CELLS_A_CALL)
        deep = even_step(draws, room := self.room(wide) // outputs)
        steps = deep, even_step(rows, room // deep), wide
        block = _length(-(-deep // mesh.size)) * mesh.size, _length(steps[1]), _length(wide)
        results = np.zeros((outputs, points, rows if weights is None else 1, draws))
        if not any(isinstance(each, Predictor) for each in arrays):
            coefficients = None

        def sent(array: Any, corner: tuple[int, ...]) -> Any:
            """With its axes reversed, since the draws are the ones to vectorise and to spread."""
            if isinstance(array, Predictor):
                return jax.tree.map(lambda a: block_of(a.T, corner[1:2], block[1:2]).T, array)
            sizes = [b if n == whole else 1 for b, n, whole in zip(block, array.shape, shape)]  # noqa: B905
            part = block_of(array, corner, sizes).T
            return spread(part, mesh) if len(array) == draws else part

        for corner in itertools.product(*map(range, (0, 0, 0), shape, steps)):
            some = [slice(start, start + step) for start, step in zip(corner, steps, strict=True)]
            own, shares = None, None
            if weights is not None:
                shares, some[1] = weights[some[1]], slice(None)
                shares = np.pad(shares, (0, block[1] - len(shares)))
            with own_settings():
                if coefficients is not None:
                    own = spread(block_of(coefficients, corner[:1], block[:1]).T, mesh)
                given = own, shares, [sent(each, corner) for each in arrays]
                spreads = tuple(isinstance(each, jax.Array) for each in given[2])
                program = stored_program(_over_draws, (work, mesh, spreads), *given, hasty=hasty)
                found = program(*given)
            into = results[:, some[2], some[1], some[0]]
            with np.errstate(all="ignore"):
                into += fetched(found)[tuple(map(slice, into.shape))]
        return [each.T for each in results]


class _Work(NamedTuple):
    """A function of a law, and the arguments in which its partial derivatives are wanted."""

    law: NamedLaw
    name: str
    active: tuple[int, ...] = ()


def _over_draws(work: _Work, mesh: Mesh, spreads: tuple[bool, ...], *given: Any) -> jax.Array:
    """(outputs, points, rows, draws). Each device has draws of its own, and waits on no other."""
    law, name, active = work

    def own(coefficients: Any, weights: Any, arrays: list[Any]) -> jax.Array:
        values = [
            each(coefficients.T).T[None] if isinstance(each, Predictor) else each for each in arrays
        ]
        shape = jnp.broadcast_shapes(*(each.shape for each in values))
        values = [each.reshape(()) if each.size == 1 else each for each in values]
        if weights is None:
            found = jnp.stack(with_partials(law.law, name, active)(*values))
            return found.reshape(-1, *shape)
        terms = to_sum(law.law, name)(*values) * weights[:, None]
        return jnp.broadcast_to(terms, (1, shape[0], len(weights), shape[2])).sum(2, keepdims=True)

    whole, (coefficients, _, arrays) = PartitionSpec(), given
    specs = (
        jax.tree.map(along_last_axis, coefficients),
        whole,
        [along_last_axis(each) if by else whole for each, by in zip(arrays, spreads, strict=True)],
    )
    out = along_last_axis(np.empty((0,) * 4))
    return jax.shard_map(own, mesh=mesh, in_specs=specs, out_specs=out, check_vma=False)(*given)


def values_of(argument: Any, coefficients: Any) -> Any:
    """A `Predictor` as (draws, rows, 1), or (draws, 1, 1) where the rows share it."""
    if not isinstance(argument, Predictor):
        return argument
    return argument.shifted(linear(argument.linear, coefficients))[..., None]


def broadcast_shape(arrays: Sequence[Any], coefficients: Any) -> tuple[int, ...]:
    def of(array: Any) -> tuple[int, ...]:
        if not isinstance(array, Predictor):
            return np.shape(plain(array))
        rows = max((each.shape[-1] for each in jax.tree.leaves(array)), default=1)
        return len(coefficients), rows, 1

    return np.broadcast_shapes(*map(of, arrays))


def even_step(count: int, most: int) -> int:
    """The step of at most `most` that makes the fewest parts, alike enough to share a program."""
    return -(-count // -(-count // max(most, 1)))


def _length(count: int) -> int:
    """At most a quarter more than `count`, so that similar work shares a program."""
    return round_up(count, max(1 << count.bit_length() >> 3, 1))


def _with_three_axes(array: Any) -> np.ndarray:
    return np.reshape(np.asarray(array, float), (1,) * (3 - np.ndim(array)) + np.shape(array))
