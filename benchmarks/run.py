"""Measure ggjax beside its peers, and write the manual's table and chart.

    python -m benchmarks.run [kernels] [fits] [models] [nuts] [devices]

Each part runs in a process of its own, on whatever device JAX finds, and fails if its answers
differ from its peer's. Results are kept by JAX version, and the table shows them all.
"""

import argparse
import json
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "docs" / "results"
STORE = RESULTS / "benchmarks.json"
PARTS = ("kernels", "fits", "models", "nuts", "devices")


def run_part(part: str) -> list[dict]:
    """The kernels get one core, as SciPy uses one, and so does a chain of NUTS."""

    def one_core() -> None:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    script = f"import json, benchmarks.{part} as part; print(json.dumps(part.measure()))"
    pinned = part in ("kernels", "nuts") and hasattr(os, "sched_setaffinity")
    output = subprocess.check_output(
        [sys.executable, "-c", script], cwd=ROOT, preexec_fn=one_core if pinned else None
    )
    return json.loads(output.splitlines()[-1])


def _duration(seconds: float) -> str:
    unit, size = next((u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= s)
    return f"{seconds / size:.3g} {unit}"


def _ratio(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.0f}" if value >= 10 else f"{value:.2g}"


def table(results: pd.DataFrame) -> str:
    """One line for each piece of work. Times are on the oldest JAX."""
    versions = list(results.jax.unique())
    header = ["Work", "Peer", "Target", *(f"JAX {v}" for v in versions), "Time", "× `jnp.exp`"]
    lines = [header, ["---"] * 2 + ["--:"] * (len(header) - 2)]
    for work, rows in results.groupby("work", sort=False):
        first, ratios = rows.iloc[0], rows.set_index("jax").ratio.reindex(versions)
        speedups = [f"{_ratio(r)} (missed)" if r < first.target else _ratio(r) for r in ratios]
        times = _duration(first.our_seconds), _ratio(first.our_seconds / first.exp_seconds)
        lines.append([work, first.peer, _ratio(first.target), *speedups, *times])
    return "".join("| " + " | ".join(line) + " |\n" for line in lines)


def chart(results: pd.DataFrame, path: Path) -> None:
    """The work that has a target, on a log scale."""
    results = results.dropna(subset="target")
    works = results.drop_duplicates("work").reset_index(drop=True)
    figure, axes = plt.subplots(figsize=(9, 1.2 + 0.32 * len(works)), layout="constrained")
    for (jax, rows), marker in zip(results.groupby("jax"), "oD^v", strict=False):
        ratios = rows.set_index("work").ratio.reindex(works.work)
        axes.plot(ratios, works.index, marker, alpha=0.8, label=f"JAX {jax}")
    axes.plot(works.target, works.index, "|", color="black", markersize=13, label="target")
    axes.axvline(1, color="grey", linewidth=0.8)
    axes.set_yticks(works.index, works.work.str.replace("`", "") + " / " + works.peer)
    axes.set(xscale="log", xlabel="Times as fast as the peer", ylim=(len(works) - 0.5, -0.5))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.25)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of {PARTS}; all by default")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    store = json.loads(STORE.read_text()) if STORE.exists() else {}
    for part in parts:
        store.setdefault(".".join(version("jax").split(".")[:2]), {})[part] = run_part(part)
        STORE.write_text(json.dumps(store, indent=1) + "\n")
    results = pd.DataFrame(
        {"jax": jax, "exp_seconds": np.nan, **row}
        for part in PARTS
        for jax in sorted(store)
        for row in store[jax].get(part, [])
    ).astype({"target": float})
    results["ratio"] = results.peer_seconds / results.our_seconds
    (RESULTS / "benchmarks.md").write_text(table(results), encoding="utf-8")
    chart(results, ROOT / "docs" / "images" / "benchmarks.png")
    print(table(results))


if __name__ == "__main__":
    main()
