"""The Gauss-Hermite rule in several dimensions."""

import functools
import itertools

import numpy as np


@functools.cache
def hermite_rule(nodes: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """(nodes, width) for a standard normal, and the logs of the weights over its density."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    logs = np.log(weights / weights.sum()) + points**2 / 2
    grid = np.array(list(itertools.product(range(nodes), repeat=width)))
    return points[grid], logs[grid].sum(axis=1)
