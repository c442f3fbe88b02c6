"""From a model, rows and draws of its unknowns, to a `Population`."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.families.building._averaging import WANING_NODES, over_normal, waning
from ggjax.regression.design._table import select
from ggjax.regression.model._family import NamedLaw
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._terms import Level, Predictor
from ggjax.regression.prediction._background import Background
from ggjax.regression.prediction._on_devices import Devices
from ggjax.regression.prediction._population import Population


class Draws(NamedTuple):
    """Values of a fit's unknowns, one draw a line; or as `Dual`s, one value and its slopes.

    Attributes:
        log_rate: (draws, 1): for peaks, the log of their number a year.
        frailties: (draws, groups), the last of which is a new one.
        frailty_sd: (draws, 1), in place of those, to average over the frailty's law.
        mesh: The `mesh=` argument, over which they are to be spread.
    """

    coefficients: Any
    log_rate: Any = 0.0
    frailties: np.ndarray | None = None
    frailty_sd: np.ndarray | None = None
    mesh: Any = None


def population_of(
    spec: Spec,
    rows: pd.DataFrame,
    draws: Draws,
    weights: np.ndarray | None = None,
    all_cause: bool = False,
) -> Population:
    family, law = spec.family, spec.family.law
    coefficients = draws.coefficients
    if draws.frailties is None:
        arguments = family.arguments(spec.predictors(spec.matrices_for(rows)))
    else:
        arguments = family.arguments(spec.predictors_for(rows))
        coefficients = np.hstack([coefficients, draws.frailties])
    if draws.frailty_sd is not None:
        law = _averaged(law, family.main + len(family.constants) * family.structure.proportional)
        arguments.append(Predictor((Level(len(spec.names), 1),)))
        coefficients = np.hstack([coefficients, draws.frailty_sd])
    background = None
    if all_cause:
        table = spec.background
        cohort = table._cohort(select(rows, [*table.row_columns, *table._checked_columns(rows)]))
        background = Background.of(cohort, len(rows))
    weights = np.ones(len(rows)) if weights is None else weights
    rest = weights, None, background, Devices.chosen(draws.mesh)
    return Population(law, family.log_time, arguments, coefficients, *rest)


def with_waning(first: Population, second: Population, wane: tuple[float, float]) -> Population:
    """The first population, each of whose rows takes on the hazard of its twin in the second."""
    arguments = [*first.arguments, *second.arguments, *wane]
    devices = first.devices and first.devices._replace(nodes=len(WANING_NODES))
    return replace(first, law=_waned(first.law), arguments=arguments, devices=devices)


@functools.cache
def _averaged(law: NamedLaw, place: int) -> NamedLaw:
    return law.derived(over_normal(law.law, place), "over a frailty", place)


@functools.cache
def _waned(law: NamedLaw) -> NamedLaw:
    return law.derived(waning(law.law), "waning")
