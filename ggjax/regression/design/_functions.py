"""The functions and constants that a formula may use."""

import builtins
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._dates import DAY, as_dates, in_days, refuse_unordered
from ggjax.regression.design._formulaic import CONTRASTS, contrasts_named
from ggjax.regression.design._levels import distinct, number, positions
from ggjax.regression.design._messages import listed, slip_for, unknown
from ggjax.regression.design._table import as_numbers, is_text
from ggjax.regression.design._transforms import TRANSFORMS


@dataclass(frozen=True)
class Factor:
    """Values that the formula declares to be labels, and how to code them."""

    values: Any
    contrasts: Any = None
    levels: list[Any] | None = None
    reference: Any = None
    spans_intercept: bool = True


def unwrapped(values: Any) -> Any:
    return values.values if isinstance(values, Factor) else values


def _factor(
    data: Any,
    contrasts: Any = None,
    *,
    levels: Any = None,
    labels: Any = None,
    spans_intercept: bool = True,
) -> Factor:
    factor = data if isinstance(data, Factor) else Factor(data)
    if labels is not None:
        if levels is None or len(levels) != len(labels):
            raise ValueError("labels= needs levels= of the same length")
        rows, found = distinct(pd.Series(factor.values))
        named = zip(found, positions(found, list(levels)), strict=True)
        renamed = [value if place < 0 else labels[place] for value, place in named]
        factor, levels = Factor(np.array([*renamed, None], object)[rows]), dict.fromkeys(labels)
    levels = factor.levels if levels is None else pd.Index(list(levels)).tolist()
    return replace(factor, contrasts=contrasts, levels=levels, spans_intercept=spans_intercept)


def _relevel(values: Any, ref: Any) -> Factor:
    return replace(values if isinstance(values, Factor) else Factor(values), reference=ref)


def _as_numeric(values: Any) -> Any:
    """Numbers, days, or for categories that are not numbers, R's places counted from 1."""
    if isinstance(values, Factor):
        labels = pd.Series(values.values).astype("category")
        values = labels if values.levels is None else labels.cat.set_categories(values.levels)
    if not np.ndim(values):
        return float(in_days(values))
    values = in_days(pd.Series(values))
    if values.dtype.kind == "M":
        return (values - pd.Timestamp(0, tz=values.dt.tz)) / DAY
    is_category = isinstance(values.dtype, pd.CategoricalDtype)
    if is_category and any(number(str(level)) is None for level in values.cat.categories):
        return (values.cat.codes + 1.0).where(values.notna())
    return pd.Series(as_numbers(values, values.name or "the argument"), values.index)


def _as_character(values: Any) -> pd.Series:
    column = pd.Series(unwrapped(values)).astype(object)
    return column.map(lambda v: f"{v:.15g}" if isinstance(v, float) else str(v))


def as_logical(values: Any) -> Any:
    if isinstance(values, pd.Series) and is_text(values):
        rows, found = distinct(values)
        places = np.array(positions(found, [False, True]))
        if (places < 0).any():
            raise ValueError(f"{listed(found)} are not all true or false; compare with one of them")
        return pd.Series(places[rows] == 1, values.index)
    return values != 0


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    options = [np.asarray(unwrapped(option)) for option in (yes, no)]
    if any(option.dtype.kind in "UO" for option in options):
        options = [option.astype(object) for option in options]
    chosen = np.where(as_logical(test), *options)
    return pd.Series(chosen, getattr(test, "index", None)) if chosen.ndim else chosen[()]


def _cut(
    x: Any, breaks: Any, labels: Any = None, right: bool = True, include_lowest: bool = False
) -> Any:
    return pd.cut(x, breaks, right=right, labels=labels, include_lowest=include_lowest)


def _difftime(stop: Any, start: Any, units: str = "days") -> Any:
    duration = as_dates(stop) - as_dates(start)
    if units == "days":
        return duration
    unit = {"secs": "s", "mins": "min", "hours": "h", "weeks": "W"}
    if units not in unit:
        raise unknown("unit", units, ["days", *unit])
    return duration / pd.Timedelta(1, unit[units])


def _lag(data: Any, offset: int = 1) -> Any:
    if isinstance(data, pd.Series):
        return data.shift(offset)
    return pd.DataFrame(data).shift(offset).to_numpy(float).reshape(data.shape)


