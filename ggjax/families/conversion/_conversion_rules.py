"""What conversions return, and how they take and check their arguments."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax._jax import is_traced
from ggjax.families.calling._arrays import as_array, promote

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def conversion(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Hand `function` arrays of one float type, and broadcast its results and their NaNs."""
    signature = inspect.signature(function)

    def unbroadcast(*args: Any, **kwargs: Any) -> _Result:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        call: Callable[..., _Result] = function
        return call(*promote(*map(as_array, bound.args)))

    @functools.wraps(function)
    def public(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        result = unbroadcast(*args, **kwargs)
        invalid = functools.reduce(jnp.logical_or, map(jnp.isnan, jax.tree.leaves(result)))
        return jax.tree.map(lambda value: jnp.where(invalid, jnp.nan, value), result)

    # The distributions use this one: a shape that stays one number keeps the kernels' fast path.
    public.unbroadcast = unbroadcast  # type: ignore[attr-defined]
    return public


def refuse(wrong: Array, value: Array, reason: str) -> Array:
    """`value`; but where it is `wrong`, ValueError or, if that is traced, NaN."""
    if not is_traced(wrong) and np.any(wrong):
        index = ", ".join(map(str, np.argwhere(np.asarray(wrong))[0]))
        raise ValueError(reason + (f" (at index {index})" if index else ""))
    return jnp.where(wrong, jnp.nan, value)


def positive(value: Array, name: str) -> Array:
    """`value`, refused where it is not positive."""
    return refuse(value <= 0, value, f"{name} must be positive")


class Prentice(NamedTuple):
    """The parameters of `ggjax.gengamma`, and of flexsurv's `gengamma`."""

    mu: Array
    sigma: Array
    Q: Array


class Lifereg(NamedTuple):
    """SAS LIFEREG's linear predictor, Scale and Shape."""

    xbeta: Array
    scale: Array
    shape: Array


class Stata(NamedTuple):
    """The parameters of Stata's `streg, distribution(ggamma)`."""

    xb: Array
    sigma: Array
    kappa: Array


class Lifelines(NamedTuple):
    """The parameters of lifelines' `GeneralizedGammaFitter`."""

    mu_: Array
    ln_sigma_: Array
    lambda_: Array


class Lawless(NamedTuple):
    """Lawless's scale, power and gamma shape."""

    a: Array
    b: Array
    k: Array


class FlexsurvOrig(NamedTuple):
    """The parameters of flexsurv's `gengamma.orig`."""

    shape: Array
    scale: Array
    k: Array


class Stacy(NamedTuple):
    """The parameters of `ggjax.stacy`."""

    a: Array
    d: Array
    p: Array


class Rubio(NamedTuple):
    """Rubio's names for Stacy's a, d and p."""

    theta: Array
    kappa: Array
    delta: Array


class SciPy(NamedTuple):
    """Keyword arguments of `scipy.stats.gengamma`, whose third positional one is `loc`."""

    a: Array
    c: Array
    scale: Array


class Gamlss(NamedTuple):
    """The parameters of gamlss's `GG`."""

    mu: Array
    sigma: Array
    nu: Array


class GEV(NamedTuple):
    """The parameters of `ggjax.gev`."""

    loc: Array
    scale: Array
    xi: Array


class SciPyGEV(NamedTuple):
    """The arguments of `scipy.stats.genextreme`."""

    c: Array
    loc: Array
    scale: Array


class PrenticeF(NamedTuple):
    """The parameters of `ggjax.genf`, and of flexsurv's `genf`."""

    mu: Array
    sigma: Array
    Q: Array
    P: Array


class OriginalF(NamedTuple):
    """The parameters of flexsurv's `genf.orig`."""

    mu: Array
    sigma: Array
    s1: Array
    s2: Array
