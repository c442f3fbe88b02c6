"""The generalized F for NumPyro."""

# ruff: noqa: RUF012  (NumPyro declares its class attributes this way)

from typing import Self

import jax.numpy as jnp
from numpyro.distributions import constraints

from ggjax.distributions._base import LifetimeLaw
from ggjax.distributions._standardised import Standardised
from ggjax.families import conversions, genf
from ggjax.families.calling._arrays import Numbers
from ggjax.families.laws import _standard


class GeneralizedF(LifetimeLaw):
    """Prentice's generalized F.

    With δ = sqrt(Q² + 2P), s1 = 2/(δ² + Qδ) and s2 = 2/(δ² - Qδ), exp(δ(log T - mu)/sigma) is
    F(2·s1, 2·s2). P = 0 is the generalized gamma, and Q = 0 with P = 1 is the log-logistic law.

    Args:
        mu: Location of log T.
        sigma: Scale of log T, positive.
        Q: First shape, any real number.
        P: Second shape, 0 or more.
        validate_args: Whether to check the parameters where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    arg_constraints = {
        "mu": constraints.real,
        "sigma": constraints.positive,
        "Q": constraints.real,
        "P": constraints.nonnegative,
    }
    reparametrized_params = ["mu", "sigma", "Q", "P"]
    _functions = genf
    mu: Numbers
    sigma: Numbers
    Q: Numbers
    P: Numbers

    def __init__(
        self,
        mu: Numbers,
        sigma: Numbers,
        Q: Numbers,
        P: Numbers,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(mu, sigma, Q, P, validate_args=validate_args)

    def _form(self) -> Standardised:
        mu, sigma, Q, P = self._parameters()
        return Standardised(_standard.GENF, True, (mu, sigma, Q, jnp.where(P < 0, jnp.nan, P)))

    @classmethod
    def from_original(cls, mu: Numbers, sigma: Numbers, s1: Numbers, s2: Numbers) -> Self:
        """The law for which exp((log T - mu)/sigma) is F(2·s1, 2·s2): flexsurv's `genf.orig`."""
        return cls._converted(conversions.genf_from_original, mu, sigma, s1, s2)
