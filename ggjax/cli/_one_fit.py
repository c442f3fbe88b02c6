"""The work of `ggjax fit`, for one model."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ggjax
from ggjax.cli import _cases, _files, _predictions, _terminal
from ggjax.cli._files import with_terms
from ggjax.cli._flags import in_flags
from ggjax.cli._request import Request
from ggjax.cli._study import Study, described
from ggjax.regression._views import report, traits

_SAMPLER = ("frailty", "draws", "warmup", "chains", "seed", "target_accept")
_LIKELIHOOD_FIGURES = ("loglik", "loglik_log_time", "aic", "bic")
_BAYES_FIGURES = ("divergences", "priors")
_PRINTED_EFFECTS = 20


def analyse(request: Request, study: Study) -> "OneFit":
    fit, tables = _fit(request, study), {}
    if fit.converged and (request.predictions or request.transitions):
        with _terminal.working("Predicting"):
            cases = list(_cases.cases(fit, request))
            if request.predictions:
                tables["predictions"] = _predictions.predict(fit, request, cases, study.data)
            if request.transitions:
                tables["transitions"] = _predictions.transitions(fit, request, cases)
    return OneFit(request, study, fit, **tables)


def _fit(request: Request, study: Study) -> Any:
    arguments: Any = study.formula, study.data, study.families[0]
    if not request.bayes:
        with _terminal.working("Fitting"):
            return ggjax.fit(*arguments, **study.model | request.estimation)
    options = study.model | {name: getattr(request, name) for name in _SAMPLER}
    options["priors"] = {name: _prior(*call) for name, call in request.prior.items()}
    options["progress_bar"] = _terminal.sampling_progress()
    return ggjax.fit_bayes(*arguments, **options)


def _prior(name: str, arguments: list[float]) -> Any:
    from numpyro import distributions

    if not (name[0].isupper() and name in distributions.__all__):
        raise ValueError(f"--prior: NumPyro has no law {name!r}. Try Normal, StudentT or Gamma.")
    values: list[Any] = list(map(np.float64, arguments))
    if name.startswith("LKJ"):
        if len(values) != 2 or values[0] % 1:
            raise ValueError(f"--prior: write {name}(effects, concentration), as in {name}(2, 4).")
        values[0] = int(values[0])
    try:
        return getattr(distributions, name)(*values, validate_args=True)
    except (TypeError, ValueError, AttributeError, AssertionError) as error:
        raise ValueError(f"--prior: {name} does not take {arguments}: {error}") from error


@dataclass(frozen=True)
class OneFit:
    request: Request
    study: Study
    fit: Any
    predictions: pd.DataFrame | None = None
    transitions: pd.DataFrame | None = None

    @property
    def failure(self) -> str | None:
        return None if self.fit.converged else "the fit did not converge."

    def _estimates(self) -> dict[str, pd.DataFrame]:
        fit, level = self.fit, self.request.level
        tables = {
            "coefficients": with_terms(fit.summary(level)),
            "effects": with_terms(fit.effects(level)),
            "usual_parameters": with_terms(fit.usual_parameters(level), "parameter"),
        }
        if traits(fit).group_columns:
            tables["group_effects"] = self._group_effects
        return tables

    @cached_property
    def _group_effects(self) -> pd.DataFrame:
        table: pd.DataFrame = self.fit.group_effects(self.request.level)
        return table.reset_index(drop=True)

    def document(self) -> dict[str, Any]:
        fit, request, kind = self.fit, self.request, traits(self.fit)
        figures = ["n", "events", "converged", "message"]
        figures += (
            _BAYES_FIGURES if request.bayes else _LIKELIHOOD_FIGURES * (request.method == "mle")
        )
        figures += ["knots"] * kind.knots + ["exceedances"] * (kind.peak_rate is not None)
        figures += ["quadrature"] * bool(kind.group_columns and not request.bayes)
        return {
            **described(request, self.study),
            "family": fit.family,
            "method": request.method_name,
            **{name: getattr(fit, name) for name in figures},
            "level": request.level,
            **self._estimates(),
            "predictions": [] if self.predictions is None else self.predictions,
        }

    def show(self) -> None:
        shown = report(self.fit, self.request.level)
        title, *details = shown.header
        _terminal.print_line(title, bold=True)
        for line in [*details, ""]:
            _terminal.print_line(line)
        _terminal.print_table(with_terms(shown.summary))
        for caption, table in shown.tables.items():
            _terminal.print_table(with_terms(table, ""), caption)
        if traits(self.fit).group_columns:
            self._show_groups()
        for line in ["", *shown.footer]:
            _terminal.print_line(in_flags(line))
        if self.predictions is not None:
            exact = self.predictions.columns.difference(_predictions.FIGURES)
            caption = _predictions.caption(self.fit, self.request)
            _terminal.print_table(self.predictions, caption, exact)

    def _show_groups(self) -> None:
        if (count := traits(self.fit).effect_count) <= _PRINTED_EFFECTS:
            _terminal.print_table(self._group_effects, "Group effects", ["group"])
        elif not self.request.group_effects:
            _terminal.print_line()
            _terminal.print_line(
                f"{count:,} group effects: use --group-effects or --json for them."
            )

    def files(self) -> dict[Path, bytes]:
        request, contents = self.request, {}
        paths = request.out, request.transitions, request.coefficients
        estimates = self._estimates() if any(paths) else {}
        wanted = request.coefficients or any(map(_files.is_workbook, paths))
        matrices = _files.uncertainty(self.fit) if wanted else {}
        leading = [{"predictions": self.predictions}, {"transitions": self.transitions}, {}]
        if request.coefficients and not _files.is_workbook(request.coefficients):
            leading[2] = {"stacked": _files.stacked(estimates["coefficients"], matrices)}
        for path, own in zip(paths, leading, strict=True):
            if path:
                tables = {name: table for name, table in own.items() if table is not None}
                contents[path] = _files.spelt(path, tables | estimates | matrices)
        if path := request.group_effects:
            contents[path] = _files.spelt(path, {"group_effects": self._group_effects})
        if request.plot:
            with _terminal.working("Drawing"):
                from ggjax.cli._figure import of_fit

                contents[request.plot] = of_fit(self.fit, request, self.study, request.plot)
        return contents
