"""Every use of formulaic: expanding operators, choosing the levels to leave out, and contrasts.

It is slow to import, so each function imports what it needs. No pickle holds anything of its own.
"""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

CONTRASTS = frozenset({"contr", "Treatment", "Sum", "Poly", "Helmert", "Diff"})


def expanded(formula: str) -> list[tuple[str, ...]] | None:
    """The factors of each term, numbers among them, or None if the formula has several parts.

    Raises:
        ValueError: If it cannot be read.
    """
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.formula import SimpleFormula

    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError, TypeError, StopIteration) as failure:
        raise ValueError(str(failure).strip() or type(failure).__name__) from failure
    if not isinstance(parsed, SimpleFormula):
        return None
    return [tuple(factor.expr for factor in term.factors) for term in parsed]


def full_rank_products(
    formula: str, spans_intercept: dict[str, bool]
) -> list[tuple[tuple[tuple[str, bool], ...], float]]:
    """Each product's factors, with whether each loses a level, and its multiplier."""
    from formulaic import model_matrix

    # Two made-up rows are enough to choose by.
    rows = {
        name: pd.Categorical([0, 1]) if spans else [0.0, 1.0]
        for name, spans in spans_intercept.items()
    }
    built: Any = model_matrix(formula, pd.DataFrame(rows), context={}, output="numpy")
    return [
        (tuple((each.factor.expr, each.reduced) for each in scoped.factors), scoped.scale)
        for term in built.model_spec.structure
        for scoped in term.scoped_terms
    ]


def contrasts_named(name: str) -> Any:
    """What one of `CONTRASTS` stands for in a formula."""
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS[name]


def reference_of(contrasts: Any) -> Any:
    """The level that treatment contrasts name. For any others it is neither text nor a number."""
    return getattr(contrasts, "base", None)


def with_reference(contrasts: Any, level: Any) -> Any:
    return dataclasses.replace(contrasts, base=level)


def coded_levels(contrasts: Any, levels: list[Any], reduced: bool) -> tuple[list[str], np.ndarray]:
    """The suffix of each column's name, and the columns with a row for each level."""
    from formulaic.transforms import encode_contrasts

    if isinstance(contrasts, list | tuple | np.ndarray) and np.ndim(contrasts) != 2:
        raise ValueError("contrasts given as numbers must be a matrix with a row for each level")
    contrasts = contrasts() if callable(contrasts) else contrasts
    coded = encode_contrasts(
        pd.Series(levels), contrasts, levels=levels, reduced_rank=reduced, output="numpy"
    )
    facts = coded.__formulaic_metadata__
    suffixes = [facts.get_format().format(name="", field=field) for field in facts.column_names]
    return suffixes, np.array(coded, float)
