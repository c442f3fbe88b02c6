"""Cure models around any lifetime law."""

# ruff: noqa: RUF012  (NumPyro declares its class attributes this way)

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from ggjax.distributions._base import single
from ggjax.distributions._log_time import OfLogTime
from ggjax.distributions._structure import Structure
from ggjax.distributions._support import Between
from ggjax.families.building._builders import mixture_cure, nonmixture_cure
from ggjax.families.building._law import Function, Law
from ggjax.families.calling._arrays import Numbers
from ggjax.special._elementary import by_precision

_INF = float("inf")
_Limit = Callable[..., Array | float]


def _logit(cured: Array, mixture: bool) -> Array:
    """Finite at 1, to keep the slope there, and at 0 where the limit is no law."""
    share = jnp.where(cured == 0, 0.5, cured)
    rest = 1 - share + jnp.where(share == 1, jnp.finfo(share.dtype).tiny ** 0.25, 0)
    return jnp.where((cured == 0) & mixture, -_INF, jnp.log(share) - jnp.log(rest))


def _by_share(law: Law, mixture: bool) -> Law:
    """A cure law in the share itself, with the values and the slopes that it has at 0 and 1."""

    def adapted(function: Any, all_cured: _Limit, none_cured: _Limit) -> Function:
        def call(*arguments: Array, **side: Any) -> Array:
            *others, cured = arguments
            value = function(*others, _logit(cured, mixture), **side)
            at_0 = none_cured(value, jnp.where(cured == 0, cured, 0), **side)
            return jnp.where(
                cured == 1, all_cured(value, **side), jnp.where(cured == 0, at_0, value)
            )

        return call

    def failing(function: Any) -> Function:
        return adapted(function, lambda _: -_INF, lambda value, p: value - p if mixture else -_INF)

    def tail_at_1(value: Array, upper: Any = True) -> Array:
        return jnp.where(upper, value - jax.lax.stop_gradient(value), -_INF)

    def tail_at_0(value: Array, cured: Array, upper: Any = True) -> Array:
        if not mixture:
            return jnp.where(upper, -_INF, 0)
        odds = jnp.expm1(jnp.minimum(-value, by_precision(cured, 600, 70)))
        return value + cured * jnp.where(upper, odds, -1)

    return Law(
        logpdf=failing(law.logpdf),
        log_tail=adapted(law.log_tail, tail_at_1, tail_at_0),
        loghazard=adapted(law.loghazard, lambda _: -_INF, lambda h, _: h if mixture else _INF),
        quantile=adapted(
            law.quantile, lambda _, upper: _INF, lambda y, _, upper: y if mixture else -_INF
        ),
        log_interval=failing(law.log_interval),
        log_cured=adapted(law.log_cured, tail_at_1, tail_at_0),
    )


@functools.cache
def _mixture(base: Law) -> Law:
    return _by_share(mixture_cure(base), True)


@functools.cache
def _nonmixture(base: Law) -> Law:
    return _by_share(nonmixture_cure(base), False)


class Cure(Structure):
    """A lifetime law in which a share p never fails. Their draws are inf.

    The mixture model has S = p + (1 - p)·S0, and the non-mixture model S = p^F0, where S0 and F0
    are the tails of `base`. `log_prob` is the density at finite times, so it integrates to 1 - p.

    Args:
        base: The law of a time, from ggjax or NumPyro. It may be expanded, masked or made an event.
        cured: p, from 0 to 1.
        mixture: False for the non-mixture model, in which p = 0 has everyone fail at once.
        validate_args: Whether to check the parameters where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    arg_constraints = {"cured": constraints.unit_interval}
    reparametrized_params = ["cured"]
    pytree_aux_fields = ("mixture",)
    _keeps_cured = True
    cured: Any

    def __init__(
        self,
        base: dist.Distribution,
        cured: Numbers,
        mixture: bool = True,
        *,
        validate_args: bool | None = None,
    ) -> None:
        if isinstance(mixture, str) or mixture not in (True, False):
            raise TypeError(f"mixture must be True or False, not {mixture!r}")
        self.mixture = bool(mixture)
        super().__init__(base, validate_args, cured=cured)

    def _build(self, base: OfLogTime) -> OfLogTime:
        cured = single(self.cured)
        valid = (cured >= 0) & (cured <= 1)
        builder = _mixture if self.mixture else _nonmixture
        return self._rebuilt(base, builder, valid, jnp.where(valid, cured, 0.5))

    def _reach(self, base: Between) -> Between:
        return Between(base.lower_bound, _INF)

    def _log_factor_at_0(self) -> Array:
        inside = (self.cured < 1) & (self.mixture | (self.cured > 0))
        cured = jnp.where(inside, self.cured, 0.5)
        factor = jnp.log1p(-cured) if self.mixture else jnp.log(-jnp.log(cured))
        return jnp.where(inside, factor, jnp.where(self.cured == 1, -_INF, _INF))

    def _moment(self, of_base: Array) -> Array:
        uncured = jnp.where(self.cured == 0, of_base if self.mixture else 0, jnp.nan)
        return self._broadcast(jnp.where((self.cured > 0) & (self.cured <= 1), _INF, uncured))

    @property
    def mean(self) -> Array:
        """inf, unless nobody is cured."""
        return self._moment(self.base_dist.mean)

    @property
    def variance(self) -> Array:
        """inf, unless nobody is cured."""
        return self._moment(self.base_dist.variance)
