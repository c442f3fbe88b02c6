"""The two halves of a `Model`: its arrays, and the form that says how to read them."""

import dataclasses
import hashlib
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.bayes._priors import Priors
from ggjax.regression.design._messages import collected
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._response import Response
from ggjax.regression.design._table import select
from ggjax.regression.model._background import is_life_table
from ggjax.regression.model._blocks import round_up
from ggjax.regression.model._coordinates import natural_steps
from ggjax.regression.model._likelihood import Likelihood
from ggjax.regression.model._placing import padded_rows
from ggjax.regression.model._slopes import gains_from_falling
from ggjax.regression.model._spec import Spec
from ggjax.regression.model._starts import typical_values
from ggjax.regression.model._storage import spec_to_state
from ggjax.regression.model._terms import Predictor
from ggjax.regression.pure._other_rows import lacks_response, spec_of_rows, witness_of

_OF_THE_ROWS = ("family", "data", "response", "weights", "counts")


class Observed(NamedTuple):
    """The response: by kind for the likelihood, and in the table's order for NumPyro."""

    likelihood: Likelihood
    lower: Any
    weights: Any
    entry: Any


class People(NamedTuple):
    """A life table's rates, where its cells start after the first, and each row's place in it.

    All are in the response's unit of time.
    """

    years: Any
    ages: Any
    rates: Any
    stratum: Any
    year: Any
    age: Any
    a_year: Any


class Arrays(NamedTuple):
    """The leaves of a `Model`. The last three are those of its rows.

    Attributes:
        start: With the value of each coefficient that is held.
        units: A step in each coefficient alone that moves the rows' laws appreciably; and below
            those, in each centred one.
        middle: A log time, or a value, in the body of the response.
        log_rate: For peaks, the log of their number a year.
    """

    start: Any
    units: Any
    priors: Priors
    constants: Any
    middle: Any
    log_rate: Any
    predictors: tuple[Predictor, ...] = ()
    observed: Observed | None = None
    people: People | None = None


@dataclasses.dataclass(frozen=True)
class Form:
    """What is static. Two are equal if they read any rows alike, and then they share code.

    JAX may hand back either of two equal forms, so nothing may be read from `spec` or `witness`
    that the `identity` does not hold.

    Attributes:
        spec: With no rows.
        centred: Whether each coefficient's default prior depends on the later ones; and then
            whether each group term's is on centred columns.
        rising: Whether a spline that falls must be given no likelihood.
        no_response: Why the rows have no likelihood, if they have none.
        unobserved: Whether that is because they have no response at all.
        no_people: Why they have no place in a life table, if they have none.
    """

    spec: Spec = dataclasses.field(compare=False, repr=False)
    witness: pd.DataFrame | None = dataclasses.field(compare=False, repr=False)
    identity: tuple[Any, ...] = dataclasses.field(repr=False)
    centred: tuple[bool, ...] = dataclasses.field(repr=False)
    rising: bool
    mesh: Any
    rows: int = 0
    no_response: str | None = None
    unobserved: bool = False
    no_people: str | None = None


def halves_of(spec: Spec, start: np.ndarray, priors: Priors, mesh: Any) -> tuple[Form, Arrays]:
    """Those of a model's own rows, with no array yet on a device."""
    nothing, witness = np.zeros(0), witness_of(spec)
    bare = dataclasses.replace(
        spec,
        data=spec.data.iloc[:0].copy(),
        response=Response(nothing, nothing, nothing, spec.response.origin),
        weights=nothing,
        processes=Processes(),
        mesh=None,
    )
    state = {key: each for key, each in spec_to_state(bare).items() if key not in _OF_THE_ROWS}
    coding = None if witness is None else witness.attrs["event"]
    digest = hashlib.sha256(pickle.dumps((state, coding))).digest()
    identity = spec.family.law, spec.family.title, digest
    centred = tuple(map(priors.is_centred, range(len(start))))
    centred += tuple(each.is_centred for each in priors.spreads)
    form = Form(bare, witness, identity, centred, gains_from_falling(spec), mesh)

    steps, units = natural_steps(spec, start), np.ones((2, len(start)))
    both = np.array([steps, priors.centring @ steps])[:, spec.free]
    units[:, spec.free] /= np.linalg.norm(np.linalg.inv(both), axis=1)
    start = np.append(start, np.zeros(sum(term.size for term in spec.groups)))
    log_rate = np.float64(0 if spec.exceedances is None else spec.exceedances.log_rate[0])
    constants, middle = np.array(spec.family.constants, float), typical_values(spec)[2][1]
    arrays = Arrays(start, units, priors, constants, middle, log_rate)
    with collected():  # the rows' cautions were given when they were first read
        return _with_rows(form, arrays, spec.data, spec.predictors_for(spec.data), lambda: spec)


def for_other_rows(form: Form, arrays: Arrays, rows: pd.DataFrame, weights: Any) -> Any:
    """The halves of the same model of other rows."""
    predictors = form.spec.predictors_for(rows)
    return _with_rows(
        form, arrays, rows, predictors, lambda: spec_of_rows(form.spec, form.witness, rows, weights)
    )


def _with_rows(
    form: Form,
    arrays: Arrays,
    rows: pd.DataFrame,
    predictors: list[Predictor],
    read: Callable[[], Spec],
) -> tuple[Form, Arrays]:
    """What the rows lack is refused only when it is asked for, since a prediction may not."""
    observed, no_response = _attempt(lambda: _observed(read(), form.mesh))
    people, no_people = _attempt(lambda: _people(form.spec.background, rows))
    form = dataclasses.replace(form, rows=len(rows), no_response=no_response, no_people=no_people)
    form = dataclasses.replace(
        form, unobserved=observed is None and lacks_response(form.spec, rows)
    )
    return form, arrays._replace(predictors=tuple(predictors), observed=observed, people=people)


def _attempt(work: Callable[[], Any]) -> tuple[Any, str | None]:
    try:
        return work(), None
    except ValueError as problem:
        return None, str(problem)


def _observed(spec: Spec, mesh: Any) -> Observed:
    if spec.counts.rows > np.count_nonzero(spec.weights):
        raise ValueError(
            "some of the fitted rows are in other processes; use with_data on your own"
        )
    devices = 1 if mesh is None else mesh.size
    likelihood = padded_rows(Likelihood.of(spec), devices, length=lambda count: round_up(count, 64))
    entry = np.array(spec.response.entry) if spec.counts.delayed else None
    return Observed(likelihood, spec.response.lower, spec.weights, entry)


def _people(table: Any, rows: pd.DataFrame) -> People | None:
    if not is_life_table(table):
        return None
    cohort = table._cohort(select(rows, [*table.row_columns, *table._checked_columns(rows)]))
    grid, unit = cohort.grid, cohort.years_in_unit
    # Years count from the table's last, which float32 holds to the hour.
    last = grid.years[-1] if grid.has_years else 0.0
    cells = (grid.years[1:] - last) / unit, grid.ages[1:] / unit, grid.rates * unit
    own = cohort.stratum.astype(np.int32), (cohort.year - last) / unit, cohort.age / unit
    return People._make([*cells, *own, np.float64(1 / unit)])
