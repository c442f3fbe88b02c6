"""Coordinates u, about the maxima of some fits of one model, in which the curvature is 1.

They are triangular in the coefficients, with the least linear first and the baseline's intercept
last. So they are the same for any units or origins, and for most ways to write one model.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.estimation._centring import Centring
from ggjax.regression.estimation._shape_profile import profiled_shape
from ggjax.regression.estimation._stacks import matvec, triangular_roots, vecmat
from ggjax.regression.estimation._surface import Surface
from ggjax.regression.estimation._values import logliks
from ggjax.regression.estimation.groups._integral import Integral
from ggjax.regression.model._marginal import MarginalSpec
from ggjax.regression.model._spec import Spec

_FAR_DOWN = -16.0
_WEAK = 3.0  # standard errors from 0


def off_boundary(coefficients: np.ndarray) -> np.ndarray:
    """With a number at which the likelihood is as good as the same, for each that is -inf."""
    return np.where(coefficients == -np.inf, _FAR_DOWN, coefficients)


class Estimates(NamedTuple):
    """Some fits of one model. If there are several, none is on a boundary.

    Attributes:
        roots: Those of the covariances.
        means: As `event_means` gives them.
        robust: Whether the covariances are sandwiches.
    """

    spec: Spec
    coefficients: np.ndarray
    roots: np.ndarray
    means: np.ndarray
    robust: bool


class Likelihoods(NamedTuple):
    """Those of some fits, at the coefficients `estimates + steps @ z`.

    Attributes:
        expand: From (fits, points z) to the values, gradients and Hessians.
        logliks: From (fits in order, coefficients) to the values alone.
        rows: How many rows each has, or as many as would take as long.
        events: The weight of those that are not right-censored; or the groups, if they are fewer.
        exact: False where the likelihood is tilted to be level at the estimate: for a spline on its
            bound, and for group terms, which take fewer nodes here. `logliks` is then not used.
    """

    steps: np.ndarray
    expand: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]
    logliks: Callable[[np.ndarray, np.ndarray], np.ndarray]
    rows: np.ndarray
    events: np.ndarray
    exact: bool = True

    @classmethod
    def of(cls, spec: Spec, estimate: np.ndarray) -> "Likelihoods":
        surface = Surface(spec, off_boundary(estimate))
        origin, pressed = np.zeros(surface.size), None
        grouped = isinstance(surface.executor, Integral)
        if grouped or (surface.floor is not None and len(surface.floor.touching(origin))):
            # The maximum of the likelihood as continued must be there, and as sharp as the fit's.
            top = surface(origin)
            pressed = top._replace(hessian=top.hessian - surface.continued(origin).hessian)

        def at(z: np.ndarray) -> tuple[Any, ...]:
            _, value, gradient, hessian, _ = surface.continued(z)
            if pressed is None:
                return value, gradient, hessian
            pull = pressed.hessian @ z
            value += z @ (pull / 2 - pressed.gradient)
            return value, gradient + pull - pressed.gradient, hessian + pressed.hessian

        def expand(_: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
            parts = zip(*map(at, z), strict=True)
            return tuple(np.array(each) * surface.mean_weight for each in parts)

        response, weights, *_ = spec.observations
        rows = surface.executor.work if isinstance(surface.executor, Integral) else spec.counts.rows
        events = min([weights @ ~response.right_censored, *(t.grouping.size for t in spec.groups)])
        counts = np.array([rows]), np.array([events])
        return cls(
            surface.steps[None], expand, lambda _, b: logliks(spec, b), *counts, pressed is None
        )


def held_at_boundary(spec: Spec, estimate: np.ndarray) -> np.ndarray:
    """Which coefficients belong to a parameter that is on its boundary."""
    return spec.of_parameters(
        [i for i, own in enumerate(spec.slices) if np.isinf(estimate[own]).any()]
    )


def is_weak(spec: Spec, estimate: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Which coefficients are on the diagonal of a group term's L, and not clear of 0."""
    if not isinstance(spec, MarginalSpec):
        return np.zeros(len(estimate), bool)
    return spec.diagonal & (np.abs(estimate) < _WEAK * np.linalg.norm(root, axis=1))


