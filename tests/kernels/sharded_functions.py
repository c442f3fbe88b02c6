"""Run by test_compilation.py in its own process, since the device count is fixed at start-up."""

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from scipy import stats

import ggjax

jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_enable_x64", True)

x, weibull, F = np.linspace(0.01, 0.99, 65_536), stats.weibull_min(2), stats.f(2 / 3, 2)
CASES = [
    (ggjax.gengamma.logsf, (0.0, 0.5, 1.0), weibull.logsf(x)),
    (ggjax.gengamma.ppf, (0.0, 0.5, 1.0), weibull.ppf(x)),
    (ggjax.genf.cdf, (0.0, 2.0, 1.0, 1.5), F.cdf(x)),
    (ggjax.gev.logsf, (0.0, 1.0, 0.2), stats.genextreme.logsf(x, -0.2)),
    (jax.grad(lambda *args: ggjax.gengamma.logsf(*args).sum()), (0.0, 0.5, 1.0), -2 * x),
]

for kind in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((4,), ("rows",), axis_types=(kind,))
    rows = jax.device_put(x, NamedSharding(mesh, PartitionSpec("rows")))
    with jax.set_mesh(mesh):
        for function, parameters, want in CASES[:: 1 if kind is AxisType.Explicit else 4]:
            compiled = jax.jit(function).lower(rows, *parameters).compile()
            result = compiled(rows, *parameters)
            assert result.sharding.is_equivalent_to(rows.sharding, 1), (kind, function)
            assert "all-gather" not in compiled.as_text(), (kind, function)
            np.testing.assert_allclose(result, want, rtol=1e-12)
