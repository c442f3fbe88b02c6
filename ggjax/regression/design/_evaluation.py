"""Evaluating expressions so that a row's value does not depend on the rows beside it.

What the fitted rows gave for a reduction, such as `age.mean()`, is remembered. Any other use of
other rows is found by evaluating the expression again on parts of the table.
"""

import ast
import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._bases import Basis
from ggjax.regression.design._column_type import ColumnType
from ggjax.regression.design._dates import as_dates, holds_dates, kind_of
from ggjax.regression.design._expression import Expression
from ggjax.regression.design._functions import FACTORS, look_up, unwrapped
from ggjax.regression.design._messages import collected, first_line, warn
from ggjax.regression.design._operators import Operators, compare_cells
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._rewriting import compiled, function_key, is_row_wise
from ggjax.regression.design._rows import Rows
from ggjax.regression.design._transforms import (
    TRANSFORMS,
    arguments_of,
    basis_from_format_3,
    columns_of,
)

# Any one value that comes of a column is a reduction. These functions may give several.
_SUMMARIES = {"mean", "median", "min", "max", "std", "var", "sum", "count", "size", "mode"}
_SUMMARIES |= {"quantile", "percentile", "nanquantile", "nanpercentile"}
_SUMMARIES |= {"unique", "sorted", "value_counts", "histogram_bin_edges"}
_ARRAYS = (np.ndarray, pd.Series, pd.api.extensions.ExtensionArray, list)


@dataclass
class Memory:
    """What expressions have learnt from the fitted rows.

    Attributes:
        reductions: By expression, and then by the code that reduces.
        bases: By the code that calls the transform.
        older: What format 3 kept in place of `bases`, to be converted when each is first called.
    """

    types: dict[str, ColumnType] = field(default_factory=dict)
    reductions: dict[str, dict[str, Any]] = field(default_factory=dict)
    bases: dict[str, Basis] = field(default_factory=dict)
    older: dict[str, Any] = field(default_factory=dict)
    keep_integers: bool = False
    count_truths: bool = True

    def learn_types(self, names: Iterable[str], rows: Rows, processes: Processes) -> None:
        own = {name: ColumnType.of(rows[name], rows.labels(name)) for name in names}
        if processes.several:
            each = processes.gather(own)
            own = {name: ColumnType.common([one[name] for one in each], name) for name in own}
        self.types |= own

    def learn(self, expression: Expression, rows: Rows, processes: Processes) -> tuple[Any, bool]:
        """The fitted rows' values, and whether they read other rows in a way that is not kept."""
        if expression.name is not None:
            return self.evaluate(expression, rows), False
        with collected() as cautions:
            if processes.several:
                learnt = self._learn_together(expression, rows, processes), False
            else:
                learnt = self._learn_alone(expression, rows)
        for caution in dict.fromkeys(cautions):
            warn(caution)
        return learnt

    def evaluate(self, expression: Expression, rows: Rows) -> Any:
        if (name := expression.name) is not None:
            return self._converted(name, rows, self.keep_integers)
        with collected():  # what there was to say was said of the fitted rows
            return self._run(expression, rows)

    def _learn_alone(self, expression: Expression, rows: Rows) -> tuple[Any, bool]:
        values = self._run(expression, rows, learning=True)
        if is_row_wise(expression) or self._holds_in_parts(expression, rows, values):
            return values, False
        # A length that only shapes an array, as in np.ones(len(x)), must be the new rows' own.
        forgot = self.reductions.pop(expression.label, None)
        return values, not (forgot and self._holds_in_parts(expression, rows, values))

    def _learn_together(self, expression: Expression, rows: Rows, processes: Processes) -> Any:
        if TRANSFORMS.keys().isdisjoint(expression.calls):
            values, reads_others = self._learn_alone(expression, rows)
            reduces = bool(self.reductions.pop(expression.label, None))
            if not any(processes.gather(reads_others or reduces)):
                return values
        own = rows.frame(expression.columns(self.types))
        if self._learn_alone(expression, Rows(pd.concat(processes.gather(own))))[1]:
            raise ValueError(
                f"{expression.text!r} reads other rows, which other processes hold; "
                "add it to the data as a column"
            )
        return self.evaluate(expression, rows)

    def _holds_in_parts(self, expression: Expression, rows: Rows, values: Any) -> bool:
        whole = _comparable(values, len(rows))
        if whole is None:
            return True  # the caller refuses it for its shape
        table, slack = rows.frame(expression.columns(self.types)), 0.0
        if whole.dtype.kind == "f":  # vectorised and scalar loops may round differently
            slack = 1e-13 * float(np.abs(whole[np.isfinite(whole)]).max(initial=0))
        for chosen in _parts(whole):
            try:
                part = self.evaluate(expression, Rows(table.iloc[chosen]))
            except ValueError:
                return False
            if not _agree(_comparable(part, len(chosen)), whole[chosen], slack):
                return False
        return True

    def _converted(self, name: str, rows: Rows, keep_integers: bool) -> Any:
        return self.types[name].convert(rows[name], name, keep_integers)

    def _run(self, expression: Expression, rows: Rows, learning: bool = False) -> Any:
        names = expression.column_variables(self.types)
        keep_integers = self.keep_integers or _needs_integers(expression)
        columns = {
            key: pd.Series(
                self._converted(name, rows, keep_integers), rows.index, name=name, copy=False
            )
            for key, name in names.items()
        }
        scope = {key: look_up(key) for key in expression.variables if key not in names} | columns
        scope |= {function_key(f): look_up(f, expression.r_syntax) for f in expression.calls}
        operators = Operators([(columns[key], self.types[name]) for key, name in names.items()])
        hooks = {
            "compare": operators.compare,
            "compare_cells": compare_cells,
            "recode": operators.recode,
            "is_in": operators.is_in,
            "negate": operators.negate,
            "numbered": operators.numbered,
            "arithmetic": functools.partial(operators.arithmetic, count_truths=self.count_truths),
            "invert": lambda values: operators.negate(values) if _is_flag(values) else ~values,
            "minus": lambda values: -(values * 1) if kind_of(values) == "b" else -values,
            "dated": lambda values: as_dates(values) if holds_dates(values) else values,
            "transform": lambda label, name: functools.partial(self._transform, label, name),
            "remembered": functools.partial(self._remembered, expression, len(rows), learning),
        }
        scope |= {f"_hook_{name}": hook for name, hook in hooks.items()}
        try:
            with np.errstate(all="ignore"):
                return eval(compiled(expression), scope)
        except Exception as failure:
            raise ValueError(
                f"cannot evaluate {expression.text!r}: {first_line(failure)}"
            ) from failure

    def _transform(self, label: str, name: str, /, *arguments: Any, **options: Any) -> Any:
        given = arguments_of(name, *arguments, **options)

        def columns(key: str, x: Any, older: Any) -> Any:
            if isinstance(x, dict):  # each column of a spline, say, has a basis of its own
                return {k: columns(f"{key}[{k}]", x[k], older.get(k, {})) for k in x}
            if key not in self.bases:
                own = given | {"x": x}
                self.bases[key] = (
                    basis_from_format_3(older, own) if older else TRANSFORMS[name](**own)
                )
            return columns_of(self.bases[key], x)

        return columns(label, given["x"], self.older.get(label, {}))

    def _remembered(
        self,
        expression: Expression,
        row_count: int,
        learning: bool,
        label: str,
        function: str,
        compute: Callable[[], Any],
    ) -> Any:
        if label in self.reductions.get(expression.label, ()):
            return self.reductions[expression.label][label]
        value = compute()
        own = unwrapped(value)
        several = isinstance(own, _ARRAYS) and np.shape(own)[-1:] != (row_count,)
        if learning and ((several and function in _SUMMARIES) or pd.api.types.is_scalar(own)):
            self.reductions.setdefault(expression.label, {})[label] = value
        return value


