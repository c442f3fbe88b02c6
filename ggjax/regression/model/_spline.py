"""Royston and Parmar's (2002) splines as a family."""

import functools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ggjax.families.laws._royston_parmar import (
    basis,
    by_value_and_slope,
    rises,
    spline_law,
    value_and_slope,
)
from ggjax.regression.design._messages import counted, listed, slip_for, unknown
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._response import Response
from ggjax.regression.model._family import (
    Basis,
    Family,
    NamedLaw,
    Nesting,
    Parameter,
    Prior,
    Unsuited,
)
from ggjax.regression.model._policy import Search
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._starts import move_to, spread_of, typical_values

MAX_KNOTS = 20
_WITHOUT_KNOTS = {"hazard": "weibull", "odds": "loglogistic", "normal": "lognormal"}
# The priors are on orthonormal parts of the curve: its level, its trend and its bends.
_LEVEL, _TREND, _BEND = Prior(None, 5.0, 2.5), Prior(None, 2.5, 0.5), Prior(0.0, 0.5, 0.25)


@dataclass(frozen=True)
class Spline:
    """A family in which a transform of survival is a natural cubic spline in log time.

    The formula's terms go to `gamma0`. Terms on `gamma1` and later, through `ancillary`, have
    effects that vary with time. Beyond the end knots the spline is a straight line.

    Args:
        knots: How many inner knots to put at equally spaced quantiles of the log event times; or
            their times. The end knots are at the first and last events.
        scale: What the spline gives: the log cumulative hazard ("hazard"), the log odds of
            failure ("odds") or the probit of failure ("normal"). With no inner knots these are the
            Weibull, the log-logistic and the lognormal.
    """

    __module__ = "ggjax"

    knots: int | Sequence[float] = 2
    scale: str = "hazard"

    def __post_init__(self) -> None:
        if not isinstance(self.scale, str) or self.scale not in _WITHOUT_KNOTS:
            raise unknown(
                "spline scale", self.scale, _WITHOUT_KNOTS, slip_for(self.scale, _WITHOUT_KNOTS)
            )
        object.__setattr__(self, "knots", _checked_knots(self.knots))

    @property
    def _count(self) -> int:
        return self.knots if isinstance(self.knots, int) else len(self.knots)

    @property
    def _family(self) -> Family:
        count, scale = self._count + 2, self.scale
        level = Parameter("gamma0", _LEVEL, multiplies_odds=scale == "odds")
        bends = [Parameter(f"gamma{i}", _BEND, role="shape") for i in range(2, count)]
        return Family(
            "spline",
            f"Spline ({counted(self._count, 'knot')}, {scale} scale)",
            (level, Parameter("gamma1", _TREND), *bends),
            NamedLaw(spline_law(scale, count), ("spline", scale, count)),
            Search(_from_straight_line),
            learn=self._place_knots,
            basis=Basis(
                basis, NamedLaw(by_value_and_slope(scale), ("spline at one time", scale)), rises
            ),
            contains=self._nesting,
            hazard_shift=(lambda *gamma: 1.0) if scale == "hazard" else None,
            usual=lambda *gamma: {},
            falling=_falling,
            label=f"spline({np.array(self.knots).tolist()}, {scale})",
            stored={"spline": {"knots": self.knots, "scale": scale}},
        )

    def _place_knots(
        self, response: Response, weights: np.ndarray, processes: Processes
    ) -> tuple[float, ...]:
        events = ~response.right_censored & (weights > 0)
        own = np.log((response.lower[events] + response.upper[events]) / 2), weights[events]
        y, weights = np.concatenate(processes.gather(own), axis=1)
        if (distinct := len(np.unique(y))) < self._count + 2:
            raise Unsuited(
                f"too many knots: a spline with {counted(self._count, 'inner knot')} needs at "
                f"least {self._count + 2} distinct event times, and there are {distinct}"
            )
        if isinstance(self.knots, int):
            knots = _quantiles(y, weights, np.linspace(0, 1, self.knots + 2))
            if (tied := np.diff(knots) < 1e-9).any():
                raise Unsuited(
                    f"the knots are tied at the time {listed(np.unique(np.exp(knots[1:][tied])))}, "
                    "which many events share; ask for fewer knots, or give their times"
                )
            return tuple(knots.tolist())
        inner = np.log(self.knots)
        if (outside := (inner <= y.min()) | (inner >= y.max())).any():
            raise ValueError(
                f"knots must lie between the first and last events, {np.exp(y.min()):.6g} and "
                f"{np.exp(y.max()):.6g}, unlike {listed(np.array(self.knots)[outside])}"
            )
        return (float(y.min()), *inner.tolist(), float(y.max()))

    def _nesting(self, own: Family, other: Family) -> Nesting | None:
        zeros = [0.0] * self._count
        if other.name == _WITHOUT_KNOTS[self.scale]:
            return Nesting(
                lambda mu, s: (-mu * np.exp(-s), np.exp(-s), *zeros),
                lambda level, slope, *_: (-level / slope, -np.log(slope)),
            )
        if other.basis != own.basis:
            return None
        # Each bend depends on its own knot and on the two ends alone.
        same = np.isclose(np.array(other.constants)[:, None], own.constants, rtol=0, atol=1e-9)
        if len(same) > 2 and not (same.any(axis=1).all() and same[0, 0] and same[-1, -1]):
            return None
        places = [0, 1, *(same[1:-1].argmax(axis=1) + 1)]

        def up(*gamma: Any) -> list[Any]:
            given = dict(zip(places, gamma, strict=True))
            return [given.get(place, 0.0) for place in range(self._count + 2)]

        return Nesting(up, lambda *gamma: [gamma[place] for place in places])


