"""The search for the maximum likelihood."""

import contextlib
from collections.abc import Callable

import numpy as np

from ggjax.regression.estimation._climb import Ascent, climb
from ggjax.regression.estimation._maximum import (
    Maximum,
    higher_edge,
    no_interior_maximum,
    on_boundary,
    on_floor,
    report,
)
from ggjax.regression.estimation._mirrors import acceleration_mask, best_of_mirrors
from ggjax.regression.estimation._restarts import best_of_restarts
from ggjax.regression.estimation._shape_profile import HOPELESS, ShapeProfile, widened
from ggjax.regression.estimation._special_cases import beyond_special_cases, special_cases
from ggjax.regression.estimation._surface import Point, Surface
from ggjax.regression.model._blocks import blas_threads_for
from ggjax.regression.model._cautions import cautions_about
from ggjax.regression.model._coordinates import centred_effects, starting_point, uncentred
from ggjax.regression.model._devices import own_settings
from ggjax.regression.model._policy import Boundary
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._starts import move_to

# A first climb that takes the shape past this hands over to the profile, which is surer out there.
NEAR = 8
_HELD_SHAPES = (-2.0, -0.7, 0.7, 2.0)


class _NoLikelihood(ValueError):
    """There is no point from which to climb."""


def find_maximum(spec: Spec) -> Maximum:
    with own_settings(), blas_threads_for(len(spec.names)):
        maximum = _with_special_cases(spec)
        if not maximum.converged:
            return maximum
        cautions = *cautions_about(spec, maximum.coefficients), *on_floor(maximum)
    return maximum._replace(notes=(*cautions, *maximum.notes))


def _with_special_cases(spec: Spec) -> Maximum:
    """The family's own search, and for a general hazard, those from the models that it contains."""
    found, cases = _with_boundaries(spec, _with_special_cases), []
    for case in special_cases(spec):
        with contextlib.suppress(_NoLikelihood):  # fixed values may need the terms that it lacks
            cases.append(_plainly(case))
    if not cases:
        return found
    return beyond_special_cases(spec, found, cases, _from_special_case)


def _plainly(spec: Spec) -> Maximum:
    return _with_boundaries(spec, _plainly)


def _from_special_case(surface: Surface, known: list[Maximum]) -> Maximum:
    """Let the rest settle with the shapes held where the special case has them, then free all.

    The shape is also held at each of a few other values, unless that first ascent rules them out.
    """
    start, profile = surface(np.zeros(surface.size)), ShapeProfile.of(surface)

    def settled(point: Point) -> Point:
        return climb(surface, point, ~surface.of_role("shape"), rough=0.5, inside=_modest).point

    ascents = [climb(surface, settled(start), inside=_near(profile))]
    if profile is not None:
        low, high = profile.plausible(ascents[0].point if ascents[0].status == "maximum" else None)
        for shape in (each for each in _HELD_SHAPES if low < each < high):
            if (held := settled(profile.placed(start, shape))).value > start.value - HOPELESS / 2:
                ascents.append(climb(surface, held, inside=_near(profile)))
    best = max(ascents, key=lambda each: (each.status == "maximum", each.point.value))
    found = report(surface, best)
    for each in known:
        if each.converged and found.converged and abs(each.loglik - found.loglik) < 1e-6:
            return each
    if profile:
        found = _search_shape(profile, best.point if found.converged else start)
    return best_of_mirrors(found, start)


def _modest(z: np.ndarray) -> bool:
    """At a held shape, a climb that goes this far is running off."""
    return bool(np.abs(z).max() < NEAR)


def _near(profile: ShapeProfile | None) -> Callable[[np.ndarray], bool]:
    if profile is None:
        return lambda z: True
    return profile.within(*np.clip(profile.span.interior, -NEAR, NEAR))


def _search(surface: Surface) -> Maximum:
    """Fit the location and scale with the shapes held, which is nearly concave, then free all."""
    start, shapes = widened(surface, np.zeros(surface.size)), surface.of_role("shape")
    if start.value == -np.inf:
        raise _NoLikelihood("the data have no likelihood at the fixed values; free or change them")
    accelerations, profile = acceleration_mask(surface), ShapeProfile.of(surface)
    if not (shapes | accelerations).any():
        return report(surface, climb(surface, start))
    held = climb(surface, start, ~(shapes | accelerations), rough=0.5).point
    if shapes.any() and accelerations.any():  # a Weibull start says nothing of an acceleration
        inside = (lambda z: True) if profile is None else profile.within(*profile.span.usual)
        held = climb(surface, held, ~accelerations, rough=0.5, inside=inside).point
    found = _search_shape(profile, held) if profile else report(surface, climb(surface, held))
    return best_of_mirrors(found, held) if accelerations.any() else found


def _search_shape(profile: ShapeProfile, held: Point) -> Maximum:
    result = _from_held(profile, held)
    if result.converged or not profile.surface.spec.counts.delayed:
        return result
    # Delayed entry can give the likelihood several ridges, and the profile follows only one.
    surface = profile.surface
    for shift in (-1.0, 1.0):
        start = widened(surface, shift * ~profile.others)
        retry = _from_held(profile, climb(surface, start, profile.others, rough=0.5).point)
        if retry.converged:
            return retry if retry.notes else _beside(profile, retry, result.point)
    return result


