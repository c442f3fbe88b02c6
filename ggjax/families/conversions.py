"""Conversions between other software's parameters and ours."""

import jax.numpy as jnp
from jax import Array

from ggjax.families.calling._arrays import Numbers
from ggjax.families.conversion._coefficient_table import from_coefficients
from ggjax.families.conversion._conversion_rules import (
    GEV,
    FlexsurvOrig,
    Gamlss,
    Lawless,
    Lifelines,
    Lifereg,
    OriginalF,
    Prentice,
    PrenticeF,
    Rubio,
    SciPy,
    SciPyGEV,
    Stacy,
    Stata,
    conversion,
    positive,
    refuse,
)
from ggjax.families.conversion._law_conversions import (
    expweibull_from_rubio,
    expweibull_from_scipy,
    expweibull_to_rubio,
    expweibull_to_scipy,
    from_weibull_ph,
    gompertz_from_flexsurv,
    gompertz_from_scipy,
    gompertz_to_flexsurv,
    gompertz_to_scipy,
    gpd_from_scipy,
    gpd_to_scipy,
    pgw_from_rubio,
    pgw_to_rubio,
    to_weibull_ph,
)

__all__ = [
    "expweibull_from_rubio",
    "expweibull_from_scipy",
    "expweibull_to_rubio",
    "expweibull_to_scipy",
    "from_coefficients",
    "from_flexsurv",
    "from_flexsurv_orig",
    "from_gamlss",
    "from_lawless",
    "from_lifelines",
    "from_lifereg",
    "from_rubio",
    "from_scipy",
    "from_stacy",
    "from_stata",
    "from_weibull_ph",
    "genf_from_original",
    "genf_to_original",
    "gev_from_scipy",
    "gev_to_scipy",
    "gompertz_from_flexsurv",
    "gompertz_from_scipy",
    "gompertz_to_flexsurv",
    "gompertz_to_scipy",
    "gpd_from_scipy",
    "gpd_to_scipy",
    "pgw_from_rubio",
    "pgw_to_rubio",
    "to_flexsurv",
    "to_flexsurv_orig",
    "to_gamlss",
    "to_lawless",
    "to_lifelines",
    "to_lifereg",
    "to_rubio",
    "to_scipy",
    "to_stacy",
    "to_stata",
    "to_weibull_ph",
]


def _nonzero(value: Array, name: str) -> Array:
    return refuse(value == 0, value, f"{name} must not be 0")


def _gamma_shape(d: Array, p: Array, names: str) -> Array:
    return refuse(jnp.sign(d) * jnp.sign(p) <= 0, d / p, f"{names} must be of one sign, and not 0")


def _from_power(a: Array, b: Array, k: Array) -> Prentice:
    """The law of a·G^(1/b), where G is gamma with shape k."""
    root = jnp.sqrt(k)
    return Prentice(jnp.log(a) + jnp.log(k) / b, 1 / (jnp.abs(b) * root), jnp.sign(b) / root)


def _to_power(mu: Array, sigma: Array, Q: Array) -> Lawless:
    Q = refuse(Q == 0, Q, "Q = 0 is the lognormal law, which is only a limit of this form")
    b = Q / positive(sigma, "sigma")
    a = jnp.exp(mu + 2 * jnp.log(jnp.abs(Q)) / b)
    reason = "this form's scale is beyond the range of a float, as happens when Q is near 0"
    return Lawless(refuse((a == 0) | jnp.isinf(a), a, reason), b, 1 / Q**2)


@conversion
def from_flexsurv(mu: Numbers, sigma: Numbers, Q: Numbers) -> Prentice:
    """From flexsurv's `gengamma`, whose parameters are ours."""
    return Prentice(mu, positive(sigma, "sigma"), Q)


@conversion
def to_flexsurv(mu: Numbers, sigma: Numbers, Q: Numbers) -> Prentice:
    """To flexsurv's `gengamma`, whose parameters are ours."""
    return Prentice(mu, positive(sigma, "sigma"), Q)


@conversion
def from_lifereg(xbeta: Numbers, scale: Numbers, shape: Numbers) -> Prentice:
    """From SAS LIFEREG with `DIST=GAMMA`: Xβ, Scale and Shape are mu, sigma and Q."""
    return Prentice(xbeta, positive(scale, "scale"), shape)


@conversion
def to_lifereg(mu: Numbers, sigma: Numbers, Q: Numbers) -> Lifereg:
    """To SAS LIFEREG with `DIST=GAMMA`."""
    return Lifereg(mu, positive(sigma, "sigma"), Q)


@conversion
def from_stata(xb: Numbers, sigma: Numbers, kappa: Numbers) -> Prentice:
    """From Stata's `ggamma`: xb, sigma (not its log, /lnsigma) and kappa are mu, sigma and Q."""
    return Prentice(xb, positive(sigma, "sigma"), kappa)


@conversion
def to_stata(mu: Numbers, sigma: Numbers, Q: Numbers) -> Stata:
    """To Stata's `ggamma`."""
    return Stata(mu, positive(sigma, "sigma"), Q)


@conversion
def from_lifelines(mu_: Numbers, ln_sigma_: Numbers, lambda_: Numbers) -> Prentice:
    """From lifelines. Its regression fitter calls the second `sigma_`, but it is still a log."""
    return Prentice(mu_, jnp.exp(ln_sigma_), lambda_)


@conversion
def to_lifelines(mu: Numbers, sigma: Numbers, Q: Numbers) -> Lifelines:
    """To lifelines."""
    return Lifelines(mu, jnp.log(positive(sigma, "sigma")), Q)


