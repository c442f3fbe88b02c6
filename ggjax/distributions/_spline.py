"""Royston and Parmar's spline laws for NumPyro."""

# ruff: noqa: RUF012  (NumPyro declares its class attributes this way)

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

from ggjax.distributions._base import LifetimeLaw, concrete, is_known, single
from ggjax.distributions._log_time import OfLogTime
from ggjax.families import spline
from ggjax.families.calling._arrays import Numbers, as_array, promote
from ggjax.families.laws import _integrated_laws
from ggjax.families.laws._royston_parmar import SCALES, Scale, spline_law


def _columns(vectors: Any) -> tuple[Any, ...]:
    return tuple(
        np.moveaxis(vectors, -1, 0) if is_known(vectors) else jnp.unstack(vectors, axis=-1)
    )


def _stacked(columns: Sequence[Any]) -> Any:
    return (np if all(map(is_known, columns)) else jnp).stack(columns, -1)


@functools.partial(jax.jit, static_argnums=1)
def _spline_form(columns: Sequence[Any], scale: Scale) -> OfLogTime:
    columns, count = promote(*map(single, columns)), len(columns) // 2
    law = _integrated_laws.RoystonParmar(columns[:count], columns[count:], scale)
    middle = (law.knots[0] + law.knots[-1]) / 2
    return OfLogTime(spline_law(scale, count), tuple(law.shapes), law.valid, middle)


class RoystonParmar(LifetimeLaw):
    """The law in which a function of S is a natural cubic spline in log t, on flexsurv's basis.

    A spline that does not rise everywhere is no law: its results are NaN, which a sampler rejects.

    Args:
        gamma: The coefficients, on a last axis: the intercept, the slope, and one for each inner
            knot.
        knots: As many rising log times, on a last axis. The two ends are among them.
        scale: What the spline is: the log cumulative hazard (`"hazard"`), the log odds of failure
            (`"odds"`), or the probit of F (`"normal"`).
        validate_args: Whether to check the parameters where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    arg_constraints = {"gamma": constraints.real_vector, "knots": constraints.real_vector}
    reparametrized_params = ["gamma", "knots"]
    # Column by column, since NumPyro's wrappers broadcast each field against the batch.
    pytree_data_fields = ("_gamma", "_knots")
    pytree_aux_fields = ("scale",)
    _functions = spline
    _gamma: tuple[Any, ...]
    _knots: tuple[Any, ...]

    def __init__(
        self,
        gamma: Numbers,
        knots: Numbers,
        scale: Scale = "hazard",
        *,
        validate_args: bool | None = None,
    ) -> None:
        if not isinstance(scale, str) or scale not in SCALES:
            raise ValueError(f"scale must be 'hazard', 'odds' or 'normal', not {scale!r}")
        gamma, knots = as_array(gamma), as_array(knots)
        shapes = np.shape(gamma), np.shape(knots)
        if not (all(shapes) and shapes[0][-1] == shapes[1][-1] >= 2):
            raise ValueError(
                "RoystonParmar needs one gamma for each knot, the two ends included, "
                f"on a last axis. Their shapes are {shapes[0]} and {shapes[1]}"
            )
        self.scale = scale
        self._hold({"_gamma": _columns(gamma), "_knots": _columns(knots)}, validate_args)

    @property
    def gamma(self) -> Numbers:
        """The coefficients, on a last axis."""
        return _stacked(self._gamma)

    @property
    def knots(self) -> Numbers:
        """The knots, on a last axis."""
        return _stacked(self._knots)

    def validate_args(self, strict: bool = True) -> None:
        """Raise ValueError unless all is finite and the knots rise."""
        super().validate_args(strict)
        if (
            is_known(knots := _stacked([concrete(knot) for knot in self._knots]))
            and not (np.diff(knots) > 0).all()
        ):
            raise ValueError(f"RoystonParmar needs knots that rise, not {knots}")

    def _parameters(self) -> list[Any]:
        vectors = (_stacked([single(c) for c in each]) for each in (self._gamma, self._knots))
        return [*vectors, self.scale]

    def _form(self) -> OfLogTime:
        return _spline_form(self._gamma + self._knots, self.scale)
