"""The most likely effects at given coefficients, by Newton's method in every family at once.

The effects are u = L v, where v is standard normal. Nothing divides by L, so a standard deviation
of 0 is a point like any other.
"""

from typing import NamedTuple

import numpy as np

from ggjax.regression.estimation._chunks import Frame
from ggjax.regression.estimation._stacks import between, matvec
from ggjax.regression.estimation.groups._cells import Cells
from ggjax.regression.estimation.groups._elimination import Crossed, Nested, eliminated
from ggjax.regression.estimation.groups._rows import CellRows, Sums
from ggjax.regression.model._marginal import MarginalSpec

_MOST_STEPS, _MOST_HALVINGS = 120, 40
# What a Newton step promises: at the mode; where only rounding is left; and where it is trusted.
_SETTLED, _ROUNDING, _TRUSTED = 1e-16, 1e-9, 1e-6
_FAR = 100.0  # a start that is promised more than this is compared with others
_RESCUES = 0.25, 0.5, 1, 2, 4, 8, 16  # standard deviations


class Mode(NamedTuple):
    """The effects' mode `v` at z, and the rows' expansion about it.

    Attributes:
        root: L, over the slots.
        value: Each cell's share of the log density there, but for a constant.
        slope: Of the rows' log-likelihood, in the slots and then the coordinates.
        curvature: (cells, slots, slots and coordinates).
        hessian: In the coordinates.
        precision: That of v.
    """

    z: np.ndarray
    root: np.ndarray
    v: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    hessian: np.ndarray
    precision: Nested | Crossed


class Modes:
    """Use it as `CellRows`."""

    def __init__(self, spec: MarginalSpec, frame: Frame) -> None:
        self.cells = cells = Cells.of(spec)
        self.rows, q = CellRows(spec, frame, cells), cells.share.shape[1]
        self._prior = cells.share[..., None] * np.eye(q)
        onto = np.zeros((len(spec.names), q, q))  # from the coefficients to L
        for term, part, (_, slots) in zip(spec.groups, spec.entry_slices, cells.terms, strict=True):
            onto[part, slots, slots] = term.root(np.eye(part.stop - part.start))
        entries = slice(spec.slices[-1].stop, None)
        self._origin = np.tensordot(frame.anchor[entries], onto[entries], 1)
        self.turns = np.tensordot(frame.steps.T, onto, 1)  # L's derivative in each of z

    def root_at(self, z: np.ndarray) -> np.ndarray:
        return self._origin + np.tensordot(z, self.turns, 1)

    def precision(self, root: np.ndarray, curvature: np.ndarray) -> Nested | Crossed:
        own = curvature[..., : len(root)]
        return eliminated(self.cells.stages, self._prior - between(root.T, own))

    def pull(self, mode: Mode, z: np.ndarray) -> np.ndarray:
        """(cells, slots, lines of z): the slope at u = 0, by the expansion about `mode`."""
        q, steps = len(mode.root), (z - mode.z)[:, : self.rows.size]
        at_zero = mode.slope[:, :q] - matvec(mode.curvature[..., :q], mode.v @ mode.root.T)
        return at_zero[..., None] + mode.curvature[..., q:] @ steps.T

    def find(self, z: np.ndarray, near: Mode | None) -> Mode | None:
        """From what `near` foretells. None if the rows are impossible, or no effects are best."""
        root, starts = self.root_at(z), [np.zeros(self.cells.share.shape)]
        if near is not None:
            foretold = self.precision(root, near.curvature).solve(root.T @ self.pull(near, z[None]))
            starts = [foretold[..., 0], near.v, *starts]
        at = self._expanded(z, root, starts[0], near is not None)
        if not np.isfinite(at.value).all() or self._gain(at)[1].max() > _FAR:
            at = self._expanded(z, root, self._possible(z, root, starts), False)
        found = self._climb(at) if np.isfinite(at.value).all() else None
        if found is None or not found.precision.definite:
            return None
        whole = found.slope.shape[1] == len(root) + self.rows.size
        return found if whole else self._expanded(z, root, found.v, True)

    def _own(self, v: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Each cell's share of the log density, from its rows' log-likelihood."""
        return value - (self.cells.share * v**2).sum(axis=-1) / 2

    def log_densities(self, z: np.ndarray, root: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._own(v, self.rows.values(z, v @ root.T))

    def _expanded(self, z: np.ndarray, root: np.ndarray, v: np.ndarray, whole: bool) -> Mode:
        """With the derivatives in the coordinates too, if `whole`."""
        chances = np.ones((1, len(v))) if whole else None
        sums, hessian = self.rows.sums(z, (v @ root.T)[None], chances)
        value, slope, curvature = Sums(*(each[0] for each in sums))
        precision = self.precision(root, curvature)
        return Mode(z, root, v, self._own(v, value), slope, curvature, hessian, precision)

    def _gain(self, at: Mode) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step, and twice what it promises each family."""
        gradient = at.slope[:, : len(at.root)] @ at.root - self.cells.share * at.v
        step = at.precision.solve(gradient[..., None])[..., 0]
        return step, self.cells.families.total(np.vecdot(step, gradient))

    def _possible(self, z: np.ndarray, root: np.ndarray, starts: list[np.ndarray]) -> np.ndarray:
        """Each family's best start. A group with a row still outside the support is moved."""
        families, (groups, slots) = self.cells.families, self.cells.levels[0]
        values = np.array([self.log_densities(z, root, each[None])[0] for each in starts])
        best = families.total(values.T).argmax(axis=1)[families.index], np.arange(values.shape[1])
        v, value = np.array(starts)[best], groups.total(values[best])
        axes = np.eye(len(root))[slots]
        for reach in _RESCUES:
            if not (outside := value == -np.inf).any():
                break
            trials = v + reach * np.vstack([axes, -axes])[:, None]
            found = groups.total(self.log_densities(z, root, trials).T)
            moved = (outside & (found.max(axis=1) > -np.inf))[groups.index]
            v[moved] = trials[found.argmax(axis=1)[groups.index], np.arange(len(v))][moved]
            value = np.where(outside, found.max(axis=1), value)
        return v

    def _climb(self, at: Mode) -> Mode | None:
        families, before, length = self.cells.families, np.inf, np.ones(self.cells.families.size)
        for _ in range(_MOST_STEPS):
            step, gain = self._gain(at)
            if (most := gain.max()) < _SETTLED or before / 4 < most < _ROUNDING:
                return at
            before, value = most, families.total(at.value)
            last = most**2 < 10 * _SETTLED
            for _ in range(_MOST_HALVINGS):
                v = at.v + length[families.index, None] * step
                trial = self._expanded(at.z, at.root, v, last)
                rise = families.total(trial.value) - value
                short = rise < np.where(gain < _TRUSTED, -1, length.clip(max=1) * gain / 100)
                if not short.any():
                    break
                length[short] /= np.where(rise[short] < -100 * gain[short], 8, 2)
            else:
                return None
            # Far up an exponential wall each step is too short, and gains more than it promised.
            at, length = trial, np.where((gain > _FAR) & (rise > 0.6 * gain), 2 * length.clip(1), 1)
        return None
