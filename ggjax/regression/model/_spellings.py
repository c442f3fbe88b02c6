"""What other programs call the families, and what to write here instead."""

import re

# The names of flexsurv, survreg, lifelines, SciPy, SAS, Stata, evd and extRemes, once they are
# `folded`. Where a peer's parameters differ from the family's, the advice says so.
_NAMES = {
    "family='exponential'": "exp expon",
    "family='exponential', whose effects() have the hazard ratios": "exponentialph expph",
    "family='weibull'": "weibullmin weib weibull2 weibull2p wei weibullquiet",
    "family='weibull' with effect='ph'": "weibullph weiph phweibull",
    "family='weibull' with fixed={'shape': 2}": "rayleigh",
    "family='lognormal'": "lnorm lognorm lnormal loggaussian logn",
    "family='loglogistic'": "llogis llogistic loglogis fisk llog",
    "family='gengamma'": "generalizedgamma generalisedgamma ggamma gg",
    "family='gengamma', which has Prentice's parameters; see ggjax.conversions": (
        "gengammaorig stacy"
    ),
    "family='gengamma' with fixed={'Q': -1}": "invweibull inverseweibull frechet",
    "family='genf'": "generalizedf generalisedf",
    "family='genf', which has the parameters Q and P; see ggjax.conversions": "genforig",
    "family='gompertz'": "gomp",
    "family='expweibull'": "exponweib exponentiatedweibull ew",
    "family='expweibull' with fixed={'sigma': 1}": "exponentiatedexponential",
    "family='pgw'": "powergeneralizedweibull powergeneralisedweibull",
    "family='gev', whose xi is minus SciPy's c": "genextreme",
    "family='gev'": "fgev gevd generalizedextremevalue generalisedextremevalue",
    "family='gumbel'": "gumbelr gum",
    "family='gumbel' with the response negated, since that law is of maxima": (
        "gumbell extreme sev"
    ),
    "family='gev', of which that law is the case xi < 0": "weibullmax rweibull",
    "family=ggjax.Peaks(threshold=..., per_year=...)": (
        "peaks gpd gp genpareto pot fpot pp generalizedpareto generalisedpareto"
    ),
    "family=ggjax.Spline(knots=2)": (
        "spline splines survspline flexsurvspline roystonparmar rp rps stpm2 crcspline"
    ),
    "family='lognormal' of exp(response), since lifetimes are fitted in log time": (
        "gaussian normal norm"
    ),
    "family='loglogistic' of exp(response), since lifetimes are fitted in log time": (
        "logistic logis"
    ),
    "a parametric baseline, such as family=ggjax.Spline(knots=2)": "cox coxph",
    "cure='~ 1' beside a family": "cure mixturecure",
    "a cumulative hazard in ggjax.CustomFamily": (
        "custom piecewiseexponential pwexp pexp piecewise makeham gompertzmakeham"
    ),
}
_ADVICE = {name: advice for advice, names in _NAMES.items() for name in names.split()}


def folded(name: str) -> str:
    """Without case, punctuation, or the endings of lifelines' classes."""
    letters = re.sub(r"[\W_]", "", name).casefold()
    return re.sub(r"(?<=.)(aft)?(regression)?(fitter)?$", "", letters)


def advice(name: str) -> str | None:
    return _ADVICE.get(folded(name))
