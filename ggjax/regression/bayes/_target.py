"""The posterior, in coordinates u in which it is close to a standard normal.

All numbers are leaves of one pytree, so one compiled sampler serves every table of a similar size.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag
from jax.sharding import Mesh, PartitionSpec

from ggjax.regression.bayes._guards import GroupGuard, Guard
from ggjax.regression.bayes._lift import Lift
from ggjax.regression.bayes._priors import Priors
from ggjax.regression.bayes._stages import Stage, times
from ggjax.regression.model._devices import AXIS
from ggjax.regression.model._likelihood import Likelihood
from ggjax.regression.model._placing import on_each_device
from ggjax.regression.model._spec import slices_of
from ggjax.regression.model._terms import STATIC


class Draw(NamedTuple):
    """The parameters at some u, with the group terms' `scales` (see `SpreadPrior`) and effects."""

    coefficients: Any
    scales: Any
    effects: Any


class Placed(NamedTuple):
    """What the stages make of some u. Each has a `root`, and `normals` that it turns to effects."""

    free: Any
    scales: Any
    roots: list[Any]
    normals: list[Any]


class Shared(NamedTuple):
    """A last whitening of u, within the span of a few orthonormal `directions`.

    Where two groupings of many groups cross, one's effects can all rise as the other's fall. No
    stage sees that, since it takes its groups one at a time.
    """

    directions: Any
    change: Any

    def __call__(self, u: Array) -> Array:
        return u + self.directions @ u @ self.change @ self.directions  # type: ignore[no-any-return]


