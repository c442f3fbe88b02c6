"""More ascents for a family that offers more starts, as a user's mixture needs."""

from collections.abc import Callable

import numpy as np

from ggjax.regression.estimation._climb import climb
from ggjax.regression.estimation._maximum import Maximum, report
from ggjax.regression.estimation._surface import Surface
from ggjax.regression.model._cautions import cautions_about
from ggjax.regression.model._coordinates import starting_point, twinned
from ggjax.regression.model._spec import Spec

_ENOUGH_ROWS = 2000  # to tell one maximum's slopes from another's
_FINALISTS = 3


def best_of_restarts(spec: Spec, found: Maximum, search: Callable[[Surface], Maximum]) -> Maximum:
    """The best of `found` and the maxima that the family's other starts lead to."""
    if spec.family.search.restarts is None:
        return found
    sample, scouted = _thinned(spec), []
    for start in spec.family.search.restarts(spec, found.converged):
        surface = Surface(sample, starting_point(spec, start))
        ascent = climb(surface, surface(np.zeros(surface.size)), rough=1e-4)
        if ascent.point.value > -np.inf:
            scouted.append(report(surface, ascent))
    finalists: list[Maximum] = []
    for each in sorted(scouted, key=lambda each: (not each.converged, -each.loglik)):
        if all(abs(each.loglik - other.loglik) > 0.01 for other in finalists):
            finalists.append(each)
    results = [found]
    for each in finalists[:_FINALISTS]:
        surface = Surface(spec, each.coefficients)
        if surface(np.zeros(surface.size)).value > -np.inf:
            results.append(search(surface))
    return _best([each for each in results if _is_law(spec, each)] or [found])


def _best(results: list[Maximum]) -> Maximum:
    """The highest maximum, or a level ridge above it. Of equals, the first.

    An ascent that never levels off does not count: a mixture's likelihood has no bound as one part
    closes in on one event.
    """
    settled = [each for each in results if np.isfinite(each.root).all()] or results
    top = max(each.loglik for each in settled)
    equals = [each for each in settled if each.loglik >= top - 1e-5]
    return max(equals, key=lambda each: each.converged)


def _is_law(spec: Spec, result: Maximum) -> bool:
    try:
        cautions_about(spec, result.coefficients)
    except ValueError:  # its cumulative hazard falls
        return False
    return True


def _thinned(spec: Spec) -> Spec:
    """The model of every so many rows, and of all the external counts."""
    stride, observed = spec.counts.rows // _ENOUGH_ROWS, spec.observations
    if stride < 2:
        return spec
    weights, count = observed.weights.astype(float), len(spec.weights)
    weights[:count] *= stride * (np.random.default_rng(0).random(count) < 1 / stride)
    sample = twinned(spec)
    sample.observations, sample.whole = observed._replace(weights=weights), None
    return sample
