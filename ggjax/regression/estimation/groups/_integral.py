"""The marginal log-likelihood, by adaptive Gauss-Hermite quadrature (Liu and Pierce 1994).

One node is Laplace's method, which alone serves several groupings. The gradient is exactly that of
the approximation, whose nodes move with the coefficients. From three nodes up the Hessian is the
mean curvature plus the variance of the slope (Louis 1982), and with fewer it is from differences.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ggjax.regression.estimation._chunks import Frame
from ggjax.regression.estimation._stacks import between, covariance_roots, matvec
from ggjax.regression.estimation.groups._elimination import Inverses
from ggjax.regression.estimation.groups._hermite import hermite_rule
from ggjax.regression.estimation.groups._modes import Mode, Modes
from ggjax.regression.estimation.groups._rows import Sums
from ggjax.regression.model._marginal import MarginalSpec

_NUMBERS_AT_ONCE = 1 << 21
_STEP = 1e-5  # in z, for a difference of gradients
_FEW_COORDINATES, _MANY_ROWS = 12, 20_000
_CLOSE, _FAR = 0.002, 4.0  # standard errors
_NEGLIGIBLE = 1e-16  # a node's share of every group's integral


class _Quadrature(NamedTuple):
    """The nodes `v + root @ x`, and each one's `chances` of (nodes, groups)."""

    x: np.ndarray
    root: np.ndarray
    chances: np.ndarray
    gain: float  # in the log of the integral, over Laplace's


