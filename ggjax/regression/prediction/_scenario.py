"""From a model, rows and draws of its unknowns, to a `Population`."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.families.building._averaging import over_normal, waning
from ggjax.regression.design._design import Matrix
from ggjax.regression.design._table import select
from ggjax.regression.model._family import NamedLaw
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._background import Background
from ggjax.regression.prediction._population import Population, Predictor


class Draws(NamedTuple):
    """Values of a fit's unknowns, one draw a line; or as `Dual`s, one value and its slopes.

    Attributes:
        log_rate: (draws, 1): for peaks, the log of their number a year.
        frailties: (draws, groups), and `groups_of`, which gives the groups of a table's rows.
        frailty_sd: (draws, 1), in place of those, to average over the frailty's law.
    """

    coefficients: Any
    log_rate: Any = 0.0
    frailties: np.ndarray | None = None
    groups_of: Any = None
    frailty_sd: np.ndarray | None = None


def population_of(
    spec: Spec,
    rows: pd.DataFrame,
    draws: Draws,
    weights: np.ndarray | None = None,
    all_cause: bool = False,
) -> Population:
    family, law = spec.family, spec.family.law
    matrices = spec.matrices_for(rows)
    pairs = zip(spec.slices, matrices, strict=True)
    predictors = [Predictor(draws.coefficients[:, part], matrix, part) for part, matrix in pairs]
    if draws.frailties is not None:
        random = {"shifts": draws.frailties, "groups": draws.groups_of(rows)}
        predictors[family.main] = predictors[family.main]._replace(**random)
    arguments = family.arguments(predictors)
    if draws.frailty_sd is not None:
        place = next(i for i, each in enumerate(arguments) if each is predictors[family.main])
        law = _averaged(law, place)
        arguments.append(Predictor(draws.frailty_sd, Matrix(np.ones((1, 1)), 0.0)))
    background = None
    if all_cause:
        table = spec.background
        cohort = table._cohort(select(rows, [*table.row_columns, *table._checked_columns(rows)]))
        background = Background.of(cohort, len(rows))
    weights = np.ones(len(rows)) if weights is None else weights
    return Population(law, family.log_time, arguments, weights, None, background)


def with_waning(first: Population, second: Population, wane: tuple[float, float]) -> Population:
    """The first population, each of whose rows takes on the hazard of its twin in the second."""
    arguments = [*first.arguments, *second.arguments, *wane]
    return replace(first, law=_waned(first.law), arguments=arguments)


@functools.cache
def _averaged(law: NamedLaw, place: int) -> NamedLaw:
    return law.derived(over_normal(law.law, place), "over a frailty", place)


@functools.cache
def _waned(law: NamedLaw) -> NamedLaw:
    return law.derived(waning(law.law), "waning")
