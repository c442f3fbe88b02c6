"""Log tails, interval probabilities and quantiles of any scalar NumPyro distribution."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from ggjax.distributions._base import Law, single
from ggjax.distributions._standardised import Standardised
from ggjax.distributions._support import as_between
from ggjax.families import _standard, gev
from ggjax.families._arrays import Numbers
from ggjax.families._standard import StandardLaw

_GUMBEL = gev.STANDARD

# The log of a Weibull variable is a Gumbel one mirrored, which needs no incomplete gamma.
_LOG_WEIBULL = StandardLaw(
    logpdf=lambda w: _GUMBEL.logpdf(-w, jnp.zeros((), w.dtype)),
    log_tail=lambda w, upper: _GUMBEL.log_tail(-w, jnp.zeros((), w.dtype), upper=upper ^ True),
    loghazard=lambda w: w,
    quantile=lambda p, upper: -_GUMBEL.quantile(p, jnp.zeros((), p.dtype), upper=upper ^ True),
)


def _gengamma(*parameters: Numbers, on_log_scale: bool = True) -> Standardised:
    return Standardised(_standard.GENGAMMA, on_log_scale, parameters)


def _gamma(concentration: Numbers, rate: Numbers, power: int) -> Standardised:
    """The law of G^power, where G is gamma."""
    sigma = concentration**-0.5
    return _gengamma(power * jnp.log(concentration / rate), sigma, power * sigma)


_KNOWN: dict[type, Callable[[Any], Standardised]] = {
    dist.Exponential: lambda d: Standardised(_LOG_WEIBULL, True, (-jnp.log(d.rate), 1.0)),
    dist.Weibull: lambda d: Standardised(
        _LOG_WEIBULL, True, (jnp.log(d.scale), 1 / d.concentration)
    ),
    dist.LogNormal: lambda d: _gengamma(d.loc, d.scale, 0.0),
    dist.Gamma: lambda d: _gamma(d.concentration, d.rate, 1),
    dist.Chi2: lambda d: _gamma(d.concentration, d.rate, 1),
    dist.InverseGamma: lambda d: _gamma(d.concentration, d.rate, -1),
    dist.HalfNormal: lambda d: _gengamma(jnp.log(d.scale), math.sqrt(0.5), math.sqrt(2)),
    dist.Normal: lambda d: _gengamma(d.loc, d.scale, 0.0, on_log_scale=False),
    dist.Gumbel: lambda d: Standardised(_GUMBEL, False, (d.loc, d.scale, 0.0)),
    dist.Logistic: lambda d: Standardised(
        _standard.GENF, False, (d.loc, math.sqrt(2) * d.scale, 0.0, 1.0)
    ),
}


def unexpanded(law: dist.Distribution) -> dist.Distribution:
    """`law` without NumPyro's `expand`, which hides even its `cdf`."""
    return law.base_dist if isinstance(law, dist.ExpandedDistribution) else law


def tails_of(law: dist.Distribution) -> Any:
    """An object with `log_sf`, `log_cdf`, `log_between`, `quantile` and `centre` for `law`."""
    law = unexpanded(law)
    if isinstance(law, Law):
        return law._standardised()
    if type(law) in _KNOWN:  # a subclass may be another law
        return jax.tree.map(single, _KNOWN[type(law)](law))
    if hasattr(law, "_tails"):
        return law._tails()
    if isinstance(law, dist.MixtureSameFamily | dist.MixtureGeneral):
        return _MixtureTails(law)
    return _CdfTails(law)


class Tails:
    """What follows from `log_between`, for a law with no standard form."""

    def __init__(self, law: Any) -> None:
        self.law = law

    def centre(self) -> Array:
        """A point in the support."""
        support = as_between(self.law.support)
        return jax.lax.stop_gradient(support.feasible_like(0.0))

    def log_between(self, lower: Numbers, upper: Numbers) -> Array:
        raise NotImplementedError

    def log_sf(self, x: Numbers) -> Array:
        return self.log_between(x, jnp.inf)

    def log_cdf(self, x: Numbers) -> Array:
        return self.log_between(-jnp.inf, x)

    def quantile(self, log_p: Numbers, upper: Array) -> Array:
        try:
            return self.law.icdf(jnp.where(upper, -jnp.expm1(log_p), jnp.exp(log_p)))
        except NotImplementedError:
            name = type(self.law).__name__
            raise NotImplementedError(f"{name} has no icdf, which truncated draws need") from None


class _CdfTails(Tails):
    """Through the law's own `cdf`, and so no more accurate than that."""

    def log_between(self, lower: Numbers, upper: Numbers) -> Array:
        mass = self._cdf(upper) - self._cdf(lower)
        return jnp.where(mass <= 0, -jnp.inf, jnp.log(jnp.where(mass <= 0, 1, mass)))

    def _cdf(self, x: Numbers) -> Array:
        support = as_between(self.law.support)
        below, above = x <= support.lower_bound, x >= support.upper_bound
        try:
            inside = self.law.cdf(jnp.where(below | above, self.centre(), x))
        except NotImplementedError:
            name = type(self.law).__name__
            raise TypeError(f"{name} has no cdf, so it cannot be censored or truncated") from None
        return jnp.where(below, 0, jnp.where(above, 1, inside))


class _MixtureTails(Tails):
    """The weighted sum of the components' probabilities, in log space."""

    def log_between(self, lower: Numbers, upper: Numbers) -> Array:
        return self._mix("log_between", lower, upper)

    def log_sf(self, x: Numbers) -> Array:
        return self._mix("log_sf", x)

    def log_cdf(self, x: Numbers) -> Array:
        return self._mix("log_cdf", x)

    def _mix(self, name: str, *points: Numbers) -> Array:
        if isinstance(self.law, dist.MixtureSameFamily):
            function = getattr(tails_of(self.law.component_distribution), name)
            parts = function(*(jnp.expand_dims(point, -1) for point in points))
        else:
            each = [getattr(tails_of(c), name)(*points) for c in self.law.component_distributions]
            parts = jnp.stack(jnp.broadcast_arrays(*each), -1)
        return log_sum(jax.nn.log_softmax(self.law.mixing_distribution.logits) + parts)


def log_sum(terms: Array) -> Array:
    """logsumexp over the last axis, with a zero derivative where every term is -inf."""
    nothing = (terms == -jnp.inf).all(-1)
    total = jax.nn.logsumexp(jnp.where(nothing[..., None], 0, terms), -1)
    return jnp.where(nothing, -jnp.inf, total)
