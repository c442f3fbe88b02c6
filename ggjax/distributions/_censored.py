"""The likelihood of times that are censored, or that entered observation late."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from ggjax.distributions._base import concrete, single
from ggjax.distributions._standardised import Standardised
from ggjax.distributions._support import joint
from ggjax.distributions._tails import tails_of, unexpanded
from ggjax.distributions._truncated import Truncated, log_ratio
from ggjax.distributions._wrapper import Wrapper, first_where, or_centre
from ggjax.families._arrays import Numbers, as_array


def _sharded(arrays: Any) -> bool:
    """Whether any is explicitly sharded. Picking its rows would move them between devices."""
    return any(any(jax.typeof(leaf).sharding.spec) for leaf in jax.tree.leaves(arrays))


def _on_rows(tails: Any, name: str, rows: Any, *columns: Any) -> Any:
    """The method `name` of `tails` on the chosen rows of `columns`, and 0 on the others.

    When the choice is known while tracing, the others cost nothing.
    """
    known = isinstance(rows, np.ndarray | np.generic)
    if known and not rows.any():
        return 0.0
    if known and rows.all():
        return getattr(tails, name)(*columns)
    if not (known and isinstance(tails, Standardised)) or _sharded((tails, columns)):
        harmless = (or_centre(rows, column, tails) for column in columns)
        return jnp.where(rows, getattr(tails, name)(*harmless), 0)

    shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves((rows, tails, columns))))
    index = np.flatnonzero(np.broadcast_to(rows, shape))

    def take(array: Any) -> Any:
        if jnp.size(array) == 1:
            return single(array)
        library = np if isinstance(array, np.ndarray) else jnp
        return library.broadcast_to(array, shape).reshape(-1)[index]

    tails, columns = jax.tree.map(take, (tails, columns))
    values = getattr(tails, name)(*columns)
    zeros = jnp.zeros(np.prod(shape), values.dtype)
    return zeros.at[index].set(values, indices_are_sorted=True, unique_indices=True).reshape(shape)


def _where(condition: Any, chosen: Any, other: Any) -> Any:
    """`where`, in NumPy when it can be, so that the result is still known while tracing."""
    traced = any(isinstance(array, jax.Array) for array in (condition, chosen, other))
    return (jnp if traced else np).where(condition, chosen, other)


def _column(array: Any) -> Any:
    """Data in NumPy if they are known while tracing. A weakly typed number stays weak."""
    weak = isinstance(array, float) or getattr(array, "weak_type", False)
    return array if weak or _sharded(array) else concrete(array)


class Censored(Wrapper):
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

    Args:
        base: A ggjax or NumPyro distribution, which may be expanded, masked or made an event.
        event: 1 or True where the event was observed, as in R. NumPyro's flag is the opposite.
        upper: The time by which a censored event had happened.
        entry: The time at which each row came under observation. NaN means from the start.
        validate_args: Whether to check the columns where they are not traced.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    pytree_data_fields = ("event", "upper", "entry")
    event: Any
    upper: Any
    entry: Any

    def __init__(
        self,
        base: dist.Distribution,
        event: Numbers = None,
        upper: Numbers = None,
        entry: Numbers = None,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(base, validate_args, event=event, upper=upper, entry=entry)

    def validate_args(self, strict: bool = True) -> None:
        """Raise ValueError unless `event` is 0 or 1."""
        event = concrete(0 if self.event is None else self.event)
        wrong = (event != 0) & (event != 1)
        if (place := first_where(wrong if self._mask is None else wrong & self._mask)) is not None:
            seen = ", ".join(f"{value:g}" for value in np.unique(event)[:5])
            raise ValueError(
                f"event must be 1 (observed) or 0 (censored), which fails{place}; "
                f"its values include {seen}. For R's coding of 1 and 2, pass `status == 2`"
            )

    def _kinds(self, value: Any) -> tuple[Any, Any, Any]:
        """Which rows are exact, right-censored, and bounded above."""
        observed = concrete(self.upper is None) if self.event is None else concrete(self.event) == 1
        if self.upper is None:
            return observed, ~observed, np.False_
        upper = concrete(self.upper)
        bounded, equal = upper < np.inf, upper == concrete(value)
        # Traced times may make a bounded row exact, but must not hide which rows are bounded.
        apart = True if isinstance(equal, jax.Array) else ~equal
        return observed | (bounded & equal), ~observed & ~bounded, ~observed & bounded & apart

    def _exact_rows(self, tails: Any, value: Any, exact: Any) -> Array:
        """Their log-density. Times known to be ordinary need none of the base's care for limits."""
        if isinstance(tails, Standardised):
            unusual = exact & ~((concrete(value) > tails.origin) & (concrete(value) < np.inf))
            if not isinstance(unusual, jax.Array) and not unusual.any():
                return _on_rows(tails, "logpdf", exact, value)
        return self._log_density(value, exact)

    def _log_probs(self, value: Any) -> Array:
        tails, value = tails_of(self.base_dist), _column(value)
        exact, right, bounded = self._kinds(value)
        lower = value
        if self.upper is not None:
            lower = _where(bounded & (value != value), -np.inf, value)
        if self.entry is not None:
            entry = _column(self.entry)
            lower = _where(lower < entry, entry, lower)
        censored = _on_rows(tails, "log_sf", right, lower)
        if self.upper is not None:
            censored += _on_rows(tails, "log_between", bounded, lower, _column(self.upper))
        total = jnp.where(exact, self._exact_rows(tails, value, exact), censored)
        if self.entry is not None:
            late = concrete(entry) > getattr(tails, "origin", -np.inf)
            total = jnp.where(exact & (value < entry), -jnp.inf, total)
            total = log_ratio(total, _on_rows(tails, "log_sf", late, entry))
        event = concrete(0 if self.event is None else self.event)
        return jnp.where((event == 0) | (event == 1), total, jnp.nan)

    def _validate_sample(self, value: Numbers) -> Any:
        """Name the impossible rows. NumPyro calls this when it can find no starting point."""
        value = concrete(as_array(value))
        exact, _, bounded = self._kinds(value)
        faults = {"an exact time is outside the support": exact & ~self.base_dist.support(value)}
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
        return joint(self._uncensored().support, self.event_dim)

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
