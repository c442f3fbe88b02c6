"""The rows of many groups in tiles of eight, and what compiled code makes of a block of them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax.regression.design._grouping import Runs
from ggjax.regression.estimation._kernels import Derivatives, loglik_kernel
from ggjax.regression.model._family import NamedLaw
from ggjax.regression.model._likelihood import Kind, Rows, row_loglik
from ggjax.regression.model._terms import Columns, Predictor
from ggjax.special._elementary import stored

TILE = 8


class Tiled(NamedTuple):
    """The rows of one kind. A group's last tile is filled with its last row, at weight zero.

    Attributes:
        tiles: (tiles, lines, `TILE`). The lines are the weights, the predictors' and the bounds.
        places: (tiles, `TILE`): each one's row in the pool.
        runs: Which of the tiles are each group's.
    """

    tiles: np.ndarray
    places: np.ndarray
    runs: Runs

    @classmethod
    def of(cls, term: Rows, pooled: Runs, unit: np.ndarray, lines: list[np.ndarray]) -> "Tiled":
        """`unit` is each group's unit of weight, and `lines` have a value for each pooled row."""
        owners = pooled.owners()[term.place]
        order = np.argsort(owners, kind="stable")
        rows = Runs.of(np.bincount(owners, minlength=len(unit)))
        tiles = Runs.of(-(-rows.sizes // TILE))
        groups = tiles.owners()[:, None]
        within = (np.arange(len(groups))[:, None] - tiles.starts[groups]) * TILE + np.arange(TILE)
        chosen = order[rows.starts[groups] + np.minimum(within, rows.sizes[groups] - 1)]
        places = term.place[chosen]
        weight = term.weight[chosen] * (within < rows.sizes[groups]) / unit[groups]
        own = [weight, *(line[places] for line in lines), *(each[chosen] for each in term.bounds)]
        return cls(np.stack(own, 1), places, tiles)


class Block(NamedTuple):
    """Some groups, each in a slot, and then for each kind of row their tiles in turn.

    Attributes:
        used: Whether each slot holds a group.
        common: (slots, lines): those of the predictors that are one number for a whole group.
        owners: The slot of each tile. For a spare one, it is the number of slots.
    """

    used: Any
    common: Any
    owners: list[Any]
    tiles: list[Any]


class Form(NamedTuple):
    """All that the code of a batch depends on, but for the size of a block.

    Attributes:
        widths: How many coordinates move each linear predictor.
        shared: Whether each is one number for a whole group.
        place: Where the constants go among the law's arguments.
        tiles_at_once: How many one step of a pass takes.
    """

    law: NamedLaw
    kinds: tuple[Kind, ...]
    widths: tuple[int, ...]
    shared: tuple[bool, ...]
    place: int
    tiles_at_once: int = 0

    def expansion(
        self, kind: Kind, tiles: Array, common: Array, z: Array, constants: Array
    ) -> tuple[Array, Array, Array]:
        """Each row's weighted log-likelihood, gradient and Hessian, which end in (`TILE`, tiles).

        `common` and `z` are those of each tile's group, and have the tiles on their last axis.
        """
        weight, etas, slopes, bounds = self._read(kind, tiles, common, z)
        kernel = loglik_kernel(self.law.law, kind, len(etas), self.place, len(constants))
        value, firsts, seconds = Derivatives(*map(stored, kernel(*etas, *constants, *bounds)))
        design = jnp.stack([jnp.broadcast_to(line, weight.shape) for line in slopes])
        parameter = np.repeat(np.arange(len(self.widths)), self.widths).tolist()
        pair = Derivatives(None, *[np.arange(len(seconds))] * 2)
        pairs = np.array([[pair.second(i, j) for j in parameter] for i in parameter])
        gradient = design * weight * firsts[pair.first(np.array(parameter))]
        return weight * value, gradient, design * design[:, None] * weight * seconds[pairs]

    def values(self, kind: Kind, tiles: Array, common: Array, z: Array, constants: Array) -> Array:
        """(points, tiles): the log-likelihoods, at `z` of (coordinates, points, 1, tiles)."""
        weight, etas, _, bounds = self._read(kind, tiles, common, z)
        arguments = [*etas[: self.place], *constants, *etas[self.place :]]
        return (weight * row_loglik(self.law.law, kind, arguments, *bounds)).sum(axis=-2)

    def _read(self, kind: Kind, tiles: Array, common: Array, z: Array) -> tuple[Any, ...]:
        """The rows' weights, linear predictors, slopes in each coordinate, and bounds."""
        own, of_group = iter(tiles.transpose(1, 2, 0)), iter(common)
        weight, etas, slopes = next(own), [], []  # type: ignore[var-annotated]
        for width, is_shared in zip(self.widths, self.shared, strict=True):
            origin, *lines = (next(of_group if is_shared else own) for _ in range(1 + width))
            predictor = Predictor((Columns(len(slopes), lines),), origin)
            etas.append(stored(predictor.shifted(predictor.by_row(z.__getitem__))))
            slopes += lines
        bounds = list(own)
        if kind.name == "tail":
            bounds[1] = bounds[1] > 0
        return weight, etas, slopes, bounds
