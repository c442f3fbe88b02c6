"""Centring and scaling the sampler's coordinates at the posterior mode.

The curvature comes from differences of the gradient that NUTS needs anyway. It only has to be
roughly right, and an exact Hessian would take longer to compile than the sampling takes.
"""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
import scipy.optimize

from ggjax.regression.bayes._lift import Lift
from ggjax.regression.bayes._priors import Priors
from ggjax.regression.bayes._target import FrailtyMap, Guard, Target
from ggjax.regression.model._blocks import run_stored
from ggjax.regression.model._coordinates import natural_steps, units
from ggjax.regression.model._likelihood import Likelihood
from ggjax.regression.model._placing import padded_rows, placed
from ggjax.regression.model._slopes import Slopes
from ggjax.regression.model._spec import Spec

_WALL = 1e30  # stands for an infinite potential, from which a line search cannot back away


def _value_and_gradient(target: Target, u: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(target.potential)(u)  # type: ignore[no-any-return]


def _coefficients(target: Target, u: jax.Array) -> jax.Array:
    return target.decode(u)[0].coefficients


def evaluate(target: Target, u: np.ndarray) -> tuple[float, np.ndarray]:
    """The potential and its gradient; inf and 0 if either is not finite."""
    value, gradient = map(np.array, run_stored(_value_and_gradient, (), target, u))
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        return math.inf, np.zeros_like(u)
    return float(value), gradient


def standardise(target: Target) -> Target:
    """The same posterior, with u = 0 near its mode and its curvature there near the identity."""
    u = np.zeros(target.size)
    if evaluate(target, u)[0] == math.inf:
        raise ValueError("the data have no likelihood under these priors and fixed values")
    if target.lift is not None:  # it is aimed better once the posterior's shape is known
        target, u = _rescaled(target, _descend(target, u))
        target = _aimed_again(target, u)
    for _ in range(2):  # the second descent runs in well-scaled coordinates
        target, u = _rescaled(target, _descend(target, u))
    return target if target.frailty is None else _with_group_information(target, u)


def rough_target(spec: Spec, start: np.ndarray, priors: Priors) -> Target:
    """Coordinates in which the design is orthonormal and a unit is about one standard error."""
    if not (spec.frailty or spec.free.any()):
        raise ValueError("every coefficient is fixed, so there is nothing to sample")
    family, origin = spec.family, priors.centre(start)
    spread = units(spec, start)[family.main]
    steps = priors.centring @ natural_steps(spec, start) / math.sqrt(max(spec.counts.weight, 1))
    for chosen in priors.chosen:
        origin[chosen.position] = chosen.to_free(origin[chosen.position])
        if chosen.bounded:
            steps[chosen.position] *= 0.1 / np.linalg.norm(steps[chosen.position])
    frailty = None
    if spec.frailty is not None and priors.frailty is not None:
        nothing = np.zeros(len(spec.frailty.labels))
        free_sd = np.float64(priors.frailty.to_free(math.log(spread / 2)))
        frailty = FrailtyMap(free_sd, nothing, nothing, np.zeros((len(nothing), steps.shape[1])))
    guard, bounded = None, [chosen.position for chosen in priors.chosen if chosen.bounded]
    if family.support and family.scale is not None:
        scale = spec.intercept(family.scale)
        if scale is not None and scale not in bounded and spec.free[scale]:
            guard = Guard(scale, family.support)
    # Arrays of one type, so that a prior's Python numbers and NumPy's compile the same code.
    priors = jax.tree.map(np.asarray, priors)
    if spec.mesh is None:
        likelihood = jax.device_put(padded_rows(Likelihood.of(spec)))
    else:
        likelihood = placed(spec, spec.mesh)
    slopes = Slopes.of(spec)
    lift = None if slopes is None else _aimed(Lift.of(slopes), priors, start, steps)
    return Target(guard, spec.mesh, likelihood, priors, origin, steps, frailty, lift)


def _aimed(lift: Lift, priors: Priors, centre: np.ndarray, steps: np.ndarray) -> Lift:
    """`lift`, in a direction among `steps` that moves no coefficient with a bounded prior."""
    bounded = [chosen.position for chosen in priors.chosen if chosen.bounded]
    if bounded:
        steps = steps @ np.linalg.svd(steps[bounded])[2][len(bounded) :].T
    return lift.aimed(centre, priors.uncentring @ steps)


def _aimed_again(target: Target, u: np.ndarray) -> Target:
    """The same posterior, lifted in the direction that suits its spread about `u`."""
    assert target.lift is not None
    priors, units = target.priors, np.eye(target.size)[: target.steps.shape[1]]
    centre, *around = (
        np.asarray(run_stored(_coefficients, (), target, u + s)) for s in (0, *units, *-units)
    )
    ahead, behind = np.reshape(around, (2, len(units), len(centre)))
    origin, steps = priors.centre(centre), priors.centre(ahead - behind).T / 2
    held = ~target.steps.any(axis=1)
    held[[chosen.position for chosen in priors.chosen if chosen.bounded]] = True
    origin[held], steps[held] = target.origin[held], target.steps[held]
    lift = _aimed(target.lift, priors, centre, steps)
    return dataclasses.replace(target, origin=origin, steps=steps, lift=lift)


def _descend(target: Target, u: np.ndarray) -> np.ndarray:
    """The mode, with the frailties' standard deviation held: their joint mode says little."""
    held = np.arange(target.size) == target.steps.shape[1]
    ceiling = evaluate(target, u)[0]

    def objective(u: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = evaluate(target, u)
        if value == math.inf:
            return ceiling + 1 + u @ u, 2 * u
        return min(value, _WALL), np.where(held, 0, gradient)

    options = {"maxiter": 300, "gtol": 1e-3, "ftol": 1e-14}
    return scipy.optimize.minimize(objective, u, jac=True, method="L-BFGS-B", options=options).x


def _secant(target: Target, u: np.ndarray, direction: np.ndarray, lowest: float) -> np.ndarray:
    """The gradient's rate of change over about a standard error either way.

    A short step would mislead at a kink, which is where the mode of a GEV with covariates may lie.
    """
    for step in 0.5 ** np.arange(30):
        (high, ahead), (low, behind) = (evaluate(target, u + s * direction) for s in (step, -step))
        if max(high, low) < lowest + 2:
            break
    return (ahead - behind) / (2 * step)


def _curvature(target: Target, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Hessian's blocks: coefficients; groups by coefficients; and the groups' diagonal."""
    count, place = target.steps.shape[1], np.arange(target.size)
    lowest = evaluate(target, u)[0]
    directions = [place == i for i in range(count)] + [place > count]
    changes = np.array([_secant(target, u, each, lowest) for each in directions])
    block = changes[:count, :count]
    own = np.maximum(changes[count, count + 1 :], 1.01)  # the prior's share of it is 1
    return (block + block.T) / 2, changes[:count, count + 1 :].T, own


def _rescaled(target: Target, u: np.ndarray) -> tuple[Target, np.ndarray]:
    """Move the origin to u, and whiten the coefficients with the frailties integrated out."""
    count = target.steps.shape[1]
    block, cross, own = _curvature(target, u)
    values, vectors = np.linalg.eigh(block - cross.T / own @ cross)
    root = vectors / np.sqrt(np.maximum(np.abs(values), 1e-4)) @ vectors.T
    origin = target.origin + target.steps @ u[:count]
    moved = dataclasses.replace(target, origin=origin, steps=target.steps @ root)
    return moved, np.where(np.arange(target.size) < count, 0, u)


def _with_group_information(target: Target, u: np.ndarray) -> Target:
    """Read each group's normal likelihood off the non-centred posterior at its mode."""
    frailty: Any = target.frailty
    assert target.priors.frailty is not None
    sd = math.exp(target.priors.frailty.from_free(frailty.free_sd)[0])
    _, cross, own = _curvature(target, u)
    z, information = u[target.steps.shape[1] + 1 :], own - 1
    estimate, slope = sd * z * own / information, -sd * cross / information[:, None]
    informed = FrailtyMap(frailty.free_sd, information / sd**2, estimate, slope)
    return dataclasses.replace(target, frailty=informed)
