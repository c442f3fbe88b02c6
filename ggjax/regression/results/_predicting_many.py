"""The predictions of many groups: at once where they share a design, and otherwise one by one."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design._grouping import Runs, places_among
from ggjax.regression.design._messages import check_level
from ggjax.regression.design._progress import progress
from ggjax.regression.model._build import TABLE_WORK
from ggjax.regression.prediction._groups import group_figures
from ggjax.regression.prediction._on_devices import Devices
from ggjax.regression.prediction._options import given_times
from ggjax.regression.prediction._request import MAX_LINES, POINT_ARGUMENTS, Request, whole_number
from ggjax.regression.results._by_group import Results
from ggjax.regression.results._each_group import Outcome, first_success, warn_of
from ggjax.regression.results._fit import Fit
from ggjax.regression.results._group_draws import GroupUncertainty

_FIGURES = ["estimate", "lower", "upper"]
_AT_ONCE = {*POINT_ARGUMENTS, "level", "interval", "draws", "seed", "given", "mesh"}


class _Lines(NamedTuple):
    """Which rows of `table` each group predicts for. Without a table, they are its fitted rows."""

    table: pd.DataFrame | None
    runs: Runs
    rows: np.ndarray
    labels: Any


def predict_groups(
    keys: pd.Index, results: Results, example: Fit, newdata: Any, what: str, options: dict[str, Any]
) -> pd.DataFrame:
    request = Request.checked(
        _most_lenient(results, example), what, **{n: options[n] for n in POINT_ARGUMENTS}
    )
    Devices.chosen(options.get("mesh"))  # a fault here is not any one group's
    given: Any = options.get("given")
    own_given = isinstance(given, str)
    if any(np.ndim(options.get(name, 0)) for name in ("given", "weights")):
        raise ValueError("for many groups, give given= and weights= as the names of columns")
    by_row = bool(example.covariates or own_given or options.get("all_cause"))
    lines = _lines(keys, results, example, newdata, by_row)
    sizes = np.minimum(lines.runs.sizes, 1) if options.get("average") else lines.runs.sizes
    output, count = Runs.of(sizes), len(request.points)
    if (length := sizes.sum() * count) > MAX_LINES:
        raise ValueError(f"the prediction would have {length:,} lines; the limit is {MAX_LINES:,}")
    columns = {}
    if (by_row or newdata is not None) and not options.get("average"):
        columns["row"] = lines.labels.repeat(count)
    if request.column:
        columns[request.column] = np.tile(request.points, sizes.sum())
    words = {"applies_to": np.full(length, None, object)} if example._spec.groups else {}
    for name in set(keys.names) & {*columns, *_FIGURES, *words}:
        raise ValueError(f"by={name!r} has the name of a column of predictions; rename it")

    def alone(group: int) -> pd.DataFrame:
        own = lines.rows[lines.runs.rows(group)]
        rows = None if lines.table is None else lines.table.take(own)
        return results.fit(group).predict(rows, what, **options)

    wanted = (sizes > 0) & (results.n > 0)
    together = wanted & results.pooled & (not own_given and _can_batch(example, what, options))
    if options["interval"] == "delta":  # a fit on a boundary has a warning to give
        estimates = results.coefficients[results.member_of[together]]
        together[together.copy()] = ~np.isinf(estimates).any(axis=1)
    apart = np.flatnonzero(wanted & ~together).tolist()
    if apart and not together.any() and (error := first_success(alone, apart).error):
        raise error
    figures = np.full((3, sizes.sum(), count), np.nan)
    said: dict[int, str] = {}
    with progress(True, sizes.sum(), "predicting", "row") as advance:
        if together.any():
            chosen = output.spread(together)
            figures[:, chosen], said = _together(
                results, example, lines, chosen, request, options, advance
            )
        for group in apart:
            found, cautions, error = Outcome.of(alone, group)
            if error is None:
                own = output.rows(group)
                figures[:, own] = found[_FIGURES].to_numpy().T.reshape(3, -1, count)
                for name, column in words.items():
                    column[own.start * count : own.stop * count] = found[name]
            if error or cautions:
                said[group] = str(error or cautions[0])
            advance(sizes[group])
    odd = ~np.isfinite(figures[: 1 if options["level"] is None else 3]).all(axis=(0, 2))
    odd = np.unique(output.owners()[odd & output.spread(together & results.converged)]).tolist()
    if odd:  # the first explains itself
        _, cautions, error = Outcome.of(alone, odd[0])
        said |= dict.fromkeys(odd if error or cautions else (), str(error or "".join(cautions[:1])))
    failed = np.flatnonzero((sizes > 0) & ~results.converged).tolist()
    warn_of(keys, {group: results.message[group] for group in failed}, "did not converge", _UNSOUND)
    said = {group: text for group, text in said.items() if results.converged[group]}
    warn_of(keys, said, "have predictions that are missing or need caution")
    groups = keys[output.owners().repeat(count)].to_frame(index=False)
    columns |= dict(zip(_FIGURES, figures.reshape(3, -1), strict=True))
    return groups.assign(**columns, **words)


_UNSOUND = ", so their predictions are NaN or unsound"


def _can_batch(example: Fit, what: str, options: dict[str, Any]) -> bool:
    """What is not known to be sound is left for `Fit.predict`, which has the words to refuse it."""
    of_lifetimes = what == "rmst" or (what == "mean" and options.get("given") is not None)
    if of_lifetimes and not example._spec.family.log_time:
        return False
    return options.keys() <= _AT_ONCE and options["interval"] in ("draws", "delta")


def _most_lenient(results: Results, example: Fit) -> Any:
    """A model to check the request by. For peaks, it has the highest rate of any group."""
    if example._spec.exceedances is None:
        return results.pool.spec if results.pool else example._spec
    counts = [fit._spec.exceedances for fit in results.apart.values()]
    if results.pool:
        counts.append(results.pool.exceedances_of(results.pool.exceedances.rate.argmax()))
    highest = max(filter(None, counts), key=lambda each: each.rate)
    return dataclasses.replace(example._spec, exceedances=highest)


def _lines(keys: pd.Index, results: Results, example: Fit, newdata: Any, by_row: bool) -> _Lines:
    if newdata is None and by_row:
        return _fitted_lines(results)
    table = example._rows(newdata)[0]
    places = None if newdata is None else places_among(keys, table, "the new data")
    if places is not None:
        rows, sizes = np.argsort(places, kind="stable"), np.bincount(places, minlength=len(keys))
    elif (length := len(table) * len(keys)) > MAX_LINES:
        raise ValueError(
            f"the groups would have {length:,} rows in all; the limit is {MAX_LINES:,}"
        )
    else:
        rows, sizes = np.tile(np.arange(len(table)), len(keys)), np.full(len(keys), len(table))
    return _Lines(table, Runs.of(sizes), rows, table.index.to_flat_index()[rows])


def _fitted_lines(results: Results) -> _Lines:
    """A pooled group's rows are places in the pool. One that has no fit gets a line of NaN."""
    sizes, pool = np.ones(len(results.n), int), results.pool
    members = results.member_of[results.pooled]
    if pool:
        sizes[results.pooled] = pool.runs.sizes[members]
    for group, fit in results.apart.items():
        sizes[group] = len(fit._spec.data)
    runs = Runs.of(sizes)
    rows, labels = np.zeros(sizes.sum(), int), np.full(sizes.sum(), None, object)
    if pool:
        pooled = runs.spread(results.pooled)
        rows[pooled] = pool.runs.rows_of(members)
        labels[pooled] = pool.spec.data.index.to_flat_index()[rows[pooled]].astype(object)
    for group, fit in results.apart.items():
        labels[runs.rows(group)] = fit._spec.data.index.to_flat_index().astype(object)
    return _Lines(None, runs, rows, pd.Index(labels, tupleize_cols=False).infer_objects())


