"""What makes fits fast, counted without a clock; and rows spread over devices and processes."""

import contextlib
import json
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ggjax
from ggjax.regression import _fit
from ggjax.regression.estimation._surface import Surface
from ggjax.regression.estimation._values import logliks
from ggjax.regression.model import _blocks, _devices
from tests.regression import on_devices
from tests.regression.counting import counting
from tests.regression.peers import GBSG

ROOT = Path(__file__).parents[3]


@contextlib.contextmanager
def jax_work():
    """The names of the functions that JAX traces or compiles meanwhile."""
    names = []

    def listener(event, duration, fun_name=None, **_):
        if event.startswith("/jax/core/compile/"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)


def test_the_counter_sees_a_compilation():
    with jax_work() as names:
        jax.jit(lambda x: x + 1)(1.0)
    assert names


def test_other_data_and_formulas_do_not_recompile(gbsg, gbsg_fit):
    gbsg_fit.predict(gbsg.head(1), times=100)
    with jax_work() as names:
        ggjax.fit(GBSG, gbsg.head(500))
        ggjax.fit("Surv(rfstime, status) ~ 1", pd.concat([gbsg] * 30), robust=True)
        other = ggjax.fit(f"{GBSG} * C(grade)", gbsg, ancillary={"sigma": "~ age"}, weights="size")
        other.predict(gbsg.head(9), times=[1, 2, 3], draws=50)
    assert names == []


def test_a_well_determined_fit_takes_few_evaluations(gbsg, monkeypatch):
    calls, evaluate = [], Surface.__call__
    monkeypatch.setattr(Surface, "__call__", lambda s, z: calls.append(z) or evaluate(s, z))
    ggjax.fit(GBSG, gbsg)
    assert 0 < len(calls) <= 10


def test_many_chunks_add_up(gbsg, weibull_fit):
    repeated = ggjax.fit(GBSG, pd.concat([gbsg] * 70), "weibull")
    assert repeated.loglik == pytest.approx(70 * weibull_fit.loglik, rel=1e-12)
    assert_allclose(70 * repeated.covariance, weibull_fit.covariance, rtol=1e-6)


def test_first_fit_compiles_one_kernel_a_kind_and_imports_little(monkeypatch):
    monkeypatch.setenv("GGJAX_CACHE", "off")
    script = """
import sys, jax, ggjax
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **named: "backend_compile" in event and compiled.append(named))
for formula in ("rfstime ~ age", "Surv(rfstime, status) ~ age"):
    str(ggjax.fit(formula, ggjax.datasets.load("gbsg"), "weibull"))
    print(len(compiled))
print(jax.config.jax_enable_x64, *{"numpyro", "matplotlib", "scipy.stats"} & set(sys.modules))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["1", "2", "False"]


def test_the_cache_saves_tracing_and_survives_damage(tmp_path, gbsg, monkeypatch):
    def fit_afresh():
        monkeypatch.setattr(_blocks, "_compiled", {})
        with jax_work() as names:
            fit = ggjax.fit("rfstime ~ 1", gbsg, "exponential")
            median = fit.predict(None, "median").estimate.item()
        assert fit.loglik == pytest.approx(-686 * (1 + np.log(gbsg.rfstime.mean())))
        assert median == pytest.approx(np.log(2) * gbsg.rfstime.mean())
        return bool(names)

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert [fit_afresh(), fit_afresh()] == [True, False]
    for entry in filter(Path.is_file, tmp_path.rglob("*")):
        entry.write_bytes(entry.read_bytes()[:-50])
    assert [fit_afresh(), fit_afresh()] == [True, False]


def run_together(*argument_lists, module="tests.regression.on_devices"):
    command = [sys.executable, "-m", module]
    with contextlib.ExitStack() as stack:
        processes = []
        for arguments in argument_lists:
            started = subprocess.Popen([*command, *arguments], cwd=ROOT, stdout=subprocess.PIPE)
            processes.append(stack.enter_context(started))
            stack.callback(started.kill)
        outputs = [process.communicate(timeout=300)[0] for process in processes]
    return [json.loads(output[output.index(b'{"devices"') :].splitlines()[0]) for output in outputs]


def assert_single_device_answer(result, family):
    for spread, single in zip(
        result["fits"], on_devices.fits(on_devices.table(), family), strict=True
    ):
        assert np.isfinite(single).all()
        assert_allclose(spread, single, rtol=1e-7)


@pytest.mark.devices
def test_several_devices():
    (result,) = run_together([])
    assert result["devices"] == 3
    assert_single_device_answer(result, "gengamma")
    loglik = pytest.approx(
        ggjax.fit("Surv(lower + 1, lower == upper) ~ x", on_devices.table(), "weibull").loglik,
        rel=1e-12,
    )
    assert result["device"] == [[1], loglik, loglik]
    assert result["mesh"] == [[0, 1], loglik, loglik]
    assert result["model"] == [2, loglik]
    assert_allclose(*result["gradients"], rtol=1e-11)


@pytest.mark.parametrize("why", ["many rows", "an accelerator"])
def test_the_device_path_sends_the_rows_once_and_makes_one_call_a_step(why, gbsg, monkeypatch):
    copies = 146 if why == "many rows" else 145  # they share their code
    data = pd.concat([gbsg] * copies, ignore_index=True)
    monkeypatch.setattr(_fit, "curve_cautions", lambda *_: ())  # that is a prediction
    few = ggjax.fit(GBSG, gbsg, "weibull", cure="~ 1", robust=True)
    if why == "an accelerator":
        monkeypatch.setattr(_devices, "on_accelerator", lambda: True)
    steps, evaluate = [], Surface._summed
    monkeypatch.setattr(Surface, "_summed", lambda s, z: steps.append(z) or evaluate(s, z))
    with counting(sealed=True) as counts:
        # Cure's search fits the model without it too, on the same arrays.
        fit = ggjax.fit(GBSG, data, "weibull", cure="~ 1", robust=True)
        fit.profile_interval("mu:hormon")
    assert len(counts.named("_sums")) == len(steps)
    assert len(counts.named("_scores")) == 1
    assert not counts.named("loglik_kernel")
    a_row = 4 + 8 * (1 + 1 + 4)  # its place, weight, time and design
    assert 1 < counts.sent / (a_row * len(data)) < 1.15
    assert fit.loglik == pytest.approx(copies * few.loglik, rel=1e-12)
    assert_allclose(copies * fit.covariance, few.covariance, rtol=1e-5)


def test_the_device_path_of_a_spline_and_of_the_draws():
    asked = "Surv(lower + 1, lower == upper) ~ x", on_devices.table()[:40], ggjax.Spline(1)
    in_blocks, fit = ggjax.fit(*asked), ggjax.fit(*asked, mesh=jax.make_mesh((1,), ("a",)))
    assert_allclose(fit.summary(), in_blocks.summary(), rtol=1e-7)
    draws = in_blocks.coefficient_draws(70).to_numpy()
    assert_allclose(logliks(fit._spec, draws), logliks(in_blocks._spec, draws), rtol=1e-12)


def test_with_jit_disabled_nothing_runs_compiled():
    with jax.disable_jit(), counting() as counts:
        fit = ggjax.fit("t ~ 1", {"t": [1.0, 2, 6]}, "exponential")
    assert not counts.calls
    assert fit.coefficients.item() == pytest.approx(np.log(3))


@pytest.mark.devices
def test_two_processes_with_half_the_rows_each():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    for result in run_together([port, "0"], [port, "1"]):
        assert result["devices"] == 4
        assert "must be positive, but is not in rows 400" in result["error"]
        assert_single_device_answer(result, "weibull")
