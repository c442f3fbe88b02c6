"""The one compiled piece of a fit: each row's derivatives in its linear predictors."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ggjax.families.building._law import Law
from ggjax.regression.model._likelihood import Kind, row_loglik


class Derivatives(NamedTuple):
    """An elementwise function of k arrays, and its derivatives for each pair (i, j <= i)."""

    value: Any
    firsts: Any
    seconds: Any

    def first(self, i: Any) -> Any:
        return self.firsts[i * (i + 1) // 2]

    def second(self, i: int, j: int) -> Any:
        i, j = max(i, j), min(i, j)
        return self.seconds[i * (i + 1) // 2 + j]


def row_derivatives(function: Callable[..., Any], etas: Sequence[Any]) -> Derivatives:
    """Differentiate `function(etas)` twice, in forward mode.

    One batch over the pairs, left unsliced, compiles to half the work of nested Jacobians.
    """

    def along(inner: Callable[..., Any], direction: jax.Array) -> Callable[..., Any]:
        tangents = [jnp.full_like(eta, direction[i]) for i, eta in enumerate(etas)]
        return lambda at: jax.jvp(inner, [at], [tangents])

    def pair(u: jax.Array, v: jax.Array) -> Derivatives:
        (value, first), (_, second) = along(along(function, u), v)(list(etas))
        return Derivatives(value, first, second)

    directions = np.eye(len(etas))[np.array(np.tril_indices(len(etas)))]
    return jax.vmap(pair, out_axes=Derivatives(None, 0, 0))(*directions)


def loglik_kernel(
    law: Law, kind: tuple[Any, ...], predictors: int, place: int, constants: int
) -> Callable[..., tuple[Any, ...]]:
    """From the linear predictors, the constants and the bounds of a term's rows, to `Derivatives`.

    Among the law's arguments the constants go at `place`.
    """

    def loglik_derivatives(*arrays: jax.Array) -> tuple[Any, ...]:
        known, bounds = (
            arrays[predictors : predictors + constants],
            arrays[predictors + constants :],
        )

        def loglik(etas: Sequence[jax.Array]) -> jax.Array:
            return row_loglik(law, Kind(*kind), [*etas[:place], *known, *etas[place:]], *bounds)

        return tuple(row_derivatives(loglik, arrays[:predictors]))

    return loglik_derivatives
