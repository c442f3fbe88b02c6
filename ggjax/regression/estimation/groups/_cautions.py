"""What is to be said of a maximum of the marginal likelihood."""

import math

import numpy as np

from ggjax.regression.design._messages import counted
from ggjax.regression.estimation._chart import held_at_boundary
from ggjax.regression.estimation._maximum import Maximum
from ggjax.regression.estimation.groups._effects import AtEstimate
from ggjax.regression.model._cautions import falling, follow_up
from ggjax.regression.model._marginal import MarginalSpec

MOST_BY_DEFAULT = 2_500  # points of a quadrature, for each group
_UNSETTLED = 0.05  # a change in the log-likelihood
_FEW = 10  # groups; with 6, an intercept's 95% interval covers about 87%


def with_cautions(found: Maximum, at: AtEstimate, change: float | None) -> Maximum:
    """`change` is what more nodes would do, if their number was chosen by that."""
    spec, estimate = at.spec, found.coefficients
    notes = found.notes + _on_boundaries(spec, estimate) + _falling(spec, estimate)
    notes += _of_few_nodes(at) if change is None else _unsettled(spec, change)
    return found._replace(notes=notes + _of_few_groups(spec))


def _of_few_groups(spec: MarginalSpec) -> tuple[str, ...]:
    fewest = min((term.grouping for term in spec.groups), key=lambda each: each.size)
    if fewest.size >= _FEW:
        return ()
    return (
        f"With only {fewest.size} groups of {fewest.name!r}, maximum likelihood understates their "
        "spread, so the intervals of what differs between them are too narrow; prefer fit_bayes.",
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


def _falling(spec: MarginalSpec, estimate: np.ndarray) -> tuple[str, ...]:
    """Normal effects on a spline's slope or bends give some groups a curve that falls."""
    for term, members, part in zip(spec.groups, spec.members, spec.entry_slices, strict=True):
        if not spec.bends_spline(term):
            continue
        position = spec.position_of(term)
        sd = np.linalg.norm(members.values.T @ term.frame @ term.root(estimate[part]), axis=1)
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


def _unsettled(spec: MarginalSpec, change: float) -> tuple[str, ...]:
    if abs(change) < _UNSETTLED:
        return ()
    return (
        f"The quadrature has not settled: more than these {spec.nodes} nodes would change the "
        f"log-likelihood by {abs(change):.2g} or more, so the estimates may be biased. Try fewer "
        "effects for each group, or fit_bayes.",
    )


def _of_few_nodes(at: AtEstimate) -> tuple[str, ...]:
    """Measure the error of Laplace's method, or of the user's nodes, one grouping at a time."""
    spec, notes = at.spec, []
    for level, (groups, slots) in enumerate(at.cells.levels):
        width = slots.stop - slots.start
        events = spec.counts.events / groups.size / width
        better = max(each for each in (1, 2, 3, 4, 5, 9, 15) if each**width <= MOST_BY_DEFAULT)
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
