"""NumPyro distributions: the four laws, and censoring and truncation in log space."""

from ggjax.distributions import _kl as _kl  # registers the KL divergence with NumPyro
from ggjax.distributions._censored import Censored
from ggjax.distributions._genf import GeneralizedF
from ggjax.distributions._gengamma import GeneralizedGamma, StacyGamma
from ggjax.distributions._gev import GeneralizedExtremeValue
from ggjax.distributions._truncated import Truncated

__all__ = [
    "Censored",
    "GeneralizedExtremeValue",
    "GeneralizedF",
    "GeneralizedGamma",
    "StacyGamma",
    "Truncated",
]
