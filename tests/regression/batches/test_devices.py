"""Where batches and predictions run, and what they ask of the devices. CPUs stand in for those."""

import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ggjax
from ggjax._jax import jit_is_disabled
from ggjax.regression.estimation.batch import _surfaces
from tests.regression.batches import on_devices

TABLE = on_devices.table()
TIMES = TABLE.groupby("g").t
EXACT = [np.log(TIMES.mean()), TIMES.size() ** -0.5]
ROWS = TABLE.memory_usage().sum()  # bytes; in tiles, a weight takes the place of the label


@pytest.fixture(scope="module")
def found():
    command = [sys.executable, "-m", on_devices.__name__]
    hasty = {"XLA_FLAGS": os.environ["XLA_FLAGS"].replace("level=1", "level=0")}
    options = {"cwd": Path(__file__).parents[3], "env": os.environ | hasty, "timeout": 300}
    return json.loads(subprocess.check_output(command, **options))


@pytest.mark.parametrize(
    ("work", "devices"), [("many", [0, 1, 2]), ("many elsewhere", [2]), ("many unasked", [0])]
)
def test_groups_go_to_the_chosen_devices(found, work, devices):
    assert found[work]["devices"] == devices
    assert_allclose(found[work]["figures"], EXACT, atol=1e-9)


def test_the_sandwich_under_a_mesh_that_is_set(found):
    misses = (TABLE.t / TIMES.transform("mean") - 1) ** 2
    errors = np.sqrt(misses.groupby(TABLE.g).sum()) / TIMES.size()
    assert found["robust"]["devices"] == [0, 1, 2]
    assert_allclose(found["robust"]["figures"], [EXACT[0], errors], atol=1e-9)


def test_the_rows_are_sent_once_in_all(found):
    for work in ("many", "robust", "many unasked"):
        assert ROWS < found[work]["sent"] < 1.6 * ROWS
    assert found["many elsewhere"]["sent"] > 2 * ROWS  # in blocks, with every climb


def test_draws_of_groups_use_the_rows_that_are_there(found):
    ours, in_blocks = found["medians"], found["medians in blocks"]
    assert_allclose(ours["figures"], in_blocks["figures"], rtol=1e-9)
    assert "ascents" in ours["calls"] and ours["devices"] == [0, 1, 2]
    assert ours["sent"] < ROWS / 2 < in_blocks["sent"]


def test_an_accelerator_takes_all_the_groups_in_one_block(found):
    assert found["many unasked"]["slots"] == [2048, 2048]  # the ascent, and its last step


def curves(found, gbsg, times):
    X = gbsg.assign(one=1)[["one", "hormon", "nodes", "age"]].to_numpy()
    return np.exp(-np.exp(-X @ np.transpose(found["draws"]))[:, None] * times[:, None])


def ends(values):
    return np.quantile(values, [0.025, 0.975], axis=-1, method="nearest")


def test_an_average_on_the_chosen_devices(found, gbsg):
    wanted = ends(curves(found, gbsg, on_devices.TIMES[::7]).mean(axis=0))
    places = {"": [1, 2], " under a mesh": [1, 2], " elsewhere": [2], " unasked": [0]}
    for how, devices in places.items():
        assert found[f"average{how}"]["devices"] == devices
        assert_allclose(np.array(found[f"average{how}"]["figures"])[:, ::7], wanted, rtol=1e-12)


def test_each_row_on_a_mesh(found, gbsg):
    wanted = ends(curves(found, gbsg[::49], on_devices.TIMES[:3]))
    assert_allclose(np.reshape(found["rows"]["figures"], (2, -1, 3))[:, ::49], wanted, rtol=1e-12)


@pytest.mark.parametrize("work", ["average", "average under a mesh", "average unasked", "rows"])
def test_a_prediction_is_a_few_calls_with_no_loop(found, work):
    assert set(found[work]["calls"]) == {"_over_draws"} and len(found[work]["calls"]) <= 3
    assert found[work]["loops"] == 0
    assert found[work]["sent"] < 1000 * 686 * 8 / 20  # of the draws' linear predictors


def test_the_batchs_threads_see_that_jit_is_disabled(monkeypatch):
    def ascents(form, block, starts, orders):  # a whole climb, op by op, would take ten seconds
        in_a_thread = threading.current_thread() is not threading.main_thread()
        raise RuntimeError(in_a_thread, jit_is_disabled(), np.asarray(starts.z).dtype.name)

    monkeypatch.setattr(_surfaces, "ascents", ascents)
    with jax.disable_jit(), pytest.raises(RuntimeError) as stop:
        ggjax.fit_many("t ~ 1", TABLE, "g", "exponential")
    assert stop.value.args == (True, True, "float64")


def test_a_mesh_of_another_process_is_refused(river, weibull_fit, monkeypatch):
    mesh = jax.make_mesh((1,), ("any",))
    monkeypatch.setattr(jax, "process_index", lambda: 1)
    for fit in (river[1], weibull_fit):
        with pytest.raises(ValueError, match=r"^mesh= must hold this process's devices"):
            fit.predict(None, "median", level=None, mesh=mesh)
