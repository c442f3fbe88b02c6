"""Central and partial moments of a lifetime, from the cumulant function K of its logarithm.

d2, d3 and d4 are the forward differences of K at 0. Up to scale, the raw moments are 1, exp(d2),
exp(3·d2 + d3) and exp(6·d2 + 4·d3 + d4). For a narrow law their alternating sums cancel, so the
lognormal's part is taken out in closed form.
"""

import functools
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggjax.special._autodiff import forward_mode
from ggjax.special._elementary import expm1, horner
from ggjax.special._stable import log1mexp


@forward_mode
def variance(log_mean: Array, d2: Array) -> Array:
    return jnp.exp(2 * log_mean + d2 + log1mexp(-d2))


@forward_mode
def skewness(d2: Array, d3: Array) -> Array:
    spread, v = expm1(d2), jnp.exp(-d2)
    narrow = jnp.sqrt(spread) * (spread + 3 + expm1(d3) / spread * (1 + spread) ** 3 / spread)
    wide = (jnp.exp(1.5 * d2 + d3) + jnp.exp(-d2 / 2) * (2 * v - 3)) / (1 - v) ** 1.5
    return jnp.where(d2 < 1, narrow, wide)


@forward_mode
def excess_kurtosis(d2: Array, d3: Array, d4: Array) -> Array:
    spread, third, v = expm1(d2), expm1(d3), jnp.exp(-d2)
    cube = (1 + spread) ** 3
    rest = cube * cube * ((1 + third) ** 4 * expm1(d4) + horner([0, 0, 6, 4, 1], third))
    rest += 4 * third * cube * expm1(3 * d2)
    narrow = horner([0, 16, 15, 6, 1], spread) + rest / spread / spread
    wide = jnp.exp(d2 + d3) * (jnp.exp(3 * (d2 + d3) + d4) - 4) + 3 * v * (2 - v)
    return jnp.where(d2 < 1, narrow, wide / (1 - v) ** 2 - 3)


def _tanh_sinh(spacing: float = 1 / 32, reach: float = 3.3) -> np.ndarray:
    """Rows of (node in (0, 1), weight). The nodes crowd both ends, so thin layers are resolved."""
    steps = np.arange(-reach, reach, spacing)
    stretched = np.pi / 2 * np.sinh(steps)
    weights = spacing * np.pi / 4 * np.cosh(steps) / np.cosh(stretched) ** 2
    return np.stack([1 / (1 + np.exp(-2 * stretched)), weights], axis=1)


def _log_partial_mean(
    logpdf: Callable[..., Array],
    needed: Array,
    w: Array,
    sigma: Array,
    left: Array,
    right: Array,
    *shapes: Array,
) -> Array:
    def exponent(v: Array) -> Array:
        return sigma * v + logpdf(v, *shapes)

    def integrate() -> Array:
        # The integrand bends where the right tail turns exponential: split the range there.
        delta = left + right
        bend = jnp.log(jnp.maximum(left / right, jnp.minimum(right**-2, 50))) / delta
        split = jnp.minimum(w, bend)
        # Beyond `far` the integrand is below exp(-40) of its value at the split.
        rise = jnp.exp(delta * split)
        slope = sigma - (rise - 1) / (left + right * rise)
        far = split - 40 / jnp.minimum(slope, jnp.finfo(w.dtype).max ** 0.5)
        # The integral does not depend on these, so they need no derivative.
        split, far = lax.stop_gradient((split, far))
        ends = jnp.stack(jnp.broadcast_arrays(far, w))
        top = lax.stop_gradient(exponent(jnp.stack(jnp.broadcast_arrays(split, w))).max(axis=0))

        def add(total: Array, rule: Array) -> tuple[Array, None]:
            return total + rule[1] * jnp.exp(exponent(split + (ends - split) * rule[0]) - top), None

        below, above = lax.scan(add, jnp.zeros_like(ends), jnp.asarray(_tanh_sinh(), w.dtype))[0]
        total = below * (split - far) + above * (w - split)
        return jnp.where(total > 0, top + jnp.log(total), -jnp.inf)

    return lax.cond(jnp.any(needed), integrate, lambda: jnp.zeros_like(w + sigma + left))


@functools.cache
def _differentiable_partial_mean(logpdf: Callable[..., Array]) -> Callable[..., Array]:
    return forward_mode(functools.partial(_log_partial_mean, logpdf))


def heavy_log_partial_mean(
    logpdf: Callable[..., Array],
    needed: Array,
    w: Array,
    sigma: Array,
    shapes: Sequence[Array],
    tail_scales: tuple[Array, Array],
) -> Array:
    """log E[exp(sigma·W); W ≤ w] by quadrature, where the mean is infinite or nearly so.

    The work is skipped unless some element has `needed` set, and other elements mean nothing.
    """
    scales = lax.stop_gradient(tail_scales)
    return _differentiable_partial_mean(logpdf)(needed, w, sigma, *scales, *shapes)
