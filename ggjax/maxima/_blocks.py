"""The largest value in each year or month of a dated series."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ggjax.maxima._coverage import coverage
from ggjax.regression.design._codes import without_codes
from ggjax.regression.design._messages import counted, refuse_rows, rows_named, warn
from ggjax.regression.design._table import as_numbers, as_table, header
from ggjax.tables._dates import as_dates

LABELS = {"year": ["year"], "month": ["year", "month"]}  # the columns that name a block
_MONTHS = {"year": 12, "month": 1}
_LISTED_BLOCKS = 8


def block_maxima(
    data: Any,
    value: str,
    date: str,
    block: str = "year",
    start_month: int = 1,
    min_coverage: float = 0.9,
    *,
    by: str | None = None,
) -> pd.DataFrame:
    """Take the largest value in each year or month of a dated series.

    The series may be daily, finer, coarser or irregular, and in any order. A block that was not
    observed for long enough may have missed its maximum, so it is left out with a `FitWarning`.

    Args:
        data: A pandas or polars table, or a dict of arrays.
        value: The column of measurements. A missing one does not count as time observed, and nor
            does a code such as -9999, which a warning names.
        date: The column of dates, or the name of a pandas index of dates.
        block: `"year"` or `"month"`.
        start_month: The month in which a year starts, such as 10 for water years from October.
            Such a year takes the number of the calendar year in which it ends.
        min_coverage: The share of a block that must have been observed.
        by: A column that tells several series apart, such as a gauge.

    Returns:
        A row for each block: `by`, `year`, `month` for monthly blocks, the other columns of the
        row that holds the maximum, and `coverage`. `attrs["left_out"]` lists the other blocks,
        each as a dict of its labels and coverage.

    Raises:
        ValueError: If the dates cannot be read, or no block is covered well enough.
    """
    maxima = maxima_by_row(as_table(data), value, date, block, start_month, min_coverage, by)
    return maxima.reset_index(drop=True)


def maxima_by_row(
    table: pd.DataFrame,
    value: str,
    date: str,
    block: str = "year",
    start_month: int = 1,
    min_coverage: float = 0.9,
    by: str | None = None,
) -> pd.DataFrame:
    """As `block_maxima`, with each maximum under the label of the row that it came from."""
    _check_options(block, start_month, min_coverage)
    if date in table.index.names and date not in table.columns:
        table = table.reset_index(date)
    headers = table.columns.tolist()
    value, date, by = header(headers, value), header(headers, date), by and header(headers, by)
    added = [*LABELS[block], "coverage"]
    if clash := [name for name in (value, date, by) if name in added]:
        raise ValueError(f"block maxima add a column called {clash[0]!r}: rename the data's own")
    table = table.copy()
    table[date] = as_dates(table[date])
    series, names = (table[by] if by else pd.Series(0, table.index)).factorize(sort=True)
    readings = _readings(table, value, date, series, _MONTHS[block], start_month)

    shares = coverage(readings, _MONTHS[block])
    observed = readings[readings["observed"]]
    peaks = observed.groupby(["series", "block"])["value"].idxmax().reindex(shares.index)
    kept = (peaks.notna() & (shares >= min_coverage)).to_numpy()
    blocks = _labels(shares, block)
    if by:
        blocks.insert(0, by, names.take(shares.index.get_level_values("series")))
    _report(blocks, kept, block, min_coverage, by)

    rows = table.iloc[peaks[kept].astype(int)].drop(columns=blocks.columns, errors="ignore")
    labels = blocks[kept].set_axis(rows.index)
    maxima = pd.concat([labels.iloc[:, :-1], rows, labels.iloc[:, -1:]], axis=1)
    maxima.attrs = table.attrs | {"left_out": blocks[~kept].to_dict("records")}
    return maxima


def _check_options(block: str, start_month: int, min_coverage: float) -> None:
    if block not in list(LABELS):
        raise ValueError(f"block must be 'year' or 'month', not {block!r}")
    if start_month not in range(1, 13):
        raise ValueError(f"start_month must be a month's number, 1 to 12, not {start_month!r}")
    if block == "month" and start_month != 1:
        raise ValueError("start_month says when a year starts, so it does not go with months")
    if not (isinstance(min_coverage, Real) and 0 <= float(min_coverage) <= 1):
        raise ValueError(f"min_coverage must be a share from 0 to 1, not {min_coverage!r}")


def _readings(
    table: pd.DataFrame, value: str, date: str, series: np.ndarray, months: int, start_month: int
) -> pd.DataFrame:
    """One reading for each series and moment, in order, indexed by position in the table."""
    values, moments = as_numbers(table[value], value), table[date].dt.tz_localize(None).to_numpy()
    refuse_rows(np.isinf(values), table.index, f"{value!r} is infinite")
    values = without_codes(value, values, table.index, series)
    placed = ~np.isnat(moments) & (series >= 0)
    if (lost := ~placed & ~np.isnan(values)).any():
        warn(f"dropped values with no date or no series: {rows_named(table.index, lost)}")
    if not (placed & ~np.isnan(values)).any():
        raise ValueError(f"no row has both {value!r} and {date!r}")
    month = moments[placed].astype("M8[M]").astype(int)
    # Not the local clock, on which an hour repeats each autumn.
    instants = table[date].to_numpy("M8[us]")[placed]
    readings = pd.DataFrame(
        {
            "series": series[placed],
            "block": month - (month - (int(start_month) - 1)) % months,
            "day": (moments[placed] - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"),
            "value": values[placed],
            "instant": instants,
        },
        index=np.flatnonzero(placed),
    ).sort_values(["series", "day", "value"], ascending=[True, True, False])
    distinct = readings.dropna().drop_duplicates(["series", "instant", "value"])
    if len(rivals := distinct.index[distinct.duplicated(["series", "instant"])]):
        warn(
            f"{date!r} repeats with different values, as in row {table.index[rivals[0]]}, and the "
            "largest counts. If the table holds several series, take the maxima of each (by=)"
        )
    readings = readings.drop_duplicates(["series", "day"])
    return readings.assign(observed=readings["value"].notna())


def _labels(shares: pd.Series, block: str) -> pd.DataFrame:
    last_month = shares.index.get_level_values("block").to_numpy() + _MONTHS[block] - 1
    labels = pd.DataFrame({"year": 1970 + last_month // 12, "month": 1 + last_month % 12})
    return labels[LABELS[block]].assign(coverage=shares.to_numpy())


def _report(
    blocks: pd.DataFrame, kept: np.ndarray, block: str, min_coverage: float, by: str | None
) -> None:
    if kept.all():
        return
    left_out = blocks[~kept]
    named = [
        (f"{each[by]} " if by else "")
        + "-".join(f"{each[label]:02d}" for label in LABELS[block])
        + f" ({np.floor(100 * each['coverage'] + 1e-7):.0f}%)"
        for each in left_out.head(_LISTED_BLOCKS).to_dict("records")
    ]
    more = f" and {len(left_out) - len(named):,} more" * (len(left_out) > len(named))
    listed = ", ".join(named) + more
    rule = f"observed for under {100 * min_coverage:g}% of the time" if min_coverage else "empty"
    if not kept.any():
        raise ValueError(f"every {block} is {rule}: {listed}. Lower min_coverage (--min-coverage)")
    warn(f"left out {counted(len(left_out), block)}, {rule}: {listed}")
