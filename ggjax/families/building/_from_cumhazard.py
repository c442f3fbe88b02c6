"""The law of a cumulative hazard about which nothing is known: it may have kinks, or level off."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggjax.families.building._builders import by_side
from ggjax.families.building._law import Function, Law
from ggjax.special._stable import log1mexp

_ROUNDING = 32  # in eps·(1 + |y|): more than exp(log t) and a change of unit can be off by
_LADDER = np.geomspace(1 / 256, 0.986, 17)  # log times, as shares of the largest there is
_NOBODY = 30.0  # a cumulative hazard that stops above this has met a guard against overflow


def from_cumhazard(cumhazard: Function) -> Law:
    """The law with this cumulative hazard of (t, *parameters). Where that falls, it is NaN."""

    def total_at(y: Array, parameters: Sequence[Array]) -> Array:
        total = cumhazard(jnp.exp(y), *parameters)
        return jnp.where(total < 0, jnp.nan, total)

    def with_slope(y: Array, parameters: Sequence[Array]) -> tuple[Array, Array]:
        """From just before y, since at a kink autodiff would average the hazards on either side."""
        y = jnp.broadcast_arrays(y, *parameters)[0]
        y -= _ROUNDING * jnp.finfo(y.dtype).eps * (1 + jnp.abs(lax.stop_gradient(y)))
        return jax.jvp(lambda y: cumhazard(jnp.exp(y), *parameters), (y,), (jnp.ones_like(y),))

    def logpdf(y: Array, *parameters: Array) -> Array:
        total, slope = with_slope(y, parameters)
        return jnp.where(total == jnp.inf, -jnp.inf, jnp.log(slope) - total)

    def loghazard(y: Array, *parameters: Array) -> Array:
        return jnp.log(with_slope(y, parameters)[1])

    def log_tail(y: Array, *parameters: Array, upper: Any) -> Array:
        total = total_at(y, parameters)
        return by_side(upper, lambda: -total, lambda: log1mexp(-jnp.where(upper, 1, total)))

    def log_interval(y: Array, width: Array, *parameters: Array) -> Array:
        """By subtraction while that keeps its digits, since quadrature would miss a kink."""
        before, after = total_at(y, parameters), total_at(y + width, parameters)
        narrow, gone = width < jnp.finfo(before.dtype).eps ** (1 / 3), before == jnp.inf
        slope = with_slope(y + width / 2, parameters)[1]
        accrued = jnp.where(narrow, width * slope, after - before)
        none = gone | (accrued <= 0)
        return jnp.where(none, -jnp.inf, log1mexp(-jnp.where(none, 1, accrued)) - before)

    def log_cured(*parameters: Array) -> Array:
        """Read at the first time by which H has settled, since later it may overflow inside."""
        held = jnp.broadcast_arrays(*lax.stop_gradient(parameters))
        kind = jnp.finfo(held[0].dtype)
        ladder = jnp.asarray(_LADDER * np.log(kind.max), kind.dtype)
        totals = total_at(ladder, [each[..., None] for each in held])
        last = jnp.maximum(jnp.cumprod(~jnp.isnan(totals), -1).sum(-1, keepdims=True) - 1, 1)
        limit, earlier = (jnp.take_along_axis(totals, at, -1) for at in (last, last - 1))
        settles = ((jnp.abs(limit - earlier) <= 1e-6 * limit) & (limit < _NOBODY))[..., 0]
        first = (jnp.abs(totals - limit) <= 16 * kind.eps * limit).argmax(-1)
        return jnp.where(
            settles, -total_at(jnp.where(settles, ladder[first], 0), parameters), -jnp.inf
        )

    return Law(logpdf, log_tail, loghazard, log_interval=log_interval, log_cured=log_cured)
