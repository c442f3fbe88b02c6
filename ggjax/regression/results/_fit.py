"""The result of `fit`."""

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ggjax.regression.design._messages import check_level, counted, warn
from ggjax.regression.estimation._l_moments import DRAWS, bootstrap
from ggjax.regression.estimation._profile import UNFOLLOWED, Profile
from ggjax.regression.model._family import from_link
from ggjax.regression.model._naming import coefficient_named
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._dual import Dual
from ggjax.regression.prediction._intervals import normal_reach
from ggjax.regression.prediction._request import check_count
from ggjax.regression.prediction._scenario import Draws
from ggjax.regression.results._base import FittedModel
from ggjax.regression.results._uncertainty import Uncertainty, computing, standard_normals

if TYPE_CHECKING:
    from ggjax.regression.pure._model import Model

SUMMARY_COLUMNS = ("estimate", "se", "lower", "upper")


class Fit(FittedModel):
    """A fit by maximum likelihood or L-moments, made by `ggjax.fit`.

    Attributes:
        method: "mle" or "lmoments".
        converged: Whether the search ended at a maximum.
        message: Why not and what to try, or that it did.
        notes: The cautions that were issued as warnings about a converged fit.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    method: str
    converged: bool
    message: str
    notes: tuple[str, ...]

    def __init__(self, spec: Spec, state: dict[str, Any]) -> None:
        super().__init__(spec)
        self._restore(state)

    @property
    def coefficients(self) -> pd.Series:
        """The estimates, in the user's units."""
        return pd.Series(self._coefficients.copy(), self._spec.names, name="estimate")

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates. A fixed coefficient's entries are 0."""
        return pd.DataFrame(self._root @ self._root.T, self._spec.names, self._spec.names)

    @functools.cached_property
    def model(self) -> "Model":
        """The model that was fitted, as pure functions for JAX."""
        from ggjax.regression.pure._model import Model  # it imports NumPyro

        return Model._of(self._spec)

    @property
    def df(self) -> int:
        """The number of free coefficients."""
        return int(self._spec.free.sum())

    @property
    def loglik(self) -> float:
        """The log-likelihood on the time scale, as flexsurv and lifelines print it."""
        self._needs_likelihood("loglik, AIC, BIC, compare and lr_test need")
        return self._loglik

    def _needs_likelihood(self, what: str) -> None:
        if self.method != "mle":
            raise ValueError(f"{what} maximum likelihood, and this fit is by method='lmoments'")

    @property
    def loglik_log_time(self) -> float:
        """The log-likelihood of log time, as SAS and Stata print it. For extremes, `loglik`."""
        return self.loglik + self._spec.counts.log_times

    @property
    def aic(self) -> float:
        """Akaike's criterion, -2 loglik + 2 df."""
        return 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, -2 loglik + df log n, where n is the sum of the weights."""
        return self.df * math.log(self._spec.counts.weight) - 2 * self.loglik

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients' `estimate` and `se`, and Wald intervals from `lower` to `upper`.

        All but the estimate are NaN for a coefficient that is fixed or on its boundary. For
        L-moments the intervals are those of the bootstrap.
        """
        check_level(level)
        figures = wald_figures(self._coefficients, self._root, self._spec.free, level)
        if self.method == "lmoments":
            figures[:, 2:] = np.quantile(
                self._draws(DRAWS, 0), [0.5 - level / 2, 0.5 + level / 2], 0
            ).T
        return pd.DataFrame(figures, self._spec.names, list(SUMMARY_COLUMNS))

    def profile_interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """The profile-likelihood interval of a parameter or a coefficient.

        Args:
            name: A parameter with no covariates, such as "Q", "xi" or "sigma", on its own scale;
                one of `usual_parameters`, such as "shape"; or any label of `summary`.
            level: The coverage.

        Returns:
            The two ends. One is infinite (0 for a positive parameter) where the profile never
            falls far enough.
        """
        named = coefficient_named(self._spec, name)
        if not self._spec.free[named.position]:
            raise ValueError(f"{name} is fixed, so it has no interval")
        with computing(self._spec):
            ends = self._without_sandwich._profile(level).of_coefficient(named.position)
        if np.isnan(ends).any():
            warn(UNFOLLOWED)
        lower, upper = named.value(ends if named.factor > 0 else ends[::-1])
        return float(lower), float(upper)

    def profile_return_level(
        self, newdata: Any = None, *, periods: Any, level: float = 0.95
    ) -> pd.DataFrame:
        """`predict` of "return_level", with `interval="profile"` and no sandwich.

        For a lifetime family, the period T gives the quantile at 1 - 1/T.
        """
        options = {"periods": periods, "level": level, "interval": "profile"}
        return self._without_sandwich.predict(newdata, "return_level", **options)

    @functools.cached_property
    def _without_sandwich(self) -> "Fit":
        """For the profiles that rest on the likelihood alone, and so never read the covariance."""
        return Fit(self._spec, self._state() | {"robust": False})

    @functools.cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self._spec, self._coefficients, self._root, self._robust, self.converged)

    def _profile(self, level: float) -> Profile:
        check_level(level)
        self._needs_likelihood("a profile interval needs")
        return self._uncertainty.profile(level)

    def _point(self) -> np.ndarray:
        return self._coefficients

    def _draws(self, count: int, seed: int) -> np.ndarray:
        check_count("draws", count, len(self._coefficients), "coefficient")
        if self.method == "lmoments":
            return bootstrap(self._spec, count, seed)
        return self._uncertainty.draws(count, seed)

    def _effect_figures(self, level: float) -> pd.DataFrame:
        raise NotImplementedError

    def _log_rate(self) -> tuple[float, float]:
        """For peaks, the log of their number a year, and its binomial standard error."""
        return (0.0, 0.0) if (counts := self._spec.exceedances) is None else counts.log_rate

    def _unknowns(self, count: int, seed: int, marginal: bool = False) -> Draws:
        if marginal:
            raise ValueError("marginal=True averages over a frailty, which needs fit_bayes")
        count = 0 if np.isnan(self._root).any() else count
        coefficients = np.vstack([self._coefficients, self._draws(count, seed)])
        if self._spec.exceedances is None:
            return Draws(coefficients)
        log_rate, se = self._log_rate()
        noise = np.append(0, standard_normals(count, 0, seed)[1])
        return Draws(coefficients, log_rate + se * noise[:, None])

    def _linearised(self, marginal: bool) -> Draws:
        if marginal or np.isnan(self._root).any():
            return self._unknowns(0, 0, marginal)
        coefficients = self._uncertain_coefficients()
        family, slices = self._spec.family, self._spec.slices
        for edge in family.search.boundaries:
            if np.isinf(self._coefficients[slices[family.position(edge.parameter)]]).any():
                warn(
                    f"the delta method takes {edge.at}, on its boundary, as known, so its "
                    "intervals may be too narrow; use interval='draws' or interval='profile'"
                )
        if self._spec.exceedances is None:
            return Draws(coefficients)
        log_rate, se = self._log_rate()
        slopes = np.append(np.zeros(len(coefficients.slopes) - 1), se)
        return Draws(coefficients, Dual(np.array([[log_rate]]), slopes[:, None]))

    def _uncertain_coefficients(self) -> Dual:
        # The last direction is left for the rate of peaks.
        return Dual(self._coefficients[None], np.pad(self._root.T, ((0, 1), (0, 0))))

    def usual_parameters(self, level: float = 0.95) -> pd.DataFrame:
        table = super().usual_parameters(level)
        if self.method == "lmoments":  # each is one coefficient, and takes its interval
            ends = self.summary(level)[["lower", "upper"]].to_numpy()
            links = (each.link for each in self._spec.family.parameters)
            table[["lower", "upper"]] = list(map(from_link, links, ends))
        return table

    usual_parameters.__doc__ = FittedModel.usual_parameters.__doc__

    def _headline(self, level: float) -> list[str]:
        intervals = f"{100 * level:g}% intervals from {self._errors}."
        if self.method == "lmoments":
            return [self.message, intervals, *self.notes]
        on_log_time = f" (of log time {self.loglik_log_time:.3f})" * self._spec.family.log_time
        figures = (
            f"Log-likelihood {self.loglik:.3f}{on_log_time}, {counted(self.df, 'parameter')}, "
            f"AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        )
        status = self.message if self.converged else f"NOT CONVERGED. {self.message}"
        return [figures, intervals, status, *self.notes]

    def _state(self) -> dict[str, Any]:
        public = {name: getattr(self, name) for name in ("method", "converged", "message", "notes")}
        return public | {
            "coefficients": self._coefficients,
            "loglik": self._loglik,
            "root": self._root,
            "errors": self._errors,
            "robust": self._robust,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self._coefficients, self._root = state["coefficients"], state["root"]
        self._errors, self._loglik = state["errors"], float(state["loglik"])
        self.converged, self.message = state["converged"], state["message"]
        self.notes, self.method = state["notes"], state.get("method", "mle")
        self._robust: bool = state["robust"]

    def _from_format_3(self, state: dict[str, Any]) -> dict[str, Any]:
        return state | {"robust": "sandwich" in state["errors"]}


def wald_figures(
    estimate: np.ndarray, root: np.ndarray, free: np.ndarray, level: float
) -> np.ndarray:
    """The `SUMMARY_COLUMNS` along a new last axis, for one fit or a stack of them."""
    se = np.where(free & np.isfinite(estimate), np.linalg.norm(root, axis=-1), np.nan)
    reach = normal_reach(level) * se
    return np.stack([estimate, se, estimate - reach, estimate + reach], axis=-1)
