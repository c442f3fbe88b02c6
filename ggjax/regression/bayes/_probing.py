"""The target's slope and curvature, from the one gradient that NUTS needs anyway.

A curvature only has to be roughly right, and an exact Hessian would take longer to compile than the
sampling takes.
"""

import math
from collections.abc import Iterable

import jax
import numpy as np

from ggjax.regression.bayes._target import Target
from ggjax.regression.model._blocks import run_stored


def _value_and_gradient(target: Target, u: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(target.potential)(u)  # type: ignore[no-any-return]


def evaluate(target: Target, u: np.ndarray) -> tuple[float, np.ndarray]:
    """The potential and its gradient; inf and 0 if either is not finite."""
    value, gradient = map(np.array, run_stored(_value_and_gradient, (), target, u))
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        return math.inf, np.zeros_like(u)
    return float(value), gradient


def _secant(target: Target, u: np.ndarray, direction: np.ndarray, lowest: float) -> np.ndarray:
    """The gradient's rate of change over about a standard error either way.

    A short step would mislead at a kink, which is where the mode of a GEV with covariates may lie.
    """
    for step in 0.5 ** np.arange(30):
        (high, ahead), (low, behind) = (evaluate(target, u + s * direction) for s in (step, -step))
        if max(high, low) < lowest + 2:
            break
    return (ahead - behind) / (2 * step)


def secants(
    target: Target, directions: Iterable[np.ndarray], u: np.ndarray | None = None
) -> np.ndarray:
    """A line of the Hessian for each direction: at u, which by default is 0."""
    u = np.zeros(target.size) if u is None else u
    lowest = evaluate(target, u)[0]
    return np.reshape([_secant(target, u, each, lowest) for each in directions], (-1, target.size))


def along(target: Target, places: Iterable[int]) -> Iterable[np.ndarray]:
    return (np.arange(target.size) == place for place in places)


def inverse_root(matrix: np.ndarray, least: float = 1e-4) -> np.ndarray:
    """The symmetric one of a curvature, with no eigenvalue's size below `least`."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors / np.sqrt(np.maximum(np.abs(values), least)) @ vectors.T  # type: ignore[no-any-return]
