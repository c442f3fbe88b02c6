"""Other software's parameters, to and from those of ggjax.

Every conversion broadcasts and is differentiable, and returns a named tuple. Parameters out of
range raise ValueError; under `jit`, `vmap` or `grad` they give NaN in that element alone.
"""

from ggjax.families.conversions import *  # noqa: F403
from ggjax.families.conversions import __all__ as __all__
