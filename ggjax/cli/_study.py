"""From the options to the arguments of a fit: the rows, the formulas and the families."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import click
import pandas as pd

import ggjax
from ggjax.cli import _data, _terminal
from ggjax.cli._options import FAMILY_LISTS
from ggjax.cli._outside import read_background, read_external
from ggjax.cli._request import Request
from ggjax.maxima._blocks import LABELS, maxima_by_row
from ggjax.regression._views import (
    columns_named,
    columns_valued,
    date_columns,
    grouping_columns,
    has_dot,
    is_lifetime,
    split,
)
from ggjax.tables._read import RawTable
from ggjax.tables._text import fold

_FOR_LIFETIMES = ("effect", "cure", "background", "external", "discount", "wane", "transitions")
_OF_PEAKS = ("threshold", "per_year", "run", "years", "date")
_DESCRIBED = (
    *("effect", "acceleration", "weights", "fixed", "scale", "cure", "cure_model", "background"),
    *("time_unit", "match", "external", "block", "run", "frailty", "all_cause", "marginal"),
    *("years", "quadrature"),
)


@dataclass(frozen=True)
class Study:
    """The columns are spelt as the formulas spell them. The rows keep their numbers in the file,
    so that a fit's errors cite what an editor shows.

    Attributes:
        model: The keywords that `fit`, `fit_bayes` and `compare` share.
        each: The columns of --each.
        given: The column of --given, if it is one of the data's.
    """

    data: pd.DataFrame
    formula: str
    families: list[Any]
    model: dict[str, Any]
    each: list[str]
    given: str | None


def load(request: Request, table: RawTable) -> Study:
    families = [each for name in request.families for each in _families(name, request)]
    _check_families(families, request)
    formula = _data.quote_spaced_names(request.formula, table)
    ancillary = {name: _data.quote_spaced_names(f, table) for name, f in request.ancillary.items()}
    own = {"acceleration": request.acceleration, "cure": request.cure}
    own = {name: text and _data.quote_spaced_names(text, table) for name, text in own.items()}
    formulas = [formula, *ancillary.values(), *filter(None, own.values())]
    headers = [*table.cells.columns, *LABELS.get(request.block or "", ())]
    names = [name for each in formulas for name in columns_named(each, headers)]
    grouping = [name for each in formulas for name in grouping_columns(each, headers)]
    names += filter(None, (request.weights, request.cluster, request.frailty))
    background = read_background(request, table, names)
    outside = (
        [background] if isinstance(background, str) else getattr(background, "row_columns", [])
    )
    names += outside
    given = None if request.newdata else request.given_column
    given = given and _data.spelling(given, names)
    each = [_data.spelling(name, names) for name in request.each]
    # A column that is also put to another use keeps its type.
    used = [name for text in formulas for name in columns_valued(text, headers)]
    used += [*filter(None, (request.weights, request.date, given)), *outside]
    labels = [name for name in grouping if fold(name) not in map(fold, used)]
    table = _data.blanking_missing(table, labels, request)
    table = _data.keeping_labels(table, labels + [name for name in each if name not in names])
    names += [*each, *filter(None, [given])]
    if request.threshold is not None:
        names += [name for name in (request.date, request.years) if isinstance(name, str)]
    if request.block:
        series = [name for name in grouping if fold(name) not in LABELS[request.block]]
        data = _maxima(request, table, formulas, names, list(dict.fromkeys([*each, *series])))
    else:
        taken = {position for name in names for position in table.find(name)}
        others = [name for i, name in enumerate(headers) if i not in taken]
        data = table.select(names + others * any(map(has_dot, formulas)))
        if request.threshold is not None and request.date is None:
            data = _with_dates(data, table)
    if sheet := data.attrs.get("sheet"):
        _terminal.say("Note", f"read the sheet {sheet!r}.")
    model = {name: getattr(request, name) for name in ("weights", "fixed", "effect", "cure_model")}
    model |= {
        "ancillary": ancillary,
        "background": background,
        "external": read_external(request, data),
    }
    return Study(data, formula, families, model | own, each, given)


def described(request: Request, study: Study) -> dict[str, Any]:
    """For the JSON: the formulas, and the options that change what the figures mean."""
    options = {name: getattr(request, name) for name in _DESCRIBED}
    model = {name: value for name, value in options.items() if value}
    if request.threshold is not None and request.date:
        model["date"] = request.date
    unit = {"period_unit": request.period_unit} if request.period_unit and request.periods else {}
    return {"formula": study.formula, "ancillary": request.ancillary, "model": model, **unit}


def _with_dates(data: pd.DataFrame, table: RawTable) -> pd.DataFrame:
    """The file's dates, against which a fit checks the rate. Untyped, they can refuse nothing."""
    loaded, cells = set(map(fold, data.columns)), table.cells
    spare = cells.loc[:, ~cells.columns.duplicated() & ~cells.columns.map(fold).isin(loaded)]
    dated = data.copy()
    for name in date_columns(cells):
        if name in spare:
            dated[name] = spare[name]
    return dated


def _families(name: str, request: Request) -> list[Any]:
    """What `ggjax.fit` takes for this word of --family."""
    knots = [request.knot_times] if request.knot_times else request.knots or [2]
    scales = request.scale or ["hazard"]
    objects: dict[str, Callable[[], list[Any]]] = {
        "spline": lambda: [ggjax.Spline(each, scale) for scale in scales for each in knots],
        "peaks": lambda: [ggjax.Peaks(**{each: getattr(request, each) for each in _OF_PEAKS})],
    }
    return objects[name]() if name in objects else [name]


def _check_families(families: Sequence[Any], request: Request) -> None:
    if request.threshold is not None and len(families) > 1:
        raise click.UsageError("--family peaks fits other rows than the rest, so it has no rank.")
    if all(each in FAMILY_LISTS or is_lifetime(each) for each in families):
        if min(request.times, default=0) < 0:
            raise click.UsageError("--times must not be negative.")
        return
    for name in _FOR_LIFETIMES:
        if getattr(request, name) is not None:
            listed = ",".join(request.families)
            raise click.UsageError(f"--{name} is for lifetimes, not for --family {listed}.")


def _maxima(
    request: Request, table: RawTable, formulas: list[str], names: list[str], each: list[str]
) -> pd.DataFrame:
    """A row for each block of the series that `each` sets apart. Formulas may read its labels."""
    block, date = request.block or "", _data.spelling(request.date or "", names)
    response = columns_named(f"{split(formulas[0])[0]} ~ 1", table.cells.columns.tolist())
    if len(response) != 1 or any(map(has_dot, formulas)):
        raise ValueError(
            "--block needs a formula with one column on its left and no dot, such as 'flow ~ year'."
        )
    labels = {fold(name): name for name in names if fold(name) in LABELS[block]}
    series = table.select([date, *(name for name in names if fold(name) not in labels)])
    by = " and ".join(each) or None
    if len(each) > 1:
        texts = series[each].astype("string")
        series[by] = texts[each[0]].str.cat(texts[each[1:]], sep=", ")
    maxima = maxima_by_row(
        series, response[0], date, block, request.start_month, request.min_coverage, by
    )
    _terminal.say("Note", f"fitting the maxima of {len(maxima):,} {block}s.")
    return maxima.rename(columns=labels)
