"""Finding a family from what the user gave, or from what a pickle kept."""

from typing import Any

from ggjax.regression.design._messages import slip_for, unknown
from ggjax.regression.model import _extremes, _hazards, _lifetimes, _spellings
from ggjax.regression.model._family import Family

USUAL = (
    _lifetimes.gengamma,
    _lifetimes.weibull,
    _lifetimes.lognormal,
    _lifetimes.gamma,
    _lifetimes.exponential,
    _lifetimes.loglogistic,
)
_OTHERS = (_lifetimes.genf, _hazards.gompertz, _hazards.pgw, _hazards.expweibull)
FAMILIES = {family.name: family for family in (*USUAL, *_OTHERS, _extremes.gev, _extremes.gumbel)}


def declared(family: Any) -> Family:
    """The family with this name, or the one that an object such as a `Spline` describes."""
    if isinstance(family, type) and hasattr(family, "_family"):
        raise TypeError(f"call {family.__name__}, as in family=ggjax.{family.__name__}(...)")
    if hasattr(family, "_family"):
        return family._family
    if isinstance(family, str) and family in FAMILIES:
        return FAMILIES[family]
    # One of SciPy's laws has a name, and one of lifelines' or NumPyro's is known by its class.
    kind = family if isinstance(family, type) else type(family)
    name = family if isinstance(family, str) else str(getattr(family, "name", kind.__name__))
    if advice := _spellings.advice(name):
        raise ValueError(f"there is no family {name!r}; write {advice}")
    same = _spellings.folded(name)
    near = same if same in FAMILIES else slip_for(name, FAMILIES)
    raise unknown("family", family, FAMILIES, near)
