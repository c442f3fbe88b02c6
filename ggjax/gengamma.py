"""Prentice's generalized gamma, as in flexsurv, SAS LIFEREG and Stata.

log T = mu + sigma·W, where k·exp(QW) has the gamma law of shape k = Q⁻². `mu` is any real number,
`sigma` is positive and `Q` is any real number. Q = 0 is the lognormal, Q = 1 the Weibull,
Q = sigma the gamma and Q = -1 the Fréchet. Every function is smooth through Q = 0.

The tails, hazards and quantiles take `method`. "auto" is the log-space kernel. "gammainc" is the
textbook formula on `jax.scipy.special.gammainc`: it is slower, has first derivatives only, and
ends where the tail probability underflows.
"""

from ggjax.families.gengamma import *  # noqa: F403
from ggjax.families.gengamma import __all__ as __all__
