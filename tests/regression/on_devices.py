"""Run by test_scaling.py in processes of their own: JAX fixes its devices when it starts.

python -m tests.regression.on_devices [PORT PROCESS] prints the fits as JSON.
"""

import json
import sys

import jax
import numpy as np

import ggjax
from tests.regression.counting import counting
from tests.regression.peers import mixed_censoring


def table():
    """Sorted so that each half lacks a level, and the first has no interval-censored row."""
    data = mixed_censoring(n=600)
    closed = (data.lower > 0) & (data.lower < data.upper) & (data.upper < np.inf)
    data = data.iloc[np.argsort(closed, kind="stable")].reset_index(drop=True)
    return data.assign(site=np.repeat(list("cab"), 200), ward=data.index % 23)


def fits(data, family, mesh=None):
    mixed = "Surv(lower, upper, type='interval2', entry=entry) ~ bs(x, df=4) + site"
    options = {"ancillary": {"sigma": "~ x"}, "weights": "w", "cluster": "ward"}
    made = [
        ggjax.fit(mixed, data, "weibull", mesh=mesh, **options),
        ggjax.fit("Surv(lower + 1, lower == upper) ~ x", data, family, mesh=mesh),
    ]
    return [[fit.n, fit.loglik, *fit.summary().to_numpy().ravel()] for fit in made]


def of_the_settings(data):
    """Where the calls ran under JAX's settings, and what a spread `Model` gives."""
    asked, mesh = (
        ("Surv(lower + 1, lower == upper) ~ x", data, "weibull"),
        jax.make_mesh((2,), ("a",)),
    )
    found = {}
    for name, setting in (
        ("device", lambda: jax.default_device(jax.devices()[1])),
        ("mesh", lambda: jax.set_mesh(mesh)),
    ):
        with setting(), counting() as counts:
            fit = ggjax.fit(*asked)
            found[name] = [sorted(counts.devices), fit.loglik]
            found[name].append(float(fit.model.loglik(fit.coefficients)))
    model = ggjax.Model(*asked, mesh=mesh)
    spread = [leaf for leaf in jax.tree.leaves(model) if not leaf.sharding.is_fully_replicated]
    with jax.set_mesh(mesh):
        value, slopes = jax.value_and_grad(model.loglik)(fit.coefficients.to_numpy() + 0.1)
    alone = jax.value_and_grad(fit.model.loglik)(fit.coefficients.to_numpy() + 0.1)
    found["model"] = [len(spread[0].devices()), float(model.pointwise(fit.coefficients).sum())]
    found["gradients"] = [np.append(*each).tolist() for each in ((value, slopes), alone)]
    return found


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 2 if sys.argv[1:] else 3)
    rows, error, family = table(), None, "weibull" if sys.argv[1:] else "gengamma"
    if sys.argv[1:]:
        address, process = f"127.0.0.1:{sys.argv[1]}", int(sys.argv[2])
        jax.distributed.initialize(address, 2, process, coordinator_bind_address=address)
        rows = rows[:300] if process == 0 else rows[300:]
    mesh = jax.make_mesh((jax.device_count(),), ("data",))
    try:
        ggjax.fit("I(abs(x) * (site != 'b')) ~ 1", rows, "weibull", mesh=mesh)
    except ValueError as failure:
        error = str(failure)
    result = {"devices": mesh.size, "error": error, "fits": fits(rows, family, mesh)}
    with jax.enable_x64(True):
        print(json.dumps(result | ({} if sys.argv[1:] else of_the_settings(rows))))