def _together(
    results: Results,
    example: Fit,
    lines: _Lines,
    chosen: np.ndarray,
    request: Request,
    options: dict[str, Any],
    advance: Callable[[int], None],
) -> tuple[np.ndarray, dict[int, str]]:
    pool, level, rows = results.pool, options["level"], lines.rows[chosen]
    assert pool is not None
    spec, matrices = pool.spec, pool.spec.matrices
    if lines.table is not None:
        used, rows = np.unique(rows, return_inverse=True)
        with TABLE_WORK:
            matrices = spec.matrices_for(lines.table.take(used))
    given = given_times(example._spec, pd.DataFrame(index=[0]), options.get("given"), False)
    if given is not None:
        request = dataclasses.replace(request, given=float(given[0]))
    count: int | None = whole_number("draws", options["draws"])
    if level is None:
        count = 0
    else:
        check_level(level)
        count = count if options["interval"] == "draws" else None
    uncertainty = GroupUncertainty(
        results, count, options["seed"], Devices.chosen(options.get("mesh"))
    )
    groups, starts, places = np.unique(lines.runs.owners()[chosen], True, True)
    starts, figures = np.append(starts, len(rows)), []
    for first in range(0, len(groups), uncertainty.at_once):
        last = min(first + uncertainty.at_once, len(groups))
        draws, own = uncertainty.of(groups[first:last]), slice(starts[first], starts[last])
        asked = places[own] - first, rows[own], matrices, request, level
        figures.append(group_figures(spec, draws, *asked, advance))
    return np.concatenate(figures, axis=1), uncertainty.said
