"""The generalized gamma for NumPyro, in Prentice's form and in Stacy's."""

# ruff: noqa: RUF012  (NumPyro declares its class attributes this way)

from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np
from numpyro.distributions import constraints

from ggjax.distributions._base import LifetimeLaw, concrete
from ggjax.distributions._standardised import Standardised
from ggjax.families import conversions, gengamma, stacy
from ggjax.families.calling._arrays import Numbers
from ggjax.families.conversion._coefficient_table import read_coefficients
from ggjax.families.laws import _standard

_from_stacy = jax.jit(conversions.from_stacy.unbroadcast)  # type: ignore[attr-defined]


class GeneralizedGamma(LifetimeLaw):
    """Prentice's generalized gamma.

    With w = (log T - mu)/sigma and k = 1/Q², k·exp(Qw) is gamma with shape k. Q = 0 is the
    lognormal law, Q = 1 the Weibull and Q = sigma the gamma.

    Args:
        mu: Location of log T.
        sigma: Scale of log T, positive.
        Q: Shape, any real number.
        validate_args: Whether to check the parameters where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    arg_constraints = {"mu": constraints.real, "sigma": constraints.positive, "Q": constraints.real}
    reparametrized_params = ["mu", "sigma", "Q"]
    _functions = gengamma
    mu: Numbers
    sigma: Numbers
    Q: Numbers

    def __init__(
        self, mu: Numbers, sigma: Numbers, Q: Numbers, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(mu, sigma, Q, validate_args=validate_args)

    def _form(self) -> Standardised:
        return Standardised(_standard.GENGAMMA, True, tuple(self._parameters()))

    @classmethod
    def from_flexsurv(cls, mu: Numbers, sigma: Numbers, Q: Numbers) -> Self:
        """From flexsurv's `gengamma`, whose parameters are ours."""
        return cls._converted(conversions.from_flexsurv, mu, sigma, Q)

    @classmethod
    def from_lifereg(cls, xbeta: Numbers, scale: Numbers, shape: Numbers) -> Self:
        """From SAS LIFEREG's linear predictor, Scale and Shape."""
        return cls._converted(conversions.from_lifereg, xbeta, scale, shape)

    @classmethod
    def from_stata(cls, xb: Numbers, sigma: Numbers, kappa: Numbers) -> Self:
        """From Stata's `streg, distribution(ggamma)`."""
        return cls._converted(conversions.from_stata, xb, sigma, kappa)

    @classmethod
    def from_lifelines(cls, mu_: Numbers, ln_sigma_: Numbers, lambda_: Numbers) -> Self:
        """From lifelines' parameters."""
        return cls._converted(conversions.from_lifelines, mu_, ln_sigma_, lambda_)

    @classmethod
    def from_lawless(cls, a: Numbers, b: Numbers, k: Numbers) -> Self:
        """The law for which (T/a)^b is gamma with shape k."""
        return cls._converted(conversions.from_lawless, a, b, k)

    @classmethod
    def from_flexsurv_orig(cls, shape: Numbers, scale: Numbers, k: Numbers) -> Self:
        """From flexsurv's `gengamma.orig`."""
        return cls._converted(conversions.from_flexsurv_orig, shape, scale, k)

    @classmethod
    def from_stacy(cls, a: Numbers, d: Numbers, p: Numbers) -> Self:
        """From Stacy's parameters."""
        return cls._converted(conversions.from_stacy, a, d, p)

    @classmethod
    def from_rubio(cls, theta: Numbers, kappa: Numbers, delta: Numbers) -> Self:
        """From Rubio's θ, κ and δ."""
        return cls._converted(conversions.from_rubio, theta, kappa, delta)

    @classmethod
    def from_scipy(cls, a: Numbers, c: Numbers, scale: Numbers = 1.0) -> Self:
        """From `scipy.stats.gengamma(a, c, scale=scale)`."""
        return cls._converted(conversions.from_scipy, a, c, scale)

    @classmethod
    def from_gamlss(cls, mu: Numbers, sigma: Numbers, nu: Numbers) -> Self:
        """From gamlss's `GG`."""
        return cls._converted(conversions.from_gamlss, mu, sigma, nu)

    @classmethod
    def from_weibull_ph(cls, shape: Numbers, scale: Numbers) -> Self:
        """From flexsurv's `weibullPH`, S = exp(-scale·t^shape)."""
        return cls._converted(conversions.from_weibull_ph, shape, scale)

    @classmethod
    def from_coefficients(cls, table: Mapping[str, Numbers], covariates: Any = None) -> Self:
        """One law a row of `covariates`. See `ggjax.conversions.from_coefficients`."""
        return cls.from_lifereg(*read_coefficients(table, covariates))


class StacyGamma(LifetimeLaw):
    """Stacy's generalized gamma, with density (|p|/a^d) x^(d-1) exp(-(x/a)^p) / Γ(d/p).

    Args:
        a: Scale, positive.
        d: The power of x in the density, plus 1.
        p: The power in the exponent, of the same sign as d. Neither may be 0.
        validate_args: Whether to check the parameters where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    arg_constraints = {"a": constraints.positive, "d": constraints.real, "p": constraints.real}
    reparametrized_params = ["a", "d", "p"]
    _functions = stacy
    a: Numbers
    d: Numbers
    p: Numbers

    def __init__(
        self, a: Numbers, d: Numbers, p: Numbers, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(a, d, p, validate_args=validate_args)

    def _form(self) -> Standardised:
        return Standardised(_standard.GENGAMMA, True, tuple(_from_stacy(*self._parameters())))

    def validate_args(self, strict: bool = True) -> None:
        """Raise ValueError unless a is positive and d and p are of one sign."""
        super().validate_args(strict)
        d, p = concrete(self.d), concrete(self.p)
        agree = ((d > 0) & (p > 0)) | ((d < 0) & (p < 0))
        if isinstance(agree, np.ndarray | np.generic) and not agree.all():
            raise ValueError("StacyGamma needs d and p of one sign, and neither 0")

    @classmethod
    def from_prentice(cls, mu: Numbers, sigma: Numbers, Q: Numbers) -> Self:
        """From `GeneralizedGamma`'s parameters, for Q other than 0."""
        return cls._converted(conversions.to_stacy, mu, sigma, Q)
