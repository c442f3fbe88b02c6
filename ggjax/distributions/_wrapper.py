"""The common part of the classes that wrap a law: seeing through NumPyro's own wrappers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from ggjax.distributions._base import TailDistribution, concrete, is_known, with_rank
from ggjax.distributions._foreign import unexpanded
from ggjax.distributions._numpyro import mask_of, reshaped
from ggjax.distributions._support import joint, observed_only
from ggjax.distributions._tails import Tails, or_centre
from ggjax.distributions._transformed import monotone_steps
from ggjax.families.calling._arrays import Numbers, as_array


def both(first: Any, second: Any) -> Any:
    """Two masks together. None masks nothing, and a `first` known to be empty stays known."""
    if is_known(first) and not first.any():
        return first
    return second if first is None else first if second is None else first & second


def _peel(law: dist.Distribution) -> tuple[dist.Distribution, Any]:
    """The scalar law under any `expand`, `to_event` and `mask`, and the mask of its elements."""
    mask = None
    while isinstance(law, dist.ExpandedDistribution | dist.Independent | dist.MaskedDistribution):
        if isinstance(law, dist.MaskedDistribution):
            own = concrete(mask_of(law))
            mask = both(mask, own.reshape(own.shape + (1,) * law.event_dim))
        law = law.base_dist
    if isinstance(law, Wrapper):
        mask = both(mask, law._mask)
        law = reshaped(law, law.shape(), ())
        law._mask = None
    elif type(law) is dist.TransformedDistribution and monotone_steps(law.transforms) is not None:
        inner, own = _peel(law.base_dist)
        if inner is not unexpanded(law.base_dist):
            law = dist.TransformedDistribution(inner.expand(law.shape()), law.transforms)
            mask = both(mask, own)
    return law, mask


def first_where(condition: Any) -> str | None:
    """' at index 3' for the first true element, or None if there is none or it is traced."""
    condition = concrete(condition)
    if not is_known(condition) or not condition.any():
        return None
    index = ", ".join(map(str, np.argwhere(condition)[0]))
    return f" at index {index}" if index else ""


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
        if law.event_shape or (not isinstance(law, TailDistribution) and law.is_discrete):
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
        """`log_prob` element by element, and 0 where the base was masked."""
        raise NotImplementedError

    def log_prob(self, value: Numbers, intermediates: Any = None) -> Array:
        """The log-likelihood of `value`."""
        each = self._broadcast(self._log_probs(as_array(value)))
        return each.sum(range(-self.event_dim, 0)) if self.event_dim else each


class Derived(Wrapper):
    """A law made from another, whose every method follows from its `_tails`."""

    def _tails(self) -> Tails:
        raise NotImplementedError

    def _dtype(self) -> Any:
        """The float type of the parameters together, in which Python's numbers have no say."""
        return jnp.promote_types(jnp.result_type(float, *jax.tree.leaves(self)), jnp.float32)

    @property
    def _keeps_cured(self) -> bool:
        """Whether some of a `Cure`'s draws are still inf, where no sampler can follow them."""
        return getattr(self.base_dist, "_keeps_cured", False)

    def _range(self) -> constraints.Constraint:
        return self._tails().support()

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        """Where the law lies."""
        each = self._range()
        return joint(observed_only(each) if self._keeps_cured else each, self.event_dim)

    def _log_probs(self, value: Any) -> Array:
        tails = self._tails()
        if self._mask is None:
            return tails.logpdf(value)
        return jnp.where(self._mask, tails.logpdf(or_centre(self._mask, value, tails)), 0)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draws, by inversion in log space."""
        tails = self._tails()
        dtype = self._dtype()
        # Half a step moves the uniform's grid off 0.
        share = jax.random.uniform(key, self.shape(sample_shape), dtype) + jnp.finfo(dtype).eps / 2
        return _quantile(tails, share)

    def icdf(self, q: Numbers) -> Array:
        """The quantile at probability `q`."""
        q, tails = as_array(q), self._tails()
        inside = (q > 0) & (q < 1)
        support = tails.support()
        end = jnp.where(q == 1, support.upper_bound, jnp.nan)
        end = jnp.where(q == 0, support.lower_bound, end)
        return self._broadcast(jnp.where(inside, _quantile(tails, jnp.where(inside, q, 0.5)), end))

    def log_cdf(self, value: Numbers) -> Array:
        """log P(X <= value)."""
        return self._broadcast(self._tails().log_cdf(as_array(value)))

    def log_sf(self, value: Numbers) -> Array:
        """log P(X > value)."""
        return self._broadcast(self._tails().log_sf(as_array(value)))

    def cdf(self, value: Numbers) -> Array:
        """P(X <= value)."""
        return jnp.exp(self.log_cdf(value))

    def sf(self, value: Numbers) -> Array:
        """P(X > value)."""
        return jnp.exp(self.log_sf(value))

    def cumhazard(self, value: Numbers) -> Array:
        """-log P(X > value)."""
        return 0 - self.log_sf(value)

    def hazard(self, value: Numbers) -> Array:
        """The density divided by `sf`: 0 below the support and inf above it."""
        log_sf, density = self.log_sf(value), self._tails().logpdf(as_array(value))
        gone = log_sf == -jnp.inf
        return jnp.where(gone, jnp.inf, jnp.exp(jnp.where(gone, 0, density - log_sf)))


def _quantile(tails: Tails, share: Array) -> Array:
    upper = share > 0.5
    return tails.quantile(jnp.log(jnp.where(upper, 1 - share, share)), upper)
