"""What every ggjax distribution shares, and the thin class around a module of pure functions."""

import copy
from collections.abc import Sequence
from types import ModuleType
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, ExpandedDistribution, Independent, constraints
from numpyro.util import not_jax_tracer

from ggjax.distributions._standardised import Standardised
from ggjax.distributions._support import joint
from ggjax.families._arrays import Numbers, as_array


def concrete(value: Any) -> Any:
    """`value` in NumPy if it is known while tracing, so that what follows from it is known too."""
    return np.asarray(value) if not_jax_tracer(value) else value


def with_rank(value: Any, rank: int) -> Any:
    """Give an array or a distribution leading axes of length 1.

    `scan` and `vmap` stack every field on a new first axis, so all must have one rank.
    """
    if value is None:
        return None
    shape = value.batch_shape if isinstance(value, Distribution) else jnp.shape(value)
    padded = (1,) * (rank - len(shape)) + shape
    if padded == shape:
        return value
    if isinstance(value, Distribution):
        return value.expand(padded)
    if isinstance(value, np.ndarray | np.generic):
        return value.reshape(padded)
    with jax.ensure_compile_time_eval():  # a Python number stays known, and weakly typed
        return jnp.reshape(value, padded)


def single(value: Any) -> Any:
    """One number as a 0-d array, for which the kernels compute their coefficients once."""
    return value.reshape(()) if jnp.ndim(value) and jnp.size(value) == 1 else value


class _Joint(Independent):
    """`Independent`, with a support whose ends NumPyro still sees move."""

    @property
    def support(self) -> constraints.Constraint:
        return joint(self.base_dist.support, self.reinterpreted_batch_ndims)


class TailDistribution(Distribution):
    """A distribution with both log tails, which it keeps when a plate expands it."""

    def expand(self, batch_shape: Sequence[int]) -> Self:
        """The same law with a larger batch shape. No parameter is copied."""
        shape = ExpandedDistribution._broadcast_shape(self.batch_shape, tuple(batch_shape))[0]
        expanded = copy.copy(self)
        expanded._batch_shape = shape
        for name in self.gather_pytree_data_fields():
            setattr(expanded, name, with_rank(getattr(self, name), len(shape) + self.event_dim))
        return expanded

    def to_event(self, reinterpreted_batch_ndims: int | None = None) -> Distribution:
        """Treat the last batch dimensions, by default all, as one event."""
        count = reinterpreted_batch_ndims
        count = len(self.batch_shape) if count is None else count
        return _Joint(self, count) if count else self

    def _broadcast(self, result: Array) -> Array:
        return jnp.broadcast_to(result, jnp.broadcast_shapes(jnp.shape(result), self.shape()))


class Law(TailDistribution):
    """A distribution whose every method is a function of `_functions`, such as `ggjax.gev`."""

    _functions: ModuleType

    def __init__(self, *parameters: Numbers, validate_args: bool | None = None) -> None:
        arrays = [as_array(parameter) for parameter in parameters]
        shape = jnp.broadcast_shapes(*map(jnp.shape, arrays))
        for name, array in zip(self.arg_constraints, arrays, strict=True):
            setattr(self, name, with_rank(array, len(shape)))
        super().__init__(shape, validate_args=validate_args)

    @classmethod
    def _converted(cls, conversion: Any, *parameters: Numbers) -> Self:
        return cls(*conversion.unbroadcast(*parameters))

    def _parameters(self) -> list[Any]:
        return [single(getattr(self, name)) for name in self.arg_constraints]

    def _standardised(self) -> Standardised:
        raise NotImplementedError

    def _call(self, name: str, *first: Numbers) -> Array:
        return self._broadcast(getattr(self._functions, name)(*first, *self._parameters()))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draws, differentiable in every parameter."""
        return self._functions.sample(key, *self._parameters(), shape=self.shape(sample_shape))

    def log_prob(self, value: Numbers, intermediates: Any = None) -> Array:
        """Log-density; -inf outside the support."""
        return self._call("logpdf", value)

    def cdf(self, value: Numbers) -> Array:
        """P(X <= value)."""
        return self._call("cdf", value)

    def log_cdf(self, value: Numbers) -> Array:
        """log P(X <= value)."""
        return self._call("logcdf", value)

    def sf(self, value: Numbers) -> Array:
        """P(X > value)."""
        return self._call("sf", value)

    def log_sf(self, value: Numbers) -> Array:
        """log P(X > value)."""
        return self._call("logsf", value)

    def hazard(self, value: Numbers) -> Array:
        """The density divided by `sf`."""
        return self._call("hazard", value)

    def cumhazard(self, value: Numbers) -> Array:
        """-log P(X > value)."""
        return self._call("cumhazard", value)

    def icdf(self, q: Numbers) -> Array:
        """The quantile at probability `q`."""
        return self._call("ppf", q)

    @property
    def mean(self) -> Array:
        """The mean; inf where it diverges."""
        return self._call("mean")

    @property
    def variance(self) -> Array:
        """The variance; inf where it diverges."""
        return self._call("var")

    @property
    def median(self) -> Array:
        """The median."""
        return self._call("median")

    @property
    def mode(self) -> Array:
        """Where the density is highest."""
        return self._call("mode")

    def entropy(self) -> Array:
        """Differential entropy, in nats."""
        return self._call("entropy")


class LifetimeLaw(Law):
    """A law of a positive variable."""

    support = constraints.positive

    def log_prob(self, value: Numbers, intermediates: Any = None) -> Array:
        """Log-density; -inf outside the support."""
        value = as_array(value)
        if self._validate_args and not_jax_tracer(value) and np.any(np.asarray(value) < 0):
            self._validate_sample(value)  # only for its warning: its mask would hide a NaN
        return self._call("logpdf", value)
