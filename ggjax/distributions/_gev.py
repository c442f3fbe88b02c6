"""The generalized extreme value law for NumPyro."""

# ruff: noqa: RUF012  (NumPyro declares its class attributes this way)

from typing import Self

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from ggjax.distributions._base import Law
from ggjax.distributions._standardised import Standardised
from ggjax.distributions._support import GEVSupport
from ggjax.families import conversions, gev
from ggjax.families.calling._arrays import Numbers


class ExtremeLaw(Law):
    """What the laws of maxima and of peaks share."""

    arg_constraints = {
        "loc": constraints.real,
        "scale": constraints.positive,
        "xi": constraints.real,
    }
    reparametrized_params = ["loc", "scale", "xi"]
    loc: Numbers
    scale: Numbers
    xi: Numbers

    def __init__(
        self, loc: Numbers, scale: Numbers, xi: Numbers, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(loc, scale, xi, validate_args=validate_args)

    def return_level(self, period: Numbers) -> Array:
        """The level exceeded once in `period` maxima or peaks, on average."""
        return self._call("return_level", period)

    def return_period(self, value: Numbers) -> Array:
        """The mean number of maxima or peaks from one above `value` to the next."""
        return self._call("return_period", value)


class GeneralizedExtremeValue(ExtremeLaw):
    """The generalized extreme value law, F = exp(-(1 + xi z)^(-1/xi)) with z = (x - loc)/scale.

    Its support moves with its parameters. Beyond an end, `log_prob` is -inf with a zero gradient
    and no warning, since a sampler goes there in the ordinary course of things.

    Args:
        loc: Location.
        scale: Scale, positive.
        xi: Shape. Positive is the heavy tail, and negative has an upper end.
        validate_args: Whether to check the parameters where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    _functions = gev

    def _form(self) -> Standardised:
        return Standardised(gev.STANDARD, False, tuple(self._parameters()))

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        """The interval on which 1 + xi z is not negative."""
        return GEVSupport(self.loc, self.scale, self.xi, -jnp.inf, jnp.inf)

    @classmethod
    def from_scipy(cls, c: Numbers, loc: Numbers = 0.0, scale: Numbers = 1.0) -> Self:
        """From `scipy.stats.genextreme`, whose c is -xi."""
        return cls._converted(conversions.gev_from_scipy, c, loc, scale)
