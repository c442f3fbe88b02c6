"""Default priors that follow the data's scale, and the user's replacements for them."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from ggjax.regression.bayes._chosen import Chosen, checked_prior, in_words
from ggjax.regression.bayes._spread_priors import SpreadPrior, spread_priors, taken_by_groups
from ggjax.regression.model._coordinates import curve_whitening, units
from ggjax.regression.model._naming import coefficient_named
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._starts import move_to


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Priors:
    """Independent priors on the centred coefficients, in which an intercept is at covariate means.

    Attributes:
        mean: The centre of each default normal prior.
        sd: Its standard deviation.
        default: Where the default holds: the coefficient is neither fixed nor among `chosen`.
        centring: The triangular matrix from the coefficients to the centred ones. A spline's are
            the orthogonal parts of its curve.
        uncentring: Its inverse.
        spreads: One for each group term.
    """

    mean: np.ndarray
    sd: np.ndarray
    default: np.ndarray
    centring: np.ndarray
    uncentring: np.ndarray
    chosen: tuple[Chosen, ...]
    spreads: tuple[SpreadPrior, ...]

    def uncentre(self, centred: Any) -> Any:
        """The coefficients, along the last axis, in the user's units."""
        return centred @ self.uncentring.T

    def centre(self, coefficients: Any) -> Any:
        """The inverse of `uncentre`."""
        return coefficients @ self.centring.T

    @property
    def of_scales(self) -> list[Chosen]:
        return [each for prior in self.spreads for each in prior.chosen]

    def is_centred(self, position: int) -> bool:
        return bool(np.count_nonzero(self.centring[position]) > 1)


def make_priors(spec: Spec, start: np.ndarray, given: Mapping[str, Any] | None) -> Priors:
    """The defaults, placed by the rough fit `start`, with `given` in place of some."""
    if not isinstance(given, Mapping | None):
        raise TypeError("priors must be a dict, such as {'Q': numpyro.distributions.Normal(0, 1)}")
    given = dict(given or {})
    of_groups = taken_by_groups(spec, given)
    chosen = _chosen(spec, {name: law for name, law in given.items() if name not in of_groups})
    default = spec.free & ~np.isin(np.arange(len(start)), [each.position for each in chosen])

    centring, per_unit = _centring(spec, default)
    mean, sd, unit = np.nan_to_num(spec.fixed), np.ones(len(start)), units(spec, start)
    levels = centring @ start
    for i, (parameter, part) in enumerate(zip(spec.family.parameters, spec.slices, strict=True)):
        centre, level_sd, slope_sd, floor = parameter.prior
        size, position = max(unit[i], floor) * per_unit[part], spec.intercept(i)
        sd[part] = np.where(spec.free[part], slope_sd * size, 1)
        if position is None and parameter.role != "effect":
            level = spec.column_means[i] @ start if centre is None else centre
            move_to(spec, mean, i, level + spec.matrices[i].offset)
        elif position is not None and default[position]:
            mean[position] = levels[position] if centre is None else centre
            sd[position] = level_sd * size[0]
    # An effect has no intercept, so the baseline must make up for its covariates' means.
    drift = (spec.column_means * sd)[spec.family.with_role("effect")]
    if drift.size and (first := spec.intercept(0)) is not None:
        sd[first] = math.hypot(sd[first], max(unit[0], 1) * np.linalg.norm(drift))
    spreads = spread_priors(spec, unit, of_groups)
    return Priors(mean, sd, default, centring, np.linalg.inv(centring), chosen, spreads)


def _curve(spec: Spec) -> slice:
    return slice(0, spec.slices[len(spec.family.base.parameters) - 1].stop)


