"""The Gompertz, and the two Weibulls with a shape that lets the hazard turn."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from ggjax.families.laws._flexible_weibull import EXPWEIBULL, PGW
from ggjax.families.laws._gompertz import GOMPERTZ
from ggjax.regression.model._family import (
    Family,
    NamedLaw,
    Nesting,
    Parameter,
    Prior,
    holding,
    special_cases,
)
from ggjax.regression.model._lifetimes import MU, NO_SHAPE, SIGMA, placed
from ggjax.regression.model._policy import Search, ShapeRange
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._starts import from_least_squares, move_to, typical_values


def _exposure(spec: Spec, power: int) -> float:
    """The integral of t^(power - 1) over the time that all the rows were at risk."""
    y, known, _ = typical_values(spec)
    spans = np.maximum(np.exp(power * y) - spec.response.entry**power, 0)
    return float(spec.processes.total(spec.weights[known] @ spans[known])) / power


def _from_constant_hazard(spec: Spec) -> np.ndarray:
    """The Gompertz likelihood is concave, so this start serves."""
    coefficients = np.nan_to_num(spec.fixed)
    move_to(spec, coefficients, 1, 0.0)
    level = math.log(max(spec.counts.events, 0.5) / _exposure(spec, 1))
    growth = spec.linear_predictors(coefficients)[1]  # 0, unless it is held
    move_to(spec, coefficients, 0, level - np.maximum(growth, 0) * _time_at_risk(spec))
    return coefficients


def _time_at_risk(spec: Spec) -> float:
    return _exposure(spec, 2) / _exposure(spec, 1)


gompertz = Family(
    "gompertz",
    "Gompertz",
    # Wide, since with age as the time the hazard grows by a factor of e¹⁰ from that at birth.
    (Parameter("rate", Prior(None, 10.0, 2.5), "log"), Parameter("growth", Prior(0.0, 10.0, 1.0))),
    NamedLaw(GOMPERTZ, ("gompertz",)),
    Search(_from_constant_hazard, units=lambda spec, _: (1.0, 1 / _time_at_risk(spec))),
    contains=special_cases(exponential=Nesting(lambda mu: (-mu, 0.0), lambda rate, _: (-rate,))),
    hazard_shift=lambda log_rate, growth: 1.0,
    # A Weibull's hazard rises or falls throughout, as this does.
    like_gengamma=lambda log_rate, growth: (2.0 ** -np.sign(growth), 1.0),
)

_GAMMA = Parameter("gamma", Prior(0.0, 1.5, 0.5), "log", "shape", scalar=True)
_STEPS = (0.5, 1, 1.5, 2, 3, 4, 5.5, 7.5, 10, 13)


def _flexible_weibull(name: str, title: str, standard: Any, **declared: Any) -> Family:
    return Family(
        name,
        title,
        (MU, SIGMA, _GAMMA),
        placed(name, standard, lambda mu, s, log_gamma: (mu, s, jnp.exp(log_gamma))),
        Search(
            from_least_squares,
            shape_range=ShapeRange(
                (*(-step for step in reversed(_STEPS)), 0, *_STEPS),
                usual=(-2, 4),
                interior=(-9, 12),
                simpler=NO_SHAPE,
                unbounded=("mu:Intercept", "log_sigma:Intercept", "log_gamma:Intercept"),
            ),
        ),
        contains=special_cases(weibull=holding(0.0)),
        hazard_shift=lambda mu, s, log_gamma: -np.exp(s) * np.where(log_gamma == 0, 1, np.nan),
        **declared,
    )


def _with_powers(log_early: Any, log_late: Any) -> tuple[Any, Any]:
    """The (sigma, Q) whose cumulative hazard goes as these powers of t, near 0 and far out."""
    return np.exp(-(log_early + log_late) / 2), np.exp((log_late - log_early) / 2)


pgw = _flexible_weibull(
    "pgw",
    "Power generalized Weibull",
    PGW,
    like_gengamma=lambda mu, s, log_gamma: _with_powers(-s, -s - log_gamma),
)
expweibull = _flexible_weibull(
    "expweibull",
    "Exponentiated Weibull",
    EXPWEIBULL,
    like_gengamma=lambda mu, s, log_gamma: _with_powers(log_gamma - s, -s),
)
