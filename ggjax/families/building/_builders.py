"""Laws made from other laws, in log space. A builder's own parameters follow those of its base."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from ggjax.families.building import _defaults
from ggjax.families.building._law import Function, Law
from ggjax.families.laws._closed_forms import log_cumhazard_at, log_failed, log_sigmoid
from ggjax.families.laws._standard import StandardLaw
from ggjax.special._interval import log_interval
from ggjax.special._stable import LOG_2, log1mexp

# From a law's parameters to its location, its log scale and the standard law's shapes.
Placement = Callable[..., Sequence[Any]]


def by_side(upper: Any, above: Callable[[], Array], below: Callable[[], Array]) -> Array:
    """One of two tails' functions. A Python bool compiles that one alone."""
    if isinstance(upper, bool):
        return above() if upper else below()
    return jnp.where(upper, above(), below())


def log_sum(a: Array, b: Array) -> Array:
    """log(eᵃ + eᵇ), with finite derivatives where either is -inf."""
    high, low = jnp.where(a > b, a, b), jnp.where(a > b, b, a)
    nothing = low == -jnp.inf
    gap = jnp.where(nothing, 0, high) - jnp.where(nothing, 0, low)
    return high - jnp.where(nothing, 0, log_sigmoid(gap))


def location_scale(standard: StandardLaw, place: Placement, **known: Any) -> Law:
    """The law of location + scale·W. `known` holds more of `Law`'s fields, such as `mean`."""

    def standardised(y: Array, parameters: Sequence[Array]) -> tuple[Array, Any, list[Any]]:
        location, log_scale, *shapes = place(*parameters)
        return (y - location) * jnp.exp(-log_scale), log_scale, shapes

    def per_unit(function: Function) -> Function:
        def of_y(y: Array, *parameters: Array) -> Array:
            w, log_scale, shapes = standardised(y, parameters)
            return function(w, *shapes) - log_scale

        return of_y

    def log_tail(y: Array, *parameters: Array, upper: Any) -> Array:
        w, _, shapes = standardised(y, parameters)
        return standard.log_tail(w, *shapes, upper=upper)

    def quantile(log_p: Array, *parameters: Array, upper: Any) -> Array:
        location, log_scale, *shapes = place(*parameters)
        return location + jnp.exp(log_scale) * standard.quantile(log_p, *shapes, upper=upper)

    def interval(y: Array, width: Array, *parameters: Array) -> Array:
        w, log_scale, shapes = standardised(y, parameters)
        width = width * jnp.exp(-log_scale)
        return log_interval(standard, w, w + width, *shapes, width=width)

    logpdf, loghazard = per_unit(standard.logpdf), per_unit(standard.loghazard)
    return Law(logpdf, log_tail, loghazard, quantile, log_interval=interval, **known)


def _log_cumhazard(base: Law, y: Array, parameters: Sequence[Array]) -> Array:
    """log H, from log F where log S would underflow."""
    log_survival = base.log_tail(y, *parameters, upper=True)
    early = log_survival > -(jnp.finfo(log_survival.dtype).tiny ** 0.25)
    late = jnp.log(-jnp.where(early, -1, log_survival))
    return jnp.where(early, base.log_tail(y, *parameters, upper=False), late)


