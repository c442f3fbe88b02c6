"""The log-likelihood under each draw: of each row, or of each group with its effects integrated."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.sparse
import scipy.special

from ggjax.regression.design._groupings import distinct_lines
from ggjax.regression.design._messages import listed, unknown, warn
from ggjax.regression.design._processes import Processes
from ggjax.regression.estimation.groups._hermite import hermite_rule
from ggjax.regression.model._blocks import in_blocks, run_stored
from ggjax.regression.model._coordinates import twinned
from ggjax.regression.model._devices import own_settings
from ggjax.regression.model._likelihood import Likelihood
from ggjax.regression.model._placing import padded_rows
from ggjax.regression.model._spec import Spec, slices_of

_CELLS_AT_ONCE = 1 << 19
# Nodes a dimension, by the number of a group's effects. The last only checks the one before it.
_NODES = {1: (7, 15, 31, 63, 127), 2: (5, 9, 15, 25, 41), 3: (5, 7, 11, 15)}
_TRIAL_DRAWS = 16
_SETTLED, _ROUGH = 0.005, 0.05  # in any group's log-likelihood
_PASSES = 3  # that find where the nodes belong


def _shares(count: int, likelihood: Likelihood, draws: jax.Array) -> jax.Array:
    # One draw at a time keeps a constant shape 0-d, which is the kernels' fast path.
    return jax.lax.map(lambda b: likelihood.pointwise(b, count), draws).T


def _of_rows(spec: Spec, most: int) -> tuple[Callable[[np.ndarray], np.ndarray], int]:
    """From (draws, `b`) to (rows, draws); and how many draws, up to `most`, it takes at once."""
    count = len(spec.observations.weights)
    step = min(max(_CELLS_AT_ONCE // count, 1), most)
    # In a process that holds a part of the rows, these are that part.
    likelihood = jax.device_put(padded_rows(Likelihood.of(twinned(spec, processes=Processes()))))

    def of_some(draws: np.ndarray, lines: np.ndarray) -> list[jax.Array]:
        return [run_stored(_shares, (count,), likelihood, draws[lines])]

    def shares(draws: np.ndarray) -> np.ndarray:
        (found,) = in_blocks(functools.partial(of_some, draws), [np.arange(len(draws))], step)
        return found[: len(spec.weights)]  # type: ignore[no-any-return]

    return shares, step


def _unknowns(samples: dict[str, np.ndarray]) -> np.ndarray:
    both = np.concatenate([samples["coefficients"], samples["effects"]], axis=-1)
    return both.reshape(-1, both.shape[-1])


def by_row(spec: Spec, samples: dict[str, np.ndarray]) -> np.ndarray:
    """(chains, draws, rows): each row's log-likelihood times its weight."""
    with own_settings():
        shares = _of_rows(spec, samples["loglik"].size)[0](_unknowns(samples))
    return shares.T.reshape(*samples["loglik"].shape, -1)


def terms_of(spec: Spec, name: Any) -> list[int]:
    """Those of the grouping with this name, if its groups can be left out one at a time."""
    names = [term.grouping.name for term in spec.groups]
    if not names:
        raise ValueError("by= names the grouping of a group term, and this model has none")
    if name not in names:
        raise unknown("grouping", name, list(dict.fromkeys(names)))
    if spec.processes.several or spec.counts.rows > np.count_nonzero(spec.weights):
        raise ValueError("by= needs all of each group's rows, but some are in other processes")
    used, own = spec.weights > 0, spec.members[names.index(name)].index
    for other, members in zip(names, spec.members, strict=True):
        pairs = distinct_lines(np.column_stack([members.index, own])[used])[0]
        if other != name and len(pairs) == len(np.unique(pairs[:, 0])):
            raise ValueError(
                f"by={name!r} would keep the effects of {other!r}, whose groups lie within its "
                f"own and would still fit the rows left out; use by={other!r}"
            )
    terms = [i for i, each in enumerate(names) if each == name]
    if (width := sum(spec.groups[i].width for i in terms)) not in _NODES:
        raise ValueError(
            f"by={name!r} integrates over at most {max(_NODES)} effects a group, but "
            f"{listed([str(spec.groups[i]) for i in terms])} has {width}"
        )
    return terms


