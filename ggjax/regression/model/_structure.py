"""Adding proportional hazards, acceleration and cure to any family of lifetimes."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ggjax.families.building._builders import general_hazard, mixture_cure, nonmixture_cure
from ggjax.regression.design._response import Response
from ggjax.regression.model._family import Family, NamedLaw, Parameter, Prior, Structure
from ggjax.regression.model._policy import Boundary
from ggjax.regression.model._spec import Counts, Spec
from ggjax.regression.model._starts import move_to

LOG_HR = Parameter("log_hr", Prior(0.0, 2.5, 2.5), role="effect")
LOG_ACCELERATION = Parameter("log_acceleration", Prior(0.0, 1.0, 1.0), role="effect")
CURE = Parameter("cure", Prior(0.0, 1.5, 1.5), "logit")
CURE_MODELS = {"mixture": mixture_cure, "nonmixture": nonmixture_cure}


def structured(base: Family, structure: Structure) -> Family:
    """The family with these parameters added. Cure applies last, to the law of the uncured."""
    if structure == Structure():
        return base
    proportional, accelerated, cure = structure
    added = [LOG_HR] * proportional + [LOG_ACCELERATION] * accelerated + [CURE] * bool(cure)
    for name in {each.name for each in added} & {each.name for each in base.parameters}:
        raise ValueError(f"the family has a parameter called {name!r} already; rename it")
    boundaries = [
        each._replace(nested=structured(each.nested, structure)) for each in base.search.boundaries
    ]
    if cure == "mixture":  # p^F0 has no such limit: it falls to 0 with p
        uncured = structured(base, structure._replace(cure=None))
        reduces = "the data show no plateau, and the model reduces to the one without cure"
        boundaries.append(
            Boundary("cure", uncured, "Cure = 0", reduces, "a model without cure=", own_start=True)
        )
    words = ["general hazard" if accelerated else "proportional hazards"] * proportional
    words += [f"{cure} cure".replace("nonm", "non-m")] * bool(cure)
    # An accelerated curve is read at a time that moves with the coefficients.
    basis = None if accelerated else base.basis
    hessian_law, restarts = base.search.hessian_law, base.search.restarts
    return dataclasses.replace(
        base,
        title=f"{base.title} {' and '.join(words)}",
        parameters=(*base.parameters, *added),
        law=_built(base.law, structure, shift=_shift_of(base)),
        search=base.search._replace(
            start=_from_baseline,
            hessian_law=hessian_law and _built(hessian_law, structure, one_pass=True),
            restarts=restarts and _restarts_from_baseline,
            boundaries=tuple(boundaries),
        ),
        basis=basis and basis._replace(law=_built(basis.law, structure, shift=_shift_of(base))),
        like_gengamma=None if cure else base.like_gengamma,
        structure=structure,
        baseline=base,
    )


class _Shift(NamedTuple):
    """`Family.hazard_shift` for JAX: a factor, times the scale at this place if there is one."""

    factor: float
    scale: int | None

    def of(self, *own: Any) -> Any:
        return self.factor * (1.0 if self.scale is None else jnp.exp(own[self.scale]))


def _shift_of(base: Family) -> _Shift | None:
    if base.hazard_shift is None or base.search.shape_range is not None:
        return None
    return _Shift(float(base.hazard_shift(*[0.0] * len(base.parameters))), base.scale)


@functools.cache
def _built(
    base: NamedLaw, structure: Structure, one_pass: bool = False, shift: _Shift | None = None
) -> NamedLaw:
    law = base.law
    if structure.proportional:
        law = general_hazard(law, structure.accelerated, one_pass, shift.of if shift else None)
    return base.derived(CURE_MODELS[structure.cure](law) if structure.cure else law, *structure)


def _from_baseline(spec: Spec) -> np.ndarray:
    baseline, completed = _baseline_of(spec)
    return completed(spec.family.base.search.start(baseline))


def _restarts_from_baseline(spec: Spec, converged: bool) -> list[np.ndarray]:
    (baseline, completed), restarts = _baseline_of(spec), spec.family.base.search.restarts
    return [] if restarts is None else list(map(completed, restarts(baseline, converged)))


def _baseline_of(spec: Spec) -> tuple[Spec, Callable[[np.ndarray], np.ndarray]]:
    """The baseline's model, and how to make a start of the whole from one of that.

    It has no effects; with cure, most of the censored are taken for cured.
    """
    family, counts = spec.family, spec.counts
    baseline, kept = spec.restricted(family.base)
    others = np.nan_to_num(spec.fixed)
    if family.structure.cure:
        _as_if_uncured(baseline)
        share = np.clip(0.75 * counts.right_censored / counts.weight, 0.05, 0.95)
        move_to(spec, others, len(spec.designs) - 1, math.log(share / (1 - share)))

    def completed(own: np.ndarray) -> np.ndarray:
        coefficients = others.copy()
        coefficients[kept] = own
        return coefficients

    return baseline, completed


def _as_if_uncured(spec: Spec) -> None:
    """Give the censored rows the times of events, since those of the cured say nothing."""
    entry, lower, upper, origin = spec.response
    events = np.flatnonzero(~spec.response.right_censored & (spec.weights > 0))
    if len(events):
        rows = np.where(upper < np.inf, np.arange(len(upper)), np.resize(events, len(upper)))
        spec.response = Response(entry[rows], lower[rows], upper[rows], origin)
    spec.counts = Counts.of(spec.response, spec.weights, True, spec.processes)
