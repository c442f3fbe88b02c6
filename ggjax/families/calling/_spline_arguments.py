"""How the functions of `ggjax.spline` take their arguments, two of which have a trailing axis."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax.families.calling import _eager
from ggjax.families.calling._arrays import as_array, runner

_Arguments = ParamSpec("_Arguments")
_STATIC = ("scale", "log_p", "shape")


def _columns(knots: Array, gamma: Array) -> list[list[Any]]:
    if not (np.ndim(gamma) and np.ndim(knots) and gamma.shape[-1] == knots.shape[-1] >= 2):
        raise ValueError(
            "gamma and knots need last axes of one length, 2 or more: the knots include the two "
            f"ends, and each has a coefficient. Their shapes are "
            f"{np.shape(gamma)} and {np.shape(knots)}"
        )
    if _eager.is_ordinary([knots, gamma]):
        return [list(np.moveaxis(np.asarray(array), -1, 0)) for array in (knots, gamma)]
    return [list(jnp.unstack(jnp.asarray(array), axis=-1)) for array in (knots, gamma)]


def unstacking(function: Callable[_Arguments, Array]) -> Callable[_Arguments, Array]:
    """Like `elementwise`, but hands `function` its gamma and knots as lists of arrays."""
    signature = inspect.signature(function)
    static = [name for name in signature.parameters if name in _STATIC]
    point = [n for n in signature.parameters if n not in (*_STATIC, "key", "gamma", "knots")]
    run = runner(function, [*point, "knots", "gamma"], static)

    @functools.wraps(function)
    def public(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Array:
        given = signature.bind(*args, **kwargs).arguments
        if not isinstance(given.get("scale", ""), str):
            raise TypeError(f"scale must be 'hazard', 'odds' or 'normal', not {given['scale']!r}")
        *numbers, knots, gamma = (as_array(given.pop(n)) for n in (*point, "knots", "gamma"))
        return run([*numbers, *_columns(knots, gamma)], given)

    return public
