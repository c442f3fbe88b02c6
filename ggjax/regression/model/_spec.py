"""A model on the host: a family, a design for each parameter, and the rows. A pickle holds it."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design._design import Design, Matrix
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._response import Response
from ggjax.regression.design._whitening import whiten
from ggjax.regression.model._background import expected_hazard
from ggjax.regression.model._exceedances import Exceedances
from ggjax.regression.model._external import as_censored_rows, background_accrued
from ggjax.regression.model._family import Family
from ggjax.regression.model._group_terms import GroupTerm, Members
from ggjax.regression.model._terms import Columns, Level, Predictor

KINDS = ("exact", "right_censored", "left_censored", "interval_censored", "delayed")


class Counts(NamedTuple):
    """Over all processes: the rows of positive weight, and the weight of each kind of row."""

    rows: int
    exact: float
    right_censored: float
    left_censored: float
    interval_censored: float
    delayed: float
    weight: float
    log_times: float

    @classmethod
    def of(
        cls, response: Response, weights: np.ndarray, log_time: bool, processes: Processes
    ) -> "Counts":
        exact = response.exact
        log_times = weights[exact] @ np.log(response.lower[exact]) if log_time else 0.0
        kinds = [weights[getattr(response, kind)].sum() for kind in KINDS]
        rows, *sums = processes.total([np.sum(weights > 0), *kinds, weights.sum(), log_times])
        return cls(int(rows), *map(float, sums))

    @property
    def events(self) -> float:
        return self.exact + self.left_censored + self.interval_censored


class Observations(NamedTuple):
    """Rows as the likelihood reads them.

    Attributes:
        expected: With background mortality, its rate at an exact time, or its mean rate over an
            interval.
    """

    response: Response
    weights: np.ndarray
    matrices: list[Matrix]
    expected: np.ndarray | None

    def followed_by(self, other: "Observations") -> "Observations":
        def joined(first: Any, second: Any) -> np.ndarray:
            pairs = (first, self.weights), (second, other.weights)
            return np.concatenate([np.broadcast_to(each, len(rows)) for each, rows in pairs])

        ends = map(joined, self.response[:3], other.response[:3])
        matrices = [
            Matrix(np.vstack([X, Z]), joined(offset, more)) if len(Z) > 1 else Matrix(X, offset)
            for (X, offset), (Z, more) in zip(self.matrices, other.matrices, strict=True)
        ]
        expected = None if self.expected is None else joined(self.expected, other.expected)
        response = Response._make([*ends, self.response.origin])
        return Observations(response, joined(self.weights, other.weights), matrices, expected)


class ParameterDesign(NamedTuple):
    """One parameter's design. An effect's loses its intercept, once factors have been coded."""

    design: Design
    is_effect: bool

    @property
    def text(self) -> str:
        return self.design.text

    @property
    def columns(self) -> list[str]:
        return self.design.columns

    @property
    def constant(self) -> bool:
        return self.design.constant

    @property
    def names(self) -> list[str]:
        return self.design.names[self._dropped :]

    @property
    def has_intercept(self) -> bool:
        """Whether the first column is the intercept."""
        return self.design.names[:1] == ["Intercept"] and not self.is_effect

    @property
    def _dropped(self) -> int:
        return int(self.is_effect and self.design.names[:1] == ["Intercept"])

    def trimmed(self, matrix: Matrix) -> Matrix:
        return matrix._replace(values=matrix.values[:, self._dropped :])

    def matrix(self, data: pd.DataFrame, fitted: bool = False) -> Matrix:
        return self.trimmed(self.design.matrix(data, fitted=fitted))


@dataclass(eq=False)
class Spec:
    """The fitted rows, and a design for each of the family's parameters.

    Attributes:
        fixed: The value of each coefficient that is held, and NaN for the others.
        time_unit: That of the response, where it is known.
        background: The column of expected rates, or the `LifeTable`, if there is either.
        external: Counts of survivors from outside the study, if there are any.
        weighed_by: The column of `data` that the weights came from, if there is one.
        groups: Their effects follow the coefficients, wherever a `Predictor` reads them.
        mesh: As `chosen_mesh` gives it. No pickle keeps it.
        accelerating: In a special case, the terms whose accelerations are held, but move with their
            hazard ratios.
        whole: The model of which this is a special case, if they have the very same rows.
    """

    formula: str
    family: Family
    designs: list[ParameterDesign]
    data: pd.DataFrame
    response: Response
    weights: np.ndarray
    counts: Counts
    fixed: np.ndarray
    time_unit: str | None = None
    background: Any = None
    external: pd.DataFrame | None = None
    exceedances: Exceedances | None = None
    weighed_by: str | None = None
    groups: tuple[GroupTerm, ...] = ()
    processes: Processes = field(default_factory=Processes)
    mesh: Any = None
    accelerating: tuple[str, ...] = ()
    whole: "Spec | None" = field(default=None, init=False, repr=False)

    @cached_property
    def names(self) -> list[str]:
        pairs = zip(self.family.parameters, self.designs, strict=True)
        return [f"{parameter.label}:{name}" for parameter, design in pairs for name in design.names]

    @cached_property
    def slices(self) -> list[slice]:
        return slices_of([len(design.names) for design in self.designs])

    @property
    def free(self) -> np.ndarray:
        return np.isnan(self.fixed)

    @cached_property
    def matrices(self) -> list[Matrix]:
        return [design.matrix(self.data, fitted=True) for design in self.designs]

    def matrices_for(self, rows: pd.DataFrame) -> list[Matrix]:
        return self.matrices if rows is self.data else [each.matrix(rows) for each in self.designs]

    @cached_property
    def members(self) -> list[Members]:
        return [term.members(self.data, fitted=True) for term in self.groups]

    def members_for(self, rows: pd.DataFrame) -> list[Members]:
        return self.members if rows is self.data else [term.members(rows) for term in self.groups]

    def position_of(self, term: GroupTerm) -> int:
        return self.family.position(term.parameter)

    def bends_spline(self, term: GroupTerm) -> bool:
        """Whether it is on a spline's slope or bends, where normal effects let some curves fall."""
        base = self.family.base
        return base.basis is not None and 0 < self.position_of(term) < len(base.parameters)

    def is_constant(self, parameter: int) -> bool:
        """Whether all the rows share it: it has neither covariates nor a group term."""
        grouped = any(self.position_of(term) == parameter for term in self.groups)
        return self.designs[parameter].constant and not grouped

    def columns_of(self, parameter: int) -> list[str]:
        """The covariates of its formula and of its group terms' slopes."""
        own = [term.design for term in self.groups if self.position_of(term) == parameter]
        return [name for each in (self.designs[parameter].design, *own) for name in each.columns]

    @property
    def group_columns(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.groups for name in term.grouping.columns))

    @property
    def effect_slices(self) -> list[slice]:
        """Each group term's part of all their effects."""
        return slices_of([term.size for term in self.groups])

    @property
    def effect_names(self) -> list[str]:
        return [name for term in self.groups for name in term.effect_names]

    @property
    def spread_slices(self) -> list[slice]:
        """Each group term's part of all their spreads, or of all their entries."""
        return slices_of([len(term.spread_names) for term in self.groups])

    @property
    def spread_names(self) -> list[str]:
        return [name for term in self.groups for name in term.spread_names]

    def spreads(self, entries: np.ndarray) -> np.ndarray:
        """`GroupTerm.spreads` of all the terms, along the last axis."""
        pairs = zip(self.groups, self.spread_slices, strict=True)
        parts = [term.spreads(entries[..., part]) for term, part in pairs]
        return np.concatenate([entries[..., :0], *parts], axis=-1)

    @cached_property
    def observations(self) -> Observations:
        """The fitted rows, and after them those that stand for the external counts."""
        expected = expected_hazard(self.background, self.data, self.response)
        own = Observations(self.response, self.weights, self.matrices, expected)
        if self.external is None:
            return own
        rows, response, weights = as_censored_rows(self.external)
        matrices = [design.matrix(rows) for design in self.designs]
        if isinstance(self.background, str):
            expected = background_accrued(rows) / (response.upper - response.lower)
        else:
            expected = expected_hazard(self.background, rows, response)
        return own.followed_by(Observations(response, weights, matrices, expected))

    @cached_property
    def whitening(self) -> np.ndarray:
        """A step in the coefficients for each free one, whose effects on the rows are orthonormal.

        An effect's columns are centred first, since the baseline acts as its intercept.

        Raises:
            ValueError: If the design is collinear.
        """
        names, blocks = np.array(self.names, object), []
        for design, (X, _), part in zip(self.designs, self.matrices, self.slices, strict=True):
            free, labels, extra = self.free[part], names[part], int(design.is_effect)
            if design.constant:
                blocks.append(np.eye(len(free))[:, free])
                continue
            if extra:
                X = np.column_stack([np.ones(len(X)), X])
                free, labels = np.append(True, free), np.append("the baseline", labels)
            blocks.append(whiten(X, free, self.weights, labels, self.processes)[extra:, extra:])
        return block_diagonal(blocks)

    @cached_property
    def column_means(self) -> np.ndarray:
        """(parameters, coefficients): each design's weighted column means, and 0 elsewhere."""
        means = np.zeros((len(self.slices), len(self.names)))
        for row, part, (X, _) in zip(means, self.slices, self.matrices, strict=True):
            row[part] = self.weights @ X if len(X) == len(self.weights) else self.weights.sum() * X
        return self.processes.total(means) / self.counts.weight

    def intercept(self, parameter: int) -> int | None:
        """The position of a parameter's intercept among the coefficients."""
        return self.slices[parameter].start if self.designs[parameter].has_intercept else None

    def predictors(self, matrices: Sequence[Matrix] | None = None) -> list[Predictor]:
        """The formulas' terms for each parameter: of the fitted rows, or of these `matrices`."""
        return [
            Predictor((Level(part.start, X.shape[1]),))
            if design.constant
            else Predictor((Columns(part.start, X.T),), offset if np.ndim(offset) else None)
            for design, (X, offset), part in zip(
                self.designs, matrices or self.matrices, self.slices, strict=True
            )
        ]

    def predictors_for(self, rows: pd.DataFrame) -> list[Predictor]:
        """With the group terms, in which a new group has the effect 0."""
        return self._with_groups(self.matrices_for(rows), self.members_for(rows))

    @property
    def predictors_of_observations(self) -> list[Predictor]:
        return self._with_groups(self.observations.matrices, self.members)

    def _with_groups(self, matrices: list[Matrix], members: list[Members]) -> list[Predictor]:
        predictors = self.predictors(matrices)
        for term, own, part in zip(self.groups, members, self.effect_slices, strict=True):
            i, start = self.position_of(term), len(self.names) + part.start
            predictors[i] = predictors[i].plus(*term.on(own, start, term.grouping.size))
        return predictors

    def linear_predictors(
        self, coefficients: np.ndarray, matrices: Sequence[Matrix] | None = None
    ) -> list[Any]:
        """One for each parameter: a value a row, or 0-d where it has no covariates."""
        return [predictor(coefficients) for predictor in self.predictors(matrices)]

    def restricted(self, family: Family) -> tuple["Spec", np.ndarray]:
        """The model in a family with only some of these parameters, and a mask of what is kept."""
        if family is self.family:
            return self, np.ones(len(self.names), bool)
        places = [self.family.position(parameter.name) for parameter in family.parameters]
        kept, staying = (
            self.of_parameters(places),
            [self.position_of(t) in places for t in self.groups],
        )
        designs = [self.designs[place] for place in places]
        groups = tuple(itertools.compress(self.groups, staying))
        changes: Any = {"designs": designs, "fixed": self.fixed[kept], "groups": groups}
        spec = dataclasses.replace(self, family=family, **changes)
        spec.matrices, spec.whole = [self.matrices[place] for place in places], self.whole or self
        spec.members = list(itertools.compress(self.members, staying))
        spec.whitening = self.whitening[np.ix_(kept, kept[self.free])]
        return spec, kept

    def of_parameters(self, parameters: list[int]) -> np.ndarray:
        """A mask of their coefficients."""
        kept = np.zeros(len(self.names), bool)
        for place in parameters:
            kept[self.slices[place]] = True
        return kept


def slices_of(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


def block_diagonal(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """SciPy's `block_diag`, which would cost a short script a tenth of its time to import."""
    rows, columns = (slices_of([block.shape[axis] for block in blocks]) for axis in (0, 1))
    result = np.zeros((rows[-1].stop, columns[-1].stop))
    for block, *place in zip(blocks, rows, columns, strict=True):
        result[tuple(place)] = block
    return result
