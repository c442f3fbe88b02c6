"""The log-likelihood of censored rows.

What the data decide is worked out in NumPy. The rest is one compiled function, which holds one
kernel for each kind of row that is present. NumPyro takes a model's first gradient operation by
operation, and would otherwise compile each of them apart.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from ggjax.distributions._base import concrete, is_known
from ggjax.distributions._first_gradient import with_quick_gradient
from ggjax.distributions._foreign import form_of, has_form, origin_of, tails_of
from ggjax.distributions._rows import Rows, choose, on_rows, sharded, stack
from ggjax.distributions._tails import log_ratio
from ggjax.families.building._builders import log_sum


class Columns(NamedTuple):
    """The data. Only `value` is always there."""

    value: Any
    upper: Any
    entry: Any
    background: Any


class Kinds(NamedTuple):
    """Which rows are exact, right-censored, and bounded above."""

    exact: Any
    right: Any
    bounded: Any


class _Plan(NamedTuple):
    """The work to do. None marks a part that no row needs.

    Attributes:
        survivors: The rows that need a log tail at `starts`, stacked on a first axis.
        starts: The censored rows' lower ends, then the times of entry.
        early: Exact rows that precede their entry.
    """

    columns: Columns
    lower: Any
    exact: Rows | None
    bounded: Rows | None
    survivors: Rows | None
    starts: dict[str, Any]
    early: Any
    invalid: Any


def _where(condition: Any, chosen: Any, other: Any) -> Any:
    """`where`, in NumPy when it can be, so that the result is still known while tracing."""
    traced = any(isinstance(array, jax.Array) for array in (condition, chosen, other))
    return (jnp if traced else np).where(condition, chosen, other)


def _column(array: Any) -> Any:
    """Data in NumPy if they are known while tracing. A weakly typed number stays weak."""
    weak = isinstance(array, float) or getattr(array, "weak_type", False)
    return array if array is None or weak or sharded(array) else concrete(array)


def _if_any(flags: Any) -> Any:
    return None if is_known(flags) and not flags.any() else flags


def log_likelihood(
    base: dist.Distribution, columns: Columns, kinds: Kinds, counted: Any, invalid: Any
) -> Array:
    """Each row's log-likelihood: 0 where it is not `counted`, and NaN where it is `invalid`."""
    value, upper, entry, background = columns = Columns(*map(_column, columns))
    arrays = jax.tree.leaves((columns, kinds, counted))
    shape = np.broadcast_shapes(base.shape(), *map(np.shape, arrays))
    origin, lower, early = origin_of(base), value, None
    if upper is not None:
        lower = _where(kinds.bounded & (value != value), -np.inf, value)
    if entry is not None:
        lower = _where(lower < entry, entry, lower)
        early = _if_any(kinds.exact & (concrete(value) < concrete(entry)))
    tails = {"censored": (kinds.right if background is None else kinds.right | kinds.exact, lower)}
    if entry is not None:
        tails["entry"] = counted & (concrete(entry) > origin), entry
    tails = {name: pair for name, pair in tails.items() if _if_any(pair[0]) is not None}

    pick = has_form(base) and not sharded((base, columns))
    survivors = None
    if tails:
        flags = stack([rows for rows, _ in tails.values()], shape)
        survivors = choose(flags, flags.shape if pick else None)
    # Times known to be ordinary need none of the base's care for limits.
    unusual = kinds.exact & ~((concrete(value) > origin) & (concrete(value) < np.inf))
    ordinary = has_form(base) and _if_any(unusual) is None
    exact = choose(kinds.exact)
    bounded = choose(kinds.bounded, shape if pick else None)
    starts = {name: start for name, (_, start) in tails.items()}
    plan = _Plan(columns, lower, exact, bounded, survivors, starts, early, _if_any(invalid))
    if not ordinary:
        return _evaluate(base, plan, shape, ordinary=False)
    return with_quick_gradient(_ordinary_rows, base, plan, shape)


def _evaluate(
    base: dist.Distribution, plan: _Plan, shape: tuple[int, ...], ordinary: bool
) -> Array:
    tails = form_of(base) if has_form(base) else tails_of(base)
    value, upper, _, background = plan.columns
    log_sf = {}
    if plan.survivors is not None:
        starts = jnp.stack([jnp.broadcast_to(start, shape) for start in plan.starts.values()])
        log_sf = dict(
            zip(plan.starts, on_rows(tails, "log_sf", plan.survivors, starts), strict=True)
        )
    total = log_sf.get("censored", jnp.zeros_like(tails.centre() * value))
    if plan.bounded is not None:
        total += on_rows(tails, "log_between", plan.bounded, plan.lower, upper)
    if plan.exact is not None:
        density = on_rows(tails if ordinary else tails_of(base), "logpdf", plan.exact, value)
        if background is not None:  # (h + rate)·S, where `total` holds log S
            some = background > 0
            log_rate = jnp.where(some, jnp.log(jnp.where(some, background, 1)), -jnp.inf)
            density = log_sum(density, log_rate + total)
        total = density if plan.exact.flags is None else jnp.where(plan.exact.flags, density, total)
    if plan.early is not None:
        total = jnp.where(plan.early, -jnp.inf, total)
    if "entry" in log_sf:
        total = log_ratio(total, log_sf["entry"])
    return total if plan.invalid is None else jnp.where(plan.invalid, jnp.nan, total)


@functools.partial(jax.jit, static_argnums=2)
def _ordinary_rows(base: dist.Distribution, plan: _Plan, shape: tuple[int, ...]) -> Array:
    return _evaluate(base, plan, shape, ordinary=True)
