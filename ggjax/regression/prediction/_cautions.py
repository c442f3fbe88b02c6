"""What must be said about a fit that only its curves show."""

import numpy as np
import pandas as pd

from ggjax.regression.design._messages import counted, shown
from ggjax.regression.design._table import as_numbers
from ggjax.regression.model._background import is_life_table
from ggjax.regression.model._cautions import follow_up
from ggjax.regression.model._external import COLUMNS, background_accrued
from ggjax.regression.model._spec import Spec
from ggjax.regression.prediction._scenario import Draws, population_of

_STILL_UNCURED = 0.1  # with more of the uncured left than this, a plateau has not been seen
_FALSE_ALARMS = 0.01  # the share of true models that may be said to contradict their counts


def curve_cautions(spec: Spec, estimate: Draws) -> tuple[str, ...]:
    cautions = _about_cure(spec, estimate) if spec.family.structure.cure else ()
    if spec.external is not None:
        cautions += _about_counts(spec, spec.external, estimate)
    return cautions


def _about_cure(spec: Spec, estimate: Draws) -> tuple[str, ...]:
    end = follow_up(spec)
    laws = population_of(spec, spec.data, estimate).laws(slice(0, len(spec.data)))
    with np.errstate(all="ignore"):
        logs = laws.log_survival(np.array([end, np.inf]))[0]
    alive, cured = np.average(np.exp(logs), 0, spec.weights if len(logs) > 1 else None)
    if (left := (alive - cured) / (1 - cured)) <= _STILL_UNCURED:
        return ()
    return (
        f"Follow-up is too short to tell cure from a long tail: at its end ({end:.4g}), "
        f"{left:.0%} of the uncured have yet to fail. The share cured rests on the family's "
        "shape; compare families, or add external data.",
    )


def _about_counts(spec: Spec, lines: pd.DataFrame, estimate: Draws) -> tuple[str, ...]:
    from scipy.special import rel_entr

    start, stop, n, r = (as_numbers(lines[name], name) for name in COLUMNS)
    population = population_of(spec, lines, estimate, all_cause=is_life_table(spec.background))
    with np.errstate(all="ignore"):
        laws = population.laws(slice(0, len(lines)))
        logs = np.diff(laws.log_survival(np.column_stack([start, stop])[None])[0])[:, 0]
    if isinstance(spec.background, str):
        logs = logs - background_accrued(lines)
    chance, used = np.exp(np.minimum(logs, 0)), (n > 0) & ~np.isnan(logs)
    if not (used.any() and _are_too_far(n[used], r[used], chance[used])):
        return ()
    deviance = np.where(used, 2 * (rel_entr(r, n * chance) + rel_entr(n - r, n - n * chance)), 0)
    i = deviance.argmax()
    return (
        f"The fit contradicts its external counts: their binomial deviance is {deviance.sum():,.1f}"
        f" on {counted(int(used.sum()), 'line')}. The worst is row {shown(lines.index[i])}, from "
        f"{start[i]:g} to {stop[i]:g}, where {r[i]:,.10g} of {n[i]:,.10g} survived and the fit "
        f"expects {n[i] * chance[i]:,.1f}. Try a more flexible family, or check that the counts "
        "are of like people and in the response's unit of time.",
    )


def _are_too_far(n: np.ndarray, r: np.ndarray, chance: np.ndarray) -> bool:
    """Whether binomial counts stray from their chances, all together or in any one line.

    The deviance of many small counts is well above its chi-squared law, so each line is scored
    by its exact mid-p tail.
    """
    from scipy.special import betainc, chdtrc, ndtri

    def at_least(count: np.ndarray) -> np.ndarray:
        inside = (count > 0) & (count < n + 1)
        tail = betainc(np.where(inside, count, 1), np.where(inside, n - count + 1, 1), chance)
        return np.where(inside, tail, count <= 0)

    squares = ndtri((at_least(r) + at_least(r + 1)) / 2) ** 2
    p_values = chdtrc(len(n), squares.sum()), len(n) * chdtrc(1, squares.max())
    return bool(min(p_values) < _FALSE_ALARMS / 2)
