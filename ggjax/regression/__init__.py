"""Survival and extreme-value regression: response and design, likelihood, fit, predictions."""

from ggjax.regression._compare import compare, lr_test
from ggjax.regression._fit import fit
from ggjax.regression._fit_many import fit_many
from ggjax.regression.design._messages import FitWarning
from ggjax.regression.model._custom import CustomFamily
from ggjax.regression.model._peaks import Peaks
from ggjax.regression.model._spline import Spline
from ggjax.regression.results._fit import Fit
from ggjax.regression.results._fits import Fits
from ggjax.regression.results._kaplan_meier import kaplan_meier

__all__ = [
    "CustomFamily",
    "Fit",
    "FitWarning",
    "Fits",
    "Peaks",
    "Spline",
    "compare",
    "fit",
    "fit_many",
    "kaplan_meier",
    "lr_test",
]
