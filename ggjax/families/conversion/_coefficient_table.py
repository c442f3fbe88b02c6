"""A generalized gamma regression from the coefficient table that SAS or Stata printed."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from ggjax.families.calling._arrays import Numbers, as_array, promote
from ggjax.families.conversion._conversion_rules import Prentice, positive

_ROLES = {
    "intercept": "intercept",
    "_cons": "intercept",
    "scale": "sigma",
    "sigma": "sigma",
    "lnsigma": "log_sigma",
    "ln_sig": "log_sigma",
    "shape": "Q",
    "kappa": "Q",
}


def _column(covariates: Any, name: str) -> Any:
    names = list(getattr(covariates, "columns", covariates))
    if name not in names:
        raise ValueError(
            f"the table has a coefficient for {name!r}, but the covariates are {names}"
        )
    return as_array(covariates[name])


def read_coefficients(table: Mapping[str, Numbers], covariates: Any) -> tuple[Array, Array, Array]:
    """mu, sigma and Q, not broadcast."""
    covariates = {} if covariates is None else covariates
    found: dict[str, Any] = {}
    mu: Any = 0.0
    for name, estimate in table.items():
        role = _ROLES.get(name.strip().lstrip("/").casefold())
        if role is None:
            coefficient, column = promote(as_array(estimate), _column(covariates, name))
            mu = mu + coefficient * column
        elif role in found:
            raise ValueError(f"the table gives {role} twice; if {name!r} is a covariate, rename it")
        else:
            found[role] = as_array(estimate)
    if "log_sigma" in found:  # Stata prints both
        found["sigma"] = jnp.exp(found["log_sigma"])
    for role, rows in (("sigma", "Scale, sigma or /lnsigma"), ("Q", "Shape or /kappa")):
        if role not in found:
            raise ValueError(f"the table has no row named {rows}")
    mu, sigma, Q = promote(mu + found.get("intercept", 0.0), found["sigma"], found["Q"])
    return mu, sigma, Q


def from_coefficients(table: Mapping[str, Numbers], covariates: Any = None) -> Prentice:
    """From a coefficient table of SAS LIFEREG (`DIST=GAMMA`) or Stata's `streg` (`ggamma`).

    Args:
        table: Estimates by their printed names, as a dict or a pandas Series. `Intercept` or
            `_cons`; `Scale`, `sigma` or `/lnsigma`; and `Shape` or `/kappa` are recognised in any
            letter case. Every other name is a column of `covariates`.
        covariates: A table or a dict of numeric columns, with factors coded as in the fit.

    Returns:
        mu, sigma and Q, one for each row of `covariates`.
    """
    mu, sigma, Q = read_coefficients(table, covariates)
    return Prentice(*jnp.broadcast_arrays(mu, positive(sigma, "Scale"), Q))
