"""Centring and scaling the sampler's coordinates at the posterior mode."""

import dataclasses
import math

import jax
import numpy as np
import scipy.optimize

from ggjax.regression.bayes._chosen import Chosen
from ggjax.regression.bayes._guards import guards_for
from ggjax.regression.bayes._lift import Lift
from ggjax.regression.bayes._priors import Priors
from ggjax.regression.bayes._probing import along, evaluate, inverse_root, secants
from ggjax.regression.bayes._spread_priors import spread_priors
from ggjax.regression.bayes._staging import blank_stages, informed, with_blank_shared, with_shared
from ggjax.regression.bayes._target import Placed, Shear, Target
from ggjax.regression.model._blocks import run_stored
from ggjax.regression.model._coordinates import centred_effects, natural_steps, units
from ggjax.regression.model._likelihood import Likelihood
from ggjax.regression.model._placing import padded_rows, placed
from ggjax.regression.model._slopes import Slopes
from ggjax.regression.model._spec import Spec, block_diagonal

_WALL = 1e30  # stands for an infinite potential, from which a line search cannot back away


def _coefficients(target: Target, u: jax.Array) -> jax.Array:
    return target.decode(u)[0].coefficients


def _placed(target: Target, u: jax.Array) -> Placed:
    return target.place(u)[0]


def _at(target: Target, u: np.ndarray) -> Placed:
    return jax.device_get(run_stored(_placed, (), target, u))  # type: ignore[no-any-return]


def standardise(target: Target) -> Target:
    """The same posterior, with u = 0 near its mode and its curvature there near the identity."""
    u = np.zeros(target.size)
    if evaluate(target, u)[0] == math.inf:
        raise ValueError("the data have no likelihood under these priors and fixed values")
    if target.stages:  # until the stages know the rows, a mode in the scales says little
        target = _rescaled(target, _descend(target, u, hold_scales=True), with_scales=False)
    if target.lift is not None:  # it is aimed better once the posterior's shape is known
        target = _aimed_again(_rescaled(target, _descend(target, u)))
    # Each descent runs in better coordinates. With the stages' Jacobians in the potential, its
    # mode is that of Laplace's approximation.
    for _ in range(3 if target.stages else 2):
        target = _rescaled(target, _descend(target, u))
    return target if target.shared is None else with_shared(target, _at(target, u).roots)


def rough_target(spec: Spec, start: np.ndarray, priors: Priors) -> Target:
    """Coordinates in which the design is orthonormal and a unit is about one standard error."""
    if not (spec.groups or spec.free.any()):
        raise ValueError("every coefficient is fixed, so there is nothing to sample")
    _refuse_bent_groups(spec)
    origin, (twin, shear) = priors.centre(start), _sheared(spec, priors)
    origin -= 0 if shear is None else shear(origin, np)
    steps = priors.centring @ natural_steps(twin, start) / math.sqrt(max(spec.counts.weight, 1))
    for chosen in priors.chosen:
        origin[chosen.position] = chosen.to_free(origin[chosen.position])
        if chosen.bounded:
            steps[chosen.position] *= 0.1 / np.linalg.norm(steps[chosen.position])
    scales = _first_scales(spec, start, priors)
    stages = blank_stages(spec)
    guard, of_groups = guards_for(spec, priors, stages)
    # Arrays of one type, so that a prior's Python numbers and NumPy's compile the same code.
    priors = jax.tree.map(np.asarray, priors)
    if spec.mesh is None:
        likelihood = jax.device_put(padded_rows(Likelihood.of(spec)))
    else:
        likelihood = placed(spec, spec.mesh)
    slopes = Slopes.of(spec)
    lift = None if slopes is None else _aimed(Lift.of(slopes), priors, start, steps)
    origin, steps = np.append(origin, scales), block_diagonal([steps, np.eye(len(scales)) / 2])
    drift = np.zeros((len(origin), sum(s.pull.size for s in stages if s.rotation is not None)))
    rest = origin, steps, drift, stages, None, of_groups, lift, shear
    return with_blank_shared(Target(guard, spec.mesh, likelihood, priors, *rest))


