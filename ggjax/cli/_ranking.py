"""The work of `ggjax compare`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ggjax.cli import _files, _terminal
from ggjax.cli._request import Request
from ggjax.cli._study import Study, described
from ggjax.regression._views import fit_each, ranking


def analyse(request: Request, study: Study) -> "Ranking":
    with _terminal.working("Fitting"):
        options = study.model | {"quadrature": request.quadrature}
        fits = dict(fit_each(study.formula, study.data, study.families, options))
    return Ranking(request, study, fits, ranking(list(fits.items())).reset_index())


@dataclass(frozen=True)
class Ranking:
    request: Request
    study: Study
    fits: dict[str, Any]
    table: pd.DataFrame

    @property
    def failure(self) -> str | None:
        return None if self.table["converged"].any() else "the fit did not converge in any family."

    def document(self) -> dict[str, Any]:
        return described(self.request, self.study) | {"ranking": self.table}

    def show(self) -> None:
        _terminal.print_line(f"Families by AIC, best first: {self.study.formula}", bold=True)
        _terminal.print_line()
        _terminal.print_table(self.table)

    def files(self) -> dict[Path, bytes]:
        out, plot = self.request.out, self.request.plot
        contents = {out: _files.spelt(out, {"ranking": self.table})} if out else {}
        if plot:
            good = self.table[self.table["converged"]]
            if lost := [name for name in self.fits if name not in set(good["family"])]:
                _terminal.say("Note", f"the plot leaves out {', '.join(lost)}: not converged.")
            pairs = zip(good["family"], good["delta_aic"], strict=True)
            fits = {f"{name}, ΔAIC {gap:.1f}": self.fits[name] for name, gap in pairs}
            with _terminal.working("Drawing"):
                from ggjax.cli._figure import of_comparison

                contents[plot] = of_comparison(fits, self.request, plot)
        return contents
