"""One fit for each group of a table."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from ggjax.regression._fit import fit_spec
from ggjax.regression.design._formula import columns_named, has_dot, quote_dotted
from ggjax.regression.design._grouping import Grouped, group_named, places_among
from ggjax.regression.design._messages import collected, listed, warn
from ggjax.regression.design._processes import Processes
from ggjax.regression.design._progress import progress
from ggjax.regression.design._response import ResponseFormula
from ggjax.regression.design._rows import Rows
from ggjax.regression.design._series import SeriesCaution
from ggjax.regression.design._table import as_table, header, with_column
from ggjax.regression.estimation._method import Method
from ggjax.regression.estimation.batch._search import can_batch, find_maxima
from ggjax.regression.model._background import is_life_table
from ggjax.regression.model._build import TABLE_WORK, Wanted
from ggjax.regression.model._devices import chosen_mesh, device_path
from ggjax.regression.model._pool import Pool, build_pool, can_pool
from ggjax.regression.model._spec import Spec
from ggjax.regression.results._by_group import Results
from ggjax.regression.results._each_group import WORTH_A_BATCH, Outcome, first_success, warn_of
from ggjax.regression.results._fit import Fit
from ggjax.regression.results._fits import Fits

_Remarks = dict[str, dict[int, str]]  # by what is said of them all, the words for each group


def fit_many(
    formula: str,
    data: Any,
    by: str | Sequence[str],
    family: Any = "gengamma",
    *,
    ancillary: Mapping[str, str] | None = None,
    weights: Any = None,
    fixed: Mapping[str, float] | None = None,
    effect: str | None = None,
    acceleration: str | None = None,
    cure: str | None = None,
    cure_model: str | None = None,
    background: Any = None,
    external: Any = None,
    robust: bool = False,
    cluster: Any = None,
    method: str = "mle",
    quadrature: int | None = None,
    progress_bar: bool | Callable[[int, int], None] = True,
    mesh: jax.sharding.Mesh | None = None,
) -> Fits:
    """Fit a model to each group of rows, with the result that `fit` gives on those rows alone.

    The groups are searched together on the device. One that is not plainly at a regular maximum
    goes through `fit`, at `fit`'s speed. So do all, in a model with a `Spline`, a `CustomFamily`,
    "genf", `cure`, `acceleration`, `external`, a group term, or a term that learns from the rows,
    such as `ns(x, 3)` or `I(x - x.mean())`. The arguments not listed here are those of `fit`.

    To fit one series over many thresholds, stack a copy of it for each, with the threshold in a
    column `u`, and fit `"I(rain - u) ~ 1"` with `by="u"` and `Peaks(threshold=0, per_year=365)`.
    Rows that are not over the lowest threshold matter only to the rate and to `run=`.

    Args:
        by: The column that names each row's group, or a list of several. `.` in a formula leaves
            them out.
        external: Counts for every group; or, if it has the `by` columns, each group's own.
        progress_bar: Whether long work shows a bar on standard error; or a function to call with
            the groups done and the groups in all.
        mesh: Spread the groups over these devices, which belong to this process. By default, those
            of `jax.set_mesh`, or else the default device.

    Returns:
        The fits, in the sorted order of the groups. Check `converged`: a group that cannot be
        fitted has its own `message`, and does not stop the others.

    Raises:
        ValueError: On a missing group label, or if no group can be fitted.

    Warns:
        FitWarning: Once each for the groups that fail, those with cautions, and dropped rows.
    """
    wanted = Wanted.among(locals())
    if Processes.of(devices := device_path(chosen_mesh(mesh))).several:
        raise ValueError("mesh= must hold this process's devices; give each process its own groups")
    how = Method(method, robust, cluster, mesh, quadrature)
    with TABLE_WORK:
        job = _Job(wanted, as_table(data), _column_names(by), how)
    keys, example = job.grouped.keys, job.example()
    with progress(progress_bar, len(keys), "fitting", "group") as advance:
        with collected() as said:
            pool = job.pool(example) if example else None
        results = Results.empty(len(keys), pool, job.method.sandwich is not None)
        remarks: _Remarks = {}
        for caution in said:
            if isinstance(caution, SeriesCaution) and caution.series is not None:
                _remark(remarks, caution.series, caution)
            else:
                warn(caution)
        how = job.method
        if pool and len(pool.members) >= WORTH_A_BATCH and can_batch(pool.spec):
            results.add_batch(find_maxima(pool, how.robust, how.cluster, devices, advance))
        for group in np.flatnonzero(~results.converged).tolist():
            fitted, cautions, error = Outcome.of(job.fit, group)
            results.add(group, fitted if error is None else str(error))
            if results.member_of[group] < 0:  # the pool has said those of its own
                for caution in cautions:
                    _remark(remarks, group, caution)
            advance(1)
    if not results.n.any():
        raise ValueError(
            f"no group can be fitted. For {group_named(keys, 0)}: {results.message[0]}"
        )
    for what, texts in remarks.items():
        warn_of(keys, texts, what)
    failed = results.failures()
    warn_of(keys, failed, "did not converge", " (see .converged and .message)")
    notes = {group: own[0] for group, own in results.notes.items() if results.converged[group]}
    warn_of(keys, notes, "need caution", " (see .notes)")
    return Fits(keys, results)


def _remark(remarks: _Remarks, group: int, caution: str) -> None:
    """Keep a group's first caution of each kind."""
    what = caution.what if isinstance(caution, SeriesCaution) else "have warnings about their data"
    remarks.setdefault(what, {}).setdefault(group, caution)


