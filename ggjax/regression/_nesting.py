"""Whether one model is a special case of another, judged on the designs themselves.

Random coefficients of the smaller model give each row's linear predictors. These are carried to the
larger family along the declared nestings, and the larger designs must be able to reproduce them.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ggjax.regression.model._coordinates import natural_steps
from ggjax.regression.model._families import FAMILIES
from ggjax.regression.model._family import Family
from ggjax.regression.model._group_building import same_groups, sharing_groups
from ggjax.regression.model._group_terms import GroupTerm
from ggjax.regression.model._policy import Boundary
from ggjax.regression.model._spec import Spec, block_diagonal

_MOST_ROWS = 20_000


def boundaries_between(smaller: Spec, estimate: np.ndarray, larger: Spec) -> list[Boundary]:
    """The larger model's boundaries on which the smaller lies.

    Raises:
        ValueError: If the smaller is not nested in it.
    """
    small, large = smaller.family, larger.family
    estimate = np.where(np.isfinite(estimate), estimate, 0)
    steps = natural_steps(smaller, estimate)
    coefficients = estimate + steps @ np.random.default_rng(0).uniform(0.05, 0.2, steps.shape[1])
    rows = _telling_rows([smaller, larger])
    etas = [
        np.broadcast_to(eta, len(smaller.data))[rows]
        for eta in smaller.linear_predictors(coefficients)
    ]
    count = len(small.base.parameters)
    added = dict(zip((each.name for each in small.parameters[count:]), etas[count:], strict=True))
    if large.structure.cure == "nonmixture" and not small.structure.cure:
        raise ValueError(
            "a non-mixture model does not become its baseline as the share cured goes to 0, so "
            "the fits are not nested; compare their AIC, or test a mixture"
        )
    if small.structure.cure not in (None, large.structure.cure):
        raise ValueError(
            "the smaller fit has a model of cure that the larger lacks; compare their AIC"
        )
    with np.errstate(all="ignore"):
        candidates = list(_carried(small.base, etas[:count], large.base))
    if not candidates:
        raise ValueError(
            f"{small.base.title} is not nested in {large.base.title}; compare their AIC"
        )
    for baseline in candidates:
        wanted = dict(zip((each.name for each in large.parameters), baseline, strict=False))
        wanted |= {"cure": np.full(len(rows), -np.inf)} if large.structure.cure else {}
        wanted |= added
        edges = [
            each for each in large.search.boundaries if np.isneginf(wanted[each.parameter]).all()
        ]
        if _reproduces(larger, rows, wanted, edges):
            return edges
    raise ValueError(
        "the smaller fit is not nested: it has offsets, fixed values or terms that the larger "
        "lacks; compare their AIC"
    )


def variances_between(smaller: Spec, estimate: np.ndarray, larger: Spec) -> int:
    """How many dimensions of the larger model's group effects have no variance in the smaller.

    Raises:
        ValueError: If the smaller's group terms are not among those that the larger allows.
    """
    rng, rank = np.random.default_rng(0), 0
    for sharing in sharing_groups(smaller):
        term, index = smaller.groups[sharing[0]], smaller.members[sharing[0]].index
        own = [
            i
            for i, (other, members) in enumerate(zip(larger.groups, larger.members, strict=True))
            if other.parameter == term.parameter and same_groups(index, members.index)
        ]
        if own and _moves_alone(smaller, estimate, larger, term):
            wanted, columns = _orthonormal(smaller, sharing), _orthonormal(larger, own)
            roots = [
                smaller.groups[i].root(rng.uniform(0.5, 1, len(smaller.groups[i].spread_names)))
                for i in sharing
            ]
            wanted = wanted @ block_diagonal(roots)
            root = np.linalg.lstsq(columns, wanted)[0]
            blocks = [
                each.root(np.ones(len(each.spread_names)))
                for each in (larger.groups[i] for i in own)
            ]
            allowed = block_diagonal([each @ each.T for each in blocks]) > 0
            misses = (columns @ root - wanted).ravel(), (root @ root.T)[~allowed]
            if np.abs(np.concatenate(misses)).max() < 1e-7:
                rank += root.shape[1]
                continue
        raise ValueError(
            f"the smaller fit is not nested: it has {term} on {term.parameter}, which the larger "
            "lacks; compare their AIC"
        )
    return sum(term.width for term in larger.groups) - rank


def _orthonormal(spec: Spec, terms: list[int]) -> np.ndarray:
    return np.hstack([spec.members[i].values.T @ spec.groups[i].frame for i in terms])


def _moves_alone(smaller: Spec, estimate: np.ndarray, larger: Spec, term: GroupTerm) -> bool:
    """Whether this parameter moves its namesake alone. A gamma's sigma moves Q too."""
    small, large, position = smaller.family.base, larger.family.base, smaller.position_of(term)
    if position >= len(small.parameters):
        return True
    levels = smaller.column_means @ np.where(np.isfinite(estimate), estimate, 0)
    pair = [level + np.array([0.0, i == position]) for i, level in enumerate(levels)]
    wanted = np.arange(len(large.parameters)) == larger.position_of(term)
    with np.errstate(all="ignore"):
        return any(
            np.allclose([0 if low == high else high - low for low, high in etas], wanted)
            for etas in _carried(small, pair[: len(small.parameters)], large)
        )


