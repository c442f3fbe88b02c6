"""The data as arguments of a compiled function: padded, so that similar tables share its code."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ggjax.regression.model._blocks import padded, round_up
from ggjax.regression.model._likelihood import Kind, Term, likelihood_terms
from ggjax.regression.model._spec import Spec


class Rows(NamedTuple):
    """The rows of one term of the likelihood, along each array's last axis.

    Attributes:
        weight: The case weight times the term's sign; 0 in the padding.
        designs: For each parameter its transposed design and its offset, or None if constant.
        group: Each row's frailty group, or None.
    """

    weight: Any
    bounds: tuple[Any, ...]
    designs: tuple[tuple[Any, Any] | None, ...]
    group: Any


def rows_by_kind(spec: Spec, group: np.ndarray | None, mesh: Mesh | None) -> dict[Kind, Rows]:
    """Each term that has rows in some process, spread over the mesh if there is one."""
    processes, result = spec.processes, {}
    for term in likelihood_terms(spec):
        most = max(processes.gather(len(term.rows)))
        if most == 0:
            continue
        rows = _gather(spec, term, group)
        # A process with no row of this kind pads with another's, at weight zero.
        firsts = processes.gather(jax.tree.map(lambda array: array[..., :1], rows))
        if not len(term.rows):
            rows = next(each for each in firsts if each.weight.size)._replace(weight=np.zeros(1))
        devices = 1 if mesh is None else len(mesh.local_devices)
        result[term.kind] = _placed(rows, devices * _bucket(-(-most // devices)), mesh)
    return result


def _bucket(count: int) -> int:
    """A multiple of 64, or for a long table, a length at most an eighth more than `count`."""
    return round_up(count, max(64, 1 << count.bit_length() >> 4))


def _gather(spec: Spec, term: Term, group: np.ndarray | None) -> Rows:
    _, weights, matrices, _ = spec.observations
    count, rows = len(weights), term.rows
    designs = tuple(
        None if design.constant else (X[rows].T, np.broadcast_to(offset, count)[rows])
        for design, (X, offset) in zip(spec.designs, matrices, strict=True)
    )
    weight = weights[rows] * term.sign
    return Rows(weight, term.bounds, designs, None if group is None else group[rows])


def _placed(rows: Rows, length: int, mesh: Mesh | None) -> Rows:
    weight = np.pad(rows.weight, (0, length - len(rows.weight)))
    rows = jax.tree.map(lambda array: padded(array, length), rows)._replace(weight=weight)
    if mesh is None:
        return jax.device_put(rows)

    def spread(local: np.ndarray) -> jax.Array:
        shape = (*local.shape[:-1], length // len(mesh.local_devices) * mesh.size)
        sharding = NamedSharding(mesh, _spec(local, mesh))
        return jax.make_array_from_process_local_data(sharding, local, shape)

    return jax.tree.map(spread, rows)


def _spec(array: Any, mesh: Mesh) -> PartitionSpec:
    return PartitionSpec(*[None] * (array.ndim - 1), mesh.axis_names)


def by_device(
    function: Callable[..., jax.Array], rows: Any, arguments: tuple[Any, ...], mesh: Mesh | None
) -> jax.Array:
    """The scalar `function(rows, *arguments)` of each device's rows, with its first derivatives.

    The value and the gradient travel in one exchange, which between processes is most of the cost.
    """
    if mesh is None:
        return function(rows, *arguments)
    point, unravel = ravel_pytree(arguments)

    def local(rows: Any, point: jax.Array) -> jax.Array:
        value, gradient = jax.value_and_grad(lambda p: function(rows, *unravel(p)))(point)
        return jax.lax.all_gather(jnp.append(gradient, value), mesh.axis_names)

    everywhere, held = PartitionSpec(), jax.lax.stop_gradient(point)
    specs = jax.tree.map(lambda array: _spec(array, mesh), rows), everywhere
    exchange = jax.shard_map(
        local, mesh=mesh, in_specs=specs, out_specs=everywhere, check_vma=False
    )
    found = exchange(rows, held)
    return found[:, -1] + found[:, :-1] @ (point - held)