def _needs_integers(expression: Expression) -> bool:
    """Whether integers label a factor or are tested for bits, and so cannot be floats."""
    has_bits = any(isinstance(n, ast.BitAnd | ast.BitOr | ast.BitXor) for n in expression.nodes)
    return has_bits or not FACTORS.keys().isdisjoint(expression.calls)


def _is_flag(values: Any) -> bool:
    """Whether `~` means not. On the integers 0 and 1, NumPy's would give -1 and -2."""
    return kind_of(values) in "biuf" and bool(np.isin(values, (0, 1)).all())


def _comparable(values: Any, row_count: int) -> np.ndarray | None:
    """The values as an array with a line for each row, or None if they have another shape."""
    values = unwrapped(values)
    array = np.column_stack(list(values.values())) if isinstance(values, dict) else np.array(values)
    if array.ndim == 0:
        return np.full((row_count, 1), array)
    return array.reshape(row_count, -1) if len(array) == row_count and array.size else None


def _parts(whole: np.ndarray) -> list[np.ndarray]:
    """Rows to try apart from the rest: a shuffled half, the highest values, and some alone."""
    count, first = len(whole), whole[:, 0]
    ranks = first if first.dtype.kind in "biuf" else pd.factorize(first)[0]
    size = min((count + 1) // 2, 1000)
    half = np.random.default_rng(0).choice(count, size, replace=False)
    alone = {0, count - 1, int(ranks.argmin()), int(ranks.argmax())}
    return [half, np.argpartition(ranks, -size)[-size:], *(np.array([row]) for row in alone)]


def _agree(part: np.ndarray | None, whole: np.ndarray, slack: float) -> bool:
    if part is None or part.shape != whole.shape:
        return False
    if part.dtype.kind in "biuf" and whole.dtype.kind in "biuf":
        return bool(np.allclose(part, whole, rtol=0, atol=slack, equal_nan=True))
    return bool(((part == whole) | (pd.isna(part) & pd.isna(whole))).all())
