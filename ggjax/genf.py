"""Prentice's generalized F, as in flexsurv.

With δ = sqrt(Q² + 2P), s1 = 2/(δ² + Qδ) and s2 = 2/(δ² - Qδ), exp(δ·(log T - mu)/sigma) has the F
law on 2·s1 and 2·s2 degrees of freedom. `mu` and `Q` are any real numbers, `sigma` is positive and
`P` is at least 0. P = 0 is `ggjax.gengamma`, and Q = 0 with P = 1 is the log-logistic of shape
√2/sigma. Every function is smooth down to P = 0, where its derivatives in P are one-sided.
"""

from ggjax.families.genf import *  # noqa: F403
from ggjax.families.genf import __all__ as __all__
