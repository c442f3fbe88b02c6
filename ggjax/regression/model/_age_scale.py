"""Telling when a fit's times are ages, which a life table must not add to the age again."""

import numpy as np

from ggjax.regression.design._messages import warn
from ggjax.regression.model._spec import Spec

_ROUNDING = 1.0  # years: an age is often given in whole ones
_EXACT = 0.01
_ADULT = 15  # younger, a delay or a follow-up may well be as long as the age


def times_are_ages(spec: Spec) -> bool:
    """Whether the life table's age is, past doubt, the response's own time of entry or of exit."""
    from ggjax.life_tables import YEARS_IN

    table, response = spec.background, spec.response
    age, name = table._ages(spec.data), table._columns["age"]
    entry, last = (
        times * YEARS_IN[table.time_unit]
        for times in (response.entry, np.where(response.right_censored, *response[1:3]))
    )
    if _follows(spec, age, entry):
        return True
    advice = (
        "give the life table the age at entry, as in columns={'age': 'entry'} "
        "(--match age=entry), with the year of entry; or with no delayed entry, an age of 0 and "
        "the year of birth"
    )
    if _follows(spec, age, last):
        if table._grid.has_years:
            raise ValueError(
                f"the life table's age {name!r} is the age at exit, so it does not say when each "
                f"row was born; with age as the time scale, {advice}"
            )
        return True
    counts = [len(age), np.sum(last >= age - _ROUNDING), np.sum(age >= _ADULT)]
    rows, later, adults = spec.processes.total(counts)
    if later == rows > 2 and 2 * adults > rows:
        warn(
            f"every time is past the row's {name!r}, as if the times were ages, but the life "
            f"table adds them to {name!r}. If they are ages, {advice}."
        )
    return False


def _follows(spec: Spec, age: np.ndarray, time: np.ndarray) -> bool:
    """Whether the times equal the ages too well for chance. A person's later rows start later."""
    gap = np.abs(time - age)
    near = age[gap <= _ROUNDING]
    counts = [len(age), len(near), np.sum(gap <= _EXACT), np.sum(time >= age - _ROUNDING)]
    rows, matched, exact, later = spec.processes.total(counts)
    ends = np.array(spec.processes.gather([near.min(initial=np.inf), near.max(initial=0)]))
    youngest, oldest = ends[:, 0].min(), ends[:, 1].max()
    if matched == rows > 2 and (youngest >= _ADULT or (exact == rows and oldest > youngest + 0.1)):
        return True
    most = matched >= 0.9 * rows or (later == rows and matched >= 0.1 * rows)
    return bool(most and oldest - youngest > 2 * _ROUNDING and (oldest >= _ADULT or matched >= 50))
