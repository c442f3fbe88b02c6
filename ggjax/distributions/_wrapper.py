"""The common part of `Censored` and `Truncated`: seeing through NumPyro's own wrappers."""

import copy
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions.batch_util import promote_batch_shape
from numpyro.distributions.util import sum_rightmost

from ggjax.distributions._base import TailDistribution, concrete, with_rank
from ggjax.distributions._tails import tails_of
from ggjax.families._arrays import Numbers, as_array, promote


def _peel(law: dist.Distribution) -> tuple[dist.Distribution, Any]:
    """The scalar law under any `expand`, `to_event` and `mask`, and the mask of its elements."""
    mask = None
    while isinstance(law, dist.ExpandedDistribution | dist.Independent | dist.MaskedDistribution):
        if isinstance(law, dist.MaskedDistribution):
            own = concrete(law._mask)
            own = own.reshape(own.shape + (1,) * law.event_dim)
            mask = own if mask is None else mask & own
        law = law.base_dist
    if isinstance(law, Wrapper) and law._mask is not None:
        mask = law._mask if mask is None else mask & law._mask
    return law, mask


def first_where(condition: Any) -> str | None:
    """' at index 3' for the first true element, or None if there is none or it is traced."""
    condition = concrete(condition)
    if not isinstance(condition, np.ndarray) or not condition.any():
        return None
    index = ", ".join(map(str, np.argwhere(condition)[0]))
    return f" at index {index}" if index else ""


def or_centre(wanted: Any, value: Any, tails: Any) -> Array:
    """`value` where it is wanted, and elsewhere a point at which no gradient can go wrong."""
    value, centre = promote(value, tails.centre())
    return jnp.where(wanted, value, centre)


class Wrapper(TailDistribution):
    """A scalar law with columns of data beside it, each None or broadcast against it."""

    arg_constraints: dict[str, Any] = {}  # noqa: RUF012
    pytree_data_fields: tuple[str, ...] = ("base_dist", "_mask")

    def __init__(self, base: dist.Distribution, validate_args: bool | None, **columns: Any) -> None:
        name = type(self).__name__
        if not isinstance(base, dist.Distribution):
            raise TypeError(f"{name} wraps a NumPyro distribution, not {type(base).__name__}")
        law, mask = _peel(base)
        if hasattr(law, "event"):
            raise TypeError(f"{name} cannot wrap Censored: put Censored on the outside")
        if isinstance(law, Wrapper):
            law = copy.copy(law)
            law._batch_shape, law._event_shape, law._mask = law.shape(), (), None
        if law.event_shape or law.is_discrete:
            raise TypeError(f"{name} needs a continuous scalar law, not {type(law).__name__}")
        arrays = {key: as_array(value) for key, value in columns.items() if value is not None}
        sizes = {"base": base.shape()} | {key: jnp.shape(value) for key, value in arrays.items()}
        try:
            shape = np.broadcast_shapes(*sizes.values())
        except ValueError:
            raise ValueError(f"{name} got shapes that do not broadcast: {sizes}") from None
        for key, value in (dict.fromkeys(columns) | arrays | {"_mask": mask}).items():
            setattr(self, key, with_rank(value, len(shape)))
        self.base_dist = with_rank(law, len(shape))
        split = len(shape) - base.event_dim
        super().__init__(shape[:split], shape[split:], validate_args=validate_args)

    def _log_probs(self, value: Any) -> Array:
        """`log_prob` element by element."""
        raise NotImplementedError

    def _log_density(self, value: Any, wanted: Any) -> Array:
        """The base's log-density where it is wanted. Elsewhere 0, whatever `value` is."""
        harmless = or_centre(wanted, value, tails_of(self.base_dist))
        return jnp.where(wanted, self.base_dist.log_prob(harmless), 0)

    def log_prob(self, value: Numbers, intermediates: Any = None) -> Array:
        """The log-likelihood of `value`."""
        value = as_array(value)
        if self._mask is None:
            each = self._log_probs(value)
        else:
            value = or_centre(self._mask, value, tails_of(self.base_dist))
            each = jnp.where(self._mask, self._log_probs(value), 0)
        return sum_rightmost(self._broadcast(each), self.event_dim)


@promote_batch_shape.register
def _after_scan(stacked: Wrapper) -> Wrapper:
    """Bring the batch shape up to date once `scan` has stacked the fields."""
    promoted = copy.copy(stacked)
    promoted.base_dist = promote_batch_shape(stacked.base_dist)
    names = set(stacked.gather_pytree_data_fields()) - {"base_dist"}
    columns = [jnp.shape(value) for name in names if (value := getattr(stacked, name)) is not None]
    shape = jnp.broadcast_shapes(stacked.shape(), promoted.base_dist.batch_shape, *columns)
    promoted._batch_shape = shape[: len(shape) - stacked.event_dim]
    return promoted