@conversion
def from_lawless(a: Numbers, b: Numbers, k: Numbers) -> Prentice:
    """From Lawless's form: (T/a)^b is gamma with shape k. A negative b gives a negative Q."""
    return _from_power(positive(a, "a"), _nonzero(b, "b"), positive(k, "k"))


@conversion
def to_lawless(mu: Numbers, sigma: Numbers, Q: Numbers) -> Lawless:
    """To Lawless's form, which does not exist at Q = 0."""
    return _to_power(mu, sigma, Q)


@conversion
def from_flexsurv_orig(shape: Numbers, scale: Numbers, k: Numbers) -> Prentice:
    """From flexsurv's `gengamma.orig`: Lawless's form with b = shape and a = scale."""
    return _from_power(positive(scale, "scale"), positive(shape, "shape"), positive(k, "k"))


@conversion
def to_flexsurv_orig(mu: Numbers, sigma: Numbers, Q: Numbers) -> FlexsurvOrig:
    """To flexsurv's `gengamma.orig`, which exists for Q > 0 only."""
    a, b, k = _to_power(mu, sigma, refuse(Q < 0, Q, "gengamma.orig has no form for Q < 0"))
    return FlexsurvOrig(b, a, k)


@conversion
def from_stacy(a: Numbers, d: Numbers, p: Numbers) -> Prentice:
    """From Stacy's form: Lawless's with b = p and k = d/p. d and p have one sign."""
    return _from_power(positive(a, "a"), p, _gamma_shape(d, p, "d and p"))


@conversion
def to_stacy(mu: Numbers, sigma: Numbers, Q: Numbers) -> Stacy:
    """To Stacy's form, which does not exist at Q = 0. A negative Q makes d and p negative."""
    a, b, k = _to_power(mu, sigma, Q)
    return Stacy(a, b * k, b)


@conversion
def from_rubio(theta: Numbers, kappa: Numbers, delta: Numbers) -> Prentice:
    """From Rubio's θ, κ and δ, which are Stacy's a, d and p."""
    k = _gamma_shape(kappa, delta, "kappa and delta")
    return _from_power(positive(theta, "theta"), delta, k)


@conversion
def to_rubio(mu: Numbers, sigma: Numbers, Q: Numbers) -> Rubio:
    """To Rubio's θ, κ and δ, which do not exist at Q = 0."""
    a, b, k = _to_power(mu, sigma, Q)
    return Rubio(a, b * k, b)


@conversion
def from_scipy(a: Numbers, c: Numbers, scale: Numbers = 1.0) -> Prentice:
    """From `scipy.stats.gengamma(a, c, scale=scale)`, with loc = 0."""
    return _from_power(positive(scale, "scale"), _nonzero(c, "c"), positive(a, "a"))


@conversion
def to_scipy(mu: Numbers, sigma: Numbers, Q: Numbers) -> SciPy:
    """To SciPy, as `stats.gengamma(**to_scipy(...)._asdict())`. There is no form at Q = 0."""
    a, b, k = _to_power(mu, sigma, Q)
    return SciPy(k, b, a)


@conversion
def from_gamlss(mu: Numbers, sigma: Numbers, nu: Numbers) -> Prentice:
    """From gamlss's `GG`: our mu is the log of its mu, and Q = sigma·nu."""
    return Prentice(jnp.log(positive(mu, "mu")), positive(sigma, "sigma"), sigma * nu)


@conversion
def to_gamlss(mu: Numbers, sigma: Numbers, Q: Numbers) -> Gamlss:
    """To gamlss's `GG`."""
    return Gamlss(jnp.exp(mu), sigma, Q / positive(sigma, "sigma"))


@conversion
def gev_from_scipy(c: Numbers, loc: Numbers = 0.0, scale: Numbers = 1.0) -> GEV:
    """From `scipy.stats.genextreme`, whose c is -xi."""
    return GEV(loc, positive(scale, "scale"), -c)


@conversion
def gev_to_scipy(loc: Numbers, scale: Numbers, xi: Numbers) -> SciPyGEV:
    """To SciPy, as `stats.genextreme(*gev_to_scipy(...))`."""
    return SciPyGEV(-xi, loc, positive(scale, "scale"))


@conversion
def genf_from_original(mu: Numbers, sigma: Numbers, s1: Numbers, s2: Numbers) -> PrenticeF:
    """From the form in which exp((log T - mu)/sigma) is F(2·s1, 2·s2). One s may be inf."""
    first, second = 1 / positive(s1, "s1"), 1 / positive(s2, "s2")
    delta = jnp.sqrt(positive(first + second, "1/s1 + 1/s2"))
    P = 2 * first * second / (first + second)
    return PrenticeF(mu, positive(sigma, "sigma") * delta, (first - second) / delta, P)


@conversion
def genf_to_original(mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> OriginalF:
    """To the (mu, sigma, s1, s2) form. P = 0 makes one s inf; Q = P = 0 has no such form."""
    P = refuse(P < 0, P, "P must not be negative")
    P = refuse((P == 0) & (Q == 0), P, "Q = P = 0 is the lognormal law, which has no s1 and s2")
    delta = jnp.sqrt(Q**2 + 2 * P)
    # (δ + |Q|)(δ - |Q|) = 2P gives the larger s without cancellation.
    total = delta + jnp.where(Q < 0, -Q, Q)
    smaller = 2 / (delta * total)
    larger = jnp.where(P == 0, jnp.inf, total / (delta * jnp.where(P == 0, 1, P)))
    s1, s2 = jnp.where(Q < 0, larger, smaller), jnp.where(Q < 0, smaller, larger)
    return OriginalF(mu, positive(sigma, "sigma") / delta, s1, s2)
