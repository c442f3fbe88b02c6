"""Group terms as NumPyro's sites, named as their spreads and their effects are printed."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from ggjax.distributions._support import as_between
from ggjax.regression.bayes._chosen import Chosen
from ggjax.regression.bayes._priors import Priors
from ggjax.regression.bayes._spread_priors import SpreadPrior
from ggjax.regression.model._group_terms import GroupTerm
from ggjax.regression.pure._arrays import Form


class _Spread(dist.Distribution):
    """A site whose draws and density are given as functions."""

    pytree_aux_fields = ("_draw", "_density")
    pytree_data_fields = ("_support",)

    def __init__(self, support: Any, draw: Callable[..., Any], density: Callable[..., Any]) -> None:
        self._support, self._draw, self._density = support, draw, density
        super().__init__(validate_args=False)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        return self._support

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self._draw(key, sample_shape)  # type: ignore[no-any-return]

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return jnp.vectorize(self._density)(value)  # type: ignore[no-any-return]


def sample_effects(form: Form, priors: Priors, centred: bool) -> Iterator[Array]:
    """Each term's part of `b`."""
    spec = form.spec
    moved = form.centred[len(spec.names) :]
    for term, prior, own in zip(spec.groups, priors.spreads, moved, strict=True):
        if centred and term.pairs:
            root = _centred_root(term, prior)
        else:
            root = _jointly(term, prior) if own else _one_by_one(term, prior)
        yield _effects(term, root)


def _effects(term: GroupTerm, root: Array) -> Array:
    """Each column given those before it, so that every site is a plain normal."""
    effects, normals = [], list[Array]()
    with numpyro.plate(
        "groups" + f" of {term.grouping.name}" * (not term.frailty), term.grouping.size
    ):
        for i, label in enumerate(term.labels):
            mean = sum(root[i, j] * each for j, each in enumerate(normals) if term.correlated)
            effects.append(numpyro.sample(label, dist.Normal(mean, root[i, i])))
            normals.append((effects[i] - mean) / root[i, i])
    if term.frailty:
        numpyro.deterministic("frailty_z", normals[0])
    return jnp.stack(effects, axis=-1).ravel()


def _one_by_one(term: GroupTerm, prior: SpreadPrior) -> Array:
    """The root of the covariance, where the priors are on the printed spreads."""
    names, width = term.spread_names, term.width
    scales = [jnp.log(numpyro.sample(names[i], prior.chosen[i].law)) for i in range(width)]
    for name, chosen in zip(names[width:], prior.chosen[width:], strict=True):
        middle, half = _room(term, prior, scales)
        scales.append((numpyro.sample(name, _stretched(chosen, middle, half)) - middle) / half)
    return prior.root(jnp.stack(scales), jnp)  # type: ignore[no-any-return]


def _stretched(chosen: Chosen, middle: Any, half: Any) -> _Spread:
    """The law of `middle + half` times a partial correlation."""
    own, unit = as_between(chosen.law.support), chosen.factor / half
    ends = (middle + half * chosen.coefficient(end) for end in (own.lower_bound, own.upper_bound))
    return _Spread(
        constraints.interval(*ends),
        lambda key, shape: middle + half * chosen.coefficient(chosen.law.sample(key, shape)),
        lambda value: chosen.law.log_prob(unit * (value - middle) + chosen.shift) + jnp.log(unit),
    )


def _room(term: GroupTerm, prior: SpreadPrior, scales: list[Array]) -> tuple[Any, Any]:
    """The middle and half the width of what these scales leave for the next correlation."""
    first, second = term.pairs[len(scales) - term.width]
    if first == 0:
        return 0.0, 1.0
    known = jnp.stack(scales).at[: term.width].set(0)
    root = prior.root(jnp.pad(known, (0, len(prior.chosen) - len(scales))), jnp)
    return root[first] @ root[second], root[first, first] * root[second, second]


