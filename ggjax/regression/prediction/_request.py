"""What a prediction is asked for, checked."""

import datetime
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._messages import counted, listed, unknown
from ggjax.regression.model._background import is_life_table
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._intervals import Range

MAX_POINTS, MAX_LINES = 100_000, 20_000_000
MAX_DRAWS, MAX_NUMBERS = 10_000_000, 300_000_000
POINT_ARGUMENTS = ("times", "probs", "periods")
# The argument that says where each quantity is wanted, or the one point that it stands for.
POINTS: dict[str, str | float] = {
    "survival": "times",
    "hazard": "times",
    "cumhazard": "times",
    "cdf": "times",
    "density": "times",
    "rmst": "times",
    "mean": math.inf,
    "cure": math.inf,
    "median": 0.5,
    "quantile": "probs",
    "return_level": "periods",
}


@dataclass(frozen=True)
class Request:
    """A quantity and the points at which it is wanted.

    Attributes:
        column: The name of the points' column, if they have one.
        given: One time to which a whole population has survived. Rows keep their own.
        decay: Time t counts exp(-decay·t) in a mean.
        floor: The least value of the response: 0, a threshold or -inf.
        typical: A log time near which the curves fall.
        wane: The times between which an effect wears off.
        cycle: The time before each point from which a transition is reckoned.
        log_rate: For peaks, the log of their number a year: (draws, 1), or a `Dual`.
    """

    what: str
    points: np.ndarray
    column: str | None
    given: float | None = None
    decay: float = 0.0
    floor: float = 0.0
    typical: float = 0.0
    wane: tuple[float, float] | None = None
    cycle: float = 0.0
    log_rate: Any = 0.0

    @classmethod
    def checked(cls, spec: Spec, what: str, **offered: Any) -> "Request":
        if not isinstance(what, str) or what not in POINTS:
            raise unknown("prediction", what, POINTS)
        needed, family = POINTS[what], spec.family
        if isinstance(needed, str) and offered.get(needed) is None:
            raise ValueError(f"predicting {what!r} needs {needed}=")
        for name, value in offered.items():
            if name != needed and value is not None:
                raise ValueError(f"{name}= has no meaning for {what!r}")
        if what == "cure" and family.law.law.log_cured is None:
            raise ValueError("nobody is cured in this model; fit it with cure=, such as cure='~ 1'")
        typical = 0.0
        if what in ("mean", "rmst") and family.log_time and len(spec.weights):
            seen = np.where(spec.response.lower > 0, spec.response.lower, spec.response.upper)
            typical = float(np.log(seen[seen < np.inf]).mean())
        floor = family.origin if spec.exceedances is None else family.constants[0]
        if not isinstance(needed, str):
            return cls(what, np.array([needed]), None, floor=floor, typical=typical)
        points = read_points(spec, needed, offered[needed])
        if len(points) > MAX_POINTS:
            raise ValueError(f"there are {len(points):,} {needed}, and the limit is {MAX_POINTS:,}")
        return cls(what, points, needed[:-1], floor=floor, typical=typical)

    def range_at(self, points: np.ndarray, combine: np.ufunc | None = None) -> Range:
        """Where the quantity can lie, or its difference or ratio."""
        what, chance = self.what, self.what in ("survival", "cdf", "cure")
        low = 0.0 if chance or what in ("hazard", "cumhazard", "density") else self.floor
        if combine is np.subtract:
            bound = 1.0 if chance else points if what == "rmst" else np.inf
            return Range(-bound, bound)
        if combine is not None:
            return Range(0.0) if low >= 0 else Range()
        if chance:
            return Range(0.0, 1.0, {"survival": "upper", "cdf": "lower"}.get(what))
        return Range(low, points if what == "rmst" else np.inf)

    def log_tail(self, points: np.ndarray) -> Any:
        """(draws, points): the log of the chance of exceeding a quantile or return level."""
        if self.what == "return_level":
            return np.minimum(-np.log(points[None]) - self.log_rate, 0.0)
        return np.log1p(-points[None])


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number from {least} up, not {value!r}")
    return int(value)


def read_span(spec: Spec, name: str, value: Any) -> float:
    times = read_points(spec, name, value)
    if len(times) != 1 or not 0 < times[0] < math.inf:
        raise ValueError(f"{name} must be one positive time, not {value!r}")
    return float(times[0])


