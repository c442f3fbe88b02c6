"""Supports that move with a law's parameters and may be open at either end.

NumPyro transforms a latent site with its current bounds only when the support is an instance of
its own `interval`, whose bijection is NaN at an infinite end. Hence these subclasses.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints, transforms
from numpyro.distributions.transforms import biject_to

from ggjax.families import gev
from ggjax.families.calling._arrays import Numbers, promote
from ggjax.families.laws._gev_standard import from_gumbel_variate, gumbel_variate


class _FieldsAsLeaves:
    """NumPyro's pytree and equality protocols, for an object that is just its `fields`."""

    fields: tuple[str, ...]

    def __init__(self, *values: Numbers) -> None:
        vars(self).update(zip(self.fields, values, strict=True))

    def tree_flatten(self) -> tuple[tuple[Any, ...], Any]:
        return tuple(getattr(self, name) for name in self.fields), (self.fields, {})

    def eq(self, other: object, static: bool = False) -> Any:
        if type(other) is not type(self):
            return False
        same: Any = True
        for name in self.fields:
            same &= constraints.array_equiv(
                getattr(self, name), getattr(other, name), static=static
            )
        return same


class Between(_FieldsAsLeaves, constraints.interval):  # type: ignore[misc, valid-type]
    """An interval of which either end may be infinite, element by element."""

    fields: tuple[str, ...] = ("lower_bound", "upper_bound")

    def __call__(self, x: Numbers) -> Array:
        return jnp.greater_equal(x, self.lower_bound) & jnp.less_equal(x, self.upper_bound)

    def __repr__(self) -> str:
        return f"Interval(lower_bound={self.lower_bound}, upper_bound={self.upper_bound})"

    def feasible_like(self, prototype: Numbers) -> Array:
        return biject_to(self)(jnp.zeros(jnp.shape(prototype), jnp.result_type(prototype, float)))

    def within(self, low: Numbers, high: Numbers) -> "Between":
        """The part of this support that lies in (low, high)."""
        return Between(jnp.maximum(self.lower_bound, low), jnp.minimum(self.upper_bound, high))


class GEVSupport(Between):
    """The support of a GEV law, cut to (low, high)."""

    fields = ("loc", "scale", "xi", "low", "high")

    @property
    def lower_bound(self) -> Array:
        return jnp.maximum(self.low, gev.ppf(0.0, self.loc, self.scale, self.xi))

    @property
    def upper_bound(self) -> Array:
        return jnp.minimum(self.high, gev.ppf(1.0, self.loc, self.scale, self.xi))

    def within(self, low: Numbers, high: Numbers) -> Between:
        ends = jnp.maximum(self.low, low), jnp.minimum(self.high, high)
        return GEVSupport(self.loc, self.scale, self.xi, *ends)


class JointSupport(constraints.independent, constraints.interval):  # type: ignore[misc, valid-type]
    """`independent`, but still an interval, so that NumPyro still sees its ends move."""

    def __init__(self, base_constraint: Between, reinterpreted_batch_ndims: int) -> None:
        self.base_constraint = base_constraint
        self.reinterpreted_batch_ndims = reinterpreted_batch_ndims

    @property
    def lower_bound(self) -> Array:
        return self.base_constraint.lower_bound

    @property
    def upper_bound(self) -> Array:
        return self.base_constraint.upper_bound


class ObservedOnly(constraints.Constraint):
    """The support of a site that cannot be latent. It is `inner`, but has no bijection."""

    def __init__(self, inner: constraints.Constraint) -> None:
        self.inner = inner

    def __call__(self, x: Numbers) -> Array:
        return self.inner(x)

    def __repr__(self) -> str:
        return repr(self.inner)

    @property
    def lower_bound(self) -> Numbers:
        return as_between(self.inner).lower_bound

    @property
    def upper_bound(self) -> Numbers:
        return as_between(self.inner).upper_bound

    def feasible_like(self, prototype: Numbers) -> Array:
        return self.inner.feasible_like(prototype)

    def tree_flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (self.inner,), (("inner",), {})

    def eq(self, other: object, static: bool = False) -> Any:
        return self.inner.eq(getattr(other, "inner", other), static=static)


class _FixedObservedOnly(ObservedOnly, constraints.ParameterFreeConstraint):
    """The same for a support without parameters, on which `MixtureSameFamily` insists."""


def observed_only(support: constraints.Constraint) -> ObservedOnly:
    """`support`, for a site that must be observed."""
    fixed = isinstance(support, constraints.ParameterFreeConstraint)
    return (_FixedObservedOnly if fixed else ObservedOnly)(support)


@biject_to.register(ObservedOnly)
@biject_to.register(_FixedObservedOnly)
def _refuse_latent(support: ObservedOnly) -> transforms.Transform:
    raise ValueError(
        "a site with censored rows, a background or a cured share needs obs=: a sampler could not "
        "give its law. To impute a finite time, sample it from Truncated(base, low, high)"
    )


