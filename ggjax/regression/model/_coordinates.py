"""Steps in the coefficients that are free of units, so that any search meets the same problem."""

import dataclasses
import math
from typing import Any, TypeVar

import numpy as np

from ggjax.regression.design._design import Matrix
from ggjax.regression.design._whitening import whiten
from ggjax.regression.model._marginal import MarginalSpec
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._starts import typical_values

_Spec = TypeVar("_Spec", bound=Spec)


def units(spec: Spec, coefficients: np.ndarray) -> np.ndarray:
    """A natural step in each linear predictor, near these coefficients."""
    family = spec.family
    result = np.ones(len(family.parameters))
    if family.search.units is not None:
        baseline, kept = spec.restricted(family.base)
        result[: len(baseline.designs)] = family.search.units(baseline, coefficients[kept])
    elif family.scale is not None:
        log_scale = np.sum(spec.weights * spec.linear_predictors(coefficients)[family.scale])
        mean = spec.processes.total(log_scale) / spec.counts.weight
        result[family.with_role("location")] = math.exp(mean)
    return result


def curve_whitening(spec: Spec) -> np.ndarray:
    """`Spec.whitening`, except that predictors that add up to one curve are whitened together."""
    base, steps = spec.family.base, spec.whitening.copy()
    if base.basis is not None:
        count, y = len(base.parameters), typical_values(spec)[0]
        weights = base.basis.columns(y, base.constants)[0]
        pairs = zip(spec.matrices[:count], weights, strict=True)
        X = np.hstack([matrix.values * weight[:, None] for matrix, weight in pairs])
        part = slice(0, X.shape[1])
        names = np.array(spec.names, object)[part]
        block = whiten(X, spec.free[part], spec.weights, names, spec.processes)
        steps[part, : block.shape[1]] = block
    return steps


def natural_steps(spec: Spec, coefficients: np.ndarray) -> np.ndarray:
    """(coefficients, free): each moves a linear predictor by its unit in root mean square."""
    family, steps = spec.family, curve_whitening(spec)
    sizes = units(spec, coefficients)
    for part, unit in zip(spec.slices, sizes, strict=True):
        steps[part] *= unit
    if isinstance(spec, MarginalSpec):
        for group, part in zip(spec.groups, spec.entry_slices, strict=True):
            steps[part] *= max(sizes[spec.position_of(group)], np.abs(coefficients[part]).max())
    for term in spec.accelerating:
        ratio, own = (spec.names.index(f"{name}:{term}") for name in ("log_hr", "log_acceleration"))
        steps[own] = steps[ratio]
    if spec.accelerating and family.shifts_time and (intercept := spec.intercept(0)) is not None:
        steps[intercept] += spec.free[intercept] * spec.column_means[family.main + 1] @ steps
        return steps
    for position in family.with_role("effect"):
        drift = spec.column_means[position] @ steps  # how far a step moves the mean predictor
        shift, intercept = _hazard_shift(spec, coefficients), spec.intercept(0)
        if position == family.main and math.isfinite(shift) and intercept is not None:
            steps[intercept] -= shift * drift * spec.free[intercept]
        else:
            steps /= np.hypot(1, drift)
    return steps


def starting_point(spec: Spec, start: np.ndarray | None = None) -> np.ndarray:
    """`start`, or the family's own; with some spread for each group term that has none."""
    start = spec.family.search.start(spec) if start is None else start.copy()
    if not isinstance(spec, MarginalSpec):
        return start
    for term, part in zip(spec.groups, spec.entry_slices, strict=True):
        if not start[part].any():
            position = spec.position_of(term)
            size = min(spec.family.parameters[position].prior.slope_sd, 1) / 2
            start[part] = size * units(spec, start)[position] * spec.diagonal[part]
    return start


def centred_effects(spec: Spec) -> Spec | None:
    """The same laws with centred hazard ratios, if the baseline makes up for that along a curve.

    A Weibull's does. With a covariate such as a calendar year, the curve is too bent to climb.
    """
    family, first = spec.family, spec.intercept(0)
    if not (family.structure.proportional and family.scale is not None and first is not None):
        return None
    part = spec.slices[family.main]
    means = spec.column_means[family.main, part]
    far = np.linalg.norm(spec.column_means[family.main] @ spec.whitening) > 3
    absorbs = spec.free[first] and math.isfinite(_hazard_shift(spec, np.zeros(len(spec.names))))
    if not (far and absorbs and spec.is_constant(family.scale)):
        return None

    def moved(matrices: list[Matrix]) -> list[Matrix]:
        own = matrices[family.main]
        centred = own._replace(values=own.values - means)
        return [centred if each is own else each for each in matrices]

    twin = dataclasses.replace(spec)
    twin.matrices = moved(spec.matrices)
    twin.observations = spec.observations._replace(matrices=moved(spec.observations.matrices))
    return twin


def twinned(spec: _Spec, **changes: Any) -> _Spec:
    """The model with some fields changed, whose rows are not read again."""
    twin = dataclasses.replace(spec, **changes)
    twin.matrices, twin.observations = spec.matrices, spec.observations
    twin.whole = spec.whole or spec if twin.groups == spec.groups else None
    twin.members = spec.members if twin.groups else []
    return twin


def uncentred(spec: Spec, coefficients: np.ndarray) -> np.ndarray:
    """From the coefficients of `centred_effects(spec)` to those of `spec`."""
    result, drift = coefficients.copy(), spec.column_means[spec.family.main] @ coefficients
    result[spec.intercept(0)] -= _hazard_shift(spec, coefficients) * drift
    return result


def _hazard_shift(spec: Spec, coefficients: np.ndarray) -> float:
    """How the baseline can make up for a change in the mean log hazard ratio, if it can."""
    base = spec.family.base
    if base.hazard_shift is None or base.search.shape_range is not None:
        return math.nan
    return float(base.hazard_shift(*(spec.column_means @ coefficients)[: len(base.parameters)]))
