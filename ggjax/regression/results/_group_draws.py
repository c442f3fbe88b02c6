"""The uncertainty of many pooled groups' estimates, a few hundred groups at a time."""

import functools
from typing import Any

import numpy as np

from ggjax.regression.design._messages import collected
from ggjax.regression.estimation._draws import STRAYING
from ggjax.regression.estimation.batch._draws import group_sampler
from ggjax.regression.estimation.batch._surfaces import Surfaces
from ggjax.regression.prediction._groups import GroupDraws
from ggjax.regression.prediction._on_devices import Devices
from ggjax.regression.prediction._request import check_count
from ggjax.regression.results._by_group import Results
from ggjax.regression.results._each_group import WORTH_A_BATCH
from ggjax.regression.results._uncertainty import computing, standard_normals

_DRAWS_AT_ONCE, _DRAWS_ON_DEVICES = 1 << 18, 1 << 20


class GroupUncertainty:
    """`count` draws of each group, or for None, the slopes of the delta method.

    Attributes:
        at_once: How many groups to ask for in one call.
        said: The cautions so far, by group.
    """

    def __init__(
        self, results: Results, count: int | None, seed: int, devices: Devices | None
    ) -> None:
        assert results.pool is not None
        self._results, self._pool, self._count, self._seed = results, results.pool, count, seed
        spec = results.pool.spec
        check_count("draws", count or 0, len(spec.names), "coefficient")
        self._normals, self._of_rate = standard_normals(count or 0, spec.free.sum(), seed)
        self._devices, most = devices, _DRAWS_ON_DEVICES if devices else _DRAWS_AT_ONCE
        self.at_once = max(most // max(count or 0, 16), 1)
        self.said: dict[int, str] = {}

    @functools.cached_property
    def _surfaces(self) -> Surfaces:
        return Surfaces(self._pool, self._devices and self._devices.mesh)

    def of(self, groups: np.ndarray) -> GroupDraws:
        results, counts = self._results, self._pool.exceedances
        members = results.member_of[groups]
        estimates = results.coefficients[members, None]
        rates: Any = (
            np.zeros((2, len(members))) if counts is None else np.array(counts.log_rate)[:, members]
        )
        log_rate, error = rates[..., None]
        if self._count is None:  # the last direction is left for the rate
            rest = np.pad(results.roots[members].mT, ((0, 0), (0, 1), (0, 0)))
            of_rate = error * (np.arange(rest.shape[1]) == rest.shape[1] - 1)
        else:
            rest, of_rate = self._draws(groups), log_rate + error * self._of_rate
        coefficients = np.concatenate([estimates, rest], axis=1)
        log_rates = np.hstack([log_rate, of_rate])
        return GroupDraws(coefficients, log_rates, self._count is None, self._devices)

    def _draws(self, groups: np.ndarray) -> np.ndarray:
        results, spec, members = self._results, self._pool.spec, self._results.member_of[groups]
        draws = np.empty((len(groups), len(self._normals), len(spec.names)))
        if not draws.size:
            return draws
        estimates = results.coefficients[members]
        together = results.converged[groups] & np.isfinite(estimates).all(axis=1)
        together &= len(self._pool.members) >= WORTH_A_BATCH and spec.free.any()
        with computing(spec):
            if together.any():
                together &= (self._surfaces.small_enough & self._surfaces.coordinates.full_rank)[
                    members
                ]
            if together.any():
                own = members[together]
                found = estimates[together], results.roots[own], results.robust
                sampler = group_sampler(self._surfaces, own, *found)
                draws[together] = sampler(self._normals)
                self.said |= dict.fromkeys(groups[together][sampler.doubtful].tolist(), STRAYING)
        for place, group in zip(np.flatnonzero(~together), groups[~together].tolist(), strict=True):
            with collected() as cautions:
                draws[place] = results.fit(group)._draws(len(self._normals), self._seed)
            if cautions:
                self.said[group] = cautions[0]
        return draws
