"""Chains of NumPyro's NUTS, a few iterations a call, side by side.

NumPyro's `MCMC` class compiles anew for each model and can use several cores only if the process
was started with several devices. Its functional kernel has neither limit.
"""

import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo

from ggjax.regression.bayes._mode import evaluate, standardise
from ggjax.regression.bayes._target import Target
from ggjax.regression.model._blocks import cores

MAX_DEPTH = 10
_ITERATIONS_A_CALL = 25  # between calls the progress bar moves and an interrupt is noticed


class Settings(NamedTuple):
    """The arguments of `fit_bayes` that concern the sampler."""

    draws: int
    warmup: int
    chains: int
    seed: int
    target_accept: float


def _begin(
    target: Target, start: ParamInfo, key: Array, accept: float, warmup: int
) -> tuple[HMCState, Callable[[HMCState], HMCState]]:
    initialise, step = hmc(target.potential)
    options = {"target_accept_prob": accept, "trajectory_length": None, "max_tree_depth": MAX_DEPTH}
    return initialise(start, warmup, step_size=0.5, rng_key=key, **options), step


@functools.partial(jax.jit, static_argnames="warmup")
def _first_state(target: Target, start: ParamInfo, seed: Array, warmup: int) -> HMCState:
    return _begin(target, start, jax.random.key(seed), 0.8, warmup)[0]


@functools.partial(jax.jit, static_argnames="warmup")
def _advance(
    target: Target, state: HMCState, accept: float, warmup: int
) -> tuple[HMCState, dict[str, Array]]:
    # NumPyro's step learns its settings from a call of its initialiser, whose result is unused.
    here = ParamInfo(state.z, state.potential_energy, state.z_grad)
    _, step = _begin(target, here, state.rng_key, accept, warmup)

    def iterate(state: HMCState, _: None) -> tuple[HMCState, dict[str, Array]]:
        state = step(state)
        draw, log_prior = target.decode(state.z)
        return state, draw._asdict() | {
            "loglik": -state.potential_energy - log_prior,
            "diverging": state.diverging,
            "energy": state.energy,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
        }

    return jax.lax.scan(iterate, state, length=_ITERATIONS_A_CALL)


def _compile(target: Target, settings: Settings) -> None:
    """Put the sampler for targets of this structure in JAX's cache."""
    with jax.enable_x64(True):
        zeros = np.zeros(target.size)
        start = ParamInfo(zeros, np.float64(0), zeros)
        state = _first_state(target, start, np.int64(0), settings.warmup)
        _advance.lower(target, state, settings.target_accept, settings.warmup).compile()


def _scattered_start(target: Target, rng: np.random.Generator) -> ParamInfo:
    """A point about two standard errors from the mode, so that r_hat can tell chains apart."""
    u, lowest = rng.uniform(-2, 2, target.size), evaluate(target, np.zeros(target.size))[0]
    while (found := evaluate(target, u))[0] > lowest + 10 * target.size:
        u /= 2
    return ParamInfo(u, np.float64(found[0]), found[1])


def _homes(target: Target, chains: int) -> tuple[list[Target], int]:
    """A copy of the target for each chain, on its device, and how many chains run at once."""
    if target.mesh is not None:
        return [target] * chains, 1  # each chain needs every device, and processes keep in step
    if jax.default_backend() == "cpu":
        # One CPU device runs a call on each core, with one compilation.
        return [jax.device_put(target)] * chains, min(chains, cores())
    copies = [jax.device_put(target, device) for device in jax.local_devices()[:chains]]
    return [copies[chain % len(copies)] for chain in range(chains)], len(copies)


def run_chains(
    target: Target, settings: Settings, report: Callable[[int, int], None]
) -> dict[str, np.ndarray]:
    """The draws after warm-up and the sampler's statistics, each (chains, draws, ...).

    Args:
        target: The posterior, in rough coordinates.
        settings: The sampler's settings.
        report: Told the iterations done in each chain, and the iterations wanted.
    """
    draws, warmup, chains, seed, accept = settings
    with ThreadPoolExecutor(1) as background:  # XLA compiles without Python's lock
        if target.mesh is None:
            background.submit(_compile, jax.device_put(target), settings)
        target = standardise(target)
    homes, workers = _homes(target, chains)
    states = []
    for home, rng in zip(homes, np.random.default_rng(seed).spawn(chains), strict=True):
        start = _scattered_start(target, rng)
        states.append(_first_state(home, start, rng.integers(2**63), warmup))
    records: list[list[Any]] = [[] for _ in range(chains)]

    def advance(chain: int) -> None:
        with jax.enable_x64(True):  # the setting belongs to a thread
            states[chain], record = _advance(homes[chain], states[chain], accept, warmup)
            records[chain].append(jax.device_get(record))

    total = warmup + draws
    with ThreadPoolExecutor(workers) as pool:
        for call in range(math.ceil(total / _ITERATIONS_A_CALL)):
            # The first call compiles, which threads would each do for themselves.
            list((pool.map if call and workers > 1 else map)(advance, range(chains)))
            report(min((call + 1) * _ITERATIONS_A_CALL, total), total)
    return {
        name: np.stack(
            [np.concatenate([r[name] for r in chain])[warmup:total] for chain in records]
        )
        for name in records[0][0]
    }