class _Pandas:
    """pandas, whose `to_datetime` would put the month first without a word."""

    def __getattr__(self, name: str) -> Any:
        return getattr(pd, name)

    def to_datetime(self, values: Any, **options: Any) -> Any:
        if not options.keys() & {"dayfirst", "format"}:
            refuse_unordered(values)
        return pd.to_datetime(values, **options)


FACTORS = {"C": _factor, "factor": _factor, "as_factor": _factor, "relevel": _relevel}

# Each row's value comes from that row alone.
ROW_WISE: dict[str, Any] = {
    **FACTORS,
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "exp2")},
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "floor")},
    "I": lambda values: values,
    "offset": lambda values: values,
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "exp10": lambda power: 10.0**power,
    "abs": abs,
    "round": round,
    "ceiling": np.ceil,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ifelse": _ifelse,
    "is_na": pd.isna,
    "as_character": _as_character,
    "as_logical": as_logical,
    "as_Date": as_dates,
    "difftime": _difftime,
}

_OWN: dict[str, Any] = {
    **ROW_WISE,
    **TRANSFORMS,
    "lag": _lag,
    "as_numeric": _as_numeric,
    "as_integer": lambda values: np.trunc(_as_numeric(values)),
    "cut": _cut,
    "c": lambda *parts: [value for part in parts for value in np.ravel(part).tolist()],
    "mean": np.mean,
    "median": np.median,
    "quantile": lambda x, probs: np.quantile(x, probs),
    "sd": lambda x: np.std(x, ddof=1),
    "var": lambda x: np.var(x, ddof=1),
    "length": len,
    "np": np,
    "pd": _Pandas(),
    **{"TRUE": True, "FALSE": False, "T": True, "F": False},
    **{"NA": np.nan, "Inf": np.inf, "pi": np.pi},
}

# R writes these as terms. flexsurv writes a parameter's covariates inside its name.
_OPTIONS = {
    "strata": (
        "ancillary={'sigma': '~ group'} for a scale in each stratum, as in survreg, or fit_many "
        "for a whole model in each"
    ),
    "cluster": "cluster='group'",
    "frailty(_gamma|_gaussian|_t)?": "(1 | group), which is a normal effect for each group",
    "bhazard": "background='rate'",
    "shape": (
        "ancillary={'sigma': '~ group'} for a Weibull, gamma or log-logistic, with 'growth' in "
        "place of 'sigma' for a Gompertz, and 'xi' for extremes"
    ),
    "sdlog": "ancillary={'sigma': '~ group'}",
    "k": "ancillary={'Q': '~ group'}",
    "s[12]": "ancillary={'Q': '~ group', 'P': '~ group'}",
    "Q": "ancillary={'Q': '~ group'} for covariates on Q, or backticks to quote a column's name",
    r"sigma|P|xi|growth|gamma([1-9]\d*)?": "ancillary={'NAME': '~ group'}",
    "mu|meanlog|rate|loc|gamma0": "the plain term, which acts on the family's first parameter",
    "tt": "a ggjax.Spline with ancillary={'gamma1': '~ group'} for an effect that varies with time",
    "rcs|nsk|pspline|s": "ns(x, 3) for a natural spline, which has no penalty",
    "ln": "log()",
}


def look_up(name: str, r_syntax: bool = True) -> Any:
    if name == "exp10" and not r_syntax:  # as the first format's fits had it
        return lambda x: np.power(x, 10)
    if name in _OWN:
        return _OWN[name]
    if name in CONTRASTS:
        return contrasts_named(name)
    if hasattr(builtins, name):
        return getattr(builtins, name)
    written = name.replace("_", ".")
    for pattern, option in _OPTIONS.items():
        if re.fullmatch(pattern, name):
            raise ValueError(f"{written}() is not a term here; use {option.replace('NAME', name)}")
    known = [each for each, value in _OWN.items() if callable(value)] + sorted(CONTRASTS)
    known = [each.replace("_", ".") for each in known]
    in_numpy = isinstance(vars(np).get(name), np.ufunc)
    raise unknown(
        "function", written, known, f"np.{name}" if in_numpy else slip_for(written, known)
    )
