"""The one likelihood: the rows sorted by what they need of the law, as a pytree of arrays."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax.families.building._background import steady_background
from ggjax.families.building._defaults import log_interval
from ggjax.families.building._law import Law
from ggjax.regression.model._blocks import padded
from ggjax.regression.model._family import NamedLaw
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._terms import STATIC, Predictor


class Kind(NamedTuple):
    """What some rows need of the law, so that exact rows never pay for a tail.

    Attributes:
        name: "density", "survival", "tail" (on either side) or "interval".
        log_time: Whether y is a log, so that a density is put back on the time scale.
        background: Whether the event may have been one of background mortality.
    """

    name: str
    log_time: bool
    background: bool


class Rows(NamedTuple):
    """The rows of one kind, along each array's last axis.

    Attributes:
        place: Each one's position among the observations. One that enters late is among the tails
            once more.
        weight: Its weight; negative for the chance of surviving until entry, and 0 for padding.
        bounds: y; for a tail whether it is the upper, or for an interval its width; and last, the
            parameters of `steady_background`, if there is one.
    """

    place: Any
    weight: Any
    bounds: tuple[Any, ...]
    predictors: tuple[Predictor, ...]

    def take(self, rows: np.ndarray) -> "Rows":
        return jax.tree.map(lambda array: array[..., rows], self)  # type: ignore[no-any-return]

    def part(self, rows: slice, length: int) -> "Rows":
        """Some of the rows, padded to `length` with copies of the last."""
        some = jax.tree.map(lambda array: padded(array[..., rows], length), self)
        weight = np.zeros(length)
        weight[: len(self.weight[rows])] = self.weight[rows]
        return some._replace(weight=weight)  # type: ignore[no-any-return]


def row_loglik(law: Law, kind: Kind, arguments: Sequence[Any], *bounds: Any) -> Array:
    """Each row's log-likelihood on the time scale, unweighted, given the law's arguments for it."""
    y = bounds[0]
    if kind.background:
        law, arguments = steady_background(law), [*arguments, *bounds[-2:]]
    if kind.name == "density":
        value = law.logpdf(y, *arguments)
        return value - y if kind.log_time else value
    if kind.name == "interval":
        return log_interval(law, y, bounds[1], *arguments)
    return law.log_tail(y, *arguments, upper=kind.name == "survival" or bounds[1])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Likelihood:
    """The search, the sampler, the batch and `ggjax.Model` all read this.

    It leaves out the background's cumulative hazard up to each row's lower end, a constant.

    Attributes:
        place: Where the constants go among the linear predictors, to make the law's arguments.
        kinds: Those that have rows, in any process.
    """

    law: NamedLaw = dataclasses.field(metadata=STATIC)
    place: int = dataclasses.field(metadata=STATIC)
    constants: Any
    kinds: dict[Kind, Rows]

    @classmethod
    def of(cls, spec: Spec) -> "Likelihood":
        """In NumPy, with no padding. Rows of weight zero are left out."""
        family, weights = spec.family, spec.observations.weights
        predictors, kinds = spec.predictors_of_observations, {}
        for kind, rows, sign, bounds in _sorted_rows(spec):
            if spec.processes.total(len(rows)):
                own = tuple(each.take(rows) for each in predictors)
                kinds[kind] = Rows(rows.astype(np.int32), weights[rows] * sign, bounds, own)
        return cls(
            family.law, len(family.base.parameters), np.array(family.constants, float), kinds
        )

    def changed(self, change: Callable[[Rows], Rows]) -> "Likelihood":
        kinds = {kind: change(rows) for kind, rows in self.kinds.items()}
        return dataclasses.replace(self, kinds=kinds)

    def arguments(self, rows: Rows, b: Any) -> list[Any]:
        etas = [predictor(b) for predictor in rows.predictors]
        return [*etas[: self.place], *self.constants, *etas[self.place :]]

    def _weighted(self, b: Array) -> Iterator[tuple[Rows, Array]]:
        for kind, rows in self.kinds.items():
            value = row_loglik(self.law.law, kind, self.arguments(rows, b), *rows.bounds)
            # An impossible row is -inf once: its padding and its entry must not make that NaN.
            yield rows, jnp.where((rows.weight <= 0) & (value == -jnp.inf), 0, value) * rows.weight

    def total(self, b: Array) -> Array:
        return sum((values.sum() for _, values in self._weighted(b)), jnp.zeros((), b.dtype))

    def pointwise(self, b: Array, count: int) -> Array:
        """The share of each of the `count` observations."""
        shares = jnp.zeros(count, b.dtype)
        for rows, values in self._weighted(b):
            shares = shares.at[rows.place].add(values)
        return shares


def _sorted_rows(spec: Spec) -> Iterator[tuple[Kind, np.ndarray, Any, tuple[np.ndarray, ...]]]:
    response, weights, _, expected = spec.observations
    family, used = spec.family, weights > 0
    entry, lower, upper, origin = response

    def chosen(name: str, rows: np.ndarray, sign: Any, *bounds: np.ndarray) -> Any:
        competing = expected is not None and name != "survival"
        if expected is not None and competing:
            rate = expected[rows] * (sign > 0)
            bounds += rate, -rate * lower[rows]
        return Kind(name, family.log_time, competing), rows, sign, bounds

    exact = np.flatnonzero(response.exact & used)
    yield chosen("density", exact, 1, family.transform(lower[exact]))

    right = np.flatnonzero(response.right_censored & (lower > origin) & used)
    left = np.flatnonzero(response.left_censored & used)
    delayed = np.flatnonzero(response.delayed & used)
    rows, sizes = np.concatenate([right, left, delayed]), [len(right), len(left), len(delayed)]
    ends = family.transform(np.concatenate([lower[right], upper[left], entry[delayed]]))
    signs = np.repeat([1, 1, -1], sizes)
    if spec.processes.total(len(left)):
        yield chosen("tail", rows, signs, ends, np.repeat([True, False, True], sizes))
    else:
        yield chosen("survival", rows, signs, ends)

    closed = np.flatnonzero(response.interval_censored & used)
    start, width = lower[closed], upper[closed] - lower[closed]
    width = np.log1p(width / start) if family.log_time else width
    yield chosen("interval", closed, 1, family.transform(start), width)
