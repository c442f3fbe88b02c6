"""Sandwich standard errors for many groups at once."""

import numpy as np
import pandas as pd

from ggjax.regression.design._grouping import Runs
from ggjax.regression.estimation._executors import SMALL_BLOCK
from ggjax.regression.estimation._kernels import Derivatives, loglik_kernel
from ggjax.regression.estimation.batch._surfaces import Surfaces
from ggjax.regression.model._blocks import Job, compiled, in_blocks
from ggjax.regression.model._devices import own_settings


def sandwich_roots(
    surfaces: Surfaces, z: np.ndarray, breads: np.ndarray, cluster: str | None
) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Roots of the robust covariances of z, how to describe each, and which groups have one."""
    spec, runs, scores = surfaces.spec, surfaces.pool.runs, _scores(surfaces, z)
    errors, usable = ["the sandwich estimator"] * len(z), np.ones(len(z), bool)
    if cluster is not None:
        codes, labels = pd.factorize(spec.data[cluster])
        pairs, places = np.unique(runs.owners() * len(labels) + codes, return_inverse=True)
        scores = np.array([np.bincount(places, line) for line in scores])
        runs = Runs.of(np.bincount(pairs // len(labels)))
        counts = runs.total(np.bincount(places, spec.weights) > 0).astype(int)
        errors = [f"{text} over {n:,} clusters" for text, n in zip(errors, counts, strict=True)]
        usable = counts > 1
    meat = np.stack([runs.total((scores * line).T) for line in scores], axis=1)
    values, vectors = np.linalg.eigh(np.where(np.isfinite(meat), meat, 0))
    spread = (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.mT
    return breads @ breads.mT @ spread, errors, usable


def _scores(surfaces: Surfaces, z: np.ndarray) -> np.ndarray:
    """(coordinates, rows): the gradient of each row, times its weight."""
    spec, runs, frame = surfaces.spec, surfaces.pool.runs, surfaces.coordinates
    family, law = spec.family, spec.family.search.hessian_law or spec.family.law
    pairs = zip(frame.lines, spec.designs, strict=True)
    lines = [runs.spread(own.T).T if design.constant else own for own, design in pairs]
    etas = [
        own[0] + (own[1:] * runs.spread(z[:, part]).T).sum(axis=0)
        for own, part in zip(lines, frame.parts, strict=True)
    ]
    weights = spec.weights / runs.spread(frame.mean_weight)
    scores, constants = np.zeros((surfaces.size, len(weights))), map(np.array, family.constants)
    known = list(constants)
    for kind, (rows, weight, bounds, _) in surfaces.kinds.items():
        inputs = [*(eta[rows] for eta in etas), *known, *bounds]
        options = tuple(kind), len(etas), len(family.base.parameters), len(known)
        arguments = tuple(((SMALL_BLOCK,) * each.ndim, each.dtype.type) for each in inputs)
        (kernel,) = compiled(Job(loglik_kernel, law, options, arguments, True))
        with own_settings():
            slopes = Derivatives(*in_blocks(kernel, inputs, SMALL_BLOCK))
        for position, (own, part) in enumerate(zip(lines, frame.parts, strict=True)):
            in_eta = np.bincount(rows, np.sign(weight) * slopes.first(position), len(weights))
            scores[part] += own[1:] * weights * in_eta
    return scores
