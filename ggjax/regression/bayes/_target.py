"""The posterior, in coordinates u in which it is close to a standard normal.

All numbers are leaves of one pytree, so one compiled sampler serves every table of a similar size.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from ggjax.families.building._law import Law
from ggjax.regression.bayes._lift import Lift
from ggjax.regression.bayes._priors import Priors
from ggjax.regression.bayes._rows import Rows, by_device
from ggjax.regression.model._likelihood import Kind, term_loglik
from ggjax.regression.model._spec import slices_of


class Draw(NamedTuple):
    """The parameters at some u. The last two are empty where there is no frailty."""

    coefficients: Any
    frailty_sd: Any
    frailties: Any


class Form(NamedTuple):
    """What the compiled code depends on of a family, which is not its constants' values.

    Attributes:
        place: Where the constants go among the linear predictors.
        main: The predictor that takes the frailty.
        support: As the family declares it.
    """

    law: Law
    place: int
    main: int
    support: Callable[..., Sequence[Any]] | None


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
        sizes: How many coefficients each parameter has.
        guarded: The position of the log scale, if that keeps the data inside the support.
        origin: The unconstrained, centred coefficients at u = 0.
        steps: (coefficients, free), their derivative in u.
    """

    form: Form = dataclasses.field(metadata={"static": True})
    sizes: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    guarded: int | None = dataclasses.field(metadata={"static": True})
    mesh: Mesh | None = dataclasses.field(metadata={"static": True})
    rows: dict[Kind, Rows]
    constants: Any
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
        if self.guarded is not None:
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
        arguments = draw.coefficients, draw.frailties
        total += by_device(self._loglik, self.rows, arguments, self.mesh).sum()
        return jnp.where(jnp.isfinite(total), -total, jnp.inf)

    def _loglik(self, terms: dict[Kind, Rows], coefficients: Array, frailties: Array) -> Array:
        total = jnp.zeros(())
        for kind, rows in terms.items():
            arguments = self._arguments(rows, coefficients, frailties)
            total += term_loglik(self.form.law, kind, arguments, *rows.bounds) @ rows.weight
        return total

    def _arguments(self, rows: Rows, coefficients: Array, frailties: Array) -> list[Array]:
        etas = [
            coefficients[part].sum()
            if design is None
            else coefficients[part] @ design[0] + design[1]
            for part, design in zip(slices_of(self.sizes), rows.designs, strict=True)
        ]
        if rows.group is not None:
            etas[self.form.main] += frailties[rows.group]
        return [*etas[: self.form.place], *self.constants, *etas[self.form.place :]]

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
        arguments = self.priors.uncentre(centred), frailties
        growth = jnp.log1p(by_device(self._reach, self.rows, arguments, self.mesh).max() ** 2)
        return centred.at[self.guarded].add(growth / 2), -growth

    def _reach(self, terms: dict[Kind, Rows], coefficients: Array, frailties: Array) -> Array:
        """least/s: how far toward an end of the support the farthest row lies."""
        ratio, support = jnp.zeros(()), self.form.support
        assert support is not None
        for kind, rows in terms.items():
            loc, log_scale, xi = support(*self._arguments(rows, coefficients, frailties))
            value = rows.bounds[0]
            if kind.name == "interval":  # only its nearer end has to be inside
                value = jnp.where(xi > 0, value + rows.bounds[1], value)
            reach = -xi * (value - loc) * jnp.exp(-log_scale)
            if kind.name in ("survival", "tail"):
                upper = kind.name == "survival" or rows.bounds[1]
                reach = jnp.where(upper == (xi < 0), reach, 0)
            ratio = jnp.maximum(ratio, reach.max())
        return ratio
