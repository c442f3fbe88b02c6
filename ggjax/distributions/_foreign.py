"""NumPyro's own laws, written again for log space, and the tails of any scalar distribution."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from ggjax.distributions import _textbook
from ggjax.distributions._base import single
from ggjax.distributions._log_time import gompertz_form
from ggjax.distributions._standardised import Standardised
from ggjax.distributions._tails import CdfTails, ExactTails, MixtureTails, Tails, TruncatedTails
from ggjax.distributions._transformed import FoldedTails, mapped, monotone_steps
from ggjax.families import gev
from ggjax.families.calling._arrays import Numbers
from ggjax.families.laws import _standard
from ggjax.families.laws._closed_forms import LOGISTIC, NORMAL


def _gengamma(*parameters: Numbers) -> Standardised:
    return Standardised(_standard.GENGAMMA, True, parameters)


def _gamma(concentration: Numbers, rate: Numbers, power: int) -> Standardised:
    """The law of G^power, where G is gamma."""
    sigma = concentration**-0.5
    return _gengamma(power * jnp.log(concentration / rate), sigma, power * sigma)


def _weibull(mu: Numbers, sigma: Numbers) -> Standardised:
    return Standardised(_textbook.LOG_WEIBULL, True, (mu, sigma))


def _dagum(law: dist.Dagum) -> Standardised:
    """(X/scale)^sharpness is the concentration times an F(2·concentration, 2) variable."""
    mu = jnp.log(law.scale) + jnp.log(law.concentration) / law.sharpness
    delta, Q, P = _textbook.prentice_f(law.concentration, 1.0)
    return Standardised(_standard.GENF, True, (mu, delta / law.sharpness, Q, P))


def _located(standard: _standard.StandardLaw) -> Callable[[Any], Standardised]:
    return lambda d: Standardised(standard, False, (d.loc, d.scale))


_FORMS: dict[type, Callable[[Any], Any]] = {
    dist.Exponential: lambda d: _weibull(-jnp.log(d.rate), 1.0),
    dist.Weibull: lambda d: _weibull(jnp.log(d.scale), 1 / d.concentration),
    dist.Gompertz: lambda d: gompertz_form(d.concentration * d.rate, d.rate),
    dist.LogNormal: lambda d: Standardised(NORMAL, True, (d.loc, d.scale)),
    dist.Gamma: lambda d: _gamma(d.concentration, d.rate, 1),
    dist.Chi2: lambda d: _gamma(d.concentration, d.rate, 1),
    dist.InverseGamma: lambda d: _gamma(d.concentration, d.rate, -1),
    dist.HalfNormal: lambda d: _gengamma(jnp.log(d.scale), math.sqrt(0.5), math.sqrt(2)),
    dist.HalfCauchy: lambda d: Standardised(_textbook.SECANT, True, (jnp.log(d.scale), 1.0)),
    dist.Dagum: _dagum,
    dist.Normal: _located(NORMAL),
    dist.Gumbel: lambda d: Standardised(gev.STANDARD, False, (d.loc, d.scale, 0.0)),
    dist.Logistic: _located(LOGISTIC),
    dist.Laplace: _located(_textbook.LAPLACE),
    dist.SoftLaplace: _located(_textbook.SECANT),
    dist.Cauchy: _located(_textbook.CAUCHY),
    dist.StudentT: lambda d: Standardised(_textbook.STUDENT, False, (d.loc, d.scale, d.df)),
}


def _levy(law: dist.Levy) -> Tails:
    unshifted = tails_of(dist.InverseGamma(0.5, law.scale / 2, validate_args=False))
    return mapped(unshifted, [transforms.AffineTransform(law.loc, 1.0)])


def _power_law(law: dist.LowerTruncatedPowerLaw) -> Tails:
    return tails_of(dist.Pareto(law.low, -1 - law.alpha, validate_args=False))


def _truncated(law: Any) -> Tails:
    ends = getattr(law, "low", None), getattr(law, "high", None)
    return TruncatedTails(tails_of(law.base_dist), *ends, len(law.batch_shape))


def _mixture(law: Any, components: list[Tails] | Tails) -> Tails:
    return MixtureTails(law.mixing_distribution.logits, components)


_COMPOUNDS: dict[type, Callable[[Any], Tails]] = {
    dist.Levy: _levy,
    dist.LowerTruncatedPowerLaw: _power_law,
    dist.FoldedDistribution: lambda d: FoldedTails(d, tails_of(d.base_dist)),
    dist.LeftTruncatedDistribution: _truncated,
    dist.RightTruncatedDistribution: _truncated,
    dist.TwoSidedTruncatedDistribution: _truncated,
    dist.LeftTruncatedGamma: _truncated,
    dist.RightTruncatedGamma: _truncated,
    dist.TwoSidedTruncatedGamma: _truncated,
}


def unexpanded(law: dist.Distribution) -> dist.Distribution:
    """`law` without NumPyro's `expand`, which hides even its `cdf`."""
    return law.base_dist if isinstance(law, dist.ExpandedDistribution) else law


def has_form(law: dist.Distribution) -> bool:
    """Whether `form_of` knows `law`. A subclass of one of NumPyro's may be another law."""
    law = unexpanded(law)
    return getattr(law, "_has_form", type(law) in _FORMS)


def form_of(law: dist.Distribution) -> Any:
    """The tails of `law` as a pytree of its parameters, from which rows can be picked."""
    law = unexpanded(law)
    return jax.tree.map(single, _FORMS[type(law)](law)) if type(law) in _FORMS else law._form()


def origin_of(law: dist.Distribution) -> float:
    """0 for a law whose form lives on the positive numbers, and otherwise -inf."""
    if not has_form(law):
        return -math.inf
    support = law.support
    return 0.0 if getattr(support, "inner", support) is constraints.positive else -math.inf


def tails_of(law: dist.Distribution) -> Tails:
    """The most exact tails known for `law`."""
    law = unexpanded(law)
    if hasattr(law, "_tails"):
        return law._tails()
    if has_form(law):
        return ExactTails(law, form_of(law))
    if type(law) in _COMPOUNDS:
        return _COMPOUNDS[type(law)](law)
    if isinstance(law, dist.MixtureSameFamily):
        return _mixture(law, tails_of(law.component_distribution))
    if isinstance(law, dist.MixtureGeneral):
        return _mixture(law, [tails_of(part) for part in law.component_distributions])
    transformed = type(law).log_prob is dist.TransformedDistribution.log_prob
    if transformed and (steps := monotone_steps(law.transforms)) is not None:
        return mapped(tails_of(law.base_dist), steps)
    return CdfTails(law)
