"""From a model, rows and draws of its unknowns, to a `Population`."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.families.building._averaging import WANING_NODES, waning
from ggjax.regression.design._table import select
from ggjax.regression.model._family import NamedLaw
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._terms import Predictor
from ggjax.regression.prediction._background import Background
from ggjax.regression.prediction._dual import plain
from ggjax.regression.prediction._group_effects import (
    Effects,
    averaged_over_groups,
    in_their_groups,
)
from ggjax.regression.prediction._on_devices import Devices
from ggjax.regression.prediction._population import Population


class Draws(NamedTuple):
    """Values of a fit's unknowns, one draw a line; or as `Dual`s, one value and its slopes.

    Attributes:
        coefficients: If `marginal`, the entries of the group terms follow them.
        log_rate: (draws, 1): for peaks, the log of their number a year.
        effects: Those of the group terms. Without them, or `marginal`, every effect is 0.
        marginal: Whether to average over the law of the effects.
        mesh: The `mesh=` argument, over which they are to be spread.
    """

    coefficients: Any
    log_rate: Any = 0.0
    effects: Effects | None = None
    marginal: bool = False
    mesh: Any = None


def population_of(
    spec: Spec,
    rows: pd.DataFrame,
    draws: Draws,
    weights: np.ndarray | None = None,
    all_cause: bool = False,
) -> Population:
    family, law, coefficients = spec.family, spec.family.law, draws.coefficients
    predictors, loadings = spec.predictors(spec.matrices_for(rows)), list[Predictor]()
    if draws.marginal:
        law, loadings = averaged_over_groups(spec, rows, plain(coefficients))
    elif draws.effects is not None:
        predictors, effects = in_their_groups(spec, rows, predictors, draws.effects)
        coefficients = np.hstack([coefficients, *effects])
    arguments = [*family.arguments(predictors), *loadings]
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
def _waned(law: NamedLaw) -> NamedLaw:
    return law.derived(waning(law.law), "waning")
