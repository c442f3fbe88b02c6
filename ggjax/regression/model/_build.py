"""From the arguments of a fit to a checked `Spec`."""

import dataclasses
import itertools
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._bars import Bar, split_bars
from ggjax.regression.design._formula import quote_dotted, split
from ggjax.regression.design._frame import Frame, read_frame
from ggjax.regression.design._messages import rows_named, unknown, warn
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._rows import Rows
from ggjax.regression.design._series import Series, columns_among, read_series
from ggjax.regression.design._table import as_table, with_column
from ggjax.regression.model._blocks import blas_threads_for
from ggjax.regression.model._exceedances import Sandwich
from ggjax.regression.model._families import declared
from ggjax.regression.model._family import Family, Structure, Unsuited
from ggjax.regression.model._group_building import learn_group_terms, refuse_unidentified_terms
from ggjax.regression.model._naming import hold_fixed
from ggjax.regression.model._outside import add_external, check_background, with_background
from ggjax.regression.model._spec import Counts, ParameterDesign, Spec
from ggjax.regression.model._structure import CURE_MODELS, structured

# pandas swaps the process's warning filters as it works, and two threads would mix them up.
TABLE_WORK = threading.RLock()


@dataclass(frozen=True)
class Wanted:
    """The arguments that say what model is meant. `ggjax.fit` describes them."""

    formula: str
    family: Any = "gengamma"
    ancillary: Mapping[str, str] | None = None
    weights: Any = None
    fixed: Mapping[str, float] | None = None
    effect: str | None = None
    acceleration: str | None = None
    cure: str | None = None
    cure_model: str | None = None
    background: Any = None
    external: Any = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Wanted":
        return cls(**{field.name: arguments[field.name] for field in dataclasses.fields(cls)})

    def structure(self, base: Family) -> Structure:
        for name in ("effect", "acceleration", "cure", "background", "external"):
            if getattr(self, name) is not None and not base.log_time:
                raise ValueError(f"{name}= is for lifetimes, not for the family {base.name!r}")
        if self.effect not in (None, "aft", "ph"):
            raise unknown("effect", self.effect, ("aft", "ph"))
        if self.effect == "aft" and not base.shifts_time:
            raise Unsuited(
                f"in the family {base.name!r} the terms act on {base.parameters[0].label}, which "
                "does not accelerate time; leave effect='aft' out"
            )
        if self.acceleration is not None and self.effect != "ph":
            raise ValueError("acceleration= needs effect='ph'")
        if self.cure_model not in (None, *CURE_MODELS):
            raise unknown("cure model", self.cure_model, CURE_MODELS)
        if self.cure_model is not None and self.cure is None:
            raise ValueError("cure_model= needs cure=, such as cure='~ 1'")
        cure = None if self.cure is None else self.cure_model or "mixture"
        return Structure(self.effect == "ph", self.acceleration is not None, cure)

    def right_sides(self, family: Family) -> list[str]:
        """The terms of each of the family's parameters."""
        if not isinstance(self.ancillary, Mapping | None):
            raise TypeError("ancillary must be a dict of formulas, such as {'sigma': '~ group'}")
        own = {"log_acceleration": self.acceleration, "cure": self.cure}
        given = [*(self.ancillary or {}).items(), *(p for p in own.items() if p[1] is not None)]
        texts = {family.main: split(self.formula)[1]}
        for name, formula in given:
            position = family.position(name)
            if position == family.main:
                raise ValueError(f"the covariates of {name} go in the main formula, not ancillary")
            if position in texts:
                raise ValueError(f"{name} is given two formulas")
            if not isinstance(formula, str):
                raise TypeError(f"the formula for {name} is text, such as '~ 1', not {formula!r}")
            left, texts[position] = split(formula)
            if left not in ("", name):
                raise ValueError(f"the formula for {name} must start with '~', unlike {formula!r}")
        if "" in texts.values():
            raise ValueError("nothing follows '~' in the formula; write '~ 1' for no covariates")
        return [texts.get(position, "1") for position in range(len(family.parameters))]


