"""The log probability of an interval, for one that is narrow, far out, or open at an end."""

from collections.abc import Callable
from typing import Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggjax.special._elementary import log
from ggjax.special._stable import log1mexp

# An interval that holds less than this share of its tail is integrated. Above it, subtracting the
# two tails loses five bits at most; below it, the density is nearly flat and four nodes are exact.
_NARROW_SHARE = 1 / 32
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class TailLaw(Protocol):
    """A law whose body lies around 0: `logpdf(w, *shapes)` and `log_tail(w, *shapes, upper=)`."""

    @property
    def logpdf(self) -> Callable[..., Array]: ...

    @property
    def log_tail(self) -> Callable[..., Array]: ...


def log_interval(
    law: TailLaw, lower: Array, upper: Array, *shapes: Array, width: Array | None = None
) -> Array:
    """log P(lower < W <= upper), with one call of the law's tail.

    Args:
        law: The law of W.
        lower: The lower end. -inf leaves it open, and the law never sees it.
        upper: The upper end, at least `lower`. inf leaves it open.
        *shapes: The law's shapes.
        width: `upper - lower`, from a caller who knows it better than that subtraction does. It
            is not read where an end is open.
    """
    size = jnp.broadcast_shapes(*map(jnp.shape, (lower, upper, *shapes)))
    lower, upper = jnp.broadcast_to(lower, size), jnp.broadcast_to(upper, size)
    open_below, open_above = jnp.isinf(lower), jnp.isinf(upper)
    closed = ~(open_below | open_above)
    empty = (lower == jnp.inf) | (upper == -jnp.inf)
    # Both ends are measured from the side on which their tails are small.
    from_above = open_above | (lower > 0)
    lower, upper = jnp.where(open_below, 0, lower), jnp.where(open_above, 0, upper)
    width = jnp.where(closed, upper - lower if width is None else width, 1)
    empty |= width <= 0

    ends = jnp.stack([jnp.where(from_above, lower, upper), jnp.where(from_above, upper, lower)])
    whole, beyond = law.log_tail(ends, *shapes, upper=from_above)
    whole = jnp.where(open_below & open_above, 0, whole)
    empty |= whole == -jnp.inf
    cut = closed & ~empty & (beyond != -jnp.inf)
    gap = jnp.where(cut, beyond - whole, -1)
    narrow = cut & (-gap < _NARROW_SHARE * jnp.minimum(-whole, 1))
    empty |= ~narrow & (gap >= 0)
    subtract = cut & ~narrow & ~empty

    by_tails = whole + jnp.where(subtract, log1mexp(jnp.where(subtract, gap, -1)), 0)
    by_nodes = _log_integral(law, jnp.where(narrow, lower, 0), jnp.where(narrow, width, 0), shapes)
    by_nodes += log(jnp.where(narrow & ~empty, width, 1))
    return jnp.where(empty, -jnp.inf, jnp.where(narrow, by_nodes, by_tails))


def _log_integral(law: TailLaw, start: Array, width: Array, shapes: tuple[Array, ...]) -> Array:
    """The log of the mean density over (start, start + width), by Gauss-Legendre."""
    column = (-1,) + (1,) * start.ndim
    nodes = jnp.asarray((_NODES + 1) / 2, start.dtype).reshape(column)
    weights = jnp.asarray(_WEIGHTS / 2, start.dtype).reshape(column)
    heights = law.logpdf(start + nodes * width, *shapes)
    top = lax.stop_gradient(heights.max(0))
    return top + log((weights * jnp.exp(heights - top)).sum(0))
