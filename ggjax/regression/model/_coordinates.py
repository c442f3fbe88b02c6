"""Steps in the coefficients that are free of units, so that any search meets the same problem."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ggjax.regression.design._design import Matrix
from ggjax.regression.design._whitening import whiten
from ggjax.regression.model._model import Model
from ggjax.regression.model._starts import typical_values


def units(model: Model, coefficients: np.ndarray) -> np.ndarray:
    """A natural step in each linear predictor, near these coefficients."""
    family = model.family
    result = np.ones(len(family.parameters))
    if family.units is not None:
        baseline, kept = model.restricted(family.base)
        result[: len(baseline.designs)] = family.units(baseline, coefficients[kept])
    elif family.scale is not None:
        log_scale = np.sum(model.weights * model.linear_predictors(coefficients)[family.scale])
        mean = model.processes.total(log_scale) / model.counts.weight
        result[family.with_role("location")] = math.exp(mean)
    return result


def curve_whitening(model: Model) -> np.ndarray:
    """`Model.whitening`, except that predictors that add up to one curve are whitened together."""
    base, steps = model.family.base, model.whitening.copy()
    if base.basis is not None:
        count, y = len(base.parameters), typical_values(model)[0]
        weights = base.basis.columns(y, base.constants)[0]
        pairs = zip(model.matrices[:count], weights, strict=True)
        X = np.hstack([matrix.values * weight[:, None] for matrix, weight in pairs])
        part = slice(0, X.shape[1])
        names = np.array(model.names, object)[part]
        block = whiten(X, model.free[part], model.weights, names, model.processes)
        steps[part, : block.shape[1]] = block
    return steps


def natural_steps(
    model: Model, coefficients: np.ndarray, accelerating: Sequence[str] = ()
) -> np.ndarray:
    """(coefficients, free): each moves a linear predictor by its unit in root mean square.

    The terms in `accelerating` have accelerations that are held, but move with their hazard ratios.
    """
    family, steps = model.family, curve_whitening(model)
    for part, unit in zip(model.slices, units(model, coefficients), strict=True):
        steps[part] *= unit
    for term in accelerating:
        ratio, own = (
            model.names.index(f"{name}:{term}") for name in ("log_hr", "log_acceleration")
        )
        steps[own] = steps[ratio]
    if accelerating and family.shifts_time and (intercept := model.intercept(0)) is not None:
        steps[intercept] += model.free[intercept] * model.column_means[family.main + 1] @ steps
        return steps
    for position in family.with_role("effect"):
        drift = model.column_means[position] @ steps  # how far a step moves the mean predictor
        shift, intercept = _hazard_shift(model, coefficients), model.intercept(0)
        if position == family.main and math.isfinite(shift) and intercept is not None:
            steps[intercept] -= shift * drift * model.free[intercept]
        else:
            steps /= np.hypot(1, drift)
    return steps


def centred_effects(model: Model) -> Model | None:
    """The same laws with centred hazard ratios, if the baseline makes up for that along a curve.

    A Weibull's does. With a covariate such as a calendar year, the curve is too bent to climb.
    """
    family, first = model.family, model.intercept(0)
    if not (family.structure.proportional and family.scale is not None and first is not None):
        return None
    part = model.slices[family.main]
    means = model.column_means[family.main, part]
    far = np.linalg.norm(model.column_means[family.main] @ model.whitening) > 3
    absorbs = model.free[first] and math.isfinite(_hazard_shift(model, np.zeros(len(model.names))))
    if not (far and absorbs and model.designs[family.scale].constant):
        return None

    def moved(matrices: list[Matrix]) -> list[Matrix]:
        own = matrices[family.main]
        centred = own._replace(values=own.values - means)
        return [centred if each is own else each for each in matrices]

    twin = twinned(model)
    twin.matrices = moved(model.matrices)
    twin.observations = model.observations._replace(matrices=moved(model.observations.matrices))
    return twin


def twinned(model: Model, **changes: Any) -> Model:
    """The model with some fields changed, whose rows are not read again."""
    twin = dataclasses.replace(model, **changes)
    twin.matrices, twin.observations = model.matrices, model.observations
    return twin


def uncentred(model: Model, coefficients: np.ndarray) -> np.ndarray:
    """From the coefficients of `centred_effects(model)` to those of `model`."""
    result, drift = coefficients.copy(), model.column_means[model.family.main] @ coefficients
    result[model.intercept(0)] -= _hazard_shift(model, coefficients) * drift
    return result


def _hazard_shift(model: Model, coefficients: np.ndarray) -> float:
    """How the baseline can make up for a change in the mean log hazard ratio, if it can."""
    base = model.family.base
    if base.hazard_shift is None or base.shape_range is not None:
        return math.nan
    return float(base.hazard_shift(*(model.column_means @ coefficients)[: len(base.parameters)]))
