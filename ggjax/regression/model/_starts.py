"""Starting values from least squares and, for the GEV, L-moments. Nothing here compiles."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ggjax.regression.model._spec import Spec

_SAMPLE = 20_000


def from_least_squares(spec: Spec) -> np.ndarray:
    """A start for a location of log time, its log scale if there is one, and shapes of 0."""
    y, known, _ = typical_values(spec)
    coefficients = np.nan_to_num(spec.fixed)
    move_to(spec, coefficients, 0, y)
    spread = spread_of(spec, (y - spec.linear_predictors(coefficients)[0])[known], y)
    for position in range(1, len(spec.designs)):
        move_to(spec, coefficients, position, math.log(spread) if position == 1 else 0.0)
    return coefficients


def from_l_moments(spec: Spec) -> np.ndarray:
    """A start for a GEV's location, log scale and, if it has one, shape."""
    y, known, bulk = typical_values(spec)
    coefficients = np.nan_to_num(spec.fixed)
    # Clipping keeps a few enormous maxima from deciding the slopes.
    move_to(spec, coefficients, 0, np.clip(y, bulk[0], bulk[2]))
    location = spec.linear_predictors(coefficients)[0]
    shift, scale, xi = _gev_by_l_moments(sample_of(spec, (y - location)[known]))
    scale = 1.0 if scale < 1e-12 * max(abs(bulk[1]), 1e-100) else scale  # a perfect fit
    for position, value in enumerate([location + shift, math.log(scale), xi][: len(spec.designs)]):
        move_to(spec, coefficients, position, value)
    enter_support(spec, coefficients, y, known)
    return coefficients


def move_to(spec: Spec, coefficients: np.ndarray, position: int, target: Any) -> None:
    """Set one parameter's free coefficients by least squares, so that it predicts `target`."""
    part, (X, offset) = spec.slices[position], spec.matrices[position]
    gap = spec.weights * (target - X @ coefficients[part] - offset)
    # Whitening first keeps the digits that X'X would lose to calendar years.
    steps = spec.whitening[part]
    steps = steps[:, steps.any(axis=0)]
    moments = steps.T @ (X.T @ (gap if len(X) == len(gap) else gap.sum(keepdims=True)))
    coefficients[part] += steps @ spec.processes.total(moments) / spec.counts.weight


def typical_values(spec: Spec) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's y, where that is known, and the 2nd, 50th and 98th percentiles.

    A censored row's y is the middle of its interval, or its one finite end.
    """
    lower, upper = map(spec.family.transform, (spec.response.lower, spec.response.upper))
    lower = np.where(np.isfinite(lower), lower, upper)
    y = (lower + np.where(np.isfinite(upper), upper, lower)) / 2
    known = np.isfinite(y) & (spec.weights > 0)
    ordered = np.sort(sample_of(spec, y[known]))
    bulk = np.interp([0.02, 0.5, 0.98], np.linspace(0, 1, len(ordered)), ordered)
    return np.where(known, y, bulk[1]), known, bulk


def sample_of(spec: Spec, values: np.ndarray) -> np.ndarray:
    return np.concatenate(spec.processes.gather(values[:: len(values) // _SAMPLE + 1]))


def _largest(spec: Spec, values: np.ndarray) -> float:
    return max(spec.processes.gather(float(values.max(initial=0))))


def spread_of(spec: Spec, residuals: np.ndarray, y: np.ndarray) -> float:
    """The root mean square, or more if that leaves a row far out in a doubly exponential tail."""
    typical = np.sqrt(np.mean(sample_of(spec, residuals) ** 2))
    spread = max(typical, _largest(spec, np.abs(residuals)) / 8)
    return spread if spread > 1e-12 * max(_largest(spec, np.abs(y)), 1e-100) else 1.0


def _gev_by_l_moments(values: np.ndarray) -> tuple[float, float, float]:
    """The GEV's loc, scale and xi, by Hosking, Wallis and Wood (1985), with xi kept moderate."""
    x, n = np.sort(values), len(values)
    if n < 3 or x[0] == x[-1]:
        return 0.0, float(np.ptp(x)), 0.0
    rank = np.arange(n)
    b0, b1 = x.mean(), np.mean(x * rank / (n - 1))
    b2 = np.mean(x * rank * (rank - 1) / ((n - 1) * (n - 2)))
    l2, l3 = 2 * b1 - b0, 6 * b2 - 6 * b1 + b0
    c = 2 / (3 + l3 / l2) - math.log(2) / math.log(3)
    k = float(np.clip(7.8590 * c + 2.9554 * c * c, -0.9, 0.5))
    k = math.copysign(max(abs(k), 1e-6), k)
    scale = l2 * k / (-math.expm1(-k * math.log(2)) * math.gamma(1 + k))
    return b0 - scale * (1 - math.gamma(1 + k)) / k, scale, -k


def enter_support(spec: Spec, coefficients: np.ndarray, y: np.ndarray, known: np.ndarray) -> None:
    """Widen the law, or failing that flatten or move it, until every row is well inside."""
    family = spec.family
    movable = {
        parameter.role: position
        for position, parameter in enumerate(family.parameters)
        if spec.free[spec.slices[position]].any()
    }
    for _ in range(60):
        etas = spec.linear_predictors(coefficients)
        location, log_scale, xi = (
            (*etas, 0.0) if family.support is None else family.support(*family.arguments(etas))
        )
        z = (y - location) / np.exp(log_scale)
        excess = _largest(spec, np.maximum(-xi * z / 0.8, -z / 4)[known])
        targets = {
            "scale": log_scale + math.log(1.1 * max(excess, 1)),
            "shape": xi / 2,
            "location": location - np.where(xi < 0, -0.5, 0.5) * np.exp(log_scale),
        }
        role = next((role for role in targets if role in movable), None)
        if excess <= 1 or role is None:
            return
        move_to(spec, coefficients, movable[role], targets[role])
