"""Whom the predictions are for: the rows that --at, --by or --newdata describe."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ggjax.cli._data import (
    blanking_missing,
    check_exists,
    open_beside,
    select_like,
    spelling,
    spelt_as_in,
)
from ggjax.cli._request import Request
from ggjax.regression._views import FittedModel, is_marginal, traits
from ggjax.tables._dates import readings
from ggjax.tables._numbers import values_of
from ggjax.tables._text import fold

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Case(NamedTuple):
    """Rows to predict for, with the values that set them apart. No rows means the fitted ones."""

    labels: dict[str, Any]
    rows: pd.DataFrame | None


def cases(fit: FittedModel, request: Request) -> Iterator[Case]:
    if request.newdata:
        groups = [request.frailty] if request.frailty and not request.marginal else []
        yield Case({}, new_rows(fit, request, fit.data, groups))
    elif request.at:
        for profile in request.at:
            values = typed_profile(fit, profile, "--at", settable(fit, request.all_cause))
            check_groups(fit, request, values)
            yield Case(values, as_if(fit, fit.data, values))
    elif request.by:
        by = spelt_as_in(request.by, settable(fit, True), "--by")
        for value, rows in fit.data.groupby(by, observed=True):
            yield Case({by: value}, rows)
    else:
        yield Case({}, None)


def population(fit: FittedModel, request: Request) -> str:
    """Say whom the predictions are for."""
    columns = columns_read(fit, request.all_cause)
    if request.newdata or not (columns or request.by):
        return ""
    if request.at:
        complete = all(set(map(fold, profile)) >= set(map(fold, columns)) for profile in request.at)
        return "" if complete else ", averaged over the other covariates"
    return ", for each group as a population" if request.by else ", for the rows as a population"


def over_groups(fit: FittedModel, request: Request) -> bool:
    """Whether to predict with `marginal`. The rows as a population take it as their plot does."""
    if request.marginal or request.at or request.newdata:
        return request.marginal
    if request.by:
        return is_marginal(fit, [spelt_as_in(request.by, settable(fit, True), "--by")])
    by_row = columns_read(fit, request.all_cause) or request.given_column
    return bool(by_row) and is_marginal(fit)


def columns_read(fit: FittedModel, all_cause: bool) -> list[str]:
    """The covariates, and for all causes the columns that the life table reads."""
    table = traits(fit).life_table if all_cause else None
    return list(dict.fromkeys([*fit.covariates, *(table.row_columns if table else ())]))


def settable(fit: FittedModel, all_cause: bool) -> list[str]:
    """Those, and the columns that name the groups of a group term."""
    return list(dict.fromkeys([*columns_read(fit, all_cause), *traits(fit).group_columns]))


def check_groups(
    fit: FittedModel, request: Request, values: Mapping[str, Any], option: str = "--at"
) -> None:
    """Refuse a group's label that an option would give in vain."""
    kind, read = traits(fit), columns_read(fit, request.all_cause)
    for name in (name for name in values if name not in read):
        if request.marginal:
            raise ValueError(f"--marginal averages over groups, so {option} cannot name a {name}.")
        own = [columns for columns in kind.groupings if name in columns]
        if not any(set(columns) <= {*values, *read} for columns in own):
            raise ValueError(
                f"{option} must give {' and '.join(own[0])} together, to name a group."
            )


def as_if(fit: FittedModel, rows: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
    """The rows with these values. They are in a new group unless the values name one."""
    unnamed = set(traits(fit).group_columns) - set(columns_read(fit, True))
    return with_values(rows.drop(columns=list(unnamed)), values)


def with_values(rows: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
    """As `DataFrame.assign`, which cannot take a column called `self`."""
    rows = rows.copy()
    for name, value in values.items():
        rows[name] = value
    return rows


def new_rows(
    fit: FittedModel, request: Request, data: pd.DataFrame, optional: Sequence[str]
) -> pd.DataFrame:
    """Read the columns of --newdata that are needed, and the `optional` ones if they are there."""
    table, names = open_beside(request.newdata or "", request), columns_read(fit, request.all_cause)
    groups = [] if request.marginal else traits(fit).group_columns
    table = blanking_missing(table, groups, request)
    names += [
        name
        for name in dict.fromkeys([*optional, *groups])
        if table.find(name) and name not in names
    ]
    if request.all_cause and (life_table := traits(fit).life_table):
        checked = life_table._checked_columns(table.cells.columns)
        names += [name for name in checked if spelling(name, names) not in names]
    return select_like(table, [*names, *filter(None, [request.given_column])], data)


def labels_of_rows(rows: pd.DataFrame, predictions: pd.DataFrame) -> dict[str, Any]:
    return {name: rows.loc[predictions["row"], name].to_numpy() for name in rows}


def typed(
    profile: Mapping[str, str], option: str, known: Iterable[str], data: pd.DataFrame
) -> dict[str, Any]:
    """Give an option's values the types of the data's columns."""
    names = (spelt_as_in(name, known, option) for name in profile)
    pairs = zip(names, profile.values(), strict=True)
    return {name: _typed(text, data[name], option) for name, text in pairs}


def typed_profile(
    fit: FittedModel, profile: Mapping[str, str], option: str, known: list[str]
) -> dict[str, Any]:
    values = typed(profile, option, known, fit.data)
    try:  # blame the option for an unseen level, where `predict` would blame every row
        fit.parameters(with_values(fit.data.iloc[:1], values).set_axis([option]))
    except ValueError as error:
        raise ValueError(str(error).replace(f"row {option!r}", option)) from None
    return values


def _typed(text: str, column: pd.Series, option: str) -> object:
    if column.dtype.kind == "O":
        levels = {spell(str(level)): level for spell in (fold, str) for level in column.unique()}
        return levels.get(text, levels.get(fold(text), text))
    if column.dtype.kind == "M":
        return _date(text, column, option)
    if text.endswith("%") and column.dtype.kind == "f":
        return _percentage(text, column, option)
    try:
        value = _TRUTH[text.lower()] if column.dtype.kind == "b" else float(text)
    except (KeyError, ValueError):
        kind = "yes or no" if column.dtype.kind == "b" else "a number"
        raise ValueError(f"{option} {column.name} must be {kind}, not {text!r}.") from None
    return int(value) if column.dtype.kind == "i" and value % 1 == 0 else value


def _date(text: str, column: pd.Series, option: str) -> pd.Timestamp:
    dates = readings(pd.Series([text])).get(None)
    if dates is None or dates.hasnans:
        raise ValueError(f"{option} {column.name} must be a date such as 2024-01-31, not {text!r}.")
    return dates.iloc[0]


def _percentage(text: str, column: pd.Series, option: str) -> float:
    """A text file's 50% is read as 50, but a workbook stores it as 0.5."""
    values = values_of([text[:-1]])
    if not values or column.abs().max() <= 1:
        raise ValueError(
            f"{option} {column.name} must be a number, not {text!r}. "
            f"The column runs from {column.min():g} to {column.max():g}."
        )
    return values[0]


def check_names(request: Request, data: pd.DataFrame) -> None:
    """Catch a slip in the options that name columns now, and not after a long fit."""
    if request.by:
        groups = data[spelt_as_in(request.by, data.columns, "--by")].nunique()
        if request.plot:
            from ggjax.plots._fits import check_group_count

            check_group_count(groups, request.by)
    for option, profile in [*(("--at", each) for each in request.at), ("--versus", request.versus)]:
        typed(profile, option, data.columns, data)
    if request.newdata:
        check_exists(request.newdata)
