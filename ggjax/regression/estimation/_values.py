"""The log-likelihood alone, at many values of the coefficients."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ggjax.families.building._law import Law
from ggjax.regression.model._blocks import Job, compiled, in_blocks
from ggjax.regression.model._likelihood import Kind, likelihood_terms, term_loglik
from ggjax.regression.model._spec import Spec

_BLOCK, _CELLS_AT_ONCE = 4096, 1 << 19


def logliks(spec: Spec, coefficients: np.ndarray) -> np.ndarray:
    """One for each line of `coefficients`, and -inf where they give no law. Call it with x64 on."""
    family, observed, totals = spec.family, spec.observations, np.zeros(len(coefficients))
    for kind, rows, sign, bounds in likelihood_terms(spec):
        if not len(rows):
            continue
        count = len(family.parameters) + len(family.constants)
        types = [float] * count + [bound.dtype.type for bound in bounds]
        shapes = tuple(((_BLOCK,), each) for each in types)
        (kernel,) = compiled(Job(_value_kernel, family.law, (tuple(kind), count), shapes, True))
        designs = [
            (X[rows].T if len(X) > 1 else X.T, offset[rows] if np.ndim(offset) else offset)
            for X, offset in observed.matrices
        ]
        step = max(_CELLS_AT_ONCE // len(rows), 1)
        for start in range(0, len(totals), step):
            some = coefficients[start : start + step]
            pairs = zip(spec.slices, designs, strict=True)
            etas = [some[:, part] @ X + offset for part, (X, offset) in pairs]
            shape = len(some), len(rows)
            arrays = [np.broadcast_to(a, shape).ravel() for a in (*family.arguments(etas), *bounds)]
            values = in_blocks(kernel, arrays, _BLOCK)[0].reshape(shape)
            totals[start : start + step] += values @ (observed.weights[rows] * sign)
    return np.where(totals < np.inf, totals, -np.inf)


def _value_kernel(law: Law, kind: tuple[Any, ...], count: int) -> Callable[..., Any]:
    def row_logliks(*arrays: jax.Array) -> list[jax.Array]:
        return [term_loglik(law, Kind(*kind), arrays[:count], *arrays[count:])]

    return row_logliks
