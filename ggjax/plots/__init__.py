"""Plots of laws and of fits, with matplotlib.

Each function draws on `ax`, or on a new figure, and returns the axes. None changes a matplotlib
setting. The plots of fits take the result of either `ggjax.fit` or `ggjax.fit_bayes`.
"""

from ggjax.plots._checks import cox_snell, qq, return_levels
from ggjax.plots._curves import fitted_hazard, fitted_survival
from ggjax.plots._laws import cdf, cumhazard, density, hazard, quantile, survival
from ggjax.plots._shapes import hazard_shapes

__all__ = [
    "cdf",
    "cox_snell",
    "cumhazard",
    "density",
    "fitted_hazard",
    "fitted_survival",
    "hazard",
    "hazard_shapes",
    "qq",
    "quantile",
    "return_levels",
    "survival",
]
