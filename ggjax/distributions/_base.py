"""What every ggjax distribution shares, and the thin class around a module of pure functions."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import (
    Distribution,
    ExpandedDistribution,
    Independent,
    MaskedDistribution,
    constraints,
)

from ggjax._jax import held_value, is_traced
from ggjax.distributions import _numpyro
from ggjax.distributions._batching import register_batching
from ggjax.distributions._support import joint
from ggjax.families.calling._arrays import Numbers, as_array


def concrete(value: Any) -> Any:
    """`value` in NumPy if it is known while tracing, so that what follows from it is known too."""
    return value if is_traced(value) else np.asarray(value)


def is_known(value: Any) -> bool:
    """Whether `value` is in NumPy."""
    return isinstance(value, np.ndarray | np.generic)


def _on_host(value: Any) -> Any:
    """`value` in NumPy if one device holds it, even while its gradient is being taken."""
    held = held_value(value)
    return np.asarray(held) if isinstance(held, Array) and len(held.devices()) == 1 else value


def with_rank(value: Any, rank: int) -> Any:
    """Give an array, a tuple of them or a distribution leading axes of length 1.

    `scan` and `vmap` stack every field on a new first axis, so all must have one rank.
    """
    if value is None:
        return None
    if isinstance(value, tuple):
        return tuple(with_rank(each, rank) for each in value)
    shape = value.batch_shape if isinstance(value, Distribution) else jnp.shape(value)
    padded = (1,) * (rank - len(shape)) + shape
    if padded == shape:
        return value
    if isinstance(value, Distribution):
        return value.expand(padded)
    if is_known(value):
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

    def mask(self, mask: Any) -> Distribution:
        """Let the base know of the mask, so that it can forgive what is missing there."""
        if isinstance(mask, bool):
            return super().mask(mask)
        rows = mask.reshape(mask.shape + (1,) * self.reinterpreted_batch_ndims)
        return self.base_dist.mask(rows).to_event(self.reinterpreted_batch_ndims)


def _keep_moving_support(cls: type, arguments: Any, named: Any) -> Distribution | None:
    """Build `Independent` around one of our laws as `_Joint`, by whatever route it is asked for.

    NumPyro would otherwise map a latent site's draws back through the bounds of its first trace.
    """
    if cls is not Independent:
        return None
    law = arguments[0] if arguments else named.get("base_dist")
    while isinstance(law, ExpandedDistribution | Independent | MaskedDistribution):
        law = cast(Any, law).base_dist
    return _Joint(*arguments, **named) if isinstance(law, TailDistribution) else None


class TailDistribution(Distribution):
    """A distribution with both log tails, which it keeps when a plate expands it."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        register_batching(cls)

    @classmethod
    def gather_pytree_data_fields(cls) -> tuple[str, ...]:
        """In one order in every process, so that stored compiled code is found again."""
        return tuple(sorted(super().gather_pytree_data_fields()))

    @classmethod
    def gather_pytree_aux_fields(cls) -> tuple[str, ...]:
        """Likewise."""
        return tuple(sorted(super().gather_pytree_aux_fields()))

    def validate_args(self, strict: bool = True) -> None:
        """Raise ValueError for a parameter out of range."""
        # In NumPy, since outside `jit` JAX would compile each comparison apart.
        Distribution.validate_args(jax.tree.map(_on_host, self), strict)

    def expand(self, batch_shape: Sequence[int]) -> Self:
        """The same law with a larger batch shape. No parameter is copied."""
        shape = ExpandedDistribution(self, tuple(batch_shape)).batch_shape
        expanded = _numpyro.reshaped(self, shape, self.event_shape)
        for name in self.gather_pytree_data_fields():
            setattr(expanded, name, with_rank(getattr(self, name), len(expanded.shape())))
        return expanded

    def _broadcast(self, result: Array) -> Array:
        return jnp.broadcast_to(result, jnp.broadcast_shapes(jnp.shape(result), self.shape()))


_numpyro.intercept_construction(_keep_moving_support)


class Law(TailDistribution):
    """A distribution whose every method is a function of `_functions`, such as `ggjax.gev`."""

    _functions: ModuleType
    _has_form = True

    def __init__(self, *parameters: Numbers, validate_args: bool | None = None) -> None:
        arrays = map(as_array, parameters)
        self._hold(dict(zip(self.arg_constraints, arrays, strict=True)), validate_args)

    def _hold(self, fields: dict[str, Any], validate_args: bool | None) -> None:
        shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(fields)))
        for name, value in fields.items():
            setattr(self, name, with_rank(value, len(shape)))
        super().__init__(shape, validate_args=validate_args)

    @classmethod
    def _converted(cls, conversion: Any, *parameters: Numbers) -> Self:
        return cls(*conversion.unbroadcast(*parameters))

    def _parameters(self) -> list[Any]:
        return [single(getattr(self, name)) for name in self.arg_constraints]

    def _form(self) -> Any:
        """The law's tails as a pytree of its parameters: `Standardised` or `OfLogTime`."""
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
        if _numpyro.validates(self) and not is_traced(value) and np.any(np.asarray(value) < 0):
            _numpyro.warn_outside_support(self, value)
        return self._call("logpdf", value)
