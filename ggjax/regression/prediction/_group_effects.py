"""Group terms in a prediction: a fitted group's effects, a new group's, or the average over all."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ggjax.families.building._averaging import over_normal
from ggjax.regression.design._messages import warn
from ggjax.regression.model._coordinates import units
from ggjax.regression.model._family import NamedLaw
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._terms import Columns, Level, Predictor

# From some groups of each term, in order, to their effects: for each term (draws, groups, width).
# The group after the last is a new one. A group's draws do not depend on which others are asked.
Effects = Callable[[Sequence[np.ndarray]], list[np.ndarray]]

_NODES = 21, 41, 81, 161, 641, 2561
_ALONE = 41  # the least for one parameter, at which even a far tail is right


def new_effects(spec: Spec, entries: np.ndarray, normals: np.ndarray) -> list[np.ndarray]:
    """For each term, (draws, 1, width) of a new group. `normals` has a column for each effect."""
    found, used = [], 0
    for term, part in zip(spec.groups, spec.spread_slices, strict=True):
        own, used = normals[:, None, used : used + term.width], used + term.width
        found.append(own @ (term.frame @ term.root(entries[:, part])).mT)
    return found


def among(spec: Spec, effects: np.ndarray, new: Sequence[np.ndarray] | None = None) -> Effects:
    """From (draws, all the fitted effects), and `new_effects`, which by default are 0."""

    def chosen(groups: Sequence[np.ndarray]) -> list[np.ndarray]:
        found = []
        for i, (term, part) in enumerate(zip(spec.groups, spec.effect_slices, strict=True)):
            own = effects[:, part].reshape(len(effects), -1, term.width)
            found.append(own.take(groups[i], axis=1, mode="clip"))
            found[i][:, groups[i] == term.grouping.size] = 0.0 if new is None else new[i]
        return found

    return chosen


def in_their_groups(
    spec: Spec, rows: pd.DataFrame, predictors: list[Predictor], effects: Effects
) -> tuple[list[Predictor], list[np.ndarray]]:
    """The predictors with the group terms, and the effects that these read after the coefficients.

    Only the rows' own groups are drawn, so that a few rows of a vast fit take little memory.
    """
    members = spec.members_for(rows)
    distinct = [np.unique(each.index, return_inverse=True) for each in members]
    drawn = [each.reshape(len(each), -1) for each in effects([groups for groups, _ in distinct])]
    predictors, start = list(predictors), len(spec.names)
    for term, own, (groups, index) in zip(spec.groups, members, distinct, strict=True):
        added = term.on(own._replace(index=index), start, len(groups))
        i, start = spec.position_of(term), start + len(groups) * term.width
        predictors[i] = predictors[i].plus(*added)
    return predictors, drawn


def averaged_over_groups(
    spec: Spec, rows: pd.DataFrame, coefficients: np.ndarray
) -> tuple[NamedLaw, list[Predictor]]:
    """The law of a row whose groups are drawn at random, and its arguments after the family's.

    The terms of one parameter add up to one normal. Its loading on each column of each term's L is
    linear in the entries, which follow the `coefficients`.
    """
    family, count, by_parameter = spec.family, len(spec.names), dict[int, list[Predictor]]()
    for term, part in zip(spec.groups, spec.spread_slices, strict=True):
        values, (lines, columns) = term.frame.T @ term.design.matrix(rows).values.T, term.places
        for column in range(term.width):
            own = np.flatnonzero(columns == column)
            start = count + part.start + int(own[0])
            loading = (
                Level(start, 1) if term.design.constant else Columns(start, values[lines[own]])
            )
            by_parameter.setdefault(spec.position_of(term), []).append(Predictor((loading,)))
    law, typical = family.law, np.median(coefficients, axis=0)
    for position, loadings in by_parameter.items():
        sd = np.sqrt(np.max(sum(each(typical) ** 2 for each in loadings)))
        nodes = _nodes(spec, position, sd / units(spec, typical[:count])[position])
        nodes = nodes if len(by_parameter) > 1 else max(nodes, _ALONE)
        place = position + len(family.constants) * (position >= len(family.base.parameters))
        law = _averaged(law, place, len(loadings), nodes, family.log_time)
    return law, [each for loadings in by_parameter.values() for each in loadings]


def _nodes(spec: Spec, position: int, width: float) -> int:
    """Enough to resolve a doubly exponential tail to 1e-6, under effects of so many units.

    There is room for draws half as wide again. A scale moves a tail twice as fast.
    """
    wanted = 16 * np.hypot(1, 2.1 * width * (1 if position == spec.family.main else 2))
    if wanted > 4 * _NODES[-1]:
        label = spec.family.parameters[position].label
        warn(
            f"the groups differ in {label} by {width:.0f} times a row's own scatter, so the "
            "average over them is rough: good to about 0.001 in a chance, and worse in a density"
        )
    return next((each for each in _NODES if each >= wanted), _NODES[-1])


@functools.cache
def _averaged(law: NamedLaw, place: int, loadings: int, nodes: int, log_time: bool) -> NamedLaw:
    mixture = over_normal(law.law, place, loadings, nodes, log_time)
    return law.derived(mixture, "over groups", place, loadings, nodes)._replace(
        cost=law.cost * nodes
    )
