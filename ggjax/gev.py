"""The generalized extreme value law, F = exp(-(1 + xi z)^(-1/xi)) with z = (x - loc)/scale.

xi > 0 is the heavy tail, xi = 0 is Gumbel's law and xi < 0 has an upper end. SciPy's `genextreme`
has c = -xi.
"""

from ggjax.families.gev import *  # noqa: F403
from ggjax.families.gev import __all__ as __all__
