"""The lifetime families. Each law's parameters are the linear predictors, such as log sigma."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax.families.building._builders import Placement, location_scale
from ggjax.families.laws._closed_forms import LOGISTIC, NORMAL, SMALLEST_EXTREME
from ggjax.families.laws._prentice import Prentice
from ggjax.families.laws._prentice_f import PrenticeF
from ggjax.families.laws._standard import (
    GENF,
    GENF_SECOND_ORDER,
    GENGAMMA,
    GENGAMMA_SECOND_ORDER,
    StandardLaw,
)
from ggjax.regression.model._family import (
    Family,
    NamedLaw,
    Nesting,
    Parameter,
    Prior,
    holding,
    special_cases,
)
from ggjax.regression.model._policy import Boundary, Search, ShapeRange
from ggjax.regression.model._starts import from_least_squares
from ggjax.special._elementary import stored
from ggjax.special._gamma import log_gamma_ratio

# Heavy censoring hides the spread of log time, whose natural unit is 1.
MU = Parameter("mu", Prior(None, 2.5, 2.5, floor=1.0), role="location")
SIGMA = Parameter("sigma", Prior(None, 1.5, 1.0), "log", "scale")
_Q = Parameter("Q", Prior(0.0, 1.5, 1.0), role="shape", scalar=True)
_P = Parameter("P", Prior(-1.0, 1.5, 0.5), "log", "shape", scalar=True)
NO_SHAPE = "a family with no shape, such as 'weibull' or 'lognormal'"


def placed(
    name: str, standard: StandardLaw, place: Placement = lambda *etas: etas, **known: Any
) -> NamedLaw:
    return NamedLaw(location_scale(standard, place, **known), (name,))


def _means(lifetime: Any) -> dict[str, Any]:
    """The two means of the `Lifetime` that this function makes from the linear predictors."""
    return {
        "mean": lambda *etas: lifetime(*etas).mean(),
        "rmst": lambda y, *etas: lifetime(*etas).rmst(jnp.exp(y)),
    }


exponential = Family(
    "exponential",
    "Exponential",
    (MU,),
    placed(
        "exponential",
        SMALLEST_EXTREME,
        lambda mu: (mu, 0.0),
        mean=jnp.exp,
        rmst=lambda y, mu: -jnp.exp(mu) * jnp.expm1(-jnp.exp(y - mu)),
    ),
    Search(from_least_squares),
    hazard_shift=lambda mu: -1.0,
    usual=lambda mu: {"rate": ("log", -mu), "mean": ("log", mu)},
    like_gengamma=lambda mu: (1.0, 1.0),
)


def _power(y: Array, mu: Array, log_sigma: Array) -> Array:
    """exp(w) as a factor for each time by one for each row, or NaN where one would overflow."""
    pivot, rate = jnp.ravel(y)[0], jnp.exp(-log_sigma)
    of_times, of_rows = (
        stored(jnp.where(jnp.abs(part) < 600, jnp.exp(part), jnp.nan))
        for part in ((y - pivot) * rate, (pivot - mu) * rate)
    )
    return of_times * of_rows


def _weibull_mean(mu: Array, log_sigma: Array) -> Array:
    """exp(mu)·Γ(1 + sigma)."""
    sigma = jnp.exp(log_sigma)
    return jnp.exp(mu + log_gamma_ratio(sigma**2, sigma, jnp.ones_like(sigma)))


def _weibull_rmst(y: Array, mu: Array, log_sigma: Array) -> Array:
    """The mean times P(sigma, H), which is a generalized gamma's F at Q = 1/√sigma."""
    Q = jnp.exp(-log_sigma / 2)
    w = ((y - mu) * Q * Q - log_sigma) / Q
    sigma = jnp.exp(log_sigma)
    log_mean = mu + log_gamma_ratio(sigma**2, sigma, jnp.ones_like(sigma))
    return jnp.exp(log_mean + GENGAMMA.log_tail(w, Q, upper=False))


weibull = Family(
    "weibull",
    "Weibull",
    (MU, SIGMA),
    placed(
        "weibull",
        SMALLEST_EXTREME,
        mean=_weibull_mean,
        rmst=_weibull_rmst,
        survival=lambda *at: jnp.exp(-_power(*at)),
    ),
    Search(from_least_squares),
    contains=special_cases(exponential=holding(0.0)),
    hazard_shift=lambda mu, log_sigma: -np.exp(log_sigma),
    usual=lambda mu, log_sigma: {"shape": ("log", -log_sigma), "scale": ("log", mu)},
    like_gengamma=lambda mu, log_sigma: (np.exp(log_sigma), 1.0),
)


def _lognormal_rmst(y: Array, mu: Array, log_sigma: Array) -> Array:
    """t·S(t) + E[T]·Φ(w - sigma)."""
    sigma = jnp.exp(log_sigma)
    w = (y - mu) / sigma
    before = mu + sigma**2 / 2 + NORMAL.log_tail(w - sigma, upper=False)
    return jnp.exp(y + NORMAL.log_tail(w, upper=True)) + jnp.exp(before)


