"""One factor's values as columns of a design: numbers as they are, and labels by their levels."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design import _formulaic
from ggjax.regression.design._column_type import refuse_unseen
from ggjax.regression.design._dates import in_days
from ggjax.regression.design._functions import Factor, unwrapped
from ggjax.regression.design._levels import (
    MAX_LEVELS,
    agreed,
    distinct,
    in_order,
    is_number,
    positions,
)
from ggjax.regression.design._messages import first_line, listed, shown
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._table import as_numbers, is_text


class Columns(NamedTuple):
    """`values` has a column for each of `suffixes`, which follow the factor's name in a label."""

    suffixes: list[str]
    values: np.ndarray


def as_factor(values: Any, name: str, index: pd.Index) -> Factor | None:
    """The values as a factor over a Series, or None if they are numbers."""
    labels = unwrapped(values)
    if not isinstance(values, Factor):
        is_column = np.ndim(labels) == 1 and not isinstance(labels, dict)
        if not is_column or getattr(getattr(labels, "dtype", None), "kind", "O") not in "OUT":
            return None
    if np.shape(labels) != (len(index),):
        raise ValueError(f"{name!r} must give one value for each row")
    column = _series(labels, index)
    if isinstance(values, Factor):
        return dataclasses.replace(values, values=column)
    return Factor(column) if is_text(column) else None


def _series(values: Any, index: pd.Index) -> pd.Series:
    if isinstance(values, pd.Series) and values.index.is_(index):
        return values
    array = values.array if isinstance(values, pd.Series) else values
    is_objects = isinstance(array, np.ndarray) and array.dtype.kind == "O"
    return pd.Series(array, index, array.dtype if is_objects else None, copy=False)


def learn_levels(factor: Factor, name: str, processes: Processes) -> list[Any]:
    levels = factor.levels
    if levels is None:
        seen = [level for own in processes.gather(distinct(factor.values)[1]) for level in own]
        dtype = factor.values.dtype
        declared = dtype.categories.tolist() if isinstance(dtype, pd.CategoricalDtype) else None
        orders = processes.gather(declared)
        used = set(seen)
        levels = in_order(seen) if None in orders else [v for v in agreed(orders) if v in used]
    if len(levels) > MAX_LEVELS:
        raise ValueError(
            f"the factor {name!r} has {len(levels):,} levels, and the limit is {MAX_LEVELS:,}"
        )
    if len(levels) == 1:
        raise ValueError(f"the factor {name!r} has only one level, {listed(levels)}: drop it")
    return levels


def with_reference_first(
    levels: list[Any], reference: Any, name: str, labels: dict[Any, Any]
) -> list[Any]:
    (place,) = positions([reference], levels, labels)
    if place < 0:
        raise ValueError(f"{name!r} has the levels {listed(levels, 8)}, and not {shown(reference)}")
    return [levels[place], *levels[:place], *levels[place + 1 :]]


def refuse_stray_text(labels: pd.Series, name: str) -> None:
    """A column of many numbers and a few words is a damaged covariate, not a factor."""
    if not isinstance(labels.dtype, pd.CategoricalDtype) and len(found := distinct(labels)[1]) >= 8:
        numbers = pd.to_numeric(pd.Series(found, dtype=object), errors="coerce")
        if numbers.count() >= max(8, 0.75 * len(found)):
            as_numbers(labels, name)
            raise ValueError(f"{name!r} holds numbers as text: convert it, or write C({name})")


def spans_intercept(values: Any) -> bool:
    """Whether its columns sum to 1, as a factor's do, and a spline's with its own intercept."""
    return bool(getattr(values, "spans_intercept", False))


def level_codes(factor: Factor, levels: list[Any], name: str, labels: dict[Any, Any]) -> np.ndarray:
    rows, found = distinct(factor.values)
    codes: np.ndarray = np.array([*positions(found, levels, labels), -1])[rows]
    if (codes < 0).any():
        refuse_unseen(codes < 0, factor.values, name, levels)
    return codes


def contrast_matrix(
    contrasts: Any, levels: list[Any], reduced: bool, name: str, labels: dict[Any, Any]
) -> Columns:
    """The columns of a factor, with a row for each level."""
    if contrasts is None:
        suffixes = [f"[T.{level}]" if reduced else f"[{level}]" for level in levels[reduced:]]
        return Columns(suffixes, np.eye(len(levels))[:, reduced:])
    reference = _formulaic.reference_of(contrasts)
    if isinstance(reference, str) or is_number(reference):
        level = with_reference_first(levels, reference, name, labels)[0]
        contrasts = _formulaic.with_reference(contrasts, level)
    try:
        return Columns(*_formulaic.coded_levels(contrasts, levels, reduced))
    except (TypeError, ValueError) as failure:
        raise ValueError(f"cannot build {name!r}: {first_line(failure)}") from failure


def number_columns(values: Any, reduced: bool, name: str, index: pd.Index) -> Columns:
    if isinstance(values, np.ndarray) and values.ndim == 2:
        values = dict(enumerate(values.T, getattr(values, "first_column", 0)))
    if not isinstance(values, dict | pd.DataFrame):
        return Columns([""], _numbers(values, name, index)[:, None])
    kept = list(values.items())[reduced:]
    columns = [_numbers(column, name, index) for _, column in kept]
    return Columns([f"[{field}]" for field, _ in kept], np.stack(columns, axis=1))


def _numbers(values: Any, name: str, index: pd.Index) -> np.ndarray:
    if np.shape(values) not in ((), (len(index),)):
        raise ValueError(f"{name!r} must give one value for each row")
    if isinstance(values, np.ndarray) and values.ndim and values.dtype.kind in "biuf":
        return np.asarray(values, float)
    return as_numbers(in_days(_series(values, index)), name)
