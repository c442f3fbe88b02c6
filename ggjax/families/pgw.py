"""The functions of `ggjax.pgw`, which describes the law and its parameters."""

from collections.abc import Sequence

from jax import Array

from ggjax.families.calling._arrays import Numbers, elementwise
from ggjax.families.hazard_shape import HazardShape, _classified
from ggjax.families.laws._integrated_laws import PowerGeneralized
from ggjax.special._elementary import exp

__all__ = [
    "HazardShape",
    "cdf",
    "cumhazard",
    "entropy",
    "hazard",
    "hazard_shape",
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


@elementwise
def pdf(x: Numbers, mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """The density."""
    return exp(PowerGeneralized(mu, sigma, gamma).logpdf(x))


@elementwise
def logpdf(x: Numbers, mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """The log of the density."""
    return PowerGeneralized(mu, sigma, gamma).logpdf(x)


@elementwise
def cdf(x: Numbers, mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """Pr(T ≤ x)."""
    return exp(PowerGeneralized(mu, sigma, gamma).log_tail(x, upper=False))


@elementwise
def logcdf(x: Numbers, mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """log Pr(T ≤ x), also where the probability underflows."""
    return PowerGeneralized(mu, sigma, gamma).log_tail(x, upper=False)


@elementwise
def sf(x: Numbers, mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """The survival function Pr(T > x)."""
    return exp(PowerGeneralized(mu, sigma, gamma).log_tail(x, upper=True))


@elementwise
def logsf(x: Numbers, mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """log Pr(T > x), also where the probability underflows."""
    return PowerGeneralized(mu, sigma, gamma).log_tail(x, upper=True)


@elementwise
def hazard(x: Numbers, mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """The hazard, eʷ·(1 + eʷ)^(1/gamma - 1)/(gamma·sigma·x) at w = (log x - mu)/sigma."""
    return exp(PowerGeneralized(mu, sigma, gamma).loghazard(x))


@elementwise
def loghazard(x: Numbers, mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """The log of the hazard. It keeps its digits in the far tail, where logpdf - logsf has none."""
    return PowerGeneralized(mu, sigma, gamma).loghazard(x)


@elementwise
def cumhazard(x: Numbers, mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """The cumulative hazard, (1 + eʷ)^(1/gamma) - 1 at w = (log x - mu)/sigma."""
    return 0 - PowerGeneralized(mu, sigma, gamma).log_tail(x, upper=True)


@elementwise
def ppf(
    prob: Numbers, mu: Numbers, sigma: Numbers, gamma: Numbers, *, log_p: bool = False
) -> Array:
    """The x with cdf(x) = prob, or with logcdf(x) = prob if `log_p` is set."""
    return PowerGeneralized(mu, sigma, gamma).quantile(prob, upper=False, log_p=log_p)


@elementwise
def isf(
    prob: Numbers, mu: Numbers, sigma: Numbers, gamma: Numbers, *, log_p: bool = False
) -> Array:
    """The x with sf(x) = prob, or with logsf(x) = prob if `log_p` is set."""
    return PowerGeneralized(mu, sigma, gamma).quantile(prob, upper=True, log_p=log_p)


@elementwise
def sample(
    key: Array,
    mu: Numbers,
    sigma: Numbers,
    gamma: Numbers,
    shape: int | Sequence[int] | None = None,
) -> Array:
    """Random draws, differentiable in the parameters. `shape` defaults to the parameters' own."""
    return PowerGeneralized(mu, sigma, gamma).sample(key, shape)


@elementwise
def mean(mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """The mean."""
    return PowerGeneralized(mu, sigma, gamma).mean()


@elementwise
def var(mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """The variance."""
    return PowerGeneralized(mu, sigma, gamma).var()


@elementwise
def skew(mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """The skewness."""
    return PowerGeneralized(mu, sigma, gamma).skew()


@elementwise
def kurtosis(mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """The excess kurtosis."""
    return PowerGeneralized(mu, sigma, gamma).kurtosis()


@elementwise
def median(mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """The median, exp(mu)·((1 + log 2)^gamma - 1)^sigma."""
    return PowerGeneralized(mu, sigma, gamma).median()


@elementwise
def mode(mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """Where the density peaks, which is 0 when sigma ≥ 1."""
    return PowerGeneralized(mu, sigma, gamma).mode()


@elementwise
def entropy(mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """The differential entropy, in nats."""
    return PowerGeneralized(mu, sigma, gamma).entropy()


@elementwise
def rmst(t: Numbers, mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """The restricted mean E[min(T, t)], the area under sf up to t."""
    return PowerGeneralized(mu, sigma, gamma).rmst(t)


@elementwise
def moment(order: Numbers, mu: Numbers, sigma: Numbers, gamma: Numbers) -> Array:
    """E[Tʳ] at r = order, or inf if r·sigma ≤ -1."""
    return PowerGeneralized(mu, sigma, gamma).moment(order)


@elementwise
def hazard_shape(sigma: Numbers, gamma: Numbers) -> Array:
    """The hazard's `HazardShape`, from its powers of t near 0 and far out; -1 if invalid."""
    return _classified(1 - sigma, 1 - sigma * gamma, [sigma, gamma])
