"""The standard laws, of W = (log T - mu)/sigma, on which the families and regression rest."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ggjax.special import (
    _beta_density,
    _gamma_density,
    _gamma_inverse,
    _incomplete_beta,
    _incomplete_gamma,
    _textbook,
)
from ggjax.special._quantile import for_any_tail, with_derivatives
from ggjax.special._second_order import expand_density, expand_gamma_density, expand_tail, quadratic


class StandardLaw(NamedTuple):
    """A law with no location or scale. Arguments are finite, valid, and of one float type.

    A shape that is one number should stay unbroadcast: the kernels then skip what it does not need.

    Attributes:
        logpdf: `(w, *shapes)`.
        log_tail: `(w, *shapes, upper)`: log S where `upper` is true, and log F elsewhere.
        loghazard: `(w, *shapes)`.
        quantile: `(log_p, *shapes, upper)`: the w at which `log_tail` is `log_p`.
        small_quantile: `quantile` for tails of at most one half, if that takes less work.
    """

    logpdf: Callable[..., Array]
    log_tail: Callable[..., Array]
    loghazard: Callable[..., Array]
    quantile: Callable[..., Array]
    small_quantile: Callable[..., Array] | None = None


def _with_side(function: Callable[..., Array], count: int) -> Callable[..., Array]:
    """Let `upper` follow the `count` numeric arguments by position or by name."""

    def call(*args: Array, upper: Array | bool | None = None) -> Array:
        side = args[count] if upper is None else upper
        return function(*args[:count], jnp.asarray(side, bool))

    return call


def standard_law(
    shapes: int,
    logpdf: Callable[..., Array],
    log_tail: Callable[..., Array],
    log_tail_ratio: Callable[..., Array],
    solve: Callable[..., Array],
) -> StandardLaw:
    """Assemble a law from its kernels, whose last argument says which tail is meant."""
    root = with_derivatives(solve, log_tail)
    return StandardLaw(
        logpdf,
        _with_side(log_tail, 1 + shapes),
        lambda *args: log_tail_ratio(*args, jnp.asarray(True)),
        _with_side(for_any_tail(root), 1 + shapes),
        _with_side(root, 1 + shapes),
    )


GENGAMMA = standard_law(
    1,
    _gamma_density.logpdf,
    _incomplete_gamma.log_tail,
    _incomplete_gamma.log_tail_ratio,
    _gamma_inverse.solver(_incomplete_gamma.kernel),
)
GENGAMMA_TEXTBOOK = standard_law(
    1,
    _gamma_density.logpdf,
    _textbook.log_tail,
    lambda *args: _textbook.kernel(*args)[1],
    _textbook.solve,
)
GENF = standard_law(
    2,
    _beta_density.logpdf,
    _incomplete_beta.log_tail,
    _incomplete_beta.log_tail_ratio,
    _incomplete_beta.solve,
)

# For Hessians of likelihoods: quicker to compile and to run, but with no third derivative.
GENGAMMA_SECOND_ORDER = GENGAMMA._replace(
    logpdf=quadratic(expand_gamma_density),
    log_tail=_with_side(
        quadratic(partial(expand_tail, _incomplete_gamma.kernel, _gamma_density.score_and_slope)),
        2,
    ),
)
GENF_SECOND_ORDER = GENF._replace(
    logpdf=quadratic(
        partial(
            expand_density,
            partial(_beta_density.log_density, block=1),
            _beta_density.score_and_slope,
        )
    ),
    log_tail=_with_side(
        quadratic(
            partial(
                expand_tail,
                partial(_incomplete_beta.kernel, block=1),
                _beta_density.score_and_slope,
            )
        ),
        3,
    ),
)