def _from_held(profile: ShapeProfile, held: Point) -> Maximum:
    """Free the shape, and follow its profile outward unless the maximum is sharp."""
    surface, near = profile.surface, _near(profile)
    ascent = climb(surface, held, inside=near)
    known = ascent.point if ascent.status == "maximum" else None
    sides = profile.open_sides(known)
    if not any(sides):
        return report(surface, ascent)
    if known is None:
        ascent = climb(surface, held, profile.others)
        if ascent.status != "maximum":  # the trouble is not the shape's
            return report(surface, climb(surface, ascent.point, inside=near))
    stations = profile.stations(ascent.point, sides)
    maxima = profile.maxima(stations, known)
    edge = max(stations[0].point, stations[-1].point, key=lambda point: point.value)
    if not maxima:
        return report(surface, Ascent(edge, "outside"), no_interior_maximum(profile, edge))
    best = max(maxima, key=lambda point: point.value)
    return _beside(profile, report(surface, Ascent(best, "maximum")), edge)


def _beside(profile: ShapeProfile, result: Maximum, edge: Point) -> Maximum:
    """The result, with a note if the likelihood is higher at `edge`."""
    if edge.value <= result.point.value + 1e-3:
        return result
    return result._replace(notes=(*result.notes, higher_edge(profile, result.point, edge)))


def _with_boundaries(spec: Spec, nested_search: Callable[[Spec], Maximum]) -> Maximum:
    """The best of the nested families is the answer, unless some interior point does better."""
    family = spec.family

    def from_own_start() -> Maximum:
        if not spec.accelerating and (twin := centred_effects(spec)) is not None:
            found = _search(Surface(twin, starting_point(twin)))
            return _search(Surface(spec, uncentred(spec, found.coefficients)))
        found = _search(Surface(spec, starting_point(spec)))
        return best_of_restarts(spec, found, _search)

    def reachable(boundary: Boundary) -> bool:
        position = family.position(boundary.parameter)
        return spec.designs[position].has_intercept and all(spec.free[spec.slices[position]])

    if not family.search.boundaries:
        return from_own_start()
    candidates = [
        each for each in family.search.boundaries if reachable(each)
    ] or family.search.boundaries[:1]
    limits = [nested_search(spec.restricted(each.nested)[0]) for each in candidates]
    limit, boundary = max(
        zip(limits, candidates, strict=True), key=lambda pair: (pair[0].converged, pair[0].loglik)
    )
    own = from_own_start() if boundary.own_start else None
    if own and (not reachable(boundary) or (own.converged and own.loglik > limit.loglik + 1e-7)):
        return own
    surface = Surface(spec, _beside_boundary(spec, boundary, limit))
    if not reachable(boundary):
        return _search(surface)

    at_zero, intercept = limit.point.value, surface.parts[family.position(boundary.parameter)].start
    ascents, rising = _climbs_from_boundary(surface, intercept, at_zero)
    floor = at_zero + 1e-7 if limit.converged else -np.inf
    if maxima := [a for a in ascents if a.status == "maximum" and a.point.value > floor]:
        return report(surface, max(maxima, key=lambda each: each.point.value))
    highest = max(ascents, key=lambda each: each.point.value)
    gain = max(highest.point.value, own.point.value if own else -np.inf) - at_zero
    if gain > 1e-4 and (rising or not limit.converged):
        ran_off = highest.status == "outside" and highest.point.z[intercept] > 0
        found = report(surface, highest, boundary.grows if ran_off else None)
        return own if own and own.loglik > found.loglik - 1e-4 else found
    return on_boundary(spec, boundary, limit, gain * surface.mean_weight)


def _beside_boundary(spec: Spec, boundary: Boundary, limit: Maximum) -> np.ndarray:
    """The nested family's estimates, and a linear predictor of 0 for the one that it lacks."""
    nested, kept = spec.restricted(boundary.nested)
    usable = limit.converged and np.isfinite(limit.coefficients).all()
    anchor = np.nan_to_num(spec.fixed)
    anchor[kept] = limit.coefficients if usable else starting_point(nested)
    move_to(spec, anchor, spec.family.position(boundary.parameter), 0.0)
    return starting_point(spec, anchor)


def _climbs_from_boundary(
    surface: Surface, intercept: int, at_zero: float
) -> tuple[list[Ascent], bool]:
    """Climb from afar, and if need be from near the boundary. Also, does the likelihood rise?"""
    own, shapes = np.arange(surface.size) == intercept, surface.of_role("shape")
    its_slopes = next(part for part in surface.parts if part.start == intercept < part.stop)
    others = np.ones(surface.size, bool)
    others[its_slopes] = False

    def inside(z: np.ndarray) -> bool:
        return -16 < z[intercept] < 12 and np.abs(z[shapes & others]).max(initial=0) < 100

    def start(value: float) -> Point:
        return widened(surface, value * own)

    held = climb(surface, start(0.0), others, rough=0.1, inside=inside)
    first = climb(surface, held.point, inside=inside)
    rising = bool(start(-14.0).gradient[intercept] > 0)
    if rising and not (first.status == "maximum" and first.point.value > at_zero):
        return [first, climb(surface, start(-4.0), inside=inside)], rising
    return [first], rising
