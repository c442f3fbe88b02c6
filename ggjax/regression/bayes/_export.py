"""A posterior sample in ArviZ's container."""

from typing import Any

import jax
import numpy as np

from ggjax.regression.design._processes import Processes
from ggjax.regression.model._blocks import in_blocks, run_stored
from ggjax.regression.model._coordinates import twinned
from ggjax.regression.model._devices import own_settings
from ggjax.regression.model._group_terms import FRAILTY_SD, GroupTerm
from ggjax.regression.model._likelihood import Likelihood
from ggjax.regression.model._placing import padded_rows
from ggjax.regression.model._spec import Spec

_CELLS_AT_ONCE = 1 << 19


def pointwise_loglik(spec: Spec, samples: dict[str, np.ndarray]) -> np.ndarray:
    """(chains, draws, rows): each row's log-likelihood times its weight."""
    draws = np.concatenate([samples["coefficients"], samples["effects"]], axis=-1)
    count, flat = len(spec.observations.weights), np.concatenate(draws)
    step = min(max(_CELLS_AT_ONCE // count, 1), len(flat))
    with own_settings():
        # In a process that holds a part of the rows, these are that part.
        own = twinned(spec, processes=Processes())
        likelihood = jax.device_put(padded_rows(Likelihood.of(own)))

        def of_some(*columns: np.ndarray) -> list[jax.Array]:
            return [run_stored(_shares, (count,), likelihood, np.column_stack(columns))]

        (shares,) = in_blocks(of_some, flat.T, step)
    return shares[: len(spec.weights)].T.reshape(*draws.shape[:2], -1)  # type: ignore[no-any-return]


def _shares(count: int, likelihood: Likelihood, draws: jax.Array) -> jax.Array:
    # One draw at a time keeps a constant shape 0-d, which is the kernels' fast path.
    return jax.lax.map(lambda b: likelihood.pointwise(b, count), draws).T


def _allowed(name: str) -> str:
    """In xarray's trees and in netCDF, '/' parts a path."""
    return name.replace("/", "÷")


def _dimension(spec: Spec, term: GroupTerm) -> str:
    """The grouping's name, unless something else in the export has that."""
    if term.frailty:
        return "group"
    labels = [each.label for each in spec.family.parameters]
    taken = {"chain", "draw", "row", "response", *labels, *(f"{each}_term" for each in labels)}
    if any(each.frailty for each in spec.groups):
        taken |= {"group", "frailty", FRAILTY_SD}
    name = _allowed(term.grouping.name)
    return f"{name}_group" if name in taken else name


def to_arviz(spec: Spec, samples: dict[str, np.ndarray]) -> Any:
    """InferenceData under ArviZ 0.x, and an xarray DataTree under 1.x."""
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ: pip install 'ggjax[arviz]'") from None

    used = spec.weights > 0
    labels = spec.data.index[used]
    unique = labels.is_unique and labels.nlevels == 1
    coords = {"row": np.asarray(labels) if unique else np.flatnonzero(used)}
    dims, posterior = {"response": ["row"]}, {}
    for parameter, design, part in zip(
        spec.family.parameters, spec.designs, spec.slices, strict=True
    ):
        free, label = spec.free[part], parameter.label
        draws = samples["coefficients"][..., part][..., free]
        if free.any() and design.constant:
            posterior[label] = draws[..., 0]
        elif free.any():
            posterior[label], dims[label] = draws, [f"{label}_term"]
            coords[f"{label}_term"] = np.array(design.names)[free]
    spreads = spec.spreads(samples["entries"])
    posterior |= {_allowed(name): spreads[..., i] for i, name in enumerate(spec.spread_names)}
    for term, part in zip(spec.groups, spec.effect_slices, strict=True):
        effects = samples["effects"][..., part].reshape(*spreads.shape[:2], -1, term.width)
        dimension = _dimension(spec, term)
        coords[dimension] = np.asarray(term.grouping.labels)
        for i, label in enumerate(map(_allowed, term.labels)):
            posterior[label], dims[label] = effects[..., i], [dimension]
    statistics = ("diverging", "energy", "n_steps", "acceptance_rate")
    parts: dict[str, Any] = {
        "posterior": posterior,
        "sample_stats": {name: samples[name] for name in statistics},
        "log_likelihood": {"response": pointwise_loglik(spec, samples)[..., used]},
        "observed_data": {"response": spec.response.lower[used]},
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**parts, coords=coords, dims=dims)
    return arviz.from_dict(parts, coords=coords, dims=dims)
