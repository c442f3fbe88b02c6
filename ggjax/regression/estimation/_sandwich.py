"""Sandwich standard errors (Huber 1967; White 1982), for independent rows or clusters."""

import numpy as np
import pandas as pd

from ggjax.regression.estimation._climb import covariance_root
from ggjax.regression.estimation._maximum import Maximum
from ggjax.regression.model._devices import own_settings
from ggjax.regression.model._spec import Spec


def sandwich_root(
    spec: Spec, maximum: Maximum, clusters: pd.Series | None
) -> tuple[np.ndarray, str]:
    """A root of the robust covariance, shaped as `maximum.root`, and how to describe it."""
    surface, description = maximum.surface, "the sandwich estimator"
    processes = surface.spec.processes
    with own_settings():
        scores = surface.scores(maximum.point.z)
    if clusters is None:
        meat = processes.total(scores.T @ scores)
    else:
        used = surface.spec.weights > 0
        own = pd.DataFrame(scores[used]).groupby(clusters.to_numpy()[used], sort=False).sum()
        sums = pd.concat(processes.gather(own)).groupby(level=0, sort=False).sum().to_numpy()
        if len(sums) < 2:
            raise ValueError(f"{clusters.name!r} has one cluster, and robust errors need several")
        meat, description = sums.T @ sums, f"{description} over {len(sums):,} clusters"
    bread = covariance_root(maximum.point.hessian)
    if bread is None or np.isnan(maximum.root).any():
        return maximum.root, description
    values, vectors = np.linalg.eigh(meat)
    spread = surface.steps @ bread @ bread.T @ (vectors * np.sqrt(values.clip(0))) @ vectors.T
    root = np.zeros_like(maximum.root)  # larger than `spread` on a boundary
    root[np.isin(spec.names, surface.spec.names), : surface.size] = spread
    return root, description
