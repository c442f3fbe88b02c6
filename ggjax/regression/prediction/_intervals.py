"""From a quantity's draws, or its slopes, to an estimate and an interval."""

import statistics
from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.prediction._dual import Dual


def normal_reach(level: float) -> float:
    """How many standard errors either way have this coverage."""
    return statistics.NormalDist().inv_cdf((1 + level) / 2)


class Range(NamedTuple):
    """Where a quantity can lie, and so the scale on which the delta method is applied.

    That is the identity, the log of the distance from `low`, or between two ends, the logit. A
    survival probability takes log(-log S), as Kaplan-Meier's does, and its complement the same.
    """

    low: Any = -np.inf
    high: Any = np.inf
    tail: str | None = None

    def to_line(self, values: np.ndarray) -> np.ndarray:
        """Rising from -inf to inf over the range: by a logit, a log, or as they are."""
        values = np.clip(values, self.low, self.high)
        above = np.log(values - self.low) if np.isfinite(self.low) else values
        return above - np.log(self.high - values) if np.isfinite(self.high) else above

    def from_line(self, places: np.ndarray) -> np.ndarray:
        if np.isfinite(self.high):
            width = self.high - self.low
            return np.asarray(self.low + np.where(width > 0, width / (1 + np.exp(-places)), 0))
        return np.asarray(self.low + np.exp(places) if np.isfinite(self.low) else places)

    def interval(self, value: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """The ends, for a half-width of `reach` on the quantity's own scale."""
        steps = np.multiply.outer([-1, 1], reach)
        low, high = self.low, self.high
        if self.tail:
            log_alive = np.log(value) if self.tail == "upper" else np.log1p(-value)
            sign = 1 if self.tail == "upper" else -1
            moved = log_alive * np.exp(sign * steps / (np.exp(log_alive) * log_alive))
            ends = np.exp(moved) if self.tail == "upper" else -np.expm1(moved)
        else:
            above, below = value - low, high - value
            share = 1 / (1 + below / above * np.exp(-steps / above - steps / below))
            by_log = low + above * np.exp(steps / above)
            ends = np.where(np.isfinite(high), low + (high - low) * share, by_log)
            ends = np.where(np.isfinite(low), ends, value + steps)
        certain = (reach == 0) | (value <= low) | (value >= high)
        return np.where(np.isinf(value) | np.isnan(reach), np.nan, np.where(certain, value, ends))


def summarised(values: Any, level: float | None, from_draws: bool, within: Range) -> np.ndarray:
    """The estimate, the lower end and the upper, along a new first axis.

    The estimate is the median of the draws, or else the first one, which is not a random draw.
    """
    result = np.full((3, *values.shape[1:]), np.nan)
    if isinstance(values, Dual):
        assert level is not None
        reach = normal_reach(level) * np.hypot.reduce(values.slopes, axis=0, initial=0)
        result[0], result[1:] = values.value[0], within.interval(values.value[0], reach)
        return result
    draws = values if from_draws else values[1:]
    if len(draws):
        probs = [0.5] if level is None else [0.5, (1 - level) / 2, (1 + level) / 2]
        # Order statistics, because interpolating between infinite means gives NaN.
        result[: len(probs)] = np.quantile(draws, probs, axis=0, method="nearest")
    if not from_draws:
        result[0] = values[0]
    return result
