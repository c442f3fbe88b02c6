"""What a family declares. The rest of the regression knows a family by these fields alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from ggjax.families.building._law import Law
from ggjax.regression.design._messages import slip_for, unknown
from ggjax.regression.model._exceedances import Exceedances

if TYPE_CHECKING:
    from ggjax.regression.model._policy import Search

Link = Literal["identity", "log", "logit"]


class Unsuited(ValueError):
    """The family cannot take this model, though another might."""


def from_link(link: Link, eta: Any, xp: Any = np) -> Any:
    """A value on its own scale, by NumPy or by `jax.numpy`."""
    if link == "identity":
        return eta
    with np.errstate(over="ignore"):
        return xp.exp(eta) if link == "log" else 1 / (1 + xp.exp(-eta))


class Prior(NamedTuple):
    """A parameter's default normal priors, in its unit (`Family.units`) or `floor` if that is more.

    Attributes:
        centre: Of the intercept. None takes the starting value.
        sd: Of the intercept.
        slope_sd: Of a covariate's effect, per standard deviation of the covariate.
    """

    centre: float | None
    sd: float
    slope_sd: float
    floor: float = 0.0


class Parameter(NamedTuple):
    """A parameter with a linear predictor.

    Attributes:
        role: A location moves in units of the scale, and a wider scale makes any row possible.
            The search holds the shapes at first. An effect has no intercept.
        scalar: Without covariates, the law takes it as one number and skips what it does not need.
        multiplies_odds: Its slopes are log odds ratios of failure, the same at all times.
    """

    name: str
    prior: Prior
    link: Link = "identity"
    role: Literal["location", "scale", "shape", "effect", "other"] = "other"
    scalar: bool = False
    multiplies_odds: bool = False

    @property
    def label(self) -> str:
        return self.name if self.link == "identity" else f"{self.link}_{self.name}"


class NamedLaw(NamedTuple):
    """A law, and the name under which its compiled code is stored: None for users' own code.

    `cost` is how many values of a plain law go into one of its own.
    """

    law: Law
    key: tuple[Any, ...] | None
    cost: int = 1

    def __repr__(self) -> str:  # it is part of the name of stored code
        return object.__repr__(self.law) if self.key is None else f"NamedLaw{self.key}"

    def derived(self, law: Law, *how: Any) -> NamedLaw:
        return NamedLaw(law, None if self.key is None else (*self.key, *how), self.cost)


class Nesting(NamedTuple):
    """From a special case's linear predictors to the larger family's, and back where they can."""

    up: Callable[..., Sequence[Any]]
    down: Callable[..., Sequence[Any]]


class Basis(NamedTuple):
    """For a law that depends on its linear predictors through one curve in y, their weighted sum.

    Attributes:
        columns: From (y, constants) to the weights, and to their slopes in y.
        law: The same law at one y, with the curve's value and slope there as its parameters.
        rises: From (the linear predictors, the constants), whether the curve rises at every y.
    """

    columns: Callable[[np.ndarray, Sequence[float]], Sequence[Sequence[np.ndarray]]]
    law: NamedLaw
    rises: Callable[..., Any]


class Structure(NamedTuple):
    """How a family was built from its baseline."""

    proportional: bool = False
    accelerated: bool = False
    cure: str | None = None


@dataclass(frozen=True, eq=False)
class Family:
    """A law of y (see `Law`), whose arguments are the linear predictors and the `constants`.

    Attributes:
        log_time: Whether the response is a lifetime, so that y is its log.
        constants: Numbers that are not estimated, such as knots.
        learn: The constants, from a (response, weights, processes).
        select: From (`Series`, the sandwich if any, processes) to a mask of the readings to fit,
            and the `Exceedances` that they are. By default all the rows are fitted.
        contains: From (this family, another) to how that is a special case of this, if it is.
        hazard_shift: From the linear predictors, the change in the first that is the same as
            multiplying the hazard by e. NaN where there is none.
        usual: From the linear predictors to {name: (link, value on that scale)}, for the
            parameters by which the law is usually known. Each is a sum of multiples of the
            predictors. By default they are its own.
        like_gengamma: From the linear predictors, a (sigma, Q) whose hazard has the same shape.
        support: From the arguments, the (loc, log scale, xi) of a law with 1 + xi·z > 0.
        distribution: From (`ggjax.distributions`, the arguments), the NumPyro law of an extreme.
        falling: From (arguments, horizon), the times between which some row's cumulative hazard
            falls, if there are any. Only a law that allows that declares it.
        label: What sets it apart in a table, if its name does not.
        stored: What a pickle keeps to make the family again. By default its name.
        baseline: The family before `structure` was added to it, if any was.
    """

    name: str
    title: str
    parameters: tuple[Parameter, ...]
    law: NamedLaw
    search: Search
    log_time: bool = True
    constants: tuple[float, ...] = ()
    learn: Callable[..., tuple[float, ...]] | None = None
    select: Callable[..., tuple[np.ndarray, Exceedances]] | None = None
    basis: Basis | None = None
    contains: Callable[[Family, Family], Nesting | None] = lambda own, other: None
    hazard_shift: Callable[..., Any] | None = None
    usual: Callable[..., dict[str, tuple[Link, Any]]] | None = None
    like_gengamma: Callable[..., tuple[Any, Any]] | None = None
    support: Callable[..., Sequence[Any]] | None = None
    distribution: Callable[..., Any] | None = None
    falling: Callable[[Sequence[Any], float], tuple[float, float] | None] | None = None
    label: str | None = None
    stored: Any = None
    structure: Structure = Structure()  # noqa: RUF009 - it is immutable
    baseline: Family | None = None

    @property
    def base(self) -> Family:
        return self.baseline or self

    @property
    def origin(self) -> float:
        return 0.0 if self.log_time else -math.inf

    @property
    def main(self) -> int:
        """The parameter that takes the formula's terms, and any frailty."""
        return len(self.base.parameters) if self.structure.proportional else 0

    @property
    def scale(self) -> int | None:
        return next(iter(self.with_role("scale")), None)

    @property
    def shifts_time(self) -> bool:
        """Whether the first parameter is the log of a time scale."""
        return self.log_time and self.parameters[0].role == "location"

    def arguments(self, etas: Sequence[Any], constants: Sequence[Any] | None = None) -> list[Any]:
        """The law's arguments, in which the constants follow the baseline's predictors."""
        count = len(self.base.parameters)
        return [*etas[:count], *(self.constants if constants is None else constants), *etas[count:]]

    def with_role(self, role: str) -> list[int]:
        return [i for i, parameter in enumerate(self.parameters) if parameter.role == role]

    def transform(self, values: Any) -> Any:
        """From the response to y."""
        with np.errstate(divide="ignore"):
            return np.log(values) if self.log_time else values

    def values(self, etas: Sequence[Any], xp: Any = np) -> dict[str, Any]:
        """The parameters by name, from their linear predictors."""
        pairs = zip(self.parameters, etas, strict=True)
        return {each.name: from_link(each.link, eta, xp) for each, eta in pairs}

    def position(self, name: str) -> int:
        """The place of the parameter with this name or label."""
        for position, parameter in enumerate(self.parameters):
            if name in (parameter.name, parameter.label):
                return position
        if name in self.usual_forms:
            pairs = zip(self.parameters, self.usual_forms[name][1], strict=False)
            own = next(parameter for parameter, factor in pairs if factor)
            is_main = own is self.parameters[self.main]
            where = "in the main formula" if is_main else f"on {own.name!r}"
            raise ValueError(f"{name} follows from {own.label}, so its covariates go {where}")
        raise self.unknown(f"{self.name} parameter", name)

    @property
    def usual_forms(self) -> dict[str, tuple[Link, tuple[float, ...]]]:
        """For each of the `usual` names, its link and the multiple of each predictor in it."""
        base = self.base
        forms = {} if base.usual is None else base.usual(*np.eye(len(base.parameters)))
        return {name: (link, tuple(each.tolist())) for name, (link, each) in forms.items()}

    def unknown(self, kind: str, name: Any, others: Sequence[str] = ()) -> ValueError:
        """The error for a name that is no parameter's, nor among `others`.

        Peers' names lie close to the wrong ones, as `shape` does to `scale`, so it guesses little.
        """
        known = [*(each.name for each in self.parameters), *others]
        label = str(name).partition(":")[0]
        if alike := [each for each in others if ":" in str(name) and each.startswith(f"{label}:")]:
            return unknown(kind, name, alike)
        near = slip_for(name, known)
        error = unknown(kind, name, known, None if str(name)[-1:].isdigit() else near)
        roles = ("location", "scale", "shape") if self.base.basis is None else ()
        said = [f"{each.name} is a {each.role}" for each in self.parameters if each.role in roles]
        return ValueError(f"{error} ({', '.join(said)})") if said and not near else error


def special_cases(**nestings: Nesting) -> Callable[[Family, Family], Nesting | None]:
    """`Family.contains`, from the special cases' names."""
    return lambda own, other: nestings.get(other.name)


def holding(value: float) -> Nesting:
    """The special case in which the last linear predictor has this value."""
    return Nesting(lambda *etas: (*etas, value), lambda *etas: etas[:-1])
