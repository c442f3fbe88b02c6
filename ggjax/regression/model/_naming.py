"""From the names by which users know coefficients, to their places."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ggjax.regression.model._family import Family, Link, Unsuited, from_link
from ggjax.regression.model._spec import Spec


class Named(NamedTuple):
    """A number that users name, which is `factor * coefficient + shift` on the link's scale."""

    position: int
    link: Link
    factor: float = 1.0
    shift: float = 0.0

    def value(self, coefficient: Any) -> Any:
        return from_link(self.link, self.factor * coefficient + self.shift)

    def coefficient(self, value: float) -> float:
        if self.link != "identity":
            value = math.log(value) - (math.log1p(-value) if self.link == "logit" else 0)
        return (value - self.shift) / self.factor + 0.0  # not -0.0


def coefficient_named(spec: Spec, name: str) -> Named:
    """A coefficient, a parameter with no covariates, or one of `usual_parameters`."""
    family = spec.family
    if name in spec.names:
        return Named(spec.names.index(name), "identity")
    for place, parameter in enumerate(family.parameters):
        if name in (parameter.name, parameter.label):
            link = "identity" if name == parameter.label else parameter.link
            return Named(_only_coefficient(spec, place, name), link)
    if name not in (usual := family.usual_forms):
        raise family.unknown("parameter or coefficient", name, [*usual, *spec.names])
    link, factors = usual[name]
    pairs = [(_only_coefficient(spec, i, name), each) for i, each in enumerate(factors) if each]
    free = [pair for pair in pairs if spec.free[pair[0]]] or pairs[:1]
    if len(free) > 1:
        raise Unsuited(_needs_several(family, name))
    ((position, factor),) = free
    shift = sum(each * spec.fixed[other] for other, each in pairs if other != position)
    return Named(position, link, factor, float(shift))


def _only_coefficient(spec: Spec, place: int, name: str) -> int:
    """The first parameter is printed at covariates of 0, so its printed name is its intercept."""
    family, design = spec.family, spec.designs[place]
    printed = family.usual_forms if family.base.usual else [family.parameters[0].name]
    if design.has_intercept and (design.constant or (place == 0 and name in printed)):
        return spec.slices[place].start
    labels = spec.names[spec.slices[place]]
    if not labels:
        raise ValueError(f"{name} has no coefficient, since its formula has no terms")
    advice = f"{name} has covariates, so name one coefficient, such as {labels[-1]!r}"
    if design.has_intercept:
        advice += f", or {labels[0]!r} for {family.parameters[place].label} where they are all 0"
    raise ValueError(advice)


def _needs_several(family: Family, name: str) -> str:
    forms = family.usual_forms
    single = " or ".join(each for each, (_, own) in forms.items() if np.count_nonzero(own) == 1)
    labels = (
        each.label for each, own in zip(family.parameters, forms[name][1], strict=False) if own
    )
    return (
        f"the {family.name} family's {name} depends on both {' and '.join(labels)}; hold the "
        f"{single} in fixed= too, or name one of those instead"
    )


def hold_fixed(spec: Spec, fixed: Mapping[str, float]) -> None:
    if not isinstance(fixed, Mapping):
        raise TypeError("fixed must be a dict of values, such as {'Q': 1} or {'mu:age': 0}")
    forms = spec.family.usual_forms
    held_by: dict[int, str] = {}

    def reach(name: str) -> int:  # a name that needs two predictors waits for the other to be held
        return int(np.count_nonzero(forms[name][1])) if name in forms else 1

    for name in sorted(fixed, key=reach):
        value = fixed[name]
        if name in spec.spread_names:
            raise ValueError(f"{name} cannot be fixed; in fit_bayes it can have a tight prior")
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise ValueError(f"{name} must be fixed at a finite number, not {value!r}")
        named = coefficient_named(spec, name)
        if named.link != "identity" and not 0 < value < (1 if named.link == "logit" else math.inf):
            edges = (each for each in spec.family.search.boundaries if each.parameter == name)
            advice = "".join(f"; {each.at} is {each.instead}" for each in edges)
            kind = "number between 0 and 1" if named.link == "logit" else "positive number"
            raise ValueError(f"{name} must be fixed at a {kind}, not {value!r}{advice}")
        coefficient, position = named.coefficient(value), named.position
        if position in held_by and not np.isclose(coefficient, spec.fixed[position], 1e-9, 1e-12):
            raise ValueError(
                f"{held_by[position]} and {name} fix {spec.names[position]} at different values; "
                "give one of them"
            )
        spec.fixed[position], held_by[position] = coefficient, name
