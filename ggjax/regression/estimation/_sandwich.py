"""Sandwich standard errors (Huber 1967; White 1982), for independent rows or clusters."""

import numpy as np
import pandas as pd

from ggjax.regression.design._grouping import Runs
from ggjax.regression.estimation._climb import covariance_root
from ggjax.regression.estimation._maximum import Maximum
from ggjax.regression.model._devices import own_settings
from ggjax.regression.model._pool import Pool
from ggjax.regression.model._spec import Spec


def sandwich_root(
    spec: Spec, maximum: Maximum, clusters: pd.Series | None
) -> tuple[np.ndarray, str]:
    """A root of the robust covariance, shaped as `maximum.root`, and how to describe it."""
    surface, description = maximum.surface, _described()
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
        meat, description = sums.T @ sums, _described(len(sums))
    bread = covariance_root(maximum.point.hessian)
    if bread is None or np.isnan(maximum.root).any():
        return maximum.root, description
    spread = surface.steps @ _roots(bread, meat)
    root = np.zeros_like(maximum.root)  # larger than `spread` on a boundary
    root[np.isin(spec.names, surface.spec.names), : surface.size] = spread
    return root, description


def pooled_sandwich_roots(
    pool: Pool, scores: np.ndarray, breads: np.ndarray, cluster: str | None
) -> tuple[np.ndarray, list[str], np.ndarray]:
    """For each member: a root of the robust covariance, its description, and whether it has one."""
    spec, runs = pool.spec, pool.runs
    descriptions, usable = [_described()] * len(breads), np.ones(len(breads), bool)
    if cluster is not None:
        codes, labels = pd.factorize(spec.data[cluster])
        pairs, places = np.unique(runs.owners() * len(labels) + codes, return_inverse=True)
        scores = np.column_stack([np.bincount(places, line) for line in scores.T])
        runs = Runs.of(np.bincount(pairs // len(labels)))
        counts = runs.total(np.bincount(places, spec.weights) > 0).astype(int)
        descriptions, usable = list(map(_described, counts)), counts > 1
    meats = np.stack([runs.total(scores * line[:, None]) for line in scores.T], axis=1)
    return _roots(breads, np.where(np.isfinite(meats), meats, 0)), descriptions, usable


def _roots(breads: np.ndarray, meats: np.ndarray) -> np.ndarray:
    """From roots of the ordinary covariances, and the sums of the scores' squares."""
    values, vectors = np.linalg.eigh(meats)
    spreads = (vectors * np.sqrt(values.clip(0))[..., None, :]) @ vectors.mT
    return np.asarray(breads @ breads.mT @ spreads)


def _described(clusters: int | None = None) -> str:
    return "the sandwich estimator" + ("" if clusters is None else f" over {clusters:,} clusters")
