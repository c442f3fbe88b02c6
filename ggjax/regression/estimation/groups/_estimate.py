"""The maximum of the marginal likelihood: how many nodes it takes, and what is to be said of it."""

import dataclasses
import math
import numbers
from typing import Any

import numpy as np

from ggjax.regression.design._messages import counted, listed
from ggjax.regression.estimation._chart import held_at_boundary, is_weak, off_boundary
from ggjax.regression.estimation._climb import climb, covariance_root
from ggjax.regression.estimation._maximum import Maximum, report
from ggjax.regression.estimation._search import find_maximum
from ggjax.regression.estimation._surface import Surface
from ggjax.regression.estimation.groups._cautions import MOST_BY_DEFAULT, with_cautions
from ggjax.regression.estimation.groups._cells import Cells
from ggjax.regression.estimation.groups._effects import AtEstimate
from ggjax.regression.model._blocks import blas_threads_for
from ggjax.regression.model._coordinates import twinned
from ggjax.regression.model._devices import own_settings
from ggjax.regression.model._marginal import MarginalSpec
from ggjax.regression.model._spec import Spec

MAX_NODES, MAX_POINTS = 101, 20_000  # in each dimension; and in all, for each group
_LADDER = 3, 5, 7, 9, 13, 19, 29, 45, 69, MAX_NODES
_SETTLED = 1e-3  # a change in the log-likelihood
_ON_BOUNDARY = 1e-3  # standard errors from 0
_NO_MODES = (
    "No maximum was found: the search ended where the groups' most likely effects could not be "
    "found afresh. Try an intercept in each group term, or fit_bayes."
)


def check_quadrature(nodes: Any) -> None:
    whole = isinstance(nodes, numbers.Integral) and not isinstance(nodes, bool)
    if nodes is not None and not (whole and 1 <= nodes <= MAX_NODES):
        raise ValueError(f"quadrature must be a whole number from 1 to {MAX_NODES}, not {nodes!r}")


def marginal_estimates(spec: Spec, nodes: int | None) -> dict[str, Any]:
    """The state of a `Fit`, whose coefficients are those of a `MarginalSpec`.

    The frames of `spec`'s own group terms may be turned, to those in which the entries are given.
    """
    with own_settings(), blas_threads_for(len(spec.names)), np.errstate(all="ignore"):
        ladder = _ladder(spec, nodes)
        marginal, found, change = _settled(spec, ladder)
        spec.groups = marginal.groups
        estimate, root = _tidied(marginal, found.coefficients, found.root)
        at = AtEstimate(marginal, estimate)
        effects, found = at.effects(), found._replace(coefficients=estimate, root=root)
        if found.converged and np.isnan(effects).any():
            found = found._replace(converged=False, message=_NO_MODES, root=root * np.nan)
        if found.converged:
            if not (abs(change) < _SETTLED or at.integral.exact):
                found = found._replace(root=_thorough_root(marginal, estimate, root))
            found = with_cautions(found, at, change if len(ladder) > 1 else None)
    return found._asdict() | {"groups": {"nodes": marginal.nodes, "effects": effects}}


def _ladder(spec: Spec, nodes: int | None) -> list[int]:
    """The numbers of nodes to try. Of several, the last serves only to check the one before."""
    cells = Cells.of(spec)
    width = cells.share.shape[1]
    if len(cells.levels) > 1 and (nodes or 1) > 1:
        names = listed(dict.fromkeys(term.grouping.name for term in spec.groups))
        raise ValueError(
            f"quadrature={nodes} is for one grouping, and this model has {names}; leave it out, "
            "for Laplace's method, or use fit_bayes"
        )
    if nodes is not None and int(nodes) ** width > MAX_POINTS:
        raise ValueError(
            f"quadrature={nodes} for {counted(width, 'effect')} would take {int(nodes) ** width:,} "
            f"points in each group, and the limit is {MAX_POINTS:,}"
        )
    if nodes is not None or len(cells.levels) > 1 or 3**width > MOST_BY_DEFAULT:
        return [int(nodes or 1)]
    ladder = [each for each in _LADDER if each**width <= MOST_BY_DEFAULT]
    ladder += [each for each in _LADDER[len(ladder) :][:1] if each**width <= MAX_POINTS]
    return ladder[int(spec.counts.rows * 5**width < 200_000 and len(ladder) > 2) :]


