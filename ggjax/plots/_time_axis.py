"""The times over which a fit's curves are drawn, and what is drawn behind them."""

from __future__ import annotations

import math
import numbers

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ggjax.life_tables import YEARS_IN
from ggjax.plots._axes import GREY
from ggjax.plots._empirical import empirical_survival, has_intervals
from ggjax.plots._fits import Group, general_survival
from ggjax.regression._views import FittedModel, traits

_POINTS = 45
_ENOUGH_AT_RISK = 10


def settled_entry(fit: FittedModel, members: list[Group]) -> float | None:
    """With delayed entry, the time by which enough of each group have entered."""
    entries = (np.sort(fit.response["entry"].to_numpy()[rows]) for _, rows, _ in members)
    settled = max(each[min(_ENOUGH_AT_RISK - 1, len(each) // 4)] for each in entries)
    return float(settled) if settled > traits(fit).origin else None


def seen_times(response: pd.DataFrame) -> np.ndarray:
    ends = response.loc[response["weight"] > 0, ["lower", "upper"]].to_numpy()
    return ends[np.isfinite(ends)]


def check_horizon(horizon: float | None, start: float) -> None:
    if not (horizon is None or (isinstance(horizon, numbers.Real) and start < horizon < math.inf)):
        raise ValueError(f"The horizon must be a finite number above {start:g}, not {horizon!r}.")


def grid(
    fit: FittedModel, times: ArrayLike | None, horizon: float | None, given: float | None
) -> np.ndarray:
    if times is not None:
        if horizon is not None:
            raise ValueError("Give times or a horizon, not both.")
        return np.sort(np.ravel(np.asarray(times, float)))
    ends, start = seen_times(fit.response), fit.response["entry"].min() if given is None else given
    start = start if np.isfinite(start) else ends.min()
    check_horizon(horizon, start)
    stop = ends.max() if horizon is None else horizon
    seen = ends.max() if start < ends.max() < stop else stop
    # Closer together at the start, where hazards bend most.
    within = start + (seen - start) * np.linspace(0.005, 1, _POINTS) ** 1.5
    if seen == stop:
        return within
    step = (stop - seen) / _POINTS
    if (table := traits(fit).life_table) and step > (year := 1 / YEARS_IN[table.time_unit]) / 4:
        step = math.ceil(step / year) * year  # or birthdays would beat against the points
    return np.append(within, np.arange(stop, seen + step / 100, -step)[::-1])


def finish(ax: Axes, fit: FittedModel, times: np.ndarray, rows: np.ndarray | None = None) -> None:
    """Set the axis, and mark the end of follow-up if the curves go past it."""
    if times[-1] > times[0]:
        ax.set_xlim(0 if 0 <= times[0] < times[-1] / 50 else times[0], times[-1])
    end = seen_times(fit.response if rows is None else fit.response[rows]).max()
    if traits(fit).lifetime and times[0] < end and end * (1 + 1e-9) < times[-1]:
        ax.axvline(end, color=GREY, linewidth=0.8, linestyle=(0, (1, 2)), gid="end of follow-up")
        if end < times[0] + 0.92 * (times[-1] - times[0]):
            place = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
            style = {"rotation": 90, "va": "top", "fontsize": "x-small", "color": GREY}
            ax.annotate("end of follow-up", (end, 1), (2, -2), **place, **style)  # type: ignore[arg-type]


def survival_label(excess_only: bool, given: float | None) -> str:
    name = "Net survival" if excess_only else "Survival probability"
    return name + ("" if given is None else f" given {given:g}")


def estimator_name(response: pd.DataFrame) -> str:
    return "Turnbull" if has_intervals(response) else "Kaplan–Meier"


def steps(
    response: pd.DataFrame, start: float, given: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the model-free survival curve."""
    drops = empirical_survival(response, given)
    x = np.concatenate([[-np.inf], drops[["start", "stop"]].to_numpy().ravel()])
    y = np.concatenate([[1.0], drops[["before", "after"]].to_numpy().ravel()])
    x[np.isneginf(x)] = min(start, x[np.isfinite(x)].min(initial=start))
    return np.append(x, max(x[-1], response["lower"].max())), np.append(y, y[-1])


def general_curve(
    fit: FittedModel, rows: np.ndarray, what: str, times: np.ndarray, given: float | None = None
) -> np.ndarray:
    """The general population's survival or hazard."""
    if what == "survival":
        alive = general_survival(fit, rows, np.append(times, given or 0.0))
        return np.minimum(alive[:-1] / alive[-1], 1)
    step = 1e-7 * times[-1]  # the rates are constant between birthdays and new years
    now, then = np.split(general_survival(fit, rows, np.append(times, times + step)), 2)
    with np.errstate(all="ignore"):
        return np.log(now / then) / step


def hazard_ceiling(times: np.ndarray, curve: pd.DataFrame) -> float:
    """A height that shows a hazard and most of its band, past any pole at the start."""
    body = curve[times >= times[0] + (times[-1] - times[0]) / 50]
    highest = body["estimate"].max()
    return float(np.fmin(np.fmax(body["upper"].max(), highest), 2 * highest))


def limit_hazard(ax: Axes, ceiling: float) -> None:
    if 0 < ceiling < np.inf:
        ax.set_ylim(0, 1.1 * ceiling)
