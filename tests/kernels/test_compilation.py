"""Guards on speed that need no clock, and on running anywhere that XLA does."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ggjax import genf, gengamma, gev, stacy
from ggjax.families.calling import _eager
from ggjax.families.laws._standard import GENGAMMA_SECOND_ORDER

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


@pytest.mark.parametrize("law", [gengamma, stacy, gev, genf], ids=lambda law: law.__name__)
def test_every_function_and_gradient_lowers_for_gpu_and_tpu(law):
    def everything(x):
        total = 0
        for name in set(law.__all__) - {"HazardShape", "hazard_shape"}:
            function = getattr(law, name)
            parameters = inspect.signature(function).parameters.values()
            needed = [p.name for p in parameters if p.default is p.empty]
            total += function(*(jax.random.key(0) if n == "key" else x for n in needed)).sum()
        return total

    export = jax.export.export(jax.jit(jax.value_and_grad(everything)), platforms=["cuda", "tpu"])
    text = export(np.float32([0.5, 2])).mlir_module()
    assert "stablehlo.exponential" in text
    assert "callback" not in text
    assert "custom_call" not in text


def test_a_sharded_input_stays_sharded(unoptimised_flags):
    script = Path(__file__).with_name("sharded_functions.py")
    subprocess.run(
        [sys.executable, script], check=True, env=os.environ | {"XLA_FLAGS": unoptimised_flags}
    )
