"""The coverage of the default intervals with group terms, on simulated data.

    python -m benchmarks.group_study [--replicates 300] [--only pairs]

Writes docs/results/group_study.md, unless `--only` is given. The data and the true values come from
SciPy's laws.
"""

import argparse
import functools
import multiprocessing
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

import ggjax
from benchmarks.interval_study import RESULTS
from benchmarks.simulation_study import markdown

SLOPE = 0.4
CHAIN = {"chains": 1, "warmup": 300, "draws": 1000, "progress_bar": False}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIBULL, GEV = stats.gumbel_l(), stats.genextreme(-0.1)  # of a log time, and of a level


class Design(NamedTuple):
    """The sds are of the intercept, the slope, the log scale and a crossed intercept."""

    groups: int
    rows: int
    sd: float
    of_slope: float = 0.0
    of_scale: float = 0.0
    crossed: float = 0.0
    censored: float = 0.25
    extremes: bool = False
    nuts: bool = False


DESIGNS = {
    "100 pairs, 60% censored": Design(100, 2, 1.0, censored=0.6),
    "30 groups of 10 that hardly differ": Design(30, 10, 0.15),
    "20 groups of 20, with slopes": Design(20, 20, 0.5, of_slope=0.3),
    "20 groups crossed with 15": Design(20, 15, 0.5, crossed=0.4),
    "6 groups of 40": Design(6, 40, 0.5),
    "GEV, 30 gauges of 15 years": Design(30, 15, 1.0, of_scale=0.2, extremes=True),
    "By NUTS: 20 groups of 20, with slopes": Design(20, 20, 0.5, of_slope=0.3, nuts=True),
    "By NUTS: 6 groups of 40": Design(6, 40, 0.5, nuts=True),
}


def judge(design: Design, seed: list[int]) -> dict[str, float]:
    """The quantity is the median life at x = 1, or the 100-year level."""
    rng, count = np.random.default_rng(seed), design.groups
    law, chance = (GEV, 0.99) if design.extremes else (WEIBULL, 0.5)
    g, h = np.divmod(np.arange(count * design.rows), design.rows)
    x = rng.normal(size=len(g))
    # The last group of each grouping is a new one.
    level, slope, log_scale = rng.normal(size=(3, count + 1)) * np.c_[list(design[2:5])]
    other = design.crossed * rng.normal(size=design.rows + 1)
    scale = 0.7 * np.exp(log_scale)
    y = level[g] + other[h] + (SLOPE + slope[g]) * x + scale[g] * law.rvs(len(g), rng)
    terms = f"x + (1{' + x' * bool(design.of_slope)} | g){' + (1 | h)' * bool(design.crossed)}"
    data, end = pd.DataFrame({"g": g, "h": h, "x": x, "y": y}), np.quantile(y, 1 - design.censored)
    fitter: Any = functools.partial(ggjax.fit_bayes, **CHAIN) if design.nuts else ggjax.fit
    with warnings.catch_warnings(action="ignore"):
        if design.extremes:
            fit = fitter(f"y ~ {terms}", data, "gev", ancillary={"scale": "~ (1 | g)"})
        else:
            data = data.assign(t=np.exp(y.clip(max=end)), d=y <= end)
            fit = fitter(f"Surv(t, d) ~ {terms}", data, "weibull")
    if not fit.converged:
        return {}
    sd = np.linalg.norm([design.sd, design.of_slope, design.crossed])

    def averaged(at: float) -> float:
        errors = (at - SLOPE - sd * NODES[:, None]) / (0.7 * np.exp(design.of_scale * NODES))
        return float(WEIGHTS @ law.cdf(errors) @ WEIGHTS / WEIGHTS.sum() ** 2)

    def covers(table: Any, truth: Any, link: Any = lambda each: each) -> float:
        return float(np.mean((link(table.lower) <= truth) & (truth <= link(table.upper))))

    own = level + SLOPE + slope + scale * law.ppf(chance)
    link, main = (np.asarray, "loc") if design.extremes else (np.log, "mu")
    at = optimize.brentq(lambda each: averaged(each) - chance, -20, 20)
    with warnings.catch_warnings(record=True, action="always") as said:
        summary, effects = fit.summary(), fit.group_effects()
        rows = pd.DataFrame({"g": [*range(count), None], "h": [0] * count + [None], "x": 1})
        table = fit.predict(rows, "quantile", probs=chance)
        time = at if design.extremes else np.exp(at)
        average = fit.predict({"x": 1}, "cdf", times=time, marginal=True)
    return {
        "slope": covers(summary.loc[f"{main}:x"], SLOPE),
        "intercept": covers(summary.loc[f"{main}:Intercept"], 0),
        "sd": covers(summary.loc[f"{main}:sd(Intercept|g)"], design.sd),
        "effects": covers(effects[effects.term == f"{main}:Intercept|g"], level[:-1]),
        "fitted": covers(table[:-1], own[:-1] + other[0], link),
        "new": covers(table[-1:], own[-1] + other[-1], link),
        "average": covers(average, chance),
        "warned": float(bool(said)),
    }


def line(name: str, replicates: int) -> dict[str, Any]:
    key = zlib.crc32(name.encode())
    records = pd.DataFrame(judge(DESIGNS[name], [key, i]) for i in range(replicates)).dropna()
    return {"design": name, "fits": len(records)} | dict(records.mean().map("{:.1%}".format))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=300, help="of each design")
    parser.add_argument("--only", help="the designs whose names hold this")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    names = [name for name in DESIGNS if (given.only or "") in name]
    with ProcessPoolExecutor(given.workers, multiprocessing.get_context("spawn")) as pool:
        text = markdown(pd.DataFrame(pool.map(line, names, [given.replicates] * len(names))))
    print(text)
    if not given.only:
        (RESULTS / "group_study.md").write_text(text)
