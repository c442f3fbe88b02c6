"""Joining what is known from outside the study to a model: background mortality and counts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ggjax.regression.design._messages import warn
from ggjax.regression.design._table import as_numbers, as_table, with_column
from ggjax.regression.model._age_scale import times_are_ages
from ggjax.regression.model._background import is_life_table
from ggjax.regression.model._external import read_external
from ggjax.regression.model._model import Model


def with_background(data: Any, background: Any) -> tuple[Any, Any, list[str]]:
    """The table, the life table or the name of the column of rates, and the columns they read."""
    if is_life_table(background):
        background._check_columns(data)
        return data, background, list(background.row_columns)
    if np.ndim(background) == 2:
        raise TypeError("give a table of rates as background=ggjax.LifeTable(rates, time_unit=...)")
    data, column = with_column(data, "background", background)
    return data, column, [] if column is None else [column]


def check_background(model: Model) -> None:
    unit = getattr(model.background, "time_unit", None)
    if unit and model.time_unit not in (None, unit):
        raise ValueError(
            f"the response is in {model.time_unit}, but the life table has time_unit={unit!r}"
        )
    model.time_unit = model.time_unit or unit
    if unit:
        model.background = model.background._with_time_as_age(times_are_ages(model))
    model.observations  # noqa: B018 - refuses rows that the rates do not cover
    if unit is None:
        _warn_of_high_rates(model)


def _warn_of_high_rates(model: Model) -> None:
    """Yearly rates beside times in months or days are a common slip."""
    at_risk = model.weights * (model.response.lower - model.response.entry)
    rates = as_numbers(model.data[model.background], model.background)
    if (expected := model.processes.total(at_risk @ rates)) > 5 * (model.counts.events + 2):
        warn(
            f"the background rates {model.background!r} alone would give about {expected:,.0f} "
            f"events, and there are {model.counts.events:,.0f}; they must be per unit of the "
            "response's time"
        )


def add_external(model: Model, external: Any, rate_columns: Sequence[str]) -> None:
    if model.processes.several:
        raise ValueError("external= needs all the rows in one process")
    covariates = [name for design in model.designs for name in design.columns]
    own_background = isinstance(model.background, str)
    covariates += [] if own_background else rate_columns
    try:
        if is_life_table(model.background):
            model.background._check_scope(as_table(external))
        model.external = read_external(external, covariates, own_background)
        vars(model).pop("observations", None)
        model.observations  # noqa: B018 - refuses unseen levels now
    except ValueError as problem:
        raise ValueError(f"in external=, {problem}") from None