def _centred_root(term: GroupTerm, prior: SpreadPrior) -> Array:
    """From sites that are independent, and whose supports never move."""
    names, width, scales = term.spread_names, term.width, []
    for i, (name, chosen) in enumerate(zip(names, prior.chosen, strict=True)):
        law = chosen.law if i < width else _stretched(chosen, 0.0, 1.0)
        value = numpyro.sample(name if 0 < i < width else f"{name} (centred)", law)
        scales.append(jnp.log(value) if i < width else value)
    root = _triangle(prior.uncentring @ prior.root(jnp.stack(scales), jnp))
    for i, (name, value) in enumerate(zip(names, _printed(term, root), strict=True)):
        if not 0 < i < width:
            numpyro.deterministic(name, value)
    return root


def _jointly(term: GroupTerm, prior: SpreadPrior) -> Array:
    """As `_one_by_one`, where the priors are on centred columns.

    Centring leaves the slopes' standard deviations alone. The other spreads have no laws of their
    own, so they are parts of one draw, and the last of them carries the density of them all.
    """
    names, width = term.spread_names, term.width
    slopes = [jnp.log(numpyro.sample(names[i], prior.chosen[i].law)) for i in range(1, width)]
    own, drawn = [0, *range(width, len(names))], dict[tuple[int, ...], list[Array]]()

    def draw(place: int, key: Array, shape: tuple[int, ...]) -> Array:
        if place == 0 or shape not in drawn:
            scales = jnp.zeros((*shape, len(names))).at[..., 1:width].set(jnp.stack(slopes))
            for i, each in zip(own, jax.random.split(key, len(own)), strict=True):
                value = prior.chosen[i].law.sample(each, shape)
                scales = scales.at[..., i].set(prior.chosen[i].coefficient(value))
            drawn[shape] = _printed(term, prior.uncentring @ prior.root(scales, jnp))
        return drawn[shape][place]

    def density(earlier: list[Array], middle: Any, half: Any, value: Array) -> Array:
        if len(earlier) + 1 < len(names):
            return -jnp.log(half) + jnp.zeros_like(value)
        printed = jnp.stack([*earlier, (value - middle) / half])
        centring = 2 * jnp.eye(width) - prior.uncentring
        scales = _scales(term, _triangle(centring @ prior.root(printed, jnp)))
        total = prior.chosen[0].law.log_prob(jnp.exp(scales[0]))
        total += sum(_stretched(prior.chosen[i], 0.0, 1.0).log_prob(scales[i]) for i in own[1:])
        # Centring keeps volumes among covariances, so the Jacobians to those are all that differ.
        return total + _log_volume(term, printed) - _log_volume(term, scales) - jnp.log(half)  # type: ignore[no-any-return]

    law = _Spread(constraints.positive, functools.partial(draw, 0), jnp.zeros_like)
    scales = [jnp.log(numpyro.sample(names[0], law)), *slopes]
    for i in own[1:]:
        middle, half = _room(term, prior, scales)
        parts = functools.partial(draw, i), functools.partial(density, [*scales], middle, half)
        law = _Spread(constraints.interval(middle - half, middle + half), *parts)
        scales.append((numpyro.sample(names[i], law) - middle) / half)
    return prior.root(jnp.stack(scales), jnp)  # type: ignore[no-any-return]


def _triangle(root: Array) -> Array:
    """The Cholesky factor of the same covariance, without squaring its condition."""
    lower = jnp.linalg.qr(root.T)[1].T
    return lower * jnp.sign(jnp.diag(lower))


def _printed(term: GroupTerm, root: Array) -> list[Array]:
    sds = jnp.linalg.norm(root, axis=-1)
    unit = root / sds[..., None]
    cors = [jnp.vecdot(unit[..., i, :], unit[..., j, :]) for i, j in term.pairs]
    return [*jnp.moveaxis(sds, -1, 0), *cors]


def _scales(term: GroupTerm, root: Array) -> Array:
    """The inverse of `SpreadPrior.root`."""
    partials = [root[j, i] / jnp.linalg.norm(root[j, i:]) for i, j in term.pairs]
    return jnp.append(jnp.log(jnp.linalg.norm(root, axis=1)), jnp.stack(partials))


def _log_volume(term: GroupTerm, scales: Array) -> Array:
    """The log Jacobian from standard deviations and partial correlations to the covariance."""
    width = term.width
    powers = jnp.array([(width - 2 - first) / 2 for first, _ in term.pairs])
    return width * scales[:width].sum() + powers @ jnp.log1p(-(scales[width:] ** 2))
