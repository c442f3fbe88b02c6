"""The habits of statistical databases: Eurostat's SDMX and TSV, and the WHO's observatory."""

import re

import numpy as np
import pandas as pd

from ggjax.life_tables._labels import plain
from ggjax.tables._cells import TEXT

_PACKED = re.compile(r"\\time(_period)?\b", re.IGNORECASE)
_CODED = r"^([\w-]+): ?\S.*$"
_FLAGGED = r"^\s*(?::.*|(\S*[0-9]) [a-z]{1,4})\s*$"
_PLACES = (
    *("geo", "geopolitical entity (reporting)", "ref_area"),
    *("country", "country (display)", "location", "spatialdim"),
)


def is_packed(header: str) -> bool:
    r"""Whether this is Eurostat's `freq,indic_de,sex,age,geo\TIME_PERIOD`, with years beside it."""
    return _PACKED.search(header) is not None


def unpacked(header: list[str], body: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """The table with one column for each dimension, under the dimension's name."""
    if any(map(is_packed, header)):
        return _split(header, body)
    if any(name.startswith("OBS_VALUE") for name in header):
        return [re.sub(_CODED, r"\1", name) for name in header], body.apply(_codes)
    # The WHO says in the column 'Dim1 type' what the column 'Dim1' is.
    bare = [plain(name).replace(" ", "").replace(".", "") for name in header]
    kinds = {name.removesuffix("type"): i for i, name in enumerate(bare) if name.endswith("type")}
    return [
        str(body.iloc[0, kinds[key]]) if re.fullmatch(r"dim\d", key) and key in kinds else name
        for name, key in zip(header, bare, strict=False)
    ], body


def _split(header: list[str], body: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    names, columns = [], []
    for name, (_, cells) in zip(header, body.items(), strict=False):
        parts = re.split("[,\t]", _PACKED.sub("", name))
        names += parts
        if len(parts) == 1:
            columns.append(cells)
            continue
        pieces = cells.astype(TEXT).str.split("[,\t]", n=len(parts) - 1, regex=True, expand=True)
        columns += [
            each for _, each in pieces.reindex(columns=range(len(parts))).astype(TEXT).items()
        ]
    return names, pd.concat(columns, axis=1, ignore_index=True)


def _codes(cells: pd.Series) -> pd.Series:
    """SDMX may write a code and its label together, as in `F:Females`."""
    if cells.dtype.kind not in "OU" or not re.match(_CODED, str(cells.iloc[0])):
        return cells
    return cells.str.replace(_CODED, r"\1", regex=True)


def without_flags(cells: pd.Series) -> pd.Series:
    """Eurostat follows a number with letters, as p for provisional, and writes : for none."""
    if cells.dtype.kind not in "OU":
        return cells
    return cells.astype(TEXT).str.replace(_FLAGGED, r"\1", regex=True)


def dimensions(others: pd.DataFrame, keys: pd.DataFrame) -> list[str]:
    """Of the columns that an export adds, the place and those needed to tell its rows apart.

    The rest are flags, dates of revision, and labels of the codes.
    """
    places = [name for place in _PLACES for name in others if plain(name) == place][:1]
    codes = {name: cells.factorize()[0] for name, cells in others.items()}
    varying = [name for name in codes if name not in places and np.ptp(codes[name]) > 0]
    known = [cells.factorize()[0] for _, cells in keys.items()]

    def distinct(names: list[str]) -> int:
        rows = np.column_stack([*known, *(codes[name] for name in names)])
        return len(pd.DataFrame(rows).drop_duplicates())

    kept, whole = places + varying, distinct(places + varying)
    for name in reversed(varying):
        if distinct(fewer := [each for each in kept if each != name]) == whole:
            kept = fewer
    return [name for name in others if name in kept]
