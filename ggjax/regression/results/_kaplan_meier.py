"""The product-limit estimate of survival, with delayed entry and case weights."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._bars import split_bars
from ggjax.regression.design._formula import split
from ggjax.regression.design._frame import read_frame
from ggjax.regression.design._messages import check_level, refuse_rows
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._response import Response

_COLUMNS = ("time", "at_risk", "events", "censored", "estimate", "lower", "upper")


def kaplan_meier(
    formula: str, data: Any, *, weights: Any = None, level: float = 0.95
) -> pd.DataFrame:
    """The Kaplan-Meier estimate of survival, by group.

    A row is at risk at t when entry < t <= exit. The interval is Greenwood's, on the
    log(-log S) scale.

    Args:
        formula: Such as `"Surv(time, event) ~ 1"` or `"Surv(entry, time, event) ~ sex + arm"`.
            Each combination of the terms' values is a group.
        data: A pandas or polars table, or a dict of arrays.
        weights: Case weights: a column's name, or one value a row.
        level: The coverage of the interval.

    Returns:
        A line for each group and distinct exit time: the grouping terms, then `time`, `at_risk`,
        `events`, `censored`, `estimate`, `lower` and `upper`.

    Raises:
        ValueError: If a row is left- or interval-censored, or the input is bad.
    """
    left, right = split(formula if "~" in str(formula) else f"{formula} ~ 1")
    if bars := split_bars(right)[1]:
        raise ValueError(
            f"kaplan_meier fits no model, so it takes no group term such as {bars[0]}; leave it "
            f"out, or write {' + '.join(bars[0].columns)} for a curve for each group"
        )
    frame = read_frame(left, [right], data, weights, (), 0.0, Processes())
    groups = frame.designs[0].groups(frame.table)
    return product_limit_table(frame.response, frame.weights, groups, level)


def product_limit_table(
    response: Response, weights: np.ndarray, groups: pd.DataFrame, level: float
) -> pd.DataFrame:
    check_level(level)
    problem = "Kaplan-Meier needs exact or right-censored times, which are lacking"
    refuse_rows(response.left_censored | response.interval_censored, groups.index, problem)
    rows = np.column_stack([response.entry, response.lower, response.exact, weights])
    used = (weights > 0) & (response.lower > response.entry)
    rows, groups = rows[used], groups[used].reset_index(drop=True)
    if not used.any():
        raise ValueError("no row is ever at risk: each has a weight of 0 or is censored at time 0")
    if groups.columns.empty:
        return _product_limit(*rows.T, level=level)
    curves = []
    for _, members in groups.groupby(list(groups.columns), observed=True, dropna=False):
        curve = _product_limit(*rows[members.index].T, level=level)
        labels = members.iloc[np.zeros(len(curve), int)].reset_index(drop=True)
        labels = labels.rename(columns={name: f"{name}_group" for name in _COLUMNS})
        curves.append(pd.concat([labels, curve], axis=1))
    return pd.concat(curves, ignore_index=True)


def _product_limit(*columns: np.ndarray, level: float) -> pd.DataFrame:
    entry, leaving, event, weights = columns
    times, at = np.unique(leaving, return_inverse=True)
    events, censored = np.bincount(at, weights * event), np.bincount(at, weights * (1 - event))
    # A row is at risk from the first of `times` after its entry, up to and including its own.
    first = np.searchsorted(times, entry, side="right")

    def staying(amounts: np.ndarray) -> np.ndarray:
        change = np.bincount(first, amounts, len(times)) - np.bincount(at, amounts)
        return change.cumsum()

    # Whole counts tell where nobody is left, which a sum of fractional weights may miss.
    survivors = np.where(staying(np.ones(len(at))) > 0, staying(weights), 0) + censored
    at_risk = survivors + events
    with np.errstate(divide="ignore", invalid="ignore"):
        cumhazard = np.log1p(events / survivors).cumsum()
        deviation = np.sqrt((events / (at_risk * survivors)).cumsum())
        factor = np.exp(NormalDist().inv_cdf((1 + level) / 2) * deviation / cumhazard)
        factor[(cumhazard == 0) | (cumhazard == np.inf)] = 1
    curves = np.exp(-np.array([cumhazard, cumhazard * factor, cumhazard / factor]))
    return pd.DataFrame(
        dict(zip(_COLUMNS, [times, at_risk, events, censored, *curves], strict=True))
    )
