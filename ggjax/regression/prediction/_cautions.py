"""What must be said about a fit that only its curves show."""

import numpy as np

from ggjax.regression.model._cautions import follow_up
from ggjax.regression.model._model import Model
from ggjax.regression.prediction._scenario import Draws, population_of

_STILL_UNCURED = 0.1  # with more of the uncured left than this, a plateau has not been seen


def curve_cautions(model: Model, estimate: Draws) -> tuple[str, ...]:
    return _about_cure(model, estimate) if model.family.structure.cure else ()


def _about_cure(model: Model, estimate: Draws) -> tuple[str, ...]:
    end = follow_up(model)
    laws = population_of(model, model.data, estimate).laws(slice(0, len(model.data)))
    with np.errstate(all="ignore"):
        logs = laws.log_survival(np.array([end, np.inf]))[0]
    alive, cured = np.average(np.exp(logs), 0, model.weights if len(logs) > 1 else None)
    if (left := (alive - cured) / (1 - cured)) <= _STILL_UNCURED:
        return ()
    return (
        f"Follow-up is too short to tell cure from a long tail: at its end ({end:.4g}), "
        f"{left:.0%} of the uncured have yet to fail. The share cured rests on the family's "
        "shape; compare families, or add external data.",
    )
