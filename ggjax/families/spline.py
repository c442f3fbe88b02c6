"""The functions of `ggjax.spline`, which describes the law and its parameters."""

from collections.abc import Sequence

from jax import Array

from ggjax.families.calling._arrays import Numbers
from ggjax.families.calling._spline_arguments import unstacking
from ggjax.families.laws._integrated_laws import RoystonParmar
from ggjax.families.laws._royston_parmar import Scale
from ggjax.special._elementary import exp

__all__ = [
    "cdf",
    "cumhazard",
    "entropy",
    "hazard",
    "isf",
    "kurtosis",
    "logcdf",
    "loghazard",
    "logpdf",
    "logsf",
    "mean",
    "median",
    "mode",
    "moment",
    "pdf",
    "ppf",
    "rmst",
    "sample",
    "sf",
    "skew",
    "var",
]


@unstacking
def pdf(x: Numbers, gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """The density."""
    return exp(RoystonParmar(gamma, knots, scale).logpdf(x))


@unstacking
def logpdf(x: Numbers, gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """The log of the density."""
    return RoystonParmar(gamma, knots, scale).logpdf(x)


@unstacking
def cdf(x: Numbers, gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """Pr(T ≤ x)."""
    return exp(RoystonParmar(gamma, knots, scale).log_tail(x, upper=False))


@unstacking
def logcdf(x: Numbers, gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """log Pr(T ≤ x), also where the probability underflows."""
    return RoystonParmar(gamma, knots, scale).log_tail(x, upper=False)


@unstacking
def sf(x: Numbers, gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """Pr(T > x): exp(-exp(s)), 1/(1 + exp(s)) or Φ(-s) by `scale`, for the spline s at log x."""
    return exp(RoystonParmar(gamma, knots, scale).log_tail(x, upper=True))


@unstacking
def logsf(x: Numbers, gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """log Pr(T > x), also where the probability underflows."""
    return RoystonParmar(gamma, knots, scale).log_tail(x, upper=True)


@unstacking
def hazard(x: Numbers, gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """The hazard, pdf/sf."""
    return exp(RoystonParmar(gamma, knots, scale).loghazard(x))


@unstacking
def loghazard(x: Numbers, gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """The log of the hazard. It keeps its digits in the far tail, where logpdf - logsf has none."""
    return RoystonParmar(gamma, knots, scale).loghazard(x)


@unstacking
def cumhazard(x: Numbers, gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """The cumulative hazard, -logsf."""
    return 0 - RoystonParmar(gamma, knots, scale).log_tail(x, upper=True)


@unstacking
def ppf(
    prob: Numbers, gamma: Numbers, knots: Numbers, scale: Scale = "hazard", *, log_p: bool = False
) -> Array:
    """The x with cdf(x) = prob, or with logcdf(x) = prob if `log_p` is set."""
    return RoystonParmar(gamma, knots, scale).quantile(prob, upper=False, log_p=log_p)


@unstacking
def isf(
    prob: Numbers, gamma: Numbers, knots: Numbers, scale: Scale = "hazard", *, log_p: bool = False
) -> Array:
    """The x with sf(x) = prob, or with logsf(x) = prob if `log_p` is set."""
    return RoystonParmar(gamma, knots, scale).quantile(prob, upper=True, log_p=log_p)


@unstacking
def sample(
    key: Array,
    gamma: Numbers,
    knots: Numbers,
    scale: Scale = "hazard",
    shape: int | Sequence[int] | None = None,
) -> Array:
    """Random draws, differentiable in the parameters. `shape` defaults to the parameters' own."""
    return RoystonParmar(gamma, knots, scale).sample(key, shape)


@unstacking
def mean(gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """The mean. On the odds scale it is infinite unless the spline ends with a slope over 1."""
    return RoystonParmar(gamma, knots, scale).mean()


@unstacking
def var(gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """The variance. On the odds scale it is infinite unless the last slope is over 2."""
    return RoystonParmar(gamma, knots, scale).var()


@unstacking
def skew(gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """The skewness: inf if the third moment diverges, and NaN if the variance does too."""
    return RoystonParmar(gamma, knots, scale).skew()


@unstacking
def kurtosis(gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """The excess kurtosis: inf if the fourth moment diverges, and NaN if the variance does too."""
    return RoystonParmar(gamma, knots, scale).kurtosis()


@unstacking
def median(gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """The median."""
    return RoystonParmar(gamma, knots, scale).median()


@unstacking
def mode(gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """Where the density is highest, of however many peaks. It may be 0."""
    return RoystonParmar(gamma, knots, scale).mode()


@unstacking
def entropy(gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """The differential entropy, in nats."""
    return RoystonParmar(gamma, knots, scale).entropy()


@unstacking
def rmst(t: Numbers, gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """The restricted mean E[min(T, t)], the area under sf up to t."""
    return RoystonParmar(gamma, knots, scale).rmst(t)


@unstacking
def moment(order: Numbers, gamma: Numbers, knots: Numbers, scale: Scale = "hazard") -> Array:
    """E[Tʳ] at r = order, or inf where that diverges."""
    return RoystonParmar(gamma, knots, scale).moment(order)
