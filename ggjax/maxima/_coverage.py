"""How much of each block a series has observed, whatever its sampling."""

import numpy as np
import pandas as pd

_JITTER = 0.1  # gaps within this share of the usual one are regular
_REGULAR_REACH = 1.5  # in usual gaps: a longer one has lost an observation
_IRREGULAR_REACH = 5  # this far from each, random times cover 97% of their span
_SINGLE_READING = 0.75  # of a block: a series this sparse already holds one value for each


def start_day(months: np.ndarray | pd.Series) -> np.ndarray:
    """The first day of each month, where both count from January 1970."""
    return np.asarray(months).astype("M8[M]").astype("M8[D]").astype(float)


def coverage(readings: pd.DataFrame, months: int) -> pd.Series:
    """The share of time observed, for every block from each series' first to its last.

    An observation stands for the time up to the next. Across a hole in the record, it stands for
    the usual gap, or a few of them if the series is irregular. That gap is found in each block,
    since gauges change how often they record.

    Args:
        readings: `series`, `block` (its first month), `day` and `observed`, sorted by series and
            day, with no day twice in a series.
        months: The length of a block.
    """
    series, block, day = readings["series"], readings["block"], readings["day"]
    gap = -day.groupby(series).diff(-1)
    overall = gap.groupby(series).transform("median").fillna(1.0)
    usual = np.fmin(gap.groupby([series, block]).transform("median"), np.maximum(overall, 1))
    on_time = ((gap - usual).abs() <= _JITTER * usual).groupby([series, block]).transform("mean")
    if_regular = gap.where(gap <= _REGULAR_REACH * usual, usual)
    if_irregular = gap.fillna(usual).clip(upper=_IRREGULAR_REACH * usual)
    span = if_regular.where(on_time >= 0.5, if_irregular).where(readings["observed"], 0)

    first, end = start_day(block), start_day(block + months)
    inside = np.minimum(span, end - day)
    own = (inside / (end - first)).mask(
        overall >= _SINGLE_READING * (end - first), 1.0 * (span > 0)
    )
    spilt = (span - inside) / (start_day(block + 2 * months) - end)

    blocks = _every_block(series, block, months)
    shares = own.astype(float).groupby([series, block]).sum().reindex(blocks, fill_value=0)
    shares += spilt.groupby([series, block + months]).sum().reindex(blocks, fill_value=0)
    return shares.clip(upper=1).round(9)


def _every_block(series: pd.Series, block: pd.Series, months: int) -> pd.MultiIndex:
    ends = block.groupby(series).agg(["min", "max"])
    firsts = ends["min"].repeat((ends["max"] - ends["min"]) // months + 1)
    blocks = firsts.to_numpy() + months * firsts.groupby(level=0).cumcount().to_numpy()
    return pd.MultiIndex.from_arrays([firsts.index, blocks], names=["series", "block"])
