"""NumPyro distributions as pytrees whose leaves come in the same order in every process.

NumPyro lists a distribution's fields in the order of a set, which follows Python's hash seed. Two
processes would then compile different programs: they hang in their first exchange, and neither
finds the other's code in the persistent cache.
"""

import dataclasses
from typing import Any

import jax
from numpyro.distributions import Distribution


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Fields:
    kind: type[Distribution] = dataclasses.field(metadata={"static": True})
    static: Any = dataclasses.field(metadata={"static": True})
    by_name: dict[str, Any]  # JAX sorts a dict's keys


def in_order(tree: Any) -> Any:
    """`tree`, with each distribution in it replaced by its fields."""

    def opened(node: Any) -> Any:
        if not isinstance(node, Distribution):
            return node
        values, static = node.tree_flatten()
        names = node.gather_pytree_data_fields()
        static = tuple(sorted(zip(node.gather_pytree_aux_fields(), static, strict=True)))
        return _Fields(type(node), static, in_order(dict(zip(names, values, strict=True))))

    return jax.tree.map(opened, tree, is_leaf=lambda node: isinstance(node, Distribution))


def restored(tree: Any) -> Any:
    """The inverse of `in_order`."""

    def closed(node: Any) -> Any:
        if not isinstance(node, _Fields):
            return node
        values = tuple(node.by_name[name] for name in node.kind.gather_pytree_data_fields())
        static = tuple(map(dict(node.static).get, node.kind.gather_pytree_aux_fields()))
        return node.kind.tree_unflatten(static, restored(values))

    return jax.tree.map(closed, tree, is_leaf=lambda node: isinstance(node, _Fields))
