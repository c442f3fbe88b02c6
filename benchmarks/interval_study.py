"""The coverage of the default interval on simulated data, and its width beside the profile's.

    python -m benchmarks.interval_study [--replicates 500] [--profiled 30] [--only gengamma]

Writes docs/results/interval_study.md and interval_study_few.md, unless `--only` is given. The data
and the true values come from `tools.textbook_models` and SciPy.
"""

import argparse
import functools
import multiprocessing
import warnings
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import integrate, stats
from tqdm import tqdm

import ggjax
from benchmarks.model_study import ROW, SIZES, TIME, fit_simulated
from benchmarks.simulation_study import markdown
from tools.textbook_models import CASES

HORIZON = 5.0
RESULTS = Path(__file__).parents[1] / "docs/results"


class Design(NamedTuple):
    """How to make a fit of so many rows; and by name, `predict`'s arguments and the truth."""

    fit: Callable[[int, np.random.Generator], ggjax.Fit]
    sizes: tuple[int, ...]
    quantities: dict[str, tuple[dict[str, Any], float]]


def gompertz(t: Any, rate: Any, growth: Any) -> Any:
    return rate * jnp.expm1(growth * t) / growth


@functools.cache
def of_conformance() -> dict[str, Design]:
    custom = ggjax.CustomFamily(gompertz, {"rate": "positive", "growth": "real"})
    models = {name: (case, None) for name, case in CASES.items()}
    designs = {}
    for name, (case, family) in (models | {"custom": (CASES["gompertz"], custom)}).items():
        law = case.curve(case.truth, ROW)
        quantities = {
            "survival": ({"what": "survival", "times": TIME}, law.sf(TIME)),
            "median": ({"what": "median"}, law.isf(0.5)),
            "rmst": ({"what": "rmst", "times": HORIZON}, integrate.quad(law.sf, 0, HORIZON)[0]),
        }
        designs[name] = Design(
            lambda size, rng, case=case, family=family: fit_simulated(case, size, rng, family)[1],
            SIZES,
            quantities,
        )
    return designs


@functools.cache
def of_few_events() -> dict[str, Design]:
    floods, life = stats.genextreme(-0.1, 100, 30), stats.weibull_min(2)

    def record(size: int, rng: np.random.Generator) -> ggjax.Fit:
        return ggjax.fit("flow ~ 1", {"flow": floods.rvs(size, rng)}, "gev")

    def life_test(failures: int, rng: np.random.Generator) -> ggjax.Fit:
        t = life.rvs(500, rng)
        end = np.sort(t)[failures - 1]
        return ggjax.fit("Surv(t, d) ~ 1", {"t": t.clip(max=end), "d": t <= end}, "weibull")

    level = {"what": "return_level", "periods": 100}, floods.isf(0.01)
    b10 = {"what": "quantile", "probs": 0.1}, life.ppf(0.1)
    return {
        "100-year level of a GEV": Design(record, (20, 50), {"value": level}),
        "B10 life of 500 Weibull units": Design(life_test, (6, 20), {"value": b10}),
    }


def judge(design: Design, size: int, seed: list[int], profiled: bool) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore"):
        fit = design.fit(size, np.random.default_rng(seed))
    if not fit.converged:
        return {}
    record: dict[str, float] = {}
    with warnings.catch_warnings(record=True, action="always") as said:
        for name, (asked, truth) in design.quantities.items():
            lower, upper = fit.predict(ROW, **asked).iloc[0, -2:]
            record[name] = float(lower <= truth <= upper)
            if profiled:
                low, high = fit.predict(ROW, **asked, interval="profile").iloc[0, -2:]
                with np.errstate(invalid="ignore"):
                    ratio = 1.0 if upper == high == np.inf else (upper - lower) / (high - low)
                record[f"{name} width"] = ratio
    return record | {"warned": float(any("interval='profile'" in str(w.message) for w in said))}


def cell(name: str, size: int, replicates: int, profiled: int) -> dict[str, Any]:
    design, key = (of_conformance() | of_few_events())[name], zlib.crc32(name.encode())
    records = pd.DataFrame(
        judge(design, size, [key, size, i], i < profiled) for i in range(replicates)
    ).dropna(how="all")
    line = {"model": name, "size": size, "fits": len(records)}
    line |= {each: f"{records[each].mean():.1%}" for each in design.quantities}
    widths = (f"{records[f'{each} width'].median():.2f}" for each in design.quantities)
    return line | {"width": " / ".join(widths), "warned": f"{records.warned.mean():.0%}"}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=500, help="of each model and size")
    parser.add_argument("--profiled", type=int, default=30, help="how many of those to profile")
    parser.add_argument("--only", nargs="+", help="models")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    tables = {"interval_study": of_conformance(), "interval_study_few": of_few_events()}
    with ProcessPoolExecutor(given.workers, multiprocessing.get_context("spawn")) as pool:
        work = {
            title: [
                pool.submit(cell, name, size, given.replicates, given.profiled)
                for name, design in designs.items()
                for size in design.sizes
                if name in (given.only or designs)
            ]
            for title, designs in tables.items()
        }
        for title, cells in work.items():
            text = markdown(pd.DataFrame(each.result() for each in tqdm(cells, disable=None)))
            print(text, flush=True)
            if not given.only:
                (RESULTS / f"{title}.md").write_text(text)
