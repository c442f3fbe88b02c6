"""A law's functions on NumPy arrays, compiled for a few fixed block sizes that suit a CPU."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ggjax.families.building import _defaults
from ggjax.families.building._law import Law
from ggjax.regression.model._blocks import Job, compiled, cores, in_blocks
from ggjax.regression.model._devices import for_threads, own_settings
from ggjax.regression.model._family import NamedLaw
from ggjax.regression.prediction._dual import Dual, chained, plain

_FUNCTIONS: dict[str, Callable[[Law], Any]] = {
    "logpdf": lambda law: law.logpdf,
    "logsf": lambda law: functools.partial(law.log_tail, upper=True),
    "logcdf": lambda law: functools.partial(law.log_tail, upper=False),
    "loghazard": lambda law: law.loghazard,
    "isf": lambda law: functools.partial(_defaults.quantile, law, upper=True),
    "rmst": lambda law: law.rmst,
    "mean": lambda law: law.mean,
    "log_cured": lambda law: law.log_cured,
}
_FLAT_BLOCK, _DEAR_BLOCK = 2048, 256
_FEW_CELLS = 1 << 13  # up to this, even unoptimised code takes a few milliseconds
MANY_CELLS = 1 << 18  # beyond this, a kernel that broadcasts repays its compilation
_DRAWS_AT_ONCE = 64
_GRIDS = ((128, 25), (256, 5), (512, 1), (16, 128), (1, 256))  # rows and points
_STEP_COST = 300  # of starting on one draw's block, in cells


def evaluate(law: NamedLaw, name: str, *arrays: Any) -> Any:
    """The function `name` of arrays that broadcast to (draws, rows, points), or of `Dual`s."""
    active = tuple(i for i, each in enumerate(arrays) if isinstance(each, Dual))
    values = [np.asarray(plain(each), float) for each in arrays]
    shape = np.broadcast_shapes(*(each.shape for each in values))
    if not active and math.prod(shape) > MANY_CELLS:
        return _on_grid(law, name, values, shape, None)
    size = _FLAT_BLOCK if law.cost == 1 else _DEAR_BLOCK
    block, haste = ((size,), float), 2 if math.prod(shape) <= _FEW_CELLS else 1
    haste = haste if law.cost == 1 else 0
    (function,) = compiled(Job(with_partials, law, (name, active), (block,) * len(values), haste))
    with own_settings():
        flat = [np.broadcast_to(each, shape).ravel() for each in values]
        value, *partials = (each.reshape(shape) for each in in_blocks(function, flat, size))
    return chained(value, partials, [arrays[i] for i in active]) if active else value


def weighted_sum(law: NamedLaw, name: str, weights: np.ndarray, *arrays: Any) -> np.ndarray:
    """(draws, points): the sum over the rows of `weights` times exp of the function."""
    values = [np.asarray(each, float) for each in arrays]
    return _on_grid(law, name, values, np.broadcast_shapes(*(v.shape for v in values)), weights)


def with_partials(law: Law, name: str, active: tuple[int, ...]) -> Callable[..., Any]:
    """The function's value, and its partial derivative in each of the `active` arguments."""
    function = _FUNCTIONS[name](law)

    def value_and_partials(*arrays: jax.Array) -> list[jax.Array]:
        def of_active(*moved: jax.Array) -> jax.Array:
            given = dict(zip(active, moved, strict=True))
            value = function(*(given.get(i, each) for i, each in enumerate(arrays)))
            return jnp.broadcast_to(value, jnp.broadcast_shapes(*map(jnp.shape, arrays)))

        def along(direction: Any) -> Any:
            point = [arrays[i] for i in active]
            return jax.jvp(of_active, point, list(map(jnp.full_like, point, direction)))

        if not active:
            return [of_active()]
        value, partials = jax.vmap(along, out_axes=(None, 0))(np.eye(len(active)))
        return [value, *partials]

    return value_and_partials


def to_sum(law: Law, name: str) -> Callable[..., Any]:
    """exp of the function."""
    if name == "logsf" and law.survival is not None:
        return law.survival
    return lambda *arrays: jnp.exp(_FUNCTIONS[name](law)(*arrays))


def _grid(law: Law, name: str, rows: int, points: int, summed: bool) -> Callable[..., Any]:
    """Draw by draw, so that a parameter that the rows share stays one number."""
    function = to_sum(law, name) if summed else _FUNCTIONS[name](law)
    rows_last = rows >= points  # the longer axis is the one to vectorise

    def over_draws(count: jax.Array, weights: jax.Array, *arrays: jax.Array) -> jax.Array:
        def one_draw(draw: jax.Array, results: jax.Array) -> jax.Array:
            own = [each[draw if len(each) > 1 else 0] for each in arrays]
            own = [a[0, 0] if a.size == 1 else a.T if rows_last else a for a in own]
            grid = (points, rows) if rows_last else (rows, points)
            value = jnp.broadcast_to(function(*own), grid)
            if summed:
                return results.at[draw].set(value @ weights if rows_last else weights @ value)
            return results.at[draw].set(value.T if rows_last else value)

        shape = (_DRAWS_AT_ONCE, points) if summed else (_DRAWS_AT_ONCE, rows, points)
        return jax.lax.fori_loop(0, count, one_draw, jnp.zeros(shape))

    return over_draws


def _on_grid(
    law: NamedLaw,
    name: str,
    arrays: Sequence[np.ndarray],
    shape: tuple[int, ...],
    weights: np.ndarray | None,
) -> np.ndarray:
    def cost(grid: tuple[int, int]) -> int:
        return -(-shape[1] // grid[0]) * -(-shape[2] // grid[1]) * (math.prod(grid) + _STEP_COST)

    block, summed = (_DRAWS_AT_ONCE, *min(_GRIDS, key=cost)), weights is not None
    arrays = [each.reshape((1,) * (3 - each.ndim) + each.shape) for each in arrays]
    shapes = [tuple(b if n > 1 else 1 for b, n in zip(block, a.shape, strict=True)) for a in arrays]
    arguments = (((), np.int32), (block[1:2], float), *((each, float) for each in shapes))
    (function,) = compiled(Job(_grid, law, (name, *block[1:], summed), arguments, False))
    result = np.zeros((shape[0], shape[2]) if summed else shape)
    weights = np.pad(np.ones(shape[1]) if weights is None else weights, (0, block[1]))

    def some_draws(first: int) -> None:
        draws = slice(first, min(first + block[0], shape[0]))
        count = draws.stop - first
        for row, point in itertools.product(*map(range, (0, 0), shape[1:], block[1:])):
            parts = [
                block_of(a, (first, row, point), s) for a, s in zip(arrays, shapes, strict=True)
            ]
            found = np.asarray(function(np.int32(count), weights[row : row + block[1]], *parts))
            if summed:
                into = result[draws, point : point + block[2]]
            else:
                into = result[draws, row : row + block[1], point : point + block[2]]
            into += found[tuple(map(slice, into.shape))]

    def quietly(first: int) -> None:
        with np.errstate(all="ignore"):
            some_draws(first)

    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(for_threads(quietly), range(0, shape[0], block[0])))
    return result


def block_of(array: np.ndarray, corner: Sequence[int], shape: Sequence[int]) -> np.ndarray:
    """The block from `corner` in the first axes, padded with copies of its edge."""
    for axis, (start, size) in enumerate(zip(corner, shape, strict=True)):
        if array.shape[axis] > 1 or size > 1:
            array = array.take(np.arange(start, start + size), axis, mode="clip")
    return array
