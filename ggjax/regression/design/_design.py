"""The right side of a formula, as a matrix that can be built again for new rows.

What it must remember, such as the levels of factors and the knots of splines, is kept as plain
data, so that a stored fit does not depend on pandas' or formulaic's classes.
"""

import ast
import math
import re
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design import _coding
from ggjax.regression.design._bases import basis_from_state, basis_to_state
from ggjax.regression.design._coding import Columns
from ggjax.regression.design._column_type import ColumnType
from ggjax.regression.design._evaluation import Memory
from ggjax.regression.design._functions import Factor, unwrapped
from ggjax.regression.design._messages import collected, refuse_rows, warn
from ggjax.regression.design._plain import from_plain, to_plain
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._rows import Rows
from ggjax.regression.design._terms import Block, Terms, is_offset, parse_terms

MAX_COLUMNS = 2_000
MAX_CELLS = 1_000_000_000

_STORED = ("text", "others", "r_syntax", "names", "columns", "levels", "row_readers")


class Matrix(NamedTuple):
    """A linear predictor is `values @ coefficients + offset`. A constant one has a single row."""

    values: np.ndarray
    offset: Any


@dataclass
class Design:
    """One parameter's formula and what it has learnt from the fitted rows.

    `others` are the columns that `.` stands for. `row_readers` are the terms that read other rows,
    and so have no value for new ones.
    """

    text: str
    others: list[str] = field(default_factory=list)
    r_syntax: bool = True
    names: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    row_readers: list[str] = field(default_factory=list)
    memory: Memory = field(default_factory=Memory)
    _contrasts: dict[tuple[str, bool], Columns] = field(default_factory=dict, compare=False)

    def to_state(self) -> dict[str, Any]:
        """The design as built-in types and NumPy arrays."""
        state = {name: getattr(self, name) for name in _STORED}
        types = {name: asdict(kind) for name, kind in self.memory.types.items()}
        bases = {label: basis_to_state(basis) for label, basis in self.memory.bases.items()}
        learnt = {"types": types, "reductions": self.memory.reductions, "bases": bases}
        return dict(to_plain(state | learnt))

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Design":
        """Open a design. One of an earlier format then needs to `recover`."""
        state = {"r_syntax": False, "types": {}, "reductions": {}, "bases": {}} | from_plain(state)
        types = {name: ColumnType(**kind) for name, kind in state.pop("types").items()}
        bases = {label: basis_from_state(basis) for label, basis in state.pop("bases").items()}
        memory = Memory(types, state.pop("reductions"), bases, state.pop("transforms", {}))
        design = cls(**state, memory=memory)
        if not design.r_syntax:
            design._rename_transforms()
        return design

    def recover(self, fitted: pd.DataFrame) -> None:
        """Complete a design of an earlier format, by running its terms on the fitted rows.

        The first format had no types or reductions, and the first three had no bases.
        """
        if self.columns and not self.memory.types:
            with collected():
                self._learn_values(Rows(fitted), Processes())
        elif self.memory.older:
            for factor in self.terms.factors.values():
                self.memory.evaluate(factor, Rows(fitted))
        self.memory.older = {}

    @cached_property
    def terms(self) -> Terms:
        return parse_terms(self.text, tuple(self.others), self.r_syntax)

    @property
    def constant(self) -> bool:
        return not self.terms.factors

    def columns_read(self, data: pd.DataFrame) -> list[str]:
        factors, available = self.terms.factors.values(), data.columns
        return list(dict.fromkeys(name for each in factors for name in each.columns(available)))

    def learn(self, data: pd.DataFrame, processes: Processes) -> Matrix:
        """Take the types, levels, knots and names from the fitted rows, and return their matrix."""
        if self.constant:
            self._warn_of_slips({})
            self.names = ["Intercept"] if self.terms.terms else []
            return self.matrix(data)
        self.columns, rows = self.columns_read(data), Rows(data)
        values = self._learn_values(rows, processes)
        for key, value in values.items():
            if factor := _coding.as_factor(value, key, rows.index):
                values[key] = factor
                self.levels[key] = self._learn_levels(key, factor, rows, processes)
        self._warn_of_slips(values)
        for key in self.row_readers:
            warn(
                f"{key!r} depends on the other rows, so this fit cannot predict for new ones; "
                "if it must, add the term to the data as a column"
            )
        self._refuse_huge(len(rows))
        matrix, self.names = self._build(values, rows.index)
        return matrix

    def matrix(self, data: pd.DataFrame, fitted: bool = False) -> Matrix:
        """The matrix of new rows or, if `fitted`, of the very rows that the design learnt from."""
        if self.constant:
            return Matrix(np.ones((1, len(self.names))), 0.0)
        if self.row_readers and not fitted:
            raise ValueError(
                f"{self.row_readers[0]!r} depends on the other rows, so it has no value for new "
                "ones; add it to the data as a column, and fit again"
            )
        rows = Rows(data)
        for name in self.columns:
            refuse_rows(rows.missing(name), rows.index, f"{name!r} is missing")
        values = {key: self.memory.evaluate(each, rows) for key, each in self.terms.factors.items()}
        for key in self.levels:
            factor = values[key] if isinstance(values[key], Factor) else Factor(values[key])
            values[key] = _coding.as_factor(factor, key, rows.index)
        matrix = self._build(values, rows.index)[0]
        if matrix.values.shape[1] != len(self.names):
            raise ValueError(f"{self.text!r} gives other columns for these rows than it was fitted")
        return matrix

    def groups(self, data: pd.DataFrame) -> pd.DataFrame:
        """Each factor's own values, for an estimate that is made by group."""
        self.columns, rows = self.columns_read(data), Rows(data)
        self.memory.keep_integers = True
        values = self._learn_values(rows, Processes())
        self._warn_of_slips(values)
        for key, factor in self.terms.factors.items():
            own = unwrapped(values[key]) if factor.name is None else rows[factor.name]
            if np.shape(own) != (len(rows),):
                raise ValueError(f"{key!r} must give one value for each row")
            values[key] = own.array if isinstance(own, pd.Series) else own
        return pd.DataFrame(values, index=rows.index)

    def _learn_values(self, rows: Rows, processes: Processes) -> dict[str, Any]:
        read = (name for each in self.terms.factors.values() for name in each.columns(self.columns))
        self.memory.learn_types(dict.fromkeys(read), rows, processes)
        learnt = {k: self.memory.learn(f, rows, processes) for k, f in self.terms.factors.items()}
        self.row_readers = [key for key, (_, reads_others) in learnt.items() if reads_others]
        return {key: values for key, (values, _) in learnt.items()}

    def _learn_levels(
        self, key: str, factor: Factor, rows: Rows, processes: Processes
    ) -> list[Any]:
        if (name := self.terms.factors[key].name) is not None:
            _coding.refuse_stray_text(rows[name], name)
        levels = _coding.learn_levels(factor, key, processes)
        if factor.reference is None:
            return levels
        return _coding.with_reference_first(levels, factor.reference, key, self._labels(key))

    def _labels(self, key: str) -> dict[Any, Any]:
        """The labels of the codes in the one column that a factor reads."""
        names = self.terms.factors[key].columns(self.columns)
        kind = self.memory.types.get(names[0]) if len(names) == 1 else None
        return kind.labels if kind else {}

    def _warn_of_slips(self, values: dict[str, Any]) -> None:
        grouping = {
            self.terms.factors[key].label
            for key, value in values.items()
            if key in self.levels or getattr(value, "dtype", None) == np.bool_
        }
        for slip in self.terms.slips:
            if grouping.isdisjoint(slip.ratio):
                warn(slip.message)

    def _refuse_huge(self, rows: int) -> None:
        width = sum(
            math.prod(max(len(self.levels.get(key, ())) - 1, 1) for key in term)
            for term in self.terms.terms
        )
        if width > MAX_COLUMNS or width * rows > MAX_CELLS:
            raise ValueError(
                f"the design would have {rows:,} rows and at least {width:,} columns; the limits "
                f"are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
            )

    def _build(self, values: dict[str, Any], index: pd.Index) -> tuple[Matrix, list[str]]:
        spanning = frozenset(key for key, each in values.items() if _coding.spans_intercept(each))
        blocks = self.terms.blocks(spanning)
        needed = dict.fromkeys(factor for block in blocks for factor in block.factors)
        coded = {(key, less): self._coded(key, values[key], less, index) for key, less in needed}
        names, parts, offset = [], [np.empty((len(index), 0))], 0.0
        for block in blocks:
            labels, product = _product(block, coded, len(index))
            if not np.isfinite(product).all():
                for label, column in zip(labels, product.T, strict=True):
                    problem = f"the term {label!r} is not finite"
                    refuse_rows(~np.isfinite(column), index, problem, column)
            if not any(is_offset(self.terms.factors[key]) for key, _ in block.factors):
                names += labels
                parts.append(product)
            elif len(block.factors) > 1:
                term = ":".join(key for key, _ in block.factors)
                raise ValueError(f"an offset cannot be part of an interaction, as in {term!r}")
            else:
                offset = offset + product.sum(axis=1)
        return Matrix(np.concatenate(parts, axis=1), offset), _distinct(names)

    def _coded(self, key: str, values: Any, reduced: bool, index: pd.Index) -> Columns:
        if key not in self.levels:
            return _coding.number_columns(values, reduced, key, index)
        levels, labels = self.levels[key], self._labels(key)
        codes = _coding.level_codes(values, levels, key, labels)
        if (key, reduced) not in self._contrasts:
            contrasts = _coding.contrast_matrix(values.contrasts, levels, reduced, key, labels)
            self._contrasts[key, reduced] = contrasts
        suffixes, by_level = self._contrasts[key, reduced]
        return Columns(suffixes, by_level[codes])

    def _rename_transforms(self) -> None:
        """The first format keyed them by code in which each quoted name was an identifier."""

        def identifier(quoted: re.Match[str]) -> str:
            return "_" * quoted[1][:1].isdigit() + re.sub(r"\W", "_", quoted[1])

        states = self.memory.older
        for factor in self.terms.factors.values():
            for label in (factor.part(n).label for n in factor.nodes if isinstance(n, ast.Call)):
                if (old := re.sub(r"`([^`]*)`", identifier, label)) in states:
                    states[label] = states[old]


def _product(
    block: Block, coded: dict[tuple[str, bool], Columns], rows: int
) -> tuple[list[str], np.ndarray]:
    """A block's labels and columns, in which the first factor varies fastest."""
    if not block.factors:
        return ["Intercept"], np.full((rows, 1), float(block.scale))
    first, *rest = block.factors
    labels, product = [first[0] + suffix for suffix in coded[first].suffixes], coded[first].values
    with np.errstate(all="ignore"):
        for factor in rest:
            suffixes, values = coded[factor]
            labels = [f"{label}:{factor[0]}{suffix}" for suffix in suffixes for label in labels]
            product = (values[:, :, None] * product[:, None, :]).reshape(rows, len(labels))
        return labels, product if block.scale == 1 else block.scale * product


def _distinct(names: list[str]) -> list[str]:
    """Backticks tell a column called Intercept, say, from the earlier coefficient of that name."""
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name = f"`{name}`"
        taken[name] = None
    return list(taken)
