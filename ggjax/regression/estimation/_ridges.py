"""A change of coordinates that makes a log-likelihood quadratic, by following its ridges.

Each coordinate's profile is walked outward with the earlier ones held at the maximum. A standard
normal z then goes to the point of that profile where the signed root of the deviance is z, and the
later coordinates spread about it by the curvature there (after Sweeting 1996). That removes every
cubic term of the likelihood, whatever the parameters are. Many fits are walked at once.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ggjax.regression.estimation._stacks import matvec, triangular_roots, vecmat

# From (fits, points) to the log-likelihoods there, less their maxima, with gradients and Hessians.
# Each maximum is at 0, with the curvature 1. Past a parameter's range the value is NaN.
Expansion = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

_STRIDE, _FARTHEST = 1.2, 3.5  # in the root of the deviance
_ON_RIDGE, _LOST = 0.02, 8.0  # what a Newton step toward the ridge promises
_CORRECTIONS, _ROUNDS = 4, 80
_CELLS_AT_ONCE = 1 << 17
_LEVEL = 0.01  # a profile whose root gains less in a doubled step has levelled off


class Stations(NamedTuple):
    """Points on ridges.

    Attributes:
        depth: The root of the deviance, or the greatest on the way here.
        fall: How fast the log-likelihood falls along the ridge.
        frame: (coordinates, 1 + coordinates): the point, then the root of the covariance about it.
        tangent: How the point moves as its own coordinate goes outward.
    """

    depth: np.ndarray
    fall: np.ndarray
    frame: np.ndarray
    tangent: np.ndarray


class Ridge(NamedTuple):
    """One coordinate's profile in some fits, as cubics between the stations on either side of 0.

    Attributes:
        depth: (fits, 2, stations), and inf past the last.
        pace: (fits, 2, segments, 2): at both ends, the segment's share by the share of its depth.
        cubics: (fits, 2, segments, 4, coordinates, 1 + coordinates), the frame in that share.
        overrun: (fits, 2): how far the last segment may be prolonged, as a share.
        lost: For each fit, whether a walk gave out within the reach of a usual interval.
    """

    axis: int
    fits: np.ndarray
    depth: np.ndarray
    pace: np.ndarray
    cubics: np.ndarray
    overrun: np.ndarray
    lost: np.ndarray

    def bend(self, fits: np.ndarray, u: np.ndarray) -> None:
        """Move the points `u` of these `fits`, in place."""
        own = np.searchsorted(self.fits, fits).clip(max=len(self.fits) - 1)
        lines = np.flatnonzero(self.fits[own] == fits)
        own, z = own[lines], u[lines, self.axis]
        side, z = (z > 0).astype(int), np.abs(z)
        depths = self.depth[own, side]
        last = np.maximum(np.isfinite(self.depth).sum(axis=-1) - 2, 0)[own, side]
        segment = np.minimum((depths[:, 1:] < z[:, None]).sum(axis=1), last)
        near, far = (depths[np.arange(len(z)), segment + i] for i in (0, 1))
        x = (z - near) / (far - near)
        first, second = self.pace[own, side, segment].T
        eased = x + x * (1 - x) * ((first - 1) * (1 - x) - (second - 1) * x)
        t = np.where(x < 1, eased, 1 + np.minimum(x - 1, self.overrun[own, side]))
        powers = t[:, None] ** np.arange(4)
        frames = np.einsum("lk,lkij->lij", powers, self.cubics[own, side, segment])
        later = u[lines, self.axis + 1 :, None]
        u[lines, self.axis :] = frames[..., 0] + (frames[..., 1:] @ later)[..., 0]


def bent(ridges: list[Ridge], fits: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The points at which the likelihoods of `fits` are those of a standard normal at `z`."""
    u, step = z.copy(), max(_CELLS_AT_ONCE // max(z.shape[1], 1) ** 2, 1)
    for start, ridge in itertools.product(range(0, len(u), step), reversed(ridges)):
        ridge.bend(fits[start : start + step], u[start : start + step])
    return u


def follow_ridges(
    expand: Expansion, wanted: np.ndarray, top: np.ndarray, pinned: np.ndarray, still: np.ndarray
) -> list[Ridge]:
    """The ridges that are `wanted`, a mask of (fits, coordinates).

    Args:
        top: The Hessians at the maxima.
        pinned: The coordinates that are on a boundary, which is far down. Their walks go upward.
        still: Those that move in no walk but their own. The pinned are among them.
    """
    fits, axes = (np.repeat(each, 2) for each in np.nonzero(wanted))
    if not len(fits):
        return []
    sides = np.resize([-1.0, 1.0], len(fits))
    walks = _Walks(expand, fits, axes, sides, top[fits], pinned, still)
    for _ in range(_ROUNDS):
        if not walks.going.any():
            break
        walks.advance()
    stations, counts = walks.table()
    ridges = []
    for axis in np.unique(axes).tolist():
        own = axes == axis
        taken = Stations(*(each[own, : max(counts[own].max(), 2)] for each in stations))
        ridges.append(_joined(axis, fits[own][::2], taken, counts[own], walks.lost[own]))
    return ridges


class _Walks:
    """A walk is one fit's, along one coordinate, to one side. All take their turns together."""

    def __init__(
        self,
        expand: Expansion,
        fits: np.ndarray,
        axes: np.ndarray,
        sides: np.ndarray,
        top: np.ndarray,
        pinned: np.ndarray,
        still: np.ndarray,
    ) -> None:
        count, places = len(fits), np.arange(len(pinned))
        self._expand, self._fits = expand, fits
        self._outward = sides[:, None] * (places == axes[:, None])
        self._free = (places > axes[:, None]) & ~still
        everyone, origin = np.arange(count), np.zeros(self._free.shape)
        self._last = self._settled(everyone, origin, np.zeros(count), origin, top)[0]
        self._seen = [(everyone, np.zeros(count, int), Stations(*map(np.copy, self._last)))]
        self._counts, self._tries = np.ones(count, int), np.zeros(count, int)
        self._step, self._turn = np.full(count, _STRIDE), origin.copy()
        self._level = np.zeros(count, int)
        self._trial = self._guess(everyone)
        self.going = ~pinned[axes] | (sides > 0)
        self._patient, self._barred = pinned[axes], ~self.going

    @property
    def lost(self) -> np.ndarray:
        """The walks that stopped on a slope, and not at the end of a range."""
        depth, fall, frame, _ = self._last
        steep = fall * np.vecdot(frame[..., 0], self._outward) >= 0.1 * depth
        return (depth < 2) & steep & ~self._barred

    def _guess(self, walks: np.ndarray) -> np.ndarray:
        step, last = self._step[walks, None], self._last
        return last.frame[walks, :, 0] + step * (last.tangent[walks] + step * self._turn[walks] / 2)

    def _settled(
        self, walks: np.ndarray, u: np.ndarray, value: np.ndarray, *derivatives: np.ndarray
    ) -> tuple[Stations, np.ndarray]:
        """The stations that a Newton step from `u` would reach, and what that step promises."""
        (gradient, hessian), free, outward = derivatives, self._free[walks], self._outward[walks]
        root = triangular_roots(-hessian, free)

        def solved(right: np.ndarray) -> np.ndarray:
            return matvec(root, vecmat(right * free, root))

        newton = solved(gradient)
        tangent = outward + solved(matvec(hessian, outward))
        gain = np.vecdot(gradient, newton) / 2
        depth = np.sqrt(np.maximum(-2 * (value + gain), 0))
        frame = np.concatenate([(u + newton)[..., None], root], axis=-1)
        found = Stations(depth, -np.vecdot(gradient, tangent), frame, tangent)
        return found, np.where(np.isfinite(value), gain, np.nan)

    def advance(self) -> None:
        walks, last = np.flatnonzero(self.going), self._last
        trial = self._trial[walks]
        value, *derivatives = self._expand(self._fits[walks], trial)
        found, gain = self._settled(walks, trial, value, *derivatives)
        self._barred[walks] |= np.isnan(value)
        rise, tries = found.depth - last.depth[walks], self._tries[walks]
        sound = (gain < _LOST) & (rise < 1.5 * _STRIDE)
        arrived = sound & (gain < _ON_RIDGE)
        closer = sound & ~arrived & (tries < _CORRECTIONS)
        self._arrive(walks[arrived], Stations(*(each[arrived] for each in found)))
        failed = walks[~arrived & ~closer]
        self._step[failed] /= 2
        gone = np.vecdot(last.frame[failed, :, 0], self._outward[failed])
        self.going[failed] = self._step[failed] > 0.01 * gone + 1e-6
        self._tries[walks] = np.where(closer, tries + 1, 0)
        self._trial[walks] = np.where(closer[:, None], found.frame[..., 0], self._guess(walks))

    def _arrive(self, walks: np.ndarray, found: Stations) -> None:
        last = self._last
        rise = found.depth - last.depth[walks]
        found = found._replace(depth=last.depth[walks] + np.maximum(rise, 1e-9))
        self._turn[walks] = (found.tangent - last.tangent[walks]) / self._step[walks, None]
        for old, new in zip(last, found, strict=True):
            old[walks] = new
        self._seen.append((walks, self._counts[walks], found))
        self._counts[walks] += 1
        most = np.where(self._tries[walks] > 1, 1.0, 2.0)
        self._step[walks] *= np.clip(_STRIDE / np.maximum(rise, 1e-9), 0.5, most)
        self._step[self._patient] = self._step[self._patient].clip(max=2.0)
        level = (np.abs(found.fall * self._step[walks]) < _LEVEL * found.depth) & (most > 1)
        self._level[walks] = np.where(level & ~self._patient[walks], self._level[walks] + 1, 0)
        self.going[walks] = (found.depth < _FARTHEST) & (self._level[walks] < 2)

    def table(self) -> tuple[Stations, np.ndarray]:
        """Each walk's stations along a second axis, with the last repeated; and their number."""
        longest = max(self._counts.max(initial=0), 2)
        table = Stations(*(each[:, None].repeat(longest, axis=1) for each in self._last))
        for walks, places, found in self._seen:
            for whole, part in zip(table, found, strict=True):
                whole[walks, places] = part
        return table, self._counts


def _joined(
    axis: int, fits: np.ndarray, stations: Stations, counts: np.ndarray, lost: np.ndarray
) -> Ridge:
    """Hermite's cubics through the stations of the walks, which come in pairs."""
    depth, fall, frame, tangent = stations
    frame = np.delete(frame[:, :, axis:], np.s_[1 : axis + 2], axis=-1)
    real = np.arange(1, depth.shape[1]) < counts[:, None]
    width = np.diff(np.abs(frame[:, :, 0, 0]))
    # The ridge's slope is known. That of the spread is a parabola's through three stations.
    spans, changes = width[..., None, None], np.diff(frame, axis=1)
    secants = np.where(real[..., None, None], changes / spans, 0)
    before, after = (_beside(secants, end) for end in (0, 1))
    to_before, to_after = (_beside(spans, end) for end in (0, 1))
    inner = (before * to_after + after * to_before) / (to_before + to_after)
    inner = np.where(to_before * to_after > 0, inner, np.nan)
    start, end = inner[:, :-1], inner[:, 1:]
    lone = np.isnan(start) & np.isnan(end)
    start, end = (
        np.where(lone, secants, np.where(np.isnan(own), 2 * secants - other, own))
        for own, other in ((start, end), (end, start))
    )
    start[..., 0], end[..., 0] = tangent[:, :-1, axis:], tangent[:, 1:, axis:]
    start, end = start * spans, end * spans
    cubics = [frame[:, :-1], start, 3 * changes - 2 * start - end, start + end - 2 * changes]

    speed = np.where(fall > 0, depth / fall, np.inf)  # of the coordinate, in the depth
    speed[:, 0] = 1.0
    ends = np.stack([speed[:, :-1], speed[:, 1:]], axis=-1)
    pace = np.fmin(ends * (np.diff(depth) / width)[..., None], 3.0)  # so that it stays monotone
    overrun = 1.0 * (depth[:, -1] >= _FARTHEST)
    depth = np.where(np.insert(real, 0, True, axis=1), depth, np.inf)
    parts = depth, pace, np.stack(cubics, axis=2), overrun
    paired = [each.reshape(len(fits), 2, *each.shape[1:]) for each in parts]
    return Ridge(axis, fits, paired[0], paired[1], paired[2], paired[3], lost[::2] | lost[1::2])


def _beside(segments: np.ndarray, end: int) -> np.ndarray:
    """For each station, the value of the segment before it (0) or after it (1); 0 if none."""
    return np.insert(segments, end * segments.shape[1], 0, axis=1)
