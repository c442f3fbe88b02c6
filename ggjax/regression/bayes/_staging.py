"""Sorting the group terms into stages, and reading off the target what the rows say about each."""

import dataclasses
from typing import Any

import numpy as np

from ggjax.regression.bayes._probing import along, inverse_root, secants
from ggjax.regression.bayes._stages import Overlap, Stage
from ggjax.regression.bayes._target import Placed, Shared, Target
from ggjax.regression.design._groupings import distinct_lines
from ggjax.regression.model._spec import Spec, block_diagonal, slices_of

# With no more groups than this, how well an intercept is known depends much on their standard
# deviation. So they come before the coefficients, at the price of dense matrices over them.
FEW_GROUPS = 40


def blank_stages(spec: Spec) -> tuple[Stage, ...]:
    """One for each grouping, from coarse to fine, in the non-centred form."""
    sharing: dict[tuple[str, ...], list[int]] = {}
    for i, term in enumerate(spec.groups):
        sharing.setdefault(term.grouping.columns, []).append(i)
    stages, few = list[Stage](), 0
    for terms in sorted(sharing.values(), key=lambda own: spec.groups[own[0]].grouping.size):
        width = sum(spec.groups[i].width for i in terms)
        size = spec.groups[terms[0]].grouping.size
        zeros = np.zeros((width, size))
        blank = tuple(terms), zeros, np.zeros((width, width, size)), zeros
        if size <= FEW_GROUPS:
            stages.append(Stage(*blank, np.zeros((width, size, few)), rotation=np.eye(size)))
            few += zeros.size
            continue
        overlaps = tuple(
            Overlap(
                *_shared(spec, terms[0], each.terms[0]), np.zeros((width, len(each.pull), size))
            )
            for each in stages
            if each.rotation is None
        )
        stages.append(Stage(*blank, np.zeros((width, size, len(spec.names) + few)), overlaps))
    return tuple(stages)


