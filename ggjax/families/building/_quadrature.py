"""Moments of a law that has no closed form for them, to nearly every digit.

Each integral marches outward from a point in the body of the law, in panels that halve where the
rule is unsure and double where it is sure, until the rest adds nothing. So a power tail costs a
few more panels, however slowly it falls. The panels carry no derivatives: only the integrand does.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggjax.families.laws._standard import StandardLaw
from ggjax.special._autodiff import forward_mode

_MOST_PANELS = 1000  # in each direction. About ten are usual; past this the result is NaN
_ELEMENTS_AT_ONCE = 2048  # bounds the memory

# At a vector of nodes: (factor, a, b), for the integrands factor·exp(a + b), one in each row.
Integrand = Callable[[Array], tuple[Array, Array, Array]]
# (law, count, *its own arguments, start, *shapes). The last `count` shapes are knots.
Expectation = Callable[..., Array]


def _clenshaw_curtis(degree: int) -> np.ndarray:
    """The weights on (0, 1). The ends are nodes, so no cliff can hide between two panels."""
    orders = np.arange(degree + 1)
    integrals = [0 if n % 2 else 1 / (1 - n * n) for n in orders]
    return np.linalg.solve(np.cos(np.outer(orders, orders) * np.pi / degree), integrals)


_NODES = np.sin(np.arange(33) * np.pi / 64) ** 2
_WEIGHTS = _clenshaw_curtis(32)
_DOUBT = _WEIGHTS - np.insert(_clenshaw_curtis(16), range(1, 17), 0)


class _Progress(NamedTuple):
    """`total` and its absolute counterpart, `mass`, are in units of exp(shift)."""

    panels: Array
    here: Array
    step: Array
    shift: Array
    total: Array
    mass: Array
    done: Array


def _march(integrand: Integrand, start: Array, stop: Array, breaks: Array) -> _Progress:
    """Integrate from `start` up to `stop`, with no panel across one of `breaks`."""
    info = jnp.finfo(start.dtype)
    nodes, weights, doubt = (each.astype(start.dtype) for each in (_NODES, _WEIGHTS, _DOUBT))

    def advance(state: _Progress) -> _Progress:
        barrier = jnp.min(jnp.where(breaks > state.here, breaks, jnp.inf), initial=jnp.inf)
        there = jnp.minimum(state.here + state.step, jnp.minimum(barrier, stop))
        width = there - state.here
        factor, a, b = integrand(state.here + width * nodes)
        shift = lax.stop_gradient(jnp.maximum(state.shift, (a + b).max(-1)))
        values = factor * jnp.exp(a + b - shift[:, None])
        rescale = jnp.exp(state.shift - shift)

        sizes = lax.stop_gradient(jnp.abs(values))
        size = width * (sizes * weights).sum(-1)
        mass = state.mass * rescale + size
        # No halving gets under what the rounding of the exponent and of the nodes does.
        blur = (jnp.where(sizes > 0, sizes * (jnp.abs(a) + jnp.abs(b)), 0) * weights).sum(-1)
        noise = info.eps * (2 * width * blur + jnp.abs(there) * sizes.max(-1))
        error = width * jnp.abs((values * doubt).sum(-1)) - noise
        allowed = info.eps**0.78 * mass
        unsure, sure = (error > allowed).any(), (error <= allowed / 100).all()
        spent = ~(size > info.eps / 100 * mass).any() & (barrier == jnp.inf)

        total = state.total * rescale + width * (values * weights).sum(-1)
        step = jnp.where(sure, jnp.maximum(state.step, 2 * width), state.step)
        taken = _Progress(state.panels, there, step, shift, total, mass, spent | (there >= stop))
        chosen = jax.tree.map(
            functools.partial(jnp.where, unsure), state._replace(step=width / 2), taken
        )
        return chosen._replace(panels=state.panels + 1)

    factor = jax.eval_shape(integrand, nodes)[0]
    zero, one = jnp.zeros(len(factor), start.dtype), jnp.ones_like(start)
    first = _Progress(jnp.int32(0), start, one, zero + info.min, zero, zero, jnp.asarray(False))
    return lax.while_loop(lambda state: ~state.done & (state.panels < _MOST_PANELS), advance, first)


class _Integral(NamedTuple):
    """total·exp(shift) for each integrand; only a part of it unless `complete`."""

    total: Array
    shift: Array
    complete: Array


def _integrate(
    integrand: Integrand, start: Array, breaks: Sequence[Array], stop: Array | float = math.inf
) -> _Integral:
    """Integrate from -inf to `stop`, which is not under `start`."""
    start, stop, held = lax.stop_gradient((start, stop, jnp.asarray(breaks, start.dtype)))

    def one_way(sign: Array, end: Array) -> _Progress:
        return _march(lambda u: integrand(sign * u), sign * start, end, sign * held)

    ends = jnp.asarray([stop, math.inf], start.dtype)
    both = jax.vmap(one_way)(jnp.asarray([1, -1], start.dtype), ends)
    shift = both.shift.max(0)
    return _Integral((both.total * jnp.exp(both.shift - shift)).sum(0), shift, both.done.all())


def _for_each_element(function: Expectation) -> Expectation:
    """Broadcast a function of (law, count, *numbers), and differentiate it in forward mode."""

    @functools.cache
    def compiled(law: StandardLaw, count: int) -> Callable[..., Array]:
        def mapped(*arrays: Array) -> Array:
            return lax.map(
                lambda numbers: function(law, count, *numbers),
                [array.ravel() for array in jnp.broadcast_arrays(*arrays)],
                batch_size=_ELEMENTS_AT_ONCE,
            ).reshape(jnp.broadcast_shapes(*(array.shape for array in arrays)))

        return forward_mode(mapped)

    return functools.wraps(function)(lambda law, count, *arrays: compiled(law, count)(*arrays))


def _knots(shapes: Sequence[Array], count: int) -> Sequence[Array]:
    return shapes[len(shapes) - count :]


@_for_each_element
def cumulant(law: StandardLaw, count: int, s: Array, start: Array, *shapes: Array) -> Array:
    """log E[exp(sW)], where that is finite."""

    def integrand(w: Array) -> tuple[Array, Array, Array]:
        return jnp.ones_like(w)[None], s * w, law.logpdf(w, *shapes)[None]

    total, shift, complete = _integrate(integrand, start, _knots(shapes, count))
    value = (shift + jnp.log(total))[0]
    overflows = value > 4 * math.log(jnp.finfo(s.dtype).max)
    return jnp.where(complete, value, jnp.where(overflows, jnp.inf, jnp.nan))


def _standardized_moment(
    order: int,
    law: StandardLaw,
    count: int,
    sigma: Array,
    centre: Array,
    start: Array,
    *shapes: Array,
) -> Array:
    """The log variance, skewness or excess kurtosis of exp(sigma·W), by its `order`.

    The powers are of exp(sigma·W) - exp(sigma·centre). From the median they hardly cancel, however
    narrow the law.
    """
    unit = lax.stop_gradient(jnp.where((sigma > 0) & (sigma < 1), sigma, 1))
    orders = np.arange(1, order + 1, dtype=sigma.dtype)

    def integrand(w: Array) -> tuple[Array, Array, Array]:
        side = jnp.where(w > centre, 1, -1)
        gap = -side * jnp.expm1(-side * sigma * (w - centre)) / unit
        powers = jnp.stack([gap**n for n in range(1, order + 1)])
        larger = sigma * jnp.where(w > centre, w, centre)
        return powers, orders[:, None] * larger, law.logpdf(w, *shapes)

    total, shift, complete = _integrate(integrand, start, _knots(shapes, count))
    log_square = shift[1] + jnp.log(total[1])
    first, _, *higher = total * jnp.exp(shift - orders * log_square / 2)
    spread = 1 - first**2
    if order == 2:
        value = log_square + 2 * jnp.log(unit) + jnp.log(spread)
    elif order == 3:
        value = (higher[0] - 3 * first + 2 * first**3) / spread**1.5
    else:
        value = (higher[1] - 4 * first * higher[0] + 6 * first**2 - 3 * first**4) / spread**2 - 3
        value = jnp.where(higher[1] == jnp.inf, jnp.inf, value)
    return jnp.where(complete, value, jnp.nan)


log_variance, skewness, excess_kurtosis = (
    _for_each_element(functools.partial(_standardized_moment, order)) for order in (2, 3, 4)
)


@_for_each_element
def entropy(law: StandardLaw, count: int, sigma: Array, start: Array, *shapes: Array) -> Array:
    """E[sigma·W - log f(W)]."""

    def integrand(w: Array) -> tuple[Array, Array, Array]:
        logpdf = law.logpdf(w, *shapes)[None]
        return sigma * w - jnp.where(logpdf == -jnp.inf, 0, logpdf), jnp.zeros_like(w), logpdf

    total, shift, complete = _integrate(integrand, start, _knots(shapes, count))
    return jnp.where(complete, total * jnp.exp(shift), jnp.nan)[0]


@_for_each_element
def log_area(
    law: StandardLaw, count: int, limit: Array, sigma: Array, start: Array, *shapes: Array
) -> Array:
    """The log of the integral of exp(sigma·w)·S(w) up to `limit`, which may be inf."""

    def integrand(w: Array) -> tuple[Array, Array, Array]:
        return jnp.ones_like(w)[None], sigma * w, law.log_tail(w, *shapes, upper=True)[None]

    breaks = _knots(shapes, count)
    total, shift, complete = _integrate(integrand, jnp.minimum(start, limit), breaks, limit)
    # A last panel of no width gives the derivatives in the limit, up to the fourth.
    edge = jnp.where(limit < jnp.inf, limit, lax.stop_gradient(start))
    width = edge - lax.stop_gradient(edge)
    _, a, b = integrand(edge - width * np.array([3 - 3**0.5, 3 + 3**0.5], edge.dtype) / 6)
    value = shift + jnp.log(total + width * jnp.exp(a + b - shift).mean())
    return jnp.where(complete, value[0], jnp.nan)
