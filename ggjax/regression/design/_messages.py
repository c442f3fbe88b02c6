"""Errors and warnings that name the column, the rows and the values."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd

_PACKAGE = str(Path(__file__).parents[2])
_COLLECTOR: ContextVar[list[str] | None] = ContextVar("cautions", default=None)


class FitWarning(UserWarning):
    """Something about a fit needs attention: dropped rows, a flat likelihood, no convergence."""


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gather this thread's `warn` messages in place of issuing them. The innermost list wins."""
    cautions: list[str] = []
    token = _COLLECTOR.set(cautions)
    try:
        yield cautions
    finally:
        _COLLECTOR.reset(token)


def warn(message: str) -> None:
    """Issue a `FitWarning` that points at the user's own line."""
    if (cautions := _COLLECTOR.get()) is not None:
        cautions.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


def shown(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    return f"{value:.10g}" if isinstance(value, float) else repr(value)


def listed(values: Any, limit: int = 5) -> str:
    """The first few of `values`, and a count of the rest."""
    values = values if hasattr(values, "shape") else list(values)
    text = ", ".join(map(shown, values[:limit]))
    return text + (f" and {len(values) - limit:,} more" if len(values) > limit else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rows_named(index: pd.Index, chosen: np.ndarray) -> str:
    labels = index[chosen]
    return f"row{'' if len(labels) == 1 else 's'} {listed(labels)}"


def refuse_rows(bad: np.ndarray, index: pd.Index, problem: str, values: Any = None) -> None:
    """Raise if any row is `bad`, naming the rows and, if given, their `values`."""
    if bad.any():
        found = "" if values is None else f" (found {listed(pd.unique(np.asarray(values)[bad]))})"
        raise ValueError(f"{problem} in {rows_named(index, bad)}{found}")


def nearest(name: Any, known: Iterable[Any]) -> Any:
    """The one of `known` that `name` may be a slip for, or None."""
    folded = {str(option).casefold(): option for option in known}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return folded[near[0]] if near else None


def slip_for(name: Any, known: Iterable[str]) -> str | None:
    """The one of `known` that is one slip of a finger from `name`, or None.

    It is for names whose neighbours mean something else, as `cosh` and `weibull3` do, so a letter
    added at either end does not count.
    """
    typed = str(name).casefold()

    def slipped(meant: str) -> bool:
        own, other = typed, meant
        while own and own[:1] == other[:1]:
            own, other = own[1:], other[1:]
        swapped = own[:2] == other[1::-1] and own[2:] == other[2:]
        changed = bool(own and other) and own[1:] == other[1:] and len(typed) > 4
        added = own[1:] == other and meant not in (typed[1:], typed[:-1])
        return swapped or changed or added or (own == other[1:] and len(typed) > 2)

    found = [each for each in known if slipped(each.casefold())]
    return found[0] if len(found) == 1 else None


def unknown(kind: str, name: Any, known: Iterable[Any], near: Any = ...) -> ValueError:
    """The error for a name that is not among `known`, with `near` or else the nearest that is."""
    known = list(known)
    near = nearest(name, known) if near is ... else near
    hint = f"choose from {listed(known, 12)}" if near is None else f"did you mean {near!r}?"
    return ValueError(f"there is no {kind} {name!r}" + (f"; {hint}" if known else ""))


def first_line(failure: BaseException) -> str:
    return (str(failure).strip() or type(failure).__name__).splitlines()[0]


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
