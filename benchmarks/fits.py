"""`ggjax.fit` beside lifelines: warm, in a new process, and the command line's second run.

    python benchmarks/fits.py

The model is the generalized gamma regression of GBSG on hormon, nodes and age. Times are in years,
as lifelines advises. The large table resamples GBSG's rows and jitters their times.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lifelines
import numpy as np
import pandas as pd

import ggjax

FORMULA = "Surv(years, status) ~ hormon + nodes + age"
REGRESSORS = {"mu_": "hormon + nodes + age", "sigma_": "1", "lambda_": "1"}
OUR_SCRIPT = f"""
import sys, pandas, ggjax
fit = ggjax.fit({FORMULA!r}, pandas.read_csv(sys.argv[1]))
fit.summary()
print(fit.loglik)
"""
PEER_SCRIPT = f"""
import sys, pandas, lifelines
fitter = lifelines.GeneralizedGammaRegressionFitter()
fitter.fit(pandas.read_csv(sys.argv[1]), "years", "status", regressors={REGRESSORS!r}).summary
print(fitter.log_likelihood_)
"""


def table(rows: int | None = None) -> pd.DataFrame:
    data = ggjax.datasets.load("gbsg").eval("years = rfstime / 365.25")
    if rows:
        data = data.sample(rows, replace=True, random_state=0, ignore_index=True)
        data["years"] *= np.random.default_rng(0).lognormal(0, 0.05, rows)
    return data[["years", "status", "hormon", "nodes", "age"]]


def peer_fit(data: pd.DataFrame) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitter = lifelines.GeneralizedGammaRegressionFitter()
        return fitter.fit(data, "years", "status", regressors=REGRESSORS).log_likelihood_


def race(
    work: str, peer: Callable[[], float], ours: Callable[[], float], target: float, rounds: int = 3
) -> dict[str, Any]:
    """The best time of each over interleaved rounds. Each returns its log-likelihood."""
    best, logliks = [np.inf, np.inf], [np.nan, np.nan]
    for _ in range(rounds):
        for i, run in enumerate((peer, ours)):
            start = time.perf_counter()
            logliks[i] = run()
            best[i] = min(best[i], time.perf_counter() - start)
        if not abs(logliks[0] - logliks[1]) < 0.01:
            raise AssertionError(f"{work}: lifelines found {logliks[0]}, and ggjax {logliks[1]}")
    times = {"peer_seconds": best[0], "our_seconds": best[1]}
    return {"work": work, "peer": "lifelines", **times, "target": target}


def warm(data: pd.DataFrame) -> dict[str, Any]:
    ggjax.fit(FORMULA, data)
    work = f"fit, warm, {len(data):,} rows"
    return race(work, lambda: peer_fit(data), lambda: ggjax.fit(FORMULA, data).loglik, 30)


def in_new_process(*arguments: str, **variables: str) -> str:
    # An installed package has its bytecode, so a checkout must be allowed to write it.
    unset = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    command = [sys.executable, *arguments]
    return subprocess.check_output(
        command, env=environment | variables, stderr=subprocess.DEVNULL, text=True
    )


def cold(folder: Path) -> list[dict[str, Any]]:
    path = str(folder / "gbsg.csv")
    table().to_csv(path, index=False)

    def peer() -> float:
        return float(in_new_process("-c", PEER_SCRIPT, path))

    def library() -> float:
        return float(in_new_process("-c", OUR_SCRIPT, path))

    def command_line() -> float:
        arguments = ("-m", "ggjax", "fit", path, FORMULA, "--json")
        output = in_new_process(*arguments, JAX_COMPILATION_CACHE_DIR=str(folder / "cache"))
        return json.loads(output)["loglik"]

    command_line()
    return [
        race("fit, new process with no cache, imports included", peer, library, 0.5),
        race("ggjax fit, second run, imports included", peer, command_line, 1),
    ]


def measure() -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        return [warm(table()), warm(table(20_000)), *cold(Path(folder))]


if __name__ == "__main__":
    results = pd.DataFrame(measure()).eval("ratio = peer_seconds / our_seconds")
    print(results.to_string(index=False, float_format="{:.3g}".format))
