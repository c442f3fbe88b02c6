"""The one likelihood, for every law, every kind of censoring and both kinds of fit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax.families.building._builders import log_sum
from ggjax.families.building._defaults import log_interval
from ggjax.families.building._law import Law
from ggjax.regression.model._spec import Spec


class Kind(NamedTuple):
    """What a term's rows need of the law.

    Attributes:
        name: "density", "survival", "tail" (on either side) or "interval".
        log_time: Whether y is a log, so that a density is put back on the time scale.
        background: Whether the event may have been one of background mortality.
    """

    name: str
    log_time: bool
    background: bool


class Term(NamedTuple):
    """The rows that need one function of the law, so that exact rows never pay for a tail.

    Attributes:
        rows: Their positions. A row with delayed entry is among the tails once more.
        sign: 1, or -1 for the chance of surviving until entry, which divides.
        bounds: y, then for a tail whether it is the upper, or for an interval its width; and last
            the log of the background's hazard of y, or of its chance of an event in the interval.
    """

    kind: Kind
    rows: np.ndarray
    sign: np.ndarray
    bounds: tuple[np.ndarray, ...]


def likelihood_terms(spec: Spec) -> list[Term]:
    """All three terms, some of which may have no rows. Rows of weight zero are left out."""
    response, weights, _, expected = spec.observations
    family, used = spec.family, weights > 0
    entry, lower, upper, origin = response

    def term(name: str, rows: np.ndarray, sign: Any, *bounds: np.ndarray) -> Term:
        competing = expected is not None and name != "survival"
        if expected is not None and competing:
            hazard = expected[rows]
            chance = hazard * lower[rows] if name == "density" else -np.expm1(-hazard)
            with np.errstate(divide="ignore"):
                bounds += (np.log(chance * (sign > 0)),)
        signs = np.broadcast_to(np.asarray(sign, np.int8), len(rows))
        return Term(Kind(name, family.log_time, competing), rows, signs, bounds)

    exact = np.flatnonzero(response.exact & used)
    density = term("density", exact, 1, family.transform(lower[exact]))

    right = np.flatnonzero(response.right_censored & (lower > origin) & used)
    left = np.flatnonzero(response.left_censored & used)
    delayed = np.flatnonzero(response.delayed & used)
    rows, sizes = np.concatenate([right, left, delayed]), [len(right), len(left), len(delayed)]
    ends = family.transform(np.concatenate([lower[right], upper[left], entry[delayed]]))
    signs = np.repeat([1, 1, -1], sizes)
    if spec.processes.total(len(left)):
        tail = term("tail", rows, signs, ends, np.repeat([True, False, True], sizes))
    else:
        tail = term("survival", rows, signs, ends)

    closed = np.flatnonzero(response.interval_censored & used)
    start, width = lower[closed], upper[closed] - lower[closed]
    width = np.log1p(width / start) if family.log_time else width
    return [density, tail, term("interval", closed, 1, family.transform(start), width)]


def term_loglik(law: Law, kind: Kind, arguments: Sequence[Any], *bounds: Any) -> Array:
    """The log-likelihood on the time scale of a term's rows, given the law's arguments for them.

    It leaves out the background's cumulative hazard up to each row's lower end, a constant.
    """
    y = end = bounds[0]
    if kind.name == "density":
        value = law.logpdf(y, *arguments)
    elif kind.name == "interval":
        value, end = log_interval(law, y, bounds[1], *arguments), y + bounds[1]
    else:
        value = law.log_tail(y, *arguments, upper=kind.name == "survival" or bounds[1])
    if kind.background:  # or else the excess hazard was outlived, and the background struck
        value = log_sum(value, law.log_tail(end, *arguments, upper=True) + bounds[-1])
    return value - y if kind.name == "density" and kind.log_time else value


def _signed_terms(spec: Spec, etas: Sequence[Any]) -> list[tuple[np.ndarray, Array]]:
    family, signed = spec.family, []
    for kind, rows, sign, bounds in likelihood_terms(spec):
        if len(rows):
            chosen = [eta[rows] if jnp.ndim(eta) else eta for eta in etas]
            arguments = list(map(jnp.asarray, family.arguments(chosen)))
            signed.append((rows, sign * term_loglik(family.law.law, kind, arguments, *bounds)))
    return signed


def row_loglik(spec: Spec, etas: Sequence[Any]) -> Array:
    """Each observation's log-likelihood, unweighted. Each of `etas` has a value each, or is 0-d."""
    rows, values = zip(*_signed_terms(spec, etas), strict=True)
    joined, count = jnp.concatenate(values), len(spec.observations.weights)
    return jnp.zeros(count, joined.dtype).at[np.concatenate(rows)].add(joined)


def total_loglik(spec: Spec, etas: Sequence[Any]) -> Array:
    """The weighted sum of `row_loglik`, without putting the rows back in order."""
    weights = spec.observations.weights
    sums = [values @ weights[rows] for rows, values in _signed_terms(spec, etas)]
    return sum(sums[1:], sums[0])
