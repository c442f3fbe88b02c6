"""Default priors that follow the data's scale, and the user's replacements for them."""

import dataclasses
import inspect
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions.transforms import biject_to

from ggjax.distributions._support import as_between
from ggjax.regression.bayes._ordered import in_order, restored
from ggjax.regression.model._coordinates import curve_whitening, units
from ggjax.regression.model._family import Link, from_link
from ggjax.regression.model._naming import coefficient_named
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._starts import move_to

FRAILTY_SD = "frailty_sd"


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True)
class Chosen:
    """The user's prior for one coefficient, or for its exponential or its logistic function.

    For one of the usual parameters, which has a `name`, they are of `factor * coefficient + shift`.
    """

    law: dist.Distribution
    position: int
    logged: bool
    bounded: bool
    logit: bool = False
    factor: float = 1.0
    shift: float = 0.0
    name: str | None = None

    def tree_flatten(self) -> tuple[tuple[Any], tuple[Any, ...]]:
        law, *static = vars(self).values()
        return (in_order(law),), tuple(static)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], children: tuple[Any]) -> "Chosen":
        return cls(restored(children[0]), *static)

    def from_free(self, free: Array) -> tuple[Array, Array]:
        """The coefficient for an unconstrained number, and that number's log prior density."""
        if not self.bounded:
            own = self.factor * free + self.shift
            value = jnp.exp(own) if self.logged else own
            return free, self.law.log_prob(value) + (own if self.logged else 0)
        onto = biject_to(as_between(self.law.support))
        value = onto(free)
        density = self.law.log_prob(value) + onto.log_abs_det_jacobian(free, value)
        return self.coefficient(value), density

    @property
    def link(self) -> Link:
        return "logit" if self.logit else "log" if self.logged else "identity"

    def coefficient(self, value: Any) -> Any:
        """The coefficient at which the prior's own variable has this value."""
        if self.link != "identity":
            value = jnp.log(value) - (jnp.log1p(-value) if self.logit else 0)
        return (value - self.shift) / self.factor

    def to_free(self, coefficient: float) -> float:
        """The inverse, or the middle of the prior's range if the coefficient lies outside it."""
        if not self.bounded:
            return coefficient
        value = from_link(self.link, self.factor * coefficient + self.shift)
        free = float(biject_to(as_between(self.law.support)).inv(value))
        return free if math.isfinite(free) else 0.0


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
        frailty: The prior of the frailties' standard deviation, if there are any.
    """

    mean: np.ndarray
    sd: np.ndarray
    default: np.ndarray
    centring: np.ndarray
    uncentring: np.ndarray
    chosen: tuple[Chosen, ...]
    frailty: Chosen | None

    def uncentre(self, centred: Any) -> Any:
        """The coefficients, along the last axis, in the user's units."""
        return centred @ self.uncentring.T

    def centre(self, coefficients: Any) -> Any:
        """The inverse of `uncentre`."""
        return coefficients @ self.centring.T

    def is_centred(self, position: int) -> bool:
        return bool(np.count_nonzero(self.centring[position]) > 1)


def make_priors(spec: Spec, start: np.ndarray, given: Mapping[str, Any] | None) -> Priors:
    """The defaults, placed by the rough fit `start`, with `given` in place of some."""
    if not isinstance(given, Mapping | None):
        raise TypeError("priors must be a dict, such as {'Q': numpyro.distributions.Normal(0, 1)}")
    given, frailty = dict(given or {}), spec.frailty is not None
    if FRAILTY_SD in given and not frailty:
        raise ValueError(f"there is a prior for {FRAILTY_SD!r}, but no frailty=")
    frailty_law = given.pop(FRAILTY_SD, None)
    chosen = _chosen(spec, given)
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
    if frailty and frailty_law is None:
        frailty_law = dist.HalfNormal(unit[spec.family.main])
    on_frailty = _checked(FRAILTY_SD, frailty_law, -1, "log") if frailty else None
    return Priors(mean, sd, default, centring, np.linalg.inv(centring), chosen, on_frailty)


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
                position: _checked(name, law, position, "identity") for position in slopes
            }
            continue
        position, link, factor, shift = coefficient_named(spec, name)
        if not spec.free[position]:
            raise ValueError(f"{name} is fixed, so it cannot have a prior")
        if position in by_name:
            raise ValueError(f"{spec.names[position]} has two priors; one is under {name!r}")
        usual = name if name in spec.family.usual_forms else None
        own = _checked(name, law, position, link)
        by_name[position] = dataclasses.replace(own, factor=factor, shift=shift, name=usual)
    return tuple(each for _, each in sorted((by_pattern | by_name).items()))


def _checked(name: str, law: Any, position: int, link: str) -> Chosen:
    if not isinstance(law, dist.Distribution):
        raise TypeError(f"the prior for {name} must be a NumPyro distribution, not {law!r}")
    if law.shape() or law.is_discrete or isinstance(law, dist.Delta):
        raise ValueError(
            f"the prior for {name} must be a continuous law of one number; to hold it, use fixed="
        )
    support = as_between(law.support)
    low, high = float(support.lower_bound), float(support.upper_bound)
    if link == "logit":
        if low < 0 or high > 1:
            raise ValueError(f"{name} is a share, so its prior must lie in [0, 1], as Beta does")
        return Chosen(law, position, False, True, True)
    logged = link == "log"
    if logged and low < 0:
        raise ValueError(
            f"{name} is positive, but its prior allows negative values; "
            "use a law such as HalfNormal or LogNormal"
        )
    return Chosen(law, position, logged, (low, high) != (0 if logged else -math.inf, math.inf))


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
            texts[site_name(spec, chosen[position])] = _text(chosen[position].law)
        elif priors.default[position]:
            curve = spec.family.base.basis and position < _curve(spec).stop
            where = " for its orthogonal part" if curve else " at the covariates' means"
            where *= priors.is_centred(position)
            texts[name] = f"Normal({priors.mean[position]:.5g}, {priors.sd[position]:.3g}){where}"
    if priors.frailty is not None:
        texts[FRAILTY_SD] = _text(priors.frailty.law)
    return texts


def _text(law: Any) -> str:
    if not isinstance(law, dist.Distribution):
        return f"{float(law):.5g}" if np.shape(law) == () and np.isreal(law) else "..."
    parts = []
    for name in inspect.signature(type(law)).parameters:
        value = getattr(law, "base_dist" if name == "base" else name, None)
        if (value is not None and not callable(value)) or isinstance(value, dist.Distribution):
            parts.append(f"{name}=" * (name in ("low", "high")) + _text(value))
    return f"{type(law).__name__}({', '.join(parts)})"


def draw_from(priors: Priors, fixed: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, Any]:
    """Draws of the coefficients, and of the frailties' standard deviation (or None)."""
    normal = np.random.default_rng(seed).standard_normal((count, len(fixed)))
    centred = np.where(np.isnan(fixed), priors.mean + priors.sd * normal, fixed)
    last, *keys = jax.random.split(jax.random.key(seed), len(priors.chosen) + 1)
    for each, key in zip(priors.chosen, keys, strict=True):
        centred[:, each.position] = each.coefficient(each.law.sample(key, (count,)))
    sd = None if priors.frailty is None else np.asarray(priors.frailty.law.sample(last, (count,)))
    return priors.uncentre(centred), sd
