"""From the names by which users know coefficients, to their places."""

import math
import numbers
from collections.abc import Mapping

from ggjax.regression.design._messages import unknown
from ggjax.regression.model._family import Link
from ggjax.regression.model._model import Model


def coefficient_named(model: Model, name: str) -> tuple[int, Link]:
    """The place of a coefficient, or of a parameter with no covariates; and the link between."""
    if name in model.names:
        return model.names.index(name), "identity"
    for parameter, design, part in zip(
        model.family.parameters, model.designs, model.slices, strict=True
    ):
        if name in (parameter.name, parameter.label):
            if not (design.constant and design.names):
                raise ValueError(
                    f"{name} has covariates, so name one coefficient, such as "
                    f"'{parameter.label}:{(design.names or ['Intercept'])[-1]}'"
                )
            return part.start, "identity" if name == parameter.label else parameter.link
    known = [*(parameter.name for parameter in model.family.parameters), *model.names]
    raise unknown("parameter or coefficient", name, known)


def hold_fixed(model: Model, fixed: Mapping[str, float]) -> None:
    if not isinstance(fixed, Mapping):
        raise TypeError("fixed must be a dict of values, such as {'Q': 1} or {'mu:age': 0}")
    for name, value in fixed.items():
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise ValueError(f"{name} must be fixed at a finite number, not {value!r}")
        position, link = coefficient_named(model, name)
        if link != "identity":
            if not 0 < value < (1 if link == "logit" else math.inf):
                edges = (each for each in model.family.boundaries if each.parameter == name)
                advice = "".join(f"; {each.at} is {each.instead}" for each in edges)
                kind = "number between 0 and 1" if link == "logit" else "positive number"
                raise ValueError(f"{name} must be fixed at a {kind}, not {value!r}{advice}")
            value = math.log(value) - (math.log1p(-value) if link == "logit" else 0)
        model.fixed[position] = value
