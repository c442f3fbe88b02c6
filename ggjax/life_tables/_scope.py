"""A table for one sex or one country needs no such column in the data, but must not belie one."""

import warnings
from typing import Any

import pandas as pd

from ggjax.life_tables import _labels
from ggjax.life_tables._grid import Level, shown
from ggjax.life_tables._rows import refuse
from ggjax.tables._text import fold

_OTHER = {"male": "female", "female": "male"}
_INDICATORS = {"male": "male", "man": "male", "female": "female", "woman": "female"}


def tells(header: Any, stratum: str) -> bool:
    """Whether a column of the data gives this stratum."""
    name = fold(str(header))
    if _labels.is_sex(stratum):
        return _labels.is_sex(name) or name in _INDICATORS
    return name == fold(stratum)


def check(stratum: str, level: Level, rows: pd.DataFrame) -> None:
    for header, column in rows.items():
        if not tells(header, stratum):
            continue
        if not _labels.is_sex(stratum):
            cells = column.dropna()
            problem = f"is not {shown(level)}, which the whole table is for"
            advice = " Give a table that has it, or if this one is meant, rename the column."
            refuse(cells, _labels.levels(cells, stratum) != level, problem, advice)
        elif level in _OTHER:
            _check_sex(str(level), column.dropna())


def _check_sex(sex: str, cells: pd.Series) -> None:
    said = pd.Series(_labels.levels(cells, "sex"))
    if marked := _INDICATORS.get(fold(str(cells.name))):
        yes, no = (1.0, "true", "yes", "y"), (0.0, "false", "no", "n")
        meanings = dict.fromkeys(yes, marked) | dict.fromkeys(no, _OTHER[marked])
        said = said.astype(object).map(lambda each: meanings.get(each, each))
    advice = (
        " Give a table with both sexes, or only the rows that this one is for. Its title, header "
        "or file name gives its sex: if it is for everyone, add to it a column sex with 'total'."
    )
    problem = f"is {_OTHER[sex]}, but the table is for {sex}s alone"
    refuse(cells, (said == _OTHER[sex]).to_numpy(), problem, advice)
    if (said == sex).all():
        return
    if not (said == sex).any():
        first = said.iloc[0]
        problem = f"is another sex than {shown(first)}, but the table is for {sex}s alone"
        refuse(cells, (said != first).to_numpy(), problem, advice)
    warnings.warn(
        f"The life table is for {sex}s alone, and was used for the rows whose {cells.name!r} is "
        f"{shown(said[said != sex].iloc[0])}. If they are {sex}, recode them as {sex!r}.",
        stacklevel=6,
    )
