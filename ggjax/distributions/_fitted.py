"""Any `Law` of log time as a NumPyro distribution, which is how a regression's rows get theirs."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, constraints

from ggjax.distributions._base import concrete, is_known, single, with_rank
from ggjax.distributions._log_time import OfLogTime
from ggjax.distributions._support import as_between
from ggjax.distributions._tails import ExactTails, Tails
from ggjax.distributions._wrapper import Derived
from ggjax.families.building import _defaults
from ggjax.families.building._law import Law
from ggjax.families.calling._arrays import Numbers, as_array
from ggjax.special._elementary import by_precision


class _LifetimeTails(ExactTails):
    def support(self) -> Any:
        return as_between(constraints.positive)

    def logpdf(self, x: Numbers) -> Array:
        return self.law._at_ends(x, self.form.logpdf(x), False)


class Lifetimes(Derived):
    """The law of each row's lifetime. Those who never fail have draws of inf.

    Args:
        middle: A log time in the body of the law.
    """

    pytree_data_fields = ("arguments", "middle")
    pytree_aux_fields = ("law",)
    _has_form = True

    def __init__(
        self, law: Law, arguments: Sequence[Array], middle: Array, shape: tuple[int, ...]
    ) -> None:
        self.law, self.base_dist, self._mask = law, None, None
        self.arguments, self.middle = with_rank((tuple(arguments), middle), len(shape))
        Distribution.__init__(self, shape, validate_args=False)

    @property
    def _keeps_cured(self) -> bool:
        return self.law.log_cured is not None

    def _range(self) -> constraints.Constraint:
        return constraints.positive

    def _form(self) -> OfLogTime:
        return OfLogTime(self.law, tuple(map(single, self.arguments)), True, single(self.middle))

    def _tails(self) -> Tails:
        return _LifetimeTails(self, self._form())

    def _at_ends(self, x: Any, inside: Array, hazard: bool) -> Array:
        """Put in the limits of the hazard, or that at 0 of the log-density, which is the same."""
        x = concrete(x)
        if is_known(ends := (x == 0) | (hazard & (x == math.inf))) and not ends.any():
            return inside
        far = -0.4 * math.log(jnp.finfo(inside.dtype).tiny)
        y = jnp.array([[-far, far], [-far / 2, far / 2]], inside.dtype)
        y = y.reshape(2, 2, *[1] * self.middle.ndim)
        outer, inner = self.law.loghazard(y, *self._form().parameters) - y
        trend = jax.lax.stop_gradient(jnp.where(jnp.isinf(outer), outer, outer - inner))
        level = jnp.abs(trend) < by_precision(inside, 1e-9, 1e-3)
        back: Any = jnp.exp if hazard else jnp.asarray
        limits = jnp.where(level, back(jnp.where(level, outer, 0)), back(trend * jnp.inf))
        return jnp.where(ends, jnp.where(x == 0, limits[0], limits[1]), inside)

    def hazard(self, value: Numbers) -> Array:
        """The density divided by `sf`."""
        value = as_array(value)
        return self._broadcast(self._at_ends(value, self._form().hazard(value), True))

    @property
    def median(self) -> Array:
        """The median; inf if half never fail."""
        return self.icdf(0.5)

    @property
    def mean(self) -> Array:
        """The mean; inf where it diverges."""
        return self._broadcast(_defaults.mean(self.law, *self._form().parameters))
