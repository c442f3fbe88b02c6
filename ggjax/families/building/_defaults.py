"""What follows from a `Law`'s density and tails: each function gives the law's own, or a default.

The defaults are differentiable to any order, and work on every element apart from the others.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggjax.families.building._law import Function, Law
from ggjax.special import _interval
from ggjax.special._autodiff import forward_mode
from ggjax.special._elementary import by_precision
from ggjax.special._stable import LOG_2

_MOST_STEPS = 200  # about six are usual for a root, and twenty for an integral
_FINE, _COARSE = np.polynomial.legendre.leggauss(16), np.polynomial.legendre.leggauss(8)


def _limit(like: Array) -> float:
    """Beyond this log time, a time is 0 or inf."""
    return math.log(jnp.finfo(like.dtype).max) - 1


def _bracketed_root(rising: Callable[[Array], tuple[Array, Array]], start: Array) -> Array:
    """Newton's method on a value and slope, bisecting where it strays. ±inf if there is no root."""
    limit, tolerance = _limit(start), by_precision(start, 1e-9, 1e-4)

    def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, y, low, high, last, done = state
        value, slope = rising(y)
        above = jnp.where(jnp.isnan(value), y > 0, value > 0)  # far out, a formula may overflow
        low, high = jnp.where(above, low, y), jnp.where(above, y, high)
        step = -value / slope
        settled = (jnp.abs(value) < tolerance) & (jnp.abs(step) < tolerance)
        closed = high - low <= 4 * jnp.finfo(y.dtype).eps * jnp.abs(y)
        trusted = (y + step > low) & (y + step < high) & (jnp.abs(step) < last / 2)
        outward = jnp.where(above, y - 1 - 2 * jnp.abs(y), y + 1 + 2 * jnp.abs(y))
        middle = jnp.where(jnp.isinf(high - low), outward, (low + high) / 2)
        moved = jnp.clip(jnp.where(trusted | settled, y + step, middle), -limit, limit)
        beyond = jnp.where(above, y <= -limit, y >= limit)
        moved = jnp.where(beyond, y * jnp.inf, jnp.where(value == 0, y, moved))
        moved = jnp.where((beyond | closed) & jnp.isnan(value), jnp.nan, moved)
        finished = settled | closed | beyond | (value == 0)
        last = jnp.where(trusted, jnp.abs(step) * 1.5, jnp.maximum(4 * jnp.abs(moved - y), 1))
        return count + 1, jnp.where(done, y, moved), low, high, last, done | finished

    def unfinished(state: tuple[Any, ...]) -> Array:
        return (state[0] < _MOST_STEPS) & ~jnp.all(state[-1])

    far = jnp.full_like(start, jnp.inf)
    state = (0, start, -far, far, start + 40, jnp.zeros(start.shape, bool))
    _, y, *_, done = lax.while_loop(unfinished, improve, state)
    return jnp.where(done, y, jnp.nan)


def quantile(law: Law, log_p: Array, *parameters: Array, upper: Any) -> Array:
    """The y at which the tail's log is `log_p`, with derivatives by the implicit function theorem.

    A law's functions may close over traced values, and these get their derivatives too.
    """
    if law.quantile is not None:
        return law.quantile(log_p, *parameters, upper=upper)
    log_p = jnp.asarray(log_p)
    side = jnp.where(upper, 1, -1).astype(log_p.dtype)
    target, *held = lax.stop_gradient((log_p, *parameters))

    def straightened(y: Array) -> Array:  # the log cumulative hazard is nearly straight in y
        return side * jnp.log(law.log_tail(y, *held, upper=upper) / target)

    def rising(y: Array) -> tuple[Array, Array]:
        return lax.stop_gradient(jax.jvp(straightened, (y,), (jnp.ones_like(y),)))

    like = jax.eval_shape(straightened, target)
    found = _bracketed_root(rising, jnp.zeros(like.shape, like.dtype))
    finite = jnp.isfinite(found)

    def solve_linear(linear: Function, change: Array) -> Array:
        slope = linear(jnp.ones_like(change))
        return change * jnp.where(slope == 0, 0, 1 / jnp.where(slope == 0, 1, slope))

    root = lax.custom_root(
        lambda y: law.log_tail(y, *parameters, upper=upper) - log_p,
        jnp.where(finite, found, 0),
        lambda _, y: y,
        solve_linear,
    )
    return jnp.where(finite, root, found)


