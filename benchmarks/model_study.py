"""Fit simulated data from each hazard, spline and cure model: false convergence and coverage.

    python -m benchmarks.model_study [--replicates 200]

Writes docs/results/model_study.md, and exits non-zero on a false claim of convergence. The data and
the likelihood that judges each claim come from `tools.textbook_models`.
"""

import argparse
import itertools
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from tqdm import tqdm

import ggjax
from benchmarks.simulation_study import markdown
from tools.textbook_models import CASES, Case, row_loglik

NAMES = list(CASES)[list(CASES).index("gompertz") :]
SIZES, ROW, TIME = (60, 500), {"x": 0.5, "arm": 1}, 1.5
TABLE = Path(__file__).parents[1] / "docs/results/model_study.md"


def is_maximum(case: Case, data: pd.DataFrame, fit: ggjax.Fit) -> bool:
    """Whether the likelihoods agree, and a search within a tenth of an error gains under 0.001."""
    values, axes = np.linalg.eigh(fit.covariance)
    steps, estimate = 0.1 * axes * np.sqrt(values.clip(0, 100)), fit.coefficients
    rows = {name: data[name].to_numpy() for name in data}
    upper, knots = np.where(data.event, data.t, np.inf), fit.knots if case.knots else None

    def loglik(u: np.ndarray) -> float:
        theta = dict(zip(estimate.index, estimate.to_numpy() + steps @ u, strict=True))
        return float(row_loglik(case.curve(theta, rows, knots), rows["t"], upper).sum())

    start, box = np.zeros(len(estimate)), [(-1, 1)] * len(estimate)
    found = optimize.minimize(lambda u: -loglik(u), start, bounds=box, options={"eps": 1e-5})
    return bool(abs(loglik(start) - fit.loglik) < 1e-5 and -found.fun - fit.loglik < 1e-3)


def fit_simulated(
    case: Case, size: int, rng: np.random.Generator, family: Any = None
) -> tuple[pd.DataFrame, ggjax.Fit]:
    data, limit = case.lifetimes(size, rng), rng.uniform(1, 10, size)
    data = data.assign(event=data.t <= limit, t=np.minimum(data.t, limit))
    own = ggjax.Spline(len(case.knots) - 2, case.family) if case.knots else case.family
    return data, ggjax.fit("Surv(t, event) ~ x", data, family or own, **case.options)


def judge(case: Case, size: int, rng: np.random.Generator) -> dict[str, Any]:
    data, fit = fit_simulated(case, size, rng)
    if not fit.converged:
        return {"outcome": "said it failed"}
    if not is_maximum(case, data, fit):
        return {"outcome": "false convergence"}
    table, truth = fit.summary().dropna(), pd.Series(case.truth)
    covered = truth[table.index].between(table.lower, table.upper)
    survival = fit.predict(ROW, times=TIME, interval="delta").iloc[0]
    return {
        "outcome": "converged",
        "effect of x": float(covered.filter(like=":x").item()),
        "all coefficients": covered.mean(),
        "survival": float(survival.lower <= case.curve(case.truth, ROW).sf(TIME) <= survival.upper),
    }


def study(replicates: int) -> pd.DataFrame:
    runs = list(itertools.product(NAMES, SIZES, range(replicates)))
    with warnings.catch_warnings(action="ignore"):
        records = pd.DataFrame(
            {"model": name, "rows": size} | judge(CASES[name], size, np.random.default_rng(seed))
            for seed, (name, size, _) in enumerate(tqdm(runs, disable=None))
        )
    groups = records.groupby(["model", "rows"], sort=False)
    outcomes = ["converged", "said it failed", "false convergence"]
    counts = groups.outcome.value_counts().unstack(fill_value=0)
    coverage = groups[["effect of x", "all coefficients", "survival"]].mean().map("{:.1%}".format)
    return counts.reindex(index=coverage.index, columns=outcomes, fill_value=0).join(coverage)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=200, help="of each model and size")
    results = study(parser.parse_args().replicates)
    TABLE.write_text(text := markdown(results.reset_index()))
    print(text)
    sys.exit(int(results["false convergence"].any()))
