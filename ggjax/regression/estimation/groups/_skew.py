"""How far the finest groups' effects are from normal, given those of any other groupings.

A group with no events bounds its effect on one side alone. Its law is then nearer half a normal,
and the mode's curvature says little of it. So each is traced along the axes of that curvature.
"""

from typing import NamedTuple

import numpy as np

from ggjax.regression.estimation._stacks import between
from ggjax.regression.estimation.groups._modes import Mode, Modes

_GRID = 2 * np.sinh(np.linspace(-3.6, 3.6, 41))  # standard errors
_KNOTS = _GRID[np.abs(_GRID) < 4]


class Skew(NamedTuple):
    """What turns the normal approximation about a mode into the effects' own law.

    Attributes:
        tilt: To add to the `Mode.slope`, so that its peak is at the means.
        quantiles: (groups, axes, knots), less their means, where a normal's are the `_KNOTS`.
    """

    tilt: np.ndarray
    quantiles: np.ndarray

    @classmethod
    def of(cls, modes: Modes, mode: Mode) -> "Skew":
        (groups, slots), root = modes.cells.levels[0], mode.precision.own.root
        found = []
        for axis in np.moveaxis(root, -1, 0):
            step = np.zeros(mode.v.shape)
            step[:, slots] = axis[groups.index]
            logs = [
                modes.log_densities(mode.z, mode.root, mode.v + some[:, None, None] * step)
                for some in np.array_split(_GRID, min(modes.rows.count // 2000 + 1, len(_GRID)))
            ]
            found.append(_quantiles(groups.total((np.vstack(logs) - mode.value).T)))
        quantiles = np.stack(found, axis=1)
        chances = np.exp(-(_KNOTS**2) / 2) * np.gradient(_KNOTS)
        means = quantiles @ chances / chances.sum()
        # The third derivatives say how every grouping's means move, but overstate a great skew.
        spreads = between(mode.root, mode.precision.covariances())
        tilt = modes.rows.tilts(mode.z, mode.v @ mode.root.T, spreads / 2, spreads)[0]
        shifts = np.linalg.norm(
            root.mT @ groups.total(tilt @ mode.root)[:, slots, None], axis=(1, 2)
        )
        shares = np.fmin(np.linalg.norm(means, axis=1) / shifts, 1)
        tilt = np.pad(tilt * shares[groups.index, None], ((0, 0), (0, modes.rows.size)))
        return cls(tilt, quantiles - means[..., None])

    def tilted(self, mode: Mode) -> Mode:
        return mode._replace(slope=mode.slope + self.tilt)

    def shaped(self, normals: np.ndarray) -> np.ndarray:
        """From standard normals of (groups, axes, draws)."""
        below = (np.searchsorted(_KNOTS, normals) - 1).clip(0, len(_KNOTS) - 2)
        low, high = (np.take_along_axis(self.quantiles, below + i, axis=-1) for i in (0, 1))
        return low + (high - low) * (normals - _KNOTS[below]) / np.diff(_KNOTS)[below]


def _quantiles(logs: np.ndarray) -> np.ndarray:
    """From log densities of (groups, grid). A normal's are exact, since it is summed alike."""
    own, wanted = _scores(logs), _scores(-(_GRID**2) / 2)[np.abs(_GRID) < 4]
    below = np.stack([(own < each).sum(axis=1) - 1 for each in wanted], axis=1)
    low, high = (np.take_along_axis(own, below + i, axis=1) for i in (0, 1))
    return _GRID[below] + np.diff(_GRID)[below] * (wanted - low) / (high - low)


def _scores(logs: np.ndarray) -> np.ndarray:
    """The normal scores of the mass up to each point of the grid."""
    from scipy.special import ndtri

    masses = np.exp(logs - logs.max(axis=-1, keepdims=True)) * np.gradient(_GRID)
    chances = (masses.cumsum(axis=-1) - masses / 2) / masses.sum(axis=-1, keepdims=True)
    chances[..., 0], chances[..., -1] = 0, 1
    return ndtri(chances.clip(1e-12, 1 - 1e-12))  # type: ignore[no-any-return]