class Chart:
    """Arrays of points have a line for each of `fits`.

    Attributes:
        order: The coefficient that each coordinate is the last to move.
        pinned: The coordinates of parameters on a boundary. Their unit is 1 on the link's scale.
        still: Those, and a group term's entries that are near 0. None of them follows another's
            ridge, on which it may meet 0 and have no curvature.
        top: The Hessians at 0.
        flatness: What each likelihood is divided by: for a sandwich, its mean design effect.
        spread: Roots of the covariances of u, which is the identity except for a sandwich.
    """

    def __init__(self, estimates: Estimates, likelihoods: Likelihoods) -> None:
        spec, coefficients, roots, means, robust = estimates
        self.spec, self.likelihoods = spec, likelihoods
        self._anchors, count = off_boundary(coefficients), len(roots)
        held = held_at_boundary(spec, coefficients[0])
        weak = is_weak(spec, coefficients[0], roots[0])
        self.order, signs = _in_order(spec, held, weak)
        self.still = (held | weak)[self.order]
        self.pinned, size = held[self.order], len(self.order)
        self.peaks, _, hessian = likelihoods.expand(np.arange(count), np.zeros((count, size)))
        root = triangular_roots(-hessian, ~held[spec.free])
        turn, triangle = np.linalg.qr((likelihoods.steps[:, self.order] @ root).mT)
        self._basis = root @ turn * (signs * np.sign(triangle.diagonal(0, 1, 2)))[:, None]
        self.top = self._basis.mT @ hessian @ self._basis
        self.flatness, self.spread = np.ones(count), np.tile(np.eye(size), (count, 1, 1))
        if robust:
            self._flatten(roots)
        self._steps = likelihoods.steps @ self._basis
        self._centring = Centring.of(spec, self._anchors, self._steps, means)

    def _flatten(self, roots: np.ndarray) -> None:
        loose = ~self.pinned
        steps = (self.likelihoods.steps @ self._basis)[:, self.order[loose]][..., loose]
        own = np.linalg.solve(steps, roots[:, self.order[loose]])
        values, vectors = np.linalg.eigh(own @ own.mT)
        self.flatness = values.mean(axis=1).clip(1e-12)
        shares = np.sqrt(values.clip(0) / self.flatness[:, None])
        self.spread[np.ix_(range(len(roots)), loose, loose)] = (
            vectors * shares[:, None] @ vectors.mT
        )
        self._basis[..., loose] *= np.sqrt(self.flatness)[:, None, None]

    def coefficients(self, fits: np.ndarray, u: np.ndarray) -> np.ndarray:
        straight = u + self._centring.bend(fits, u)
        if len(self._steps) == 1:
            return np.asarray(self._anchors + straight @ self._steps[0].T)
        return np.asarray(self._anchors[fits] + matvec(self._steps[fits], straight))

    def expand(self, fits: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The flattened log-likelihoods less their maxima, with their gradients and Hessians."""
        straight, basis = u + self._centring.bend(fits, u), self._basis[fits]
        value, gradient, hessian = self.likelihoods.expand(fits, matvec(basis, straight))
        gradient, hessian = vecmat(gradient, basis), basis.mT @ hessian @ basis
        gradient, hessian = self._centring.pulled_back(fits, u, gradient, hessian)
        value = np.where(self._in_range(fits, u), value - self.peaks[fits], np.nan)
        flatness = self.flatness[fits]
        return value / flatness, gradient / flatness[:, None], hessian / flatness[:, None, None]

    def _in_range(self, fits: np.ndarray, u: np.ndarray) -> np.ndarray:
        family, inside = self.spec.family, np.ones(len(u), bool)
        if isinstance(self.spec, MarginalSpec):
            # Past 0 a standard deviation's ridge meets its own mirror image. The later ones, which
            # only follow it, may take either sign.
            leading = self.order[(u != 0).argmax(axis=1)]
            values = self.coefficients(fits, u)[np.arange(len(u)), leading]
            inside = ~(self.spec.diagonal[leading] & (values < 0))
        if family.search.shape_range is None or (position := profiled_shape(self.spec)) is None:
            return inside
        shape = self.coefficients(fits, u)[:, self.spec.slices[position].start]
        low, high = family.search.shape_range.interior
        return inside & (low < shape) & (shape < high)


def _in_order(spec: Spec, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The free coefficients from last to first, but for the formula's; and which way is up.

    Up is toward longer lives, so that a seed gives the same draws of time ratios as of hazard's.
    """
    family = spec.family
    positions = [i for i in range(len(spec.slices) - 1, 0, -1) if i != family.main]
    positions += dict.fromkeys([family.main, 0])
    places = np.arange(len(spec.names))
    entries = places[spec.slices[-1].stop :]  # of any group terms
    order = np.concatenate([entries, *(places[spec.slices[i]][::-1] for i in positions)])
    order = order[spec.free[order]]
    order = order[np.lexsort([~second[order], ~first[order]])]
    falls = np.zeros(len(places), bool)
    for parameter, part in zip(family.parameters, spec.slices, strict=True):
        falls[part] = (parameter.role in ("effect", "other")) & ~first[part]
    return order, np.where(falls[order], -1.0, 1.0)
