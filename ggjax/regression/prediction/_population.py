"""Rows with weights under draws of the coefficients, and the curves of their mixture."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from ggjax.regression.model._family import NamedLaw
from ggjax.regression.model._terms import Predictor
from ggjax.regression.prediction._background import Background
from ggjax.regression.prediction._dual import Dual, log_sum, plain
from ggjax.regression.prediction._evaluation import MANY_CELLS
from ggjax.regression.prediction._laws import Laws
from ggjax.regression.prediction._on_devices import Devices, even_step, values_of

CELLS_AT_ONCE = 1 << 21  # draws times rows times points; this bounds the memory of a prediction
_SUMMED_AT_ONCE = 1 << 26  # the same, where the compiled code sums over the rows


def cells_at_once(devices: Devices | None) -> int:
    return CELLS_AT_ONCE if devices is None else devices.room() * devices.nodes


@dataclass(frozen=True)
class Population:
    """Times broadcast to (draws, points). The functions are of a member drawn at random.

    Attributes:
        arguments: For each of the law's, a `Predictor` or a number.
        coefficients: All that the predictors read: (draws, unknowns), or a `Dual`.
        given: The time that each row is known to have survived, if there is one.
        devices: Those of the device path, if it is taken.
        advance: Told the share of the rows that each step of a pass has dealt with.
    """

    law: NamedLaw
    log_time: bool
    arguments: list[Any]
    coefficients: Any
    weights: np.ndarray
    given: np.ndarray | None = None
    background: Background | None = None
    devices: Devices | None = None
    advance: Callable[[float], None] = lambda share: None

    @property
    def predictors(self) -> list[Predictor]:
        return [each for each in self.arguments if isinstance(each, Predictor)]

    @property
    def has_slopes(self) -> bool:
        return isinstance(self.coefficients, Dual)

    @property
    def depth(self) -> int:
        """How many numbers each cell holds: its draws, or its value and slopes."""
        return 1 + len(self.coefficients.slopes) if self.has_slopes else len(self.coefficients)

    def _changed(self, change: Callable[[Predictor], Any]) -> list[Any]:
        return [change(each) if isinstance(each, Predictor) else each for each in self.arguments]

    def without_slopes(self) -> "Population":
        return self.under(plain(self.coefficients)) if self.has_slopes else self

    def under(self, draws: np.ndarray) -> "Population":
        """The same rows with other draws of all the coefficients."""
        return replace(self, coefficients=draws)

    def values_of(self, predictor: Predictor) -> Any:
        """(draws, rows, 1), or (draws, 1, 1) where the rows share it."""
        return values_of(predictor, self.coefficients)

    def only(self, row: int) -> "Population":
        rows = slice(row, row + 1)
        return replace(
            self,
            arguments=self._changed(lambda each: each.take(rows)),
            weights=np.ones(1),
            given=None if self.given is None else self.given[rows],
            background=self.background and self.background.take(rows),
        )

    def features(self) -> list[Any]:
        """What sets the rows apart, but for their background."""
        arrays = jax.tree.leaves((self.given, self.predictors))
        return [key for array in arrays for key in np.atleast_2d(array)]

    def laws(self, rows: slice) -> Laws:
        given = None if self.given is None else self.given[rows, None]
        background = self.background and self.background.take(rows)
        inputs, coefficients = self._changed(lambda each: each.take(rows)), self.coefficients
        if self.devices is None or self.has_slopes:
            inputs, coefficients = [values_of(each, coefficients) for each in inputs], None
        return Laws(self.law, self.log_time, inputs, given, background, self.devices, coefficients)

    def parts(self, points: int, cells: int | None = None) -> Iterator[slice]:
        """A few rows at a time, to meet so many `points` in bounded memory."""
        count = len(self.weights)
        if cells is None and self.devices is not None:
            step = even_step(count, self.devices.room(points) // self.depth)
        else:
            step = max(min((cells or CELLS_AT_ONCE) // points, CELLS_AT_ONCE) // self.depth, 1)
        for start in range(0, count, step):
            yield slice(start, min(start + step, count))
            self.advance(min(step, count - start) / count)

    def merged(self) -> "Population":
        """The same population with equal rows joined, which makes averages over factors cheap."""
        used = np.flatnonzero(self.weights > 0)
        keys = (key[used] for key in self.features())
        table = np.array([np.zeros(len(used)), *keys])
        order = np.lexsort(table)
        starts = np.append(True, (np.diff(table[:, order]) != 0).any(axis=0))
        groups = np.full(len(self.weights), -1)
        groups[used[order]] = starts.cumsum() - 1
        rows = used[order[starts]]
        return replace(
            self,
            arguments=self._changed(lambda each: each.take(rows)),
            weights=np.bincount(groups[used], self.weights[used]) / self.weights.sum(),
            given=None if self.given is None else self.given[rows],
            background=self.background and self.background.merged(groups, self.weights, self.given),
        )

    def _log_mean(self, method: Callable[[Laws, Any], Any], name: str, t: np.ndarray) -> Any:
        t = np.atleast_2d(t)[:, None, :]
        rows, points = len(self.weights), t.shape[-1]
        y = np.log(t) if self.log_time else t
        bare = self.given is None and self.background is None and not self.has_slopes
        if not (bare and rows >= 16 and self.depth * rows * points > MANY_CELLS):
            return self._log_mean_of_logs(method, t)
        total, inside = np.zeros((self.depth, points)), np.where(np.isfinite(y), y, 0)
        for part in self.parts(points, None if self.devices else _SUMMED_AT_ONCE):
            total += self.laws(part).weighted_sum(name, self.weights[part], inside)
        result = np.log(total) - (inside[:, 0] if name == "logpdf" and self.log_time else 0)
        # The ends of time have rules of their own, and a plain sum underflows far out.
        redo = ~(np.isfinite(y[:, 0]) & (total > 1e-280)).all(axis=0)
        if redo.any():
            result[:, redo] = self._log_mean_of_logs(method, t[..., redo])
        return result

    def _log_mean_of_logs(self, method: Callable[[Laws, Any], Any], t: np.ndarray) -> Any:
        total: Any = -np.inf
        for part in self.parts(t.shape[-1]):
            logs = method(self.laws(part), t) + np.log(self.weights[part, None])
            total = np.logaddexp(total, log_sum(logs))
        return total

    def log_survival(self, t: np.ndarray) -> Any:
        return np.minimum(self._log_mean(Laws.log_survival, "logsf", t), 0.0)

    def log_failure(self, t: np.ndarray) -> Any:
        return np.minimum(self._log_mean(Laws.log_failure, "logcdf", t), 0.0)

    def log_density(self, t: np.ndarray) -> Any:
        return self._log_mean(Laws.log_density, "logpdf", t)

    def log_hazard(self, t: np.ndarray) -> Any:
        return self.log_density(t) - self.log_survival(t)