def _shared(spec: Spec, own: int, other: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs of two terms' groups that share rows, as an `Overlap` holds them."""
    pairs, weights = np.column_stack([spec.members[i].index for i in (own, other)]), spec.weights
    for gather in (lambda each: [each], spec.processes.gather):
        pairs, places = distinct_lines(np.vstack(gather(pairs)))
        weights = np.bincount(places, np.concatenate(gather(weights)))
    first, second = pairs[weights > 0].T.astype(np.int32)
    weights = weights[weights > 0]
    return first, second, weights / np.bincount(first, weights)[first]


def informed(target: Target, at: Placed) -> Target:
    """With u = 0 at a mode, and each stage's information read there, from the last to the first.

    A stage is read in the non-centred form. Those after it follow as it moves, which takes them
    out of its curvature just as integrating would.
    """
    stages = tuple(map(_non_centred, target.stages, at.roots, at.normals))
    count = len(target.priors.mean)
    free = target.steps.shape[1] - len(at.scales)
    # Steps in the coefficients alone, each of about a standard error, and then the scales'.
    steps = np.zeros_like(target.steps)
    steps[:count, :free] = _narrowed(target.steps[:count], free)
    steps[count:, free:] = _narrowed(target.steps[count:], len(at.scales))
    changes: Any = {"origin": at.free, "steps": steps, "drift": np.zeros_like(target.drift)}
    target = dataclasses.replace(target, stages=stages, **changes)

    few = sum(stage.rotation is not None for stage in stages)
    dense = np.r_[:free, target.parts[0].stop : target.parts[few].stop]
    # From a move in the coefficients and in the rotated stages' effects, to that in `dense`.
    inverses = [
        np.kron(np.linalg.inv(r), np.eye(z.shape[1]))
        for r, z in zip(at.roots[:few], at.normals[:few], strict=True)
    ]
    to_dense = block_diagonal([_left_inverse(steps[:count, :free]), *inverses])
    for i in reversed(range(few, len(stages))):
        stage = _of_many(target, i, at, dense, to_dense)
        target = dataclasses.replace(
            target, stages=(*target.stages[:i], stage, *target.stages[i + 1 :])
        )
    if not few:
        return target

    curvature = secants(target, along(target, dense))[:, dense]
    curvature = (curvature + curvature.T) / 2
    whitening = inverse_root(curvature[:free, :free])
    slope = -whitening @ whitening @ curvature[:free, free:]
    curvature = curvature[free:, free:] + curvature[free:, :free] @ slope
    to_dense, rotated = to_dense[free:, count:], list[Stage]()
    for i, own in reversed(list(enumerate(slices_of([z.size for z in at.normals[:few]])))):
        earlier = slice(own.start)
        block, cross = _at_least_the_prior(curvature[own, own]), curvature[own, earlier]
        coupling = cross @ to_dense[earlier, earlier]
        rotated.insert(0, _of_few(stages[i], at.roots[i], at.normals[i], block, coupling))
        curvature = curvature[earlier, earlier] - cross.T @ np.linalg.solve(block, cross)
    drift = steps[:, :free] @ slope @ to_dense
    return dataclasses.replace(target, drift=drift, stages=(*rotated, *target.stages[few:]))


def with_blank_shared(target: Target) -> Target:
    """With room for `with_shared`, where it has work to do, so that one program serves both."""
    if not (places := _overlapped(target)):
        return target
    count = target.steps.shape[1] + sum(len(target.stages[i].pull) for i in places)
    shared = Shared(np.zeros((count, target.size)), np.zeros((count, count)))
    return dataclasses.replace(target, shared=shared)


def with_shared(target: Target, roots: list[np.ndarray]) -> Target:
    """Whiten the coefficients and scales together with moves of all of a stage's groups alike."""
    lines = [np.eye(target.steps.shape[1], target.size)]
    for i in _overlapped(target):
        information, root = target.stages[i].information.transpose(2, 0, 1), roots[i]
        covariance = np.linalg.inv(np.eye(len(root)) + root.T @ information @ root)
        moves = np.linalg.inv(np.linalg.cholesky(covariance)).T.reshape(len(root), -1)
        lines.append(np.zeros((len(root), target.size)))
        lines[-1][:, target.parts[i + 1]] = np.linalg.qr(moves.T)[0].T
    directions = np.vstack(lines)
    change = inverse_root(secants(target, directions) @ directions.T, 1e-6)
    return dataclasses.replace(target, shared=Shared(directions, change - np.eye(len(change))))


def _overlapped(target: Target) -> list[int]:
    return [i for i, stage in enumerate(target.stages[:-1]) if stage.rotation is None]


def _narrowed(steps: np.ndarray, rank: int) -> np.ndarray:
    """So many steps that span the same ellipsoid."""
    sizes = np.linalg.norm(steps, axis=1, keepdims=True)
    return steps @ np.linalg.svd(steps / np.where(sizes > 0, sizes, 1))[2][:rank].T  # type: ignore[no-any-return]


def _left_inverse(steps: np.ndarray) -> np.ndarray:
    sizes = np.linalg.norm(steps, axis=1)
    sizes[sizes == 0] = 1
    return np.linalg.pinv(steps / sizes[:, None]) / sizes  # type: ignore[no-any-return]


def _at_least_the_prior(precision: np.ndarray) -> np.ndarray:
    """Where a likelihood is not concave, it counts as flat."""
    values, vectors = np.linalg.eigh((precision + precision.mT) / 2)
    return vectors * np.maximum(values, 1)[..., None, :] @ vectors.mT  # type: ignore[no-any-return]


def _non_centred(stage: Stage, root: np.ndarray, z: np.ndarray) -> Stage:
    """One whose normals are z + u."""
    overlaps = tuple(each._replace(coupling=0 * each.coupling) for each in stage.overlaps)
    rotation = None if stage.rotation is None else np.eye(z.shape[1])
    blank = 0 * stage.information, np.linalg.solve(root.T, z), 0 * stage.coupling
    return Stage(stage.terms, root @ z, *blank, overlaps, rotation)


def _holding(
    stage: Stage, root: np.ndarray, z: np.ndarray, precision: np.ndarray, coupling: np.ndarray
) -> Stage:
    """With each group's `precision` and `coupling`, which were read in the normals z."""
    inverse = np.linalg.inv(root)
    information = (inverse.T @ (precision - np.eye(len(z))) @ inverse).transpose(1, 2, 0)
    pull = inverse.T @ np.einsum("gij,jg->ig", precision, z)
    coupling = np.tensordot(inverse.T, coupling, 1)
    return dataclasses.replace(stage, information=information, pull=pull, coupling=coupling)


def _of_few(
    stage: Stage, root: np.ndarray, z: np.ndarray, precision: np.ndarray, coupling: np.ndarray
) -> Stage:
    """Rotated so that what the coefficients can absorb, such as the groups' mean, stands apart."""
    precision = precision.reshape(*z.shape, *z.shape)
    rotation = np.linalg.eigh(np.einsum("igih->gh", precision))[1]
    precision = np.einsum("gk,igjh,hk->kij", rotation, precision, rotation, optimize=True)
    coupling = rotation.T @ coupling.reshape(*z.shape, coupling.shape[1])
    stage = dataclasses.replace(stage, rotation=rotation)
    return _holding(stage, root, z @ rotation, precision, coupling)


def _of_many(
    target: Target, place: int, at: Placed, dense: np.ndarray, to_dense: np.ndarray
) -> Stage:
    """All the groups move at once, since no two of them share a row."""
    stage, root, z = target.stages[place], at.roots[place], at.normals[place]

    def felt(directions: Any) -> np.ndarray:
        lines = secants(target, directions)[:, target.parts[place + 1]]
        return lines.T.reshape(*z.shape, len(lines))

    def of_all(place: int, signs: Any = 1) -> np.ndarray:
        width, size = at.normals[place].shape
        directions = np.zeros((width, target.size))
        directions[:, target.parts[place + 1]] = np.kron(np.eye(width), signs * np.ones(size))
        return felt(directions)

    # A later grouping that crosses this one ties its groups together. Random signs cancel that.
    signs = np.random.default_rng(0).choice([-1, 1], z.shape[1])
    precision = _at_least_the_prior((of_all(place, signs) * signs[:, None]).swapaxes(0, 1))
    overlaps, inverse = [], np.linalg.inv(root)
    for other, each in enumerate(stage.overlaps, place - len(stage.overlaps)):
        read = np.einsum("ji,jgk,kl->ilg", inverse, of_all(other), np.linalg.inv(at.roots[other]))
        overlaps.append(each._replace(coupling=read))
    stage = dataclasses.replace(stage, overlaps=tuple(overlaps))
    return _holding(stage, root, z, precision, felt(along(target, dense)) @ to_dense)
