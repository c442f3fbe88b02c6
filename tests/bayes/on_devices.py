"""Run by test_devices.py in processes of their own: JAX fixes its devices when it starts.

python -m tests.bayes.on_devices [PORT PROCESS] prints a summary of the posterior as JSON.
"""

import json
import sys
import warnings
from unittest import mock

import jax
import numpy as np
import pandas as pd

import ggjax
from ggjax.regression.bayes import _nuts
from tests.regression.counting import counting


def table():
    """Sorted so that the first half has no censored row, and each half lacks a ward."""
    rng = np.random.default_rng(0)
    x, row = rng.normal(size=200), np.arange(200)
    columns = {"time": np.exp(0.5 * x) * rng.weibull(2, 200), "event": row < 180, "x": x}
    return pd.DataFrame(columns | {"ward": row // 70})


def summary(data, mesh=None, chains=1):
    """Chains so short that the rounding of a sum in another order has no time to grow."""
    options = {"frailty": "ward", "chains": chains, "warmup": 5, "draws": 20, "progress_bar": False}
    with warnings.catch_warnings(action="ignore", category=ggjax.FitWarning):
        fit = ggjax.fit_bayes("Surv(time, event) ~ x", data, "weibull", mesh=mesh, **options)
    return [fit.loglik, *fit.summary().estimate, *fit.summary().se, *fit.frailties().estimate]


if __name__ == "__main__":
    rows = table()
    jax.config.update("jax_num_cpu_devices", 1 if sys.argv[1:] else 3)
    if sys.argv[1:]:
        address, process = f"127.0.0.1:{sys.argv[1]}", int(sys.argv[2])
        jax.distributed.initialize(address, 2, process, coordinator_bind_address=address)
        rows = rows[100 * process :][:100]
    mesh = jax.make_mesh((jax.device_count(),), ("data",))
    if sys.argv[1:]:
        result = {"devices": mesh.size, "fit": summary(rows, mesh)}
    else:
        with jax.set_mesh(mesh):
            result = {"devices": mesh.size, "fit": summary(rows)}
        pair = mock.patch.object(_nuts, "free_devices", lambda: jax.devices()[:2])
        with pair, mock.patch.object(_nuts, "on_accelerator", lambda: True), counting() as counts:
            result["on_accelerators"] = summary(rows, chains=3)
        result["calls"] = [(*call.devices, *call.shapes[-1]) for call in counts.named("_advance")]
    print(json.dumps(result))
