"""Conversions for the Gompertz, the Weibull and its two extensions, and the generalized Pareto."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ggjax.families.calling._arrays import Numbers
from ggjax.families.conversion._conversion_rules import Prentice, conversion, positive, refuse


class Gompertz(NamedTuple):
    """The parameters of `ggjax.gompertz`."""

    rate: Array
    growth: Array


class FlexsurvGompertz(NamedTuple):
    """The parameters of flexsurv's `gompertz`."""

    shape: Array
    rate: Array


class SciPyGompertz(NamedTuple):
    """Keyword arguments of `scipy.stats.gompertz`, whose second positional one is `loc`."""

    c: Array
    scale: Array


class WeibullPH(NamedTuple):
    """The parameters of flexsurv's `weibullPH`."""

    shape: Array
    scale: Array


class FlexibleWeibull(NamedTuple):
    """The parameters of `ggjax.pgw` and of `ggjax.expweibull`."""

    mu: Array
    sigma: Array
    gamma: Array


class RubioWeibull(NamedTuple):
    """Rubio's scale and two shapes. His sigma is not ours."""

    sigma: Array
    nu: Array
    gamma: Array


class SciPyExpWeibull(NamedTuple):
    """Keyword arguments of `scipy.stats.exponweib`, whose third positional one is `loc`."""

    a: Array
    c: Array
    scale: Array


class GPD(NamedTuple):
    """The parameters of `ggjax.gpd`."""

    loc: Array
    scale: Array
    xi: Array


class SciPyGPD(NamedTuple):
    """The arguments of `scipy.stats.genpareto`."""

    c: Array
    loc: Array
    scale: Array


def _scale(logged: Array) -> Array:
    scale = jnp.exp(logged)
    reason = "this form's scale is beyond the range of a float"
    return refuse((scale == 0) | jnp.isinf(scale), scale, reason)


def _from_rubio(sigma: Array, nu: Array, gamma: Array) -> FlexibleWeibull:
    mu = jnp.log(positive(sigma, "sigma"))
    return FlexibleWeibull(mu, 1 / positive(nu, "nu"), positive(gamma, "gamma"))


def _to_rubio(mu: Array, sigma: Array, gamma: Array) -> RubioWeibull:
    return RubioWeibull(_scale(mu), 1 / positive(sigma, "sigma"), positive(gamma, "gamma"))


@conversion
def gompertz_from_flexsurv(shape: Numbers, rate: Numbers) -> Gompertz:
    """From flexsurv's `gompertz`, whose shape is our growth and comes first."""
    return Gompertz(positive(rate, "rate"), shape)


@conversion
def gompertz_to_flexsurv(rate: Numbers, growth: Numbers) -> FlexsurvGompertz:
    """To flexsurv's `gompertz`."""
    return FlexsurvGompertz(growth, positive(rate, "rate"))


@conversion
def gompertz_from_scipy(c: Numbers, scale: Numbers = 1.0) -> Gompertz:
    """From `scipy.stats.gompertz(c, scale=scale)`, with loc = 0."""
    scale = positive(scale, "scale")
    return Gompertz(positive(c, "c") / scale, 1 / scale)


@conversion
def gompertz_to_scipy(rate: Numbers, growth: Numbers) -> SciPyGompertz:
    """To SciPy, as `stats.gompertz(**gompertz_to_scipy(...)._asdict())`. It needs growth > 0."""
    growth = refuse(growth <= 0, growth, "SciPy's gompertz has no form for growth <= 0")
    return SciPyGompertz(positive(rate, "rate") / growth, 1 / growth)


@conversion
def from_weibull_ph(shape: Numbers, scale: Numbers) -> Prentice:
    """From flexsurv's `weibullPH`, S = exp(-scale·t^shape), to the generalized gamma at Q = 1."""
    sigma = 1 / positive(shape, "shape")
    return Prentice(-sigma * jnp.log(positive(scale, "scale")), sigma, jnp.ones((), sigma.dtype))


@conversion
def to_weibull_ph(mu: Numbers, sigma: Numbers, Q: Numbers = 1.0) -> WeibullPH:
    """To flexsurv's `weibullPH`, which exists for Q = 1 only."""
    shape = refuse(Q != 1, 1 / positive(sigma, "sigma"), "only Q = 1 is a Weibull law")
    return WeibullPH(shape, _scale(-mu * shape))


@conversion
def pgw_from_rubio(sigma: Numbers, nu: Numbers, gamma: Numbers) -> FlexibleWeibull:
    """From Rubio's form, H = (1 + (t/sigma)^nu)^(1/gamma) - 1."""
    return _from_rubio(sigma, nu, gamma)


@conversion
def pgw_to_rubio(mu: Numbers, sigma: Numbers, gamma: Numbers) -> RubioWeibull:
    """To Rubio's form of the power generalized Weibull."""
    return _to_rubio(mu, sigma, gamma)


@conversion
def expweibull_from_rubio(sigma: Numbers, nu: Numbers, gamma: Numbers) -> FlexibleWeibull:
    """From Rubio's form, F = (1 - exp(-(t/sigma)^nu))^gamma."""
    return _from_rubio(sigma, nu, gamma)


@conversion
def expweibull_to_rubio(mu: Numbers, sigma: Numbers, gamma: Numbers) -> RubioWeibull:
    """To Rubio's form of the exponentiated Weibull."""
    return _to_rubio(mu, sigma, gamma)


@conversion
def expweibull_from_scipy(a: Numbers, c: Numbers, scale: Numbers = 1.0) -> FlexibleWeibull:
    """From `scipy.stats.exponweib(a, c, scale=scale)`, with loc = 0."""
    mu = jnp.log(positive(scale, "scale"))
    return FlexibleWeibull(mu, 1 / positive(c, "c"), positive(a, "a"))


@conversion
def expweibull_to_scipy(mu: Numbers, sigma: Numbers, gamma: Numbers) -> SciPyExpWeibull:
    """To SciPy, as `stats.exponweib(**expweibull_to_scipy(...)._asdict())`."""
    scale, c, a = _to_rubio(mu, sigma, gamma)
    return SciPyExpWeibull(a, c, scale)


@conversion
def gpd_from_scipy(c: Numbers, loc: Numbers = 0.0, scale: Numbers = 1.0) -> GPD:
    """From `scipy.stats.genpareto`, whose c is xi. For `genextreme` it is -xi."""
    return GPD(loc, positive(scale, "scale"), c)


@conversion
def gpd_to_scipy(loc: Numbers, scale: Numbers, xi: Numbers) -> SciPyGPD:
    """To SciPy, as `stats.genpareto(*gpd_to_scipy(...))`."""
    return SciPyGPD(xi, loc, positive(scale, "scale"))
