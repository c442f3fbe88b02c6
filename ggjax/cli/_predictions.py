"""The predictions and transition probabilities that the options ask for, each as one long table."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ggjax.cli._cases import (
    Case,
    check_groups,
    labels_of_rows,
    over_groups,
    population,
    settable,
    typed_profile,
)
from ggjax.cli._data import spelt_as_in
from ggjax.cli._request import PREDICTIONS, Request
from ggjax.regression._views import FittedModel, traits

FIGURES = ("estimate", "lower", "upper")
_POINTS = ("time", "prob", "period")
_DISCOUNTED = ("rmst", "mean")
_Part = tuple[dict[str, Any], pd.DataFrame]  # the values that set a case apart, and its table


def predict(
    fit: FittedModel, request: Request, cases: Sequence[Case], data: pd.DataFrame
) -> pd.DataFrame:
    def parts(what: str) -> Iterator[_Part]:
        for case in cases:
            part = _one(fit, request, what, case, data)
            yield _labels(case, request, part), part

    return assembled(request, parts, fit.data.columns)


def assembled(
    request: Request, parts_of: Callable[[str], Iterator[_Part]], columns: pd.Index
) -> pd.DataFrame:
    """Columns: what, the values that set each case apart, the settings, the point, the figures."""
    settings, tables = _settings(request), []
    first = ["what"] if request.each and not request.newdata else ["what", "row"]
    # A period is taken to be in years unless the table says otherwise.
    unit = {"period_unit": request.period_unit} if request.block == "month" else {}
    last = [*settings, *_POINTS, *FIGURES, "applies_to", *unit]
    reserved = first + last
    for what in request.predictions:
        own = settings | ({} if what in _DISCOUNTED else {"discount": np.nan})
        for labels, part in parts_of(what):
            part = part.assign(what=what, **{name: own[name] for name in settings})
            part = part.assign(**unit) if "period" in part else part
            tables.append(_labelled(part, labels, reserved, columns))
    table = pd.concat(tables, ignore_index=True)
    order = [*first, *(name for name in table if name not in reserved), *last]
    return table[[name for name in order if name in table]]


def asked(request: Request, what: str) -> dict[str, Any]:
    """The keywords of a prediction that do not depend on its rows."""
    options = {name: getattr(request, name)} if (name := PREDICTIONS[what]) else {}
    if what in _DISCOUNTED and request.discount is not None:
        options |= {"discount": request.discount, "time_unit": request.time_unit}
    return options | {"level": request.level, "interval": request.interval, "seed": request.seed}


def transitions(fit: FittedModel, request: Request, cases: Sequence[Case]) -> pd.DataFrame:
    """Columns: the covariates that set each case apart, the cycle, the estimate and the draws."""
    if request.versus and not request.wane:
        raise ValueError("--transitions takes --versus only with --wane.")
    options: dict[str, Any] = {"reference": _reference(fit, request) or None, "wane": request.wane}
    options |= {"cycle": request.cycle, "horizon": request.horizon}
    parts = []
    for case in cases:
        part = fit.transition_probabilities(
            case.rows, draws=request.transition_draws, **options, **_shared(fit, request, case)
        )
        if request.wane:
            part.insert(part.columns.get_loc("cycle"), "wane", _waning(request))
        labels = _labels(case, request, part)
        parts.append(_labelled(part, labels, part.columns, fit.data.columns))
    return pd.concat(parts, ignore_index=True)


def caption(fit: FittedModel, request: Request) -> str:
    kind = "Predictions" if not request.versus else "Ratios" if request.ratio else "Differences"
    effects = "the group effects" if traits(fit).group_columns else "the frailty"
    notes = {
        ", from all causes": request.all_cause,
        ", of the excess hazard alone": request.background and not request.all_cause,
        f", averaged over {effects}": over_groups(fit, request),
        f", with return periods in {request.period_unit}": request.periods and request.block,
    }
    return kind + population(fit, request) + "".join(filter(notes.get, notes))


def _settings(request: Request) -> dict[str, Any]:
    """What changes the meaning of the figures, so that a file must say it."""
    settings: dict[str, Any] = {"given": request.given, "discount": request.discount}
    if request.versus:
        reference = ", ".join(f"{name}={value}" for name, value in request.versus.items())
        settings["ratio_to" if request.ratio else "minus"] = reference
        settings["wane"] = _waning(request)
    return {name: value for name, value in settings.items() if value is not None}


def _waning(request: Request) -> str | None:
    return request.wane and "{:g} to {:g}".format(*request.wane)


def _one(fit: Any, request: Request, what: str, case: Case, data: pd.DataFrame) -> pd.DataFrame:
    options = asked(request, what) | _shared(fit, request, case)
    options["given"] = _given(fit, request, case, data)
    if not request.versus:
        return fit.predict(case.rows, what, **options)
    options |= {"data": case.rows, "ratio": request.ratio, "wane": request.wane}
    return fit.contrast({}, _reference(fit, request), what, **options)


def _shared(fit: FittedModel, request: Request, case: Case) -> dict[str, Any]:
    options = {name: getattr(request, name) for name in ("seed", "all_cause")}
    if case.rows is not None and request.weights and not request.newdata:
        options["weights"] = fit.response["weight"].loc[case.rows.index]
    return options | {"average": not request.newdata, "marginal": over_groups(fit, request)}


def _reference(fit: FittedModel, request: Request) -> dict[str, Any]:
    values = typed_profile(fit, request.versus, "--versus", settable(fit, False))
    check_groups(fit, request, values, "--versus")
    return values


def _given(fit: FittedModel, request: Request, case: Case, data: pd.DataFrame) -> Any:
    """The fit keeps only the model's columns, so another comes from the data."""
    if (name := request.given_column) is None:
        return request.given
    rows = fit.data if case.rows is None else case.rows
    name = name if request.newdata else spelt_as_in(name, data.columns, "--given")
    return name if name in rows else data[name].loc[rows.index]


def _labels(case: Case, request: Request, part: pd.DataFrame) -> dict[str, Any]:
    return labels_of_rows(case.rows, part) if request.newdata else case.labels


def _labelled(
    part: pd.DataFrame, labels: dict[str, Any], reserved: Collection[str], columns: pd.Index
) -> pd.DataFrame:
    apart = {heading(name, reserved, columns): value for name, value in labels.items()}
    return pd.DataFrame(apart, index=part.index).join(part)


def heading(covariate: str, reserved: Collection[str], columns: Collection[str] = ()) -> str:
    """A covariate called `time` must overwrite neither a result nor another covariate."""
    name = covariate
    while name in reserved or (name != covariate and name in columns):
        name += "_"
    return name
