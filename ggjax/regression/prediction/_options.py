"""The options of a prediction that say for whom it is, and how sure."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design._messages import refuse_rows, unknown
from ggjax.regression.design._table import select, with_column
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._request import read_points


class Options(NamedTuple):
    """The arguments that `predict` and `contrast` share."""

    times: Any
    probs: Any
    periods: Any
    given: Any
    average: bool
    weights: Any
    level: float | None
    interval: str
    draws: int
    seed: int
    marginal: bool
    all_cause: bool
    discount: float | None
    time_unit: str | None
    mesh: Any

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        return cls._make(arguments[name] for name in cls._fields)


def given_times(spec: Spec, rows: pd.DataFrame, given: Any, own: bool) -> np.ndarray | None:
    """The time that each row has survived. `own` says that `given` is a column, or its name."""
    if given is None:
        return None
    if own:
        table, name = with_column(rows, "given", given)
        given = select(table, [name]).iloc[:, 0]  # type: ignore[list-item]
        refuse_rows(given.isna().to_numpy(), rows.index, f"the given time {name!r} is missing")
    times = np.broadcast_to(read_points(spec, "given", given), len(rows))
    refuse_rows(times == np.inf, rows.index, "the given time is infinite")
    return times


def with_setting(rows: pd.DataFrame, setting: Any, known: list[str]) -> pd.DataFrame:
    """The rows, with some of the `known` columns set to these values."""
    if not isinstance(setting, Mapping):
        raise TypeError("give the covariates to set as a dict, such as {'treatment': 1}")
    for name in setting.keys() - set(known):
        raise unknown("covariate", name, known)
    rows = rows.copy(deep=False) if setting else rows
    for name, value in setting.items():
        rows[name] = value(rows) if callable(value) else value
    return rows


def own_and_waned_to(reference: Any, wane: Any) -> list[Any]:
    if (reference is None) != (wane is None):
        raise ValueError("wane= and reference= go together")
    return [{}] if reference is None else [{}, reference]
