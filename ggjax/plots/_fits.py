"""What the plots read from a fit: its names, its groups and the curves of their rows."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.plots._axes import literal
from ggjax.regression._views import (
    FittedModel,
    as_table,
    groups_named,
    in_order_of_response,
    is_marginal,
    split,
    traits,
)

_MAX_GROUPS = 10  # the colours in matplotlib's cycle
_MAX_AVERAGED_ROWS = 1000
_MAX_MARGINAL_ROWS = 30  # that differ, since each takes an integral
_DRAWS, _MARGINAL_DRAWS = 400, 200


class Group(NamedTuple):
    """A label, a mask of the fitted rows, and the columns that set them apart."""

    label: str
    rows: np.ndarray
    by: Sequence[str] = ()


def response_name(fit: FittedModel) -> str:
    """The label of the time axis: the column that holds the times, where there is just one."""
    left = split(fit.formula)[0]
    if call := re.fullmatch(r"Surv\((.*)\)", left):
        arguments = call[1].split(",")
        left = "" if "=" in call[1].replace("==", "") else arguments[len(arguments) == 3]
    name = left.strip().strip("`")
    return literal(name) if name in fit.data.columns else "Time" if call else literal(left)


def groups(fit: FittedModel, by: str | Sequence[str] | None) -> list[Group]:
    traits(fit)
    counted = fit.response["weight"].to_numpy() > 0
    if not (names := as_names(by)):
        return [Group("", counted)]
    for name in names:
        if name not in fit.data.columns:
            columns = dict.fromkeys([*fit.covariates, *traits(fit).group_columns])
            known = ", ".join(map(repr, columns)) or "it has none"
            raise ValueError(f"Cannot group by {name!r}: use a column of the model ({known}).")
    codes = fit.data.groupby(names, observed=True).ngroup().to_numpy()
    present = np.unique(codes[counted])
    check_group_count(len(present), ", ".join(names))
    masks = [counted & (codes == code) for code in present]
    return [Group(describe_row(fit.data.loc[mask, names]), mask, names) for mask in masks]


def as_names(by: str | Sequence[str] | None) -> list[str]:
    return [by] if isinstance(by, str) else list(by or ())


def check_group_count(count: int, by: str) -> None:
    if count > _MAX_GROUPS:
        raise ValueError(f"Grouping by {by} makes {count:,} curves; a plot takes {_MAX_GROUPS}.")


def describe_row(rows: pd.DataFrame) -> str:
    values = {name: column.iloc[0] for name, column in rows.items()}
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    )


def describe_groups(fit: FittedModel, row: pd.DataFrame, groupings: list[tuple[str, ...]]) -> str:
    """Which fitted group of each the row names, or that it is in a new one."""
    named, parts = groups_named(fit, row), []
    for columns in groupings:
        if columns in named:
            parts += [describe_row(fit.data.loc[named[columns], [name]]) for name in columns]
        else:
            parts.append(f"a new {':'.join(columns)}")
    return ", ".join(dict.fromkeys(parts))


def whose(by: str | Sequence[str] | None, *fits: FittedModel) -> str:
    """The end of an axis's label, which says what is done with any group effects."""
    words = {True: "averaged over groups", False: "in the fitted groups"}
    kinds = {words[is_marginal(each, as_names(by))] for each in fits if traits(each).group_columns}
    return f",\n{' or '.join(sorted(kinds))}" * bool(kinds)


def representative_rows(
    fit: FittedModel, mask: np.ndarray, marginal: bool = False
) -> tuple[pd.DataFrame, np.ndarray]:
    """Rows and weights that stand for a group, so that a plot's cost has a ceiling."""
    rows, weights = fit.data[mask], fit.response["weight"].to_numpy()[mask]
    most = _MAX_AVERAGED_ROWS
    if marginal:
        table = traits(fit).life_table
        kept = {*fit.covariates, *(table.row_columns if table else ())}
        rows = rows.drop(columns=list(set(traits(fit).group_columns) - kept))
        if kept and len(rows[list(kept)].drop_duplicates()) > _MAX_MARGINAL_ROWS:
            most = _MAX_MARGINAL_ROWS
    if len(rows) <= most:
        return rows, weights
    order = in_order_of_response(fit, rows)
    shares = (np.arange(most) + 0.5) / most
    chosen = np.searchsorted(weights[order].cumsum(), shares * weights.sum())
    return rows.iloc[order[chosen]].reset_index(drop=True), np.ones(len(chosen))


def group_curve(
    fit: FittedModel, group: Group, what: str, times: np.ndarray, **options: Any
) -> pd.DataFrame:
    """A quantity for the group as a population. With a life table, it is of all causes."""
    marginal = is_marginal(fit, group.by)
    rows, weights = representative_rows(fit, group.rows, marginal)
    options = {"all_cause": traits(fit).life_table is not None, "marginal": marginal} | options
    options["draws"] = _MARGINAL_DRAWS if marginal else _DRAWS
    return fit.predict(rows, what, times=times, average=True, weights=weights, **options)


def general_survival(fit: FittedModel, mask: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The life table's survival for people of the group's ages, years and strata."""
    rows, weights = representative_rows(fit, mask)
    return np.average(traits(fit).life_table.survival(rows, times), axis=0, weights=weights)


def middle_row(fit: FittedModel) -> int:
    order = in_order_of_response(fit, fit.data)
    return int(order[len(order) // 2])


def one_row(fit: FittedModel, newdata: object) -> pd.DataFrame:
    """The row that the user gave, or else the fitted row in the middle."""
    if newdata is None:
        return fit.data.iloc[[middle_row(fit)]]
    row = as_table(newdata)
    if len(row) != 1:
        raise ValueError(f"newdata must have one row for this plot, not {len(row)}.")
    return row
