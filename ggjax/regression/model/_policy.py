"""How a family's estimates are sought. No likelihood or prediction depends on any of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from ggjax.regression.model._family import Family, NamedLaw
    from ggjax.regression.model._spec import Spec


class ShapeRange(NamedTuple):
    """Where to look for the maximum in the linear predictor of a family's first shape.

    Attributes:
        grid: The values at which the profile likelihood is taken, when that is needed.
        usual: Beyond these the law is close to its limit, and the profile may rise again.
        interior: The range in which a maximum counts as one.
        simpler: What to try when there is none.
        unbounded: The coefficients that have no limit as the shape goes to its own.
    """

    grid: tuple[float, ...]
    usual: tuple[float, float]
    interior: tuple[float, float]
    simpler: str
    unbounded: tuple[str, ...]


class Boundary(NamedTuple):
    """As a parameter's linear predictor goes to -inf, the family becomes `nested`.

    Attributes:
        at: That point in words, such as "P = 0".
        reduces: What it means that the fit is there.
        instead: How to ask for the nested family.
        grows: What to say when the likelihood rises for ever the other way.
        own_start: Whether to search from the family's start, as well as from the boundary.
    """

    parameter: str
    nested: Family
    at: str
    reduces: str
    instead: str
    grows: str | None = None
    own_start: bool = False


class LMoments(NamedTuple):
    """How to fit by L-moments a law of location + scale·(exp(xi·y) - 1)/xi, or of its limit.

    Attributes:
        solve: From (l1, l2, l3, *constants) to the linear predictors.
        variates: From (NumPy generator, size=) to draws of y.
    """

    solve: Callable[..., tuple[float, ...]]
    variates: Callable[..., np.ndarray]


class Search(NamedTuple):
    """Where to start, what steps to take, and where the likelihood may end.

    Attributes:
        start: Coefficients at which every row has a finite likelihood, the fixed ones in place.
        restarts: From (spec, whether the search from `start` converged) to more starts. A family
            that declares them is one whose user can give a start.
        hessian_law: The same law, quicker to differentiate twice, and wrong the third time.
        units: From (spec, coefficients) to a natural step in each linear predictor. By default
            the scale for a location, and 1 for the others.
        irregular: From the linear predictors, a caution about the standard errors, if any.
    """

    start: Callable[[Spec], np.ndarray]
    hessian_law: NamedLaw | None = None
    restarts: Callable[[Spec, bool], list[np.ndarray]] | None = None
    units: Callable[[Spec, np.ndarray], Any] | None = None
    shape_range: ShapeRange | None = None
    boundaries: tuple[Boundary, ...] = ()
    irregular: Callable[..., str | None] | None = None
    l_moments: LMoments | None = None
