"""Work done group by group: a failure stops no other, and what is said of them is said once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design._grouping import group_named
from ggjax.regression.design._messages import collected, warn

WORTH_A_BATCH = 12  # groups; fewer are done sooner than a batch is compiled or loaded
_SAMPLE = 5


class Outcome(NamedTuple):
    """A group's result and cautions, or the error that took their place."""

    result: Any
    cautions: list[str]
    error: Exception | None

    @classmethod
    def of(cls, work: Callable[..., Any], *arguments: Any) -> "Outcome":
        try:
            with collected() as cautions:
                return cls(work(*arguments), cautions, None)
        except (ValueError, ArithmeticError) as error:
            return cls(None, [], error)


def first_success(work: Callable[[int], Any], groups: Sequence[int]) -> Outcome:
    """From a spread of the groups. Failing that, their error, if they all have the same."""
    errors = []
    for place in np.unique(np.linspace(0, len(groups) - 1, _SAMPLE).astype(int)):
        outcome = Outcome.of(work, groups[place])
        if outcome.error is None:
            return outcome
        errors.append(outcome.error)
    return Outcome(None, [], errors[0] if len(set(map(str, errors))) == 1 else None)


def warn_of(keys: pd.Index, said: Mapping[int, str], what: str, advice: str = "") -> None:
    """One warning that counts the groups, and quotes what is said of the first."""
    if said:
        first = min(said)
        warn(
            f"{len(said):,} of {len(keys):,} groups {what}{advice}. "
            f"For {group_named(keys, first)}: {said[first]}"
        )
