"""What is particular to the generalized F. The notation is that of `special._beta_density`."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggjax.families.building._lifetime import Lifetime
from ggjax.families.calling._parameters import checked
from ggjax.families.laws._standard import GENF
from ggjax.special import _beta_density
from ggjax.special._autodiff import forward_mode
from ggjax.special._beta_density import NEAR_NORMAL, tail_scales
from ggjax.special._elementary import horner, log1p, terms
from ggjax.special._gamma import log_gamma_difference, log_gamma_ratio
from ggjax.special._stable import LOG_SQRT_2PI

_BINOMIALS = {2: (-2, 1), 3: (3, -3, 1), 4: (-4, 6, -4, 1)}


@forward_mode
def _tilt(s: Array, Q: Array, P: Array) -> tuple[Array, Array, Array]:
    """(shift, stretch, Q') such that exp(sw)·f(w; Q, P) ∝ f((w - shift)·stretch; Q', P).

    Weighting by exp(sW) multiplies s1 by 1 + sα and s2 by 1 - sβ. The shift is the new mode,
    log((1 + sα)/(1 - sβ))/δ, which is a series in δ² as an inverse hyperbolic tangent.
    """
    alpha, beta = tail_scales(Q, P)
    half = s / (2 + s * Q)
    square = (Q * Q + 2 * P) * half * half
    series = 2 * half * horner([1 / (2 * n + 1) for n in range(terms(s, 10, 5))], square)
    shift = (log1p(s * alpha) - log1p(-s * beta)) / (alpha + beta)
    near = square < 0.01
    stretch = jnp.sqrt(jnp.where(near, 1 + s * (Q - s * P / 2), (1 + s * alpha) * (1 - s * beta)))
    return jnp.where(near, series, shift), stretch, (Q - s * P) / stretch


@forward_mode
def _cumulant_by_tilt(s: Array, Q: Array, P: Array) -> Array:
    """log E[exp(sW)], by comparing the tilted density with the original at the new mode."""
    shift, stretch, tilted_Q = _tilt(s, Q, P)
    peak = -LOG_SQRT_2PI - _beta_density.remainders(tilted_Q, P)
    return s * shift + _beta_density.log_density(shift, Q, P) - peak - jnp.log(stretch)


def _two_gammas(s: Array, Q: Array, P: Array) -> tuple[Array, Array, Array]:
    """δW is a difference of two log-gamma variables. Stack their a²/k, a/k and 1/k at a = ±s/δ."""
    s, alpha, beta = jnp.broadcast_arrays(s, *tail_scales(Q, P))
    scales, delta = jnp.stack([alpha, beta]), alpha + beta
    shares = jnp.where(delta > 0, scales / jnp.where(delta > 0, delta, 1), 0.5)
    return s * s * shares, s * jnp.stack([alpha, -beta]), scales * delta


def _with_slopes_of(value: Array, smooth: Array, Q: Array, P: Array) -> Array:
    """`value` keeps more digits, but near δ = 0 only `smooth`, its equal, can be differentiated."""
    carrier = smooth + lax.stop_gradient(value - smooth)
    return jnp.where(Q * Q + 2 * P < NEAR_NORMAL / 100, carrier, value)


class PrenticeF(Lifetime):
    """T = exp(mu + sigma·W), where exp(δW) ~ F(2·s1, 2·s2)."""

    def __init__(self, mu: Array, sigma: Array, Q: Array, P: Array) -> None:
        self.Q, finite = checked(Q)
        self.P, not_negative = checked(P, P >= 0)
        super().__init__(GENF, mu, sigma, (self.Q, self.P), finite & not_negative)

    def tail_scales(self) -> tuple[Array, Array]:
        return tail_scales(self.Q, self.P)

    def cumulant(self, order: Array) -> Array:
        s = order * self.sigma
        value = log_gamma_ratio(*_two_gammas(s, self.Q, self.P)).sum(axis=0)
        return _with_slopes_of(value, _cumulant_by_tilt(s, self.Q, self.P), self.Q, self.P)

    def cumulant_difference(self, order: int, exists: Array) -> Array:
        s = jnp.where(exists, self.sigma, 0)
        square, ratio, epsilon = _two_gammas(s, self.Q, self.P)
        value = (square * log_gamma_difference(order, ratio, epsilon)).sum(axis=0)
        steps = jnp.arange(1, order + 1, dtype=s.dtype).reshape(-1, *[1] * s.ndim)
        values = _cumulant_by_tilt(steps * s, self.Q, self.P)
        smooth = jnp.tensordot(jnp.asarray(_BINOMIALS[order], s.dtype), values, 1)
        return _with_slopes_of(value, smooth, self.Q, self.P)

    def tilted(self, w: Array, exists: Array) -> tuple[Array, ...]:
        shift, stretch, Q = _tilt(jnp.where(exists, self.sigma, 0), self.Q, self.P)
        return (w - shift) * stretch, Q, self.P

    def mode_of_w(self, exists: Array) -> Array:
        return _tilt(jnp.where(exists, -self.sigma, 0), self.Q, self.P)[0]

    def mean_and_entropy_of_w(self) -> tuple[Array, Array]:
        return _mean_and_entropy(self.Q, self.P)


@forward_mode
def _mean_and_entropy(Q: Array, P: Array) -> tuple[Array, Array]:
    zero = jnp.zeros_like(Q + P)
    mean = jax.jvp(lambda s: _cumulant_by_tilt(s, Q, P), (zero,), (zero + 1,))[1]
    return mean, _beta_density.entropy(Q, P)
