"""The families of extremes, whose laws are of the response itself."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax.families.laws import _gev_moments
from ggjax.families.laws._gev_standard import STANDARD
from ggjax.regression.model._family import Family, Parameter, Prior, holding, special_cases
from ggjax.regression.model._l_moments import gev_from, gumbel_from
from ggjax.regression.model._lifetimes import SIGMA, placed
from ggjax.regression.model._policy import LMoments, Search, ShapeRange
from ggjax.regression.model._starts import from_l_moments

_LOC = Parameter("loc", Prior(None, 10.0, 10.0), role="location")
SCALE = SIGMA._replace(name="scale")
XI = Parameter("xi", Prior(0.0, 0.5, 0.25), role="shape", scalar=True)
# Below xi = -1 the likelihood has no bound (Smith 1985).
XI_RANGE = ShapeRange(
    (-0.999, -0.97, -0.9, -0.8, -0.65, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4),
    usual=(-1, 4),
    interior=(-1, 10),
    simpler="more data",
    unbounded=("xi:Intercept",),
)


def irregular_xi(*etas: Any) -> str | None:
    if np.min(etas[-1]) > -0.5:
        return None
    return "With xi below -0.5 the usual standard errors and intervals do not hold."


def _gev_mean(loc: Array, log_scale: Array, xi: Array) -> Array:
    return loc + jnp.exp(log_scale) * _gev_moments.mean(xi)


def _as_gev(loc: Array, log_scale: Array) -> tuple[Array, ...]:
    return loc, log_scale, jnp.zeros((), loc.dtype)


def _distribution(classes: Any, loc: Array, log_scale: Array, xi: Any = 0.0) -> Any:
    return classes.GeneralizedExtremeValue(loc, jnp.exp(log_scale), xi, validate_args=False)


def _gumbel_variates(generator: Any, size: tuple[int, ...]) -> np.ndarray:
    return generator.gumbel(size=size)


gumbel = Family(
    "gumbel",
    "Gumbel",
    (_LOC, SCALE),
    placed("gumbel", STANDARD, _as_gev, mean=lambda loc, s: loc + jnp.exp(s) * np.euler_gamma),
    Search(from_l_moments, l_moments=LMoments(gumbel_from, _gumbel_variates)),
    log_time=False,
    distribution=_distribution,
)

gev = Family(
    "gev",
    "Generalized extreme value",
    (_LOC, SCALE, XI),
    placed("gev", STANDARD, mean=_gev_mean),
    Search(
        from_l_moments,
        shape_range=XI_RANGE,
        irregular=irregular_xi,
        l_moments=LMoments(gev_from, _gumbel_variates),
    ),
    log_time=False,
    distribution=_distribution,
    contains=special_cases(gumbel=holding(0.0)),
    support=lambda *etas: etas,
)
