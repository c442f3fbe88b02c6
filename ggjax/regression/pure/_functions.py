"""A model's likelihood, laws and predictions, as compiled functions of its arrays and of `b`."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import PartitionSpec
from numpyro.distributions import Distribution

from ggjax import distributions
from ggjax.distributions._fitted import Lifetimes
from ggjax.distributions._foreign import tails_of
from ggjax.families.building import _defaults
from ggjax.families.building._background import Steps, steady_background, stepped_background
from ggjax.regression.model._likelihood import Likelihood, Rows
from ggjax.regression.model._placing import on_each_device
from ggjax.regression.model._terms import Predictor
from ggjax.regression.pure._arrays import Arrays, Form, People
from ggjax.special._elementary import by_precision

Offsets = Mapping[int, Array]  # by the place of the parameter


def _prepared(form: Form, arrays: Arrays, b: Array, offsets: Offsets) -> tuple[Any, ...]:
    """All in the type of `b`, in which held coefficients take their values."""

    def cast(leaf: Any) -> Any:
        leaf = jnp.asarray(leaf)
        return leaf.astype(b.dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    arrays, offsets = jax.tree.map(cast, (arrays._replace(priors=None), offsets))  # type: ignore[arg-type]
    if len(held := np.flatnonzero(~form.spec.free)):
        b = b.at[held].set(arrays.start[held])
    return arrays, b, offsets


def _shifted(predictors: Any, offsets: Offsets, rows: Any) -> tuple[Predictor, ...]:
    return tuple(
        Predictor(each.terms, each.shifted(offsets[i][rows])) if i in offsets else each
        for i, each in enumerate(predictors)
    )


def _summed(
    form: Form, share: Callable[[Likelihood, Array], Array], arrays: Arrays, *unknowns: Any
) -> Array:
    """The `share` of all the rows, wherever they are."""

    def own(likelihood: Likelihood, b: Array, offsets: Offsets) -> Array:
        def moved(rows: Rows) -> Rows:
            return rows._replace(predictors=_shifted(rows.predictors, offsets, rows.place))

        likelihood = likelihood.changed(moved)
        value = share(likelihood, b) + _barrier(form, likelihood, b)
        return value if form.mesh is None else jax.lax.psum(value, form.mesh.axis_names)

    arrays, b, offsets = _prepared(form, arrays, *unknowns)
    assert arrays.observed is not None
    function = own if form.mesh is None else on_each_device(own, form.mesh, PartitionSpec())
    return function(arrays.observed.likelihood, b, offsets)


def _barrier(form: Form, likelihood: Likelihood, b: Array) -> Any:
    """-inf where a spline falls for some row, if that is to be refused, and otherwise 0."""
    if not form.rising or (basis := form.spec.family.base.basis) is None:
        return 0.0
    rises, count = jnp.asarray(True), len(likelihood.constants)
    for rows in likelihood.kinds.values():
        _, slope, *bends = likelihood.arguments(rows, jax.lax.stop_gradient(b))[:count]
        slope += jnp.finfo(b.dtype).eps ** 0.5  # a fit may lie on the bound
        rises &= basis.rises([0 * slope, slope, *bends], list(likelihood.constants)).all()
    return jnp.where(rises, 0, -jnp.inf).astype(b.dtype)


@functools.partial(jax.jit, static_argnums=0)
def loglik(form: Form, arrays: Arrays, b: Array, offsets: Offsets) -> Array:
    return _summed(form, Likelihood.total, arrays, b, offsets)


@functools.partial(jax.jit, static_argnums=0)
def pointwise(form: Form, arrays: Arrays, b: Array, offsets: Offsets) -> Array:
    lines = 0 if form.spec.external is None else len(form.spec.external)
    share = functools.partial(Likelihood.pointwise, count=form.rows + 2 * lines)
    shares = _summed(form, share, arrays, b, offsets)
    # A line of counts is two observations: its survivors, and its deaths.
    return jnp.append(shares[: form.rows], shares[form.rows :].reshape(2, lines).sum(axis=0))


@functools.partial(jax.jit, static_argnums=0)
def linear_predictors(form: Form, arrays: Arrays, b: Array, offsets: Offsets) -> list[Array]:
    """A value a row, or 0-d where the rows share it."""
    arrays, b, offsets = _prepared(form, arrays, b, offsets)
    return [each(b) for each in _shifted(arrays.predictors, offsets, slice(None))]


def law_of(form: Form, arrays: Arrays, etas: list[Array], shape: tuple[int, ...]) -> Distribution:
    family, dtype = form.spec.family, etas[0].dtype
    arguments = family.arguments(etas, list(jnp.asarray(arrays.constants, dtype)))
    if family.distribution is not None:
        return family.distribution(distributions, *arguments).expand(shape)  # type: ignore[no-any-return]
    return Lifetimes(family.law.law, arguments, jnp.asarray(arrays.middle, dtype), shape)


def _steps(people: People) -> tuple[Array, Array]:
    """When each row next enters a cell of the life table, and the rate that it meets there."""
    years, ages, rates, stratum, year, age, a_year = people
    year, age, now = year[:, None], age[:, None], jnp.zeros((len(age), 2), age.dtype)
    starts = jnp.sort(jnp.hstack([now, years - year, ages - age]).clip(0))
    within = (starts + jnp.append(starts[:, 1:], 2 * starts[:, -1:] + 1, axis=1)) / 2
    cell = (
        jnp.searchsorted(*pair, side="right")
        for pair in ((years, year + within), (ages, age + within))
    )
    # Rounding must not leave a birthday in the step before it.
    starts = (starts - by_precision(starts, 1e-11, 3e-5) * a_year).clip(0)
    return starts, rates[stratum[:, None], *cell]


class _AllCauses(Lifetimes):
    """Each row's law beside its life table. The two hazards take their limits apart."""

    def __init__(self, own: Lifetimes, people: People, decay: Array) -> None:
        starts, rates = _steps(people)
        self._own, self._steps = own, Steps.of(starts, rates + decay)
        self._person = jnp.arange(len(rates), dtype=rates.dtype)[:, None]
        arguments = *own.arguments, self._person, *self._steps
        super().__init__(stepped_background(own.law), arguments, own.middle, own.batch_shape)

    def hazard(self, value: Any) -> Array:
        y = jnp.log(jax.lax.stop_gradient(value))
        return self._own.hazard(value) + self._steps.rates[self._steps.at(y, self._person)]  # type: ignore[no-any-return]

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return jnp.where(
            value == jnp.inf, -jnp.inf, jnp.log(self.hazard(value)) + self.log_sf(value)
        )