def _telling_rows(models: Sequence[Spec]) -> np.ndarray:
    """All the rows in use, or of many, a spread of them and each column's extremes."""
    used = np.flatnonzero(models[0].weights > 0)
    if len(used) <= _MOST_ROWS:
        return used
    arrays = [a for spec in models for matrix in spec.matrices for a in matrix if np.ndim(a)]
    arrays = [array[used] for array in arrays if len(array) > 1]
    extremes = [
        np.ravel(find(array, axis=0)) for array in arrays for find in (np.argmin, np.argmax)
    ]
    return used[np.concatenate([np.arange(0, len(used), len(used) // _MOST_ROWS + 1), *extremes])]


def _carried(source: Family, etas: Sequence[Any], target: Family) -> Iterator[list[np.ndarray]]:
    """The target's linear predictors that give the same laws, by each path that there is."""
    shape, families = np.shape(etas[0]), dict.fromkeys([target, *FAMILIES.values()])
    waiting, seen = [(source, list(etas))], {source}
    while waiting:
        family, own = waiting.pop(0)
        own = [np.broadcast_to(eta, shape) for eta in own]
        if family is target:
            yield own
            continue
        for other in families:
            found = None
            if other in seen and other is not target:
                continue
            if nesting := other.contains(other, family):
                found = nesting.up(*own)
            elif nesting := family.contains(family, other):
                back = zip(nesting.up(*nesting.down(*own)), own, strict=True)
                same = all(np.allclose(a, b, rtol=1e-9, atol=1e-9) for a, b in back)
                found = nesting.down(*own) if same else None
            if found is not None:
                waiting.append((other, list(found)))
                seen.add(other)


def _reproduces(
    spec: Spec, rows: np.ndarray, wanted: dict[str, np.ndarray], edges: list[Boundary]
) -> bool:
    family, base = spec.family, spec.family.base
    steps, held = spec.whitening, np.nan_to_num(spec.fixed)
    # For each parameter: what its free coefficients must add, beside the columns that they have.
    systems = {}
    for parameter, (X, offset), part in zip(
        family.parameters, spec.matrices, spec.slices, strict=True
    ):
        if any(edge.parameter == parameter.name for edge in edges):
            if not (
                spec.free[part].all()
                and spec.intercept(family.position(parameter.name)) is not None
            ):
                return False
            continue
        X, offset = X[rows % len(X)], offset[rows] if np.ndim(offset) else offset
        gap = wanted.get(parameter.name, 0) - X @ held[part] - offset
        systems[parameter.name] = np.column_stack([gap, X @ steps[part]])

    def effect(name: str) -> np.ndarray:
        missing = np.zeros((len(rows), 1 + steps.shape[1]))
        missing[:, 0] = wanted.get(name, 0)
        return systems.pop(name, missing)

    first = systems.pop(base.parameters[0].name)
    acceleration = effect("log_acceleration")
    factor = effect("log_hr") - acceleration  # on the cumulative hazard
    # Where the first parameter can do the job of one of these, only their joint effect counts.
    if base.shifts_time:
        first, acceleration = first - acceleration, 0 * acceleration
    own = [wanted[each.name] for each in base.parameters]
    shift = np.reshape(np.nan if base.hazard_shift is None else base.hazard_shift(*own), (-1, 1))
    if np.isfinite(shift).all():
        first, factor = first + shift * factor, 0 * factor
    system = np.vstack([first, acceleration, factor, *systems.values()])
    if not np.isfinite(system).all():
        return False
    gap, columns = system[:, 0], system[:, 1:]
    left = gap - columns @ np.linalg.lstsq(columns, gap)[0]
    return bool(np.abs(left).max() <= 1e-7 * max(np.abs(gap).max(), 1e-3))
