"""Guards on speed that need no clock, and on running anywhere that XLA does."""

import inspect
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ggjax import genf, gengamma, gev, stacy

X = np.linspace(0.1, 0.9, 1000)


def gradient(function):
    return jax.value_and_grad(lambda x, *parameters: function(x, *parameters).sum(), (1, 2, 3))


@pytest.mark.parametrize(
    ("function", "most"),
    [
        (gengamma.logpdf, 22),
        (gengamma.logsf, 70),
        (gradient(gengamma.logsf), 125),
        (gengamma.ppf, 125),
    ],
    ids=["logpdf", "logsf", "gradient", "ppf"],
)
def test_the_kernels_stay_fused(function, most):
    """A recurrence that loses its fusion turns into hundreds of loops."""
    text = jax.jit(function).lower(X, 0.0, 1.0, 0.5).compile().as_text()
    assert 0 < text.count(" fusion(") <= most


def test_new_values_neither_trace_nor_compile(caplog):
    x = np.linspace(1, 2, 17)
    with jax.log_compiles():
        gengamma.logpdf(x, 0.0, 1.0, 0.5)
        assert (
            caplog.text.count("Finished XLA compilation") == 1
        )  # one program, not one an operation
        caplog.clear()
        gengamma.logpdf(list(x + 1), 2, sigma=3, Q=-4)
        gengamma.logpdf(x, 0.0, 1.0, 0.0)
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


def test_a_sharded_input_stays_sharded():
    subprocess.run([sys.executable, Path(__file__).with_name("sharded_functions.py")], check=True)