def as_between(support: constraints.Constraint) -> Between:
    """Any scalar continuous support, as an interval."""
    if isinstance(support, Between):
        return support
    return Between(
        getattr(support, "lower_bound", -jnp.inf), getattr(support, "upper_bound", jnp.inf)
    )


class _OntoInterval(_FieldsAsLeaves, transforms.Transform):
    """A sigmoid between two ends, an exponential from one, the identity with none."""

    fields = ("lower", "upper")
    lower: Numbers
    upper: Numbers
    sign = 1

    @property
    def codomain(self) -> Between:
        return Between(self.lower, self.upper)

    def _ends(self) -> tuple[Array, Array, Array, Array]:
        """Whether each end is finite, and finite stand-ins that are still in order."""
        has_lower, has_upper = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        lower = jnp.where(has_lower, self.lower, jnp.where(has_upper, self.upper, 1) - 1)
        return has_lower, has_upper, lower, jnp.where(has_upper, self.upper, lower + 1)

    def __call__(self, x: Numbers) -> Array:
        has_lower, has_upper, lower, upper = self._ends()
        step = jnp.exp(jnp.where(has_lower == has_upper, 0, jnp.where(has_lower, x, -x)))
        share = (upper - lower) * jax.nn.sigmoid(jnp.where(x > 0, -x, x))
        closed = jnp.where(x > 0, upper - share, lower + share)
        return jnp.where(
            has_lower,
            jnp.where(has_upper, closed, lower + step),
            jnp.where(has_upper, upper - step, x),
        )

    def _inverse(self, y: Numbers) -> Array:
        has_lower, has_upper, lower, upper = self._ends()
        odds = jnp.where(has_lower, y - lower, 1) / jnp.where(has_upper, upper - y, 1)
        return jnp.where(has_lower | has_upper, jnp.log(odds), y)

    def log_abs_det_jacobian(self, x: Numbers, y: Numbers, intermediates: Any = None) -> Array:
        has_lower, has_upper, lower, upper = self._ends()
        width = jnp.where(has_lower & has_upper, upper - lower, 1)
        closed = jnp.log(width) - jax.nn.softplus(x) - jax.nn.softplus(-x)
        return jnp.where(has_lower, jnp.where(has_upper, closed, x), jnp.where(has_upper, -x, 0))


class _FromGumbel(_FieldsAsLeaves, transforms.Transform):
    """The map from a Gumbel variable to a GEV one.

    An exponential measured from the end of the support would jump as xi crosses 0 and the end
    changes sides. This is smooth there, and leaves a sampler a variable free of the parameters.
    """

    fields = ("loc", "scale", "xi")
    loc: Numbers
    scale: Numbers
    xi: Numbers
    sign = 1

    @property
    def codomain(self) -> GEVSupport:
        return GEVSupport(self.loc, self.scale, self.xi, -jnp.inf, jnp.inf)

    def __call__(self, x: Numbers) -> Array:
        x, loc, scale, xi = promote(x, self.loc, self.scale, self.xi)
        return loc + scale * from_gumbel_variate(x, xi)

    def _inverse(self, y: Numbers) -> Array:
        y, loc, scale, xi = promote(y, self.loc, self.scale, self.xi)
        finite = jnp.isfinite(y)
        x, inside = gumbel_variate(jnp.where(finite, y - loc, 0) / scale, xi)
        return jnp.where(finite & inside, x, jnp.where(y > loc, jnp.inf, -jnp.inf))

    def log_abs_det_jacobian(self, x: Numbers, y: Numbers, intermediates: Any = None) -> Array:
        # Where y rounds onto the end the density may be inf, which would trap a sampler for good.
        rounding = 8 * jnp.finfo(y.dtype).eps * (1 + jnp.abs(self.xi * self.loc / self.scale))
        resolved = self.xi * x > jnp.log(rounding)
        return jnp.where(resolved, jnp.log(self.scale) + self.xi * x, -jnp.inf)


@biject_to.register(Between)
def _onto_between(support: Between) -> transforms.Transform:
    return _OntoInterval(support.lower_bound, support.upper_bound)


@biject_to.register(GEVSupport)
def _onto_gev(support: GEVSupport) -> transforms.Transform:
    from_gumbel = _FromGumbel(support.loc, support.scale, support.xi)
    ends = from_gumbel.inv(support.low), from_gumbel.inv(support.high)
    return transforms.ComposeTransform([_OntoInterval(*ends), from_gumbel])


@biject_to.register(JointSupport)
def _onto_joint(support: JointSupport) -> transforms.Transform:
    each = biject_to(support.base_constraint)
    return transforms.IndependentTransform(each, support.reinterpreted_batch_ndims)


def joint(support: constraints.Constraint, dimensions: int) -> constraints.Constraint:
    """`support` for each element of an event with that many dimensions."""
    if dimensions == 0:
        return support
    if isinstance(support, JointSupport):
        return JointSupport(support.base_constraint, support.event_dim + dimensions)
    kind = JointSupport if isinstance(support, Between) else constraints.independent
    return kind(support, dimensions)
