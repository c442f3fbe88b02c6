"""Keeping every row inside a support that moves with the parameters, as the GEV's does.

At an end of it the density's slope has no bound. Each guard moves that end to infinity.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax.regression.bayes._priors import Priors
from ggjax.regression.bayes._stages import Stage
from ggjax.regression.model._likelihood import Likelihood, Rows
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._terms import STATIC, Groups

_TINY = 1e-30
_FAR = 1e3  # standard deviations


class Guard(NamedTuple):
    """The position in `b` of the intercept that gives way, and the family's `support`."""

    position: int
    support: Callable[..., Sequence[Any]]

    def __repr__(self) -> str:  # it is part of the name of stored code, beside the law's
        return f"Guard({self.position})"

    def reaches(self, likelihood: Likelihood, b: Array) -> Iterator[tuple[Rows, Array, Array]]:
        """How far toward an end each row lies, which is 1 there; and what 1 in its loc adds.

        Both are 0 for a row that may lie beyond the end.
        """
        for kind, rows in likelihood.kinds.items():
            loc, log_scale, xi = self.support(*likelihood.arguments(rows, b))
            value, per_scale = rows.bounds[0], jnp.exp(-log_scale)
            if kind.name == "interval":  # only its nearer end has to be inside
                value = jnp.where(xi > 0, value + rows.bounds[1], value)
            reach, rate = -xi * (value - loc) * per_scale, xi * per_scale
            if kind.name in ("survival", "tail"):
                upper = kind.name == "survival" or rows.bounds[1]
                reach, rate = (jnp.where(upper == (xi < 0), each, 0) for each in (reach, rate))
            yield rows, reach, rate

    def farthest(self, likelihood: Likelihood, b: Array) -> Array:
        """least/s, where `least` is the scale at which some row would sit on an end."""
        each = (reach.max() for _, reach, _ in self.reaches(likelihood, b))
        return functools.reduce(jnp.maximum, each, jnp.zeros(()))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class GroupGuard:
    """Each group's own intercept gives way, so that the worst row of all moves no other group.

    Attributes:
        guard: With the position of the first group's.
        width: That of its term.
        place: Its stage, and its place among that stage's effects.
        on_scale: Whether it is of the log scale, and not of the location.
        information: What each group's rows say about it, which sets how soon it gives way.
    """

    guard: Guard = dataclasses.field(metadata=STATIC)
    width: int = dataclasses.field(metadata=STATIC)
    place: tuple[int, int] = dataclasses.field(metadata=STATIC)
    on_scale: bool = dataclasses.field(metadata=STATIC)
    information: Any

    def nearness(self, likelihood: Likelihood, b: Array) -> Array:
        """(ends, groups): minus how far each intercept can fall, and for a location, rise."""
        found = jnp.full((len(self.information), 2 - self.on_scale), -1 / _TINY)
        for rows, reach, rate in self.guard.reaches(likelihood, b):
            terms = (term for predictor in rows.predictors for term in predictor.terms)
            own = next(t for t in terms if isinstance(t, Groups) and t.start == self.guard.position)
            if self.on_scale:
                near = [reach]
            else:
                gap = (reach - 1) / jnp.maximum(jnp.abs(rate), _TINY)
                near = [jnp.where(binds, gap, -1 / _TINY) for binds in (rate < 0, rate > 0)]
            found = found.at[own.index // self.width].max(jnp.stack(near, axis=-1))
        return jnp.log(jnp.maximum(found.T, _TINY)) if self.on_scale else found.T

    def inside(self, nearness: Array, root: Array, z: Array) -> tuple[Array, Array]:
        """The stage's normals, moved inside by a softplus at each end; and the log Jacobian."""
        direction = list[Any]()  # the move in z that adds 1 to the intercept alone
        for i, line in enumerate(root):
            known = sum(line[j] * each for j, each in enumerate(direction))
            direction.append((float(i == self.place[1]) - known) / line[i])
        step = jnp.stack(direction)
        spread = jax.lax.rsqrt(step @ step + self.information)
        near = jnp.maximum(nearness / spread, -_FAR - jnp.maximum(nearness[::-1] / spread, 0))
        pushes = jax.nn.softplus(near)
        push, log_jacobian = pushes[0], -pushes.sum()
        if not self.on_scale:
            push, log_jacobian = (
                push - pushes[1],
                log_jacobian + jnp.log(-jnp.expm1(near.sum(0))).sum(),
            )
        return z + step[:, None] * (spread * push), log_jacobian

    def informed(self, stages: Sequence[Stage]) -> "GroupGuard":
        stage, own = stages[self.place[0]], self.place[1]
        information = np.maximum(stage.information[own, own], 0)
        if stage.rotation is not None:
            information = stage.rotation**2 @ information
        return dataclasses.replace(self, information=information)


def guards_for(
    spec: Spec, priors: Priors, stages: Sequence[Stage]
) -> tuple[Guard | None, GroupGuard | None]:
    """At most one: the finest groups' if they have an intercept to move, or else the scale's."""
    family = spec.family
    if family.support is None or family.scale is None:
        return None, None
    for place, stage in reversed(list(enumerate(stages))):
        for parameter in (*family.with_role("location"), family.scale):
            before = 0
            for i in stage.terms:
                term = spec.groups[i]
                if spec.position_of(term) == parameter and term.design.names[0] == "Intercept":
                    guard = Guard(len(spec.names) + spec.effect_slices[i].start, family.support)
                    how = term.width, (place, before), parameter == family.scale
                    return None, GroupGuard(guard, *how, np.zeros(term.grouping.size))
                before += term.width
    scale, bounded = spec.intercept(family.scale), [c.position for c in priors.chosen if c.bounded]
    if scale is None or scale in bounded or not spec.free[scale]:
        return None, None
    return Guard(scale, family.support), None
