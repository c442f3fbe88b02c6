"""Polynomials and elementary functions, in the forms that XLA runs and compiles best."""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggjax._jax import OLD_XLA

# log 2 in two parts, the first short enough that its product with an exponent is exact.
_LOG_2_HIGH = float.fromhex("0x1.62e42feep-1")
_LOG_2_LOW = 1.9082149292705877e-10

_SHORT = 1024  # elements: too few to repay more code

_Unary = Callable[[Array], Array]

expm1 = jnp.expm1


def by_precision(like: Array, double: float, single: float) -> float:
    """Choose a constant by the float type of `like`."""
    return double if like.dtype == jnp.float64 else single


def terms(like: Array, double: int, single: int) -> int:
    """Choose the length of a series by the float type of `like`."""
    return int(by_precision(like, double, single))


def horner(coefficients: Sequence[float], x: Array) -> Array:
    """Σ coefficients[n]·xⁿ, for constant coefficients."""
    return _horner(tuple(map(float, coefficients)), x)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)  # traced once, however often it is differentiated
def _horner(coefficients: tuple[float, ...], x: Array) -> Array:
    def chain(part: Sequence[float], variable: Array) -> Array:
        total = lax.full_like(x, part[-1])
        for coefficient in part[-2::-1]:
            total = lax.add(lax.mul(total, variable), x.dtype.type(coefficient))
        return total

    if len(coefficients) < 8:
        return chain(coefficients, x)
    # Odd and even terms in two chains, which the processor runs side by side.
    odd, even = (chain(coefficients[first::2], x * x) for first in (1, 2))
    return coefficients[0] + x * (odd + x * even)


