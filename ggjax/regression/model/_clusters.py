"""Runs declustering: one peak from each spell of exceedances, by the rows or by the calendar."""

import numpy as np

from ggjax.regression.design._grouping import Runs


def highest_of_clusters(
    above: np.ndarray,
    values: np.ndarray,
    run: int,
    runs: Runs | None = None,
    days: np.ndarray | None = None,
    steps: np.ndarray | float = 1.0,
) -> np.ndarray:
    """A mask of the peaks. A missing observation parts clusters as a low one does.

    Args:
        runs: The rows of each series, if there are several.
        days: The rows' dates, in order, and `steps` the days between each series' observations.
            By default each row is one step after the last.
    """
    rows = np.flatnonzero(above)
    series = np.zeros(len(rows), int) if runs is None else runs.owners_of(rows)
    gaps = np.diff(rows if days is None else days[rows], prepend=-np.inf)
    # Half a step spare, for months and for clocks that are not punctual.
    apart = gaps > (run + 0.5) * (np.asarray(steps)[series] if np.ndim(steps) else steps)
    cluster = np.cumsum(apart | (np.diff(series, prepend=-1) > 0))
    order = np.lexsort((-values[rows], cluster))
    peaks = np.zeros_like(above)
    peaks[rows[order[np.diff(cluster[order], prepend=0) > 0]]] = True
    return peaks
