"""What is particular to the generalized gamma, in Prentice's parameters and in Stacy's."""

from typing import Literal, TypeAlias

import jax.numpy as jnp
from jax import Array

from ggjax.families.building._lifetime import Lifetime
from ggjax.families.calling._parameters import checked
from ggjax.families.laws._standard import GENGAMMA, GENGAMMA_TEXTBOOK
from ggjax.special._gamma import log_gamma_difference, log_gamma_ratio, remainder_and_gap
from ggjax.special._gamma_density import log_asymptote
from ggjax.special._stable import LOG_SQRT_2PI, log1p_ratio

Method: TypeAlias = Literal["auto", "gammainc"]
_METHODS = {"auto": GENGAMMA, "gammainc": GENGAMMA_TEXTBOOK}


class Prentice(Lifetime):
    """T = exp(mu + sigma·W), where k·exp(QW) ~ Gamma(k) and k = Q⁻²."""

    def __init__(self, mu: Array, sigma: Array, Q: Array, method: Method = "auto") -> None:
        if method not in _METHODS:
            raise ValueError(f"method must be 'auto' or 'gammainc', not {method!r}")
        self.Q, valid = checked(Q)
        super().__init__(_METHODS[method], mu, sigma, (self.Q,), valid)
        self.ratio = self.sigma * self.Q

    def tail_scales(self) -> tuple[Array, Array]:
        return jnp.maximum(self.Q, 0), jnp.maximum(-self.Q, 0)

    def tail_indices(self) -> tuple[Array, Array]:
        return jnp.maximum(self.ratio, 0), jnp.maximum(-self.ratio, 0)

    def log_left_asymptote(self, exists: Array) -> Array:
        return log_asymptote(self.Q)

    def cumulant(self, order: Array) -> Array:
        """log Γ(k + r·sigma/Q) - log Γ(k) - (r·sigma/Q)·log k at r = order."""
        return log_gamma_ratio((order * self.sigma) ** 2, order * self.ratio, self.Q**2)

    def cumulant_difference(self, order: int, exists: Array) -> Array:
        ratio = jnp.where(exists, self.ratio, 0)
        return self.sigma**2 * log_gamma_difference(order, ratio, self.Q**2)

    def tilted(self, w: Array, exists: Array) -> tuple[Array, ...]:
        """Weighting by T multiplies the gamma variable's shape by 1 + sigma·Q."""
        ratio = jnp.where(exists, self.ratio, 0)
        root = jnp.sqrt(1 + ratio)
        return (w - self.sigma * log1p_ratio(ratio)) * root, self.Q / root

    def mode_of_w(self, exists: Array) -> Array:
        """log(1 - sigma·Q)/Q."""
        return -self.sigma * log1p_ratio(jnp.where(exists, -self.ratio, 0))

    def mean_and_entropy_of_w(self) -> tuple[Array, Array]:
        remainder, gap = remainder_and_gap(self.Q**2)
        return -self.Q * gap, LOG_SQRT_2PI + remainder + gap


class Stacy(Prentice):
    """(T/a)ᵖ ~ Gamma(d/p)."""

    def __init__(self, a: Array, d: Array, p: Array, method: Method = "auto") -> None:
        a, positive = checked(a, a > 0)
        one_sign = (jnp.sign(d) * jnp.sign(p) > 0) & jnp.isfinite(d) & jnp.isfinite(p)
        d, self.p = jnp.where(one_sign, d, 1), jnp.where(one_sign, p, 1)
        k = d / self.p
        sigma = 1 / (jnp.abs(self.p) * jnp.sqrt(k))
        super().__init__(jnp.log(a) + jnp.log(k) / self.p, sigma, sigma * self.p, method)
        self.valid &= positive & one_sign
        # sigma·Q without its rounding, which would decide the limits at d = 1 and d = -order.
        self.ratio = 1 / d

    def hazard_power(self) -> Array:
        return self.p - 1
