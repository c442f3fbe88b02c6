"""How often a series exceeds its threshold, and how well that is known."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design._processes import Processes


class Sandwich(NamedTuple):
    """Errors that allow for dependence within the groups of a column, or with none, of a row."""

    cluster: str | None


class Exceedances(NamedTuple):
    """Of one series, or with an entry for each of many in all but `poisson`.

    Attributes:
        observations: The weight of all the readings; `above`, of those over the threshold; and
            `peaks`, of the peaks among these.
        variance: That of the log of the rate.
        step: The days between observations, where dates measured the clusters, and otherwise 0.
        poisson: Whether `years` was given, so that the peaks are a count and not a share of rows.
    """

    observations: Any
    above: Any
    peaks: Any
    years: Any
    variance: Any
    step: Any
    poisson: bool

    @property
    def rate(self) -> Any:
        """Peaks a year."""
        return self.peaks / self.years

    @property
    def log_rate(self) -> tuple[Any, Any]:
        """The log of `rate`, and its standard error."""
        return np.log(self.rate), np.sqrt(self.variance)

    def of(self, series: int | np.ndarray) -> "Exceedances":
        """Those of one of the series, or of some."""
        kind: Any = np.asarray if np.ndim(series) else float
        return Exceedances._make([*(kind(each[series]) for each in self[:-1]), self.poisson])

    def posterior_rates(self, generator: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        """Draws of the rate under Jeffreys's prior."""
        if self.poisson:
            return np.asarray(generator.gamma(self.peaks + 0.5, size=size) / self.years)
        share = generator.beta(self.peaks + 0.5, self.observations - self.peaks + 0.5, size)
        return np.asarray(share * self.observations / self.years)


def from_per_year(state: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """What older pickles kept. The quiet rows are gone, so the error stays the binomial one."""
    if state is None:
        return None
    observations, peaks = state["observations"], state["peaks"]
    years, variance = observations / state["per_year"], 1 / peaks - 1 / observations
    counts = observations, state["above"], peaks
    return Exceedances(*counts, years, variance, 0 * peaks, poisson=False)._asdict()


def sandwich_variance(
    counts: Exceedances,
    series: np.ndarray,
    weights: np.ndarray,
    peaks: np.ndarray,
    labels: pd.Series | None,
    processes: Processes,
) -> np.ndarray:
    """Of each series' log rate: the squares of the clusters' peaks, less those expected of them.

    A row with no label is a cluster of its own. A record that is known only by its length does not
    say how long a cluster lasted. So that is taken as an instant, such as a storm, of which no
    peaks are expected, unless the labels are calendar years.
    """
    size = len(counts.peaks)
    expected = 0.0 if counts.poisson else (counts.peaks / counts.observations)[series]
    scores = weights * (peaks - expected)
    codes, names = (
        (np.full(len(scores), -1), pd.Index([])) if labels is None else labels.factorize()
    )
    alone = codes < 0
    squares = processes.total(np.bincount(series[alone], scores[alone] ** 2, size))
    if labels is not None:
        places, pairs = pd.factorize(series[~alone] * len(names) + codes[~alone])
        owners, own = np.divmod(pairs, max(len(names), 1))
        sums = pd.Series(np.bincount(places, scores[~alone]), names.take(own))
        if processes.several:  # they share one series
            sums = (
                pd.concat(processes.gather(sums)).groupby(level=0, observed=True, sort=False).sum()
            )
            owners = np.zeros(len(sums), int)
        squares = squares + np.bincount(owners, sums**2, size)
        if counts.poisson:
            squares = squares - _of_whole_years(sums, owners, counts.years)
    return np.asarray(squares.clip(0) / counts.peaks**2)


def _of_whole_years(sums: pd.Series, owners: np.ndarray, years: np.ndarray) -> np.ndarray:
    """What centring takes from the squares, where the clusters are years. Some have no row."""
    labels = np.asarray(pd.to_numeric(sums.index.astype(object), errors="coerce"), float)
    is_year = (labels >= 1500) & (labels <= 2500) & (labels == np.floor(labels))
    count, others, total = (np.bincount(owners, x, len(years)) for x in (None, ~is_year, sums))
    yearly = (others == 0) & (count <= np.ceil(years) + 1)
    return np.where(yearly, total**2 / np.maximum(years, count), 0.0)