def build_spec(
    wanted: Wanted,
    data: Any,
    extra_columns: Sequence[str] = (),
    mesh: Any = None,
    *,
    sandwich: Sandwich | None = None,
    group: str | None = None,
    frailty: Any = None,
) -> Spec:
    """Check the arguments of a fit, and drop the rows with missing values.

    `extra_columns` stay in the model's data. With a `chosen_mesh` that spans processes, `data`
    holds this process's rows. For peaks, the rate's error follows `sandwich`, and if the column
    `group` numbers many series, the exceedances have an entry for each that has a row.
    """
    processes = Processes.of(mesh)
    with TABLE_WORK, processes.failing_together():
        left, base = split(wanted.formula)[0], declared(wanted.family)
        structure = wanted.structure(base)
        texts = wanted.right_sides(structured(base, structure))
        data, frailty = with_column(as_table(data), "frailty", frailty)
        texts, bars = _without_bars(texts, data)
        every = list(itertools.chain(*bars))
        texts += [bar.effects for bar in every]  # so that their columns are kept
        grouped = [*(name for bar in every for name in bar.columns), *filter(None, [frailty])]
        if grouped and wanted.external is not None:
            what = "a group term" if frailty is None else "frailty="
            raise ValueError(f"{what} does not go with external=, whose people have no groups")
        data, background, rate_columns = with_background(data, wanted.background)
        others, exceedances = [*extra_columns, *grouped, *rate_columns], None
        if base.select is None:
            frame = read_frame(left, texts, data, wanted.weights, others, base.origin, processes)
        else:
            series = series_of(wanted, texts, data, others, processes, group)
            kept, exceedances = base.select(series, sandwich, processes)
            frame = series.frame.take(kept)
        counts = Counts.of(frame.response, frame.weights, base.log_time, processes)
        if counts.weight == 0:
            raise ValueError("all the weights are zero")
        if base.learn is not None:
            constants = base.learn(frame.response, frame.weights, processes)
            base = dataclasses.replace(base, constants=constants)
        spec = _learnt(wanted.formula, structured(base, structure), frame, counts, processes)
        spec.background, spec.exceedances, spec.mesh = background, exceedances, mesh
        learn_group_terms(spec, bars, frailty)
        hold_fixed(spec, {} if wanted.fixed is None else wanted.fixed)
        with blas_threads_for(len(spec.names)):
            spec.whitening  # noqa: B018 - refuses a collinear design now
        refuse_unidentified_terms(spec)
        if background is not None:
            check_background(spec)
        if wanted.external is not None:
            add_external(spec, wanted.external, rate_columns)
    return spec


def _without_bars(texts: list[str], data: pd.DataFrame) -> tuple[list[str], list[list[Bar]]]:
    """Each right side's ordinary terms, and its group terms."""
    columns = data.columns.tolist()
    pairs = [split_bars(quote_dotted(text, columns)) for text in texts]
    return [text for text, _ in pairs], [bars for _, bars in pairs]


def series_of(
    wanted: Wanted,
    texts: Sequence[str],
    data: pd.DataFrame,
    others: Sequence[str],
    processes: Processes,
    group: str | None = None,
) -> Series:
    """Every observation, for a family of `Peaks`."""
    left, peaks = split(wanted.formula)[0], wanted.family
    data, weights = with_column(data, "weights", wanted.weights)  # before the rows are sorted
    options: Any = {"reserved": columns_among(data, peaks.date, peaks.years), "deferred": True}

    if weights and peaks.years is None and (lacking := Rows(data).missing(weights)).any():
        warn(
            f"the weights {weights!r} are missing in {rows_named(data.index, lacking)}, which do "
            "not count as time observed. The rate of peaks needs a weight for the quiet days too"
        )

    def read(rows: pd.DataFrame, place: str) -> Frame:
        columns = [*others, place]
        return read_frame(left, texts, rows, weights, columns, -np.inf, processes, **options)

    return read_series(data, left, peaks.date, group, read)


def _learnt(
    formula: str, family: Family, frame: Frame, counts: Counts, processes: Processes
) -> Spec:
    pairs = zip(frame.designs, family.parameters, strict=False)  # those of group terms follow
    designs = [ParameterDesign(design, parameter.role == "effect") for design, parameter in pairs]
    matrices = [each.trimmed(each.design.learn(frame.table, processes)) for each in designs]
    free = np.full(sum(len(design.names) for design in designs), np.nan)
    rows = frame.table, frame.response, frame.weights
    spec = Spec(formula, family, designs, *rows, counts, free, frame.time_unit)
    spec.matrices, spec.processes, spec.weighed_by = matrices, processes, frame.weighed_by
    return spec
