"""The generalized Pareto law for NumPyro."""

from typing import Self

import jax.numpy as jnp
from numpyro.distributions import constraints

from ggjax.distributions._gev import ExtremeLaw
from ggjax.distributions._standardised import Standardised
from ggjax.distributions._support import GEVSupport
from ggjax.families import conversions, gpd
from ggjax.families.calling._arrays import Numbers


class GeneralizedPareto(ExtremeLaw):
    """The generalized Pareto law, S = (1 + xi z)^(-1/xi) with z = (x - loc)/scale >= 0.

    Its support moves with its parameters. Beyond an end, `log_prob` is -inf with a zero gradient
    and no warning, since a sampler goes there in the ordinary course of things.

    Args:
        loc: The threshold, where the support starts.
        scale: Scale, positive.
        xi: Shape. Positive is the heavy tail, and negative has an upper end.
        validate_args: Whether to check the parameters where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    _functions = gpd

    def _form(self) -> Standardised:
        return Standardised(gpd.STANDARD, False, tuple(self._parameters()))

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        """The part above `loc` of the GEV's support."""
        return GEVSupport(self.loc, self.scale, self.xi, self.loc, jnp.inf)

    @classmethod
    def from_scipy(cls, c: Numbers, loc: Numbers = 0.0, scale: Numbers = 1.0) -> Self:
        """From `scipy.stats.genpareto`, whose c is xi."""
        return cls._converted(conversions.gpd_from_scipy, c, loc, scale)