class Integral:
    """An executor, with one array for all the coordinates. Use it as `CellRows`.

    Attributes:
        exact: Whether the Hessian is that of this very approximation, and not only near it.
    """

    def __init__(self, spec: MarginalSpec, frame: Frame) -> None:
        self.modes, self._nodes, self._weight = Modes(spec, frame), spec.nodes, frame.weight
        size, fixed = frame.steps.shape[1], self.modes.rows.size
        self.owners, self._differenced = [np.arange(size)], np.arange(size)
        if spec.hurried and size > _FEW_COORDINATES:
            # The log determinant, which the formula leaves out, barely bends with a slope.
            firsts = [
                spec.free[: part.start].sum() for part in spec.slices if spec.free[part].any()
            ]
            self._differenced = np.append(firsts, np.arange(fixed, size)).astype(int)
        self._by_differences = self._nodes < 3 or not spec.hurried
        self._last: Mode | None = None
        self._missing: tuple[np.ndarray, np.ndarray] | None = None  # a z, and the Hessian's part
        self.exact = self._nodes >= 9 or (self._by_differences and len(self._differenced) == size)

    @property
    def work(self) -> int:
        """About how many rows of a plain fit take as long as this does."""
        rows, cells = self.modes.rows.count, self.modes.cells
        passes = 8 + 2 * self._nodes ** cells.share.shape[1]
        crossed = 0 if (places := cells.stages[-1].crossed) is None else places.max() ** 3 // 500
        return int(passes * (rows + 1000) + crossed) * (
            1 + self._by_differences * len(self._differenced) // 2
        )

    def sums(self, z: np.ndarray) -> list[np.ndarray]:
        if (mode := self.modes.find(z, self._last)) is None:
            return [np.full(1 + len(z) + len(z) ** 2, np.nan)]
        self._last = mode
        value, gradient, hessian = self._expansion(mode)
        if self._by_differences:
            if not self._still_serves(z, gradient, hessian):
                self._missing = z, self._differences(mode, gradient, hessian) - hessian
            assert self._missing is not None
            hessian += self._missing[1]
        return [np.concatenate([[value], gradient, hessian.ravel()]) / self._weight]

    def _still_serves(self, z: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> bool:
        """Whether what the formula last missed will do: close to there, or far from any summit."""
        if self._missing is None:
            return False
        step, root = z - self._missing[0], covariance_roots(hessian + self._missing[1])
        if np.isnan(root).any():
            return False
        far = self.modes.rows.count > _MANY_ROWS and np.linalg.norm(gradient @ root) > _FAR
        return bool(far or np.linalg.norm(np.linalg.solve(root, step)) < _CLOSE)

    def _differences(self, mode: Mode, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        """`hessian`, with the `_differenced` lines and columns from differences of the gradient."""
        own, found = self._differenced, hessian.copy()
        for i in own:
            near = self.modes.find(mode.z + _STEP * (np.arange(len(gradient)) == i), mode)
            found[i] = np.nan if near is None else (self._expansion(near)[1] - gradient) / _STEP
        both = found[np.ix_(own, own)]
        found[:, own] = found[own].T
        found[np.ix_(own, own)] = (both + both.T) / 2
        return found

    def quadrature(self, mode: Mode, nodes: int, level: int = 0) -> _Quadrature:
        """Over one grouping's effects, with those of any others held at the mode."""
        (groups, slots), modes = self.modes.cells.levels[level], self.modes
        x, log_weights = hermite_rule(nodes, slots.stop - slots.start)
        root = mode.precision.own.root
        if nodes == 1:
            return _Quadrature(x, root, np.ones((1, groups.size)), 0.0)
        if level:
            own = mode.root[slots, slots]
            bend = own.T @ groups.total(mode.curvature[:, slots, slots]) @ own
            root = Inverses.of(np.eye(len(own)) - bend).root
        logs = np.empty((len(x), groups.size))
        for some in self._batches(len(x), 1):
            v = np.repeat(mode.v[None], len(x[some]), axis=0)
            v[..., slots] += (root @ x[some].T).transpose(2, 0, 1)[:, groups.index]
            logs[some] = groups.total((modes.log_densities(mode.z, mode.root, v) - mode.value).T).T
        logs += log_weights[:, None]
        top = logs.max(axis=0)
        total = (chances := np.exp(logs - top)).sum(axis=0)
        return _Quadrature(x, root, chances / total, float((top + np.log(total)).sum()))

    def _batches(self, nodes: int, numbers: int) -> Iterator[slice]:
        """A few nodes at a time, where each cell holds so many numbers for each."""
        each = max(16 * self.modes.rows.count, numbers * len(self.modes.cells.share))
        step = max(_NUMBERS_AT_ONCE // each, 1)
        return (slice(start, start + step) for start in range(0, nodes, step))

    def _at_nodes(
        self, mode: Mode, rule: _Quadrature
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, Sums, np.ndarray]]:
        """For some nodes at a time: x, their chances, v, and `CellRows.sums`."""
        if len(rule.x) == 1:
            sums = Sums(mode.value[None], mode.slope[None], mode.curvature[None])
            yield (
                np.zeros((1, len(mode.root))),
                1 + 0 * sums.value,
                mode.v[None],
                sums,
                mode.hessian,
            )
            return
        used = rule.chances.max(axis=1) > _NEGLIGIBLE
        for some in self._batches(used.sum(), 3 * len(mode.z) * len(mode.root)):
            x, chances = rule.x[used][some], rule.chances[used][some]
            v = mode.v + (rule.root @ x.T).transpose(2, 0, 1)
            yield x, chances, v, *self.modes.rows.sums(mode.z, v @ mode.root.T, chances)

    def _expansion(self, mode: Mode) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, the gradient and Louis's Hessian, along paths that follow the mode."""
        modes, L, q, p = self.modes, mode.root, len(mode.root), self.modes.rows.size
        share, turns, size = modes.cells.share, modes.turns[p:], len(mode.z)

        def turned(v: np.ndarray, turns: np.ndarray = turns) -> np.ndarray:
            """(..., slots, entries): how L v moves with each entry."""
            return np.tensordot(v, turns.T, 1)

        by_entries = L.T @ (mode.curvature[..., :q] @ turned(mode.v))
        by_entries += turned(mode.slope[:, :q], turns.mT)
        dv = mode.precision.solve(np.concatenate([L.T @ mode.curvature[..., q:], by_entries], -1))
        rule, along = self.quadrature(mode, self._nodes), L @ dv
        mean, hessian = np.zeros((len(share), size)), -_summed(dv, share[..., None] * dv)
        (mean_slope, mean_in_v), stretch = np.zeros((2, *share.shape)), np.zeros((len(share), q, q))
        for x, chances, v, (_, slope, curvature), own in self._at_nodes(mode, rule):
            du = np.repeat(along[None], len(x), axis=0)
            du[..., p:] += turned(v)
            in_v = slope[..., :q] @ L - share * v
            score = matvec(dv.mT, in_v)
            score[..., :p] += slope[..., q:]
            score[..., p:] += matvec(turned(v).mT, slope[..., :q])
            mean += (chances[..., None] * score).sum(axis=0)
            mean_slope += (chances[..., None] * slope[..., :q]).sum(axis=0)
            mean_in_v += (chances[..., None] * in_v).sum(axis=0)
            stretch += (chances[..., None] * in_v).transpose(1, 2, 0) @ x
            weighted = chances[..., None, None] * du
            cross = _summed(curvature[..., q:], weighted)
            hessian += _summed(weighted, curvature[..., :q] @ du)
            hessian[:p] += cross
            hessian[:, :p] += cross.T
            hessian[:p, :p] += own
            if len(rule.x) > 1:
                hessian += _summed(chances[..., None] * score, score)
        if len(rule.x) > 1:
            # The mean slope in v should be 0. In a sharp group, the rule's error in it would swamp
            # the next term, so a Newton step takes that out.
            step = L @ mode.precision.solve(mean_in_v[..., None])
            mean_slope += (mode.curvature[..., :q] @ step)[..., 0]
            hessian -= mean.T @ mean
        bend = _summed(turned(mean_slope, turns.mT), dv)
        hessian[p:] += bend
        hessian[:, p:] += bend.T
        gradient = mean.sum(axis=0) + self._by_curvature(mode, rule, stretch, along, turned(mode.v))
        return _laplace(mode) + rule.gain, gradient, hessian

    def _by_curvature(
        self, mode: Mode, rule: _Quadrature, stretch: np.ndarray, *moves: np.ndarray
    ) -> np.ndarray:
        """The part of the gradient that comes from the mode's curvature, which spaces the nodes.

        Args:
            stretch: The mean of the slope in v, times x'.
            moves: Of the mode's u: by way of v, in each coordinate; and by way of L, in each entry.
        """
        L, q, p = mode.root, len(mode.root), self.modes.rows.size
        covariances = mode.precision.covariances()
        by_precision = -covariances / 2
        if len(rule.x) > 1:  # back through Cholesky's factor
            lower = np.tril(stretch.mT @ rule.root)
            lower += np.tril(lower, -1).mT
            by_precision -= rule.root @ lower @ rule.root.mT / 2
        weights, spreads = -between(L, by_precision), between(L, covariances)
        in_slots, in_own = self.modes.rows.tilts(mode.z, mode.v @ L.T, weights, spreads)
        by_root = -2 * np.tensordot(mode.curvature[..., :q], by_precision, (0, 0))
        by_root = np.einsum("ijkl,jk->il", by_root, L)
        in_entries = np.tensordot(self.modes.turns[p:], by_root, 2)
        in_entries += np.tensordot(in_slots, moves[1], 2)
        return np.append(in_own, in_entries) + np.tensordot(in_slots, moves[0], 2)


def _laplace(mode: Mode) -> float:
    return float(mode.value.sum() - mode.precision.logdet / 2)


def _summed(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The sum of the outer products of the last axes."""
    lines = other.size // other.shape[-1]
    return one.reshape(lines, one.shape[-1]).T @ other.reshape(lines, -1)
