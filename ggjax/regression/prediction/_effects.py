"""Coefficients as the ratios and parameters that people know them by."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._design import Design
from ggjax.regression.model._family import Link, from_link
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._dual import Dual, plain
from ggjax.regression.prediction._intervals import Range, summarised

_RATIOS = ("time_ratio", "hazard_ratio", "odds_ratio", "ratio")
_OF_LINK = {"log": "ratio", "logit": "odds_ratio"}


def _described(values: Any, link: Link, level: float) -> np.ndarray:
    """The estimate and interval of one number, from its draws or slopes on the link's scale."""
    with np.errstate(all="ignore"):
        found = summarised(values[:, None], level, True, Range())[:, 0]
    if isinstance(values, Dual) and not values.slopes.any():  # it is fixed
        found[1:] = np.nan
    return np.asarray(from_link(link, found))


def _at_baseline(spec: Spec, coefficients: Any) -> list[Any]:
    """The linear predictors where every covariate is 0."""
    zero = 0.0 * coefficients[:, int(np.isfinite(plain(coefficients)[0]).argmax())]
    places = (spec.intercept(i) for i in range(len(spec.designs)))
    return [zero if place is None else coefficients[:, place] for place in places]


def usual_parameters(spec: Spec, coefficients: Any, level: float) -> pd.DataFrame:
    """`coefficients` are posterior draws, or a `Dual` whose slopes have their covariance."""
    family, base = spec.family, spec.family.base
    etas, count = _at_baseline(spec, coefficients), len(base.parameters)
    own = [(each.name, (each.link, eta)) for each, eta in zip(family.parameters, etas, strict=True)]
    with np.errstate(all="ignore"):
        usual = dict(own[:count]) if base.usual is None else base.usual(*etas[:count])
    usual |= dict(own[-1:] if family.structure.cure else ())
    lines = [_described(values, link, level) for link, values in usual.values()]
    return pd.DataFrame(np.reshape(lines, (-1, 3)), list(usual), ["estimate", "lower", "upper"])


def effects(spec: Spec, coefficients: Any, level: float) -> pd.DataFrame:
    """Each slope's ratios, with a p-value if `coefficients` is a `Dual`."""
    lines = {}
    for position, (design, part) in enumerate(zip(spec.designs, spec.slices, strict=True)):
        for place in range(part.start + design.has_intercept, part.stop):
            slope = coefficients[:, place]
            line: dict[str, float] = {}
            for name, log_ratio in _log_ratios(spec, coefficients, position, place).items():
                ends = name, f"{name}_lower", f"{name}_upper"
                line |= dict(zip(ends, _described(log_ratio, "log", level), strict=True))
            if isinstance(slope, Dual):
                se = np.linalg.norm(slope.slopes)
                line["p_value"] = math.erfc(abs(slope.value[0]) / se / 2**0.5) if se else np.nan
            lines[spec.names[place]] = line
    order = [name + end for name in _RATIOS for end in ("", "_lower", "_upper")] + ["p_value"]
    columns = [name for name in order if any(name in line for line in lines.values())]
    return pd.DataFrame(list(lines.values()), list(lines), columns, float)


def _log_ratios(spec: Spec, coefficients: Any, position: int, place: int) -> dict[str, Any]:
    """A time or hazard ratio is given only where no other predictor reads the term's columns."""
    family, base, slope = spec.family, spec.family.base, coefficients[:, place]
    parameter, count = family.parameters[position], len(base.parameters)
    is_log = parameter.role == "effect" or (position == 0 and base.shifts_time)
    plain_ratio = "ratio" if is_log else _OF_LINK.get(parameter.link)
    design, term = spec.designs[position], spec.names[place].partition(":")[2]
    if _is_level(design.design, term):
        return {}
    # In a mixture, the share cured does not enter the law of the others.
    others = range(len(spec.designs) - (family.structure.cure == "mixture"))
    elsewhere = {name for i in others if i != position for name in spec.columns_of(i)}
    shared = not elsewhere.isdisjoint(_columns_in(design.design, term))
    ratios = {}
    if position in (0, family.main) and not shared:
        shift = None
        if base.hazard_shift and all(map(spec.is_constant, range(1, count))):
            shift = base.hazard_shift(*_at_baseline(spec, coefficients)[:count])
        elif base.hazard_shift and not base.shifts_time:
            shift = base.hazard_shift(*[0.0] * count)
        if not np.isfinite(plain(np.nan if shift is None else shift)).all():
            shift = None
        if position == 0:
            ratios = {"time_ratio": slope} if base.shifts_time else {}
            ratios |= {} if shift is None else {"hazard_ratio": slope / shift}
        else:
            ratios = {"time_ratio": slope * shift} if base.shifts_time and shift is not None else {}
            ratios["hazard_ratio"] = slope
        if family.structure.cure == "nonmixture":  # F0 is not the law of anyone's hazard
            ratios.pop("hazard_ratio", None)
        if parameter.multiplies_odds and family is base:
            ratios["odds_ratio"] = slope
    return ratios or ({plain_ratio: slope} if plain_ratio else {})


def _factor_pattern(key: str) -> str:
    """A factor's part of a coefficient's name, with its level or its column's number."""
    return rf"`*{re.escape(key)}(\[.*\])?`*"


def _columns_in(design: Design, term: str) -> list[str]:
    """The table's columns that the coefficient of this name reads."""
    factors = design.terms.factors
    own = [key for key in factors if re.search(f"(^|:){_factor_pattern(key)}(:|$)", term, re.S)]
    return [name for key in own or factors for name in factors[key].columns(design.columns)]


def _is_level(design: Design, term: str) -> bool:
    """Whether it is one group's own value, in a design with no intercept, and so no ratio."""
    return "Intercept" not in design.names and any(
        term == f"{key}[{level}]" for key, levels in design.levels.items() for level in levels
    )
