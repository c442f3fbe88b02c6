"""A linear predictor as a sum of terms, in NumPy or in JAX. Nothing else assembles one.

Every array has the rows on its last axis, and the coefficients `b` are on the last axis of theirs.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import jax

# From a coefficient's place, or each row's, to each row's own value of it.
ByRow = Callable[[Any], Any]

# Marks a field that is part of a pytree's structure, and so of the code that is compiled for it.
STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Level:
    """An intercept alone, or with `size` 0 nothing. It stays one number, which kernels prefer."""

    start: int = dataclasses.field(metadata=STATIC)
    size: int = dataclasses.field(metadata=STATIC)

    def __call__(self, b: Any) -> Any:
        return b[..., self.start : self.start + self.size].sum(axis=-1, keepdims=b.ndim > 1)

    def by_row(self, coefficient: ByRow) -> Any:
        return coefficient(self.start) if self.size else 0.0


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Columns:
    """A dense design, of shape (columns, rows)."""

    start: int = dataclasses.field(metadata=STATIC)
    values: Any

    def __call__(self, b: Any) -> Any:
        return b[..., self.start : self.start + len(self.values)] @ self.values

    def by_row(self, coefficient: ByRow) -> Any:
        return sum(each * coefficient(self.start + i) for i, each in enumerate(self.values))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Groups:
    """Each row's effect, `index` places after `start`; times its `values`, unless all are 1."""

    start: int = dataclasses.field(metadata=STATIC)
    index: Any
    values: Any = None

    def __call__(self, b: Any) -> Any:
        return self.by_row(lambda places: b[..., places])

    def by_row(self, coefficient: ByRow) -> Any:
        effects = coefficient(self.start + self.index)
        return effects if self.values is None else effects * self.values


Term = Level | Columns | Groups


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Predictor:
    """The terms of one parameter, and each row's known offset if there is one."""

    terms: tuple[Term, ...]
    offset: Any = None

    def __call__(self, b: Any) -> Any:
        """(..., rows). Where the rows share it, that is (..., 1), or 0-d for a single `b`."""
        return self.shifted(self.linear(b))

    def linear(self, b: Any) -> Any:
        """Without the offset, so that a step in the coefficients gives the step in this."""
        return _total(term(b) for term in self.terms)

    def shifted(self, linear: Any) -> Any:
        return linear if self.offset is None else linear + self.offset

    def by_row(self, coefficient: ByRow) -> Any:
        """`linear`, where each row has coefficients of its own, as in a batch of fits."""
        return _total(term.by_row(coefficient) for term in self.terms)

    @property
    def constant(self) -> bool:
        return self.offset is None and all(isinstance(term, Level) for term in self.terms)

    def take(self, rows: Any) -> "Predictor":
        return self if self.constant else jax.tree.map(lambda array: array[..., rows], self)

    def plus(self, *terms: Term) -> "Predictor":
        return Predictor((*self.terms, *terms), self.offset)

    def starting_at(self, start: int) -> "Predictor":
        """The same arrays, in a model that has other coefficients before these."""
        first, *others = self.terms
        return Predictor((dataclasses.replace(first, start=start), *others), self.offset)


def _total(values: Iterable[Any]) -> Any:
    return functools.reduce(operator.add, values)
