"""The posterior, in coordinates u in which it is close to a standard normal.

All numbers are leaves of one pytree, so one compiled sampler serves every table of a similar size.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from ggjax.regression.bayes._lift import Lift
from ggjax.regression.bayes._priors import Priors
from ggjax.regression.model._devices import AXIS
from ggjax.regression.model._likelihood import Likelihood
from ggjax.regression.model._placing import on_each_device
from ggjax.regression.model._terms import STATIC


class Draw(NamedTuple):
    """The parameters at some u. The last two are empty where there is no frailty."""

    coefficients: Any
    frailty_sd: Any
    frailties: Any


class Guard(NamedTuple):
    """The position of the log scale that keeps the data inside the family's `support`."""

    position: int
    support: Callable[..., Sequence[Any]]

    def __repr__(self) -> str:  # it is part of the name of stored code, beside the law's
        return f"Guard({self.position})"


class FrailtyMap(NamedTuple):
    """A normal approximation to what each group's own rows say about its frailty.

    Combined with the prior, it gives each frailty's mean and spread given everything else. That
    is the non-centred form for a group with few events and the centred form for one with many,
    so neither a small standard deviation nor a large group makes a funnel.

    Attributes:
        free_sd: The standard deviation's unconstrained value at u = 0.
        precision: Each group's information.
        estimate: Its estimate at u = 0.
        slope: (groups, free coefficients), how that estimate moves with the coefficients' u.
    """

    free_sd: Any
    precision: Any
    estimate: Any
    slope: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Target:
    """u holds the free coefficients, then the frailties' standard deviation and the frailties.

    Attributes:
        origin: The unconstrained, centred coefficients at u = 0.
        steps: (coefficients, free), their derivative in u.
    """

    guard: Guard | None = dataclasses.field(metadata=STATIC)
    mesh: Mesh | None = dataclasses.field(metadata=STATIC)
    likelihood: Likelihood
    priors: Priors
    origin: Any
    steps: Any
    frailty: FrailtyMap | None
    lift: Lift | None

    @property
    def size(self) -> int:
        extra = 0 if self.frailty is None else 1 + len(self.frailty.precision)
        return self.steps.shape[1] + extra

    def decode(self, u: Array) -> tuple[Draw, Array]:
        """The parameters, and the log prior density of u up to a constant."""
        count, priors = self.steps.shape[1], self.priors
        own = u[:count]
        centred = self.origin + self.steps @ own
        frailty_sd, frailties, density = self._frailties(own, u[count:])
        for chosen in priors.chosen:
            if chosen.bounded:
                value, prior = chosen.from_free(centred[chosen.position])
                centred, density = centred.at[chosen.position].set(value), density + prior
        if self.guard is not None:
            centred, log_jacobian = self._inside_support(centred, frailties)
            density += log_jacobian
        if self.lift is not None:
            push, log_jacobian = self.lift.inside(priors.uncentre(centred))
            centred += push * priors.centre(self.lift.direction)
            density += log_jacobian
        for chosen in priors.chosen:
            if not chosen.bounded:  # only these may have been moved
                density += chosen.from_free(centred[chosen.position])[1]
        z = jnp.where(priors.default, (centred - priors.mean) / priors.sd, 0)
        return Draw(priors.uncentre(centred), frailty_sd, frailties), density - z @ z / 2

    def potential(self, u: Array) -> Array:
        """Minus the log posterior density of u, up to a constant."""
        draw, total = self.decode(u)
        total += self._by_device(Likelihood.total, draw.coefficients, draw.frailties).sum()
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

    def _frailties(self, of_coefficients: Array, own: Array) -> tuple[Array, Array, Array]:
        if self.frailty is None or self.priors.frailty is None:
            return own, own, jnp.zeros(())
        free_sd, precision, estimate, slope = self.frailty
        log_sd, density = self.priors.frailty.from_free(free_sd + own[0] / 2)
        sd = jnp.exp(log_sd)
        shrink = jax.lax.rsqrt(1 + precision * sd**2)
        pull = precision * sd * shrink * (estimate + slope @ of_coefficients)
        z = shrink * (pull + own[1:])
        return sd[None], sd * z, density + jnp.log(shrink).sum() - z @ z / 2

    def _inside_support(self, centred: Array, frailties: Array) -> tuple[Array, Array]:
        """Replace the scale s by hypot(s, least), and give the log Jacobian of that.

        `least` is the scale at which some row would sit on an end of the support. Every u then
        has all the rows inside, and the end, where the density's slope has no bound, is at -inf.
        """
        assert self.guard is not None
        reach = self._by_device(self._reach, self.priors.uncentre(centred), frailties).max()
        growth = jnp.log1p(reach**2)
        return centred.at[self.guard.position].add(growth / 2), -growth

    def _reach(self, likelihood: Likelihood, b: Array) -> Array:
        """least/s: how far toward an end of the support the farthest row lies."""
        assert self.guard is not None
        ratio = jnp.zeros(())
        for kind, rows in likelihood.kinds.items():
            loc, log_scale, xi = self.guard.support(*likelihood.arguments(rows, b))
            value = rows.bounds[0]
            if kind.name == "interval":  # only its nearer end has to be inside
                value = jnp.where(xi > 0, value + rows.bounds[1], value)
            reach = -xi * (value - loc) * jnp.exp(-log_scale)
            if kind.name in ("survival", "tail"):
                upper = kind.name == "survival" or rows.bounds[1]
                reach = jnp.where(upper == (xi < 0), reach, 0)
            ratio = jnp.maximum(ratio, reach.max())
        return ratio