class Shear(NamedTuple):
    """A Weibull's mu is sampled as if its hazard ratios' covariates were centred.

    Beside a calendar year the true mu lies on a thin, curved ridge. Volumes do not change.

    Attributes:
        of_ratios: From the centred coefficients to the log hazard ratio at the covariates' means.
        of_scale: From them to log sigma.
        onto: Their change as that ratio times sigma rises by 1.
    """

    of_ratios: Any
    of_scale: Any
    onto: Any

    def __call__(self, centred: Any, xp: Any = jnp) -> Any:
        return self.onto * xp.exp(self.of_scale @ centred) * (self.of_ratios @ centred)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Target:
    """u holds the free coefficients and the group terms' scales, and then each stage's effects.

    The scales are decoded first; then the stages of few groups, which are rotated; then the
    coefficients; and then the stages of many groups.

    Attributes:
        origin: The unconstrained, centred coefficients and then the scales, at u = 0.
        steps: Their derivative in the first part of u.
        drift: Their derivative in the effects of the rotated stages, which is 0 for the scales.
    """

    guard: Guard | None = dataclasses.field(metadata=STATIC)
    mesh: Mesh | None = dataclasses.field(metadata=STATIC)
    likelihood: Likelihood
    priors: Priors
    origin: Any
    steps: Any
    drift: Any
    stages: tuple[Stage, ...]
    shared: Shared | None
    group_guard: GroupGuard | None
    lift: Lift | None
    shear: Shear | None

    @property
    def size(self) -> int:
        return self.parts[-1].stop  # type: ignore[no-any-return]

    @property
    def parts(self) -> list[slice]:
        """Of u: the coefficients' and scales', and then each stage's."""
        return slices_of([self.steps.shape[1], *(stage.pull.size for stage in self.stages)])

    def place(self, u: Array) -> tuple[Placed, Array]:
        """With the log prior density of the scales, and the stages' log Jacobians."""
        u = u if self.shared is None else self.shared(u)
        head, *parts = (u[part] for part in self.parts)
        free, count = self.origin + self.steps @ head, len(self.priors.mean)
        if not self.stages:
            return Placed(free, u[:0], [], []), jnp.zeros(())
        pairs = [each.from_free(free[count + i]) for i, each in enumerate(self.priors.of_scales)]
        scales, densities = map(jnp.stack, zip(*pairs, strict=True))
        density = densities.sum()
        roots, normals = self._roots(scales), []
        few, many = u[:0], list[Array]()
        for stage, root, own in zip(self.stages, roots, parts, strict=True):
            moves = few
            if stage.rotation is None:
                moves = jnp.append((self.steps @ head + self.drift @ few)[:count], few)
            z, log_jacobian = stage.normals(root, own, moves, many)
            normals.append(z)
            density += log_jacobian
            if stage.rotation is None:
                many.append(times(root, z) - stage.centre)
            else:
                few = jnp.append(few, times(root, z) - stage.centre)
        return Placed(free + self.drift @ few, scales, roots, normals), density

    def decode(self, u: Array) -> tuple[Draw, Array]:
        """The parameters, and the log prior density of u up to a constant."""
        priors, (placed, density) = self.priors, self.place(u)
        centred = placed.free[: len(priors.mean)]
        for chosen in priors.chosen:
            if chosen.bounded:
                value, prior = chosen.from_free(centred[chosen.position])
                centred, density = centred.at[chosen.position].set(value), density + prior
        if self.shear is not None:
            centred += self.shear(centred)
        if self.group_guard is not None:
            placed, log_jacobian = self._groups_inside(priors.uncentre(centred), placed)
            density += log_jacobian
        effects = self._effects(placed)
        if self.guard is not None:
            centred, log_jacobian = self._inside_support(centred, effects)
            density += log_jacobian
        if self.lift is not None:
            push, log_jacobian = self.lift.inside(priors.uncentre(centred))
            centred += push * priors.centre(self.lift.direction)
            density += log_jacobian
        for chosen in priors.chosen:
            if not chosen.bounded:  # only these may have been moved
                density += chosen.from_free(centred[chosen.position])[1]
        z = jnp.where(priors.default, (centred - priors.mean) / priors.sd, 0)
        density -= sum((each**2).sum() for each in placed.normals) / 2
        return Draw(priors.uncentre(centred), placed.scales, effects), density - z @ z / 2

    def potential(self, u: Array) -> Array:
        """Minus the log posterior density of u, up to a constant."""
        draw, total = self.decode(u)
        total += self._by_device(Likelihood.total, draw.coefficients, draw.effects).sum()
        return jnp.where(jnp.isfinite(total), -total, jnp.inf)

    def _by_device(self, function: Callable[[Likelihood, Array], Array], *parts: Array) -> Array:
        """A number from each device's rows, at these coefficients, with its first derivatives.

        The value and the gradient travel in one exchange, which between processes is the main cost.
        """
        b = jnp.concatenate(parts)
        if self.mesh is None:
            return function(self.likelihood, b)

        def own(likelihood: Likelihood, b: Array) -> Array:
            value, gradient = jax.value_and_grad(function, 1)(likelihood, b)
            return jax.lax.all_gather(jnp.append(gradient, value), AXIS)

        held = jax.lax.stop_gradient(b)
        found = on_each_device(own, self.mesh, PartitionSpec())(self.likelihood, held)
        return found[:, -1] + found[:, :-1] @ (b - held)

    def _roots(self, scales: Array) -> list[Array]:
        spreads = self.priors.spreads
        parts = slices_of([len(prior.chosen) for prior in spreads])
        roots = [prior.root(scales[part], jnp) for prior, part in zip(spreads, parts, strict=True)]
        return [block_diag(*(roots[i] for i in stage.terms)) for stage in self.stages]

    def _effects(self, placed: Placed) -> Array:
        """As they follow the coefficients in `b`."""
        by_term, spreads = {}, self.priors.spreads
        for stage, root, z in zip(self.stages, placed.roots, placed.normals, strict=True):
            parts = slices_of([spreads[i].width for i in stage.terms])
            for i, part in zip(stage.terms, parts, strict=True):
                by_term[i] = times(
                    spreads[i].uncentring, times(root[part, part], z[part])
                ).T.ravel()
        return jnp.concatenate([placed.free[:0], *(by_term[i] for i in range(len(spreads)))])

    def _inside_support(self, centred: Array, effects: Array) -> tuple[Array, Array]:
        """Replace the scale s by hypot(s, least), and give the log Jacobian of that.

        `least` is the scale at which some row would sit on an end of the support. Every u then
        has all the rows inside, and the end, where the density's slope has no bound, is at -inf.
        """
        assert self.guard is not None
        reach = self._by_device(self.guard.farthest, self.priors.uncentre(centred), effects).max()
        growth = jnp.log1p(reach**2)
        return centred.at[self.guard.position].add(growth / 2), -growth

    def _groups_inside(self, coefficients: Array, placed: Placed) -> tuple[Placed, Array]:
        """With each group's effects inside the support, and the log Jacobian of that."""
        guard = self.group_guard
        assert guard is not None
        b, stage = jnp.append(coefficients, self._effects(placed)), guard.place[0]
        if self.mesh is None:
            nearness = guard.nearness(self.likelihood, b)
        else:
            each = on_each_device(guard.nearness, self.mesh, PartitionSpec(AXIS))(
                self.likelihood, b
            )
            nearness = each.reshape(self.mesh.size, -1, each.shape[-1]).max(axis=0)
        normals = list(placed.normals)
        normals[stage], log_jacobian = guard.inside(nearness, placed.roots[stage], normals[stage])
        return placed._replace(normals=normals), log_jacobian
