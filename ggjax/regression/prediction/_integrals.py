"""Restricted and discounted means, by Gauss-Legendre panels in log time that all the draws share.

Each row's panels are split until the curves of the first few draws are resolved. Nothing but the
survival function is compiled.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ggjax.regression.design._messages import warn
from ggjax.regression.prediction._dual import linear, plain
from ggjax.regression.prediction._laws import Laws

ORDER = 16
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
_TO_LEGENDRE = legendre.legvander(_NODES, ORDER - 1) * (np.arange(ORDER) + 0.5) * _WEIGHTS[:, None]
_TO_ENDS = _TO_LEGENDRE @ legendre.legvander([-1.0, 1.0], ORDER - 1).T
_BELOW = np.array([-34, -20, -11, -5, -2.0])  # the first panels, about the typical log time
_ABOVE = np.array([0, 2, 5, 11, 20, 35, 60, 100, 170, 290, 460.0])
_FARTHEST = 650.0
_PROBES = 5
# On the polynomials, whose integrals by Gauss's rule have about twice as many digits.
_TOLERANCE, _TOLERANCE_WITH_BACKGROUND = 1e-8, 1e-10


def has_closed_means(laws: Any, times: np.ndarray) -> bool:
    """Whether `Laws`, or those of a `Population`, need no quadrature unless they are discounted."""
    law, finite = laws.law.law, np.isfinite(times)
    bare = laws.given is None and laws.background is None
    return bool(bare and (law.mean or finite.all()) and (law.rmst or not finite.any()))


def mean_until(
    laws: Laws, times: np.ndarray, decay: float, typical: float, kinks: Sequence[float] = ()
) -> Any:
    """E[min(T, time)] for each of `times`, which may be inf, with t counting exp(-decay·t).

    Args:
        typical: A log time near which the curves fall.
        kinks: Times at which the curves are not smooth.
    """
    finite = np.isfinite(times)
    if not decay and has_closed_means(laws, times):
        if not finite.any():
            return laws.call("mean") * np.ones(len(times))
        value = laws.call("rmst", np.log(np.where(finite & (times > 0), times, 1)))
        value = np.where(times > 0, value, 0.0)
        return value if finite.all() else np.where(finite, value, laws.call("mean"))

    curve = _Integrand(laws, decay)
    edges = curve.first_edges(times, typical, kinks)
    rest: Any = 0.0
    if not finite.all():
        edges, rest = curve.to_infinity(edges, np.log(times[finite]).max(initial=-np.inf))
    edges = _Integrand(laws.first_draws(_PROBES), decay).refined(edges, np.log(times), rest)
    values = np.exp(curve.log_smooth(_nodes(edges).reshape(len(edges), -1)))
    weights = curve.weights(edges)
    counts = (edges[:, 1:, None] <= np.log(times)).sum(axis=1)

    def summed(values: np.ndarray) -> np.ndarray:
        panels = np.einsum("drkn,rkn->drk", values.reshape(len(values), *weights.shape), weights)
        totals = np.pad(panels.cumsum(axis=-1), ((0, 0), (0, 0), (1, 0)))
        return np.take_along_axis(totals, counts[None], axis=-1)

    alive = np.minimum(np.exp(edges[:, :1]), times)  # for so long, nobody dies
    lead = -np.expm1(-decay * alive) / decay if decay else alive
    return linear(summed, values) + lead + np.where(finite, 0.0, rest)


def _nodes(edges: np.ndarray) -> np.ndarray:
    return edges[:, :-1, None] + np.diff(edges)[..., None] * (_NODES + 1) / 2


class _Integrand:
    """t·S(t)·exp(-decay·t) as a function of y = log t: a smooth part, times the background's."""

    def __init__(self, laws: Laws, decay: float) -> None:
        self.laws, self.decay = laws, decay

    def log_smooth(self, y: np.ndarray) -> Any:
        return self.laws.call("logsf", y[None]) + (y - self.decay * np.exp(y)) - self.laws.reached

    def log_background(self, y: np.ndarray) -> Any:
        background = self.laws.background
        return 0.0 if background is None else background.log_survival(np.exp(y))

    def weights(self, edges: np.ndarray) -> np.ndarray:
        if self.laws.background is None:
            return np.diff(edges)[..., None] * _WEIGHTS / 2
        return self.laws.background.node_weights(edges, ORDER)

    def first_edges(self, times: np.ndarray, typical: float, kinks: Sequence[float]) -> np.ndarray:
        laws, last = self.laws, min(np.log(max(times.max(), 1e-280)), _FARTHEST)
        marks = np.log([time for time in (*times, *kinks) if 0 < time < np.inf])
        below = min(typical, marks.min(initial=typical)) + _BELOW
        edges = np.unique(np.minimum([*below, *(typical + _ABOVE), *marks, last], last))
        start = np.full((laws.rows, 1), -np.inf)
        if laws.given is not None:
            start = np.maximum(start, np.log(laws.given))
        return np.maximum(np.append(edges[0], edges), start)

    def to_infinity(self, edges: np.ndarray, needed: float) -> tuple[np.ndarray, Any]:
        """The edges up to where every curve has died out, and what lies beyond those that have not.

        So far out a survival function is a power of t, and its integral is known or infinite.
        """
        logs = self.log_smooth(edges) + self.log_background(edges)
        alive = plain(logs) > np.fmax.reduce(plain(logs), axis=-1, keepdims=True) - 42
        lasting = alive[..., -1:]
        fall = (logs[..., -2:-1] - logs[..., -1:]) / (edges[:, -1:] - edges[:, -2:-1])
        beyond = np.where(fall > 1e-9, np.exp(logs[..., -1:]) / fall, np.inf)
        rest = np.where(lasting, beyond, 0.0)
        wanted = (alive & np.isfinite(plain(rest))).any(axis=0) | (edges <= needed)
        return edges[:, : np.flatnonzero(np.append(True, wanted.any(axis=0)))[-1] + 1], rest

    def refined(self, edges: np.ndarray, marks: np.ndarray, rest: Any) -> np.ndarray:
        """Halve each row's worst panels until the integral up to each mark is resolved."""
        marks, endless = np.sort(marks), np.isinf(plain(rest))
        endless = endless[:_PROBES] if np.ndim(endless) else endless
        tolerance = _TOLERANCE if self.laws.background is None else _TOLERANCE_WITH_BACKGROUND
        if edges.shape[1] < 2:
            edges = edges.repeat(2, axis=1)
        for _ in range(70):
            nodes, widths = _nodes(edges), np.diff(edges)
            y = np.hstack([edges, nodes.reshape(len(edges), -1)])
            smooth = np.exp(self.log_smooth(y))
            others = np.broadcast_to(np.exp(self.log_background(y)), (1, *y.shape))
            ends, inner = smooth[..., : edges.shape[1]], smooth[..., edges.shape[1] :]
            whole = (inner * others[..., edges.shape[1] :]).reshape(-1, *nodes.shape)
            inner = inner.reshape(-1, *nodes.shape)
            misses = inner @ _TO_ENDS - np.stack([ends[..., :-1], ends[..., 1:]], axis=-1)
            error = np.abs(inner @ _TO_LEGENDRE[:, -2:]).sum(-1) + np.abs(misses).sum(-1) / 30
            error *= widths * others[..., : widths.shape[1]]
            totals = (whole @ _WEIGHTS * widths / 2).cumsum(axis=-1)
            following = marks[np.searchsorted(marks, edges[:, 1:]).clip(max=len(marks) - 1)]
            last = (edges[:, None, 1:] <= following[..., None]).sum(axis=-1) - 1
            scale = np.take_along_axis(totals, last[None].clip(0), axis=-1)
            excess = np.where(
                endless & (following == np.inf), 0, error / (tolerance * scale + 1e-300)
            )
            excess = np.fmax.reduce(np.where(widths > 1e-13, excess, 0), axis=0, initial=0)
            count = (excess > 1).sum(axis=1).max()
            if not count:
                return edges
            if edges.shape[1] > len(marks) + 400:
                break
            worst = np.argsort(-excess, axis=1)[:, :count]
            middles = np.take_along_axis(edges[:, :-1] + widths / 2, worst, axis=1)
            edges = np.sort(np.hstack([edges, middles]))
        warn("a survival curve is too rough to integrate, so its means may be inaccurate")
        return edges
