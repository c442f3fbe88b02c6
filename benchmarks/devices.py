"""The work that an accelerator should speed up, on the device that JAX finds.

python -m benchmarks.run devices
"""

import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import ggjax
from benchmarks import batches
from benchmarks.fits import FORMULA, race, table
from benchmarks.models import design, lower_curve_by_hand

ROWS, CHAINS = 200_000, 4


def one_device() -> jax.sharding.Mesh:
    """A mesh makes a CPU take the device path, as an accelerator does unasked."""
    return jax.make_mesh((1,), ("device",), devices=jax.local_devices()[:1])


def large_fit() -> dict[str, Any]:
    """By hand, the rows are on the device already, and Newton's method starts at the lognormal."""
    data = table(ROWS)
    start = np.append(ggjax.fit(FORMULA, data, "lognormal").coefficients, 0.0)

    def loglik(b: jax.Array, died: Any, alive: Any) -> jax.Array:
        def total(function: Any, X: jax.Array, t: jax.Array) -> jax.Array:
            return function(t, X @ b[:4], jnp.exp(b[4]), b[5]).sum()

        return total(ggjax.gengamma.logpdf, *died) + total(ggjax.gengamma.logsf, *alive)

    @jax.jit
    def step(b: jax.Array, *rows: Any) -> jax.Array:
        return jnp.linalg.solve(jax.hessian(loglik)(b, *rows), jax.grad(loglik)(b, *rows))

    def newton() -> np.ndarray:
        b = start
        for _ in range(30):
            b = b - (change := np.asarray(step(b, *rows)))
            if np.abs(change).max() < 1e-6:
                break
        return b

    def ours() -> np.ndarray:
        return ggjax.fit(FORMULA, data, mesh=one_device()).coefficients.to_numpy()

    with jax.enable_x64(True):
        kinds = data[data.status == 1], data[data.status == 0]
        rows = jax.device_put([(design(each), each.years.to_numpy()) for each in kinds])
        return race(f"gengamma fit, {ROWS:,} rows", newton, ours, 1.5, "Newton by hand", 1e-5)


def average_survival() -> dict[str, Any]:
    data, times = table(), np.linspace(0.1, 7, 50)
    fit = ggjax.fit(FORMULA, data)

    def ours() -> np.ndarray:
        return fit.predict(times=times, average=True, mesh=one_device()).lower.to_numpy()

    by_hand = functools.partial(lower_curve_by_hand, "gengamma", fit, data, times)
    return race("gengamma average survival, device path", by_hand, ours, None, "SciPy", 1e-9)


def many_gauges() -> dict[str, Any]:
    """SciPy fits the first few, and its time is scaled to them all."""
    data = batches.simulate("gev", batches.GROUPS)
    some = [rows for _, rows in data[data.group < batches.LOOPED].groupby("group")]

    def loop() -> list[float]:
        return [batches.scipy_loglik("gev", rows) for rows in some]

    def ours() -> np.ndarray:
        return batches.batch("gev", data, one_device()).loglik.to_numpy()[: len(some)]

    row = race(f"{batches.GROUPS:,} GEV fits, device path", loop, ours, None, "SciPy", 1e-3)
    return row | {"peer_seconds": row["peer_seconds"] * batches.GROUPS / len(some)}


def chains() -> dict[str, Any]:
    """The posterior means must agree to a fifth of a standard error."""
    data = table()
    errors = ggjax.fit(FORMULA, data, "weibull").summary().se.to_numpy()

    def means(chains: int, seed: int = 0) -> np.ndarray:
        fit = ggjax.fit_bayes(
            FORMULA, data, "weibull", chains=chains, seed=seed, progress_bar=False
        )
        return fit.coefficient_draws(1000 * chains).to_numpy().mean(axis=0) / errors

    def in_turn() -> np.ndarray:
        return np.mean([means(1, seed) for seed in range(1, CHAINS + 1)], axis=0)

    work, together = f"Weibull posterior, {CHAINS} chains", functools.partial(means, CHAINS)
    return race(work, in_turn, together, None, "our single chains", 0.2)


def measure() -> list[dict[str, Any]]:
    with warnings.catch_warnings(action="ignore", category=ggjax.FitWarning):
        return [large_fit(), average_survival(), many_gauges(), chains()]
