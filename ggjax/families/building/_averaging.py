"""Laws that take an integral of another: over a group's effect, and over a waning effect."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from ggjax.families.building import _defaults
from ggjax.families.building._builders import by_side, log_sum
from ggjax.families.building._law import Function, Law
from ggjax.special._stable import log1mexp


def over_normal(base: Law, position: int, loadings: int, nodes: int, log_time: bool) -> Law:
    """The mixture in which one parameter has normal noise.

    The noise's standard deviation is the length of so many `loadings`, which come last.
    """
    # The trapezoid rule, which unlike Gauss-Hermite resolves a curve that is steep in the noise.
    points = np.linspace(-8, 8, nodes)
    rule = np.column_stack([points, -(points**2) / 2 - np.logaddexp.reduce(-(points**2) / 2)])

    def averaged(function: Function, takes_y: bool = True, logs: bool = True) -> Function:
        def mean(*given: Array, **side: bool) -> Array:
            arguments, variance = given[:-loadings], sum(each**2 for each in given[-loadings:])
            sd = jnp.sqrt(jnp.where(variance > 0, variance, 1)) * (variance > 0)
            place = position + takes_y

            def add(total: Array, node: Any) -> tuple[Array, None]:
                moved = arguments[place] + sd * node[0]
                value = function(*arguments[:place], moved, *arguments[place + 1 :], **side)
                if logs:
                    return log_sum(total, value + node[1]), None
                return total + value * jnp.exp(node[1]), None

            shape = jnp.broadcast_shapes(*map(jnp.shape, given))
            return lax.scan(add, jnp.full(shape, -jnp.inf if logs else 0.0, sd.dtype), rule)[0]

        return mean

    logpdf, summed_tail = averaged(base.logpdf), averaged(base.log_tail)

    def log_tail(*given: Array, upper: bool) -> Array:
        return jnp.minimum(summed_tail(*given, upper=upper), 0)

    def loghazard(*given: Array) -> Array:
        return logpdf(*given) - log_tail(*given, upper=True)

    def quantile(log_p: Array, *given: Array, upper: Any) -> Array:
        """The search is about the quantile with no noise, and in that law's own unit."""
        held = lax.stop_gradient(given)

        def plain(log_p: Array) -> Array:
            return _defaults.quantile(base, log_p, *held[:-loadings], upper=upper)

        start, unit = plain(lax.stop_gradient(log_p)), jnp.ones_like(log_p)
        start = jnp.where(jnp.isfinite(start), start, 0)
        if not log_time:
            unit = jnp.abs(start - plain(-0.1 * unit)) + jnp.abs(start - plain(-unit))
            unit += sum(map(jnp.abs, held[-loadings:])) * (position == 0)

        def standard_tail(x: Array, *own: Array, upper: Any) -> Array:
            return log_tail(start + unit * x, *own, upper=upper)

        standard = Law(logpdf, standard_tail, loghazard)
        shaped = jnp.broadcast_to(log_p, jnp.shape(start))
        return start + unit * _defaults.quantile(standard, shaped, *given, upper=upper)

    return Law(
        logpdf,
        log_tail,
        loghazard,
        quantile=quantile,
        rmst=base.rmst and averaged(base.rmst, logs=False),
        mean=base.mean and averaged(base.mean, takes_y=False, logs=False),
        log_cured=base.log_cured and averaged(base.log_cured, takes_y=False),
    )


# Chebyshev's nodes, and from a function's values there to the series of its integral from -1.
WANING_NODES = chebyshev.chebpts1(64)
_TO_INTEGRAL = chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(WANING_NODES, 63)), lbnd=-1)


def _chebyshev_sum(series: Array, x: Array) -> Array:
    """Clenshaw's recurrence, with the terms along the first axis of `series`."""

    def step(carried: tuple[Array, Array], term: Array) -> tuple[tuple[Array, Array], None]:
        return (term + 2 * x * carried[0] - carried[1], carried[0]), None

    zero = jnp.zeros_like(x + series[0])
    first, second = lax.scan(step, (zero, zero), series[1:], reverse=True, unroll=16)[0]
    return series[0] + x * first - second


