"""A likelihood's gradient outside `jit`, where NumPyro takes one before every run.

Its kernel would be optimised at length, to run once. Here it is compiled hastily, and stored for
later processes.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from ggjax import _jax
from ggjax._compiled import compiled
from ggjax.families.calling._eager import is_ordinary
from ggjax.families.calling._passes import MOST_IN_PASSES
from ggjax.special._autodiff import value_and_partials

Rows = Callable[[Any, Any, tuple[int, ...]], Array]


def _is_ours(law: Any) -> bool:
    """A user's subclass must not be stored, and NumPyro's fields change order between processes."""
    inner = getattr(law, "base_dist", None)
    return type(law).__module__ == "ggjax" and (inner is None or _is_ours(inner))


def with_quick_gradient(rows: Rows, law: Any, data: Any, shape: tuple[int, ...]) -> Array:
    """`rows(law, data, shape)`, of which each element depends on one element of each field."""
    parameters, tree = jax.tree.flatten(law)
    traced = [each for each in parameters if _jax.is_traced(each)]
    eager = traced and all(_jax.held_value(each) is not None for each in traced)
    fixed = not any(_jax.is_traced(each) for each in jax.tree.leaves(data))
    if not (eager and fixed and _is_ours(law) and math.prod(shape) <= MOST_IN_PASSES):
        return rows(law, data, shape)

    def plain(*parameters: Array) -> Array:
        return rows(jax.tree.unflatten(tree, parameters), data, shape)

    def rule(primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[Array, Array]:
        active = tuple(i for i, each in enumerate(tangents) if not isinstance(each, SymbolicZero))
        found = _from_stored_code(rows, (jax.tree.unflatten(tree, primals), data), active, shape)
        value, slopes = found or value_and_partials(plain, active, *map(jnp.asarray, primals))
        return value, _chain(slopes, [tangents[i] for i in active])

    function = jax.custom_jvp(plain)
    function.defjvp(rule, symbolic_zeros=True)
    return function(*parameters)


def _from_stored_code(
    rows: Rows, arguments: Any, active: tuple[int, ...], shape: tuple[int, ...]
) -> tuple[Array, Sequence[Array]] | None:
    """The value and its slopes, or None for arguments that are traced or placed on a device."""
    leaves, structure = jax.tree.flatten(arguments)
    with _jax.outside_traces():  # a derivative's rule runs inside one, even on plain numbers
        if not is_ordinary(leaves):
            return None
        arrays, x64 = jax.device_put(leaves), _jax.x64_enabled()
        return _program(rows, structure, tuple(map(_type_of, arrays)), active, shape, x64)(*arrays)


def _type_of(array: Array) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(array.shape, array.dtype, weak_type=array.weak_type)


@jax.jit
def _chain(slopes: Sequence[Array], tangents: Sequence[Array]) -> Array:
    return functools.reduce(operator.add, map(operator.mul, slopes, tangents)).astype(
        slopes[0].dtype
    )


@functools.lru_cache(64)
def _program(
    rows: Rows,
    structure: Any,
    types: tuple[jax.ShapeDtypeStruct, ...],
    active: tuple[int, ...],
    shape: tuple[int, ...],
    x64: bool,
) -> Callable[..., Any]:
    def of_leaves(*arrays: Array) -> Array:
        law, data = structure.unflatten(arrays)
        return rows(law, data, shape)

    def gradient(*arrays: Array) -> Any:
        return value_and_partials(of_leaves, active, *arrays)

    key = __name__, rows.__name__, repr(structure), active, shape
    return compiled(key, gradient, *types, hasty=True)
