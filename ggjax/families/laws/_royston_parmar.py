"""Royston and Parmar's laws: a natural cubic spline in y = log t has a closed-form standard law."""

import functools
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggjax.families.building._bisection import bisect, implicit
from ggjax.families.building._law import Function, Law
from ggjax.families.laws._closed_forms import LOGISTIC, NORMAL, SMALLEST_EXTREME
from ggjax.families.laws._cumulative import sided
from ggjax.families.laws._standard import StandardLaw
from ggjax.special._autodiff import forward_mode
from ggjax.special._elementary import log

Scale: TypeAlias = Literal["hazard", "odds", "normal"]
SCALES = {"hazard": SMALLEST_EXTREME, "odds": LOGISTIC, "normal": NORMAL}


def basis(y: Any, knots: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """flexsurv's basis at y, and its slopes in y, in NumPy unless an argument is JAX's.

    The functions are 1, y, and for each inner knot k, with λ = (last - k)/(last - first),
    (y - k)₊³ - λ(y - first)₊³ - (1 - λ)(y - last)₊³. `knots` includes the two ends.
    """
    xp = jnp if any(isinstance(each, jax.Array) for each in (y, *knots)) else np
    first, *inner, last = knots
    # Past the last knot the cubes would cancel, so the tangent there is followed instead.
    held = xp.where(y > last, last, y)
    from_first = xp.where(held > first, held - first, 0)
    one = xp.ones_like(y)
    values, slopes = [one, y], [xp.zeros_like(y), one]
    for knot in inner:
        share = (last - knot) / (last - first)
        from_knot = xp.where(held > knot, held - knot, 0)
        slopes.append(3 * (from_knot**2 - share * from_first**2))
        values.append(from_knot**3 - share * from_first**3 + slopes[-1] * (y - held))
    return values, slopes


def value_and_slope(y: Any, gamma: Sequence[Any], knots: Sequence[Any]) -> tuple[Any, Any]:
    """The spline at y, and its slope there."""
    value, slope = (
        sum(weight * term for weight, term in zip(gamma, terms, strict=True))
        for terms in basis(y, knots)
    )
    return value, slope


@jax.jit
def rises(gamma: Sequence[Array], knots: Sequence[Array]) -> Array:
    """Whether the spline's slope is positive everywhere."""
    gamma, knots = [each[..., None] for each in gamma], [each[..., None] for each in knots]
    points = jnp.concatenate(jnp.broadcast_arrays(*knots), -1)
    at_knots = value_and_slope(points, gamma, knots)[1]
    halfway = value_and_slope((points[..., 1:] + points[..., :-1]) / 2, gamma, knots)[1]
    # Between knots the slope is a quadratic. These are its Bernstein coefficients.
    left, right = at_knots[..., :-1], at_knots[..., 1:]
    middle = 2 * halfway - (left + right) / 2
    return ((left > 0) & (right > 0) & (middle > -jnp.sqrt(left) * jnp.sqrt(right))).all(-1)


@functools.cache
def _standard(scale: str) -> StandardLaw:
    """The law of the spline's value, with slopes that stay finite where it overflows."""
    if scale not in SCALES:
        raise ValueError(f"scale must be 'hazard', 'odds' or 'normal', not {scale!r}")
    law = SCALES[scale]
    return StandardLaw(
        forward_mode(law.logpdf),
        sided(law.log_tail),
        forward_mode(law.loghazard),
        sided(law.quantile),
    )


@functools.cache
def by_value_and_slope(scale: str) -> Law:
    """The law whose parameters are the spline's value and slope at the y where it is asked."""
    standard = _standard(scale)

    def per_unit_of_y(function: Function) -> Function:
        def at(y: Array, value: Array, slope: Array) -> Array:
            falls = slope <= 0
            return jnp.where(falls, -jnp.inf, function(value) + log(jnp.where(falls, 1, slope)))

        return at

    return Law(
        logpdf=per_unit_of_y(standard.logpdf),
        log_tail=lambda y, value, slope, upper: standard.log_tail(value, upper),
        loghazard=per_unit_of_y(standard.loghazard),
    )


def _invert(target: Array, gamma: Sequence[Array], knots: Sequence[Array]) -> Array:
    """The y at which the spline rises through `target`: ±inf if an end's line never gets there."""
    goal, held, fixed = lax.stop_gradient((target, gamma, knots))
    found = bisect(lambda y: value_and_slope(y, held, fixed)[0] - goal, fixed[0], fixed[-1])
    for end, side in ((fixed[0], -1), (fixed[-1], 1)):
        value, slope = value_and_slope(end, held, fixed)
        on_line = jnp.where(slope > 0, end + (goal - value) / slope, side * jnp.inf)
        found = jnp.where(side * (goal - value) <= 0, found, on_line)
    finite = jnp.isfinite(found)
    root = implicit(
        lambda y: value_and_slope(y, gamma, knots)[0] - target, jnp.where(finite, found, 0)
    )
    return jnp.where(finite, root, found)


@functools.cache
def spline_law(scale: str, count: int) -> Law:
    """The law with the parameters (*gamma, *knots), `count` of each."""
    local = by_value_and_slope(scale)

    def split(given: Sequence[Array]) -> tuple[Sequence[Array], ...]:
        """gamma, the knots, and `upper` if it came by position."""
        return given[:count], given[count : 2 * count], given[2 * count :]

    def through_spline(function: Function) -> Function:
        def at(y: Array, *parameters: Array, **side: Any) -> Array:
            gamma, knots, rest = split(parameters)
            return function(y, *value_and_slope(y, gamma, knots), *rest, **side)

        return at

    def quantile(log_p: Array, *parameters: Array, **side: Any) -> Array:
        gamma, knots, rest = split(parameters)
        return _invert(_standard(scale).quantile(log_p, *rest, **side), gamma, knots)

    return Law(
        logpdf=through_spline(local.logpdf),
        log_tail=through_spline(local.log_tail),
        loghazard=through_spline(local.loghazard),
        quantile=quantile,
    )