lognormal = Family(
    "lognormal",
    "Lognormal",
    (MU, SIGMA),
    placed(
        "lognormal",
        NORMAL,
        mean=lambda mu, log_sigma: jnp.exp(mu + jnp.exp(2 * log_sigma) / 2),
        rmst=_lognormal_rmst,
    ),
    Search(from_least_squares),
    usual=lambda mu, log_sigma: {"meanlog": ("identity", mu), "sdlog": ("log", log_sigma)},
    like_gengamma=lambda mu, log_sigma: (np.exp(log_sigma), 0.0),
)


def _loglogistic_mean(mu: Array, log_sigma: Array) -> Array:
    """exp(mu)·πσ/sin(πσ), for sigma below 1."""
    sigma = jnp.exp(log_sigma)
    return jnp.where(sigma < 1, jnp.exp(mu) / jnp.sinc(sigma), jnp.inf)


loglogistic = Family(
    "loglogistic",
    "Log-logistic",
    (MU, SIGMA),
    placed(
        "loglogistic",
        LOGISTIC,
        mean=_loglogistic_mean,
        survival=lambda *at: 1 / (1 + _power(*at)),
    ),
    Search(from_least_squares),
    usual=weibull.usual,
    # An arc as at Q = 0, or decreasing as at Q = 1.
    like_gengamma=lambda mu, log_sigma: (2.0, np.where(log_sigma < 0, 0.0, 1.0)),
)


def _as_gamma(mu: Array, log_sigma: Array) -> tuple[Array, ...]:
    return mu, log_sigma, jnp.exp(log_sigma)


gamma = Family(
    "gamma",
    "Gamma",
    (MU, SIGMA._replace(scalar=True)),
    placed(
        "gamma",
        GENGAMMA,
        _as_gamma,
        **_means(lambda mu, log_sigma: Prentice(mu, jnp.exp(log_sigma), jnp.exp(log_sigma))),
    ),
    Search(from_least_squares, placed("gamma, second order", GENGAMMA_SECOND_ORDER, _as_gamma)),
    contains=special_cases(exponential=holding(0.0)),
    usual=lambda mu, log_sigma: {
        "shape": ("log", -2 * log_sigma),
        "rate": ("log", -2 * log_sigma - mu),
    },
    like_gengamma=lambda mu, log_sigma: (np.exp(log_sigma), np.exp(log_sigma)),
)

_Q_STEPS = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5.5, 7.5, 10, 15, 25, 50, 100, 200)

gengamma = Family(
    "gengamma",
    "Generalized gamma",
    (MU, SIGMA, _Q),
    placed(
        "gengamma",
        GENGAMMA,
        **_means(lambda mu, log_sigma, Q: Prentice(mu, jnp.exp(log_sigma), Q)),
    ),
    Search(
        from_least_squares,
        placed("gengamma, second order", GENGAMMA_SECOND_ORDER),
        shape_range=ShapeRange(
            (*(-q for q in reversed(_Q_STEPS)), 0, *_Q_STEPS),
            usual=(-3, 3),
            interior=(-50, 50),
            simpler=NO_SHAPE,
            unbounded=("Q:Intercept", "log_sigma:Intercept"),
        ),
    ),
    contains=special_cases(
        weibull=holding(1.0),
        lognormal=holding(0.0),
        gamma=Nesting(lambda mu, s: (mu, s, np.exp(s)), lambda mu, s, Q: (mu, s)),
    ),
    hazard_shift=lambda mu, log_sigma, Q: -np.exp(log_sigma) * np.where(Q == 1, 1, np.nan),
    like_gengamma=lambda mu, log_sigma, Q: (np.exp(log_sigma), Q),
)


def _as_genf(mu: Array, log_sigma: Array, Q: Array, log_P: Array) -> tuple[Array, ...]:
    return mu, log_sigma, Q, jnp.exp(log_P)


genf = Family(
    "genf",
    "Generalized F",
    (MU, SIGMA, _Q, _P),
    placed(
        "genf",
        GENF,
        _as_genf,
        **_means(lambda mu, s, Q, log_P: PrenticeF(mu, jnp.exp(s), Q, jnp.exp(log_P))),
    ),
    Search(
        from_least_squares,
        placed("genf, second order", GENF_SECOND_ORDER, _as_genf),
        boundaries=(
            Boundary(
                "P",
                gengamma,
                at="P = 0",
                reduces="the generalized F reduces to the generalized gamma here",
                instead="family='gengamma'",
                grows="No maximum was found: the search met no interior maximum, and the "
                "likelihood keeps rising or levels off as P grows. Try holding the shape, as in "
                "fixed={'P': 1}, family='gengamma', or fit_bayes.",
            ),
        ),
    ),
    contains=special_cases(
        gengamma=holding(-math.inf),
        loglogistic=Nesting(
            lambda mu, s: (mu, s + math.log(2) / 2, 0.0, 0.0),
            lambda mu, s, Q, log_P: (mu, s - math.log(2) / 2),
        ),
    ),
)
