"""Moments of the standard GEV law, smooth through xi = 0.

X = 1 + xi Z has E[X^m] = Γ(1 - m xi), and the textbook formulas subtract these to leave something
of order xi^m. Here the subtraction is done by hand. With D_m the m-th forward difference of
m -> log Γ(1 - m xi) at 0, and A, B, C = exp(D_2), exp(D_3), exp(D_4), X/E[X] has the moments
A, A³B and A⁶B⁴C, and each D_m/xi^m is analytic. Below xi = -1 the textbook formulas are sound.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from ggjax.special._elementary import horner
from ggjax.special._stable import exprel, log1p_ratio

# Weierstrass's product for Γ (DLMF 5.8.2) is taken to this many factors, and the rest as a power
# series whose terms fall by m·|xi|/8 <= 1/2.
_FACTORS = 7
_TERMS = 64


@functools.cache
def _remainder_series(m: int) -> tuple[float, ...]:
    """Coefficients in xi of the part of D_m/xi^m beyond `_FACTORS` (DLMF 5.7.3)."""
    from scipy.special import digamma, zeta

    def coefficient(j: int) -> float:
        difference = sum((-1) ** (m - i) * math.comb(m, i) * i**j for i in range(m + 1))
        tail = -digamma(_FACTORS + 1) if j == 1 else zeta(j, _FACTORS + 1) / j
        return float(difference) * float(tail)

    return tuple(coefficient(j) for j in range(m, m + _TERMS * m // 4 + 8))


def _scaled_difference(m: int, xi: Array) -> Array:
    """D_m/xi^m, for -1 <= xi < 1/m. Factor n gives -log(1 + a^m r) with a = xi/n."""
    n = np.arange(1, _FACTORS + 1, dtype=xi.dtype).reshape((-1,) + (1,) * xi.ndim)
    a = xi / n
    c = 1 - 2 * a
    if m == 1:
        r = -jnp.ones_like(a)
    elif m == 2:
        r = -1 / (1 - a) ** 2
    elif m == 3:
        r = (3 * a - 2) / c**3
    else:
        r = (4 * (a * c) ** 2 - 6 * c**4 - a**4) / ((1 - a) * (1 - 3 * a)) ** 4
    product = (r * log1p_ratio(a**m * r) / n**m).sum(0)
    return horner(_remainder_series(m), xi) - product


def _scaled_excess(m: int, xi: Array) -> Array:
    """(exp(D_m) - 1)/xi^m."""
    difference = _scaled_difference(m, xi)
    return difference * exprel(xi**m * difference)


def _regimes(m: int, xi: Array) -> tuple[Array, Array]:
    """xi for the differences and for the textbook formula, each harmless where it is unused."""
    return jnp.where((xi >= -1) & (m * xi < 1), xi, 0), jnp.minimum(xi, -0.5)


def _choose(m: int, xi: Array, by_differences: Array, by_textbook: Array) -> Array:
    value = jnp.where(m * xi < 1, jnp.where(xi >= -1, by_differences, by_textbook), jnp.inf)
    return jnp.where((m > 2) & (2 * xi >= 1), jnp.nan, value)  # no variance to divide by


def _log_moment(m: int, xi: Array) -> Array:
    """log E[(X/E[X])^m]."""
    return gammaln(1 - m * xi) - m * gammaln(1 - xi)


def mean(xi: Array) -> Array:
    """(Γ(1 - xi) - 1)/xi."""
    near, far = _regimes(1, xi)
    return _choose(1, xi, _scaled_excess(1, near), jnp.expm1(gammaln(1 - far)) / far)


def var(xi: Array) -> Array:
    """(Γ(1 - 2 xi) - Γ(1 - xi)²)/xi²."""
    near, far = _regimes(2, xi)
    by_differences = jnp.exp(2 * near * _scaled_difference(1, near)) * _scaled_excess(2, near)
    by_textbook = -jnp.exp(gammaln(1 - 2 * far)) * jnp.expm1(-_log_moment(2, far)) / far**2
    return _choose(2, xi, by_differences, by_textbook)


def skew(xi: Array) -> Array:
    """The third central moment of X/E[X] is A³(B - 1) + (A - 1)²(A + 2)."""
    near, far = _regimes(3, xi)
    alpha, beta = _scaled_excess(2, near), _scaled_excess(3, near)
    A = 1 + near**2 * alpha
    by_differences = (A**3 * beta + near * alpha**2 * (A + 2)) / alpha**1.5

    second, third = _log_moment(2, far), _log_moment(3, far)
    central = 1 - 3 * jnp.exp(second - third) + 2 * jnp.exp(-third)
    by_textbook = -jnp.exp(third - 1.5 * second) * central / (-jnp.expm1(-second)) ** 1.5
    return _choose(3, xi, by_differences, by_textbook)


def kurtosis(xi: Array) -> Array:
    """Excess kurtosis, as a part in C - 1, a part in B - 1 and the lognormal's part in A - 1."""
    near, far = _regimes(4, xi)
    alpha, beta, gamma = (_scaled_excess(m, near) for m in (2, 3, 4))
    a, b = near**2 * alpha, near**3 * beta
    cube = (1 + a) ** 3
    from_c = cube**2 * (1 + b) ** 4 * gamma
    from_b = 4 * alpha * (3 + a * (3 + a)) + cube * near * beta * (6 + b * (4 + b))
    from_a = a * (16 + a * (15 + a * (6 + a)))
    by_differences = (from_c + cube * near * beta * from_b) / alpha**2 + from_a

    second, third, fourth = (_log_moment(m, far) for m in (2, 3, 4))
    central = 1 - 4 * jnp.exp(third - fourth) + 6 * jnp.exp(second - fourth) - 3 * jnp.exp(-fourth)
    by_textbook = jnp.exp(fourth - 2 * second) * central / jnp.expm1(-second) ** 2 - 3
    return _choose(4, xi, by_differences, by_textbook)