def _centring(spec: Spec, default: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Priors.centring`, and how far each centred coefficient goes to move its predictor by 1."""
    # The standard error of each least-squares coefficient from one row of unit variance. It is
    # 1/sd(x), and wider for a column that others nearly determine, as with year and year².
    centring, per_unit = np.eye(len(default)), np.linalg.norm(spec.whitening, axis=1)
    for i, means in enumerate(spec.column_means):
        if (position := spec.intercept(i)) is not None and default[position]:
            centring[position], per_unit[position] = means, 1
            centring[position, position] = 1
    if spec.family.base.basis is not None:
        free = np.flatnonzero(spec.free[_curve(spec)])
        triangle = np.triu(np.linalg.inv(curve_whitening(spec)[free, : len(free)]))
        diagonal, own = np.diag(triangle), default[free]
        centring[np.ix_(free[own], free)] = (triangle / diagonal[:, None])[own]
        per_unit[free] = 1 / diagonal
    return centring, per_unit


def _chosen(spec: Spec, given: Mapping[str, Any]) -> tuple[Chosen, ...]:
    by_pattern: dict[int, Chosen] = {}
    by_name: dict[int, Chosen] = {}
    for name, law in given.items():
        if isinstance(name, str) and name.endswith(":*"):
            parameter = spec.family.position(name[:-2])
            label = spec.family.parameters[parameter].label
            if name[:-2] != label:
                raise ValueError(f"covariates act on {label}, so write '{label}:*', not {name!r}")
            slopes = set(np.flatnonzero(spec.free).tolist()) - {spec.intercept(parameter)}
            slopes &= set(range(len(spec.names))[spec.slices[parameter]])
            if not slopes:
                raise ValueError(f"the prior {name!r} matches nothing: {label} has no free slopes")
            by_pattern |= {
                position: checked_prior(name, law, position, "identity") for position in slopes
            }
            continue
        position, link, factor, shift = coefficient_named(spec, name)
        if not spec.free[position]:
            raise ValueError(f"{name} is fixed, so it cannot have a prior")
        if position in by_name:
            raise ValueError(f"{spec.names[position]} has two priors; one is under {name!r}")
        usual = name if name in spec.family.usual_forms else None
        own = checked_prior(name, law, position, link)
        by_name[position] = dataclasses.replace(own, factor=factor, shift=shift, name=usual)
    return tuple(each for _, each in sorted((by_pattern | by_name).items()))


def site_name(spec: Spec, chosen: Chosen) -> str:
    """What a prior is on: the coefficient, or the positive parameter of which it is the log."""
    if chosen.name is not None:
        return chosen.name
    name = spec.names[chosen.position]
    return name if chosen.link == "identity" else name.split(":")[0].removeprefix(f"{chosen.link}_")


def describe(spec: Spec, priors: Priors) -> dict[str, str]:
    """Each prior in words, in the order of the coefficients."""
    chosen = {each.position: each for each in priors.chosen}
    texts = {}
    for position, name in enumerate(spec.names):
        if position in chosen:
            texts[site_name(spec, chosen[position])] = in_words(chosen[position].law)
        elif priors.default[position]:
            curve = spec.family.base.basis and position < _curve(spec).stop
            where = " for its orthogonal part" if curve else " at the covariates' means"
            where *= priors.is_centred(position)
            texts[name] = f"Normal({priors.mean[position]:.5g}, {priors.sd[position]:.3g}){where}"
    for term, prior in zip(spec.groups, priors.spreads, strict=True):
        texts |= prior.describe(term)
    return texts


def draw_from(spec: Spec, priors: Priors, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the coefficients, and of the group terms' entries."""
    fixed = spec.fixed
    normal = np.random.default_rng(seed).standard_normal((count, len(fixed)))
    centred = np.where(np.isnan(fixed), priors.mean + priors.sd * normal, fixed)
    last, *keys = jax.random.split(jax.random.key(seed), len(priors.chosen) + 1)
    for each, key in zip(priors.chosen, keys, strict=True):
        centred[:, each.position] = each.coefficient(each.law.sample(key, (count,)))
    scales = np.empty((count, len(spec.spread_names)))
    for i, each in enumerate(priors.of_scales):
        key = jax.random.fold_in(last, i) if i else last
        scales[:, i] = each.coefficient(each.law.sample(key, (count,)))
    return priors.uncentre(centred), entries_at(spec, priors, scales)


def entries_at(spec: Spec, priors: Priors, scales: np.ndarray) -> np.ndarray:
    """`SpreadPrior.entries` of all the terms, along the last axis."""
    each = zip(spec.groups, priors.spreads, spec.spread_slices, strict=True)
    parts = [prior.entries(term, scales[..., part]) for term, prior, part in each]
    return np.concatenate([scales[..., :0], *parts], axis=-1)
