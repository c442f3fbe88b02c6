"""The other maxima of a general hazard model.

A hazard that rises and falls can be moved earlier or later to much the same effect, so the
likelihood often has a maximum for each sign of an acceleration.
"""

import numpy as np

from ggjax.regression.estimation._climb import Ascent, climb, covariance_root
from ggjax.regression.estimation._maximum import Maximum, report
from ggjax.regression.estimation._shape_profile import ShapeProfile, widened
from ggjax.regression.estimation._surface import Point, Surface

_RIVAL = 1.92  # a maximum this close to the best lies within a 95% profile interval
_SECOND = "The likelihood has a second maximum"
_LEAST_MOVE = 0.5  # of the acceleration's linear predictor, in root mean square


def acceleration_mask(surface: Surface) -> np.ndarray:
    mask, family = np.zeros(surface.size, bool), surface.spec.family
    if family.structure.accelerated:
        mask[surface.parts[family.position("log_acceleration")]] = True
    return mask


def best_of_mirrors(found: Maximum, proportional: Point) -> Maximum:
    """Climb again from the mirror image of each acceleration that the data can tell from 0.

    `proportional` is the point with no acceleration from which `found` was reached.
    """
    surface, point = found.surface, found.point
    own, root = acceleration_mask(surface), covariance_root(point.hessian)
    if root is None or not found.converged:
        signs = np.where(own, np.copysign(1e-9, point.z), proportional.z)
        other = _from_mirror(surface, proportional._replace(z=signs), own, own)
        better = other.status == "maximum" and other.point.value > point.value
        return best_of_mirrors(report(surface, other), proportional) if better else found
    errors = np.linalg.norm(root, axis=1)
    mirrors = list(np.eye(surface.size, dtype=bool)[own & (np.abs(point.z) > 2 * errors)]) or [own]
    ascents = [_from_mirror(surface, point, flipped, own) for flipped in mirrors]
    maxima = [found, *(report(surface, each) for each in ascents if each.status == "maximum")]
    best = max(maxima, key=lambda each: each.loglik)
    if best.point.value > point.value + 1e-6:
        found = best._replace(notes=found.notes)
    return beside_rivals(found, maxima)


def beside_rivals(best: Maximum, maxima: list[Maximum]) -> Maximum:
    """`best`, with a note if another of the `maxima` has other accelerations and is as likely."""
    spec = best.surface.spec
    part = spec.slices[spec.family.position("log_acceleration")]
    errors = np.linalg.norm(best.root[part], axis=1)
    for rival in sorted(maxima, key=lambda each: -each.loglik):
        moves = np.abs(rival.coefficients[part] - best.coefficients[part])
        moves /= np.where(errors > 0, errors, np.inf)
        gap, place = best.loglik - rival.loglik, part.start + int(moves.argmax())
        if moves.max() > 1 and gap <= _RIVAL and not any(_SECOND in note for note in best.notes):
            note = (
                f"{_SECOND}, lower by only {gap:.2g}, at which {spec.names[place]} is "
                f"{rival.coefficients[place]:.3g} rather than {best.coefficients[place]:.3g}. The "
                "intervals describe this maximum alone; try fewer terms in acceleration=."
            )
            return best._replace(notes=(*best.notes, note))
    return best


def _from_mirror(surface: Surface, point: Point, flipped: np.ndarray, own: np.ndarray) -> Ascent:
    far_side = -np.copysign(np.maximum(np.abs(point.z), _LEAST_MOVE), point.z)
    profile = ShapeProfile.of(surface)
    interior = (lambda z: True) if profile is None else profile.within(*profile.span.interior)

    def inside(z: np.ndarray) -> bool:  # a climb that crosses back is bound for the known maximum
        return bool((z * far_side > 0)[flipped].any()) and interior(z)

    start = widened(surface, np.where(flipped, far_side, point.z))
    held = climb(surface, start, ~own & ~surface.of_role("shape"), rough=2.0, inside=inside)
    return climb(surface, held.point, inside=inside)
