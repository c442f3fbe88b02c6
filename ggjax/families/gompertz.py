"""The functions of `ggjax.gompertz`, which describes the law and its parameters."""

from collections.abc import Sequence

from jax import Array

from ggjax.families.calling._arrays import Numbers, elementwise
from ggjax.families.hazard_shape import HazardShape, _classified
from ggjax.families.laws._integrated_laws import Gompertz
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
def pdf(x: Numbers, rate: Numbers, growth: Numbers) -> Array:
    """The density, rate·exp(growth·x - cumhazard(x))."""
    return exp(Gompertz(rate, growth).logpdf(x))


@elementwise
def logpdf(x: Numbers, rate: Numbers, growth: Numbers) -> Array:
    """The log of the density."""
    return Gompertz(rate, growth).logpdf(x)


@elementwise
def cdf(x: Numbers, rate: Numbers, growth: Numbers) -> Array:
    """Pr(T ≤ x)."""
    return exp(Gompertz(rate, growth).log_tail(x, upper=False))


@elementwise
def logcdf(x: Numbers, rate: Numbers, growth: Numbers) -> Array:
    """log Pr(T ≤ x), also where the probability underflows."""
    return Gompertz(rate, growth).log_tail(x, upper=False)


@elementwise
def sf(x: Numbers, rate: Numbers, growth: Numbers) -> Array:
    """The survival function Pr(T > x). For growth < 0 it levels off at exp(rate/growth)."""
    return exp(Gompertz(rate, growth).log_tail(x, upper=True))


@elementwise
def logsf(x: Numbers, rate: Numbers, growth: Numbers) -> Array:
    """log Pr(T > x), also where the probability underflows."""
    return Gompertz(rate, growth).log_tail(x, upper=True)


@elementwise
def hazard(x: Numbers, rate: Numbers, growth: Numbers) -> Array:
    """The hazard, rate·exp(growth·x)."""
    return exp(Gompertz(rate, growth).loghazard(x))


@elementwise
def loghazard(x: Numbers, rate: Numbers, growth: Numbers) -> Array:
    """The log of the hazard, log rate + growth·x."""
    return Gompertz(rate, growth).loghazard(x)


@elementwise
def cumhazard(x: Numbers, rate: Numbers, growth: Numbers) -> Array:
    """The cumulative hazard, rate·(exp(growth·x) - 1)/growth, or rate·x at growth = 0."""
    return 0 - Gompertz(rate, growth).log_tail(x, upper=True)


@elementwise
def ppf(prob: Numbers, rate: Numbers, growth: Numbers, *, log_p: bool = False) -> Array:
    """The x with cdf(x) = prob, or logcdf(x) = prob if `log_p` is set; inf past the plateau."""
    return Gompertz(rate, growth).quantile(prob, upper=False, log_p=log_p)


@elementwise
def isf(prob: Numbers, rate: Numbers, growth: Numbers, *, log_p: bool = False) -> Array:
    """The x with sf(x) = prob, or logsf(x) = prob if `log_p` is set; inf past the plateau."""
    return Gompertz(rate, growth).quantile(prob, upper=True, log_p=log_p)


@elementwise
def sample(
    key: Array, rate: Numbers, growth: Numbers, shape: int | Sequence[int] | None = None
) -> Array:
    """Differentiable draws, inf for those who never fail. `shape` defaults to the parameters'."""
    return Gompertz(rate, growth).sample(key, shape)


@elementwise
def mean(rate: Numbers, growth: Numbers) -> Array:
    """The mean, exp(b)·E₁(b)/growth with b = rate/growth: infinite when growth < 0."""
    return Gompertz(rate, growth).mean()


@elementwise
def var(rate: Numbers, growth: Numbers) -> Array:
    """The variance: infinite when growth < 0."""
    return Gompertz(rate, growth).var()


@elementwise
def skew(rate: Numbers, growth: Numbers) -> Array:
    """The skewness: NaN when growth < 0, as the variance is infinite."""
    return Gompertz(rate, growth).skew()


@elementwise
def kurtosis(rate: Numbers, growth: Numbers) -> Array:
    """The excess kurtosis: NaN when growth < 0, as the variance is infinite."""
    return Gompertz(rate, growth).kurtosis()


@elementwise
def median(rate: Numbers, growth: Numbers) -> Array:
    """The median: infinite when half or more never fail."""
    return Gompertz(rate, growth).median()


@elementwise
def mode(rate: Numbers, growth: Numbers) -> Array:
    """Where the density peaks: log(growth/rate)/growth, or 0 when growth ≤ rate."""
    return Gompertz(rate, growth).mode()


@elementwise
def entropy(rate: Numbers, growth: Numbers) -> Array:
    """The differential entropy, in nats: NaN when growth < 0, as some mass is then at inf."""
    return Gompertz(rate, growth).entropy()


@elementwise
def rmst(t: Numbers, rate: Numbers, growth: Numbers) -> Array:
    """The restricted mean E[min(T, t)], the area under sf up to t."""
    return Gompertz(rate, growth).rmst(t)


@elementwise
def moment(order: Numbers, rate: Numbers, growth: Numbers) -> Array:
    """E[Tʳ] at r = order: inf if r ≤ -1, or if r > 0 and growth < 0."""
    return Gompertz(rate, growth).moment(order)


@elementwise
def hazard_shape(rate: Numbers, growth: Numbers) -> Array:
    """The hazard's `HazardShape`, which follows the sign of growth; -1 if invalid."""
    return _classified(growth, growth, [rate], [growth])
