"""From some rows to their part of the log-likelihood and its derivatives, in NumPy or in JAX.

Only the derivatives of a row in its linear predictors need the law. The chain rule to the
coordinates z is a matrix product.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.estimation._kernels import Derivatives
from ggjax.regression.model._family import NamedLaw
from ggjax.regression.model._likelihood import Kind, Rows
from ggjax.regression.model._spec import Spec


class Layout(NamedTuple):
    """How the rows of one kind reach the kernel.

    Attributes:
        reach: For each predictor, the coordinates (start, stop) that move it.
        scalar: For each, whether the kernel gets it 0-d.
        constants: Where the law's constants go among the predictors, and how many there are.
        curve: `Basis.columns`, if the first two predictors are the value and slope of its curve.
    """

    law: NamedLaw
    kind: Kind
    reach: tuple[tuple[int, int], ...]
    scalar: tuple[bool, ...]
    constants: tuple[int, int]
    curve: Callable[..., Any] | None

    @classmethod
    def of(cls, spec: Spec, kind: Kind, steps: np.ndarray, lean: bool) -> "Layout":
        """If `lean`, all that the rows share is 0-d. That is quicker, but suits fewer formulas."""
        family, count = spec.family, len(spec.family.base.parameters)

        def reach(coefficients: slice) -> tuple[int, int]:
            moving = np.flatnonzero(steps[coefficients].any(axis=0))
            return (int(moving[0]), int(moving[-1]) + 1) if len(moving) else (0, 0)

        pairs = enumerate(family.parameters)
        scalar = tuple(spec.is_constant(i) and (lean or each.scalar) for i, each in pairs)
        if family.basis is None or kind.name == "interval":  # an interval is read at many times
            law, constants = family.search.hessian_law or family.law, len(family.constants)
            return cls(law, kind, tuple(map(reach, spec.slices)), scalar, (count, constants), None)
        curve = slice(0, spec.slices[count - 1].stop)
        reaches = tuple(map(reach, [curve, curve, *spec.slices[count:]]))
        scalar = (False, False, *scalar[count:])
        return cls(family.basis.law, kind, reaches, scalar, (2, 0), family.basis.columns)

    def __repr__(self) -> str:  # it is part of the name of stored code
        return f"Layout{self[:-1]}"

    @property
    def options(self) -> tuple[Any, ...]:
        """Those of `loglik_kernel`."""
        return tuple(self.kind), len(self.scalar), *self.constants

    @property
    def owners(self) -> np.ndarray:
        """The coordinate that each line of a chunk's designs stands for."""
        return np.concatenate([np.arange(*reach) for reach in self.reach])


class Frame(NamedTuple):
    """The coefficients are `anchor + steps @ z`, and the weights are in units of `weight`."""

    anchor: Any
    steps: Any
    weight: Any


class Chunk(NamedTuple):
    """Rows of one kind, along the last axis. Predictor i is `base[i] + z[reach] @ design[i]`.

    One that is `scalar` has a single row.
    """

    weight: Any
    base: Sequence[Any]
    design: Sequence[Any]
    bounds: tuple[Any, ...]
    constants: Any

    @classmethod
    def of(cls, layout: Layout, rows: Rows, constants: Any, frame: Frame) -> "Chunk":
        own, ones = rows.predictors, 0 * rows.weight + 1

        def lines(position: int, reach: tuple[int, int]) -> tuple[Any, Any]:
            return own[position](frame.anchor), own[position].linear(frame.steps.T[slice(*reach)])

        pairs, plain = [], range(len(own))
        if layout.curve is not None:
            parts = [lines(i, layout.reach[0]) for i in range(len(constants))]
            plain = plain[len(constants) :]
            for weights in layout.curve(rows.bounds[0], list(constants)):
                terms = [(w * b, w * d) for w, (b, d) in zip(weights, parts, strict=True)]
                pairs.append(tuple(map(sum, zip(*terms, strict=True))))
        for position in plain:
            base, design = lines(position, layout.reach[len(pairs)])
            spread = own[position].constant and not layout.scalar[len(pairs)]
            pairs.append((base, design * ones if spread else design))
        base, design = zip(*pairs, strict=True)
        return cls(rows.weight / frame.weight, base, design, rows.bounds, constants)

    def inputs(self, layout: Layout, z: Any) -> list[Any]:
        """The arguments of `loglik_kernel`."""
        parts = zip(self.base, self.design, layout.reach, layout.scalar, strict=True)
        etas = [(base + z[slice(*reach)] @ Z, scalar) for base, Z, reach, scalar in parts]
        constants = (self.constants[i, ...] for i in range(layout.constants[1]))
        return [*(eta[0, ...] if scalar else eta for eta, scalar in etas), *constants, *self.bounds]

    def sums(self, derivatives: Derivatives, xp: Any) -> Any:
        """The value, the gradient and the flat Hessian, by the lines of the designs."""
        Z, k, weight = self.design, len(self.design), self.weight

        def product(i: int, j: int) -> Any:
            curvature = weight * derivatives.second(i, j)
            if Z[i].shape[-1] == 1:
                return Z[i] * _summed(Z[j], curvature)
            if Z[j].shape[-1] == 1:
                return _summed(Z[i], curvature)[:, None] * Z[j].T
            return Z[i] @ (Z[j] * curvature).T

        gradient = [_summed(Z[i], weight * derivatives.first(i)) for i in range(k)]
        below = [[product(i, j) for j in range(i + 1)] for i in range(k)]
        hessian = [
            xp.concatenate([*below[i], *(below[j][i].T for j in range(i + 1, k))], axis=1).ravel()
            for i in range(k)
        ]
        value = (weight * derivatives.value).sum(keepdims=True)
        return xp.concatenate([value, *gradient, *hessian])

    def scores(self, derivatives: Derivatives, xp: Any) -> Any:
        """(lines of the designs, rows): each row's gradient, times its weight."""
        slopes = (Z * (self.weight * derivatives.first(i)) for i, Z in enumerate(self.design))
        return xp.concatenate(list(slopes))


def _summed(design: Any, values: Any) -> Any:
    return design[:, 0] * values.sum() if design.shape[-1] == 1 else design @ values
