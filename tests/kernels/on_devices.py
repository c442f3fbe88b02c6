"""Run by test_compilation.py in its own process, since the device count is fixed at start-up."""

import contextlib
import gc
import os
import sys

gc.disable()  # it would spend a tenth of the time on objects that stay alive

import ggjax  # noqa: E402

assert "jax" not in sys.modules

import jax  # noqa: E402
import numpy as np  # noqa: E402
from jax.sharding import AxisType, Mesh, NamedSharding  # noqa: E402
from numpy.testing import assert_allclose  # noqa: E402

from ggjax._compiled import compiled, compiled_together  # noqa: E402
from ggjax._jax import on_device  # noqa: E402

jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_enable_x64", True)
X = np.array([0.5, 2.0])


def importing_changes_no_setting_and_loads_nothing_heavy():
    before = dict(jax.config.values)
    _ = ggjax.gengamma, ggjax.genf, ggjax.gev, ggjax.stacy
    ggjax.gev.logcdf(X, 0, 1, 0)
    assert "numpyro" not in sys.modules
    _ = ggjax.GeneralizedGamma
    assert before.items() <= dict(jax.config.values).items()
    assert not {"pandas", "formulaic", "matplotlib"} & set(sys.modules)


def a_sharded_input_stays_sharded():
    from scipy import stats

    x, weibull, F = np.linspace(0.01, 0.99, 65_536), stats.weibull_min(2), stats.f(2 / 3, 2)
    cases = [
        (ggjax.gengamma.logsf, (0.0, 0.5, 1.0), weibull.logsf(x)),
        (ggjax.gengamma.ppf, (0.0, 0.5, 1.0), weibull.ppf(x)),
        (ggjax.genf.cdf, (0.0, 2.0, 1.0, 1.5), F.cdf(x)),
        (ggjax.gev.logsf, (0.0, 1.0, 0.2), stats.genextreme.logsf(x, -0.2)),
        (jax.grad(lambda *args: ggjax.gengamma.logsf(*args).sum()), (0.0, 0.5, 1.0), -2 * x),
    ]
    for kind in (AxisType.Auto, AxisType.Explicit):
        mesh = jax.make_mesh((4,), ("rows",), axis_types=(kind,))
        rows = jax.device_put(x, NamedSharding(mesh, jax.P("rows")))
        with jax.set_mesh(mesh):
            for function, parameters, want in cases[:: 1 if kind is AxisType.Explicit else 4]:
                program = jax.jit(function).lower(rows, *parameters).compile()
                result = program(rows, *parameters)
                assert result.sharding.is_equivalent_to(rows.sharding, 1), (kind, function)
                assert "all-gather" not in program.as_text(), (kind, function)
                assert_allclose(result, want, rtol=1e-12)


def line(*ids):
    return Mesh(np.array(jax.devices())[list(ids)], ("rows",))


def ids_of(array):
    return sorted(device.id for device in array.devices())


def stored_code_runs_on_the_chosen_devices():
    def traces(setting, sharding, want):
        calls = []

        def double(x):
            calls.append(x)
            return 2 * x

        kind = jax.ShapeDtypeStruct(X.shape, X.dtype, sharding=sharding)
        with setting:
            (first,) = compiled_together([(("on devices",), double, [kind], 1)])
            for function in (first, compiled(("on devices",), double, kind, hasty=1)):
                result = function(X if sharding is None else jax.device_put(X, sharding))
                assert (ids_of(result), result.tolist()) == (want, [1, 4])
        return len(calls) - (os.environ.get("GGJAX_CACHE") == "off")

    plainly, devices = contextlib.nullcontext(), jax.devices()
    assert traces(plainly, None, [0]) == 1
    assert traces(jax.default_device(devices[1]), None, [1]) == 1
    assert traces(jax.default_device(devices[1]), on_device(devices[2]), [2]) == 1
    for ids in [(0, 1), (2, 3), (3, 2)]:
        assert traces(jax.set_mesh(line(*ids)), None, sorted(ids)) == 1
        assert traces(plainly, NamedSharding(line(*ids), jax.P("rows")), sorted(ids)) == 1


def eager_calls_run_on_the_chosen_devices():
    def results():
        def total(scale):
            law = ggjax.GeneralizedPareto(0.0, scale, 0.0)
            return ggjax.Censored(law, event=1).log_prob(X).sum()

        yield ggjax.gev.logcdf(X, 0, 1, 0), -np.exp(-X)
        yield ggjax.GeneralizedExtremeValue(0.0, 1.0, 0.0).log_cdf(X), -np.exp(-X)
        yield jax.grad(total)(2.0), -1 + X.sum() / 4

    choices = [(jax.default_device, jax.devices()[1], [1]), (jax.set_mesh, line(2, 3), [2, 3])]
    for setting, choice, want in choices:
        with setting(choice):
            for got, value in results():
                assert ids_of(got) == want, (choice, got.sharding)
                assert_allclose(got, value, rtol=1e-14)
    assert ids_of(ggjax.gev.logcdf(X, 0, 1, 0)) == [0]


importing_changes_no_setting_and_loads_nothing_heavy()
stored_code_runs_on_the_chosen_devices()
eager_calls_run_on_the_chosen_devices()
a_sharded_input_stays_sharded()
