"""Numbers such as -9999, which a gauge's record holds where it has no reading.

A number is a code only where it is out of keeping with the rest of its series: -9.9 is a
temperature, 999.9 a pressure and 9999 a flow.
"""

import numpy as np
import pandas as pd

from ggjax.regression.design._grouping import Runs
from ggjax.regression.design._messages import listed, rows_named, shown, warn

_NINES = [
    float(f"{'9' * whole}.{'9' * part}") for whole in range(1, 8) for part in range(8 - whole)
]
_OTHERS = [888, 6999, 7777, 7999, 8888, 9998, 32766, 32767, 32768, 65535, 88888, 99998]
_USUAL = {sign * each for each in (*_NINES, *_OTHERS) for sign in (-1, 1)} - {9, 9.9}
# Each with room for the rounding of float32.
_EDGES = np.sort(np.outer(list(_USUAL), [1 - 7e-8, 1 + 7e-8]), axis=None)
_AT_ONCE = 1 << 15  # rows, so that the many passes over them stay in the cache
_FAR, _ABSURD = 10, 1e4  # in ranges of the other values: for a repeated value, and for any


def find_codes(values: np.ndarray, runs: Runs, *, capped: bool = False) -> np.ndarray:
    """A mask of the codes, where each run of values is a series, and has at least one row.

    If readings may be `capped`, many at one number are no sign of a code.
    """
    coded = np.zeros(len(values), bool)
    cuts = np.flatnonzero(np.diff(runs.starts // _AT_ONCE)) + 1
    for sizes, start in zip(np.split(runs.sizes, cuts), runs.starts[[0, *cuts]], strict=True):
        part, own = slice(start, start + sizes.sum()), Runs.of(sizes)
        some = np.where(np.isinf(values[part]), np.nan, values[part])
        with np.errstate(over="ignore", invalid="ignore"):
            for rows in map(own.rows, np.flatnonzero(_suspects(some, own)).tolist()):
                distinct, counts = np.unique(some[rows][~np.isnan(some[rows])], return_counts=True)
                coded[part][rows] = np.isin(some[rows], _codes_among(distinct, counts, capped))
    return coded


def without_codes(
    name: str, values: np.ndarray, index: pd.Index, series: np.ndarray | None = None
) -> np.ndarray:
    """The values with NaN for each code, which a warning names. `series` numbers several."""
    if not len(values):
        return values
    series = np.zeros(len(values), int) if series is None else series
    order, coded = np.argsort(series, kind="stable"), np.zeros(len(values), bool)
    coded[order] = find_codes(values[order], Runs.of(np.unique(series, return_counts=True)[1]))
    if coded.any():
        warn(code_caution(name, values, coded, index))
    return np.where(coded, np.nan, values)


def code_caution(name: str, values: np.ndarray, coded: np.ndarray, index: pd.Index) -> str:
    codes = [float(f"{each:.7g}") for each in pd.unique(values[coded])]
    return (
        f"{name!r} holds {listed(codes)} in {rows_named(index, coded)}, which is taken as a code "
        f"for a missing value. Say so with NaN, read_table(missing={shown(codes[0])}) or --missing "
        f"{shown(codes[0])}; or if it is a reading, change it slightly"
    )


def _is_usual(values: np.ndarray) -> np.ndarray:
    return (np.searchsorted(_EDGES, values) & 1).astype(bool)


def _suspects(values: np.ndarray, runs: Runs) -> np.ndarray:
    """The series that a rule might pick from, found for all at once. Most are not among them."""
    least, most = runs.total(values, np.fmin), runs.total(values, np.fmax)
    inner = np.where((values > runs.spread(least)) & (values < runs.spread(most)), values, np.nan)
    low, high = runs.total(inner, np.fmin), runs.total(inner, np.fmax)
    suspects = np.maximum(low - least, most - high) > _FAR * (high - low)
    if (whole := (least < 0) & (least % 1 == 0) & (most >= 0)).any():
        third = runs.total(np.where(inner > runs.spread(low), inner, np.nan), np.fmin)
        suspects |= whole & ~(third < 0)
    large = np.flatnonzero(np.abs(values) > 8)
    suspects[runs.owners_of(large[_is_usual(values[large])])] = True
    return suspects


def _codes_among(values: np.ndarray, counts: np.ndarray, capped: bool) -> np.ndarray:
    """From a series' distinct values, in order. One code can hide another, so they go in turn."""
    kept = np.ones(len(values), bool)
    while kept.any():
        rest = values[kept], counts[kept]
        found = _usual_and_apart(*rest, capped) | _far_out(*rest)
        if not (found.any() or (found := _under_the_floor(*rest)).any()):
            break
        kept[np.flatnonzero(kept)[found]] = False
    return values[~kept]


def _usual_and_apart(values: np.ndarray, counts: np.ndarray, capped: bool) -> np.ndarray:
    """The usual codes, where they lie well beyond the other values, or outnumber those nearby."""
    usual = _is_usual(values)
    if usual.all():  # a gauge that never worked
        return (values < -98) | (values > 9000)
    others, times = values[~usual], counts[~usual]
    mean, found = others @ times / times.sum(), np.zeros(len(values), bool)
    for place in np.flatnonzero(usual):
        code, count = values[place], counts[place]
        end = -1 if code > mean else 0
        if (code > 0) != (code > mean):  # such as a storm's 999 among higher pressures
            needed = 10.0
        elif abs(code) > 98 and count > 2 * times[end]:
            needed = 1.25
        elif code < -800 or (code > 800 and f"{code:.7g}".startswith("999")):
            needed = 1.5
        else:  # a record is often twice the one before, and may be 99.9 by chance
            needed = 3.0 if code > 0 else 2.0
        nearby = np.abs(others - code) <= max(0.05 * abs(code), 1)
        beyond = abs(code - mean) > needed * abs(others[end] - mean) and not nearby.any()
        # At an end, readings also pile up against what a gauge can show.
        rivals = times[nearby].max(initial=0) if others[0] < code < others[-1] else times @ nearby
        piled = not capped and count >= 10 + 5 * rivals
        # Dry days alone say nothing of how high a reading can be.
        found[place] = piled or (beyond and (len(others) > 1 or abs(code) > 800))
    return found


def _far_out(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Any number at all, such as 1e20 or a code in converted units, at either end."""
    found = np.zeros(len(values), bool)
    if len(values) >= 10:
        gaps, extent = np.diff(values)[[0, -1]], values[-2] - values[1]
        repeated = [counts[0] > 1 and values[0] < 0, counts[-1] > counts[-2] and values[-1] > 0]
        found[[0, -1]] = gaps > np.where(repeated, _FAR, _ABSURD) * extent
    return found


def _under_the_floor(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """One or two whole numbers under 0, where the rest stop short and do not tail off to them."""
    below = values < 0
    if not 0 < below.sum() <= min(2, len(values) - 2) or (values[below] % 1).any():
        return np.zeros(len(values), bool)
    codes, count = values[below], counts[below].max()
    rest, times = values[~below], counts[~below]
    heights = (rest[1:] - rest[0]) / (rest[0] - codes[-1])  # in gaps down to the code
    dry_days = rest[0] == 0 and times[0] > max(0.05 * times.sum(), 2 * times[1], 10)
    is_likely = ((codes == -1) | _is_usual(codes)).all()
    dense_edge = is_likely and times[1:][heights <= 0.5].sum() >= 20
    repeated = count >= (5 if heights[0] <= 0.25 else 10 + 2 * times[0])
    return below & (dry_days or dense_edge or repeated)
