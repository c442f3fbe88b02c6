"""A model's priors and response as NumPyro's sites, named as the coefficients are."""

from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints, transforms

from ggjax.distributions import Truncated
from ggjax.distributions._support import Between, as_between, observed_only
from ggjax.regression.bayes._chosen import Chosen
from ggjax.regression.bayes._priors import site_name
from ggjax.regression.model._family import from_link
from ggjax.regression.pure._arrays import Arrays, Form, Observed

# NumPyro starts within 2 of 0 in its own coordinates, which is then half a unit about `start`.
_SHARE_OF_A_UNIT = 0.25


class _Line(constraints.Constraint):
    """All real numbers, which a sampler or a guide meets about `centre` and in steps of `unit`.

    The map is the same at every point. One that followed other sites, as centring an intercept
    would, is applied in one way by NumPyro's joint guides and undone in another.
    """

    def __init__(self, centre: Any, unit: Any) -> None:
        self.centre, self.unit = centre, unit

    def __call__(self, x: Any) -> Array:
        return constraints.real(x)

    def feasible_like(self, prototype: Any) -> Array:
        return jnp.full_like(prototype, self.centre)

    def tree_flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (self.centre, self.unit), (("centre", "unit"), {})


@transforms.biject_to.register(_Line)
def _onto_line(line: _Line) -> transforms.Transform:
    return transforms.AffineTransform(line.centre, line.unit)


class Coefficient(dist.Distribution):
    """The law of a coefficient whose prior may be on a function of it, such as its exponential."""

    pytree_data_fields = ("prior", "line")

    def __init__(self, prior: Chosen, line: _Line) -> None:
        self.prior, self.line = prior, line
        super().__init__(validate_args=False)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        if not self.prior.bounded:
            return self.line
        own = as_between(self.prior.law.support)
        ends = [self.prior.coefficient(end) for end in (own.lower_bound, own.upper_bound)]
        return Between(*(ends if self.prior.factor > 0 else ends[::-1]))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.prior.coefficient(self.prior.law.sample(key, sample_shape))  # type: ignore[no-any-return]

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        prior = self.prior
        own, slope = prior.factor * value + prior.shift, jnp.log(abs(prior.factor))
        if prior.link != "identity":
            slope += own - 2 * jnp.logaddexp(0, own) if prior.logit else own
        return prior.law.log_prob(from_link(prior.link, own, jnp)) + slope  # type: ignore[no-any-return]


def sample_coefficients(form: Form, arrays: Arrays, centred: bool) -> Array:
    """From last to first, since an intercept's prior is that at the covariates' means."""
    spec, priors, later = form.spec, arrays.priors, list[Array]()
    chosen = {each.position: each for each in priors.chosen}
    starts = priors.centre(arrays.start[: len(spec.names)]) if centred else arrays.start
    for position, name in reversed(list(enumerate(spec.names))):
        if not spec.free[position]:
            later.insert(0, numpyro.deterministic(name, arrays.start[position]))
            continue
        line = _Line(starts[position], _SHARE_OF_A_UNIT * arrays.units[int(centred), position])
        shift, moved = 0.0, form.centred[position]
        if moved:
            shift = priors.centring[position, position + 1 :] @ jnp.stack(later)
        if (prior := chosen.get(position)) is None:
            mean = priors.mean[position] - (0.0 if centred else shift)
            prior = Chosen(dist.Normal(mean, priors.sd[position]), position, False, False)
        if centred and moved:
            value = numpyro.sample(f"{name} (centred)", Coefficient(prior, line))
            value = numpyro.deterministic(name, value - shift)
        else:
            value = numpyro.sample(name, Coefficient(prior, line))
        if (own := site_name(spec, prior)) != name:
            numpyro.deterministic(
                own, from_link(prior.link, prior.factor * value + prior.shift, jnp)
            )
        later.insert(0, value)
    return jnp.stack(later)


class Response(dist.Distribution):
    """The rows as they were observed, with their censoring, weights and background.

    Draws are uncensored, and later than any delayed entry. So a value that is not the observed
    one counts as an exact time.
    """

    pytree_data_fields = ("law", "observed", "weights", "shares")
    support = observed_only(constraints.real)

    def __init__(self, law: dist.Distribution, observed: Observed, shares: Array) -> None:
        self.law = (
            law if observed.entry is None else Truncated(law, observed.entry, validate_args=False)
        )
        self.observed, self.weights, self.shares = observed.lower, observed.weights, shares
        super().__init__(law.batch_shape, validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.law.sample(key, sample_shape)  # type: ignore[no-any-return]

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        if value is self.observed:
            return self.shares
        same = value == self.observed
        exact = self.law.log_prob(jnp.where(same, jnp.nan_to_num(self.observed), value))
        return jnp.where(same, self.shares, jnp.where(self.weights > 0, self.weights * exact, 0))
