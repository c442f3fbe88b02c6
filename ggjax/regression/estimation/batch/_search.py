"""The search for many groups' maxima. Whatever is not plainly regular is left for `fit`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.estimation._search import NEAR
from ggjax.regression.estimation.batch._newton import MAXIMUM, Ascents
from ggjax.regression.estimation.batch._profiles import Shape, stands_alone
from ggjax.regression.estimation.batch._sandwich import sandwich_roots
from ggjax.regression.estimation.batch._surfaces import SLOTS, Surfaces, taken
from ggjax.regression.model._pool import Pool
from ggjax.regression.model._spec import Spec

_AT_ONCE = 16 * SLOTS  # groups between two reports of progress
# Each is far stricter than `climb`'s test, so that both give the same verdict.
_WIDEST, _STEADY, _LEAST_CURVATURE = 50.0, 0.01, 1e-8


class Maxima(NamedTuple):
    """For each member of a pool. Only where it is `regular` do the figures mean anything."""

    regular: np.ndarray
    coefficients: np.ndarray
    roots: np.ndarray
    loglik: np.ndarray
    errors: list[str]
    notes: dict[int, tuple[str, ...]]


def can_batch(spec: Spec) -> bool:
    """Whether `fit` too would make one ascent and follow the shape, and check nothing more."""
    family = spec.family
    if family.search.boundaries or family.structure.cure or family.structure.accelerated:
        return False
    identified = not family.structure.proportional or spec.designs[0].constant
    return identified and bool(spec.free.any())


def find_maxima(
    pool: Pool, robust: bool, cluster: str | None, mesh: Any, advance: Callable[[int], None]
) -> Maxima:
    """`advance` is told how many more groups are done."""
    spec, count = pool.spec, len(pool.members)
    with np.errstate(all="ignore"):
        surfaces = Surfaces(pool, mesh)
        frame, size = surfaces.coordinates, surfaces.size
        events = pool.runs.total(spec.weights * ~spec.response.right_censored)
        candidates = np.flatnonzero(frame.full_rank & (events > 0) & surfaces.small_enough)
        regular, value = np.zeros(count, bool), np.full(count, np.nan)
        z, roots = np.zeros((count, size)), np.zeros((count, size, size))
        for start in range(0, len(candidates), _AT_ONCE):
            groups, points, own_roots = _regular(surfaces, candidates[start : start + _AT_ONCE])
            regular[groups], value[groups] = True, points.value
            z[groups], roots[groups] = points.z, own_roots
            advance(len(groups))
        errors = ["the exact Hessian"] * count
        if robust or cluster is not None:
            roots, errors, usable = sandwich_roots(surfaces, z, roots, cluster)
            regular &= usable
        else:
            roots /= np.sqrt(frame.mean_weight)[:, None, None]
        coefficients = frame.anchor + (frame.steps @ z[..., None])[..., 0]
        notes = _cautions(pool, coefficients, regular)
        roots, loglik = frame.steps @ roots, value * frame.mean_weight
    return Maxima(regular, coefficients, roots, loglik, errors, notes)


def _regular(surfaces: Surfaces, groups: np.ndarray) -> tuple[np.ndarray, Ascents, np.ndarray]:
    """Those of the groups that have a regular maximum, the points, and their covariances' roots."""
    shapes, shape = surfaces.of_role("shape"), Shape.of(surfaces)
    z = np.zeros((len(groups), surfaces.size))
    if shapes.any():
        limit = np.where(shapes, 0, np.inf)
        z = surfaces.climb(groups, z, -limit, limit, rough=0.5).z
    limits = np.outer([-1, 1], np.full(surfaces.size, np.inf))
    if shape is not None:
        limits[:, shape.axis] = np.clip(shape.span.interior, -NEAR, NEAR) - shape.origin
    near = surfaces.climb(groups, z, *limits)
    groups, near = groups[near.status == MAXIMUM], taken(near, near.status == MAXIMUM)

    # The last Newton step gains less than rounding, so a trust region might refuse it.
    before = covariance_roots(near.hessian)
    step = (before @ (near.gradient[:, None] @ before).mT)[..., 0]
    points = surfaces.climb(groups, near.z + step, rough=np.inf)
    roots = covariance_roots(points.hessian)
    errors = np.linalg.norm(roots, axis=2)
    steady = np.abs(errors / np.linalg.norm(before, axis=2) - 1) < _STEADY
    kept = np.flatnonzero((points.status == MAXIMUM) & (steady & (errors < _WIDEST)).all(axis=1))
    if shape is not None:
        own = groups[kept], taken(points, kept), errors[kept, shape.axis]
        kept = kept[stands_alone(surfaces, shape, *own)]
    return groups[kept], taken(points, kept), roots[kept]


def covariance_roots(hessians: np.ndarray) -> np.ndarray:
    """`covariance_root` of each, or NaN where one is nearly singular."""
    units = (-np.diagonal(hessians, axis1=1, axis2=2)) ** -0.5
    scaled = -hessians * units[:, None] * units[..., None]
    values, vectors = np.linalg.eigh(np.where(np.isfinite(scaled), scaled, 0))
    values = np.where(values > _LEAST_CURVATURE, values, np.nan)
    return np.asarray(units[..., None] * (vectors / np.sqrt(values[:, None])) @ vectors.mT)


def _cautions(
    pool: Pool, coefficients: np.ndarray, regular: np.ndarray
) -> dict[int, tuple[str, ...]]:
    spec, base = pool.spec, pool.spec.family.base
    if base.search.irregular is None:
        return {}
    etas = []
    for design, (X, offset), part in zip(spec.designs, spec.matrices, spec.slices, strict=True):
        own = coefficients[:, part]
        if design.constant:
            etas.append(own.sum(axis=1, keepdims=True))
        else:
            etas.append(np.split((X * pool.runs.spread(own)).sum(1) + offset, pool.runs.starts[1:]))
    notes = enumerate(map(base.search.irregular, *etas[: len(base.parameters)]))
    return {member: (note,) for member, note in notes if note and regular[member]}
