"""Whose prediction it is, in a model with group terms."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._groupings import Grouping
from ggjax.regression.model._build import TABLE_WORK
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._options import with_setting


def _groups_of(
    spec: Spec, rows: pd.DataFrame, settings: Sequence[Any]
) -> Iterator[tuple[Grouping, np.ndarray]]:
    """Each grouping, and the (settings, rows) places among its groups."""
    for grouping in {term.grouping.name: term.grouping for term in spec.groups}.values():
        with TABLE_WORK:
            places = [grouping.positions(with_setting(rows, own, list(own))) for own in settings]
        yield grouping, np.array(places)


def spans_fitted_groups(spec: Spec, rows: pd.DataFrame, settings: Sequence[Any]) -> bool:
    """Whether, under some setting, the rows name several groups of one grouping."""
    return any(
        len(np.unique(own[own < grouping.size])) > 1
        for grouping, places in _groups_of(spec, rows, settings)
        for own in places
    )


def with_applies_to(
    spec: Spec,
    table: pd.DataFrame,
    rows: pd.DataFrame,
    settings: Sequence[Any],
    marginal: bool,
    average: bool,
) -> pd.DataFrame:
    """The table with that in words. With `frailty=` alone, it keeps its released columns."""
    if all(term.frailty for term in spec.groups):
        return table
    if marginal:
        return table.assign(applies_to="average over groups")
    parts, count = [], 1 if average else len(rows)
    for grouping, places in _groups_of(spec, rows, settings):
        new = (places == grouping.size).reshape(-1, count)
        kinds = [f"{kind} {grouping.name}" for kind in ("fitted", "fitted and new", "new")]
        parts.append(np.array(kinds, object)[new.any(axis=0).astype(int) + new.all(axis=0)])
    words = functools.reduce(lambda one, other: one + ", " + other, parts)
    return table.assign(applies_to=words.repeat(len(table) // count))