def waning(base: Law) -> Law:
    """The log hazard moves linearly in time from that of one set of parameters to another's.

    The parameters are the first set, the second, and the times at which the move starts and stops.
    """

    def parts(parameters: tuple[Array, ...]) -> tuple[tuple[Array, ...], ...]:
        count = len(parameters) // 2 - 1
        return parameters[:count], parameters[count:-2], parameters[-2:]

    def blended(y: Array, share: Array, parameters: tuple[Array, ...]) -> Array:
        first, second, _ = parts(parameters)
        early = jnp.where(share < 1, base.loghazard(y, *first), 0)
        return (1 - share) * early + share * jnp.where(share > 0, base.loghazard(y, *second), 0)

    def loghazard(y: Array, *parameters: Array) -> Array:
        start, stop = parameters[-2:]
        t = jnp.exp(y)
        share = jnp.where(t >= stop, 1, jnp.where(t <= start, 0, (t - start) / (stop - start)))
        return blended(y, share, parameters)

    def extra_cumhazard(t: Array, parameters: tuple[Array, ...]) -> Array:
        """What the move has added by t, from one series in t^¼, which tames a pole at 0."""
        first, _, (start, stop) = parts(parameters)
        low, half = start**0.25, (stop**0.25 - start**0.25) / 2
        nodes = WANING_NODES.reshape(-1, *[1] * max(map(jnp.ndim, parameters)))
        root = jnp.where(half > 0, low + half * (nodes + 1), 1)
        at, share = 4 * jnp.log(root), jnp.where(half > 0, (root**4 - start) / (stop - start), 0)
        rise = jnp.exp(blended(at, share, parameters)) - jnp.exp(base.loghazard(at, *first))
        series = jnp.tensordot(_TO_INTEGRAL, jnp.where(half > 0, rise * 4 * half / root, 0), 1)
        moving, ended = (t > start) & (t < stop), jnp.where(t >= stop, series.sum(axis=0), 0)

        def part_way() -> Array:
            x = jnp.where(moving, (jnp.sqrt(jnp.sqrt(t)) - low) / half - 1, 0)
            return jnp.where(moving, _chebyshev_sum(series, x), ended)

        return lax.cond(jnp.any(moving), part_way, lambda: ended)

    def log_survival(y: Array, *parameters: Array) -> Array:
        first, second, (_, stop) = parts(parameters)
        t, turn = jnp.exp(y), jnp.log(jnp.where(stop > 0, stop, 1))
        by_then = [base.log_tail(turn, *each, upper=True) for each in (first, second)]
        gap = jnp.where(by_then[0] == -jnp.inf, -jnp.inf, by_then[0] - by_then[1])
        early, late = (base.log_tail(y, *each, upper=True) for each in (first, second))
        plain = jnp.where(t > stop, late + jnp.where(stop > 0, gap, 0), early)
        value = jnp.minimum(plain - extra_cumhazard(t, parameters), 0)
        return jnp.where(plain == -jnp.inf, -jnp.inf, value)

    def log_tail(y: Array, *parameters: Array, upper: bool) -> Array:
        value = log_survival(y, *parameters)
        return by_side(upper, lambda: value, lambda: log1mexp(value))

    def log_cured(*parameters: Array) -> Array:
        assert base.log_cured is not None
        _, second, (_, stop) = parts(parameters)
        y = jnp.log(jnp.maximum(stop, jnp.finfo(stop.dtype).tiny))
        later = base.log_cured(*second) - base.log_tail(y, *second, upper=True)
        return log_survival(y, *parameters) + later

    def logpdf(y: Array, *parameters: Array) -> Array:
        return loghazard(y, *parameters) + log_survival(y, *parameters)

    return Law(logpdf, log_tail, loghazard, log_cured=base.log_cured and log_cured)
