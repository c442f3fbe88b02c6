"""NUTS on the GBSG trial, on ggjax's kernel and on JAX's own incomplete gamma.

Run as a script, it also prints the cost of a leapfrog step on GBSG and on lognormal data, where the
posterior straddles Q = 0.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy import special
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_value

import ggjax

WARMUP, DRAWS, CHAINS = 1000, 1000, 4


class Trial(NamedTuple):
    X: np.ndarray
    time: np.ndarray
    event: np.ndarray


class Run(NamedTuple):
    cold_seconds: float
    warm_seconds: float
    steps: int
    Q: np.ndarray

    @property
    def effective_samples(self) -> float:
        return float(effective_sample_size(self.Q))


def gbsg() -> Trial:
    table = ggjax.datasets.load("gbsg")
    X = table[["hormon", "nodes", "age"]].to_numpy(float)
    years = table.rfstime.to_numpy() / 365.25
    return Trial((X - X.mean(0)) / X.std(0), years, table.status.to_numpy() == 1)


def lognormal_like(trial: Trial) -> Trial:
    """Lognormal times on the same covariates, with as many rows censored."""
    rng = np.random.default_rng(1)
    log_time, log_stop = rng.normal(size=(2, len(trial.time)))
    log_time += 1.5 + trial.X @ [0.15, -0.4, 0.05]
    log_stop += np.quantile(log_time - log_stop, trial.event.mean())
    return Trial(trial.X, np.exp(np.minimum(log_time, log_stop)), log_time <= log_stop)


def on_ggjax(trial: Trial, mu: Any, sigma: Any, Q: Any) -> None:
    law = ggjax.Censored(ggjax.GeneralizedGamma(mu, sigma, Q), event=trial.event)
    numpyro.sample("time", law, obs=trial.time)


def on_plain_jax(trial: Trial, mu: Any, sigma: Any, Q: Any) -> None:
    """The textbook formulas. Only censored rows pay for a tail, and only for one."""
    k, y = Q**-2, np.log(trial.time)
    log_u = jnp.log(k) + Q * (y - mu) / sigma
    exact, censored = np.flatnonzero(trial.event), np.flatnonzero(~trial.event)
    density = k * log_u - jnp.exp(log_u) - special.gammaln(k) + jnp.log(jnp.abs(Q) / sigma) - y
    survival = jax.lax.cond(Q > 0, special.gammaincc, special.gammainc, k, jnp.exp(log_u[censored]))
    numpyro.factor("time", density[exact].sum() + jnp.log(survival).sum())


def sample(likelihood: Callable[..., None], trial: Trial) -> Run:
    def model() -> None:
        intercept = numpyro.sample("intercept", dist.Normal(0, 5))
        beta = numpyro.sample("beta", dist.Normal(0, 1).expand([3]))
        sigma = numpyro.sample("sigma", dist.HalfNormal(2))
        Q = numpyro.sample("Q", dist.Normal(0, 1))
        likelihood(trial, intercept + trial.X @ beta, sigma, Q)

    start = {"intercept": 1.0, "beta": np.zeros(3), "sigma": 1.0, "Q": -0.5}
    kernel = NUTS(model, init_strategy=init_to_value(values=start))
    mcmc = MCMC(kernel, num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)

    @jax.jit  # left to itself, MCMC compiles again for every chain and every run
    def chain(key: jax.Array) -> tuple[jax.Array, jax.Array]:
        mcmc.run(key, extra_fields=["num_steps"])
        return mcmc.get_samples()["Q"], mcmc.get_extra_fields()["num_steps"].sum()

    keys = list(jax.random.split(jax.random.key(0), CHAINS))
    jax.clear_caches()
    began = time.perf_counter()
    compiled = chain.lower(keys[0]).compile()
    ready = time.perf_counter()
    Q, steps = zip(*(jax.device_get(compiled(key)) for key in keys), strict=True)
    ended = time.perf_counter()
    return Run(ended - began, ended - ready, int(sum(steps)), np.array(Q))


def measure() -> list[dict[str, Any]]:
    """Seconds for 1,000 effective samples of Q."""
    with jax.enable_x64(True):
        peer, ours = (sample(likelihood, gbsg()) for likelihood in (on_plain_jax, on_ggjax))
    error = np.sqrt(sum(run.Q.var() / run.effective_samples for run in (peer, ours)))
    if not abs(peer.Q.mean() - ours.Q.mean()) < 4 * error:
        raise RuntimeError(f"the mean of Q is {ours.Q.mean()}, but {peer.Q.mean()} on plain JAX")
    return [
        {
            "work": f"NUTS on GBSG, 1,000 effective samples of Q, {label}",
            "peer": "plain JAX",
            "peer_seconds": 1000 * getattr(peer, field) / peer.effective_samples,
            "our_seconds": 1000 * getattr(ours, field) / ours.effective_samples,
            "target": target,
        }
        for label, field, target in (("warm", "warm_seconds", 5), ("compiling", "cold_seconds", 2))
    ]


def print_step_costs() -> None:
    """Warm-up's steps are not recorded, so they are taken to be as many as the draws'."""
    simulated = lognormal_like(gbsg())
    cases = [("GBSG", gbsg(), 64), ("lognormal", simulated, 64), ("lognormal", simulated, 32)]
    for name, trial, bits in cases:
        with jax.enable_x64(bits == 64):
            run = sample(on_ggjax, trial)
        cost = 1e6 * run.warm_seconds / (run.steps * (WARMUP + DRAWS) / DRAWS)
        print(f"{name}, float{bits}: {cost:.0f} µs a step; P(Q > 0) = {np.mean(run.Q > 0):.2f}")


if __name__ == "__main__":
    for row in measure():
        ratio = row["peer_seconds"] / row["our_seconds"]
        print(f"{row['work']}: {row['our_seconds']:.2f} s, {ratio:.1f} times {row['peer']}")
    print_step_costs()
