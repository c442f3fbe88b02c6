"""The likelihood of times that are censored, or that entered observation late."""

import copy
import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from ggjax.distributions._base import concrete, is_known, with_rank
from ggjax.distributions._foreign import tails_of, unexpanded
from ggjax.distributions._likelihood import Columns, Kinds, log_likelihood
from ggjax.distributions._numpyro import NamesImpossibleRows, validates
from ggjax.distributions._support import joint, observed_only
from ggjax.distributions._truncated import Truncated
from ggjax.distributions._wrapper import Wrapper, both, first_where
from ggjax.families.calling._arrays import Numbers, as_array

_BAD_RATE = "background must be a finite rate of 0 or more, which fails{}"
_NOT_WITH_INTERVALS = (
    "background= cannot go with a left- or interval-censored row, and there is one{}: "
    "it would need the background's whole course, not its rate at one time"
)


class Censored(NamesImpossibleRows, Wrapper):
    """The likelihood of times under right, left or interval censoring and delayed entry.

    The observed value is the time of the event, or the last time known to precede it:

    | Row | Value | `event` | `upper` | Likelihood |
    |---|---|---|---|---|
    | exact | t | 1 | ignored | f(t) |
    | right-censored | t | 0 | none, inf or NaN | S(t) |
    | left-censored | 0, -inf or NaN | 0 | u | F(u) |
    | interval-censored | t | 0 | u | F(u) - F(t) |

    With `upper`, `event` may be left out: a row whose two ends are equal is exact. `entry` divides
    each row by S(entry). All is in log space, so far tails and narrow intervals keep their value
    and gradient. Draws, tails and quantiles are those of the uncensored time, given `entry`.

    With `background`, `base` is the law of the excess hazard h, and an exact row has the likelihood
    (h(t) + background)·S(t). As in flexsurv, the background's cumulative hazard is left out.

    Args:
        base: A ggjax or NumPyro distribution, which may be expanded, masked or made an event.
        event: 1 or True where the event was observed, as in R. NumPyro's flag is the opposite.
            It may be NaN in a masked row.
        upper: The time by which a censored event had happened.
        entry: The time at which each row came under observation. NaN means from the start.
        background: The known hazard from other causes at each row's time. Only exact rows read it,
            and no row may be left- or interval-censored.
        validate_args: Whether to check the columns where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    pytree_data_fields = ("event", "upper", "entry", "background")
    event: Any
    upper: Any
    entry: Any
    background: Any = None  # which older pickles lack

    def __init__(
        self,
        base: dist.Distribution,
        event: Numbers = None,
        upper: Numbers = None,
        entry: Numbers = None,
        background: Numbers = None,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(
            base, validate_args, event=event, upper=upper, entry=entry, background=background
        )

    def validate_args(self, strict: bool = True) -> None:
        """Raise ValueError for a bad `event` or `background`. NaN passes: a mask may yet come."""
        self._check_event(missing=False)
        if self.background is None:
            return
        rate = concrete(self.background)
        self._refuse((rate < 0) | (rate == np.inf), _BAD_RATE)
        if self.event is not None:
            self._refuse(self._kinds(np.nan).bounded, _NOT_WITH_INTERVALS)

    def _refuse(self, rows: Any, message: str) -> None:
        if (place := first_where(both(rows, self._mask))) is not None:
            raise ValueError(message.format(place))

    def _check_event(self, missing: bool) -> None:
        event = concrete(0 if self.event is None else self.event)
        wrong = (event != 0) & (event != 1) & (missing | (event == event))
        if (place := first_where(both(wrong, self._mask))) is not None:
            seen = ", ".join(f"{value:g}" for value in np.unique(event)[:5])
            raise ValueError(
                f"event must be 1 (observed) or 0 (censored), which fails{place}; "
                f"its values include {seen}. For R's coding of 1 and 2, pass `status == 2`"
            )

    def mask(self, mask: Any) -> dist.Distribution:
        """Leave out the rows where `mask` is false, whatever their columns hold."""
        if mask is True:
            return self
        masked = dist.MaskedDistribution(self, mask)
        masked.base_dist = law = copy.copy(masked.base_dist)
        rows = concrete(mask).astype(bool)
        rows = rows.reshape(rows.shape + (1,) * self.event_dim)
        law._mask = with_rank(both(law._mask, rows), len(law.shape()))
        return masked

    def _kinds(self, value: Any) -> Kinds:
        observed = concrete(self.upper is None) if self.event is None else concrete(self.event) == 1
        kinds = observed, ~observed, np.False_
        if self.upper is not None:
            upper = concrete(self.upper)
            bounded, equal = upper < np.inf, upper == concrete(value)
            # Traced times may make a bounded row exact, but must not hide which rows are bounded.
            apart = ~equal if is_known(equal) else True
            kinds = observed | (bounded & equal), ~observed & ~bounded, ~observed & bounded & apart
        mask = None if self._mask is None else concrete(self._mask)
        return Kinds(*(both(kind, mask) for kind in kinds))

    def _log_probs(self, value: Any) -> Array:
        if validates(self):
            self._check_event(missing=True)
        event = concrete(0 if self.event is None else self.event)
        mask = np.True_ if self._mask is None else concrete(self._mask)
        kinds, invalid = self._kinds(value), both((event != 0) & (event != 1), mask)
        if self.background is not None:
            rate, bounded = concrete(self.background), both(kinds.bounded, ~kinds.exact)
            unknown = both(~((rate >= 0) & (rate < np.inf)), kinds.exact)
            self._refuse(bounded, _NOT_WITH_INTERVALS)
            if validates(self):
                self._refuse(unknown, _BAD_RATE)
            invalid = invalid | bounded | unknown
        columns = Columns(value, self.upper, self.entry, self.background)
        return log_likelihood(self.base_dist, columns, kinds, mask, invalid)

    def _possible_rows(self, value: Numbers) -> Any:
        """Which rows are possible, with a warning that names the first of each other kind."""
        value = concrete(as_array(value))
        exact, _, bounded = self._kinds(value)
        inside = tails_of(self.base_dist).support()(value) & self.base_dist.support(value)
        if self.background is not None:
            inside |= self.background > 0
        faults = {"an exact time is outside the support": exact & ~inside}
        if self.upper is not None:
            faults["a time is above its upper end"] = bounded & (value > self.upper)
        if self.entry is not None:
            faults["an exact time is before its entry"] = exact & (value < self.entry)
        valid: Any = True
        for fault, rows in faults.items():
            valid = valid & ~rows
            if (place := first_where(rows)) is not None:
                warnings.warn(f"Censored: {fault}{place}", stacklevel=2)
        return valid

    def _uncensored(self) -> dist.Distribution:
        """The law of the event time, given entry, element by element."""
        law = self.base_dist.expand(self.shape())
        if self.entry is None:
            return law
        low = jnp.where(jnp.isnan(self.entry), -jnp.inf, self.entry)
        return Truncated(law, low=low, validate_args=False)

    def _of_event_time(self, name: str, point: Numbers) -> Array:
        law = unexpanded(self._uncensored())
        if not hasattr(law, "log_sf"):
            law = Truncated(law)
        return self._broadcast(getattr(law, name)(point))

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        """The support of the event time."""
        support = self._uncensored().support
        # Draws are of the uncensored time, whose density `log_prob` is only in the exact rows.
        _, right, bounded = self._kinds(np.nan)
        censored = any(is_known(rows) and rows.any() for rows in (right, bounded))
        if censored or self.background is not None:
            support = observed_only(support)
        return joint(support, self.event_dim)

    @property
    def has_rsample(self) -> bool:
        """Whether draws are differentiable in the parameters."""
        return self._uncensored().has_rsample

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        """Uncensored event times, later than `entry`."""
        return self._uncensored().sample(key, sample_shape)

    @property
    def mean(self) -> Array:
        """The mean event time. It is not implemented with `entry`."""
        return self._uncensored().mean

    @property
    def variance(self) -> Array:
        """The variance of the event time. It is not implemented with `entry`."""
        return self._uncensored().variance

    def cdf(self, value: Numbers) -> Array:
        """P(T <= value)."""
        return self._of_event_time("cdf", value)

    def log_cdf(self, value: Numbers) -> Array:
        """log P(T <= value)."""
        return self._of_event_time("log_cdf", value)

    def sf(self, value: Numbers) -> Array:
        """P(T > value)."""
        return self._of_event_time("sf", value)

    def log_sf(self, value: Numbers) -> Array:
        """log P(T > value)."""
        return self._of_event_time("log_sf", value)

    def hazard(self, value: Numbers) -> Array:
        """The hazard of the event time."""
        return self._of_event_time("hazard", value)

    def cumhazard(self, value: Numbers) -> Array:
        """-log P(T > value)."""
        return self._of_event_time("cumhazard", value)

    def icdf(self, q: Numbers) -> Array:
        """The event time's quantile at probability `q`."""
        return self._of_event_time("icdf", q)