def check_count(name: str, count: int, width: int, of: str) -> None:
    """Refuse so many draws or replicates, each of `width` numbers, as would fill the memory."""
    if count > (most := min(MAX_DRAWS, MAX_NUMBERS // max(width, 1))):
        reason = f" with {counted(width, of)}" * (most < MAX_DRAWS)
        raise ValueError(f"{name} is {count:,}, and{reason} the limit is {most:,}")


def read_points(spec: Spec, name: str, given: Any) -> np.ndarray:
    """Times, probabilities or periods as floats. Durations take the response's unit."""
    values = np.atleast_1d(np.asarray(given))
    first = values.flat[0] if values.size else None
    if values.dtype.kind == "M" or isinstance(first, datetime.date):
        raise ValueError(f"{name} must be numbers in the response's unit, not dates")
    if values.dtype.kind == "m" or isinstance(first, datetime.timedelta):
        values = _in_response_unit(spec, name, values)
    try:
        points = values.astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers, not {given!r}") from None
    if points.ndim > 1 or not points.size:
        raise ValueError(f"{name} must be a number or a flat list of some")
    if name == "probs":
        valid, rule = (points >= 0) & (points <= 1), "lie between 0 and 1"
    elif name == "periods" and spec.exceedances is not None:
        wait = 1 / spec.exceedances.rate
        valid = points >= wait
        rule = f"be at least {wait:.4g} years, below which the level lies under the threshold"
    elif name == "periods":
        valid, rule = points > 1, "exceed 1"
    else:
        valid, rule = points >= spec.family.origin, "not be negative or missing"
    if not valid.all():
        raise ValueError(f"{name} must {rule}, unlike {listed(points[~valid])}")
    return points


def _in_response_unit(spec: Spec, name: str, durations: np.ndarray) -> np.ndarray:
    if name in ("probs", "periods"):
        raise ValueError(f"{name} must be plain numbers, not durations")
    if spec.time_unit is None:
        raise ValueError(
            f"{name} holds durations, but the response is a plain number whose unit is not known; "
            "give numbers in that unit, as in durations / pd.Timedelta(days=1) for days"
        )
    from ggjax.life_tables import YEARS_IN

    days = np.asarray(pd.to_timedelta(durations.ravel()) / pd.Timedelta(days=1))
    return days.reshape(durations.shape) * (YEARS_IN["days"] / YEARS_IN[spec.time_unit])


def read_decay(spec: Spec, what: str, discount: Any, time_unit: Any) -> float:
    """The continuous rate, per unit of time, of a yearly `discount`."""
    if discount is None:
        if time_unit is not None:
            raise ValueError("time_unit= is for discount=")
        return 0.0
    if what not in ("mean", "rmst"):
        raise ValueError(f"discount= is for 'rmst' and 'mean', not {what!r}")
    if not (isinstance(discount, numbers.Real) and 0 <= float(discount) < 1):
        raise ValueError(f"discount is a yearly rate from 0 to 1, such as 0.035, not {discount!r}")
    from ggjax.life_tables import YEARS_IN

    unit = time_unit or spec.time_unit
    if unit is None:
        raise ValueError(f"discount= is yearly, so it needs time_unit=: {listed(YEARS_IN)}")
    if not isinstance(unit, str) or unit not in YEARS_IN:
        raise unknown("time unit", unit, YEARS_IN)
    if spec.time_unit not in (None, unit):
        raise ValueError(f"the fit's times are in {spec.time_unit}, not time_unit={unit!r}")
    return math.log1p(discount) * YEARS_IN[unit]


def read_wane(spec: Spec, wane: Any) -> tuple[float, float] | None:
    if wane is None:
        return None
    if not spec.family.log_time:
        raise ValueError(f"wane= is for lifetimes, not {spec.family.name}")
    times = read_points(spec, "wane", wane)
    if len(times) != 2 or not times[0] <= times[1] < math.inf:
        raise ValueError(f"wane must be two finite times (start, stop) in order, not {wane!r}")
    return float(times[0]), float(times[1])


def check_mean(spec: Spec, what: str, given: Any, discount: Any) -> None:
    plain = given is None and discount is None
    if not spec.family.log_time and (what == "rmst" or (what == "mean" and not plain)):
        raise ValueError(
            "restricted, discounted and conditional means are for lifetimes, not "
            f"{spec.family.name}"
        )


def check_all_cause(spec: Spec, what: str) -> None:
    if not is_life_table(spec.background):
        raise ValueError("all_cause=True needs a fit with background=ggjax.LifeTable(...)")
    if what == "cure":
        raise ValueError("nobody is cured of all causes; predict 'cure' without all_cause=True")
