"""Normal effects, standardised by a normal approximation to their conditional posterior.

A stage holds what the rows say about some effects, given the earlier stages and with the later ones
integrated out. With the prior at the sampler's present scales, that gives the effects' mean and
spread. It is the non-centred form for a group with few events and the centred form for one with
many, so neither a small standard deviation nor a large group makes a funnel.

The groups are on the last axis of every array. Matrices over a group's few effects are written out
in plain arithmetic, since code that calls LAPACK cannot be kept on disk.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ggjax.regression.model._terms import STATIC


class Overlap(NamedTuple):
    """How an earlier stage of many groups is felt: through its mean effects over a group's rows.

    That is exact for a grouping within the earlier one.

    Attributes:
        own: For each pair of groups that share rows, this stage's.
        other: The earlier stage's.
        share: The part of its own group's weight that those rows have.
        coupling: (effects, the earlier stage's effects, groups), the information between them.
    """

    own: Any
    other: Any
    share: Any
    coupling: Any

    def __call__(self, moves: Array) -> Array:
        shares = (moves[:, self.other] * self.share).T
        means = jax.ops.segment_sum(shares, self.own, self.coupling.shape[-1], True)
        return (self.coupling * means.T).sum(axis=1)  # type: ignore[no-any-return]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Stage:
    """The log-likelihood of each group's effects x is about `pull`·x - x·`information`·x/2.

    Attributes:
        terms: The places of its group terms, which have one grouping.
        centre: (effects, groups), at u = 0.
        coupling: (effects, groups, earlier numbers), what the pull loses as each of those moves.
        rotation: For few groups, an orthogonal mixing of them in which they are near independent.
            The last axis of `information`, `pull` and `coupling` then counts its columns.
    """

    terms: tuple[int, ...] = dataclasses.field(metadata=STATIC)
    centre: Any
    information: Any
    pull: Any
    coupling: Any
    overlaps: tuple[Overlap, ...] = ()
    rotation: Any = None

    def normals(
        self, root: Array, u: Array, moves: Array, earlier: Sequence[Array] = ()
    ) -> tuple[Array, Array]:
        """z, where the effects are `root` z, and the log Jacobian from u to it.

        `moves` and `earlier` are what the `coupling` and the `overlaps` read, less their centres.
        """
        pull = self.pull - self.coupling @ moves
        for overlap, each in zip(self.overlaps, earlier, strict=True):
            pull -= overlap(each)
        half = times(root.T, self.information)
        precision = times(root.T, half.swapaxes(0, 1)) + jnp.eye(len(root))[..., None]
        z, log_jacobian = _solved(precision, times(root.T, pull), u.reshape(pull.shape))
        return z if self.rotation is None else z @ self.rotation.T, log_jacobian


def times(matrix: Any, array: Any) -> Any:
    """A small matrix's product along the first axis, in a form that XLA fuses."""
    spare = (None,) * (array.ndim - 1)
    return sum(matrix[:, i, *spare] * array[i] for i in range(len(array)))


def _solved(precision: Array, pull: Array, u: Array) -> tuple[Array, Array]:
    """The mean, plus u times the covariance's Cholesky factor; and that factor's log determinant.

    It is lower triangular as the prior's is, so where the rows decide, their product stays still.
    """
    spread = jax.lax.rsqrt(precision[-1, -1])
    last, log_jacobian = spread * (spread * pull[-1] + u[-1]), jnp.log(spread).sum()
    if len(u) == 1:
        return last[None], log_jacobian
    slope = precision[:-1, -1] * spread**2
    rest = precision[:-1, :-1] - slope[:, None] * precision[-1, :-1]
    others, more = _solved(rest, pull[:-1] - slope * pull[-1], u[:-1])
    return jnp.vstack([others, last - (slope * others).sum(axis=0)]), log_jacobian + more
