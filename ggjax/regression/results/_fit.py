"""The result of `fit`."""

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ggjax.regression.design._messages import check_level, collected, counted, warn
from ggjax.regression.estimation._l_moments import DRAWS, bootstrap
from ggjax.regression.estimation._profile import UNFOLLOWED, Profile
from ggjax.regression.model._family import from_link
from ggjax.regression.model._marginal import MarginalSpec
from ggjax.regression.model._naming import coefficient_named
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._dual import Dual
from ggjax.regression.prediction._group_effects import among
from ggjax.regression.prediction._intervals import normal_reach
from ggjax.regression.prediction._request import check_count
from ggjax.regression.prediction._scenario import Draws
from ggjax.regression.results._base import FittedModel
from ggjax.regression.results._group_uncertainty import GroupUncertainty
from ggjax.regression.results._uncertainty import Uncertainty, computing, standard_normals

if TYPE_CHECKING:
    from ggjax.regression.pure._model import Model

SUMMARY_COLUMNS = ("estimate", "se", "lower", "upper")
_EFFECT_DRAWS, _AVERAGED_DRAWS = 1000, 100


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
    _groups: GroupUncertainty | None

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
        """The number of free coefficients, with the group terms' spreads but not their effects."""
        return int(self._searched.free.sum())

    @property
    def quadrature(self) -> int | None:
        """With group terms, the nodes in each dimension; 1 is Laplace's method."""
        return None if self._groups is None else self._groups.spec.nodes

    @property
    def loglik(self) -> float:
        """The log-likelihood on the time scale, as flexsurv and lifelines print it.

        Any group effects are integrated out.
        """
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
        L-moments the intervals are those of the bootstrap. The standard deviations and correlations
        of group terms come last, with intervals that keep to their ranges.
        """
        check_level(level)
        figures = wald_figures(self._coefficients, self._root, self._spec.free, level)
        if self.method == "lmoments":
            figures[:, 2:] = np.quantile(
                self._draws(DRAWS, 0), [0.5 - level / 2, 0.5 + level / 2], 0
            ).T
        if self._groups is not None:
            spreads = self._groups.figures(level, self._uncertainty if self.converged else None)
            figures = np.vstack([figures, spreads])
        names = self._spec.names + self._spec.spread_names
        return pd.DataFrame(figures, names, list(SUMMARY_COLUMNS))

    def coefficient_draws(self, draws: int = 1000, seed: int = 0) -> pd.DataFrame:
        """The draws on which predictions' intervals rest, with a column for each of `summary`."""
        table = super().coefficient_draws(draws, seed)
        if self._groups is not None:
            spreads = self._groups.spreads(self._uncertainty.draws(len(table), seed))
            table[self._spec.spread_names] = spreads
        return table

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
        if self._groups is not None and name in self._spec.spread_names:
            return self._profile_of_spread(self._groups, self._spec.spread_names.index(name), level)
        named = coefficient_named(self._spec, name)
        if not self._spec.free[named.position]:
            raise ValueError(f"{name} is fixed, so it has no interval")
        with computing(self._spec):
            ends = self._without_sandwich._profile(level).of_coefficient(named.position)
        if np.isnan(ends).any():
            warn(UNFOLLOWED)
        lower, upper = named.value(ends if named.factor > 0 else ends[::-1])
        return float(lower), float(upper)

    def _profile_of_spread(
        self, groups: GroupUncertainty, place: int, level: float
    ) -> tuple[float, float]:
        with computing(self._spec):
            ends = groups.profile_ends(self._profile(level), place)
        if np.isnan(ends).any():
            warn(UNFOLLOWED)
        return float(ends[0]), float(ends[1])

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
        return Uncertainty(
            self._searched, self._estimate, self._whole_root, self._robust, self.converged
        )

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
        return self._uncertainty.draws(count, seed)[:, : len(self._coefficients)]

    def _effect_figures(self, level: float) -> pd.DataFrame:
        assert self._groups is not None
        draws = self._uncertainty.draws(0 if np.isnan(self._root).any() else _EFFECT_DRAWS, 0)
        figures = self._groups.figures_of_effects(draws, level)
        return pd.DataFrame(figures, columns=list(SUMMARY_COLUMNS))

    def _at_estimate(self) -> Draws:
        effects = None if self._groups is None else among(self._spec, self._groups.modes[None])
        return Draws(self._coefficients[None], effects=effects)

    def _log_rate(self) -> tuple[float, float]:
        """For peaks, the log of their number a year, and its binomial standard error."""
        return (0.0, 0.0) if (counts := self._spec.exceedances) is None else counts.log_rate

    def _unknowns(self, count: int, seed: int, marginal: bool = False) -> Draws:
        if marginal and self._groups is None:
            raise ValueError("marginal=True averages over group effects, and this model has none")
        count = 0 if np.isnan(self._root).any() else count
        found = Draws(np.vstack([self._coefficients, self._draws(count, seed)]))
        if self._groups is not None:
            with collected():  # these are the same draws
                whole = self._uncertainty.draws(count, seed)
            if marginal:
                found = Draws(np.vstack([self._estimate, whole]), marginal=True)
            else:
                found = found._replace(effects=self._groups.effects(whole, seed))
        if self._spec.exceedances is None:
            return found
        log_rate, se = self._log_rate()
        noise = np.append(0, standard_normals(count, 0, seed)[1])
        return found._replace(log_rate=log_rate + se * noise[:, None])

    def _for_averages(self) -> Draws | None:
        if self._groups is None or not self.converged:
            return None
        coefficients = np.tile(self._coefficients, (_AVERAGED_DRAWS, 1))
        effects = self._groups.at_estimate(_AVERAGED_DRAWS)
        return Draws(coefficients, self._log_rate()[0], effects)

    def _linearised(self, marginal: bool) -> Draws:
        if (marginal and self._groups is None) or np.isnan(self._root).any():
            return self._unknowns(0, 0, marginal)
        coefficients = _with_slopes(self._estimate, self._whole_root)
        family, slices = self._spec.family, self._spec.slices
        edges = [
            edge.at
            for edge in family.search.boundaries
            if np.isinf(self._coefficients[slices[family.position(edge.parameter)]]).any()
        ]
        if self._groups is not None and not self._estimate[self._groups.spec.diagonal].all():
            edges.append("a group term's covariance")
        for edge in edges:
            warn(
                f"the delta method takes {edge}, on its boundary, as known, so its "
                "intervals may be too narrow; use interval='draws' or interval='profile'"
            )
        if self._spec.exceedances is None:
            return Draws(coefficients, marginal=marginal)
        log_rate, se = self._log_rate()
        slopes = np.append(np.zeros(len(coefficients.slopes) - 1), se)
        return Draws(coefficients, Dual(np.array([[log_rate]]), slopes[:, None]), None, marginal)

    def _uncertain_coefficients(self) -> Dual:
        return _with_slopes(self._coefficients, self._root)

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
        if (nodes := self.quadrature) is not None:
            how = "Laplace's method" if nodes == 1 else f"adaptive quadrature on {nodes} nodes"
            intervals = f"Group effects integrated out by {how}. {intervals}"
        status = self.message if self.converged else f"NOT CONVERGED. {self.message}"
        return [figures, intervals, status, *self.notes]

    def _state(self) -> dict[str, Any]:
        public = {name: getattr(self, name) for name in ("method", "converged", "message", "notes")}
        return public | {
            "coefficients": self._estimate,
            "loglik": self._loglik,
            "root": self._whole_root,
            "groups": self._groups and {"nodes": self.quadrature, "effects": self._groups.modes},
            "errors": self._errors,
            "robust": self._robust,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        # With group terms these go on past the coefficients, as those of a `MarginalSpec` do.
        self._estimate, self._whole_root = state["coefficients"], state["root"]
        count, self._searched, self._groups = len(self._spec.names), self._spec, None
        self._coefficients, self._root = self._estimate[:count], self._whole_root[:count]
        if groups := state.get("groups"):
            self._searched = marginal = MarginalSpec.of(self._spec, groups["nodes"])
            known = self._estimate, self._whole_root, groups["effects"]
            self._groups = GroupUncertainty(marginal, *known)
        self._errors, self._loglik = state["errors"], float(state["loglik"])
        self.converged, self.message = state["converged"], state["message"]
        self.notes, self.method = state["notes"], state.get("method", "mle")
        self._robust: bool = state["robust"]

    def _from_format_3(self, state: dict[str, Any]) -> dict[str, Any]:
        return state | {"robust": "sandwich" in state["errors"]}


def _with_slopes(estimate: np.ndarray, root: np.ndarray) -> Dual:
    """The last direction is left for the rate of peaks."""
    return Dual(estimate[None], np.pad(root.T, ((0, 1), (0, 0))))


def wald_figures(
    estimate: np.ndarray, root: np.ndarray, free: np.ndarray, level: float
) -> np.ndarray:
    """The `SUMMARY_COLUMNS` along a new last axis, for one fit or a stack of them."""
    se = np.where(free & np.isfinite(estimate), np.linalg.norm(root, axis=-1), np.nan)
    reach = normal_reach(level) * se
    return np.stack([estimate, se, estimate - reach, estimate + reach], axis=-1)
