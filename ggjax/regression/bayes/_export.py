"""A posterior sample in ArviZ's container."""

from typing import Any

import numpy as np

from ggjax.regression.bayes import _pointwise
from ggjax.regression.model._group_terms import FRAILTY_SD, GroupTerm
from ggjax.regression.model._spec import Spec


def _allowed(name: str) -> str:
    """In xarray's trees and in netCDF, '/' parts a path."""
    return name.replace("/", "÷")


def _dimension(spec: Spec, term: GroupTerm) -> str:
    """The grouping's name, unless something else in the export has that."""
    if term.frailty:
        return "group"
    labels = [each.label for each in spec.family.parameters]
    taken = {
        "chain",
        "draw",
        "row",
        "response",
        "by_group",
        *labels,
        *(f"{each}_term" for each in labels),
    }
    if any(each.frailty for each in spec.groups):
        taken |= {"group", "frailty", FRAILTY_SD}
    name = _allowed(term.grouping.name)
    return f"{name}_group" if name in taken else name


def to_arviz(spec: Spec, samples: dict[str, np.ndarray], by: str | None) -> Any:
    """InferenceData under ArviZ 0.x, and an xarray DataTree under 1.x."""
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ: pip install 'ggjax[arviz]'") from None

    used, integrated = spec.weights > 0, [] if by is None else _pointwise.terms_of(spec, by)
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
    if integrated:
        dims["by_group"] = [_dimension(spec, spec.groups[integrated[0]])]
        likelihood = {"by_group": _pointwise.by_group(spec, samples, integrated)}
    else:
        likelihood = {"response": _pointwise.by_row(spec, samples)[..., used]}
    statistics = ("diverging", "energy", "n_steps", "acceptance_rate")
    parts: dict[str, Any] = {
        "posterior": posterior,
        "sample_stats": {name: samples[name] for name in statistics},
        "log_likelihood": likelihood,
        "observed_data": {"response": spec.response.lower[used]},
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**parts, coords=coords, dims=dims)
    return arviz.from_dict(parts, coords=coords, dims=dims)
