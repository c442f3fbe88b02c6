"""The divergence between two generalized gammas, for `numpyro.distributions.kl_divergence`."""

from itertools import product

from jax import Array
from numpyro.distributions import kl_divergence

from ggjax.distributions._base import Law
from ggjax.distributions._gengamma import GeneralizedGamma, StacyGamma
from ggjax.families.laws._gengamma_kl import divergence


def _between_gengammas(p: Law, q: Law) -> Array:
    value = divergence(*p._form().parameters, *q._form().parameters)
    return p._broadcast(q._broadcast(value))


for _pair in product((GeneralizedGamma, StacyGamma), repeat=2):
    kl_divergence.register(*_pair)(_between_gengammas)
