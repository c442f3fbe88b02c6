"""What NumPyro asks of a class before `vmap` and `scan` can stack its fields."""

import copy
import inspect
from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution

from ggjax.distributions import _numpyro


def register_batching(cls: Any) -> None:
    """Register `vmap_over` and `promote_batch_shape` for `cls`."""

    # The constructor's name for each field.
    fields = cls.gather_pytree_data_fields()
    arguments = {name: "base" if name == "base_dist" else name.lstrip("_") for name in fields}

    def axes(law: Any, /, **given: Any) -> Distribution:
        given = {arguments.get(name, name): axis for name, axis in given.items()}
        signature.bind(law, **given)
        if isinstance(given.get("base"), int) and law._mask is not None:  # it came with the base
            given.setdefault("mask", given["base"])
        tree = copy.copy(law)
        for field, argument in arguments.items():
            setattr(tree, field, given.get(argument))
        return tree

    # NumPyro reads from the signature which of the constructor's arguments can be mapped.
    kind = inspect.Parameter
    signature = inspect.Signature(
        [kind("law", kind.POSITIONAL_ONLY)]
        + [kind(name, kind.KEYWORD_ONLY, default=None) for name in arguments.values()]
    )
    axes.__signature__ = signature  # type: ignore[attr-defined]
    _numpyro.teach_stacking(cls, axes, _after_stacking)


def _after_stacking(stacked: Any) -> Distribution:
    """Bring the batch shape up to date once the fields have a new first axis."""
    promoted, shapes = copy.copy(stacked), [stacked.shape()]
    for name in stacked.gather_pytree_data_fields():
        value = getattr(stacked, name)
        if isinstance(value, Distribution):
            setattr(promoted, name, value := _numpyro.after_stacking(value))
            shapes.append(value.shape())
        else:
            shapes += map(jnp.shape, jax.tree.leaves(value))
    shape = jnp.broadcast_shapes(*shapes)
    return _numpyro.reshaped(promoted, shape[: len(shape) - stacked.event_dim], stacked.event_shape)