def _march(integrand: Function, start: Array, end: Array, step: Array, kinks: Any) -> Array:
    """Adaptive Gauss-Legendre from `start` toward `end`, until the rest adds nothing.

    The integrand is about 1 at the start. `step` is the first panel's signed width. No panel
    crosses the `kinks` about a point, if that function is given.
    """
    column = (-1,) + (1,) * start.ndim
    nodes = jnp.asarray((np.append(_FINE[0], _COARSE[0]) + 1) / 2, start.dtype).reshape(column)
    rules = np.array([np.append(_FINE[1], np.zeros(8)), np.append(_FINE[1], -_COARSE[1])]) / 2
    tolerance, eps = by_precision(start, 1e-11, 1e-5), jnp.finfo(start.dtype).eps

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, here, step, total, done = state
        room = step
        if kinks is not None:
            ahead = here + jnp.sign(step) * 16 * eps * (1 + jnp.abs(here))
            room = jnp.clip(step, *(lax.stop_gradient(each - here) for each in kinks(ahead)))
        last = jnp.abs(room) >= jnp.abs(end - here)
        width, whole = jnp.where(last, end - here, room), room == step
        values = integrand(here + nodes * width)
        piece, error = width * jnp.tensordot(jnp.asarray(rules, values.dtype), values, 1)
        size = jnp.abs(total + piece)
        taken = ~done & ~(jnp.abs(error) > tolerance * size)
        spent = whole & (jnp.abs(piece) < eps * size) & (values[15] <= values[0])
        width = lax.stop_gradient(width)
        return (
            count + 1,
            jnp.where(taken, here + width, here),
            jnp.where(taken, jnp.where(whole, 2 * width, step), width / 3),
            jnp.where(taken, total + piece, total),
            done | (taken & (last | spent | ~jnp.isfinite(size))),
        )

    def unfinished(state: tuple[Any, ...]) -> Array:
        return (state[0] < 5 * _MOST_STEPS) & ~jnp.all(state[-1])

    state = (0, start, step, jnp.zeros_like(start), jnp.zeros(start.shape, bool))
    *_, total, done = lax.while_loop(unfinished, advance, state)
    return jnp.where(done, total, jnp.nan)


@functools.cache
def _integral(law: Law) -> Function:
    def log_restricted_moment(order: Array, y: Array, *parameters: Array) -> Array:
        def log_integrand(v: Array) -> Array:
            return order * v + law.log_tail(v, *parameters, upper=True)

        held = lax.stop_gradient(parameters)
        median = quantile(law, jnp.asarray(-LOG_2, y.dtype), *held, upper=True)
        centre = lax.stop_gradient(jnp.minimum(jnp.maximum(median, -_limit(y)), y) + 0 * order)
        top = lax.stop_gradient(log_integrand(centre))
        step = lax.stop_gradient(1 / (order + jnp.exp(law.loghazard(centre, *held))))
        below, above = _march(
            lambda v: jnp.exp(log_integrand(v) - top),
            jnp.stack([centre, centre]),
            jnp.stack(jnp.broadcast_arrays(centre - 50 / order, y)),
            jnp.stack([-step, step]),
            law.kinks and (lambda v: law.kinks(v, *held)),  # type: ignore[misc]
        )
        return top + jnp.log(order * (above - below))

    return forward_mode(log_restricted_moment)


def log_restricted_moment(law: Law, order: Array, y: Array, *parameters: Array) -> Array:
    """log E[min(T, exp(y))^order] for a positive order, by quadrature.

    The law must not close over traced values.
    """
    return _integral(law)(order, y, *parameters)


def log_moment(law: Law, order: Array, *parameters: Array) -> Array:
    """log E[T^order] for a positive order. Past the largest time, S is taken to be a power."""
    far = jnp.full((), _limit(order), order.dtype)
    held = lax.stop_gradient(parameters)
    height = lax.stop_gradient(order * far + law.log_tail(far, *held, upper=True))
    decay = lax.stop_gradient(jnp.exp(law.loghazard(far, *held)) - order)
    gone = ~(height > -far)
    exists = gone | (decay > 0)
    body = log_restricted_moment(law, order, jnp.where(exists, far, 0), *parameters)
    rest = jnp.where(gone | ~exists, -jnp.inf, height + jnp.log(order / decay))
    return jnp.where(exists, jnp.logaddexp(body, lax.stop_gradient(rest)), jnp.inf)


def rmst(law: Law, y: Array, *parameters: Array) -> Array:
    """E[min(T, exp(y))]."""
    if law.rmst is not None:
        return law.rmst(y, *parameters)
    return jnp.exp(log_restricted_moment(law, jnp.ones((), y.dtype), y, *parameters))


def mean(law: Law, *parameters: Array) -> Array:
    """E[T], or inf."""
    if law.mean is not None:
        return law.mean(*parameters)
    value = log_moment(law, jnp.ones((), jnp.result_type(*parameters)), *parameters)
    return jnp.where(value == jnp.inf, value, jnp.exp(jnp.where(value == jnp.inf, 0, value)))


class _FromAbove(NamedTuple):
    """A law moved so that an interval starts at 1, and is measured by the upper tail."""

    logpdf: Function
    log_tail: Function


def log_interval(law: Law, y: Array, width: Array, *parameters: Array) -> Array:
    """The log chance of (y, y + width]. log S keeps the digits of a small F, so it serves alone."""
    if law.log_interval is not None:
        return law.log_interval(y, width, *parameters)
    moved = _FromAbove(
        lambda v, *rest: law.logpdf(y + jnp.maximum(v - 1, 0), *rest),
        lambda v, *rest, upper: law.log_tail(y + (v - 1), *rest, upper=True),
    )
    one = jnp.ones_like(y + width)
    return _interval.log_interval(moved, one, one + width, *parameters, width=width)
