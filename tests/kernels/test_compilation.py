"""Guards on speed that need no clock, and on running anywhere that XLA does."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ggjax
from ggjax import gengamma, gev
from ggjax.families.calling import _eager
from ggjax.families.laws._standard import GENGAMMA_SECOND_ORDER
from ggjax.special import _elementary

X = np.linspace(0.1, 0.9, 1000)


def gradient(function):
    return jax.value_and_grad(lambda x, *parameters: function(x, *parameters).sum(), (1, 2, 3))


def hessian(x, mu, sigma, Q):
    def total(point):
        return GENGAMMA_SECOND_ORDER.log_tail((x - point[0]) / sigma, point[1], True).sum()

    return jax.hessian(total)(jax.numpy.stack([mu, Q]))


@pytest.mark.parametrize(
    ("function", "Q", "most", "iterations"),
    [
        (gengamma.logpdf, 0.5, 12, 0),
        (gengamma.logsf, 0.5, 25, 0),
        (gradient(gengamma.logsf), 0.5, 42, 0),
        (hessian, 0.5, 52, 0),
        (gengamma.ppf, 0.5, 70, 1),
        (gengamma.logsf, X[:5, None], 25, 0),
        (jax.vmap(gengamma.logsf, (None, None, None, 0)), X[:5], 25, 0),
        (gengamma.logsf, X, 70, 3),
    ],
    ids=["logpdf", "logsf", "gradient", "Hessian", "ppf", "draws", "vmap", "a Q each"],
)
def test_the_kernels_stay_fused(function, Q, most, iterations):
    """Each fusion is a loop over the elements, and each `while` repeats some of them."""
    text = jax.jit(function).lower(X, 0.0, 1.0, Q).compile().as_text()
    assert 0 < text.count(" fusion(") <= most
    assert text.count(" while(") <= iterations


def test_new_values_neither_trace_nor_compile(caplog, monkeypatch):
    monkeypatch.setenv("GGJAX_CACHE", "off")
    monkeypatch.setattr(_eager, "_programs", {})
    x = np.linspace(1, 2, 17)
    with jax.log_compiles():
        gengamma.logpdf(x, 0.0, np.ones(17), 0.5)
        assert caplog.text.count("Finished XLA compilation") == 1  # not one for each operation
        caplog.clear()
        gengamma.logpdf(list(x + 1), 2, sigma=x, Q=-4)
        gengamma.logpdf(x, 0.0, 3 * x, 0.0)
    assert not caplog.text


def test_a_gradient_in_location_and_scale_does_not_differentiate_the_kernel():
    def products(function):
        return str(jax.make_jaxpr(function)(X, 0.0, 1.0, 0.5)).count("= mul ")

    def in_arguments(*positions):
        return jax.grad(lambda *arguments: gengamma.logsf(*arguments).sum(), positions)

    assert products(in_arguments(1, 2)) < 1.2 * products(gengamma.logsf) < products(in_arguments(3))


def test_hessians_work_inside_scan():
    """At Q = 1 and sigma = 1, logsf is -x·exp(-mu)."""

    def total(mu):
        return jax.lax.scan(lambda sum_, x: (sum_ + gengamma.logsf(x, mu, 1, 1), None), 0.0, X[:3])[
            0
        ]

    assert_allclose(jax.jit(jax.hessian(total))(0.0), -X[:3].sum(), rtol=1e-13)


def exported(function, *arguments, platforms=("cuda", "tpu")):
    return jax.export.export(jax.jit(function), platforms=platforms)(*arguments).mlir_module()


@pytest.mark.parametrize(
    "name", ["gengamma", "stacy", "genf", "gev", "gpd", "gompertz", "pgw", "expweibull", "spline"]
)
@pytest.mark.devices
def test_every_function_and_gradient_lowers_for_gpu_and_tpu(name):
    law = getattr(ggjax, name)

    def everything(x):
        total, special = 0, {"key": jax.random.key(0)}
        if name == "spline":
            special |= dict.fromkeys(["gamma", "knots"], x[:, None] * np.float32([1, 2, 3]))
        for each in sorted(set(law.__all__) - {"HazardShape", "hazard_shape"}):
            function = getattr(law, each)
            parameters = inspect.signature(function).parameters.values()
            needed = [p.name for p in parameters if p.default is p.empty]
            total += function(*(special.get(n, x) for n in needed)).sum()
        return total

    text = exported(jax.value_and_grad(everything), np.float32([0.5, 2]))
    assert "stablehlo.exponential" in text
    assert "callback" not in text
    assert "custom_call" not in text


def test_only_the_cpu_gets_the_hand_made_functions_and_the_barriers():
    e, x = _elementary, np.ones(2000)
    natives = {e.log: "log", e.log_inside: "log", e.vector_expm1: "exponential_minus_one"}
    for function, native in (natives | {e.shared: None, e.stored: None}).items():
        elsewhere, on_cpu = (
            set(re.findall(r"stablehlo\.(\w+)", exported(function, x, platforms=platforms)))
            - {"case", "constant", "return", "compare", "convert"}  # these choose the platform
            for platforms in (["cuda", "tpu"], ["cpu"])
        )
        assert elsewhere == {native} - {None}
        assert on_cpu & {"divide", "bitcast_convert", "optimization_barrier"}


def test_disable_jit_runs_each_operation_as_it_comes(monkeypatch):
    seen = []
    monkeypatch.setattr(_eager, "evaluate", None)
    monkeypatch.setattr(jax.numpy, "exp", lambda x, exp=jax.numpy.exp: seen.append(x) or exp(x))
    with jax.disable_jit():
        assert_allclose(gev.logcdf(2.0, 0, 1, 0), -np.exp(-2), rtol=1e-15)
        assert_allclose(ggjax.GeneralizedExtremeValue(0.0, 1.0, 0.0).log_cdf(2.0), -np.exp(-2))
    assert {float(each) for each in seen} == {-2}


@pytest.mark.devices
def test_imports_and_several_devices():
    subprocess.run([sys.executable, Path(__file__).with_name("on_devices.py")], check=True)