def _sheared(spec: Spec, priors: Priors) -> tuple[Spec, Shear | None]:
    """The model whose coefficients are sampled, and the way from those to this one's."""
    family, first, twin = spec.family, spec.intercept(0), centred_effects(spec)
    if twin is None or any(each.bounded and each.position == first for each in priors.chosen):
        return spec, None
    assert family.base.hazard_shift is not None
    onto = -family.base.hazard_shift(0.0, 0.0) * (np.arange(len(spec.names)) == first)
    means = spec.column_means @ priors.uncentring
    return twin, Shear(means[family.main], means[family.scale], onto)


def _refuse_bent_groups(spec: Spec) -> None:
    for term in spec.groups:
        if spec.bends_spline(term):
            raise ValueError(
                f"{term} on {term.parameter} lets a group's spline fall, and fit_bayes samples "
                "only splines that rise; move the term to the main formula"
            )


def _first_scales(spec: Spec, start: np.ndarray, priors: Priors) -> list[float]:
    """Unconstrained, for effects of half the size that the default priors expect."""
    found = list[float]()
    for prior, default in zip(
        priors.spreads, spread_priors(spec, units(spec, start), {}), strict=True
    ):
        values = [math.log(each.law.scale / 2) for each in default.chosen[: prior.width]]
        found += map(Chosen.to_free, prior.chosen, [*values, *[0.0] * len(prior.chosen)])
    return found


def _aimed(lift: Lift, priors: Priors, centre: np.ndarray, steps: np.ndarray) -> Lift:
    """`lift`, in a direction among `steps` that moves no coefficient with a bounded prior."""
    bounded = [chosen.position for chosen in priors.chosen if chosen.bounded]
    if bounded:
        steps = steps @ np.linalg.svd(steps[bounded])[2][len(bounded) :].T
    return lift.aimed(centre, priors.uncentring @ steps)


def _aimed_again(target: Target) -> Target:
    """The same posterior, lifted in the direction that suits its spread about u = 0."""
    assert target.lift is not None
    priors, count = target.priors, len(target.priors.mean)
    units = np.eye(target.steps.shape[1], target.size)
    centre, *around = (
        np.asarray(run_stored(_coefficients, (), target, s))
        for s in (np.zeros(target.size), *units, *-units)
    )
    ahead, behind = np.reshape(around, (2, len(units), len(centre)))
    origin, steps = target.origin.copy(), target.steps.copy()
    moved = steps[:count].any(axis=1)
    moved[[chosen.position for chosen in priors.chosen if chosen.bounded]] = False
    origin[:count][moved] = priors.centre(centre)[moved]
    steps[:count][moved] = (priors.centre(ahead - behind).T / 2)[moved]
    lift = _aimed(target.lift, priors, centre, steps[:count])
    return dataclasses.replace(target, origin=origin, steps=steps, lift=lift)


def _descend(target: Target, u: np.ndarray, hold_scales: bool = False) -> np.ndarray:
    held, head = np.zeros(target.size, bool), target.steps.shape[1]
    held[head - len(target.priors.of_scales) : head] = hold_scales
    ceiling = evaluate(target, u)[0]

    def objective(u: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = evaluate(target, u)
        if value == math.inf:
            return ceiling + 1 + u @ u, 2 * u
        return min(value, _WALL), np.where(held, 0, gradient)

    options = {"maxiter": 300, "gtol": 1e-3, "ftol": 1e-14}
    return scipy.optimize.minimize(objective, u, jac=True, method="L-BFGS-B", options=options).x


def _rescaled(target: Target, u: np.ndarray, with_scales: bool = True) -> Target:
    """Move the origin to u, and whiten the coefficients and scales, with the effects following."""
    if target.stages:
        target, u = informed(target, _at(target, u)), np.zeros_like(u)
    head = target.steps.shape[1]
    count, whitening = head - (0 if with_scales else len(target.priors.of_scales)), np.eye(head)
    whitening[:count, :count] = inverse_root(
        secants(target, along(target, range(count)), u)[:, :count]
    )
    origin, steps = target.origin + target.steps @ u[:head], target.steps @ whitening
    guard = target.group_guard and target.group_guard.informed(target.stages)
    return dataclasses.replace(target, origin=origin, steps=steps, group_guard=guard)
