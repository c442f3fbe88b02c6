"""Every use of a name that NumPyro does not make public. A test holds each one to its meaning."""

import copy
from collections.abc import Callable
from typing import Any, TypeVar

from numpyro.distributions import Distribution, MaskedDistribution, batch_util, distribution

_Law = TypeVar("_Law", bound=Distribution)


def reshaped(law: _Law, batch_shape: tuple[int, ...], event_shape: tuple[int, ...]) -> _Law:
    """A shallow copy of `law` that declares these shapes."""
    law = copy.copy(law)
    law._batch_shape, law._event_shape = batch_shape, event_shape
    return law


def mask_of(law: MaskedDistribution) -> Any:
    """The flag, or the flags, that `law` was masked with."""
    return law._mask


def validates(law: Distribution) -> bool:
    """Whether `law` checks its arguments, by its own setting or by NumPyro's."""
    return law._validate_args


def warn_outside_support(law: Distribution, value: Any) -> None:
    """Give NumPyro's warning if `value` is known to be outside the support."""
    law._validate_sample(value)


def teach_stacking(cls: type, axes: Callable[..., Any], stacked: Callable[[Any], Any]) -> None:
    """Tell NumPyro how to map over the fields of `cls`, and to mend its shape once they stack."""
    batch_util.vmap_over.register(cls, axes)
    batch_util.promote_batch_shape.register(cls, stacked)


def after_stacking(law: Distribution) -> Distribution:
    """`law` with the batch shape that its stacked fields have."""
    return batch_util.promote_batch_shape(law)


def intercept_construction(substitute: Callable[..., Distribution | None]) -> None:
    """Have `substitute(cls, args, kwargs)` build any distribution for which it returns one."""
    distribution.COERCIONS.insert(0, substitute)  # NumPyro's handlers push and pop at the end


class NamesImpossibleRows:
    """Lets `_possible_rows` speak when NumPyro can find no starting point."""

    _possible_rows: Callable[[Any], Any]

    def _validate_sample(self, value: Any) -> Any:
        return self._possible_rows(value)
