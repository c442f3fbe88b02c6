"""Run by test_devices.py in a process of its own, since JAX fixes its devices when it starts.

It prints, as JSON, what each piece of work found and what it asked of the devices.
"""

import contextlib
import json
from unittest import mock

import jax
import numpy as np
import pandas as pd

import ggjax
from ggjax.regression.estimation.batch import _executors
from ggjax.regression.model import _devices
from tests.regression.counting import counting

TIMES = np.linspace(50, 2500, 50)
BY_TIME = "Surv(rfstime, status) ~ hormon + nodes + age"


def table():
    """More groups than three blocks hold, so that the last round leaves a device idle."""
    rng = np.random.default_rng(0)
    groups = np.arange(769).repeat(rng.integers(30, 60, 769))
    return pd.DataFrame({"g": groups, "t": rng.exponential(1.0 + groups)})


def watched(work, setting=None):
    with setting or contextlib.nullcontext(), counting(sealed=True) as counts:
        figures = np.asarray(work()).T.tolist()
    found = {"figures": figures, "devices": sorted(counts.devices), "sent": counts.sent}
    loops = sum(" while(" in call.program.as_text() for call in counts.named("_over_draws"))
    slots = [call.shapes[0][0] for call in counts.named("ascents")]
    return found | {"calls": [call.name for call in counts.calls], "loops": loops, "slots": slots}


def many(mesh, pair):
    def errors(**options):
        fits[:] = [ggjax.fit_many("t ~ 1", table(), "g", "exponential", **options)]
        return fits[0].summary()[["estimate", "se"]]

    def medians(**options):
        some = {"g": np.arange(0, 769, 8)}
        return fits[0].predict(some, "median", draws=20, **options)[["lower", "upper"]]

    fits = []
    yield "many", watched(lambda: errors(mesh=mesh))
    yield "medians", watched(lambda: medians(mesh=mesh))
    yield "robust", watched(lambda: errors(robust=True), jax.set_mesh(mesh))
    yield "many elsewhere", watched(errors, jax.default_device(pair.devices[1]))
    yield "medians in blocks", watched(medians, jax.default_device(pair.devices[1]))
    with mock.patch.object(_executors, "_is_accelerator", lambda mesh: True):
        yield "many unasked", watched(errors, as_accelerator())


def predictions(pair):
    data = ggjax.datasets.load("gbsg")
    fit = ggjax.fit(BY_TIME, data, "exponential")
    yield "draws", fit.coefficient_draws().to_numpy().tolist()

    def curve(**options):
        return fit.predict(times=TIMES, average=True, **options)[["lower", "upper"]]

    yield "average", watched(lambda: curve(mesh=pair))
    yield "average under a mesh", watched(curve, jax.set_mesh(pair))
    yield "average elsewhere", watched(curve, jax.default_device(pair.devices[1]))
    yield "average unasked", watched(curve, as_accelerator())
    yield "rows", watched(lambda: fit.predict(times=TIMES[:3], mesh=pair)[["lower", "upper"]])


def as_accelerator():
    return mock.patch.object(_devices, "on_accelerator", lambda: True)


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 3)
    mesh = jax.make_mesh((3,), ("any",))
    pair = jax.make_mesh((2,), ("other",), devices=jax.devices()[1:])  # without the default one
    print(json.dumps(dict([*many(mesh, pair), *predictions(pair)])))
