"""Example tables that ship with ggjax, each with its source and a model to try."""

from __future__ import annotations

from importlib.resources import files
from typing import TYPE_CHECKING

from ggjax.datasets._catalogue import CATALOGUE as _CATALOGUE
from ggjax.datasets._catalogue import Dataset

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Dataset", "describe", "load", "names"]


def names() -> list[str]:
    """List the names that `load` and `describe` take."""
    return list(_CATALOGUE)


def describe(name: str) -> Dataset:
    """Tell what a bundled table holds, who collected it, and a model to fit to it.

    Args:
        name: One of `names()`, in any letter case.

    Raises:
        ValueError: If no bundled table has that name.
    """
    if not isinstance(name, str) or name.lower() not in _CATALOGUE:
        raise ValueError(
            f"No bundled data set is named {name!r}. Choose from {', '.join(names())}."
        )
    return _CATALOGUE[name.lower()]


def load(name: str) -> pd.DataFrame:
    """Read a bundled table. Each call returns a fresh copy.

    Args:
        name: One of `names()`, such as `"gbsg"`. `describe(name)` gives its source and columns.

    Raises:
        ValueError: If no bundled table has that name.
    """
    import pandas as pd

    with files(__name__).joinpath(f"{describe(name).name}.csv").open("rb") as stream:
        return pd.read_csv(stream)
