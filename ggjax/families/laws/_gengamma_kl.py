"""The Kullback-Leibler divergence between two generalized gammas, smooth through Q = 0 in both."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax.families.calling._arrays import Numbers, elementwise
from ggjax.special._coefficients import STIRLING
from ggjax.special._elementary import horner
from ggjax.special._gamma import remainder_and_gap
from ggjax.special._stable import log1p_excess, log1p_ratio, phi

_SHIFT = 10  # Stirling's series is exact to rounding from here


def _log_gap(x: Array) -> Array:
    """(x - log(1 + x))/x²."""
    return log1p_ratio(x) - log1p_excess(x)


def _centred_cumulant(ratio: Array, epsilon: Array) -> Array:
    """log E[exp(t(W - E[W]))]/t², at ratio = tQ and epsilon = Q².

    This is log Γ(k + a) - log Γ(k) - a·ψ(k) over a²/k, with a = k·ratio. The recurrence of Γ moves
    k up to where Stirling's series holds, and a² is taken out of every term by hand.
    """
    ratio, epsilon = jnp.broadcast_arrays(ratio, epsilon)
    steps = 1 + np.arange(_SHIFT, dtype=ratio.dtype).reshape(-1, *[1] * ratio.ndim) * epsilon
    recurrence = (epsilon / steps / steps * _log_gap(ratio / steps)).sum(0)
    growth = 1 + _SHIFT * epsilon
    m, e = ratio / growth, epsilon / growth
    # With v = 1/(1 + m), vⁿ - 1 + n·m = m²·(n·v + (n - 1)·v² + … + vⁿ).
    v = 1 / (1 + m)
    series = sum(
        coefficient * e ** (n + 1) * v * horner(range(n, 0, -1), v)
        for n, coefficient in zip(range(1, 16, 2), STIRLING, strict=False)
    )
    return recurrence + (log1p_excess(m) + e * _log_gap(m) / 2 + series) / growth


@elementwise
def divergence(
    mu1: Numbers, sigma1: Numbers, Q1: Numbers, mu2: Numbers, sigma2: Numbers, Q2: Numbers
) -> Array:
    """E[log f1 - log f2] under the first law; inf where the second's tail is too light."""
    # The second law's standard variable is centre + spread·(W - E[W]) in terms of the first's.
    spread, (remainder, gap) = sigma1 / sigma2, remainder_and_gap(Q1**2)
    centre = (mu1 - mu2) / sigma2 - spread * Q1 * gap
    ratio = spread * Q1 * Q2
    diverges = ratio <= -1
    scatter = spread**2 * _centred_cumulant(jnp.where(diverges, 0, ratio), Q1**2)
    tilted = centre + Q2 * scatter
    cross_entropy = remainder_and_gap(Q2**2)[0] + tilted**2 * phi(Q2 * tilted) + scatter
    value = cross_entropy - remainder - gap - jnp.log(spread)
    return jnp.where((sigma1 > 0) & (sigma2 > 0), jnp.where(diverges, jnp.inf, value), jnp.nan)
