"""Proportional and general hazards around any lifetime law."""

# ruff: noqa: RUF012  (NumPyro declares its class attributes this way)

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from ggjax.distributions._base import single
from ggjax.distributions._log_time import OfLogTime
from ggjax.distributions._structure import Structure
from ggjax.distributions._support import Between
from ggjax.families.building import _defaults
from ggjax.families.building._builders import general_hazard
from ggjax.families.building._law import Law
from ggjax.families.calling._arrays import Numbers
from ggjax.families.laws._closed_forms import log_cumhazard_at, log_failed
from ggjax.special._elementary import exp


@functools.cache
def _general_hazard(base: Law) -> Law:
    law = general_hazard(base)
    if base.log_cured is None or law.log_interval is not None:
        return law

    def interval(y: Array, width: Array, *parameters: Array) -> Array:
        """From the base's own, since two tails on a plateau are too close to subtract."""
        *own, b, a = parameters
        first, last = (base.log_tail(end + a, *own, upper=True) for end in (y, y + width))
        share = _defaults.log_interval(base, y + a, width, *own) - first
        few, ended = share < -1, last == -jnp.inf
        accrued = jnp.log(jnp.where(few | ended, 1, first - last))
        accrued = jnp.where(few, log_cumhazard_at(jnp.where(few, share, -1)), accrued)
        failing = jnp.where(ended, 0, log_failed(accrued + b - a))
        return law.log_tail(y, *parameters, upper=True) + failing

    return dataclasses.replace(law, log_interval=interval)


class ProportionalHazards(Structure):
    """The law with the hazard h(t) = h0(t·eᵃ)·eᵇ, where h0 is the hazard of `base`.

    With a = 0 that is proportional hazards. b = 0 gives accelerated hazards, and a = b accelerated
    failure time. Draws come from inversion, and are differentiable in every parameter.

    Args:
        base: The law of a time, from ggjax or NumPyro. It may be expanded, masked or made an event.
        log_hr: b, the log of the hazard ratio.
        log_acceleration: a, the log of the factor by which the hazard's clock runs faster.
        validate_args: Whether to check the parameters where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    arg_constraints = {"log_hr": constraints.real, "log_acceleration": constraints.real}
    reparametrized_params = ["log_hr", "log_acceleration"]
    log_hr: Any
    log_acceleration: Any

    def __init__(
        self,
        base: dist.Distribution,
        log_hr: Numbers,
        log_acceleration: Numbers = 0.0,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(base, validate_args, log_hr=log_hr, log_acceleration=log_acceleration)

    def _build(self, base: OfLogTime) -> OfLogTime:
        b, a = single(self.log_hr), single(self.log_acceleration)
        valid = jnp.isfinite(b) & jnp.isfinite(a)
        b, a = (jnp.where(jnp.isfinite(each), each, 0) for each in (b, a))
        built = self._rebuilt(base, _general_hazard, valid, b, a)
        return dataclasses.replace(built, middle=base.middle - a)

    def _reach(self, base: Between) -> Between:
        stretch, bounded = jnp.exp(-self.log_acceleration), base.upper_bound < jnp.inf
        upper = jnp.where(bounded, jnp.where(bounded, base.upper_bound, 0) * stretch, jnp.inf)
        return Between(base.lower_bound * stretch, upper)

    def _log_factor_at_0(self) -> Array:
        return self.log_hr

    def _log_moment(self, order: float) -> Array:
        if not self._has_form:
            name = type(self.base_dist).__name__
            raise NotImplementedError(f"ProportionalHazards has no moments around {name}")
        return self._broadcast(self._form().log_moment(order))

    @property
    def mean(self) -> Array:
        """The mean, by quadrature; inf where it diverges."""
        return exp(self._log_moment(1.0))

    @property
    def variance(self) -> Array:
        """The variance, by quadrature; inf where it diverges."""
        first, second = self._log_moment(1.0), self._log_moment(2.0)
        diverges = second == jnp.inf
        first, second = jnp.where(diverges, 0, first), jnp.where(diverges, 0, second)
        return jnp.where(diverges, jnp.inf, jnp.exp(2 * first) * jnp.expm1(second - 2 * first))
