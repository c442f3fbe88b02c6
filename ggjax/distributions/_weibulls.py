"""The two three-parameter Weibulls for NumPyro."""

# ruff: noqa: RUF012  (NumPyro declares its class attributes this way)

from typing import Self

import jax.numpy as jnp
from numpyro.distributions import constraints

from ggjax.distributions._base import LifetimeLaw
from ggjax.distributions._standardised import Standardised
from ggjax.families import conversions, expweibull, pgw
from ggjax.families.calling._arrays import Numbers
from ggjax.families.laws._flexible_weibull import EXPWEIBULL, PGW
from ggjax.families.laws._standard import StandardLaw


class _FlexibleWeibull(LifetimeLaw):
    arg_constraints = {
        "mu": constraints.real,
        "sigma": constraints.positive,
        "gamma": constraints.positive,
    }
    reparametrized_params = ["mu", "sigma", "gamma"]
    _standard: StandardLaw
    mu: Numbers
    sigma: Numbers
    gamma: Numbers

    def __init__(
        self, mu: Numbers, sigma: Numbers, gamma: Numbers, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(mu, sigma, gamma, validate_args=validate_args)

    def _form(self) -> Standardised:
        mu, sigma, gamma = self._parameters()
        return Standardised(self._standard, True, (mu, sigma, jnp.where(gamma > 0, gamma, jnp.nan)))


class PowerGeneralizedWeibull(_FlexibleWeibull):
    """The law with the cumulative hazard (1 + eʷ)^(1/gamma) - 1, where w = (log t - mu)/sigma.

    Args:
        mu: Location of log T.
        sigma: Scale of log T, positive.
        gamma: Shape, positive. 1 gives the Weibull law.
        validate_args: Whether to check the parameters where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    _functions, _standard = pgw, PGW

    @classmethod
    def from_rubio(cls, sigma: Numbers, nu: Numbers, gamma: Numbers) -> Self:
        """From Rubio's form, in which eʷ is (t/sigma)^nu."""
        return cls._converted(conversions.pgw_from_rubio, sigma, nu, gamma)


class ExponentiatedWeibull(_FlexibleWeibull):
    """The law with F = (1 - exp(-eʷ))^gamma, where w = (log t - mu)/sigma.

    Args:
        mu: Location of log T.
        sigma: Scale of log T, positive.
        gamma: Shape, positive. 1 gives the Weibull law.
        validate_args: Whether to check the parameters where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    _functions, _standard = expweibull, EXPWEIBULL

    @classmethod
    def from_rubio(cls, sigma: Numbers, nu: Numbers, gamma: Numbers) -> Self:
        """From Rubio's form, in which eʷ is (t/sigma)^nu."""
        return cls._converted(conversions.expweibull_from_rubio, sigma, nu, gamma)

    @classmethod
    def from_scipy(cls, a: Numbers, c: Numbers, scale: Numbers = 1.0) -> Self:
        """From `scipy.stats.exponweib(a, c, scale=scale)`."""
        return cls._converted(conversions.expweibull_from_scipy, a, c, scale)
