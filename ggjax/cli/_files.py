"""The files that a command writes. A CSV holds one table, and a workbook its companions too."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ggjax.cli._predictions import heading
from ggjax.regression._views import FittedModel, covariance_root
from ggjax.tables._write import to_csv, to_xlsx


def spelt(path: Path, tables: Mapping[str, pd.DataFrame]) -> bytes:
    return to_xlsx(tables) if is_workbook(path) else to_csv(next(iter(tables.values())))


def is_workbook(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".xlsx"


def with_terms(table: pd.DataFrame, name: str = "term") -> pd.DataFrame:
    return table.rename_axis(heading(name, table.columns)).reset_index()


def uncertainty(fit: FittedModel) -> dict[str, pd.DataFrame]:
    """The coefficients' covariance, and the lower triangular L for which L·Lᵀ is that."""
    root, terms = covariance_root(fit), fit.coefficients.index
    varying = np.flatnonzero(root.any(axis=1))
    # From the root, since the covariance squares its condition number and may be singular.
    upper = np.linalg.qr(root[varying].T).R
    factor = np.zeros((len(root), len(root)))
    factor[np.ix_(varying, varying[: len(upper)])] = upper.T * np.copysign(1, upper.diagonal())
    matrices = {"covariance": root @ root.T, "cholesky": factor + 0.0}
    return {name: with_terms(pd.DataFrame(each, terms, terms)) for name, each in matrices.items()}


def stacked(coefficients: pd.DataFrame, matrices: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """For a CSV, a column a term: a line of estimates, then the lines of each matrix."""
    estimates = coefficients.set_index("term")["estimate"][matrices["covariance"]["term"]]
    blocks = {"estimate": with_terms(estimates.to_frame("").T), **matrices}
    return pd.concat(blocks, names=["table"]).reset_index("table").rename_axis(columns=None)
