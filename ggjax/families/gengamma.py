"""The functions of `ggjax.gengamma`, which describes the law and its parameters."""

from collections.abc import Sequence

from jax import Array

from ggjax.families.calling._arrays import Numbers, elementwise
from ggjax.families.hazard_shape import HazardShape, hazard_shape
from ggjax.families.laws._prentice import Method, Prentice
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
def pdf(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers) -> Array:
    """The density, |Q|·kᵏ·exp(k·(Qw - exp(Qw)))/(sigma·x·Γ(k)) at w = (log x - mu)/sigma."""
    return exp(Prentice(mu, sigma, Q).logpdf(x))


@elementwise
def logpdf(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers) -> Array:
    """The log of the density."""
    return Prentice(mu, sigma, Q).logpdf(x)


@elementwise
def cdf(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, *, method: Method = "auto") -> Array:
    """Pr(T ≤ x): P(k, k·exp(Qw)) for Q > 0, its complement for Q < 0, and Φ(w) at Q = 0."""
    return exp(Prentice(mu, sigma, Q, method).log_tail(x, upper=False))


@elementwise
def logcdf(
    x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, *, method: Method = "auto"
) -> Array:
    """log Pr(T ≤ x), also where the probability underflows."""
    return Prentice(mu, sigma, Q, method).log_tail(x, upper=False)


@elementwise
def sf(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, *, method: Method = "auto") -> Array:
    """The survival function Pr(T > x)."""
    return exp(Prentice(mu, sigma, Q, method).log_tail(x, upper=True))


@elementwise
def logsf(x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, *, method: Method = "auto") -> Array:
    """log Pr(T > x), also where the probability underflows."""
    return Prentice(mu, sigma, Q, method).log_tail(x, upper=True)


@elementwise
def hazard(
    x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, *, method: Method = "auto"
) -> Array:
    """The hazard, pdf/sf."""
    return exp(Prentice(mu, sigma, Q, method).loghazard(x))


@elementwise
def loghazard(
    x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, *, method: Method = "auto"
) -> Array:
    """The log of the hazard. It keeps its digits in the far tail, where logpdf - logsf has none."""
    return Prentice(mu, sigma, Q, method).loghazard(x)


@elementwise
def cumhazard(
    x: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers, *, method: Method = "auto"
) -> Array:
    """The cumulative hazard, -logsf."""
    return 0 - Prentice(mu, sigma, Q, method).log_tail(x, upper=True)


@elementwise
def ppf(
    prob: Numbers,
    mu: Numbers,
    sigma: Numbers,
    Q: Numbers,
    *,
    log_p: bool = False,
    method: Method = "auto",
) -> Array:
    """The x with cdf(x) = prob, or with logcdf(x) = prob if `log_p` is set."""
    return Prentice(mu, sigma, Q, method).quantile(prob, upper=False, log_p=log_p)


@elementwise
def isf(
    prob: Numbers,
    mu: Numbers,
    sigma: Numbers,
    Q: Numbers,
    *,
    log_p: bool = False,
    method: Method = "auto",
) -> Array:
    """The x with sf(x) = prob, or with logsf(x) = prob if `log_p` is set."""
    return Prentice(mu, sigma, Q, method).quantile(prob, upper=True, log_p=log_p)


@elementwise
def sample(
    key: Array, mu: Numbers, sigma: Numbers, Q: Numbers, shape: int | Sequence[int] | None = None
) -> Array:
    """Random draws, differentiable in the parameters. `shape` defaults to the parameters' own."""
    return Prentice(mu, sigma, Q).sample(key, shape)


@elementwise
def mean(mu: Numbers, sigma: Numbers, Q: Numbers) -> Array:
    """The mean: infinite when sigma·Q ≤ -1."""
    return Prentice(mu, sigma, Q).mean()


@elementwise
def var(mu: Numbers, sigma: Numbers, Q: Numbers) -> Array:
    """The variance: infinite when sigma·Q ≤ -1/2."""
    return Prentice(mu, sigma, Q).var()


@elementwise
def skew(mu: Numbers, sigma: Numbers, Q: Numbers) -> Array:
    """The skewness: inf if the third moment diverges, and NaN if the variance does too."""
    return Prentice(mu, sigma, Q).skew()


@elementwise
def kurtosis(mu: Numbers, sigma: Numbers, Q: Numbers) -> Array:
    """The excess kurtosis: inf if the fourth moment diverges, and NaN if the variance does too."""
    return Prentice(mu, sigma, Q).kurtosis()


@elementwise
def median(mu: Numbers, sigma: Numbers, Q: Numbers) -> Array:
    """The median."""
    return Prentice(mu, sigma, Q).median()


@elementwise
def mode(mu: Numbers, sigma: Numbers, Q: Numbers) -> Array:
    """Where the density peaks: exp(mu)·(1 - sigma·Q)^(sigma/Q), or 0 when sigma·Q ≥ 1."""
    return Prentice(mu, sigma, Q).mode()


@elementwise
def entropy(mu: Numbers, sigma: Numbers, Q: Numbers) -> Array:
    """The differential entropy, in nats."""
    return Prentice(mu, sigma, Q).entropy()


@elementwise
def rmst(t: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers) -> Array:
    """The restricted mean E[min(T, t)], the area under sf up to t. It is always finite."""
    return Prentice(mu, sigma, Q).rmst(t)


@elementwise
def moment(order: Numbers, mu: Numbers, sigma: Numbers, Q: Numbers) -> Array:
    """E[Tʳ] at r = order: exp(r·mu)·Γ(k + a)/(kᵃ·Γ(k)) with a = r·sigma/Q, or inf if a ≤ -k."""
    return Prentice(mu, sigma, Q).moment(order)
