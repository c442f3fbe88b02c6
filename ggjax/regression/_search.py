"""The search for the maximum likelihood, and what to say when there is none."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from ggjax.regression._climb import Ascent, climb, covariance_root
from ggjax.regression._families import FAMILIES
from ggjax.regression._messages import listed
from ggjax.regression._model import Model
from ggjax.regression._shape_profile import ShapeProfile, widened
from ggjax.regression._starts import move_to, starting_values
from ggjax.regression._surface import Point, Surface

_CONVERGED = "Converged."
_P_GROWS = (
    "The likelihood has no interior maximum: it keeps rising or levels off as P grows. Try holding "
    "the shape, as in fixed={'P': 1}, family='gengamma', or fit_bayes."
)
_NESTED = "a family with no shape, such as 'weibull' or 'lognormal'"


class Maximum(NamedTuple):
    """The result of a search. The covariance is `root @ root.T`, and NaN if there is none.

    `notes` deserve a warning. `surface` and `point` are where the search ended.
    """

    coefficients: np.ndarray
    root: np.ndarray
    loglik: float
    converged: bool
    message: str
    notes: tuple[str, ...]
    surface: Surface
    point: Point


def find_maximum(model: Model, mesh: Any = None) -> Maximum:
    with jax.enable_x64(True):
        if model.family.name == "genf":
            return _search_genf(model, mesh)
        return _search(Surface(model, starting_values(model), mesh))


def _search(surface: Surface) -> Maximum:
    """Fit the location and scale with the shapes held, which is nearly concave, then free all."""
    start = widened(surface, np.zeros(surface.size))
    if start.value == -np.inf:
        raise ValueError("the data have no likelihood at the fixed values; free or change them")
    if len(surface.parts) < 3:
        return _report(surface, climb(surface, start))
    held = climb(surface, start, np.arange(surface.size) < surface.parts[2].start, rough=0.5).point
    if profile := ShapeProfile.of(surface):
        return _search_shape(profile, held)
    return _report(surface, climb(surface, held))


def _search_shape(profile: ShapeProfile, held: Point) -> Maximum:
    surface, span = profile.surface, profile.span
    near = profile.within(max(span.interior[0], -8), min(span.interior[1], 8))
    ascent = climb(surface, held, inside=near)
    known = ascent.point if ascent.status == "maximum" else None
    sides = profile.open_sides(known)
    if not any(sides):
        return _report(surface, ascent)
    if known is None:
        ascent = climb(surface, held, profile.others)
        if ascent.status != "maximum":  # the trouble is not the shape's
            return _report(surface, climb(surface, ascent.point, inside=near))
    stations = profile.stations(ascent.point, sides)
    maxima = profile.maxima(stations, known)
    edge = max(stations[0].point, stations[-1].point, key=lambda point: point.value)
    if not maxima:
        return _report(surface, Ascent(edge, "outside"), _no_interior_maximum(profile, edge))
    best = max(maxima, key=lambda point: point.value)
    result = _report(surface, Ascent(best, "maximum"))
    if edge.value > best.value + 1e-3:
        return result._replace(notes=(*result.notes, _higher_edge(profile, best, edge)))
    return result


def _no_interior_maximum(profile: ShapeProfile, edge: Point) -> str:
    name, shape = profile.surface.model.family.parameters[2].name, profile.shape(edge)
    simpler = _NESTED if name == "Q" else "more data"
    return (
        f"The likelihood has no interior maximum: it keeps rising or levels off as {name} "
        f"{'grows' if shape > 0 else 'falls'}, and the search stopped at {name} = {shape:.4g}. "
        f"Try holding the shape, as in fixed={{'{name}': 0}}, {simpler}, or fit_bayes."
    )


def _higher_edge(profile: ShapeProfile, best: Point, edge: Point) -> str:
    name = profile.surface.model.family.parameters[2].name
    gain = (edge.value - best.value) * profile.surface.mean_weight
    return (
        f"This is the interior maximum, at {name} = {profile.shape(best):.3g}, but the profile "
        f"likelihood is higher toward the boundary (by {gain:.3g} at {name} = "
        f"{profile.shape(edge):.4g}). The data say little about {name}: compare fits with it "
        "fixed, or use fit_bayes."
    )


def _report(surface: Surface, ascent: Ascent, message: str | None = None) -> Maximum:
    point, converged = ascent.point, ascent.status == "maximum"
    coefficients = surface.coefficients(point.z)
    # Where one coefficient runs off along a level ridge, the others keep their standard errors.
    root = covariance_root(point.hessian) if ascent.status in ("maximum", "flat") else None
    root = np.full((surface.size,) * 2, np.nan) if root is None else root
    message = message or (_CONVERGED if converged else _diagnosis(surface, point))
    return Maximum(
        coefficients,
        surface.steps @ root / np.sqrt(surface.mean_weight),
        point.value * surface.mean_weight,
        converged,
        message,
        _irregular(surface.model, coefficients) if converged else (),
        surface,
        point,
    )


def _irregular(model: Model, coefficients: np.ndarray) -> tuple[str, ...]:
    if model.family.name != "gev" or np.min(model.linear_predictors(coefficients)[2]) > -0.5:
        return ()
    return ("With xi below -0.5 the usual standard errors and intervals do not hold.",)


def _diagnosis(surface: Surface, point: Point) -> str:
    """Name what was running away when the search stopped."""
    model, parts = surface.model, surface.parts
    if len(parts) > 1 and np.abs(point.z[parts[1]]).max(initial=0) > 12 and point.value > 0:
        return (
            f"The likelihood has no maximum: {model.family.parameters[1].name} shrinks to zero "
            "because the model fits some events exactly. Try fewer covariates, or more data."
        )
    loosest = np.linalg.eigh(point.hessian)[1][:, -1]
    steps = surface.steps[model.free]
    movement = np.abs(steps @ loosest) / np.linalg.norm(steps, axis=1)
    names = np.array(model.names, object)[model.free][movement > 0.3 * movement.max()]
    return (
        f"No maximum was found: the likelihood levels off or keeps rising along {listed(names)}. "
        "A group with no events does this, as does a model too rich for the data. Try merging "
        "groups, dropping terms, a simpler family, fixed=, or fit_bayes."
    )


def _search_genf(model: Model, mesh: Any) -> Maximum:
    """Start from the generalized gamma, which is the answer unless some P > 0 does better."""
    part = model.slices[3]
    nested = dataclasses.replace(
        model,
        family=FAMILIES["gengamma"],
        designs=model.designs[:3],
        fixed=model.fixed[: part.start],
    )
    nested.matrices = model.matrices[:3]
    boundary = _search(Surface(nested, starting_values(nested), mesh))
    anchor = np.nan_to_num(model.fixed)
    anchor[: part.start] = boundary.coefficients if boundary.converged else boundary.surface.anchor
    move_to(model, anchor, 3, 0.0)
    surface = Surface(model, anchor, mesh)
    if not model.free[part].all() or "Intercept" not in model.designs[3].names:
        return _search(surface)

    # The first coordinate of P is its intercept, on the log scale.
    log_P, Q = surface.parts[3].start, surface.parts[2]
    at_zero = boundary.point.value

    def inside(z: np.ndarray) -> bool:
        return -16 < z[log_P] < 12 and np.abs(z[Q]).max(initial=0) < 100

    def start(value: float) -> Point:
        return widened(surface, value * (np.arange(surface.size) == log_P))

    held = climb(surface, start(0.0), np.arange(surface.size) < log_P, rough=0.1, inside=inside)
    ascents = [climb(surface, held.point, inside=inside)]
    rising = start(-14.0).gradient[log_P] > 0
    if rising and not (ascents[0].status == "maximum" and ascents[0].point.value > at_zero):
        ascents.append(climb(surface, start(-4.0), inside=inside))
    maxima = [each for each in ascents if each.status == "maximum"]
    if boundary.converged:
        maxima = [each for each in maxima if each.point.value > at_zero + 1e-7]
    if maxima:
        return _report(surface, max(maxima, key=lambda each: each.point.value))
    highest = max(ascents, key=lambda each: each.point.value)
    gain = (highest.point.value - at_zero) * surface.mean_weight
    if gain > 1e-4 and (rising or not boundary.converged):
        ran_off = highest.status == "outside" and highest.point.z[log_P] > 0
        return _report(surface, highest, _P_GROWS if ran_off else None)
    return _on_boundary(model, boundary, gain)


def _on_boundary(model: Model, nested: Maximum, gain_elsewhere: float) -> Maximum:
    names = model.designs[3].names
    log_P = [-np.inf if name == "Intercept" else 0.0 for name in names]
    said = "P = 0, on its boundary: the generalized F reduces to the generalized gamma here."
    higher = (
        f"P = 0 is a local maximum, but the likelihood is higher (by {gain_elsewhere:.3g}) "
        "toward a limit of the family, where it has no maximum."
    )
    return nested._replace(
        coefficients=np.append(nested.coefficients, log_P),
        root=np.pad(nested.root, ((0, len(names)), (0, len(names)))),
        message=f"{nested.message} {said}",
        notes=(*nested.notes, *([higher] if gain_elsewhere > 1e-3 else [])),
    )
