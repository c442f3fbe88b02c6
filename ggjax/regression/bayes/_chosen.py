"""A NumPyro law as the prior of one number."""

import dataclasses
import inspect
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions.transforms import biject_to

from ggjax.distributions._support import as_between
from ggjax.regression.bayes._ordered import in_order, restored
from ggjax.regression.model._family import Link, from_link


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True)
class Chosen:
    """The user's prior for one coefficient, or for its exponential or its logistic function.

    For one of the usual parameters, which has a `name`, they are of `factor * coefficient + shift`.
    """

    law: dist.Distribution
    position: int
    logged: bool
    bounded: bool
    logit: bool = False
    factor: float = 1.0
    shift: float = 0.0
    name: str | None = None

    def tree_flatten(self) -> tuple[tuple[Any], tuple[Any, ...]]:
        law, *static = vars(self).values()
        return (in_order(law),), tuple(static)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], children: tuple[Any]) -> "Chosen":
        return cls(restored(children[0]), *static)

    def from_free(self, free: Array) -> tuple[Array, Array]:
        """The coefficient for an unconstrained number, and that number's log prior density."""
        if not self.bounded:
            own = self.factor * free + self.shift
            value = jnp.exp(own) if self.logged else own
            return free, self.law.log_prob(value) + (own if self.logged else 0)
        onto = biject_to(as_between(self.law.support))
        value = onto(free)
        density = self.law.log_prob(value) + onto.log_abs_det_jacobian(free, value)
        return self.coefficient(value), density

    @property
    def link(self) -> Link:
        return "logit" if self.logit else "log" if self.logged else "identity"

    def coefficient(self, value: Any) -> Any:
        """The coefficient at which the prior's own variable has this value."""
        if self.link != "identity":
            value = jnp.log(value) - (jnp.log1p(-value) if self.logit else 0)
        return (value - self.shift) / self.factor

    def to_free(self, coefficient: float) -> float:
        """The inverse, or the middle of the prior's range if the coefficient lies outside it."""
        if not self.bounded:
            return coefficient
        value = from_link(self.link, self.factor * coefficient + self.shift)
        free = float(biject_to(as_between(self.law.support)).inv(value))
        return free if math.isfinite(free) else 0.0


def checked_prior(name: str, law: Any, position: int, link: str) -> Chosen:
    if not isinstance(law, dist.Distribution):
        raise TypeError(f"the prior for {name} must be a NumPyro distribution, not {law!r}")
    if law.shape() or law.is_discrete or isinstance(law, dist.Delta):
        raise ValueError(
            f"the prior for {name} must be a continuous law of one number; to hold it, use fixed="
        )
    support = as_between(law.support)
    low, high = float(support.lower_bound), float(support.upper_bound)
    if link == "logit":
        if low < 0 or high > 1:
            raise ValueError(f"{name} is a share, so its prior must lie in [0, 1], as Beta does")
        return Chosen(law, position, False, True, True)
    logged = link == "log"
    if logged and low < 0:
        raise ValueError(
            f"{name} is positive, but its prior allows negative values; "
            "use a law such as HalfNormal or LogNormal"
        )
    return Chosen(law, position, logged, (low, high) != (0 if logged else -math.inf, math.inf))


def in_words(law: Any) -> str:
    if not isinstance(law, dist.Distribution):
        return f"{float(law):.5g}" if np.shape(law) == () and np.isreal(law) else "..."
    parts = []
    for name in inspect.signature(type(law)).parameters:
        value = getattr(law, "base_dist" if name == "base" else name, None)
        if (value is not None and not callable(value)) or isinstance(value, dist.Distribution):
            parts.append(f"{name}=" * (name in ("low", "high")) + in_words(value))
    return f"{type(law).__name__}({', '.join(parts)})"
