"""How often a series exceeds its threshold."""

from typing import Any, NamedTuple

import numpy as np


class Exceedances(NamedTuple):
    """The weights of all observations, of those over a threshold, and of the peaks among these."""

    observations: float
    above: float
    peaks: float
    per_year: float

    @property
    def rate(self) -> float:
        """Peaks a year."""
        return self.per_year * self.peaks / self.observations

    @property
    def log_rate(self) -> tuple[Any, Any]:
        """The log of `rate`, and its binomial standard error."""
        return np.log(self.rate), np.sqrt(1 / self.peaks - 1 / self.observations)
