"""Joining what is known from outside the study to a model: background mortality and counts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ggjax.regression.design._messages import warn
from ggjax.regression.design._table import as_numbers, as_table, with_column
from ggjax.regression.model._age_scale import times_are_ages
from ggjax.regression.model._background import is_life_table
from ggjax.regression.model._external import read_external
from ggjax.regression.model._spec import Spec


def with_background(data: Any, background: Any) -> tuple[Any, Any, list[str]]:
    """The table, the life table or the name of the column of rates, and the columns they read."""
    if is_life_table(background):
        background._check_columns(data)
        return data, background, list(background.row_columns)
    if np.ndim(background) == 2:
        raise TypeError("give a table of rates as background=ggjax.LifeTable(rates, time_unit=...)")
    data, column = with_column(data, "background", background)
    return data, column, [] if column is None else [column]


def check_background(spec: Spec) -> None:
    unit = getattr(spec.background, "time_unit", None)
    if unit and spec.time_unit not in (None, unit):
        raise ValueError(
            f"the response is in {spec.time_unit}, but the life table has time_unit={unit!r}"
        )
    spec.time_unit = spec.time_unit or unit
    if unit:
        spec.background = spec.background._with_time_as_age(times_are_ages(spec))
    spec.observations  # noqa: B018 - refuses rows that the rates do not cover
    if unit is None:
        _warn_of_high_rates(spec)


def _warn_of_high_rates(spec: Spec) -> None:
    """Yearly rates beside times in months or days are a common slip."""
    at_risk = spec.weights * (spec.response.lower - spec.response.entry)
    rates = as_numbers(spec.data[spec.background], spec.background)
    if (expected := spec.processes.total(at_risk @ rates)) > 5 * (spec.counts.events + 2):
        warn(
            f"the background rates {spec.background!r} alone would give about {expected:,.0f} "
            f"events, and there are {spec.counts.events:,.0f}; they must be per unit of the "
            "response's time"
        )


def add_external(spec: Spec, external: Any, rate_columns: Sequence[str]) -> None:
    if spec.processes.several:
        raise ValueError("external= needs all the rows in one process")
    covariates = [name for design in spec.designs for name in design.columns]
    own_background = isinstance(spec.background, str)
    covariates += [] if own_background else rate_columns
    try:
        if is_life_table(spec.background):
            spec.background._check_scope(as_table(external))
        spec.external = read_external(external, covariates, own_background)
        vars(spec).pop("observations", None)
        spec.observations  # noqa: B018 - refuses unseen levels now
    except ValueError as problem:
        raise ValueError(f"in external=, {problem}") from None
