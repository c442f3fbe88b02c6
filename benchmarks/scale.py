"""The time and peak memory of `ggjax.fit` as the rows grow, with 10 covariates.

    python benchmarks/scale.py [--groups] [ROWS ...]

Each size runs in a process of its own. Writes docs/results/scale.md, and exits non-zero if a fit
misses the true coefficients or takes 6 GB. With --groups the law is a Weibull with an intercept for
each 20 rows, and the table is scale_groups.md.
"""

import json
import os
import platform
import resource
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import ggjax

GROUPS = "--groups" in sys.argv
SIZES = (100_000, 1_000_000) if GROUPS else (100_000, 1_000_000, 10_000_000)
SLOPES, SIGMA, Q = np.linspace(-0.3, 0.3, 10), 0.7, 1.0 if GROUPS else 0.6
GROUP_SD, GROUP_ROWS = 0.5, 20
TABLE = Path(__file__).parents[1] / f"docs/results/scale{'_groups' * GROUPS}.md"


def simulate(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((len(SLOPES), rows))
    y = 1 + SLOPES @ X + SIGMA * np.log(rng.gamma(Q**-2, Q**2, rows)) / Q
    limit = rng.normal(1.4, 1, rows)
    columns = {f"x{i}": x for i, x in enumerate(X)}
    if GROUPS:
        columns["group"] = rng.permutation(rows) // GROUP_ROWS
        y += rng.normal(0, GROUP_SD, rows)[columns["group"]]
    columns |= {"time": np.exp(np.minimum(y, limit)), "event": y <= limit}
    return pd.DataFrame(columns, copy=False)


def measure_here(rows: int) -> dict[str, float]:
    data = simulate(rows)
    formula = "Surv(time, event) ~ ." + " + (1 | group)" * GROUPS
    family = "weibull" if GROUPS else "gengamma"
    ggjax.fit(formula, data, family)  # compiles for this many rows
    wall, cpu = time.perf_counter(), time.process_time()
    fit = ggjax.fit(formula, data, family)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    table = fit.summary()
    errors = (
        np.abs(table.estimate - [1, *SLOPES, np.log(SIGMA), GROUP_SD if GROUPS else Q]) / table.se
    )
    if not (fit.converged and errors.max() < 4.5):
        raise AssertionError(f"the fit misses the truth:\n{fit}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "rows": rows,
        "wall": wall,
        "cpu": cpu,
        "table": data.memory_usage().sum() / 1e9,
        "peak": peak * (1 if sys.platform == "darwin" else 1024) / 1e9,
    }


def report(results: list[dict[str, float]]) -> str:
    lines = [
        "| Rows | Seconds | CPU seconds | CPU µs a row | The table, GB | Peak of the process, GB |",
        "|--:|--:|--:|--:|--:|--:|",
        *(
            f"| {r['rows']:,} | {r['wall']:.1f} | {r['cpu']:.1f} "
            f"| {1e6 * r['cpu'] / r['rows']:.1f} | {r['table']:.2f} | {r['peak']:.2f} |"
            for r in results
        ),
    ]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    machine = f"{platform.machine()}, {cores} core{'s' * (cores != 1)}, JAX {jax.__version__}"
    return "\n".join([*lines, "", f"Measured on {jax.default_backend().upper()} ({machine}).", ""])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        print(json.dumps(measure_here(int(sys.argv[-1]))))
        sys.exit()
    here = [sys.executable, __file__, "--here", *["--groups"] * GROUPS]
    sizes = [each for each in sys.argv[1:] if each != "--groups"] or SIZES
    measured = [json.loads(subprocess.check_output([*here, str(size)])) for size in sizes]
    TABLE.write_text(text := report(measured))
    print(text)
    sys.exit(any(result["peak"] >= 6 for result in measured))
