"""What must be said about estimates, however they were found."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ggjax.regression.model._family import Family
from ggjax.regression.model._spec import Spec


def follow_up(spec: Spec) -> float:
    """The last finite time of any observation."""
    _, lower, upper, _ = spec.observations.response
    return float(max(spec.processes.gather(np.where(upper < np.inf, upper, lower).max())))


def cautions_about(spec: Spec, coefficients: np.ndarray) -> list[str]:
    base = spec.family.base
    if base.search.irregular is None and base.falling is None:
        return []
    etas = spec.linear_predictors(coefficients)
    irregular = base.search.irregular and base.search.irregular(*etas[: len(base.parameters)])
    return [each for each in (irregular, falling(spec.family, etas, follow_up(spec))) if each]


def falling(family: Family, etas: Sequence[Any], horizon: float) -> str | None:
    """A warning if the cumulative hazard of some row falls."""
    base = family.base
    span = base.falling and base.falling(base.arguments(etas[: len(base.parameters)]), horizon)
    if not span:
        return None
    return (
        f"The fitted cumulative hazard falls between the times {span[0]:.4g} and {span[1]:.4g}"
        f"{' of the baseline' * family.structure.accelerated}, so the hazard is negative there "
        "and predictions are not those of a law. Try fewer knots or time-varying effects."
    )
