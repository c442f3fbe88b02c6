"""The search for many groups' maxima. Whatever is not plainly regular is left for `fit`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.estimation._sandwich import pooled_sandwich_roots
from ggjax.regression.estimation._search import NEAR
from ggjax.regression.estimation._shape_profile import Shape
from ggjax.regression.estimation._stacks import covariance_roots
from ggjax.regression.estimation.batch._newton import MAXIMUM, Ascents
from ggjax.regression.estimation.batch._profiles import stands_alone
from ggjax.regression.estimation.batch._surfaces import Surfaces, taken
from ggjax.regression.model._pool import Pool
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._terms import Predictor

_BLOCKS_AT_ONCE = 16  # between two reports of progress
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
    """`mesh` is as `device_path` gives it. `advance` is told how many more groups are done."""
    spec, count = pool.spec, len(pool.members)
    with np.errstate(all="ignore"):
        surfaces = Surfaces(pool, mesh)
        frame, size = surfaces.coordinates, surfaces.size
        events = pool.runs.total(spec.weights * ~spec.response.right_censored)
        candidates = np.flatnonzero(frame.full_rank & (events > 0) & surfaces.small_enough)
        regular, value = np.zeros(count, bool), np.full(count, np.nan)
        z, roots = np.zeros((count, size)), np.zeros((count, size, size))
        at_once = _BLOCKS_AT_ONCE * surfaces.executor.most_groups
        for start in range(0, len(candidates), at_once):
            groups, points, own_roots = _regular(surfaces, candidates[start : start + at_once])
            regular[groups], value[groups] = True, points.value
            z[groups], roots[groups] = points.z, own_roots
            advance(len(groups))
        errors = ["the exact Hessian"] * count
        if robust or cluster is not None:
            scores = surfaces.scores(np.flatnonzero(regular), z[regular])
            roots, errors, usable = pooled_sandwich_roots(pool, scores, roots, cluster)
            regular &= usable
        else:
            roots /= np.sqrt(frame.mean_weight)[:, None, None]
        coefficients = frame.anchor + (frame.steps @ z[..., None])[..., 0]
        notes = _cautions(pool, coefficients, regular)
        roots, loglik = frame.steps @ roots, value * frame.mean_weight
    return Maxima(regular, coefficients, roots, loglik, errors, notes)


def _regular(surfaces: Surfaces, groups: np.ndarray) -> tuple[np.ndarray, Ascents, np.ndarray]:
    """Those of the groups that have a regular maximum, the points, and their covariances' roots."""
    frame, shapes = surfaces.coordinates, surfaces.roles == "shape"
    shape = Shape.of(surfaces.spec, frame.parts, frame.anchor)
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
    before = covariance_roots(near.hessian, _LEAST_CURVATURE)
    step = (before @ (near.gradient[:, None] @ before).mT)[..., 0]
    points = surfaces.climb(groups, near.z + step, rough=np.inf)
    roots = covariance_roots(points.hessian, _LEAST_CURVATURE)
    errors = np.linalg.norm(roots, axis=2)
    steady = np.abs(errors / np.linalg.norm(before, axis=2) - 1) < _STEADY
    kept = np.flatnonzero((points.status == MAXIMUM) & (steady & (errors < _WIDEST)).all(axis=1))
    if shape is not None:
        own = groups[kept], taken(points, kept), errors[kept, shape.axis]
        kept = kept[stands_alone(surfaces, shape, *own)]
    return groups[kept], taken(points, kept), roots[kept]


def _cautions(
    pool: Pool, coefficients: np.ndarray, regular: np.ndarray
) -> dict[int, tuple[str, ...]]:
    spec, base = pool.spec, pool.spec.family.base
    if base.search.irregular is None:
        return {}

    def by_group(predictor: Predictor) -> Any:
        if predictor.constant:
            return predictor(coefficients)
        values = predictor.by_row(lambda i: pool.runs.spread(coefficients[:, i]))
        return np.split(predictor.shifted(values), pool.runs.starts[1:])

    etas = map(by_group, spec.predictors()[: len(base.parameters)])
    notes = enumerate(map(base.search.irregular, *etas))
    return {member: (note,) for member, note in notes if note and regular[member]}