def _checked_knots(knots: Any) -> int | tuple[float, ...]:
    if isinstance(knots, numbers.Integral) and not isinstance(knots, bool):
        count, checked = int(knots), int(knots)
    elif np.ndim(knots) == 1 and np.asarray(knots).dtype.kind in "iuf":
        times = np.sort(np.asarray(knots, float))
        if not ((times > 0) & np.isfinite(times)).all():
            raise ValueError(f"knots must be positive times, not {listed(times, 8)}")
        if (tied := np.diff(times) == 0).any():
            raise ValueError(f"the knots are tied at {listed(times[1:][tied])}; give each once")
        count, checked = len(times), tuple(times.tolist())  # type: ignore[assignment]
    else:
        raise ValueError(f"knots must be a whole number or a list of times, not {knots!r}")
    if not 0 <= count <= MAX_KNOTS:
        raise ValueError(f"a spline takes from 0 to {MAX_KNOTS} inner knots, not {count}")
    return checked


def _quantiles(values: np.ndarray, weights: np.ndarray, probs: np.ndarray) -> np.ndarray:
    """R's default quantiles, as if each value were repeated by its weight."""
    order = np.argsort(values)
    ends = (weights if (weights % 1 == 0).all() else weights / weights.min())[order].cumsum()
    places = np.column_stack([np.append(1, ends[:-1] + 1), ends]).ravel()
    return np.interp(1 + probs * (ends[-1] - 1), places, values[order].repeat(2))


def _from_straight_line(spec: Spec) -> np.ndarray:
    """The law with no knots, whose hazard is positive everywhere."""
    y, known, bulk = typical_values(spec)
    coefficients = np.nan_to_num(spec.fixed)
    move_to(spec, coefficients, 1, 1 / spread_of(spec, (y - bulk[1])[known], y))
    _, *gamma = spec.linear_predictors(coefficients)
    middle = value_and_slope(bulk[1], [0.0, *gamma], spec.family.constants)[0]
    share = max(spec.counts.events, 0.5) / spec.counts.weight
    move_to(spec, coefficients, 0, math.log(share / 2) - middle)
    return coefficients


def _falling(arguments: Sequence[Any], horizon: float) -> tuple[float, float] | None:
    count = len(arguments) // 2
    y, slopes = _slopes(tuple(map(float, arguments[count:])))
    gamma = np.column_stack(np.broadcast_arrays(*map(np.ravel, arguments[1:count])))
    pieces = np.array_split(gamma, len(gamma) // 4096 + 1)
    falls = np.any([(piece @ slopes < 0).any(axis=0) for piece in pieces], axis=0)
    if not falls.any():
        return None
    first, last = np.exp(y[falls][[0, -1]])
    return 0.0 if falls[0] else first, math.inf if falls[-1] else last


@functools.lru_cache(16)
def _slopes(knots: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A fine grid over the knots, and the slopes there of all the basis but its constant."""
    y = np.interp(np.linspace(0, len(knots) - 1, 100 * len(knots)), np.arange(len(knots)), knots)
    return y, np.array(basis(y, knots)[1][1:])