def general_hazard(
    base: Law, accelerated: bool = True, one_pass: bool = False, shift: Function | None = None
) -> Law:
    """h(t) = h0(t·eᵃ)·eᵇ, so that H(t) = H0(t·eᵃ)·exp(b - a).

    The parameters end in b, the log hazard ratio, and then a, if the law is `accelerated`.
    `one_pass` takes the density from the base's, so that its tail's kernel runs once. Where that
    would cancel to fewer than nine decimals, the density is then given as 0.

    Where the base's own first parameter can multiply its hazard by e, `shift` gives that change
    from its parameters. Then nothing overflows, though a calendar year makes b and H0 enormous.
    """

    def parts(parameters: Sequence[Array]) -> tuple[Sequence[Array], Any, Array]:
        """The base's parameters, a, and the log of the factor on its cumulative hazard."""
        a: Any = 0.0
        own, c = parameters[:-1], parameters[-1]
        if accelerated:
            own, a, c = parameters[:-2], parameters[-1], parameters[-2] - parameters[-1]
        if shift is None:
            return own, a, c
        return [own[0] + c * shift(*own), *own[1:]], a, jnp.zeros((), c.dtype)

    def loghazard(y: Array, *parameters: Array) -> Array:
        own, a, c = parts(parameters)
        return base.loghazard(y + a, *own) + c

    def log_tail(y: Array, *parameters: Array, upper: Any) -> Array:
        own, a, c = parts(parameters)
        return by_side(
            upper,
            lambda: _scaled(base.log_tail(y + a, *own, upper=True), c),
            lambda: log_failed(_log_cumhazard(base, y + a, own) + c),
        )

    def logpdf(y: Array, *parameters: Array) -> Array:
        own, a, c = parts(parameters)
        log_survival = base.log_tail(y + a, *own, upper=True)
        gone = log_survival == -jnp.inf
        log_survival = jnp.where(gone, 0, log_survival)
        if one_pass:
            value = base.logpdf(y + a, *own) + c + jnp.expm1(c) * log_survival
            gone |= (log_survival < -1e7) & (c < -1)
        else:
            value = base.loghazard(y + a, *own) + c + jnp.exp(c) * log_survival
        return jnp.where(gone, -jnp.inf, value)

    def quantile(log_p: Array, *parameters: Array, upper: Any) -> Array:
        own, a, c = parts(parameters)
        if upper is True:
            return _defaults.quantile(base, log_p * jnp.exp(-c), *own, upper=True) - a
        log_cumhazard = by_side(upper, lambda: jnp.log(-log_p), lambda: log_cumhazard_at(log_p)) - c
        late = log_cumhazard > 0
        log_p = jnp.where(late, -jnp.exp(log_cumhazard), log_failed(log_cumhazard))
        return _defaults.quantile(base, log_p, *own, upper=late) - a

    def log_cured(*parameters: Array) -> Array:
        own, _, c = parts(parameters)
        return _scaled(_log_cured(base, own), c)

    plateau = None if base.log_cured is None else log_cured
    return Law(logpdf, log_tail, loghazard, quantile, log_cured=plateau)


def _scaled(log_survival: Array, log_factor: Array) -> Array:
    gone = log_survival == -jnp.inf
    return jnp.where(gone, -jnp.inf, jnp.where(gone, 0, log_survival) * jnp.exp(log_factor))


def _log_cured(law: Law, parameters: Sequence[Array]) -> Array:
    return jnp.asarray(-jnp.inf) if law.log_cured is None else law.log_cured(*parameters)


def _log_complement(log_p: Array) -> Array:
    """log(1 - p), for a p that may be 1."""
    return jnp.where(log_p < 0, log1mexp(jnp.where(log_p < 0, log_p, -1)), -jnp.inf)


