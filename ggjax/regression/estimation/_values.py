"""The log-likelihood alone, at many values of the coefficients."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from ggjax.families.building._law import Law
from ggjax.regression.model._blocks import Job, compiled, in_blocks, run_stored
from ggjax.regression.model._devices import AXIS
from ggjax.regression.model._likelihood import Kind, Likelihood, row_loglik
from ggjax.regression.model._placing import mesh_of, on_each_device, placed
from ggjax.regression.model._spec import Spec

_BLOCK, _CELLS_AT_ONCE = 4096, 1 << 19
_DRAWS_A_CALL = 64


def logliks(spec: Spec, coefficients: np.ndarray) -> np.ndarray:
    """One for each line of `coefficients`, and -inf where they give no law."""
    if (mesh := mesh_of(spec)) is None:
        totals = _in_blocks(Likelihood.of(spec), coefficients)
    else:
        likelihood = placed(spec, mesh)

        def on_devices(*columns: np.ndarray) -> list[jax.Array]:
            return [run_stored(_totals, (mesh,), likelihood, np.column_stack(columns))]

        (totals,) = in_blocks(on_devices, coefficients.T, _DRAWS_A_CALL)
    return np.where(totals < np.inf, totals, -np.inf)


def _totals(mesh: Mesh, *arguments: Any) -> jax.Array:
    def own(likelihood: Likelihood, draws: jax.Array) -> jax.Array:
        rows = sum(len(each.weight) for each in likelihood.kinds.values())
        # On a CPU one draw at a time keeps a constant shape 0-d, which is the kernels' fast path.
        together = None if mesh.devices.flat[0].platform == "cpu" else (1 << 24) // rows + 1
        return jax.lax.psum(jax.lax.map(likelihood.total, draws, batch_size=together), AXIS)

    return on_each_device(own, mesh, PartitionSpec())(*arguments)


def _in_blocks(likelihood: Likelihood, coefficients: np.ndarray) -> np.ndarray:
    totals = np.zeros(len(coefficients))
    for kind, rows in likelihood.kinds.items():
        count = len(rows.predictors) + len(likelihood.constants)
        types = [float] * count + [bound.dtype.type for bound in rows.bounds]
        shapes = tuple(((_BLOCK,), each) for each in types)
        (kernel,) = compiled(Job(_value_kernel, likelihood.law, (tuple(kind), count), shapes, True))
        step = max(_CELLS_AT_ONCE // len(rows.weight), 1)
        for start in range(0, len(totals), step):
            some = coefficients[start : start + step]
            shape, arguments = (len(some), len(rows.weight)), likelihood.arguments(rows, some)
            arrays = [np.broadcast_to(each, shape).ravel() for each in (*arguments, *rows.bounds)]
            values = in_blocks(kernel, arrays, _BLOCK)[0].reshape(shape)
            totals[start : start + step] += values @ rows.weight
    return totals


def _value_kernel(law: Law, kind: tuple[Any, ...], count: int) -> Callable[..., Any]:
    def row_logliks(*arrays: jax.Array) -> list[jax.Array]:
        return [row_loglik(law, Kind(*kind), arrays[:count], *arrays[count:])]

    return row_logliks
