"""Stacy's generalized gamma: (T/a)ᵖ has the gamma law of shape d/p.

The scale `a` is positive, and the shapes `d` and `p` have one sign. d = p is the Weibull and p = 1
the gamma. Negative shapes give the inverse laws. `method` is as in `ggjax.gengamma`.
"""

from ggjax.families.stacy import *  # noqa: F403
from ggjax.families.stacy import __all__ as __all__
