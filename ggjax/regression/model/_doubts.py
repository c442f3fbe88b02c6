"""What a table's own dates and values say against the rate of its peaks, or their clusters.

Each check is made for all the series at once, and only a suspect is looked at by itself.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ggjax.regression.design._calendar import YEAR, Calendar, day_named, step_of
from ggjax.regression.design._grouping import Runs
from ggjax.regression.design._processes import Processes
from ggjax.regression.model._clusters import highest_of_clusters

_SLACK = 1.1  # the ratio of two lengths of time that passes without a word
_MOST_GATHERED = 1_000_000  # rows that processes share in order to check them
_WHOLE_SERIES = np.array([12, 52, *(YEAR * n for n in (1, 2, 3, 4, 8, 24, 48, 96, 144, 288, 1440))])
_RAIN = re.compile(r"rain(fall)?(?![a-z])|precip|prcp", re.IGNORECASE)
_GIVE_YEARS = "give years=, the length of the record, in place of per_year="


class Record(NamedTuple):
    """Every row of each series, where one with no reading has the value NaN and the weight 1.

    Attributes:
        name: That of the column of readings.
        years: The length of each series, if it was given in place of `per_year`.
    """

    name: str
    values: np.ndarray
    weights: np.ndarray
    above: np.ndarray
    runs: Runs
    calendar: Calendar | None
    threshold: float
    per_year: float | None
    years: np.ndarray | None

    def joined(self, processes: Processes) -> "Record | None":
        """The one series of which each process has a part, unless it is too long to share."""
        if not processes.several:
            return self
        if processes.total(len(self.values)) > _MOST_GATHERED:
            return None
        parts = processes.gather((self.values, self.weights, self.above, self.calendar))
        *columns, calendars = zip(*parts, strict=True)
        values, weights, above = map(np.concatenate, columns)
        calendar = None
        if all(calendars):
            calendar = calendars[0]._replace(days=np.concatenate([days for _, days in calendars]))
        runs = Runs.of(np.array([len(values)]))
        return Record(self.name, values, weights, above, runs, calendar, *self[-3:])

    @property
    def unread(self) -> np.ndarray:
        """How many of each series' rows have no reading."""
        rows = np.flatnonzero(np.isnan(self.values))
        return np.bincount(self.runs.owners_of(rows), minlength=len(self.runs.sizes))

    @property
    def spans(self) -> np.ndarray:
        """The years from each series' first date to its last, or NaN."""
        if self.calendar is None:
            return np.full(len(self.runs.sizes), np.nan)
        days = self.calendar.days
        return (self.runs.total(days, np.fmax) - self.runs.total(days, np.fmin)) / YEAR

    def dates(self, series: int) -> np.ndarray:
        assert self.calendar is not None
        days = self.calendar.days[self.runs.rows(series)]
        return days[~np.isnan(days)]

    def told(self, days: np.ndarray) -> str:
        assert self.calendar is not None
        return (
            f"the dates in {self.calendar.source} span {(days[-1] - days[0]) / YEAR:.3g} years, "
            f"from {day_named(days[0])} to {day_named(days[-1])}"
        )


def rate_doubts(record: Record) -> dict[int, str]:
    """By series, why its rate may be wrong."""
    if record.years is not None:
        return dict(_of_years(record, record.years))
    assert record.per_year is not None
    runs, spans = record.runs, record.spans
    rows = np.maximum(runs.total(record.weights), runs.sizes)
    claimed = rows / record.per_year
    # A season's last year is short of a year.
    odd = (_SLACK * claimed < spans) | (claimed > _SLACK * (np.floor(spans) + 1))
    blank = record.unread > 0.1 * runs.sizes  # as quiet days may be
    doubts = dict(_of_values(record, record.per_year, odd | blank | ~(spans > 0)))
    for series in np.flatnonzero(odd).tolist():
        if doubt := _of_dates(record, record.per_year, series, rows[series]):
            doubts[series] = doubt
    return doubts


