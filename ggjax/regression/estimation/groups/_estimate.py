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
from ggjax.regression.estimation.groups._cells import Cells
from ggjax.regression.estimation.groups._effects import AtEstimate
from ggjax.regression.model._blocks import blas_threads_for
from ggjax.regression.model._cautions import falling, follow_up
from ggjax.regression.model._coordinates import twinned
from ggjax.regression.model._devices import own_settings
from ggjax.regression.model._marginal import MarginalSpec
from ggjax.regression.model._spec import Spec

MAX_NODES, MAX_POINTS = 101, 20_000  # in each dimension; and in all, for each group
_LADDER = 1, 3, 5, 7, 9, 13, 19, 29, 45, 69, MAX_NODES
_MOST_BY_DEFAULT = 2_500  # points
_SETTLED, _UNSETTLED = 1e-3, 0.05  # a change in the log-likelihood of up to 1,000 groups
_FEW, _TOO_FEW = 10, 6  # groups; with 6, an intercept's 95% interval covers about 89%
_ON_BOUNDARY = 1e-3  # standard errors from 0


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
        (estimate, root), notes = _tidied(marginal, found.coefficients, found.root), found.notes
        at, settled = AtEstimate(marginal, estimate), abs(change) < _tolerance(spec, _SETTLED)
        if found.converged:
            if not (settled or at.integral.exact):
                root = _thorough_root(marginal, estimate, root)
            notes += _on_boundaries(marginal, estimate) + _falling(spec, estimate)
            notes += _of_few_nodes(at) if len(ladder) == 1 else _unsettled(marginal, change)
            caution, fewest = _of_few_groups(spec)
            notes += (caution,) * (fewest < _TOO_FEW)
            message = f"{found.message} {caution}" if _TOO_FEW <= fewest < _FEW else found.message
            found = found._replace(message=message)
        effects = at.effects()
    state = found._asdict() | {"coefficients": estimate, "root": root, "notes": notes}
    return state | {"groups": {"nodes": marginal.nodes, "effects": effects}}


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
    if nodes is not None or len(cells.levels) > 1 or 3**width > _MOST_BY_DEFAULT:
        return [int(nodes or 1)]
    ladder = [each for each in _LADDER[1:] if each**width <= _MOST_BY_DEFAULT]
    ladder += [each for each in _LADDER[len(ladder) + 1 :][:1] if each**width <= MAX_POINTS]
    return ladder[int(spec.counts.rows * 5**width < 200_000 and len(ladder) > 2) :]


def _tolerance(spec: Spec, change: float) -> float:
    """The log-likelihood's own noise grows as the root of the groups."""
    return change * math.sqrt(max(spec.groups[0].grouping.size / 1000, 1))


def _settled(spec: Spec, ladder: list[int]) -> tuple[MarginalSpec, Maximum, float]:
    """Search, and search again while more nodes would matter. Also what the next would change."""
    marginal, rung, change = MarginalSpec.of(spec, ladder[0]), 0, math.inf
    found = find_maximum(marginal)
    if not found.converged or is_weak(marginal, found.coefficients, found.root).any():
        marginal, found = _on_principal_axes(marginal, found)
    while len(ladder) > 1:
        at = AtEstimate(marginal, found.coefficients)
        while True:
            change = at.gain(ladder[rung + 1]) - at.gain(ladder[rung])
            if rung + 2 == len(ladder) or not abs(change) > _tolerance(spec, _SETTLED):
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
    signs, small = (
        np.ones(len(root)),
        np.abs(estimate) < _ON_BOUNDARY * np.linalg.norm(root, axis=1),
    )
    lost = np.zeros(len(root), bool)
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
    return np.pad(surface.steps[:, loose] @ own, ((0, 0), (0, (~loose).sum()))) / math.sqrt(
        surface.mean_weight
    )


