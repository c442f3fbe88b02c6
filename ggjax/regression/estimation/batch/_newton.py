"""`climb` for a block of groups, as one compiled loop.

Groups lie along the last axis, and their rows in tiles. A pass visits only the tiles of groups that
are still climbing, so one shape serves groups of any size and a slow one holds up no others.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ggjax.regression.estimation._climb import FLAT_GAIN, GAIN, STEP
from ggjax.regression.estimation.batch._tiles import Block, Form

CLIMBING, MAXIMUM, FAILED = range(3)
_MAX_STEPS = 60
_DAMPINGS, _WIDENINGS = 20, 9


class Ascents(NamedTuple):
    """Where each group's ascent ended, and why. The value is -inf if anything is not finite."""

    z: Any
    value: Any
    gradient: Any
    hessian: Any
    status: Any


class Starts(NamedTuple):
    """Where each group sets out: from `z`, or from `reserve` unless `z` is above `floor`."""

    z: Any
    floor: Any
    reserve: Any


class Orders(NamedTuple):
    """What holds for all the groups.

    Attributes:
        low: With `high`, the limits of each coordinate. Equal limits hold it.
        wider: The direction in which to move a reserve until every row has a finite likelihood.
        rough: Stop as soon as the Newton step promises less than this. With inf, stay at the start.
    """

    low: Any
    high: Any
    wider: Any
    rough: Any
    constants: Any