def _restricted_mean(law: Lifetimes, t: Array, endless: bool) -> Array:
    ordinary = (t > 0) & (t < jnp.inf)
    y = jnp.where(ordinary, jnp.log(jnp.where(ordinary, t, 1)), law.middle.reshape(()))
    value = _defaults.rmst(law.law, y, *law._form().parameters)
    ends = jnp.where(t == 0, 0, law.mean if endless else jnp.nan)
    return jnp.where(ordinary, value, ends)


def _return_level(law: Any, periods: Array, log_rate: Array, peaks: bool) -> Array:
    log_tail = -jnp.log(periods) - log_rate
    valid = (log_tail < 0) | (peaks & (log_tail < 8 * jnp.finfo(log_tail.dtype).eps))
    tails, inside = tails_of(law), (log_tail < 0) & (log_tail > -jnp.inf)
    level = tails.quantile(jnp.where(inside, log_tail, -1), jnp.asarray(True))
    end = jnp.where(log_tail < 0, tails.support().upper_bound, tails.support().lower_bound)
    return jnp.where(inside, level, jnp.where(valid, jax.lax.stop_gradient(end), jnp.nan))


_OF_LAW: dict[str, Callable[[Any, Array], Array]] = {
    "survival": lambda law, t: law.sf(t),
    "cure": lambda law, t: law.sf(t),
    "cdf": lambda law, t: law.cdf(t),
    "density": lambda law, t: jnp.exp(law.log_prob(t)),
    "hazard": lambda law, t: law.hazard(t),
    "cumhazard": lambda law, t: law.cumhazard(t),
    "mean": lambda law, _: law.mean,
    "median": lambda law, p: law.icdf(p),
    "quantile": lambda law, p: law.icdf(p),
}


@dataclasses.dataclass(frozen=True)
class Quantity:
    """What is predicted. `endless` says that some time is known to be inf."""

    what: str
    all_cause: bool
    endless: bool


@functools.partial(jax.jit, static_argnums=(0, 1))
def predict(
    form: Form,
    asked: Quantity,
    arrays: Arrays,
    b: Array,
    offsets: Offsets,
    points: Array,
    decay: Any,
) -> Array:
    etas = linear_predictors(form, arrays, b, offsets)
    arrays, points = _prepared(form, arrays, b, {})[0], points.astype(b.dtype)
    law: Any = law_of(
        form, arrays, [eta[:, None] if eta.ndim else eta for eta in etas], (form.rows, 1)
    )
    # Discounting is a background too, since time t counts exp(-decay·t).
    steady = jnp.asarray(0 if decay is None else decay, b.dtype), jnp.zeros((), b.dtype)
    if asked.all_cause and arrays.people is not None:
        law = _AllCauses(law, arrays.people, steady[0])
    elif decay is not None:
        law = Lifetimes(
            steady_background(law.law), (*law.arguments, *steady), law.middle, law.shape()
        )
    if asked.what == "rmst":
        value = _restricted_mean(law, points, asked.endless)
    elif asked.what == "return_level":
        value = _return_level(law, points, arrays.log_rate, form.spec.exceedances is not None)
    else:
        value = _OF_LAW[asked.what](law, points)
    value = jnp.where(points >= form.spec.family.origin, value, jnp.nan)
    return jnp.broadcast_to(value, (form.rows, len(points)))
