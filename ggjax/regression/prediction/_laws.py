"""The fitted law of each row under each draw, as functions of the response on NumPy arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ggjax.regression.model._family import NamedLaw
from ggjax.regression.model._terms import Predictor
from ggjax.regression.prediction._background import Background
from ggjax.regression.prediction._dual import Dual, plain
from ggjax.regression.prediction._evaluation import evaluate, weighted_sum
from ggjax.regression.prediction._on_devices import Devices, broadcast_shape, values_of
from ggjax.regression.prediction._roots import solve_survival


@dataclass(frozen=True)
class Laws:
    """Arguments and results broadcast to (draws, rows, points), and may be `Dual`.

    Attributes:
        inputs: The law's arguments. With `coefficients`, some are `Predictor`s, for `devices` to
            evaluate.
        given: The time that each row is known to have survived, if there is one.
        background: Other causes of death, if they are to be counted.
    """

    law: NamedLaw
    log_time: bool
    inputs: list[Any]
    given: np.ndarray | None = None
    background: Background | None = None
    devices: Devices | None = None
    coefficients: np.ndarray | None = None

    @property
    def arguments(self) -> list[Any]:
        return [values_of(each, self.coefficients) for each in self.inputs]

    @property
    def rows(self) -> int:
        if self.background is not None:
            return int(self.background.owner[-1]) + 1
        return np.broadcast_shapes(broadcast_shape(self.inputs, self.coefficients), (1, 1, 1))[1]

    def call(self, name: str, *first: Any) -> Any:
        if self.devices is None:
            return evaluate(self.law, name, *first, *self.inputs)
        return self.devices.evaluate(self.law, name, [*first, *self.inputs], self.coefficients)

    def weighted_sum(self, name: str, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(draws, points): the sum over the rows of `weights` times exp of the function."""
        if self.devices is None:
            return weighted_sum(self.law, name, weights, y, *self.inputs)
        arrays = [y, *self.inputs]
        return self.devices.weighted_sum(self.law, name, weights, arrays, self.coefficients)

    def unconditional(self) -> "Laws":
        return replace(self, given=None)

    def after(self, given: Any) -> "Laws":
        return replace(self, given=np.atleast_2d(given))

    def first_draws(self, count: int | None) -> "Laws":
        def first(each: Any) -> Any:
            whole = isinstance(each, Predictor) or not np.ndim(plain(each))
            return each if whole else plain(each)[:count]

        inputs = list(map(first, self.inputs))
        return replace(self, inputs=inputs, coefficients=first(self.coefficients))

    @cached_property
    def reached(self) -> Any:
        """The log of the chance of surviving to `given`."""
        return 0.0 if self.given is None else self.unconditional().log_survival(self.given)

    def _tail(self, name: str, t: np.ndarray, at_start: Any, at_end: Any) -> Any:
        """`at_end` is a function, since few calls need it."""
        y = np.log(t) if self.log_time else t
        value = self.call(name, np.where(np.isfinite(y), y, 0))
        if np.isfinite(y).all():
            return value
        value = np.where(y == -np.inf, at_start, np.where(y == y, value, np.nan))
        return np.where(y == np.inf, at_end(), value) if (y == np.inf).any() else value

    def _log_cured(self) -> Any:
        return -np.inf if self.law.law.log_cured is None else self.call("log_cured")

    def log_survival(self, t: np.ndarray) -> Any:
        value = self._tail("logsf", t, 0.0, self._log_cured)
        if self.background is not None:
            value = value + self.background.log_survival(t)
        return value if self.given is None else np.where(t > self.given, value - self.reached, 0.0)

    def log_failure(self, t: np.ndarray) -> Any:
        if self.given is None and self.background is None:
            return self._tail("logcdf", t, -np.inf, lambda: np.log(-np.expm1(self._log_cured())))
        return np.log(-np.expm1(self.log_survival(t)))

    def _per_unit_time(self, name: str, t: np.ndarray) -> Any:
        """The log of a density or a hazard of the response, with its limits at 0 and inf."""
        if not self.log_time:
            return self.call(name, t)
        y = np.log(t)
        inside = np.where(np.isinf(y), 300 * np.sign(y), y)
        value = self.call(name, inside) - inside
        if not np.isinf(y).any():
            return value
        trend = plain(value) - (plain(self.call(name, inside / 2)) - inside / 2)
        drifting = np.isinf(y) & (np.abs(trend) > 1e-9)
        return np.where(drifting, np.inf * np.sign(trend), value)

    def log_hazard(self, t: np.ndarray) -> Any:
        value = self._per_unit_time("loghazard", t)
        if self.background is not None:
            value = np.logaddexp(value, self.background.log_hazard(t))
        return value if self.given is None else np.where(t < self.given, -np.inf, value)

    def log_density(self, t: np.ndarray) -> Any:
        if self.background is not None:
            survival = self.log_survival(t)
            return np.where(survival == -np.inf, -np.inf, self.log_hazard(t) + survival)
        value = self._per_unit_time("logpdf", t)
        return (
            value if self.given is None else np.where(t < self.given, -np.inf, value - self.reached)
        )

    def _own_time_at(self, log_survival: Any) -> Any:
        if not self.log_time:
            return self.call("isf", log_survival)
        inside = (log_survival < 0) & (log_survival > -np.inf)
        found = np.exp(self.call("isf", np.where(inside, log_survival, -1.0)))
        ends = np.where(log_survival == -np.inf, np.inf, np.where(log_survival == 0, 0.0, np.nan))
        return np.where(inside, found, ends)

    def time_bounds(self, log_survival: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Times between which the survival falls to this. Without a background they are equal."""
        whole = log_survival + self.reached
        own = self._own_time_at(whole)
        if self.background is None:
            return own, own
        low = np.minimum(
            self._own_time_at(whole / 2), self.background.time_at(whole / 2, np.minimum)
        )
        low = low if self.given is None else np.maximum(low, self.given)
        return low, np.minimum(own, self.background.time_at(whole, np.maximum))

    def time_at(self, log_survival: Any) -> Any:
        """The inverse of `log_survival`."""
        if self.background is None:
            return self._own_time_at(log_survival + self.reached)
        simple = self.first_draws(None) if any(isinstance(a, Dual) for a in self.inputs) else self
        bounds = simple.time_bounds(plain(log_survival))
        return solve_survival(self, simple, log_survival, *bounds)
