"""The start of `ggjax fit` and `ggjax compare`. What is slow to import waits for the file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ggjax.cli import _data, _terminal
from ggjax.cli._flags import in_flags
from ggjax.cli._request import Request

NOT_CONVERGED = 3


def run(request: Request, comparing: bool) -> int:
    with _collected_warnings() as cautions:
        table = _data.open_data(request.data, {**request.reading, "mentions": request.formula})
        from ggjax.cli import _batch, _cases, _one_fit, _ranking, _study

        study = _study.load(request, table)
        _cases.check_names(request, study.data)
        work = _ranking if comparing else _batch if request.each else _one_fit
        outcome = work.analyse(request, study)
    if request.as_json:
        sheet = {"sheet": study.data.attrs["sheet"]} if "sheet" in study.data.attrs else {}
        _terminal.print_json(outcome.document() | {"warnings": cautions} | sheet)
    else:
        outcome.show()
    if outcome.failure:
        _terminal.say(
            "Error", outcome.failure + " No file was written." * bool(request.destinations)
        )
        return NOT_CONVERGED
    from ggjax.tables._write import write_whole

    for path, content in outcome.files().items():
        write_whole(path, content)
    return 0


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """Show warnings as they come, and keep those about the data and the fit for the JSON."""
    cautions, show = [], warnings.showwarning

    def keep(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if "compilation cache" not in str(message):
            cautions.append(in_flags(str(message)))
        show(message, category, *where)

    with warnings.catch_warnings():
        warnings.showwarning = keep  # type: ignore[assignment]
        yield cautions
