"""Chains of NumPyro's NUTS, a few iterations a call, side by side.

NumPyro's `MCMC` class compiles anew for each model and can use several cores only if the process
was started with several devices. Its functional kernel has neither limit.
"""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo

from ggjax._jax import free_devices
from ggjax.regression.bayes._mode import standardise
from ggjax.regression.bayes._probing import evaluate
from ggjax.regression.bayes._target import Target
from ggjax.regression.model._blocks import cores, run_stored, stored_program
from ggjax.regression.model._devices import for_threads, on_accelerator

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
    target: Target, start: ParamInfo, key: Array, accept: Any, warmup: int
) -> tuple[HMCState, Callable[[HMCState], HMCState]]:
    initialise, step = hmc(target.potential)
    options = {"target_accept_prob": accept, "trajectory_length": None, "max_tree_depth": MAX_DEPTH}
    return initialise(start, warmup, step_size=0.5, rng_key=key, **options), step


def _first_state(warmup: int, target: Target, start: ParamInfo, seed: Array) -> HMCState:
    return _begin(target, start, jax.random.PRNGKey(seed), 0.8, warmup)[0]


def _advance(
    warmup: int, target: Target, state: HMCState, accept: Array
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


def _of_team(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` for some chains along a first axis. One alone is not vectorised, and so runs
    only the steps that it needs."""

    @functools.wraps(function)
    def for_chains(warmup: int, target: Target, *own: Any) -> Any:
        one = functools.partial(function, warmup, target)
        if len(own[-1]) > 1:
            return jax.vmap(one)(*own)
        found = one(*jax.tree.map(lambda array: array[0], own))
        return jax.tree.map(lambda array: array[None], found)

    return for_chains


_first_states, _advances = _of_team(_first_state), _of_team(_advance)


class _Team:
    """Chains that share each call, on the devices that `target` is on."""

    def __init__(
        self, target: Target, starts: Sequence[tuple[ParamInfo, Any]], settings: Settings
    ) -> None:
        stacked = jax.tree.map(lambda *each: np.stack(each), *starts)
        self._target, self._accept = target, np.full(len(starts), settings.target_accept)
        self._fixed = (settings.warmup,)
        self._states = run_stored(_first_states, self._fixed, target, *stacked)
        self._step = stored_program(_advances, self._fixed, target, self._states, self._accept)

    def advance(self) -> dict[str, np.ndarray]:
        self._states, record = self._step(self._target, self._states, self._accept)
        return jax.device_get(record)  # type: ignore[no-any-return]


def _scattered_start(target: Target, rng: np.random.Generator) -> ParamInfo:
    """A point about two standard errors from the mode, so that r_hat can tell chains apart."""
    u, lowest = rng.uniform(-2, 2, target.size), evaluate(target, np.zeros(target.size))[0]
    while (found := evaluate(target, u))[0] > lowest + 10 * target.size:
        u /= 2
    return ParamInfo(u, np.float64(found[0]), found[1])


def _homes(target: Target, chains: int) -> tuple[list[Any], int]:
    """Each team's device, or None for where the target is; and how many teams run at once."""
    if not on_accelerator():
        # One CPU device runs a call on each core. Under a mesh, a call needs every device.
        return [None] * chains, min(chains, cores()) if target.mesh is None else 1
    if target.mesh is not None or len(devices := free_devices()[:chains]) == 1:
        return [None], 1
    return devices, len(devices)


def run_chains(
    target: Target, settings: Settings, report: Callable[[int, int], None]
) -> dict[str, np.ndarray]:
    """The draws after warm-up and the sampler's statistics, each (chains, draws, ...).

    Args:
        target: The posterior, in rough coordinates.
        settings: The sampler's settings.
        report: Told the iterations done in each chain, and the iterations wanted.
    """
    draws, warmup, chains, seed, _ = settings
    homes, workers = _homes(target, chains)
    members = np.array_split(np.arange(chains), len(homes))
    with ThreadPoolExecutor(1) as background:  # XLA compiles without Python's lock
        if target.mesh is None and homes[0] is None:
            zeros = np.zeros(target.size)
            unused = [(ParamInfo(zeros, np.float64(0), zeros), np.int64(0))] * len(members[0])
            background.submit(for_threads(_Team), target, unused, settings)
        target = standardise(target)
    generators = np.random.default_rng(seed).spawn(chains)
    starts = [(_scattered_start(target, rng), rng.integers(2**63)) for rng in generators]
    teams = [
        _Team(_sent(target, home), [starts[chain] for chain in own], settings)
        for home, own in zip(homes, members, strict=True)
    ]
    total, advance = warmup + draws, for_threads(_Team.advance)
    kept: dict[str, np.ndarray] = {}
    with ThreadPoolExecutor(workers) as pool:
        for done in range(0, total, _ITERATIONS_A_CALL):
            records = list((pool.map if workers > 1 else map)(advance, teams))
            places = np.arange(done, done + _ITERATIONS_A_CALL) - warmup
            wanted = (places >= 0) & (places < draws)
            for name, first in records[0].items():
                if name not in kept:
                    kept[name] = np.empty((chains, draws, *first.shape[2:]), first.dtype)
                kept[name][:, places[wanted]] = np.concatenate([r[name] for r in records])[
                    :, wanted
                ]
            report(min(done + _ITERATIONS_A_CALL, total), total)
    return kept


def _sent(target: Target, device: Any) -> Target:
    return target if target.mesh is not None else jax.device_put(target, device)  # type: ignore[no-any-return]
