"""Keeping the sampler among the splines that rise, which alone are laws.

Their posterior is often piled against that bound, which is curved, so that no few planes could
stand for it. Along a direction that steepens every curve, a softplus moves all of it to -inf.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggjax.regression.estimation._least_squares import shortest
from ggjax.regression.model._slopes import Slopes

_SPLITS = 64  # the planes then overstate a dip by 1/4096 of its piece's bend
_FAR = 1e3  # standard deviations
_MOST_PLANES = 4000


class Lift(NamedTuple):
    """No curve falls where `(design @ coefficients + offset) @ planes` is positive.

    Attributes:
        direction: A step in the coefficients, of about one standard deviation.
        rates: What that step adds to each of those slopes.
    """

    design: Any
    offset: Any
    planes: Any
    direction: Any
    rates: Any

    @classmethod
    def of(cls, slopes: Slopes) -> "Lift":
        """One that has no direction yet, and so only refuses."""
        planes = slopes.lower_bounds(_SPLITS).T
        rates = np.zeros((len(slopes.design), planes.shape[1]))
        return cls(slopes.design, slopes.offset, planes, np.zeros(slopes.design.shape[2]), rates)

    def slopes(self, coefficients: Any) -> Any:
        return (self.design @ coefficients + self.offset) @ self.planes

    def aimed(self, centre: np.ndarray, root: np.ndarray) -> "Lift":
        """Facing the nearest planes, for a posterior of this centre and root of its covariance."""
        curves, places = np.unravel_index(
            np.unique(np.linspace(0, self.rates.size - 1, _MOST_PLANES).astype(int)),
            self.rates.shape,
        )
        normals = np.einsum("ji,ijk->ik", self.planes[:, places], (self.design @ root)[curves])
        lengths = np.linalg.norm(normals, axis=1)
        moved = lengths > 1e-9 * lengths.max()
        if not moved.any():
            return self
        distance = self.slopes(centre)[curves, places][moved] / lengths[moved]
        needs = 1 / (1 + distance - distance.min()) ** 2
        if (step := shortest(normals[moved] / lengths[moved, None], needs)) is None:
            return self
        rates = (self.design @ root @ step) @ self.planes
        rates[np.abs(rates) < 1e-12 * rates.max()] = 0
        return self._replace(direction=root @ step, rates=rates)

    def inside(self, coefficients: Array) -> tuple[Array, Array]:
        """How many steps bring any point inside, and the log Jacobian: -inf where none do."""
        slopes, helped = self.slopes(coefficients), self.rates > 0
        distance = jnp.where(helped, slopes / jnp.where(helped, self.rates, 1), _FAR).min()
        push = jax.nn.softplus(-distance)
        falls = (~helped & (slopes + push * self.rates < 0)).any()
        return push, jnp.where(falls, -jnp.inf, -push)
