"""Climbing a general hazard's likelihood from the fits of the models that it contains."""

from collections.abc import Callable, Iterator

import numpy as np

from ggjax.regression.estimation._climb import climb
from ggjax.regression.estimation._maximum import Maximum, report
from ggjax.regression.estimation._mirrors import beside_rivals
from ggjax.regression.estimation._surface import Surface
from ggjax.regression.model._coordinates import twinned
from ggjax.regression.model._spec import Spec

_SAME = 1e-5  # in log-likelihood


def special_cases(spec: Spec) -> Iterator[Spec]:
    """Proportional hazards, accelerated hazards, and accelerated time in the terms of both."""
    family, places = spec.family, np.arange(len(spec.names))
    if not family.structure.accelerated:
        return
    ratios, accelerations = (
        {spec.names[i].partition(":")[2]: i for i in places[part] if spec.free[i]}
        for part in (spec.slices[family.main], spec.slices[family.main + 1])
    )
    if not (ratios and accelerations):
        return

    def without(terms: dict[str, int]) -> Spec:
        fixed = np.where(np.isin(places, list(terms.values())), 0.0, spec.fixed)
        return twinned(spec, fixed=fixed)

    yield without(accelerations)
    yield without(ratios)
    if shared := tuple(term for term in ratios if term in accelerations):
        yield twinned(without(accelerations), accelerating=shared)


def beyond_special_cases(
    spec: Spec,
    found: Maximum,
    cases: list[Maximum],
    search: Callable[[Surface, list[Maximum]], Maximum],
) -> Maximum:
    """The best of `found` and the ascents from the `cases`, which is below none that converged."""
    results = [found]
    # A case on a boundary of the family was met in the search of the family there.
    for case in (each for each in cases if np.isfinite(each.coefficients).all()):
        surface = Surface(spec, case.coefficients)
        if (start := surface(np.zeros(surface.size))).value == -np.inf:
            continue
        results.append(search(surface, results))
        if results[-1].loglik < case.loglik - _SAME:  # the shape's profile led to a lower maximum
            results.append(report(surface, climb(surface, start)))
    least = max((each.loglik for each in cases if each.converged), default=-np.inf) - _SAME
    maxima = [each for each in results if each.converged and each.loglik >= least]
    top = max(each.loglik for each in maxima or results)
    best = next(each for each in maxima or results if each.loglik >= top - _SAME)
    if not best.converged:
        return best
    gain = max(each.loglik for each in results) - best.loglik
    if gain > 1e-3 and not any("is higher" in note for note in best.notes):
        note = (
            f"This is the highest maximum that was found, but the likelihood is higher (by "
            f"{gain:.3g}) on a ridge where none was. Try fewer terms in acceleration=, holding the "
            "shape with fixed=, or fit_bayes."
        )
        best = best._replace(notes=(*best.notes, note))
    return beside_rivals(best, maxima)