def mixture_cure(base: Law) -> Law:
    """S = p + (1 - p)·S0. The last parameter is the logit of p, which may be infinite."""

    def log_failing(y: Array, *parameters: Array) -> Array:
        return log_sigmoid(-parameters[-1]) + base.log_tail(y, *parameters[:-1], upper=False)

    def with_cured(log_survival: Array, logit: Array) -> Array:
        failed = jnp.exp(log_sigmoid(-logit)) * -jnp.expm1(log_survival)
        early = failed < 0.25  # a sum of logs would lose the digits of a small F
        late = log_sum(log_sigmoid(logit), log_sigmoid(-logit) + log_survival)
        return jnp.where(early, jnp.log1p(-jnp.where(early, failed, 0)), late)

    def log_surviving(y: Array, *parameters: Array) -> Array:
        return with_cured(base.log_tail(y, *parameters[:-1], upper=True), parameters[-1])

    def log_tail(y: Array, *parameters: Array, upper: Any) -> Array:
        return by_side(
            upper, lambda: log_surviving(y, *parameters), lambda: log_failing(y, *parameters)
        )

    def logpdf(y: Array, *parameters: Array) -> Array:
        return log_sigmoid(-parameters[-1]) + base.logpdf(y, *parameters[:-1])

    def loghazard(y: Array, *parameters: Array) -> Array:
        *own, logit = parameters
        nobody = logit == -jnp.inf  # then log f and log S could cancel
        value = logpdf(y, *parameters) - jnp.where(nobody, 0, log_surviving(y, *parameters))
        return jnp.where(nobody, base.loghazard(y, *own), value)

    def quantile(log_p: Array, *parameters: Array, upper: Any) -> Array:
        *own, logit = parameters
        other = log1mexp(log_p)
        log_survival, log_failure = jnp.where(upper, log_p, other), jnp.where(upper, other, log_p)
        cured, uncured = log_sigmoid(logit), log_sigmoid(-logit)
        reached = log_survival > cured
        late = log_failure - uncured > -LOG_2
        left = log_survival + log1mexp(jnp.where(reached, cured - log_survival, -1))
        target = jnp.where(reached, jnp.where(late, left, log_failure) - uncured, -1)
        return jnp.where(reached, _defaults.quantile(base, target, *own, upper=late), jnp.inf)

    def rmst(y: Array, *parameters: Array) -> Array:
        *own, logit = parameters
        uncured = jnp.exp(log_sigmoid(-logit)) * _defaults.rmst(base, y, *own)
        return jnp.exp(log_sigmoid(logit) + y) + uncured

    def interval(y: Array, width: Array, *parameters: Array) -> Array:
        *own, logit = parameters
        return log_sigmoid(-logit) + _defaults.log_interval(base, y, width, *own)

    return Law(
        logpdf,
        log_tail,
        loghazard,
        quantile,
        rmst=None if base.rmst is None else rmst,
        log_interval=interval,
        log_cured=lambda *parameters: with_cured(_log_cured(base, parameters[:-1]), parameters[-1]),
    )


def nonmixture_cure(base: Law) -> Law:
    """S = p^F0, so that H = -log(p)·F0. The last parameter is the logit of p."""

    def log_ceiling(logit: Array) -> Array:
        """log(-log p), the log of the cumulative hazard's limit."""
        return _log_softplus(-logit)

    def log_cumhazard(y: Array, *parameters: Array) -> Array:
        return log_ceiling(parameters[-1]) + base.log_tail(y, *parameters[:-1], upper=False)

    def loghazard(y: Array, *parameters: Array) -> Array:
        return log_ceiling(parameters[-1]) + base.logpdf(y, *parameters[:-1])

    def logpdf(y: Array, *parameters: Array) -> Array:
        return loghazard(y, *parameters) - jnp.exp(log_cumhazard(y, *parameters))

    def log_tail(y: Array, *parameters: Array, upper: Any) -> Array:
        total = log_cumhazard(y, *parameters)
        return by_side(upper, lambda: -jnp.exp(total), lambda: log_failed(total))

    def quantile(log_p: Array, *parameters: Array, upper: Any) -> Array:
        *own, logit = parameters
        total = by_side(upper, lambda: jnp.log(-log_p), lambda: log_cumhazard_at(log_p))
        share = total - log_ceiling(logit)
        found = _defaults.quantile(base, jnp.where(share < 0, share, -1), *own, upper=False)
        return jnp.where(share < 0, found, jnp.inf)

    def interval(y: Array, width: Array, *parameters: Array) -> Array:
        *own, logit = parameters
        accrued = log_ceiling(logit) + _defaults.log_interval(base, y, width, *own)
        return log_failed(accrued) - jnp.exp(log_cumhazard(y, *parameters))

    def log_cured(*parameters: Array) -> Array:
        *own, logit = parameters
        return -jnp.exp(log_ceiling(logit) + _log_complement(_log_cured(base, own)))

    return Law(logpdf, log_tail, loghazard, quantile, log_interval=interval, log_cured=log_cured)


def _log_softplus(x: Array) -> Array:
    """log(log(1 + eˣ)), which is x - eˣ/2 far down."""
    far = x < -20
    body = jnp.log(-log_sigmoid(-jnp.where(far, 0, x)))
    return jnp.where(far, x - jnp.exp(jnp.where(far, x, 0)) / 2, body)
