"""The functions of `ggjax.stacy`, which describes the law and its parameters."""

from collections.abc import Sequence

from jax import Array

from ggjax.families.calling._arrays import Numbers, elementwise
from ggjax.families.laws._prentice import Method, Stacy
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
def pdf(x: Numbers, a: Numbers, d: Numbers, p: Numbers) -> Array:
    """The density, |p|·x^(d - 1)·exp(-(x/a)ᵖ)/(aᵈ·Γ(d/p))."""
    return exp(Stacy(a, d, p).logpdf(x))


@elementwise
def logpdf(x: Numbers, a: Numbers, d: Numbers, p: Numbers) -> Array:
    """The log of the density."""
    return Stacy(a, d, p).logpdf(x)


@elementwise
def cdf(x: Numbers, a: Numbers, d: Numbers, p: Numbers, *, method: Method = "auto") -> Array:
    """Pr(T ≤ x): P(d/p, (x/a)ᵖ) for p > 0 and its complement for p < 0."""
    return exp(Stacy(a, d, p, method).log_tail(x, upper=False))


@elementwise
def logcdf(x: Numbers, a: Numbers, d: Numbers, p: Numbers, *, method: Method = "auto") -> Array:
    """log Pr(T ≤ x), also where the probability underflows."""
    return Stacy(a, d, p, method).log_tail(x, upper=False)


@elementwise
def sf(x: Numbers, a: Numbers, d: Numbers, p: Numbers, *, method: Method = "auto") -> Array:
    """The survival function Pr(T > x)."""
    return exp(Stacy(a, d, p, method).log_tail(x, upper=True))


@elementwise
def logsf(x: Numbers, a: Numbers, d: Numbers, p: Numbers, *, method: Method = "auto") -> Array:
    """log Pr(T > x), also where the probability underflows."""
    return Stacy(a, d, p, method).log_tail(x, upper=True)


@elementwise
def hazard(x: Numbers, a: Numbers, d: Numbers, p: Numbers, *, method: Method = "auto") -> Array:
    """The hazard, pdf/sf."""
    return exp(Stacy(a, d, p, method).loghazard(x))


@elementwise
def loghazard(x: Numbers, a: Numbers, d: Numbers, p: Numbers, *, method: Method = "auto") -> Array:
    """The log of the hazard. It keeps its digits in the far tail, where logpdf - logsf has none."""
    return Stacy(a, d, p, method).loghazard(x)


@elementwise
def cumhazard(x: Numbers, a: Numbers, d: Numbers, p: Numbers, *, method: Method = "auto") -> Array:
    """The cumulative hazard, -logsf."""
    return 0 - Stacy(a, d, p, method).log_tail(x, upper=True)


@elementwise
def ppf(
    prob: Numbers,
    a: Numbers,
    d: Numbers,
    p: Numbers,
    *,
    log_p: bool = False,
    method: Method = "auto",
) -> Array:
    """The x with cdf(x) = prob, or with logcdf(x) = prob if `log_p` is set."""
    return Stacy(a, d, p, method).quantile(prob, upper=False, log_p=log_p)


@elementwise
def isf(
    prob: Numbers,
    a: Numbers,
    d: Numbers,
    p: Numbers,
    *,
    log_p: bool = False,
    method: Method = "auto",
) -> Array:
    """The x with sf(x) = prob, or with logsf(x) = prob if `log_p` is set."""
    return Stacy(a, d, p, method).quantile(prob, upper=True, log_p=log_p)


@elementwise
def sample(
    key: Array, a: Numbers, d: Numbers, p: Numbers, shape: int | Sequence[int] | None = None
) -> Array:
    """Random draws, differentiable in the parameters. `shape` defaults to the parameters' own."""
    return Stacy(a, d, p).sample(key, shape)


@elementwise
def mean(a: Numbers, d: Numbers, p: Numbers) -> Array:
    """The mean: infinite when -1 ≤ d < 0."""
    return Stacy(a, d, p).mean()


@elementwise
def var(a: Numbers, d: Numbers, p: Numbers) -> Array:
    """The variance: infinite when -2 ≤ d < 0."""
    return Stacy(a, d, p).var()


@elementwise
def skew(a: Numbers, d: Numbers, p: Numbers) -> Array:
    """The skewness: inf if the third moment diverges, and NaN if the variance does too."""
    return Stacy(a, d, p).skew()


@elementwise
def kurtosis(a: Numbers, d: Numbers, p: Numbers) -> Array:
    """The excess kurtosis: inf if the fourth moment diverges, and NaN if the variance does too."""
    return Stacy(a, d, p).kurtosis()


@elementwise
def median(a: Numbers, d: Numbers, p: Numbers) -> Array:
    """The median."""
    return Stacy(a, d, p).median()


@elementwise
def mode(a: Numbers, d: Numbers, p: Numbers) -> Array:
    """Where the density peaks: a·((d - 1)/p)^(1/p), or 0 when 0 < d ≤ 1."""
    return Stacy(a, d, p).mode()


@elementwise
def entropy(a: Numbers, d: Numbers, p: Numbers) -> Array:
    """The differential entropy, in nats."""
    return Stacy(a, d, p).entropy()


@elementwise
def rmst(t: Numbers, a: Numbers, d: Numbers, p: Numbers) -> Array:
    """The restricted mean E[min(T, t)], the area under sf up to t. It is always finite."""
    return Stacy(a, d, p).rmst(t)


@elementwise
def moment(order: Numbers, a: Numbers, d: Numbers, p: Numbers) -> Array:
    """E[T^order]: aʳ·Γ((d + r)/p)/Γ(d/p) at r = order, or inf if r/d ≤ -1."""
    return Stacy(a, d, p).moment(order)
