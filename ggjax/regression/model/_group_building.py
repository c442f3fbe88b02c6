"""From a formula's group terms to `GroupTerm`s, refusing those that no data could determine."""

import itertools
from collections.abc import Sequence

import numpy as np

from ggjax.regression.design._bars import Bar
from ggjax.regression.design._design import Design
from ggjax.regression.design._groupings import Grouping, distinct_lines
from ggjax.regression.design._messages import counted
from ggjax.regression.design._whitening import whiten
from ggjax.regression.model._group_terms import GroupTerm, Members
from ggjax.regression.model._slopes import gains_from_falling
from ggjax.regression.model._spec import Spec

MAX_WIDTH = 20  # effects for each group, of one term


def learn_group_terms(spec: Spec, bars: Sequence[Sequence[Bar]], frailty: str | None) -> None:
    """`bars` are those of each parameter's formula, and `frailty` is a column's name."""
    labels = [each.label for each in spec.family.parameters]
    wanted = [
        (label, bar, False)
        for label, own in zip(labels, bars, strict=True)
        for bar in dict.fromkeys(own)
    ]
    if frailty is not None:
        wanted.append((labels[spec.family.main], Bar("1", (frailty,)), True))
    learnt = [_learnt(spec, *each) for each in wanted]
    spec.groups = tuple(term for term, _ in learnt)
    spec.members = [members for _, members in learnt]


def refuse_unidentified_terms(spec: Spec) -> None:
    for term, members in zip(spec.groups, spec.members, strict=True):
        _refuse_falling(spec, term)
        # Each process sees only a part of a group, and `frailty=` is released without these.
        if not (spec.processes.several or term.frailty):
            _refuse_constant_slopes(spec, term, members)
            _refuse_among_covariates(spec, term, members)
    if not spec.processes.several:
        for sharing in sharing_groups(spec):
            _refuse_repeated(spec, sharing)
            _refuse_few_rows(spec, sharing)


def _learnt(spec: Spec, parameter: str, bar: Bar, frailty: bool) -> tuple[GroupTerm, Members]:
    grouping, design = Grouping.of(spec.data, bar.columns, spec.processes), Design(bar.effects)
    index = grouping.positions(spec.data)
    if np.count_nonzero(spec.processes.total(np.bincount(index, spec.weights, grouping.size))) < 2:
        what = "a frailty" if frailty else str(bar)
        raise ValueError(f"{what} needs two groups or more, but {grouping.name!r} has one value")
    X, names = design.learn(spec.data, spec.processes).values, np.array(design.names, object)
    if len(names) > MAX_WIDTH:
        raise ValueError(
            f"{bar} gives each group {len(names):,} effects, and the limit is {MAX_WIDTH}; for a "
            f"factor f, (1 | {grouping.name}/f) needs only two standard deviations"
        )
    try:
        frame = whiten(X, np.ones(len(names), bool), spec.weights, names, spec.processes)
    except ValueError as problem:
        raise ValueError(f"in {bar}, {problem}") from None
    if not bar.correlated:  # then each column is only scaled
        frame = np.diag(1 / np.linalg.norm(np.linalg.inv(frame), axis=0))
    term = GroupTerm(parameter, grouping, design, bar.correlated, frame, frailty)
    return term, Members(index, np.broadcast_to(X.T, (len(names), len(index))))


def _refuse_falling(spec: Spec, term: GroupTerm) -> None:
    if spec.bends_spline(term) and gains_from_falling(spec):
        raise ValueError(
            f"{term} on {term.parameter} lets a group's spline fall, from which the likelihood "
            "would gain with delayed entry or background=; move the term to the main formula"
        )


def _refuse_constant_slopes(spec: Spec, term: GroupTerm, members: Members) -> None:
    used = spec.weights > 0
    index, of_group = members.index[used], np.zeros(term.grouping.size)
    for name, values in zip(term.design.names, members.values[:, used], strict=True):
        of_group[index] = values
        if name != "Intercept" and np.abs(values - of_group[index]).max() <= 1e-12 * np.ptp(values):
            raise ValueError(
                f"{name!r} is constant within every group of {term.grouping.name!r}, so no group "
                f"has a slope in it; take it out of {term}"
            )


def _refuse_among_covariates(spec: Spec, term: GroupTerm, members: Members) -> None:
    """The formula's own columns may hold every group's effect, as a factor of the groups does."""
    position = spec.position_of(term)
    X, steps = spec.matrices[position].values, spec.whitening[spec.slices[position]]
    if X.shape[1] + 1 < term.grouping.size or len(X) == 1:
        return
    roots, columns = np.sqrt(spec.weights)[:, None], X @ steps[:, steps.any(axis=0)]
    if spec.designs[position].is_effect:
        columns = np.column_stack([np.ones(len(X)), columns])
    anyhow = np.cos(np.arange(1, term.grouping.size + 1) ** 2)[members.index, None]
    effects = roots * anyhow * (members.values.T @ term.frame)
    left = effects - roots * columns @ np.linalg.lstsq(roots * columns, effects)[0]
    if (np.linalg.norm(left, axis=0) < 1e-7 * np.linalg.norm(effects, axis=0)).any():
        raise ValueError(
            f"the data cannot identify {term}: the other terms of {term.parameter} already give "
            f"each group of {term.grouping.name!r} an effect of its own; keep one or the other"
        )


def same_groups(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two numberings part the rows alike."""
    pairs = distinct_lines(np.column_stack([one, other]))[0]
    return len(pairs) == len(np.unique(pairs[:, 0])) == len(np.unique(pairs[:, 1]))


def sharing_groups(spec: Spec) -> list[list[int]]:
    """The terms that are on one parameter and part the rows alike."""
    found: list[list[int]] = []
    for i, (term, members) in enumerate(zip(spec.groups, spec.members, strict=True)):
        alike = (
            each
            for each in found
            if spec.groups[each[0]].parameter == term.parameter
            and same_groups(spec.members[each[0]].index, members.index)
        )
        if (sharing := next(alike, None)) is None:
            found.append(sharing := [])
        sharing.append(i)
    return found


def _refuse_repeated(spec: Spec, sharing: list[int]) -> None:
    for i, j in itertools.combinations(sharing, 2):
        X = np.hstack([spec.members[each].values.T for each in (i, j)])
        try:
            whiten(X, np.ones(X.shape[1], bool), spec.weights, X[0], spec.processes)
        except ValueError:
            one, other = spec.groups[i], spec.groups[j]
            raise ValueError(
                f"the data cannot tell {one} from {'frailty=' if other.frailty else other}: they "
                "have the same groups and share an effect; drop one, or its intercept by '0 +'"
            ) from None


def _refuse_few_rows(spec: Spec, sharing: list[int]) -> None:
    terms = [spec.groups[i] for i in sharing]
    width = sum(term.width for term in terms)
    most = np.bincount(spec.members[sharing[0]].index[spec.weights > 0]).max()
    if most <= width and not terms[0].frailty:
        raise ValueError(
            f"the data cannot identify {' + '.join(map(str, terms))}: no group of "
            f"{terms[0].grouping.name!r} has more than {counted(most, 'row')}, so its "
            f"{counted(width, 'effect')} cannot be told from the rows' own scatter"
        )
