"""From the rates or probabilities that a table gives to hazards per year."""

import warnings

import numpy as np
import pandas as pd

from ggjax.life_tables._grid import SPARSE_FROM
from ggjax.life_tables._headers import MEASURES

_WHOLE_TABLE = 8  # with fewer ages than this, a last value of 1 may be anyone's round number


def as_rates(
    numbers: pd.DataFrame, strata: pd.DataFrame, has_survivors: bool, sparse: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cells and their strata, as `assemble` takes them.

    Args:
        numbers: A `value` of a `measure` at each `age` and `year`, with the `row` and `column`
            that it came from, the `sex` in its header, and whether its age group is `open`.
        has_survivors: Whether the table has lx or dx, as a whole life table does.
        sparse: Whether it is an export, which keeps places for the numbers that it lacks.
    """
    keys = [numbers["year"], *(strata[name] for name in strata)]
    numbers = numbers.assign(series=numbers.groupby(keys, observed=True).ngroup())
    cells = _best_measure(numbers)
    if sparse:
        cells = _without_placeholders(cells)
    cells = cells.assign(width=_widths(cells))
    rates = cells["value"].to_numpy(copy=True)
    for measure, own in cells.groupby("measure"):
        if kind := _kind_of_probability(str(measure), own, has_survivors):
            rates[cells["measure"] == measure] = _hazards(own, kind, numbers)
    return cells.assign(rate=rates), strata.loc[cells.index]


def _best_measure(numbers: pd.DataFrame) -> pd.DataFrame:
    """For each year and stratum, the best of the measures that it has."""
    cells = numbers[numbers["measure"].isin(MEASURES)]
    rank = cells["measure"].map(MEASURES.index).astype(int)
    best = (rank + len(MEASURES) * cells["value"].isna()).groupby(cells["series"]).transform("min")
    return cells[rank == best % len(MEASURES)]


def _without_placeholders(cells: pd.DataFrame) -> pd.DataFrame:
    """Eurostat's tables end at 85 in some years and at 95 in others, and list the ages of both."""
    known = cells["value"].notna()
    oldest = cells["age"].where(known).groupby(cells["series"]).transform("max")
    twice = cells.duplicated(["series", "age"], keep=False)
    superseded = twice & cells["open"] & (cells["age"] < oldest)
    past_the_end = oldest.isna() | (cells["age"] > oldest.clip(lower=SPARSE_FROM))
    idle = superseded | (~known & twice) | past_the_end
    return cells if idle.all() else cells[~idle]


def _widths(cells: pd.DataFrame) -> pd.Series:
    """The years in each age group. The last is taken to be as wide as the one before it."""
    ages = cells["age"].sort_values().groupby(cells["series"])
    widths = (-ages.diff(-1)).fillna(ages.diff())
    return widths.where(widths > 0, 1)


def _kind_of_probability(measure: str, cells: pd.DataFrame, has_survivors: bool) -> str | None:
    """Whether the values are probabilities of a year, qx, or of an age group, nqx."""
    known = cells.dropna(subset="value").sort_values("age")
    if measure == "nqx" or (measure == "qx" and (has_survivors or (known["value"] == 1).any())):
        return "nqx"
    if known.empty or known["value"].max() > 1:
        return "qx" if measure == "qx" else None
    last = known.groupby("series").tail(1)
    certain = bool((last["value"] == 1).all()) and known["age"].nunique() >= _WHOLE_TABLE
    if measure == "value" and certain:
        warnings.warn(
            f"The life table's {known['column'].iloc[0]!r} ends in exactly 1, so it was read as "
            "the probability of dying within each age group. To say which it is, name the "
            "columns as in nqx_male, or for rates mx_male.",
            stacklevel=5,
        )
        return "nqx"
    if measure == "value" and known["sex"].isna().any():
        raise ValueError(
            f"The life table does not say whether {known['column'].iloc[0]!r} is a rate or a "
            "probability. Name the column mx, qx or nqx, or add a column indicator that says so."
        )
    high = _as_high_as_a_groups(known[~known["open"]])
    # Nobody outlives an open group, so another number there is a rate.
    if high is None or (last["open"] & (last["value"] < 1)).any():
        return "qx" if measure == "qx" else None
    seen = (
        f"The life table's {high['column']!r} is {high['value']:.3g} for the {high['width']:g} "
        f"years from age {high['age']:g}"
    )
    if measure == "qx":
        warnings.warn(
            f"{seen}, so it was read as the probability of dying within the age group. Name the "
            "column nqx if so; if it is for one year, give -log(1 - qx) as a column rate.",
            stacklevel=5,
        )
        return "nqx"
    if measure == "value" or certain:
        raise ValueError(
            f"{seen}{', and ends in exactly 1' * certain}, so it looks like the probability of "
            "dying within the age group, and not a yearly rate. Name the column nqx, or "
            f"nqx_male and nqx_female{'; or if it is a rate, mx likewise' * (not certain)}."
        )
    return None


def _as_high_as_a_groups(cells: pd.DataFrame) -> pd.Series | None:
    """The least of the values at the oldest ages, if even that could be a whole group's chance.

    The longest-lived women have a yearly rate of about 0.02 at 80 to 84, and rates rise by a
    tenth with each year of age. Five times that rate is seldom met as a rate.
    """
    old = cells[cells["age"].between(55, 85) & cells["width"].between(2, 10)]
    if old.empty or cells["age"].nunique() < 4:
        return None
    old = old[old["age"] == old["age"].max()]
    lowest = old.loc[old["value"].idxmin()]
    least_rate = 0.02 * np.exp(0.1 * (lowest["age"] + lowest["width"] / 2 - 82.5))
    return lowest if lowest["value"] > -np.expm1(-least_rate * max(lowest["width"], 5)) else None


def _hazards(cells: pd.DataFrame, kind: str, numbers: pd.DataFrame) -> np.ndarray:
    """A probability of 1 gives 1/ex, or inf."""
    values = cells["value"].to_numpy()
    if (bad := (values < 0) | (values > 1)).any():
        cell = cells[bad].iloc[0]
        raise ValueError(
            f"The life table's {cell['column']!r} must be a probability, but is {cell['value']:g} "
            f"in row {cell['row']}."
        )
    with np.errstate(divide="ignore"):
        rates = -np.log1p(-values) / (cells["width"].to_numpy() if kind == "nqx" else 1)
    place = ["series", "age", "open"]
    expectancies = numbers[numbers["measure"] == "ex"].drop_duplicates(place)
    years_left = cells[place].merge(expectancies, "left", place)["value"].to_numpy(float)
    return np.divide(1, years_left, out=rates, where=(values == 1) & (years_left > 0))
