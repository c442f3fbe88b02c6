"""Regression by NUTS: priors, the sampler's coordinates, chains, and the fitted result."""

from ggjax.regression.bayes._fit import fit_bayes
from ggjax.regression.bayes._result import BayesFit

__all__ = ["BayesFit", "fit_bayes"]
