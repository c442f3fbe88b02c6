"""The work of `ggjax fit --each`, with a model for each group."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ggjax
from ggjax.cli import _cases, _files, _predictions, _terminal
from ggjax.cli._flags import in_flags
from ggjax.cli._predictions import FIGURES
from ggjax.cli._request import Request
from ggjax.cli._study import Study, described
from ggjax.regression._views import counted, report, traits

_PRINTED_ROWS = 20


def analyse(request: Request, study: Study) -> "Batch":
    with _terminal.working("Fitting"):
        options = study.model | request.estimation
        options["progress_bar"] = _terminal.is_watched()
        fits = ggjax.fit_many(study.formula, study.data, study.each, study.families[0], **options)
    predictions = None
    if request.predictions and fits.converged.any():
        with _terminal.working("Predicting"):
            predictions = _predictions.assembled(
                request, lambda what: _parts(fits, request, study, what), study.data.columns
            )
    return Batch(request, study, fits, predictions)


def _example(fits: Any) -> Any:
    return fits[fits.n.index[fits.n.argmax()]]


def _parts(
    fits: Any, request: Request, study: Study, what: str
) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    example, options = _example(fits), _predictions.asked(request, what)
    needed = _cases.columns_read(example, request.all_cause)
    options |= {"all_cause": True} if request.all_cause else {}
    options |= {"marginal": True} if _cases.over_groups(example, request) else {}
    if request.given is not None:
        options["given"] = request.given if request.newdata else study.given or request.given
    for labels, rows in _cases_of(example, request, study, needed):
        averaged = {"average": True} if rows is None and (needed or request.given_column) else {}
        part = fits.predict(rows, what, **options, **averaged)
        groups, part = part[study.each], part.drop(columns=study.each)
        sound = fits.converged.reindex(groups.set_index(study.each).index).to_numpy()
        part.loc[~sound, list(FIGURES)] = np.nan
        if request.newdata and rows is not None:
            labels = _cases.labels_of_rows(rows.drop(columns=study.each, errors="ignore"), part)
        else:
            part = part.drop(columns="row", errors="ignore")
        yield dict(groups.items()) | labels, part


def _cases_of(
    example: Any, request: Request, study: Study, needed: list[str]
) -> Iterator[_cases.Case]:
    if request.newdata:
        yield _cases.Case({}, _cases.new_rows(example, request, study.data, study.each))
    elif not request.at:
        yield _cases.Case({}, None)
    known = _cases.settable(example, request.all_cause)
    for profile in request.at:
        values = _cases.typed(profile, "--at", known, study.data)
        _cases.check_groups(example, request, values)
        if lacking := [name for name in needed if name not in values]:
            raise ValueError(f"With --each, --at must give every covariate; it lacks {lacking[0]}.")
        yield _cases.Case(values, pd.DataFrame([values]))


@dataclass(frozen=True)
class Batch:
    request: Request
    study: Study
    fits: Any
    predictions: pd.DataFrame | None

    @property
    def failure(self) -> str | None:
        return None if self.fits.converged.any() else "the fit did not converge in any group."

    def _tables(self) -> dict[str, pd.DataFrame]:
        fits, summary = self.fits, self.fits.summary(self.request.level)
        terms, groups = summary.index.get_level_values(-1), summary.index.droplevel(-1)
        coefficients = summary.set_axis(groups).assign(
            converged=fits.converged.reindex(groups).array
        )
        coefficients.insert(0, "term", terms)
        verdicts = pd.concat([fits.n, fits.loglik, fits.converged], axis=1)
        pairs = zip(fits.message, fits.notes, strict=True)
        verdicts["message"] = [in_flags(" ".join([said, *notes])) for said, notes in pairs]
        tables = {"coefficients": _with_groups(coefficients), "groups": _with_groups(verdicts)}
        if traits(_example(fits)).group_columns:
            tables["group_effects"] = self._group_effects()
        return tables

    def _group_effects(self) -> pd.DataFrame:
        fits = self.fits
        keys = fits.converged.index[fits.converged if fits.converged.any() else fits.n > 0]
        parts = [fits[key].group_effects(self.request.level) for key in keys]
        return _with_groups(pd.concat(parts).set_axis(keys.repeat(list(map(len, parts)))))

    def document(self) -> dict[str, Any]:
        return {
            **described(self.request, self.study),
            "family": _example(self.fits).family,
            "method": self.request.method_name,
            "each": self.study.each,
            "level": self.request.level,
            **self._tables(),
            "predictions": [] if self.predictions is None else self.predictions,
        }

    def show(self) -> None:
        fits, each = self.fits, self.study.each
        _terminal.print_line(report(_example(fits), self.request.level).header[0], bold=True)
        count, good = counted(len(fits), "group"), fits.converged.sum()
        _terminal.print_line(f"{count} by {', '.join(each)}, of which {good:,} converged")
        estimates = fits.coefficients
        if traits(_example(fits)).group_columns:  # only the summary has their spreads
            lines = fits.summary(self.request.level)["estimate"]
            estimates = lines.unstack().reindex(estimates.index)[lines.index.unique(-1)]
        table = _with_groups(pd.concat([fits.n, fits.converged, estimates], axis=1))
        _terminal.print_table(table, "Estimates", table.columns[: len(each)], _PRINTED_ROWS)
        if self.predictions is not None:
            exact = self.predictions.columns.difference(FIGURES)
            caption = _predictions.caption(_example(fits), self.request)
            _terminal.print_table(self.predictions, caption, exact, _PRINTED_ROWS)

    def files(self) -> dict[Path, bytes]:
        out, of_groups = self.request.out, self.request.group_effects
        contents = {}
        if out:
            first = {} if self.predictions is None else {"predictions": self.predictions}
            contents[out] = _files.spelt(out, first | self._tables())
        if of_groups:
            contents[of_groups] = _files.spelt(of_groups, {"group_effects": self._group_effects()})
        return contents


def _with_groups(table: pd.DataFrame) -> pd.DataFrame:
    names = table.index.names
    headings = [_predictions.heading(name, table.columns, names) for name in names]
    return table.rename_axis(headings).reset_index()
