"""The shapes of hazards, and the generalized gamma's (Cox, Chu, Schneider and Muñoz 2007)."""

import enum
import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from ggjax.families.calling._arrays import Numbers, elementwise

__all__ = ["HazardShape", "hazard_shape"]


class HazardShape(enum.IntEnum):
    """The codes that `hazard_shape` returns. An arc rises and falls; a bathtub, the reverse."""

    CONSTANT = 0
    INCREASING = 1
    DECREASING = 2
    BATHTUB = 3
    ARC = 4

    @classmethod
    def probabilities(cls, sigma: Numbers, Q: Numbers, axis: int | None = None) -> dict[str, Array]:
        """The share of draws with each shape.

        Args:
            sigma: Draws of sigma.
            Q: Draws of Q.
            axis: The axis along which the draws lie. By default, all.

        Returns:
            A share for each of "constant", "increasing", "decreasing", "bathtub" and "arc"; NaN
            where a draw is invalid.
        """
        codes = hazard_shape(sigma, Q)
        return {
            shape.name.lower(): jnp.where(codes < 0, jnp.nan, codes == shape.value).mean(axis)
            for shape in cls
        }


@elementwise
def hazard_shape(sigma: Numbers, Q: Numbers) -> Array:
    """Classify the hazard as constant, increasing, decreasing, bathtub or arc.

    Near 0 the hazard goes as t^(d - 1), and far out as t^(p - 1), where d = 1/(sigma·Q) and
    p = Q/sigma. It has one turning point at most, and is always an arc for Q <= 0.

    Returns:
        Integers that compare equal to members of `HazardShape`; -1 for invalid parameters.
    """
    return _classified(1 - sigma * Q, Q - sigma, [sigma], [Q])  # the signs of d - 1 and p - 1


def _classified(early: Any, late: Any, positive: Sequence[Any], real: Sequence[Any] = ()) -> Array:
    """The shape of a hazard that turns once at most, from its first and last slopes' signs."""
    checks = [*(each > 0 for each in positive), *map(jnp.isfinite, [*positive, *real])]
    cases = [
        (~functools.reduce(jnp.logical_and, checks), -1),
        ((early == 0) & (late == 0), HazardShape.CONSTANT),
        ((early >= 0) & (late >= 0), HazardShape.INCREASING),
        ((early <= 0) & (late <= 0), HazardShape.DECREASING),
        (early < 0, HazardShape.BATHTUB),
    ]
    codes = jnp.int32(HazardShape.ARC)
    for condition, code in reversed(cases):
        codes = jnp.where(condition, int(code), codes)
    return codes
