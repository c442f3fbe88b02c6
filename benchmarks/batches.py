"""`ggjax.fit_many` against loops, and its time and memory as the groups grow.

    python benchmarks/batches.py [GROUPS ...]

Each size runs in a process of its own. Writes docs/results/batches.md, and exits non-zero if a
batch and a loop disagree.
"""

import json
import os
import platform
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import stats

import ggjax

SIZES = (1_000, 10_000, 100_000)
GROUPS, LOOPED = 2_000, 60
# Each family's formula, and the fewest and most rows in a group.
CASES = {
    "gev": ("y ~ 1", 20, 80),
    "weibull": ("Surv(y, event) ~ 1", 20, 80),
    "gengamma": ("Surv(y, event) ~ 1", 100, 300),
}
TABLE = Path(__file__).parents[1] / "docs/results/batches.md"


def simulate(family: str, groups: int) -> pd.DataFrame:
    """Maxima with xi = 0.1, or lifetimes of which about 30% are censored."""
    rng = np.random.default_rng(0)
    owner = np.arange(groups).repeat(rng.integers(*CASES[family][1:], groups, endpoint=True))
    if family == "gev":
        y = 100 + 300 * np.expm1(0.1 * rng.gumbel(size=len(owner)))
        return pd.DataFrame({"group": owner, "y": y})
    Q = 1.0 if family == "weibull" else 0.5
    life = rng.gamma(Q**-2, Q**2, len(owner)) ** (0.7 / Q)
    end = rng.uniform(0, 3, len(owner))
    return pd.DataFrame({"group": owner, "y": np.minimum(life, end), "event": life <= end})


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = run()
    return time.process_time() - start, result


def batch(family: str, table: pd.DataFrame, mesh: Any = None) -> ggjax.Fits:
    return ggjax.fit_many(CASES[family][0], table, "group", family, progress_bar=False, mesh=mesh)


def scipy_loglik(family: str, rows: pd.DataFrame) -> float:
    """SciPy starts from the truth."""
    if family == "gev":
        return stats.genextreme.logpdf(
            rows.y, *stats.genextreme.fit(rows.y, -0.1, loc=100, scale=30)
        ).sum()
    data = stats.CensoredData.right_censored(rows.y, ~rows.event)
    law = stats.weibull_min(*stats.weibull_min.fit(data, 1 / 0.7, floc=0, scale=1))
    return np.where(rows.event, law.logpdf(rows.y), law.logsf(rows.y)).sum()


def against_loops(family: str) -> str:
    formula, fewest, most = CASES[family]
    table = simulate(family, GROUPS)
    some = [rows for _, rows in table[table.group < LOOPED].groupby("group")]
    loops = {"fit": lambda rows: ggjax.fit(formula, rows, family).loglik}
    if family != "gengamma":
        loops["scipy"] = lambda rows: scipy_loglik(family, rows)
    batch(family, table[table.group < LOOPED]), loops["fit"](some[0])  # compiles
    seconds, fits = timed(lambda: batch(family, table))
    ratios = {"scipy": ""}
    for name, loop in loops.items():
        theirs, loglik = timed(lambda loop=loop: list(map(loop, some)))
        np.testing.assert_allclose(fits.loglik[:LOOPED], loglik, atol=1e-3, err_msg=name)
        ratios[name] = f"{theirs / LOOPED * GROUPS / seconds:.0f}"
    each = f"{1e3 * seconds / GROUPS:.2f}"
    return f"| {family} | {fewest} to {most} | {each} | {ratios['fit']} | {ratios['scipy']} |"


def measure_here(groups: int) -> dict[str, float]:
    def levels(fits: ggjax.Fits) -> pd.DataFrame:
        return fits.predict(None, "return_level", periods=100, interval="delta")

    levels(batch("gev", simulate("gev", 400)))  # compiles
    table = simulate("gev", groups)
    fitting, fits = timed(lambda: batch("gev", table))
    predicting, _ = timed(lambda: levels(fits))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    return {"rows": len(table), "fit": fitting, "predict": predicting, "peak": peak / 1e9}


def at_scale(groups: int) -> str:
    found = json.loads(subprocess.check_output([sys.executable, __file__, "--here", str(groups)]))
    return (
        f"| {groups:,} | {found['rows']:,} | {found['fit']:.1f} | "
        f"{1e3 * found['fit'] / groups:.2f} | {found['predict']:.2f} | {found['peak']:.2f} |"
    )


def main(sizes: list[int]) -> None:
    growth = list(map(at_scale, sizes))  # first, since a child's peak starts at its parent's
    lines = [
        "| Family | Rows a group | CPU ms a group | Times as fast as `fit` | As SciPy |",
        "|---|--:|--:|--:|--:|",
        *map(against_loops, CASES),
        "",
        "| GEV groups | Rows | CPU seconds | CPU ms a group | Return levels, s | Peak, GB |",
        "|--:|--:|--:|--:|--:|--:|",
        *growth,
        "",
        f"Measured on CPU ({platform.machine()}, {os.cpu_count()} cores, JAX {jax.__version__}).",
    ]
    TABLE.write_text("\n".join(lines) + "\n")
    print(*lines, sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ggjax.FitWarning)
    if sys.argv[1:2] == ["--here"]:
        print(json.dumps(measure_here(int(sys.argv[2]))))
    else:
        main([int(size) for size in sys.argv[1:]] or list(SIZES))