def _settled(spec: Spec, ladder: list[int]) -> tuple[MarginalSpec, Maximum, float]:
    """Search, and search again while more nodes would matter.

    Also what the next step would change, for each root of a thousand groups if there are more,
    since the log-likelihood's own noise grows so.
    """
    noise = math.sqrt(max(spec.groups[0].grouping.size / 1000, 1))
    marginal, rung, change = MarginalSpec.of(spec, ladder[0]), 0, math.inf
    found = find_maximum(marginal)
    if not found.converged or is_weak(marginal, found.coefficients, found.root).any():
        marginal, found = _on_principal_axes(marginal, found)
    while len(ladder) > 1:
        at = AtEstimate(marginal, found.coefficients)
        while True:
            change = (at.gain(ladder[rung + 1]) - at.gain(ladder[rung])) / noise
            if rung + 2 == len(ladder) or not abs(change) > _SETTLED:
                break
            rung += 1
        if ladder[rung] == marginal.nodes:
            break
        marginal = twinned(marginal, nodes=ladder[rung])
        found = _refined(marginal, found) or find_maximum(marginal)
    return marginal, found, change


def _on_principal_axes(spec: MarginalSpec, found: Maximum) -> tuple[MarginalSpec, Maximum]:
    """Search again in frames whose columns vary less and less, unless that does worse.

    Where the first column's variance is near 0, the entries under it trade off round a circle.
    """
    estimate, terms = found.coefficients.copy(), list(spec.groups)
    for i, (term, part) in enumerate(zip(spec.groups, spec.entry_slices, strict=True)):
        if term.pairs:
            axes, sizes, _ = np.linalg.svd(term.root(estimate[part]))
            axes *= np.sign(axes[np.abs(axes).argmax(axis=0), range(term.width)])
            terms[i] = dataclasses.replace(term, frame=term.frame @ axes)
            estimate[part] = np.diag(sizes)[term.places]
    if found.converged and tuple(terms) == spec.groups:
        return spec, found
    turned = twinned(spec, groups=tuple(terms))
    again = _refined(turned, found._replace(coefficients=estimate))
    if again is None and turned.groups != spec.groups:
        again = find_maximum(turned)
    return (turned, again) if again and again.converged else (spec, found)


def _refined(spec: MarginalSpec, found: Maximum) -> Maximum | None:
    """A plain maximum barely moves with the nodes or the frames, so one climb from it will do."""
    # One that ran toward a limit of the family must be judged by the family's own search.
    doubted = found.notes or (not found.converged and spec.family.search.shape_range)
    if doubted or not np.isfinite(found.coefficients).all():
        return None
    surface = Surface(spec, found.coefficients)
    ascent = climb(surface, surface(np.zeros(surface.size)))
    return report(surface, ascent) if ascent.status == "maximum" else None


def _tidied(
    spec: MarginalSpec, estimate: np.ndarray, root: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same covariances, with no diagonal entry negative, and those that are all but 0 at 0."""
    small = np.abs(estimate) < _ON_BOUNDARY * np.linalg.norm(root, axis=1)
    signs, lost = np.ones(len(root)), np.zeros(len(root), bool)
    for term, part in zip(spec.groups, spec.entry_slices, strict=True):
        heads = (part.start + np.flatnonzero(spec.diagonal[part]))[term.places[1]]
        signs[part], lost[part] = np.where(estimate[heads] < 0, -1, 1), small[heads] & small[part]
    return np.where(lost, 0.0, estimate * signs), root * signs[:, None]


def _thorough_root(spec: MarginalSpec, estimate: np.ndarray, root: np.ndarray) -> np.ndarray:
    """From the Hessian of the very approximation that was maximised."""
    surface = Surface(twinned(spec, hurried=False), off_boundary(estimate))
    loose = ~held_at_boundary(spec, estimate)[spec.free]
    own = covariance_root(surface(np.zeros(surface.size)).hessian[np.ix_(loose, loose)])
    if own is None:
        return root
    found = surface.steps[:, loose] @ own / math.sqrt(surface.mean_weight)
    return np.pad(found, ((0, 0), (0, (~loose).sum())))
