"""The result of `fit_bayes`."""

import functools
import math
import pickle
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ggjax.families.hazard_shape import HazardShape
from ggjax.regression.bayes import _diagnostics, _export
from ggjax.regression.bayes._chosen import Chosen
from ggjax.regression.bayes._priors import Priors, describe, draw_from
from ggjax.regression.bayes._spread_priors import SpreadPrior
from ggjax.regression.design._messages import check_level, counted
from ggjax.regression.model._cautions import falling, follow_up
from ggjax.regression.model._devices import own_settings
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._cautions import curve_cautions
from ggjax.regression.prediction._group_effects import among, new_effects
from ggjax.regression.prediction._request import check_count, whole_number
from ggjax.regression.prediction._scenario import Draws, population_of
from ggjax.regression.pure._model import Model
from ggjax.regression.results._base import FittedModel

_PRIOR_ARRAYS = ("mean", "sd", "default", "centring", "uncentring")
_CELLS_AT_ONCE = 1 << 19  # seeded draws of responses depend on this


class BayesFit(FittedModel):
    """A posterior sample, made by `ggjax.fit_bayes`.

    It predicts as `Fit` does, with the posterior median as the estimate. With group terms, a row
    that names a fitted group takes that group's effects, and one that names none is in a new group.

    Attributes:
        converged: Whether every r_hat is at most 1.05 and at most 1% of transitions diverged.
        notes: The warnings about the chains, which start at stricter limits than those.
        priors: Each prior, as it is printed.
    """

    __module__ = "ggjax"  # the name under which pickles find it
    _estimate_from_draws = True

    converged: bool
    notes: tuple[str, ...]
    priors: dict[str, str]

    def __init__(
        self,
        spec: Spec,
        priors: Priors,
        samples: dict[str, np.ndarray],
        warmup: int,
    ) -> None:
        super().__init__(spec)
        self._samples, self._warmup = samples, warmup
        self.priors = describe(spec, priors)
        self._prior_arrays = {name: getattr(priors, name) for name in _PRIOR_ARRAYS}
        self._prior_arrays["groups"] = [each.uncentring for each in priors.spreads]
        self._prior_laws: Any = [dict(vars(each)) for each in (*priors.chosen, *priors.of_scales)]
        self._cautions = self._about_the_model(bool(priors.chosen))
        self._assess()

    def _about_the_model(self, chosen: bool) -> tuple[str, ...]:
        spec, cautions = self._spec, []
        if not (spec.counts.events or spec.external is not None or chosen):
            cautions.append(
                "There are no events, so the data bound the life from below alone and the rest "
                "comes from the default priors, which are placed at the censoring times. Give "
                "priors= from what is known."
            )
        if spec.family.falling is not None:
            b = np.append(self._point(), self._flat("effects").mean(0))
            etas = [predictor(b) for predictor in spec.predictors_for(spec.data)]
            cautions += filter(None, [falling(spec.family, etas, follow_up(spec))])
        return (*cautions, *curve_cautions(spec, self._at_estimate()))

    def _assess(self) -> None:
        """Diagnose the free coefficients, and the group terms' spreads and effects."""
        spec, samples = self._spec, self._samples
        names = [name for name, free in zip(spec.names, spec.free, strict=True) if free]
        names += [*spec.spread_names, *spec.effect_names]
        parts = samples["coefficients"][..., spec.free], spec.spreads(samples["entries"])
        r_hat, ess = np.hstack([_diagnostics.mixing(each) for each in (*parts, samples["effects"])])
        self._mixing = pd.DataFrame({"r_hat": r_hat, "ess": ess}, index=names)
        self.converged, notes = _diagnostics.verdict(self._mixing, samples)
        self.notes = (*notes, *self._cautions)

    @property
    def divergences(self) -> int:
        """The number of divergent transitions after warm-up."""
        return int(self._samples["diverging"].sum())

    @property
    def message(self) -> str:
        """That the chains converged, or why not and what to try."""
        return "Converged." if self.converged else " ".join(self.notes)

    @property
    def coefficients(self) -> pd.Series:
        """The posterior means, in the user's units."""
        return pd.Series(self._point(), self._spec.names, name="estimate")

    @property
    def loglik(self) -> float:
        """The highest log-likelihood among the draws, on the time scale, given groups' effects."""
        return float(self._samples["loglik"].max())

    @property
    def aic(self) -> float:
        """Akaike's criterion at `loglik`; NaN with group terms. Prefer ArviZ's `loo`."""
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion at `loglik`; NaN with group terms. Prefer ArviZ's `loo`."""
        return self._criterion(math.log(self._spec.counts.weight))

    @functools.cached_property
    def model(self) -> Model:
        """The model that was fitted, with this fit's priors, as pure functions for JAX."""
        return Model._of(self._spec, self._priors())

    @property
    def numpyro_model(self) -> Callable[..., dict[str, Any]]:
        """The posterior as an ordinary NumPyro model, to run, change or build on.

        Its sampled sites are those of `model.numpyro`, and its likelihood is the factor "loglik".
        It returns each row's parameters by name.
        Called with `likelihood=False`, it leaves the likelihood for you to write. It takes
        `centred` too.
        """
        return self.model._as_fitted

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The posterior of each coefficient and group term's spread, and how well it was sampled.

        Returns:
            `estimate` and `se`, the posterior mean and standard deviation; the equal-tailed
            interval from `lower` to `upper`; `r_hat`; and `ess`, the bulk effective sample size.
            All but the estimate are NaN for a fixed coefficient.
        """
        names = self._spec.names + self._spec.spread_names
        spreads = self._spec.spreads(self._flat("entries"))
        table = _described(np.hstack([self._flat("coefficients"), spreads]), level)
        table = table.set_axis(names).join(self._mixing)
        table.loc[table.r_hat.isna(), ["se", "lower", "upper"]] = np.nan
        table.loc[self._spec.names, "estimate"] = self._point()
        return table

    def frailties(self, level: float = 0.95) -> pd.DataFrame:
        """Each group's random intercept, with the columns of `summary`."""
        spec = self._spec
        if not spec.groups:
            raise ValueError("this model has no frailty; pass frailty= to fit_bayes")
        term = spec.groups[-1]  # which is where frailty= puts its own
        alone = len(spec.groups) == 1 and term.design.constant
        if not (term.frailty or (alone and spec.position_of(term) == spec.family.main)):
            raise ValueError(
                "frailties() is for frailty=, or for one (1 | group) in the main formula; "
                "group_effects() has the effects of any group terms"
            )
        table = self._effect_figures(level)[spec.effect_slices[-1]]
        return table.set_axis(pd.Index(term.grouping.labels, name=term.grouping.name))

    def coefficient_draws(self, draws: int = 1000, seed: int = 0) -> pd.DataFrame:
        """At most so many posterior draws, one a row, with a column for each row of `summary`."""
        table = super().coefficient_draws(draws, seed)
        spreads = self._spec.spreads(self._flat("entries")[self._chosen_draws(draws, seed)])
        return table.join(pd.DataFrame(spreads, columns=self._spec.spread_names))

    def hazard_shapes(self, newdata: Any = None) -> pd.DataFrame:
        """The posterior probability of each shape of the hazard.

        Args:
            newdata: Covariates. By default the fitted rows, or one row if only the location has
                covariates or group terms, since the shape does not depend on it.

        Returns:
            The columns `constant`, `increasing`, `decreasing`, `bathtub` and `arc`.
        """
        spec = self._spec
        if (like_gengamma := spec.family.like_gengamma) is None:
            which = "a cure model" if spec.family.structure.cure else f"family={self.family!r}"
            raise ValueError(f"hazard shapes are not classified for {which}")
        rows = self._rows(newdata)[0]
        if alike := newdata is None and self._one_shape:
            rows = rows[:1]
        every = np.arange(self._samples["loglik"].size)
        draws = Draws(self._flat("coefficients")) if self._one_shape else self._of_draws(every, 0)
        population = population_of(spec, rows, draws)
        parts = []
        for part in population.parts(1, _CELLS_AT_ONCE):
            etas = population.laws(part).arguments[: len(spec.family.base.parameters)]
            shape = (population.depth, part.stop - part.start, 1)
            sigma, Q = (np.broadcast_to(each, shape) for each in like_gengamma(*etas))
            with own_settings():
                shares = HazardShape.probabilities(sigma[..., 0], Q[..., 0], axis=0)
            parts.append(pd.DataFrame({name: np.asarray(share) for name, share in shares.items()}))
        return pd.concat(parts).set_axis([0] if alike else rows.index)

    def posterior_predictive(
        self, newdata: Any = None, *, draws: int = 1000, seed: int = 0
    ) -> np.ndarray:
        """Uncensored responses of shape (draws, rows), each line under one posterior draw.

        Without `newdata` they are for the fitted rows, and later than any delayed entry.
        """
        rows = self._spec.data if newdata is None else self._rows(newdata)[0]
        check_count("draws", whole_number("draws", draws), len(rows), "row")
        return self._responses(
            rows, self._of_draws(self._chosen_draws(draws, seed), seed, draws), seed
        )

    def prior_predictive(
        self, newdata: Any = None, *, draws: int = 1000, seed: int = 0
    ) -> np.ndarray:
        """As `posterior_predictive`, but under draws from the priors."""
        rows = self._spec.data if newdata is None else self._rows(newdata)[0]
        check_count("draws", whole_number("draws", draws), len(rows), "row")
        spec, rng = self._spec, _generator(seed, 2)
        with own_settings():
            coefficients, entries = draw_from(spec, self._priors(), draws, seed)
        if not spec.groups:
            return self._responses(rows, Draws(coefficients), seed)
        every = [  # the last group is a new one
            rng.standard_normal((draws, term.grouping.size + 1, term.width))
            @ (term.frame @ term.root(entries[:, part])).mT
            for term, part in zip(spec.groups, spec.spread_slices, strict=True)
        ]
        fitted = np.hstack([each[:, :-1].reshape(draws, -1) for each in every])
        effects = among(spec, fitted, [each[:, -1:] for each in every])
        return self._responses(rows, Draws(coefficients, effects=effects), seed)

    def to_arviz(self, *, by: str | None = None) -> Any:
        """The draws, the sampler's statistics and the pointwise log-likelihood, for ArviZ.

        `arviz.loo` then leaves out one row at a time, with all its weight.

        Args:
            by: The grouping of a group term, such as "patient". The log-likelihood is then each
                group's, with its effects integrated out and those of other groupings held, so
                that `arviz.loo` leaves out whole groups.
        """
        return _export.to_arviz(self._spec, self._samples, by)

    @property
    def _one_shape(self) -> bool:
        """Whether all rows' hazards have one shape, which the first parameter and effects keep."""
        spec = self._spec
        return all(map(spec.is_constant, range(1, len(spec.family.base.parameters))))

    def _responses(self, rows: pd.DataFrame, draws: Draws, seed: int) -> np.ndarray:
        population, rng = population_of(self._spec, rows, draws), _generator(seed, 3)
        result = np.empty((population.depth, len(rows)))
        for part in population.parts(1, _CELLS_AT_ONCE):
            laws = self._since_entry(population.laws(part), rows, part)
            accrued = rng.exponential(size=(*result[:, part].shape, 1))
            with np.errstate(all="ignore"):
                result[:, part] = laws.time_at(-accrued)[..., 0]
        return result

    def _criterion(self, penalty: float) -> float:
        if self._spec.groups:
            return math.nan
        return penalty * int(self._spec.free.sum()) - 2 * self.loglik

    def _priors(self) -> Priors:
        laws = self._prior_laws
        laws = pickle.loads(laws) if isinstance(laws, bytes) else laws
        chosen = tuple(Chosen(**each) for each in laws if each)  # early formats may end in None
        count, arrays = len(chosen) - len(self._spec.spread_names), dict(self._prior_arrays)
        pairs = zip(self._spec.spread_slices, arrays.pop("groups"), strict=True)
        spreads = tuple(SpreadPrior(chosen[count:][part], matrix) for part, matrix in pairs)
        return Priors(**arrays, chosen=chosen[:count], spreads=spreads)

    def _flat(self, name: str) -> np.ndarray:
        """A view, with the chains end to end."""
        draws = self._samples[name]
        return draws.reshape(self._samples["loglik"].size, *draws.shape[2:])

    def _effect_figures(self, level: float) -> pd.DataFrame:
        table = _described(self._flat("effects"), level)
        table[["r_hat", "ess"]] = self._mixing.to_numpy()[-len(table) :]
        return table

    def _chosen_draws(self, count: int, seed: int) -> np.ndarray:
        total = self._samples["loglik"].size
        return np.sort(_generator(seed, 0).permutation(total)[:count])

    def _point(self) -> np.ndarray:
        return np.where(self._spec.free, self._flat("coefficients").mean(0), self._spec.fixed)

    def _draws(self, count: int, seed: int) -> np.ndarray:
        return self._flat("coefficients")[self._chosen_draws(count, seed)]

    def _uncertain_coefficients(self) -> np.ndarray:
        return self._flat("coefficients")

    def _unknowns(self, count: int, seed: int, marginal: bool = False) -> Draws:
        chosen = self._chosen_draws(count, seed)
        if not marginal:
            draws = self._of_draws(chosen, seed)
        elif self._spec.groups:
            both = [self._flat(name)[chosen] for name in ("coefficients", "entries")]
            draws = Draws(np.hstack(both), marginal=True)
        else:
            raise ValueError(
                "marginal=True averages over a frailty or group term, and this model has none"
            )
        if (counts := self._spec.exceedances) is None:
            return draws
        rates = counts.posterior_rates(_generator(seed, 4), (len(chosen), 1))
        return draws._replace(log_rate=np.log(rates))

    def _of_draws(self, chosen: np.ndarray, seed: int, count: int | None = None) -> Draws:
        """These draws, each with a new group of its own; or `count`, by going round them again."""
        spec, lines = self._spec, np.arange(count or len(chosen)) % len(chosen)
        draws = Draws(self._flat("coefficients")[chosen[lines]])
        if not spec.groups:
            return draws
        size = len(chosen), sum(term.width for term in spec.groups)
        normals = _generator(seed, 1).standard_normal(size)[lines]
        new = new_effects(spec, self._flat("entries")[chosen[lines]], normals)
        return draws._replace(effects=among(spec, self._flat("effects")[chosen[lines]], new))

    def _linearised(self, marginal: bool) -> Draws:
        raise ValueError("interval='delta' is for ggjax.fit; a posterior's interval is its draws'")

    def _profile(self, level: float) -> NoReturn:
        raise ValueError("interval='profile' is for ggjax.fit; a posterior's is from its draws")

    def _at_estimate(self) -> Draws:
        if not self._spec.groups:
            return super()._at_estimate()
        means = self._flat("effects").mean(0, keepdims=True)
        return Draws(self._point()[None], effects=among(self._spec, means))

    def _headline(self, level: float) -> list[str]:
        chains, draws = self._samples["loglik"].shape
        lines = [
            f"Posterior means and {100 * level:g}% intervals from {counted(chains, 'chain')} of "
            f"{draws:,} draws after {self._warmup:,} of warm-up; "
            f"{counted(self.divergences, 'divergence')}."
        ]
        lines += [
            f"Shared frailty: a random intercept for {term.grouping.size:,} values of "
            f"{term.grouping.name}."
            for term in self._spec.groups
            if term.frailty
        ]
        family = self._spec.family
        if family.like_gengamma and family.search.shape_range and self._one_shape:
            shares = self.hazard_shapes().iloc[0].sort_values(ascending=False)
            seen = ", ".join(f"{name} {share:.1%}" for name, share in shares.items() if share)
            lines.append(f"Shape of the hazard: {seen}.")
        lines += ["Priors:", *(f"  {name} ~ {text}" for name, text in self.priors.items())]
        return [*lines, "Converged." if self.converged else "NOT CONVERGED.", *self.notes]

    def _state(self) -> dict[str, Any]:
        laws = self._prior_laws
        return {
            "samples": self._samples,
            "warmup": self._warmup,
            "cautions": self._cautions,
            "priors": self.priors,
            "prior_arrays": self._prior_arrays,
            # NumPyro's objects stay sealed until needed, so a change in them cannot lock the fit.
            "prior_laws": laws if isinstance(laws, bytes) else pickle.dumps(laws),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self._samples, self._warmup = state["samples"], state["warmup"]
        self.priors, self._prior_arrays = state["priors"], state["prior_arrays"]
        self._prior_laws, self._cautions = state["prior_laws"], state["cautions"]
        self._assess()

    def _from_format_1(self, state: dict[str, Any]) -> dict[str, Any]:
        arrays = dict(state["prior_arrays"])
        shift = arrays.pop("intercepts") @ arrays.pop("covariate_means")
        arrays |= {"centring": np.eye(len(shift)) + shift, "uncentring": np.eye(len(shift)) - shift}
        return state | {"prior_arrays": arrays, "cautions": ()}

    def _from_format_4(self, state: dict[str, Any]) -> dict[str, Any]:
        """Format 4's one group term was a frailty, whose standard deviation is its entry."""
        names = {"frailty_sd": "entries", "frailties": "effects"}
        samples = {names.get(name, name): each for name, each in state["samples"].items()}
        arrays = state["prior_arrays"] | {"groups": [np.eye(1)] * (state["groups"] is not None)}
        return state | {"samples": samples, "prior_arrays": arrays}


def _generator(seed: int, purpose: int) -> np.random.Generator:
    """Independent streams from one seed."""
    return np.random.default_rng([seed, purpose])


def _described(draws: np.ndarray, level: float) -> pd.DataFrame:
    check_level(level)
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {"estimate": draws.mean(0), "se": draws.std(0, ddof=1)}
    return pd.DataFrame(columns | {"lower": lower, "upper": upper})