def _column_names(by: Any) -> list[str]:
    names = [by] if isinstance(by, str) else by
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise TypeError("by must be a column's name or a list of them, such as by='gauge'")
    if len(set(names)) < len(names):
        raise ValueError(f"by names a column twice: {listed(names)}")
    return list(names)


class _Job:
    """The arguments, with each that has a value a row made a column, to split with the rows."""

    def __init__(self, wanted: Wanted, table: pd.DataFrame, by: list[str], method: Method) -> None:
        table, weights = with_column(table, "weights", wanted.weights)
        table, cluster = with_column(table, "cluster", method.cluster)
        background = wanted.background
        if not is_life_table(background) and np.ndim(background) < 2:
            table, background = with_column(table, "background", background)
        self.wanted = dataclasses.replace(wanted, weights=weights, background=background)
        method.check(wanted)
        self.method = method._replace(cluster=cluster, mesh=None)  # one group needs one device
        grouped = Grouped.of(table, by)
        self.grouped = grouped._replace(table=grouped.table.drop(columns=self._unused(table, by)))
        self._external = _external_by_group(wanted.external, grouped.keys)
        self._event, self._happened = _event_coding(wanted.formula, table)

    def _unused(self, table: pd.DataFrame, by: list[str]) -> list[Any]:
        """The groups' own columns, where a `.` would otherwise take them for covariates."""
        wanted, columns = self.wanted, table.columns.tolist()
        ancillary = wanted.ancillary if isinstance(wanted.ancillary, Mapping) else {}
        texts = [wanted.formula, *ancillary.values(), wanted.acceleration, wanted.cure]
        formulas = [text for text in texts if isinstance(text, str)]
        if not any(has_dot(quote_dotted(text, columns)) for text in formulas):
            return []
        named = [name for text in formulas for name in columns_named(text, columns)]
        named += [each for each in (wanted.weights, wanted.background) if isinstance(each, str)]
        named += [*self.method.columns, *getattr(wanted.background, "row_columns", ())]
        named += [getattr(wanted.family, "years", "")]
        return [header(columns, name) for name in by if name not in named]

    def example(self) -> Spec | None:
        """Some group's model. A fault of the arguments, and not of any rows, is raised here."""
        spec, _, error = first_success(self._spec, range(len(self.grouped.keys)))
        if error is not None:
            whole = Outcome.of(self.method.spec, self.wanted, self.grouped.table)
            if str(whole.error) == str(error):
                raise error
        return spec

    def pool(self, example: Spec) -> Pool | None:
        with TABLE_WORK:
            plain = self._external is None and self.method.name == "mle"
            if not (plain and can_pool(example, self.grouped.table)):
                return None
            how = self.method
            return build_pool(self.wanted, example, self.grouped, how.columns, how.sandwich)

    def fit(self, group: int) -> Fit:
        return fit_spec(self._spec(group), self.method)

    def _spec(self, group: int) -> Spec:
        wanted = self.wanted
        if self._external is not None:
            wanted = dataclasses.replace(wanted, external=self._external.get(group))
        spec = self.method.spec(wanted, self.grouped.rows(group))
        if self._event is not None:
            # Alone, a group's codes might be read the other way.
            has_twos = (Rows(spec.data)[self._event] == 2).any()
            if has_twos and self._happened == 1:
                raise ValueError(f"{self._event!r} holds 2, where other groups' events are 0/1")
            if not has_twos and self._happened == 2:
                raise ValueError(
                    f"there are no events: {self._event!r} is coded 1/2, and is never 2"
                )
        return spec


def _event_coding(formula: str, table: pd.DataFrame) -> tuple[str | None, int]:
    """The column of events if it holds any 2, and the whole table's code for an event."""
    event = ResponseFormula.of(formula, table.columns).roles.get("event")
    if event is None or event.name is None or not ((codes := Rows(table)[event.name]) == 2).any():
        return None, 1
    return event.name, 1 if (codes == 0).any() else 2


def _external_by_group(external: Any, keys: pd.Index) -> dict[int, pd.DataFrame] | None:
    if external is None:
        return None
    table = as_table(external)
    places = places_among(keys, table, "external=")
    return None if places is None else dict(list(table.groupby(places)))
