"""What the classes share that rebuild a lifetime law's hazard."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from ggjax.distributions._base import concrete, is_known
from ggjax.distributions._foreign import form_of, origin_of, tails_of
from ggjax.distributions._log_time import OfLogTime, from_form, from_tails
from ggjax.distributions._support import Between
from ggjax.distributions._tails import ExactTails, Tails, or_centre
from ggjax.distributions._wrapper import Derived
from ggjax.families.building._law import Law
from ggjax.families.calling._arrays import Numbers, as_array


class _StructureTails(ExactTails):
    def support(self) -> Between:
        return self.law._reach(tails_of(self.law.base_dist).support())

    def logpdf(self, x: Numbers) -> Array:
        return self.law._with_origin(x, self.form.logpdf(x), lambda log_density: log_density)


class Structure(Derived):
    """A lifetime law that one of `families._builders` makes from another."""

    def _build(self, base: OfLogTime) -> OfLogTime:
        raise NotImplementedError

    def _reach(self, base: Between) -> Between:
        """The support, given the base's."""
        raise NotImplementedError

    def _log_factor_at_0(self) -> Array:
        """The log of the hazard's ratio to the base's, at time 0."""
        raise NotImplementedError

    @staticmethod
    def _rebuilt(base: OfLogTime, builder: Any, valid: Array, *own: Array) -> OfLogTime:
        """`builder` is cached, so that one base always gives one law, which is compiled once."""
        law: Law = (builder if base.reusable else builder.__wrapped__)(base.law)
        parameters = (*base.parameters, *own)
        return dataclasses.replace(base, law=law, parameters=parameters, valid=base.valid & valid)

    @property
    def _has_form(self) -> bool:
        return origin_of(self.base_dist) == 0

    def _form(self) -> OfLogTime:
        law, dtype = self.base_dist, self._dtype()
        base = from_form(form_of(law)) if self._has_form else from_tails(tails_of(law))
        middle, *parameters = (jnp.asarray(x, dtype) for x in (base.middle, *base.parameters))
        return self._build(dataclasses.replace(base, parameters=tuple(parameters), middle=middle))

    def _tails(self) -> Tails:
        return _StructureTails(self, self._form())

    def _with_origin(self, x: Any, inside: Array, from_log: Callable[[Array], Array]) -> Array:
        """Put in the limit at 0 that the density and the hazard share, which the base knows."""
        at_0 = concrete(x) == 0
        if is_known(at_0) and not at_0.any():
            return inside
        base = tails_of(self.base_dist)
        limit, factor = base.logpdf(or_centre(at_0, x, base)), self._log_factor_at_0()
        limit = jnp.where(factor == -jnp.inf, -jnp.inf, limit + factor)
        return jnp.where(at_0 & (inside == inside), from_log(jnp.where(at_0, limit, 0)), inside)

    def validate_args(self, strict: bool = True) -> None:
        """Raise ValueError for a parameter out of range, or a base that is no lifetime."""
        super().validate_args(strict)
        if self._has_form:
            return
        unbounded = concrete(tails_of(self.base_dist).support().lower_bound) == -jnp.inf
        if is_known(unbounded) and unbounded.any():
            raise ValueError(
                f"{type(self).__name__} needs the law of a time, "
                f"but {type(self.base_dist).__name__} has negative values"
            )

    def _range(self) -> constraints.Constraint:
        return constraints.positive if self._has_form else super()._range()

    def hazard(self, value: Numbers) -> Array:
        """The density divided by `sf`."""
        value = as_array(value)
        return self._broadcast(self._with_origin(value, self._form().hazard(value), jnp.exp))

    @property
    def median(self) -> Array:
        """The median; inf if half never fail."""
        return self.icdf(0.5)
