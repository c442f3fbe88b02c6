"""What a fit by maximum likelihood knows of its group terms: their spreads, and their effects."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from ggjax.regression.estimation._chart import held_at_boundary
from ggjax.regression.estimation._profile import Profile
from ggjax.regression.estimation.groups._effects import AtEstimate
from ggjax.regression.model._marginal import MarginalSpec
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._group_effects import Effects, among, new_effects
from ggjax.regression.prediction._intervals import normal_reach
from ggjax.regression.results._uncertainty import Uncertainty, computing, standard_normals

_SHARP = 0.05  # the standard error of a log or a Fisher's z, under which its likelihood is normal
_DRAWS = 4000
_MOST_KEPT = 1 << 23  # numbers, of the last draws


class GroupUncertainty:
    """`estimate`, `root` and any draws are of the marginal model's coefficients."""

    def __init__(
        self, spec: MarginalSpec, estimate: np.ndarray, root: np.ndarray, modes: np.ndarray
    ) -> None:
        self.spec, self.modes, self._estimate, self._root = spec, modes, estimate, root
        self._count = spec.slices[-1].stop
        self._last: tuple[tuple[int, int], np.ndarray] | None = None

    @functools.cached_property
    def _at(self) -> AtEstimate:
        return AtEstimate(self.spec, self._estimate)

    def spreads(self, coefficients: np.ndarray) -> np.ndarray:
        """NaN for a term on a parameter that is on its boundary, where it has no effect."""
        lost = held_at_boundary(self.spec, self._estimate)
        return self.spec.spreads(np.where(lost, np.nan, coefficients)[..., self._count :])

    @property
    def _is_sd(self) -> np.ndarray:
        own = [np.arange(len(term.spread_names)) < term.width for term in self.spec.groups]
        return np.concatenate(own)

    def _to_line(self, spreads: np.ndarray) -> np.ndarray:
        """The log of a standard deviation, and Fisher's z of a correlation."""
        with np.errstate(all="ignore"):
            return np.where(self._is_sd, np.log(spreads), np.arctanh(spreads))

    def _from_line(self, places: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.where(self._is_sd, np.exp(places), np.tanh(places))

    def figures(self, level: float, uncertainty: Uncertainty | None) -> np.ndarray:
        """The spreads' columns of `summary`.

        Wald's interval is a poor one for a spread that is loosely known or on its boundary, which
        takes that of the draws. If those are in doubt, it takes the wider.
        """
        figures, errors = self._wald_figures(level)
        if uncertainty and (loose := ~(errors < _SHARP) & ~np.isnan(figures[:, 0])).any():
            if np.isnan(draws := uncertainty.draws(_DRAWS, 0)).any():
                return figures
            found = np.nan_to_num(self.spreads(draws)[:, loose])  # a correlation beside an sd of 0
            low, high = np.quantile(found, [0.5 - level / 2, 0.5 + level / 2], axis=0)
            held = figures[loose][:, [2, 3] if uncertainty.doubtful else [0, 0]]
            held = np.where(errors[loose, None] < 1, held, figures[loose, :1])
            figures[loose, 2:] = np.transpose([np.fmin(held[:, 0], low), np.fmax(held[:, 1], high)])
        return figures

    def _wald_figures(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """By way of a log or Fisher's z, on which scale the errors are given too."""
        estimate, step = self.spreads(self._estimate), 1e-4 * self._root.T
        edge = ~np.where(self._is_sd, estimate > 0, np.abs(estimate) < 1 - 1e-14)
        estimate = np.where(edge, estimate.round(), estimate)
        ahead, behind = (self._to_line(self.spreads(self._estimate + s)) for s in (step, -step))
        with np.errstate(invalid="ignore"):
            errors = np.where(edge, np.nan, np.linalg.norm(ahead - behind, axis=0) / 2e-4)
            reach = normal_reach(level) * errors
        ends = [self._from_line(self._to_line(estimate) + side * reach) for side in (-1, 1)]
        se = errors * np.where(self._is_sd, estimate, 1 - estimate**2)
        return np.column_stack([estimate, se, *ends]), errors

    def profile_ends(self, profile: Profile, place: int) -> np.ndarray:
        """The search follows a variance or a correlation, which turn smoothly at their bounds."""
        power = 1 + int(self._is_sd[place])

        def quantity(coefficients: np.ndarray, _: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self.spreads(coefficients)[:, place]) ** power

        ends = profile.of_quantity(quantity)
        if power == 1:
            return np.where(np.abs(ends) > 1 - 1e-7, np.sign(ends), ends)
        return np.sqrt(np.where(ends < 1e-6 * np.nan_to_num(ends[1], posinf=0), 0.0, ends))

    def figures_of_effects(self, draws: np.ndarray, level: float) -> np.ndarray:
        """Their columns of `summary`, under these draws of the coefficients."""
        figures = np.column_stack([self.modes, np.full((len(self.modes), 3), np.nan)])
        if len(draws):
            moves, start = np.empty((len(self.modes), len(draws)), np.float32), 0
            with computing(self.spec):
                for some in self._fitted(draws, 0):
                    moves[:, start : start + len(some)] = (some - self.modes).T
                    start += len(some)
            figures[:, 1], chances = moves.std(axis=1), [0.5 - level / 2, 0.5 + level / 2]
            figures[:, 2:] = (self.modes + np.quantile(moves, chances, 1, overwrite_input=True)).T
        return figures

    def effects(self, draws: np.ndarray, seed: int) -> Effects:
        """The modes, in which a new group has 0, and then the effects under each of the draws."""
        spec, widths = self.spec, sum(term.width for term in self.spec.groups)
        if not len(draws):
            return among(spec, self.modes[None])
        # Columns that follow the coefficients' own, so that the lattice covers them together.
        normals = standard_normals(len(draws), spec.free.sum() + widths, seed)[0][:, -widths:]
        new = new_effects(spec, draws[:, self._count :], normals)

        def chosen(groups: Sequence[np.ndarray]) -> list[np.ndarray]:
            sizes = [term.grouping.size for term in spec.groups]
            if all(own[0] == size for own, size in zip(groups, sizes, strict=True)):
                return [np.vstack([0 * each[:1], each]) for each in new]
            with computing(spec):
                found = _taken(spec, self._fitted(draws, seed), groups, new)
            modes = among(spec, self.modes[None])(groups)
            return [np.vstack(pair) for pair in zip(modes, found, strict=True)]

        return chosen

    def at_estimate(self, count: int) -> Effects:
        """So many draws of the effects with the coefficients held, in which a new group has 0."""

        def chosen(groups: Sequence[np.ndarray]) -> list[np.ndarray]:
            with computing(self.spec):
                return _taken(self.spec, self._at.mirrored(count // 2), groups, None)

        return chosen

    def _fitted(self, draws: np.ndarray, seed: int) -> Iterable[np.ndarray]:
        if len(draws) * len(self.modes) > _MOST_KEPT:
            return self._at.draws(draws, seed)
        if (last := self._last) is None or last[0] != (len(draws), seed):
            last = self._last = (len(draws), seed), np.vstack(list(self._at.draws(draws, seed)))
        return [last[1]]


def _taken(
    spec: Spec,
    batches: Iterable[np.ndarray],
    groups: Sequence[np.ndarray],
    new: list[np.ndarray] | None,
) -> list[np.ndarray]:
    """Some groups' effects, from all of them a few draws at a time."""
    parts, start = [], 0
    for some in batches:
        own = new and [each[start : start + len(some)] for each in new]
        parts.append(among(spec, some, own)(groups))
        start += len(some)
    return list(map(np.vstack, zip(*parts, strict=True)))
