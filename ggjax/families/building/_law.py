"""The one record through which likelihoods, samplers and predictions know a law."""

from collections.abc import Callable
from dataclasses import dataclass

from jax import Array

Function = Callable[..., Array]


@dataclass(frozen=True, eq=False)
class Law:
    """The law of y, which is log t for a lifetime t, and for an extreme the value itself.

    y and the parameters are finite, of one float type, and unbroadcast. `upper` is passed by
    keyword: a Python bool, which compiles one side alone, or an array of them. `_defaults.py`
    supplies what a law does not bring.

    Attributes:
        logpdf: `(y, *parameters)`, the log-density of y.
        log_tail: `(y, *parameters, upper=)`: log S where `upper` is true, and log F elsewhere.
        loghazard: `(y, *parameters)`, the log hazard of y. That of a lifetime is less by y.
        quantile: `(log_p, *parameters, upper=)`, the y at which `log_tail` is `log_p`, which is
            negative. It is inf past a plateau.
        rmst: `(y, *parameters)`, E[min(T, exp(y))] for a lifetime.
        mean: `(*parameters)`, the mean of the lifetime or of the extreme. It may be inf.
        log_interval: `(y, width, *parameters)`, the log chance of (y, y + width].
        log_cured: `(*parameters)`, log S at infinity, where that may be above -inf.
        survival: `(y, *parameters)`, S itself, where that is much cheaper than its log on a grid of
            times and rows. It may be NaN at extreme values.
        kinks: `(y, *parameters)`, the nearest points at or below y, and above it, at which the
            hazard jumps. Quadrature stops at each.
    """

    logpdf: Function
    log_tail: Function
    loghazard: Function
    quantile: Function | None = None
    rmst: Function | None = None
    mean: Function | None = None
    log_interval: Function | None = None
    log_cured: Function | None = None
    survival: Function | None = None
    kinks: Callable[..., tuple[Array, Array]] | None = None
