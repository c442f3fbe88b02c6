"""The end of a search in the user's units, and what to say when it is not a plain maximum."""

from typing import NamedTuple

import numpy as np

from ggjax.regression.design._messages import listed
from ggjax.regression.estimation._climb import Ascent, covariance_root
from ggjax.regression.estimation._shape_profile import ShapeProfile
from ggjax.regression.estimation._surface import Point, Surface
from ggjax.regression.model._policy import Boundary
from ggjax.regression.model._spec import Spec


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


def report(surface: Surface, ascent: Ascent, message: str | None = None) -> Maximum:
    point, converged = ascent.point, ascent.status == "maximum"
    coefficients = surface.coefficients(point.z)
    # Where one coefficient runs off along a level ridge, the others keep their standard errors.
    root = covariance_root(point.hessian) if ascent.status in ("maximum", "flat") else None
    root = np.full((surface.size,) * 2, np.nan) if root is None else root
    message = message or ("Converged." if converged else _diagnosis(surface, point))
    return Maximum(
        coefficients,
        surface.steps @ root / np.sqrt(surface.mean_weight),
        point.value * surface.mean_weight,
        converged,
        message,
        (),
        surface,
        point,
    )


def no_interior_maximum(profile: ShapeProfile, edge: Point) -> str:
    name, shape = profile.name, profile.shape(edge)
    return (
        "No maximum was found: the search met no interior maximum, and the likelihood keeps "
        f"rising or levels off as {name} {'grows' if shape > 0 else 'falls'}. It stopped at "
        f"{name} = {shape:.4g}. "
        f"Try holding the shape, as in fixed={{'{name}': 0}}, {profile.span.simpler}, or fit_bayes."
    )


def higher_edge(profile: ShapeProfile, best: Point, edge: Point) -> str:
    name, gain = profile.name, (edge.value - best.value) * profile.surface.mean_weight
    return (
        f"This is the interior maximum, at {name} = {profile.shape(best):.3g}, but the profile "
        f"likelihood is higher toward the boundary (by {gain:.3g} at {name} = "
        f"{profile.shape(edge):.4g}). The data say little about {name}: compare fits with it "
        "fixed, or use fit_bayes."
    )


def on_floor(maximum: Maximum) -> list[str]:
    """A note if the bound on a spline's slope holds the maximum back."""
    surface, spec = maximum.surface, maximum.surface.spec
    if surface.floor is None or not len(y := surface.floor.touching(maximum.point.z)):
        return []
    first, *_, last = spec.family.constants
    places = [f"at {time:.3g}" for time in np.exp(np.unique(y[(y > first) & (y < last)]))]
    places = [f"until {np.exp(first):.3g}"] * int(y.min() <= first) + list(dict.fromkeys(places))
    places += [f"from {np.exp(last):.3g} on"] * int(y.max() >= last)
    hazard = "hazard" if spec.background is None else "excess hazard"
    hazard = f"baseline's {hazard}" if spec.family.structure.accelerated else hazard
    varying = not all(each.constant for each in spec.designs[1 : len(spec.family.constants)])
    return [
        f"The {hazard}{' of some rows' * varying} is 0 at these times: {', '.join(places)}. The "
        "likelihood would be higher if it could be negative, so this is the best spline whose "
        "survival never rises, and the standard errors allow for that bound."
    ]


def loosest_names(surface: Surface, direction: np.ndarray) -> str:
    """The coefficients that move most along a direction in z."""
    spec = surface.spec
    steps = surface.steps[spec.free]
    movement = np.abs(steps @ direction) / np.linalg.norm(steps, axis=1)
    return listed(np.array(spec.names, object)[spec.free][movement > 0.3 * movement.max()])


def _diagnosis(surface: Surface, point: Point) -> str:
    """Name what was running away when the search stopped."""
    family = surface.spec.family
    scale = np.abs(point.z[surface.of_role("scale")]).max(initial=0)
    if family.scale is not None and scale > 12 and point.value > 0:
        return (
            f"No maximum was found: {family.parameters[family.scale].name} shrinks to "
            "zero because the model fits some events exactly. Try fewer covariates, or more data."
        )
    names = loosest_names(surface, np.linalg.eigh(point.hessian)[1][:, -1])
    centre = "The baseline is the law at covariates of 0, so centre any that lie far from it. "
    start = "The search may have started badly: give CustomFamily a start= that is near. "
    return (
        f"No maximum was found: the likelihood levels off or keeps rising along {names}. "
        f"{start * bool(family.search.restarts)}{centre * family.structure.proportional}"
        "A group with no events does this, as do too few distinct inspection times, and any model "
        "too rich for the data. Try merging groups, dropping terms, a simpler family, fixed=, or "
        "fit_bayes."
    )


def on_boundary(spec: Spec, boundary: Boundary, nested: Maximum, gain: float) -> Maximum:
    """The nested family's maximum as one of `spec`, which is higher by `gain` somewhere else."""
    kept = spec.restricted(boundary.nested)[1]
    coefficients, root = np.zeros(len(kept)), np.zeros((len(kept), spec.free.sum()))
    coefficients[spec.slices[spec.family.position(boundary.parameter)].start] = -np.inf
    coefficients[kept], root[kept, : nested.root.shape[1]] = nested.coefficients, nested.root
    higher = (
        f"{boundary.at} is a local maximum, but the likelihood is higher (by {gain:.3g}) "
        "toward a limit of the family, where no maximum was found."
    )
    return nested._replace(
        coefficients=coefficients,
        root=root,
        message=f"{nested.message} {boundary.at}, on its boundary: {boundary.reduces}.",
        notes=(*nested.notes, *([higher] if gain > 1e-3 else [])),
    )