def _on_boundaries(spec: MarginalSpec, estimate: np.ndarray) -> tuple[str, ...]:
    notes = []
    for term, part in zip(spec.groups, spec.entry_slices, strict=True):
        if estimate[part][spec.diagonal[part]].all() or held_at_boundary(spec, estimate)[part][0]:
            continue
        spreads = dict(zip(term.spread_names, term.spreads(estimate[part]), strict=True))
        if zero := [name for name in term.spread_names[: term.width] if spreads[name] == 0]:
            notes.append(
                f"{' and '.join(zero)} {'is' if len(zero) == 1 else 'are'} 0, on the boundary: "
                "the groups differ no more than chance allows. Its interval shows how much "
                "the data still allow."
            )
        else:
            name, effects = term.spread_names[-1], counted(term.width, "separate effect")
            what = f"{name} is {spreads[name]:.0f}"
            notes.append(
                f"{what if term.width == 2 else 'A covariance is singular'}, on the boundary: the "
                f"data do not show {effects} in {term} on {term.parameter}. "
                "Try fewer, or fit_bayes."
            )
    return tuple(notes)


def _falling(spec: Spec, estimate: np.ndarray) -> tuple[str, ...]:
    """Normal effects on a spline's slope or bends give some groups a curve that falls."""
    count, entries = len(spec.family.base.parameters), estimate[len(spec.names) :]
    for term, members, part in zip(spec.groups, spec.members, spec.spread_slices, strict=True):
        if spec.family.base.basis is None or not 0 < (position := spec.position_of(term)) < count:
            continue
        sd = np.linalg.norm(members.values.T @ term.frame @ term.root(entries[part]), axis=1)
        for reach in (-3, 3):
            etas = spec.linear_predictors(estimate)
            etas[position] = etas[position] + reach * sd
            if falling(spec.family, etas, follow_up(spec)):
                return (
                    f"Within three standard deviations of {term} on {term.parameter}, the "
                    "cumulative hazard falls at some times. Predictions for a new group, and the "
                    "average over groups, then include curves that are not those of a law.",
                )
    return ()


def _of_few_groups(spec: Spec) -> tuple[str, int]:
    grouping = min((term.grouping for term in spec.groups), key=lambda each: each.size)
    caution = (
        f"With only {grouping.size} groups of {grouping.name!r}, maximum likelihood understates "
        "their spread, so the intervals of what differs between them are too narrow; "
        "prefer fit_bayes."
    )
    return caution, grouping.size


def _unsettled(spec: MarginalSpec, change: float) -> tuple[str, ...]:
    if abs(change) < _tolerance(spec, _UNSETTLED):
        return ()
    return (
        f"The quadrature has not settled: more than these {spec.nodes} nodes would change the "
        f"log-likelihood by {change:.2g}, so the estimates may be biased. Try fewer effects for "
        "each group, or fit_bayes.",
    )


def _of_few_nodes(at: AtEstimate) -> tuple[str, ...]:
    """Measure the error of Laplace's method, or of the user's nodes, one grouping at a time."""
    spec, notes = at.spec, []
    for level, (groups, slots) in enumerate(at.cells.levels):
        width = slots.stop - slots.start
        events = spec.counts.events / groups.size / width
        better = max(each for each in (1, 2, 3, 4, 5, 9, 15) if each**width <= _MOST_BY_DEFAULT)
        if better <= spec.nodes or (events >= 10 and spec.counts.rows > 20_000):
            continue
        error = at.gain(spec.nodes, level) - at.gain(better, level)
        # With many events, an error of this size moves no estimate by a fifth of its own.
        if abs(error) > 0.1 + 0.03 * math.sqrt(groups.size) * (events * width >= 3):
            pairs = zip(spec.groups, at.cells.terms, strict=True)
            name = next(term.grouping.name for term, (_, own) in pairs if own.start == slots.start)
            method = "Laplace's method" if spec.nodes == 1 else f"Quadrature on {spec.nodes} nodes"
            advice = (
                "a model with that grouping alone" if len(at.cells.levels) > 1 else "more nodes"
            )
            notes.append(
                f"{method} is biased here: with {spec.counts.events / groups.size:.2g} events in "
                f"each group of {name!r}, it puts the log-likelihood about {abs(error):.2g} too "
                f"{'high' if error > 0 else 'low'}, and the standard deviations are in doubt. "
                f"Check them by {advice}, or by fit_bayes."
            )
    return tuple(notes)