def ascents(form: Form, block: Block, starts: Starts, orders: Orders) -> Ascents:
    """Those of a block. What is given and returned has the groups on its first axis."""
    (slots, size), at_once, common = starts.z.shape, form.tiles_at_once, block.common.T

    def add_kind(
        sums: Array, kind: Any, owners: Array, tiles: Array, z: Array, active: Array
    ) -> Array:
        wanted = jnp.append(active, False)[owners]
        (order,) = jnp.nonzero(wanted, size=len(owners), fill_value=len(owners))

        def add_some(step: Array, sums: Array) -> Array:
            some = jax.lax.dynamic_slice(order, [step * at_once], [at_once])
            groups, rows = (each.at[some].get(mode="clip") for each in (owners, tiles))
            of_groups, at = (each.at[:, groups].get(mode="clip") for each in (common, z))
            parts = form.expansion(kind, rows, of_groups, at, orders.constants)
            found = jnp.concatenate([each.sum(axis=-2).reshape(-1, at_once) for each in parts])
            return sums.at[jnp.where(some < len(owners), groups, slots)].add(found.T, mode="drop")

        return jax.lax.fori_loop(0, -(-wanted.sum() // at_once), add_some, sums)

    def surface(z: Array, active: Array) -> tuple[Array, Array, Array]:
        sums = jnp.zeros((slots, 1 + size + size**2))
        for kind, owners, tiles in zip(form.kinds, block.owners, block.tiles, strict=True):
            sums = add_kind(sums, kind, owners, tiles, z, active)
        sums, finite = sums.T, (jnp.abs(sums) < 1e100).all(axis=1)
        value = jnp.where(finite, sums[0], -jnp.inf)
        return value, sums[1 : 1 + size], sums[1 + size :].reshape(size, size, slots)

    found = _climb(surface, block.used, Starts(*(each.T for each in starts)), orders)
    return Ascents(*(jnp.moveaxis(each, -1, 0) for each in found))


def _climb(
    surface: Callable[[Array, Array], Sequence[Array]], used: Array, starts: Starts, orders: Orders
) -> Ascents:
    """Newton's method in a trust region."""
    (start, floor, reserve), rough = starts, orders.rough
    low, high, wider = (each[:, None] for each in orders[:3])
    size, slots = start.shape
    moving, eye = low < high, jnp.eye(size)[..., None]

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, here, step, promise, radius = state
        active, fresh = here.status == CLIMBING, here.value == -jnp.inf
        trial = (here.z + step, *surface(here.z + step, active))
        kept, length = (trial[1] - here.value) / promise, _length(step)
        grown = jnp.maximum(radius, 2 * length * (kept > 0.75))
        radius = jnp.where(fresh, radius, jnp.where(kept < 0.25, length / 4, grown))
        taken = jnp.where(fresh, trial[1] > jnp.where(count == 0, floor, -jnp.inf), kept > 0.15)
        z, value, gradient, hessian = map(jnp.where, [active & taken] * 4, trial, here[:4])

        slope, started = jnp.where(moving, gradient, 0), value > -jnp.inf
        curvature = jnp.where(moving & moving[:, None], -hessian, eye)
        newton, concave, step = _steps(slope, curvature, radius, active & started)
        gain = (slope * newton).sum(axis=0) / 2
        settled = (gain < GAIN + 1e-13 * jnp.abs(value)) & (jnp.abs(newton).max(axis=0) < STEP)
        promise = (step * (slope - _times(curvature, step) / 2)).sum(axis=0)
        step = jnp.where(started, step, reserve + wider * (2.0**count - 1) / 4 - z)
        outcomes = [
            (~active, here.status),
            (~started, jnp.where((count < _WIDENINGS) & (rough < jnp.inf), CLIMBING, FAILED)),
            ((moving & ((z <= low) | (z >= high))).any(axis=0), FAILED),
            (concave & ((gain < rough) | settled), MAXIMUM),
            ((concave & (gain < FLAT_GAIN)) | ~(promise > 0), FAILED),
            ((count >= _MAX_STEPS) | (rough == jnp.inf), FAILED),
        ]
        conditions, choices = zip(*outcomes, strict=True)
        status = jnp.select(conditions, choices, CLIMBING).astype(here.status.dtype)
        return count + 1, Ascents(z, value, gradient, hessian, status), step, promise, radius

    status = jnp.where(used, CLIMBING, FAILED).astype(jnp.int32)
    zeros, ones = jnp.zeros_like(start), jnp.ones(slots)
    here = Ascents(start, -jnp.inf * ones, zeros, jnp.zeros((size, size, slots)), status)
    state = 0, here, zeros, ones, ones
    return jax.lax.while_loop(lambda state: (state[1].status == CLIMBING).any(), advance, state)[1]


def _steps(slope: Array, curvature: Array, radius: Array, wanted: Array) -> tuple[Array, ...]:
    """The Newton step, whether it is to a maximum, and the best step within `radius`.

    The damping is found as by Moré and Sorensen (1983), in a bracket that needs no eigenvalues.
    """
    eye = jnp.eye(len(slope))[..., None]

    def try_damping(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, open_, damping, low, high, newton, concave, best = state
        inverse, positive = _inverse(curvature + damping * eye)
        step = _times(inverse, slope)
        length, first = _length(step), count == 0
        newton, concave = jnp.where(first, step, newton), jnp.where(first, positive, concave)
        best = jnp.where(open_ & positive, step * jnp.minimum(1, 1.01 * radius / length), best)
        short = positive & (length <= 1.01 * radius)
        open_ &= ~(short & (first | (length > 0.95 * radius)))
        low, high = jnp.where(short, low, damping), jnp.where(short, damping, high)
        better = damping + (length / radius - 1) * length**2 / (step * _times(inverse, step)).sum(0)
        between = jnp.maximum(jnp.sqrt(low * high), 0.03 * high)
        damping = jnp.where(positive & (better > low) & (better < high), better, between)
        return count + 1, open_, damping, low, high, newton, concave, best

    zero, nowhere = jnp.zeros_like(radius), jnp.zeros_like(slope)
    enough = _length(slope) / radius + jnp.abs(curvature).sum(axis=0).max(axis=0)
    state = 0, wanted, zero, zero, enough, nowhere, zero > 0, nowhere
    return jax.lax.while_loop(lambda s: (s[0] < _DAMPINGS) & s[1].any(), try_damping, state)[-3:]


def _inverse(matrices: Array) -> tuple[Array, Array]:
    """By the sweep operator, with whether each matrix is positive definite.

    LAPACK would take the matrices one by one, and its calls cannot be stored on disk.
    """

    def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        swept, positive = state
        pivot, own = swept[k, k], (jnp.arange(len(swept)) == k)[:, None]
        line = jnp.where(own, -1, swept[k])
        swept = jnp.where(own | own[:, None], 0, swept) - line * line[:, None] / pivot
        return swept, positive & (pivot > 0)

    state = matrices, jnp.ones(matrices.shape[-1], bool)
    swept, positive = jax.lax.fori_loop(0, len(matrices), sweep, state)
    return -swept, positive


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices * vectors).sum(axis=1)


def _length(vectors: Array) -> Array:
    return jnp.sqrt((vectors**2).sum(axis=0))
