"""A formula, a table and the options, checked and turned into arrays. Both kinds of fit use it."""

import copy
import dataclasses
import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg

from ggjax.regression._blocks import blas_threads_for
from ggjax.regression._design import Design, Matrix
from ggjax.regression._families import Family, family_named
from ggjax.regression._formula import expand_dot, quote_dotted, split
from ggjax.regression._messages import counted, refuse_rows, rows_named, unknown, warn
from ggjax.regression._processes import Processes
from ggjax.regression._response import Response, ResponseFormula
from ggjax.regression._table import (
    as_numbers,
    as_table,
    header,
    select,
    table_from_state,
    table_to_state,
    with_column,
)
from ggjax.regression._whitening import whiten


class Counts(NamedTuple):
    """Rows of each kind with a positive weight, and two weighted sums, over all processes."""

    rows: int
    exact: int
    right_censored: int
    left_censored: int
    interval_censored: int
    delayed: int
    weight: float
    log_times: float


@dataclass(eq=False)
class Model:
    """The fitted rows, and a design for each of the family's parameters."""

    formula: str
    family: Family
    designs: list[Design]
    data: pd.DataFrame
    response: Response
    weights: np.ndarray
    counts: Counts
    fixed: np.ndarray
    processes: Processes = field(default_factory=Processes)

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
        return [design.matrix(self.data) for design in self.designs]

    @cached_property
    def whitening(self) -> np.ndarray:
        """A step in the coefficients for each free one, whose effects on the rows are orthonormal.

        Raises:
            ValueError: If the design is collinear.
        """
        names = np.array(self.names, object)
        blocks = [
            whiten(matrix.values, self.free[part], self.weights, names[part], self.processes)
            for matrix, part in zip(self.matrices, self.slices, strict=True)
        ]
        return scipy.linalg.block_diag(*blocks)

    def linear_predictors(self, coefficients: Any) -> list[Any]:
        """One for each parameter: a value a row, or 0-d where it has no covariates."""
        return [
            coefficients[part].sum() if design.constant else X @ coefficients[part] + offset
            for design, (X, offset), part in zip(
                self.designs, self.matrices, self.slices, strict=True
            )
        ]

    def to_state(self) -> dict[str, Any]:
        """The model as built-in types and NumPy arrays."""
        return {
            "formula": self.formula,
            "family": self.family.name,
            "designs": [dataclasses.asdict(design) for design in self.designs],
            "data": table_to_state(self.data),
            "response": self.response._asdict(),
            "weights": self.weights,
            "counts": self.counts._asdict(),
            "fixed": self.fixed,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Model":
        return cls(
            state["formula"],
            family_named(state["family"]),
            [Design(**copy.deepcopy(design)) for design in state["designs"]],
            table_from_state(state["data"]),
            Response(**state["response"]),
            state["weights"],
            Counts(**state["counts"]),
            state["fixed"],
        )


def slices_of(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


def build_model(
    formula: str,
    data: Any,
    family: str = "gengamma",
    *,
    ancillary: Mapping[str, str] | None = None,
    weights: Any = None,
    fixed: Mapping[str, float] | None = None,
    extra_columns: Sequence[str] = (),
    mesh: Any = None,
) -> Model:
    """Check the arguments of a fit, and drop the rows with missing values.

    `extra_columns` stay in the model's data. With a `mesh` that spans processes, `data` holds
    this process's rows.
    """
    processes = Processes.of(mesh)
    with processes.failing_together():
        left, right = split(formula)
        declared = family_named(family)
        table, weight_column = with_column(as_table(data), "weights", weights)
        columns = table.columns.tolist()
        outcome = ResponseFormula.parse(quote_dotted(left, columns))
        others = [*extra_columns, *([weight_column] if weight_column else [])]
        taken = [header(columns, name) for name in [*outcome.columns(table), *others]]
        spare = [name for name in columns if name not in taken]
        designs = [
            Design(expand_dot(quote_dotted(text, columns), spare))
            for text in _right_sides(declared, right, ancillary)
        ]
        covariates = [name for design in designs for name in design.columns_read(table)]
        table = complete_rows(table, outcome, [*covariates, *others])
        response = outcome.read(table, declared.origin, processes)
        case_weights = read_weights(table, weight_column)
        counts = _count(declared, response, case_weights, processes)
        if counts.right_censored == counts.rows:
            source = outcome.roles.get("event") or outcome.roles.get("upper")
            cause = f"{source.text!r} marks every row as censored" if source else "no row counts"
            raise ValueError(f"there are no events: {cause}")
        matrices = [design.learn(table, processes) for design in designs]
        free = np.full(sum(len(design.names) for design in designs), np.nan)
        model = Model(
            formula, declared, designs, table, response, case_weights, counts, free, processes
        )
        model.matrices = matrices
        _hold_fixed(model, {} if fixed is None else fixed)
        with blas_threads_for(len(free)):
            model.whitening  # noqa: B018 - refuses a collinear design now
    return model


def _right_sides(family: Family, location: str, ancillary: Mapping[str, str] | None) -> list[str]:
    if not isinstance(ancillary, Mapping | None):
        raise TypeError("ancillary must be a dict of formulas, such as {'sigma': '~ group'}")
    texts = [location] + ["1"] * (len(family.parameters) - 1)
    for name, formula in (ancillary or {}).items():
        position = family.position(name)
        if position == 0:
            raise ValueError(f"the covariates of {name} go in the main formula, not in ancillary")
        left, texts[position] = split(formula)
        if left not in ("", name):
            raise ValueError(f"the formula for {name} must start with '~', unlike {formula!r}")
    if "" in texts:
        raise ValueError("nothing follows '~' in the formula; write '~ 1' for no covariates")
    return texts


def complete_rows(
    data: pd.DataFrame, outcome: ResponseFormula, others: Sequence[str]
) -> pd.DataFrame:
    """The columns in use, less the rows that lack a value, which a warning counts."""
    data = select(data, [*outcome.columns(data), *others])
    if len(data) == 0:
        raise ValueError("the data have no rows")
    gaps = outcome.missing(data) | {name: data[name].isna().to_numpy() for name in others}
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    if not gaps:
        return data
    dropped = np.any(list(gaps.values()), axis=0)
    causes = ", ".join(f"{gap.sum():,} in {name!r}" for name, gap in gaps.items())
    if dropped.all():
        raise ValueError(f"every row has a missing value ({causes})")
    warn(
        f"dropped {counted(dropped.sum(), 'row')} of {len(data):,} with missing values "
        f"({causes}): {rows_named(data.index, dropped)}"
    )
    return data[~dropped]


def read_weights(data: pd.DataFrame, column: str | None) -> np.ndarray:
    if column is None:
        return np.ones(len(data))
    weights = as_numbers(data[column], column)
    refuse_rows(weights < 0, data.index, f"the weights {column!r} are negative", weights)
    refuse_rows(~np.isfinite(weights), data.index, f"the weights {column!r} are not finite")
    return weights


def _count(family: Family, response: Response, weights: np.ndarray, processes: Processes) -> Counts:
    used, exact = weights > 0, response.exact
    kinds = [getattr(response, kind) & used for kind in Counts._fields[1:6]]
    log_times = np.sum(weights[exact] * np.log(response.lower[exact])) if family.log_time else 0.0
    *rows, weight, log_times = processes.total(
        [used.sum(), *(kind.sum() for kind in kinds), weights.sum(), log_times]
    )
    if weight == 0:
        raise ValueError("all the weights are zero")
    return Counts._make([*map(int, rows), float(weight), float(log_times)])


def _hold_fixed(model: Model, fixed: Mapping[str, float]) -> None:
    if not isinstance(fixed, Mapping):
        raise TypeError("fixed must be a dict of values, such as {'Q': 1} or {'mu:age': 0}")
    for name, value in fixed.items():
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise ValueError(f"{name} must be fixed at a finite number, not {value!r}")
        position, logged = coefficient_named(model, name)
        if logged and value <= 0:
            advice = "; P = 0 is family='gengamma'" if name == "P" else ""
            raise ValueError(f"{name} must be fixed at a positive number, not {value!r}{advice}")
        model.fixed[position] = math.log(value) if logged else value


def coefficient_named(model: Model, name: str) -> tuple[int, bool]:
    """The place of a coefficient, or of a parameter with no covariates; and whether it is a log."""
    if name in model.names:
        return model.names.index(name), False
    for parameter, design, part in zip(
        model.family.parameters, model.designs, model.slices, strict=True
    ):
        if name in (parameter.name, parameter.label):
            if not (design.constant and design.names):
                raise ValueError(
                    f"{name} has covariates, so name one coefficient, such as "
                    f"'{parameter.label}:{(design.names or ['Intercept'])[-1]}'"
                )
            return part.start, name != parameter.label
    known = [*(parameter.name for parameter in model.family.parameters), *model.names]
    raise unknown("parameter or coefficient", name, known)