@_horner.defjvp
def _horner_jvp(
    coefficients: tuple[float, ...], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    # A polynomial of its own: XLA cannot fuse a recurrence whose value and tangent are both live.
    derivative = [n * c for n, c in enumerate(coefficients)][1:] or [0.0]
    return _horner(coefficients, *primals), horner(derivative, *primals) * tangents[0]


def _on_cpu(elsewhere: _Unary) -> Callable[[_Unary], _Unary]:
    """Use a function in the CPU's code alone. JAX chooses when it lowers, so exports follow too."""

    def choice(function: _Unary) -> _Unary:
        @functools.wraps(function)
        def chosen(x: Array) -> Array:
            return lax.platform_dependent(x, cpu=function, default=elsewhere)

        return jax.jit(chosen)  # traced and lowered once for each shape

    return choice


def _unfused(x: Array) -> Array:
    if not OLD_XLA:
        return lax.optimization_barrier(x)
    # Older XLA drops barriers before it fuses, but leaves alone a quotient that is used twice.
    return lax.div(x, lax.eq(x, x).astype(x.dtype))


def _in_own_loop(x: Array) -> Array:
    x = _unfused(x)
    return lax.select(lax.eq(x, x), x, lax.full_like(x, jnp.nan)) if OLD_XLA else x


@jax.custom_jvp
@_on_cpu(elsewhere=lambda x: x)
def shared(x: Array) -> Array:
    """x, computed once for its several uses. XLA would repeat it in each."""
    return _unfused(x)


shared.defjvps(lambda tangent, _, x: tangent)


@jax.custom_jvp
@_on_cpu(elsewhere=lambda x: x)
def stored(x: Array) -> Array:
    """x in a loop of its own, even for one use: a long chain of operations waits on itself."""
    return _in_own_loop(x)


stored.defjvps(lambda tangent, _, x: tangent)


@jax.custom_jvp
def stored_with_slopes(x: Array) -> Array:
    """`stored`, and its derivatives too. It needs forward mode."""
    return stored(x)


stored_with_slopes.defjvps(lambda tangent, _, x: stored_with_slopes(tangent))


def rows_at(table: Array | np.ndarray, index: Array) -> Array:
    """table[index]. Under explicit sharding, a gather must be told to lie like its indices."""
    layout, sharding = jax.typeof(index).sharding, None
    if any(layout.spec):
        sharding = layout.update(spec=(*layout.spec, *[None] * (table.ndim - 1)))
    return jnp.asarray(table).at[index].get(mode="clip", out_sharding=sharding)


# XLA gives every shared quotient a loop of its own, and the usual rules add quotients at each
# order of derivative. These four reuse one reciprocal, which halves a Hessian's compile time.


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1/x."""
    return lax.div(x.dtype.type(1), x)


reciprocal.defjvps(lambda tangent, inverse, _: -(tangent * inverse) * inverse)


@jax.custom_jvp
def divide(x: Array, y: Array) -> Array:
    """x/y."""
    return x / y


divide.defjvps(
    lambda tangent, _, x, y: tangent * reciprocal(y),
    lambda tangent, quotient, x, y: -(tangent * reciprocal(y)) * quotient,
)


@jax.custom_jvp
def sqrt(x: Array) -> Array:
    """√x."""
    return lax.sqrt(x)


sqrt.defjvps(lambda tangent, root, _: tangent * (reciprocal(root) * 0.5))


def _needs_vector_log(x: Array) -> bool:
    """Older XLA calls the C library for each double, which also unvectorises the code around it."""
    return OLD_XLA and x.dtype == jnp.float64


@jax.custom_jvp
def log(x: Array) -> Array:
    """The natural logarithm."""
    x = jnp.asarray(x)
    return jnp.log(x) if x.size <= _SHORT else _long_log(x)


@_on_cpu(elsewhere=jnp.log)
def _long_log(x: Array) -> Array:
    if not _needs_vector_log(x):
        return _in_own_loop(jnp.log(x))
    tiny = jnp.finfo(x.dtype).tiny  # XLA takes smaller numbers for 0
    ends = jnp.where(x > 1, x, jnp.where(x > -tiny, -jnp.inf, jnp.nan))
    return _in_own_loop(jnp.where((x >= tiny) & (x < jnp.inf), _vector_log(x), ends))


log.defjvps(lambda tangent, _, x: tangent * reciprocal(jnp.asarray(x)))


@jax.custom_jvp
def log_inside(x: Array) -> Array:
    """`log` at less cost, for x that is known to be positive, finite and not subnormal."""
    return _long_log_inside(x) if x.size > _SHORT and _needs_vector_log(x) else log(x)


@_on_cpu(elsewhere=jnp.log)
def _long_log_inside(x: Array) -> Array:
    return _unfused(_vector_log(x))


log_inside.defjvps(lambda tangent, _, x: tangent * reciprocal(x))


@jax.jit
def _vector_log(x: Array) -> Array:
    """Write x = 2ⁿ(1 + f) with 1 + f in [√½, √2), and use log(1 + f) = 2·atanh(f/(2 + f))."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - np.float64(math.sqrt(0.5)).view(np.int64)) >> 52
    f = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64) - 1
    s = f / (2 + f)
    n, square, half = exponent.astype(jnp.int32).astype(x.dtype), s * s, f * f * 0.5
    rest = s * (half + square * horner([2 / (2 * j + 3) for j in range(10)], square))
    return n * _LOG_2_HIGH + (f - (half - (rest + n * _LOG_2_LOW)))


@_on_cpu(elsewhere=jnp.expm1)
def vector_expm1(x: Array) -> Array:
    """eˣ - 1 as 2ⁿ·(eʳ - 1) + 2ⁿ - 1 with |r| ≤ log(2)/2, which XLA's own is not vectorised for."""
    if x.dtype != jnp.float64:
        return jnp.expm1(x)
    x = jnp.clip(x, -40, 710)
    n = jnp.floor(x * (1 / math.log(2)) + 0.5)
    r = (x - n * _LOG_2_HIGH) - n * _LOG_2_LOW
    rise = r + r * r * horner([1 / math.factorial(j + 2) for j in range(12)], r)
    half = lax.bitcast_convert_type((n.astype(jnp.int32) + 1022).astype(jnp.int64) << 52, x.dtype)
    return 2 * (half * rise + (half - 0.5))


@jax.custom_jvp
def exp(x: Array) -> Array:
    """eˣ, with a slope of 0 once it overflows, so that an unused inf cannot become a NaN."""
    return jnp.exp(x)


@exp.defjvp
def _exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = exp(*primals)
    return value, jnp.where(value == jnp.inf, 0, value) * tangents[0]


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """log(1 + x). XLA's own is off by 3e-14 near x = -0.41 in JAX 0.10."""
    y = lax.abs(1 + x)  # abs stops XLA from simplifying (1 + x) - 1
    rounding = jnp.where((x > -0.5) & (x < 2), (x - (y - 1)) / y, 0)
    return log(1 + x) + rounding


log1p.defjvps(lambda tangent, _, x: tangent * reciprocal(1 + x))
