"""The families as SciPy has them, and a likelihood built on those alone."""

import numpy as np
import pandas as pd
from scipy import stats

GBSG = "Surv(rfstime, status) ~ hormon + nodes + age"


def scipy_law(family, *parameters):
    if family == "gev":
        loc, scale, xi = parameters
        return stats.genextreme(-xi, loc, scale)
    mu, sigma, Q = (*parameters, None, None)[:3]
    if family == "gengamma":
        return stats.gengamma(Q**-2, Q / sigma, scale=np.exp(mu) * (Q * Q) ** (sigma / Q))
    return {
        "weibull": lambda: stats.weibull_min(1 / sigma, scale=np.exp(mu)),
        "lognormal": lambda: stats.lognorm(sigma, scale=np.exp(mu)),
        "gamma": lambda: stats.gamma(sigma**-2, scale=np.exp(mu) * sigma**2),
        "exponential": lambda: stats.expon(scale=np.exp(mu)),
        "loglogistic": lambda: stats.fisk(1 / sigma, scale=np.exp(mu)),
    }[family]()


def fitted_law(fit, rows=None):
    return scipy_law(fit.family, *fit.parameters(rows).to_numpy().T)


def scipy_row_loglik(law, lower, upper, entry=None):
    with np.errstate(divide="ignore", invalid="ignore"):
        censored = np.log(law.sf(lower) - law.sf(upper))
        rows = np.where(lower == upper, law.logpdf(lower), censored)
    return rows if entry is None else rows - law.logsf(entry)


def mixed_censoring(seed=0, n=300):
    """Exact, right-, left- and interval-censored rows, some with delayed entry, and weights."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    time = np.exp(1 + 0.4 * x) * rng.gamma(2.5, 0.4, n)
    kind, seen = rng.integers(4, size=n), rng.uniform(1, 5, n)
    lower = np.select([kind == 0, kind == 1, time > seen], [time, np.floor(time), seen], 0)
    upper = np.select([kind == 0, kind == 1, time > seen], [time, np.ceil(time), np.inf], seen)
    entry = np.where(rng.random(n) < 0.3, lower / 3, 0)
    columns = {"lower": lower, "upper": upper, "entry": entry, "x": x}
    return pd.DataFrame(columns | {"w": rng.uniform(0.5, 2, n)})


def numerical_derivatives(f, x, h):
    """The gradient and Hessian by central differences with steps `h`."""
    steps = np.diag(h)
    gradient = np.array([f(x + a) - f(x - a) for a in steps]) / (2 * h)
    second = [
        [f(x + a + b) - f(x + a - b) - f(x - a + b) + f(x - a - b) for b in steps] for a in steps
    ]
    return gradient, np.array(second) / (4 * np.outer(h, h))