def _covered(days: np.ndarray) -> tuple[float, bool]:
    """The years of these distinct dates less the outages, and whether they keep to a season."""
    gaps = np.diff(days)
    if not len(gaps):
        return 0.0, False
    outages = gaps[gaps > np.clip(20 * np.median(gaps), 30, 1.5 * YEAR)]
    twelfths = np.unique((days % YEAR * 12 // YEAR).astype(int))
    seasonal = len(twelfths) < 12 and len(outages) > 1
    lost = (outages // YEAR * YEAR if seasonal else outages).sum()
    return (gaps.sum() - lost) / YEAR, seasonal


def _of_dates(record: Record, per_year: float, series: int, rows: float) -> str | None:
    days = np.unique(record.dates(series))
    span, claimed = (days[-1] - days[0]) / YEAR, rows / per_year
    facts = f"{record.told(days)}, but {rows:,.0f} rows at per_year={per_year:g} make {claimed:.3g}"
    if claimed > span:
        # Several gauges may share their dates, and the rate is then that of one.
        if len(days) / per_year <= _SLACK * (np.floor(span) + 1):
            return None
        return (
            f"{facts}, so the rate of peaks is too low: give per_year={len(days) / span:.4g}, the "
            "observations in a year"
        )
    covered, seasonal = _covered(days)
    has_dry_days = np.mean(record.values[record.runs.rows(series)] == 0) > 0.2
    in_step = np.median(np.diff(days)) <= _SLACK * YEAR / per_year
    if covered <= _SLACK * claimed or (has_dry_days and in_step and not seasonal):
        return None  # the absent rows were not observed
    return (
        f"{facts}. If the table lacks the quiet days or seasons, the rate of peaks is "
        f"{span / claimed:.3g} times too high: {_GIVE_YEARS}. If they were not observed, give each "
        "a row with a missing value"
    )


def _of_values(record: Record, per_year: float, open_: np.ndarray) -> Iterator[tuple[int, str]]:
    """For the series whose dates do not vouch for them."""
    if per_year < 50 or not open_.any():  # it may well be the number of peaks in a year
        return
    runs, weights = record.runs, record.weights
    values = record.values if weights.all() else np.where(weights > 0, record.values, np.nan)
    least, observed = runs.total(values, np.fmin), runs.total(weights) - record.unread
    above = np.flatnonzero(record.above)
    shares = np.bincount(runs.owners_of(above), weights[above], len(least)) / observed
    maybe_cut = (shares > 0.1) & (least > 0) & (least > 0.2 * record.threshold)
    never_dry = (least > 0) & (per_year > 360 and bool(_RAIN.search(record.name)))
    for series in np.flatnonzero(open_ & ((shares > 0.5) | maybe_cut | never_dry)).tolist():
        if shares[series] > 0.5:
            sign = f"{shares[series]:.0%} of the rows are over the threshold"
        elif never_dry[series]:
            sign = f"{record.name!r} is never 0"
        elif _starts_abruptly(record.values[runs.rows(series)]):
            sign = f"the values start abruptly at {least[series]:.6g}"
        else:
            continue
        yield (
            series,
            f"{sign}, as in a table that lacks the quiet days. If it does, "
            f"{shares[series] * per_year:.3g} exceedances a year is too many: {_GIVE_YEARS}",
        )


def _starts_abruptly(values: np.ndarray) -> bool:
    """Whether the values are densest at their least, as those over some level are."""
    least, low, middle, high = np.nanquantile(values, [0, 0.25, 0.5, 0.75])
    return bool(len(values) >= 50 and 0 < low - least < middle - low < high - middle)


def _of_years(record: Record, years: np.ndarray) -> Iterator[tuple[int, str]]:
    runs, missing, spans = record.runs, record.unread / record.runs.sizes, record.spans
    for series in np.flatnonzero((_SLACK * years < spans) | (missing > 0.05)).tolist():
        given, share = f"years={years[series]:g}", missing[series]
        # Years that fall short of the dates by the share missing have allowed for it.
        if share > 0.05 and not years[series] <= spans[series] * (1 - share / 2):
            yield (
                series,
                f"{share:.0%} of the rows have no reading, and {given} counts in full. It must be "
                "the time observed, or the rate of peaks is too low",
            )
        elif spans[series] > 0:
            rows = runs.rows(series)
            assert record.calendar is not None
            days = np.unique(record.calendar.days[rows][~np.isnan(record.values[rows])])
            days = days[~np.isnan(days)]
            if _covered(days)[0] > _SLACK * years[series]:
                yield (
                    series,
                    f"{record.told(days)}, but {given}. Unless the rest was not observed, the "
                    "rate of peaks is too high",
                )


def order_doubts(record: Record, run: int, peaks: np.ndarray) -> dict[int, str]:
    """By series, why `peaks`, which take each row to follow the last, may be the wrong ones."""
    runs, doubts = record.runs, {}
    unsure = np.zeros(len(runs.sizes), bool)
    if record.years is not None:
        ratios = (runs.sizes / record.years)[:, None] / _WHOLE_SERIES
        unsure = np.abs(ratios - 1).min(axis=1) > 0.05
    for series in np.flatnonzero(unsure).tolist():
        doubts[series] = (
            f"run= counts rows, and {runs.sizes[series]:,} in the years= given seem not to be "
            "every observation. Without the quiet days it joins peaks that are far apart: give "
            "date=, the column of dates"
        )
    if record.calendar is None:
        return doubts
    gaps, spans = runs.steps(record.calendar.days, np.nan), record.spans
    ordered = (runs.total(gaps, np.fmin) > 0) | (runs.total(gaps, np.fmax) < 0)
    whole = ~unsure if record.per_year is None else 1.02 * runs.sizes / record.per_year >= spans
    for series in np.flatnonzero((spans > 0) & ~(ordered & whole)).tolist():
        days = record.dates(series)
        if len(np.unique(days)) < len(days):
            doubt = _of_repeated_dates(record, days) or doubts.get(series)
        else:
            doubt = _of_other_clusters(record, series, run, peaks)
        doubts.pop(series, None)
        if doubt:
            doubts[series] = doubt
    return doubts


def _of_repeated_dates(record: Record, days: np.ndarray) -> str | None:
    """They may be coarser than the readings, or those of one gauge after another."""
    assert record.calendar is not None
    gaps, start = np.diff(days), f"run= counts rows, but the dates in {record.calendar.source}"
    if min(np.mean(gaps < 0), np.mean(gaps > 0)) > 0.01:
        return f"{start} are out of order, and some repeat. Sort each series by its dates"
    a_year = len(np.unique(days)) / np.ptp(days) * YEAR
    if record.per_year and a_year > 0.75 * record.per_year and np.mean(gaps == 0) > 0.25:
        return (
            f"{start} repeat from row to row, as if several series were interleaved. Put one "
            "after another, or fit each by fit_many"
        )
    return None


def _of_other_clusters(record: Record, series: int, run: int, peaks: np.ndarray) -> str | None:
    assert record.calendar is not None
    rows = record.runs.rows(series)
    days, values = record.calendar.days[rows], record.values[rows]
    order = np.argsort(days)[: np.sum(~np.isnan(days))]
    gaps, step = np.diff(record.dates(series)), step_of(days[order])
    fault = "are out of order" if gaps.min() < 0 < gaps.max() else "have gaps"
    if np.isnan(step) and record.per_year is not None:
        step = YEAR / record.per_year
    above, by_rows = record.above[rows][order], values[peaks[rows] & ~np.isnan(days)]
    by_dates = values[order][
        highest_of_clusters(above, values[order], run, None, days[order], np.nan_to_num(step))
    ]
    if np.array_equal(np.sort(by_rows), np.sort(by_dates)):
        return None
    source = record.calendar.source
    name = source if re.fullmatch(r"'[^']*'", source) else ", the name of the dates,"
    return (
        f"run= counts rows, but the dates in {source} {fault}: it finds {len(by_rows):,} peaks, "
        f"where the calendar gives {len(by_dates):,}. Give date={name} to measure it by them"
    )
