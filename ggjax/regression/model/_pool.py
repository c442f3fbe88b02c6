"""The rows of many groups as one `Spec`, where each group alone would get the same design."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design._design import Design, Matrix
from ggjax.regression.design._expression import Expression
from ggjax.regression.design._grouping import Grouped, Runs
from ggjax.regression.design._messages import collected, warn
from ggjax.regression.design._response import Response, ResponseFormula
from ggjax.regression.design._rewriting import is_row_wise
from ggjax.regression.design._table import with_column
from ggjax.regression.design._transforms import TRANSFORMS
from ggjax.regression.model._build import Wanted, build_spec
from ggjax.regression.model._exceedances import Exceedances, Sandwich, from_per_year
from ggjax.regression.model._spec import Counts, Spec
from ggjax.regression.model._storage import (
    spec_from_format_2,
    spec_from_format_3,
    spec_from_format_4,
    spec_from_state,
    spec_to_state,
)

# A batch holds each group's Hessian in full, and factors with more levels seldom have them all.
MAX_COEFFICIENTS = 24


class Pool(NamedTuple):
    """A model whose rows are those of its members in turn.

    Attributes:
        members: Their places among all the groups.
        exceedances: For peaks, with an entry for each member.
    """

    spec: Spec
    members: np.ndarray
    runs: Runs
    exceedances: Any

    def exceedances_of(self, member: int) -> Exceedances | None:
        return None if self.exceedances is None else self.exceedances.of(member)

    def spec_of(self, member: int) -> Spec:
        """What `build_spec` makes of one member's rows, if they have every level."""
        spec, rows = self.spec, self.runs.rows(member)
        entry, lower, upper, origin = spec.response
        response = Response(entry[rows], lower[rows], upper[rows], origin)
        weights = spec.weights[rows]
        own = dataclasses.replace(
            spec,
            data=spec.data.iloc[rows],
            response=response,
            weights=weights,
            counts=Counts.of(response, weights, spec.family.log_time, spec.processes),
            exceedances=self.exceedances_of(member),
        )
        own.matrices = [
            Matrix(X, offset)
            if design.constant
            else Matrix(X[rows], offset[rows] if np.ndim(offset) else offset)
            for design, (X, offset) in zip(spec.designs, spec.matrices, strict=True)
        ]
        return own

    def to_state(self) -> dict[str, Any]:
        return {
            "model": spec_to_state(self.spec),
            "members": self.members,
            "sizes": self.runs.sizes,
            "exceedances": self.exceedances and self.exceedances._asdict(),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Pool":
        exceedances = state["exceedances"] and Exceedances(**state["exceedances"])
        spec = spec_from_state(state["model"])
        return cls(spec, state["members"], Runs.of(state["sizes"]), exceedances)


def pool_from_format_1(state: Mapping[str, Any]) -> dict[str, Any]:
    """The first format of `Fits` held a model of the second format."""
    spec, exceedances = spec_from_format_2(state["model"]), from_per_year(state["exceedances"])
    return {**state, "model": spec, "exceedances": exceedances}


def pool_from_format_2(state: Mapping[str, Any]) -> dict[str, Any]:
    """The second held one of the third."""
    return {**state, "model": spec_from_format_3(state["model"])}


def pool_from_format_3(state: Mapping[str, Any]) -> dict[str, Any]:
    """The third held one of the fourth."""
    return {**state, "model": spec_from_format_4(state["model"])}


def can_pool(example: Spec, table: pd.DataFrame) -> bool:
    """Whether this model of one group means the same for any other with the same levels."""
    family = example.family
    if family.learn or family.falling or example.groups or example.external is not None:
        return False
    outcome = ResponseFormula.of(example.formula, table.columns)
    designs = [each.design for each in example.designs]
    factors = [factor for design in designs for factor in design.terms.factors.values()]
    expressions = [*outcome.roles.values(), *factors]
    if len(example.names) > MAX_COEFFICIENTS or not all(map(reads_one_row, expressions)):
        return False
    return all(_most_levels(design, table) <= MAX_COEFFICIENTS for design in designs)


def reads_one_row(expression: Expression) -> bool:
    if expression.name is not None:
        return True
    return is_row_wise(expression) and TRANSFORMS.keys().isdisjoint(expression.calls)


def _most_levels(design: Design, table: pd.DataFrame) -> float:
    """Of any factor in the whole table, without building what may be a huge matrix."""
    if not design.levels:
        return 0
    try:
        with collected():
            values = Design(design.text, design.others).groups(table)
    except ValueError:
        return np.inf
    return max(values[key].nunique() for key in design.levels)


def build_pool(
    wanted: Wanted,
    example: Spec,
    grouped: Grouped,
    extra: list[str],
    sandwich: Sandwich | None,
) -> Pool | None:
    """Pool the groups, leaving out those with a row that is refused. `extra` columns are kept."""
    table, label = with_column(grouped.table, "group", grouped.runs.owners())
    assert label is not None

    def attempt(groups: np.ndarray) -> tuple[Spec, list[str]] | None:
        whole = len(groups) == len(grouped.keys)
        rows = table if whole else table.take(grouped.runs.rows_of(groups))
        try:
            with collected() as cautions:
                spec = build_spec(wanted, rows, [*extra, label], sandwich=sandwich, group=label)
                return spec, cautions
        except ValueError:
            return None

    def sound_parts(groups: np.ndarray) -> Iterator[np.ndarray]:
        for half in np.array_split(groups, 2) if len(groups) > 1 else ():
            yield from [half] if attempt(half) else sound_parts(half)

    groups = np.arange(len(grouped.keys))
    built = attempt(groups)
    if built is None and (parts := list(sound_parts(groups))):
        built = attempt(groups := np.concatenate(parts))
    if built is None or len(built[0].names) > MAX_COEFFICIENTS:
        return None
    spec, cautions = built
    for caution in cautions:
        warn(caution)
    sizes = np.bincount(spec.data[label])
    members, exceedances = np.flatnonzero(sizes), None
    spec.data, spec.family = spec.data.drop(columns=label), example.family
    if spec.exceedances is not None:
        exceedances = spec.exceedances.of(np.searchsorted(groups, members))
        spec.exceedances = None
    return Pool(spec, members, Runs.of(sizes[members]), exceedances)
