"""The functions of `ggjax.genf`, which describes the law and its parameters."""

from collections.abc import Sequence

from jax import Array

from ggjax.families.calling._arrays import Numbers, elementwise
from ggjax.families.laws._prentice_f import PrenticeF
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


@elementwise
def pdf(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """The density, δ·y^s1/(sigma·x·B(s1, s2)·(1 + y)^(s1 + s2)).

    Here y = (s1/s2)·exp(δ·(log x - mu)/sigma).
    """
    return exp(PrenticeF(mu, sigma, Q, P).logpdf(x))


@elementwise
def logpdf(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """The log of the density."""
    return PrenticeF(mu, sigma, Q, P).logpdf(x)


@elementwise
def cdf(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """Pr(T ≤ x): the incomplete beta function I(y/(1 + y); s1, s2)."""
    return exp(PrenticeF(mu, sigma, Q, P).log_tail(x, upper=False))


@elementwise
def logcdf(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """log Pr(T ≤ x), also where the probability underflows."""
    return PrenticeF(mu, sigma, Q, P).log_tail(x, upper=False)


@elementwise
def sf(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """The survival function Pr(T > x)."""
    return exp(PrenticeF(mu, sigma, Q, P).log_tail(x, upper=True))


@elementwise
def logsf(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """log Pr(T > x), also where the probability underflows."""
    return PrenticeF(mu, sigma, Q, P).log_tail(x, upper=True)


@elementwise
def hazard(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """The hazard, pdf/sf."""
    return exp(PrenticeF(mu, sigma, Q, P).loghazard(x))


@elementwise
def loghazard(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """The log of the hazard. It keeps its digits in the far tail, where logpdf - logsf has none."""
    return PrenticeF(mu, sigma, Q, P).loghazard(x)


@elementwise
def cumhazard(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """The cumulative hazard, -logsf."""
    return 0 - PrenticeF(mu, sigma, Q, P).log_tail(x, upper=True)


@elementwise
def ppf(
    prob: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers, *, log_p: bool = False
) -> Array:
    """The x with cdf(x) = prob, or with logcdf(x) = prob if `log_p` is set."""
    return PrenticeF(mu, sigma, Q, P).quantile(prob, upper=False, log_p=log_p)


@elementwise
def isf(
    prob: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers, *, log_p: bool = False
) -> Array:
    """The x with sf(x) = prob, or with logsf(x) = prob if `log_p` is set."""
    return PrenticeF(mu, sigma, Q, P).quantile(prob, upper=True, log_p=log_p)


@elementwise
def sample(
    key: Array,
    mu: Numbers,
    sigma: Numbers,
    Q: Numbers,
    P: Numbers,
    shape: int | Sequence[int] | None = None,
) -> Array:
    """Random draws, differentiable in the parameters. `shape` defaults to the parameters' own."""
    return PrenticeF(mu, sigma, Q, P).sample(key, shape)


@elementwise
def mean(mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """The mean: infinite when sigma ≥ δ·s2."""
    return PrenticeF(mu, sigma, Q, P).mean()


@elementwise
def var(mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """The variance: infinite when 2·sigma ≥ δ·s2."""
    return PrenticeF(mu, sigma, Q, P).var()


@elementwise
def skew(mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """The skewness: inf if the third moment diverges, and NaN if the variance does too."""
    return PrenticeF(mu, sigma, Q, P).skew()


@elementwise
def kurtosis(mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """The excess kurtosis: inf if the fourth moment diverges, and NaN if the variance does too."""
    return PrenticeF(mu, sigma, Q, P).kurtosis()


@elementwise
def median(mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """The median."""
    return PrenticeF(mu, sigma, Q, P).median()


@elementwise
def mode(mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """Where the density peaks: 0 when sigma ≥ δ·s1."""
    return PrenticeF(mu, sigma, Q, P).mode()


@elementwise
def entropy(mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """The differential entropy, in nats."""
    return PrenticeF(mu, sigma, Q, P).entropy()


@elementwise
def rmst(t: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """The restricted mean E[min(T, t)], the area under sf up to t. It is always finite."""
    return PrenticeF(mu, sigma, Q, P).rmst(t)


@elementwise
def moment(order: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, P: Numbers) -> Array:
    """E[T^order]: finite for -δ·s1 < order·sigma < δ·s2, and inf elsewhere."""
    return PrenticeF(mu, sigma, Q, P).moment(order)
