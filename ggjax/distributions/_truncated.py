"""A law restricted to an interval."""

import math
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from ggjax.distributions._base import concrete
from ggjax.distributions._foreign import tails_of, unexpanded
from ggjax.distributions._tails import TruncatedTails
from ggjax.distributions._wrapper import Derived, first_where
from ggjax.families.calling._arrays import Numbers, as_array


class Truncated(Derived):
    """A continuous law restricted to (low, high).

    The normalising constant, the tails and the sampler all work in log space, so the interval may
    be narrow or lie where the tail's probability underflows. Draws are differentiable in the
    base's parameters and in the bounds.

    Args:
        base: A ggjax or NumPyro distribution, which may be expanded, masked or made an event.
        low: The lower bound. None or -inf leaves it open.
        high: The upper bound. None or inf leaves it open.
        validate_args: Whether to check the bounds where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    pytree_data_fields = ("low", "high")
    low: Any
    high: Any

    def __init__(
        self,
        base: dist.Distribution,
        low: Numbers = None,
        high: Numbers = None,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(base, validate_args, low=low, high=high)

    def validate_args(self, strict: bool = True) -> None:
        """Raise ValueError unless low < high."""
        low = concrete(-math.inf if self.low is None else self.low)
        high = concrete(math.inf if self.high is None else self.high)
        if (place := first_where(~(low < high))) is not None:
            raise ValueError(f"Truncated needs low < high, which fails{place}")

    @property
    def _keeps_cured(self) -> bool:
        return self.high is None and super()._keeps_cured

    def _tails(self) -> TruncatedTails:
        return TruncatedTails(tails_of(self.base_dist), self.low, self.high, len(self.shape()))

    def hazard(self, value: Numbers) -> Array:
        """The density divided by `sf`: 0 below the support and inf above it."""
        law = unexpanded(self.base_dist)
        if self.high is not None or not hasattr(law, "hazard"):
            return super().hazard(value)
        value = as_array(value)  # the base's own hazard keeps its digits in the far tail
        return self._broadcast(jnp.where(value < self._tails().low, 0, law.hazard(value)))
