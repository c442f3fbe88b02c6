"""Least squares under inequalities (Lawson and Hanson 1974, chapter 23).

SciPy 1.14's `nnls` forms the normal equations, and fails on planes that are nearly parallel.
"""

import numpy as np


def non_negative(system: np.ndarray, goal: np.ndarray) -> np.ndarray:
    """The x >= 0 that brings `system @ x` nearest to `goal`. The columns are about 1 long."""
    x, noise = np.zeros(system.shape[1]), 1e-15 * np.linalg.norm(goal)
    for _ in range(20 * len(system)):
        pull = np.where(x > 0, 0, (goal - system @ x) @ system)
        if pull[new := pull.argmax()] <= noise:
            break
        used = x > 0
        used[new] = True
        while True:
            best = np.zeros(len(x))
            best[used] = np.linalg.lstsq(system[:, used], goal)[0]
            if not len(crossing := np.flatnonzero(used & (best <= 0))):
                break
            if not x[crossing].all():  # the new column was pulled in by rounding alone
                return x
            shares = x[crossing] / (x - best)[crossing]
            x += shares.min() * (best - x)
            x[crossing[shares.argmin()]] = 0
            used = x > 0
        x = best
    return x


def shortest(planes: np.ndarray, needs: np.ndarray) -> np.ndarray | None:
    """The shortest x with `planes @ x >= needs`, or None."""
    lengths = np.linalg.norm(planes, axis=1)
    if not lengths.all():
        return None
    size = np.abs(needs / lengths).max()
    system = np.vstack([planes.T, needs / size]) / lengths
    goal = 1.0 * (np.arange(len(system)) == len(system) - 1)
    left = system @ non_negative(system, goal) - goal
    return -size * left[:-1] / left[-1] if left[-1] < -1e-12 else None
