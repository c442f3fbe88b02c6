"""Plots of laws and of fits, with matplotlib.

Each function draws on `ax`, or on a new figure, and returns the axes; `comparison` fills a whole
figure. None changes a matplotlib setting. The plots of fits take the result of either `ggjax.fit`
or `ggjax.fit_bayes`.
"""

from ggjax.plots._checks import cox_snell, qq
from ggjax.plots._comparison import comparison
from ggjax.plots._curves import fitted_hazard, fitted_survival
from ggjax.plots._laws import cdf, cumhazard, density, hazard, quantile, survival
from ggjax.plots._paper import probability
from ggjax.plots._ranks import group_effects
from ggjax.plots._return_levels import return_levels
from ggjax.plots._shapes import hazard_shapes
from ggjax.plots._thresholds import mean_residual_life, threshold_stability

__all__ = [
    "cdf",
    "comparison",
    "cox_snell",
    "cumhazard",
    "density",
    "fitted_hazard",
    "fitted_survival",
    "group_effects",
    "hazard",
    "hazard_shapes",
    "mean_residual_life",
    "probability",
    "qq",
    "quantile",
    "return_levels",
    "survival",
    "threshold_stability",
]
