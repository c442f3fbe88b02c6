"""Profile-likelihood intervals for the lines of a table of predictions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ggjax.regression.design._messages import collected, warn
from ggjax.regression.design._progress import progress
from ggjax.regression.estimation._profile import UNFOLLOWED, Profile
from ggjax.regression.prediction._population import Population
from ggjax.regression.prediction._quantities import for_population
from ggjax.regression.prediction._request import Request

MAX_PROFILES = 10_000  # lines; each takes a tenth of a second or more
# Near 0 and 1 a chance has no digits left to take differences of. Its cumulative hazard has.
_OF_CUMHAZARD: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "survival": lambda ends: np.exp(-ends[::-1]),
    "cdf": lambda ends: -np.expm1(-ends),
}


def profile_ends(
    profile: Profile,
    populations: Sequence[Population],
    request: Request,
    average: bool,
    combine: np.ufunc | None,
) -> np.ndarray:
    """(lines, 2), in the order of `prediction_table`'s lines."""
    count = len(request.points) * (1 if average else len(populations[0].weights))
    if count > MAX_PROFILES:
        raise ValueError(
            f"the prediction would have {count:,} lines; with interval='profile' the limit is "
            f"{MAX_PROFILES:,}"
        )
    back = _OF_CUMHAZARD.get(request.what) if combine is None else None
    request = request if back is None else replace(request, what="cumhazard")
    lines = []
    known: dict[Any, np.ndarray] = {}
    # The search passes through laws whose warnings are of no concern.
    with collected(), progress(None, count, "profiling", "line") as advance:
        for key, subject in _subjects(populations, average):
            for point in request.points:
                if (key, point) not in known:
                    known[key, point] = _ends(profile, subject, request, point, combine)
                lines.append(known[key, point] if back is None else back(known[key, point]))
                advance(1)
    if np.isnan(lines).any():
        warn(UNFOLLOWED)
    return np.array(lines)


def _subjects(
    populations: Sequence[Population], average: bool
) -> Iterator[tuple[Any, list[Population]]]:
    """The populations of each row or of the average, under a key that equal rows share."""
    if average:
        yield None, [each.merged() for each in populations]
        return
    for row in range(len(populations[0].weights)):
        own = [each.only(row) for each in populations]
        features = tuple(float(np.sum(key)) for each in own for key in each.features())
        yield features if own[0].background is None else row, own


def _ends(
    profile: Profile,
    populations: Sequence[Population],
    request: Request,
    point: float,
    combine: np.ufunc | None,
) -> np.ndarray:
    points = np.array([point])
    within = request.range_at(points, combine)

    def quantity(coefficients: np.ndarray, rate_change: np.ndarray) -> np.ndarray:
        moved = replace(request, log_rate=request.log_rate + rate_change[:, None])
        found = [for_population(each.under(coefficients), moved, points) for each in populations]
        values = found[0] if combine is None else combine(*found)
        return within.to_line(np.broadcast_to(values[:, 0], len(coefficients)))

    return within.from_line(profile.of_quantity(quantity))
