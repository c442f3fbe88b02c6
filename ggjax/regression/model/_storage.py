"""A model as built-in types and NumPy arrays, which outlive any library's classes."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ggjax.regression.design._design import Design
from ggjax.regression.design._groupings import Grouping
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._response import Response, ResponseFormula
from ggjax.regression.design._table import as_numbers, folded, table_from_state, table_to_state
from ggjax.regression.model._background import is_life_table
from ggjax.regression.model._exceedances import Exceedances, from_per_year
from ggjax.regression.model._families import declared
from ggjax.regression.model._family import Family, Structure
from ggjax.regression.model._group_terms import GroupTerm
from ggjax.regression.model._peaks import Peaks
from ggjax.regression.model._spec import Counts, ParameterDesign, Spec
from ggjax.regression.model._spline import Spline
from ggjax.regression.model._structure import structured

_DESCRIBED = {"spline": Spline, "peaks": Peaks}


def spec_to_state(spec: Spec) -> dict[str, Any]:
    family, background = spec.family, spec.background
    return {
        "formula": spec.formula,
        "family": family.stored or family.name,
        "constants": family.constants,
        "structure": family.structure._asdict(),
        "designs": [each.design.to_state() for each in spec.designs],
        "data": table_to_state(spec.data),
        "response": spec.response._asdict(),
        "weights": spec.weights,
        "weighed_by": spec.weighed_by,
        "counts": spec.counts._asdict(),
        "fixed": spec.fixed,
        "time_unit": spec.time_unit,
        "background": background.to_state() if is_life_table(background) else background,
        "external": None if spec.external is None else table_to_state(spec.external),
        "exceedances": spec.exceedances and spec.exceedances._asdict(),
        "groups": [term.to_state() for term in spec.groups],
    }


def spec_from_state(state: Mapping[str, Any]) -> Spec:
    family, background = _family_from_state(state), state["background"]
    if isinstance(background, Mapping):
        from ggjax.life_tables import LifeTable

        background = LifeTable.from_state(background)
    designs = [
        ParameterDesign(Design.from_state(design), parameter.role == "effect")
        for design, parameter in zip(state["designs"], family.parameters, strict=True)
    ]
    data = table_from_state(state["data"])
    for each in designs:
        each.design.recover(data)
    return Spec(
        state["formula"],
        family,
        designs,
        data,
        Response(**state["response"]),
        state["weights"],
        Counts(**state["counts"]),
        state["fixed"],
        state["time_unit"],
        background,
        state["external"] and table_from_state(state["external"]),
        state["exceedances"] and Exceedances(**state["exceedances"]),
        weighed_by=state["weighed_by"],
        groups=tuple(map(GroupTerm.from_state, state["groups"])),
    )


def _family_from_state(state: Mapping[str, Any]) -> Family:
    stored = state["family"]
    if isinstance(stored, Mapping):
        ((kind, arguments),) = stored.items()
        stored = _DESCRIBED[kind](**arguments)
    base = declared(stored)
    if state["constants"]:
        base = dataclasses.replace(base, constants=state["constants"])
    return structured(base, Structure(**state["structure"]))


def spec_from_format_1(state: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 had no structure, and counted each kind of row without its weight."""
    counts, response = state["counts"], Response(**state["response"])
    if counts["rows"] <= len(state["weights"]):  # otherwise some rows were in other processes
        log_time = declared(state["family"]).log_time
        counts = Counts.of(response, state["weights"], log_time, Processes())._asdict()
    absent = dict.fromkeys(("time_unit", "background", "external", "exceedances"))
    return {**state, **absent, "constants": (), "structure": {}, "counts": counts}


def spec_from_format_2(state: Mapping[str, Any]) -> dict[str, Any]:
    """Format 2 knew the rate of peaks only as a share of the observations in a year."""
    return {**state, "exceedances": from_per_year(state["exceedances"])}


def spec_from_format_3(state: Mapping[str, Any]) -> dict[str, Any]:
    """Format 3 kept the column of the weights without saying which it was.

    Its transforms become bases as each design `recover`s.
    """
    if (state["weights"] == 1).all():
        return {**state, "weighed_by": None}
    data, equal = table_from_state(state["data"]), []
    for name in data.columns:
        with contextlib.suppress(ValueError):  # it holds no numbers
            if np.array_equal(as_numbers(data[name], name), state["weights"]):
                equal.append(name)
    if len(equal) > 1:
        read = ResponseFormula.of(state["formula"], data).columns(data)
        read = [*read, *(name for design in state["designs"] for name in design["columns"])]
        equal.sort(key=lambda name: folded(name) in map(folded, read))
    return {**state, "weighed_by": next(iter(equal), None)}


def spec_from_format_4(state: Mapping[str, Any], frailty: Any = None) -> dict[str, Any]:
    """Format 4 had no group terms. A posterior kept its `frailty`'s column and labels itself."""
    if frailty is None:
        return {**state, "groups": []}
    (column, labels), family = frailty, _family_from_state(state)
    grouping = Grouping((column,), [list(labels)], np.arange(len(labels))[:, None])
    label, design = family.parameters[family.main].label, Design("1", names=["Intercept"])
    term = GroupTerm(label, grouping, design, True, np.ones((1, 1)), frailty=True)
    return {**state, "groups": [term.to_state()]}