class _Integrals:
    """Gauss-Hermite quadrature over each group's standard normals, for some of the draws.

    The nodes follow the integrand's own mean and covariance (Naylor and Smith 1982). That needs no
    derivative, and allows for nodes at which a row is impossible.
    """

    def __init__(self, spec: Spec, samples: dict[str, np.ndarray], terms: list[int]) -> None:
        self._b = _unknowns(samples)
        self._shares, self.step = _of_rows(spec, len(self._b))
        groups, count = spec.groups[terms[0]].grouping.size, len(spec.names)
        rows = np.arange(len(spec.weights))
        members = np.ones(len(rows)), (spec.members[terms[0]].index, rows)
        self._sums = scipy.sparse.csr_array(members, shape=(groups, len(rows)))
        places = count + np.arange(self._b.shape[1] - count)
        self._places = np.hstack([places[spec.effect_slices[i]].reshape(groups, -1) for i in terms])
        self.width = self._places.shape[1]
        entries = samples["entries"].reshape(len(self._b), -1)
        self._roots = np.zeros((len(self._b), 1, self.width, self.width))
        for i, part in zip(terms, slices_of([spec.groups[i].width for i in terms]), strict=True):
            term = spec.groups[i]
            self._roots[:, 0, part, part] = term.frame @ term.root(
                entries[:, spec.spread_slices[i]]
            )
        # The effects' scatter about what the coefficients imply is a first guess at their spread.
        effects = self._b[:, self._places.ravel()]
        known = np.column_stack([np.ones(len(effects)), self._b[:, :count] - self._b[0, :count]])
        known = known[:, np.abs(known).max(axis=0) > 0]
        known /= np.abs(known).max(axis=0)
        if len(effects) > 10 * known.shape[1]:
            effects = effects - known @ np.linalg.lstsq(known, effects)[0]
        effects = (effects - effects.mean(0)).reshape(len(effects), groups, self.width)
        scatter = np.einsum("dgi,dgj->gij", effects, effects) / len(effects)
        self._precision = np.linalg.pinv(scatter, hermitian=True)

    def __call__(self, draws: np.ndarray, nodes: int) -> np.ndarray:
        """(draws, groups)."""
        roots = self._roots[draws]
        # A draw's own effects come from the integrand, so the search starts among its mass.
        mean = np.linalg.solve(roots, self._b[draws][:, self._places, None])[..., 0]
        covariance = np.linalg.inv(np.eye(self.width) + roots.mT @ self._precision @ roots)
        for _ in range(_PASSES):
            z, logs = self._at_nodes(draws, mean, 1.5 * covariance, _NODES[self.width][0])
            mass = scipy.special.softmax(logs, axis=0)[..., None]
            mean = (mass * z).sum(axis=0)
            # A part of the last keeps the nodes apart where one of them took all the mass.
            covariance = covariance / 20 + np.einsum(
                "n...i,n...j->...ij", mass * (z - mean), z - mean
            )
        return scipy.special.logsumexp(self._at_nodes(draws, mean, covariance, nodes)[1], axis=0)  # type: ignore[no-any-return]

    def _at_nodes(
        self, draws: np.ndarray, mean: np.ndarray, covariance: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each node's normals, and the log of its share of the integral."""
        points, log_weights = hermite_rule(count, self.width)
        spread = np.linalg.cholesky(covariance)
        z = mean + np.einsum("dgij,nj->ndgi", spread, points, optimize=True)
        b = np.tile(self._b[draws], (len(z), 1, 1))
        b[..., self._places] = np.einsum("dij,ndgj->ndgi", self._roots[draws, 0], z, optimize=True)
        logs = (self._sums @ self._shares(b.reshape(-1, b.shape[-1]))).T.reshape(z.shape[:-1])
        logs = np.where(logs < np.inf, logs, -np.inf) - (z**2).sum(axis=-1) / 2
        logs += np.log(np.diagonal(spread, axis1=-2, axis2=-1)).sum(axis=-1)
        return z, logs + log_weights[:, None, None]


def by_group(spec: Spec, samples: dict[str, np.ndarray], terms: list[int]) -> np.ndarray:
    """(chains, draws, groups), with the effects of these terms integrated out."""
    with own_settings():
        integrals, every = _Integrals(spec, samples, terms), np.arange(samples["loglik"].size)

        def of(draws: np.ndarray, nodes: int) -> np.ndarray:
            step = max(8 * integrals.step // nodes**integrals.width, 1)
            return np.vstack(
                [integrals(draws[i : i + step], nodes) for i in range(0, len(draws), step)]
            )

        trial = functools.cache(functools.partial(of, every[:: max(len(every) // _TRIAL_DRAWS, 1)]))
        for nodes, more in itertools.pairwise(_NODES[integrals.width]):
            if (error := np.abs(trial(nodes) - trial(more)).max()) < _SETTLED:
                break
        if not error < _ROUGH:
            warn(
                f"the integral over a group's effects did not settle at {nodes} nodes: its "
                f"log-likelihood may be off by {error:.2g}"
            )
        return of(every, nodes).reshape(*samples["loglik"].shape, -1)
