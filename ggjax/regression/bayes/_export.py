"""Ways out of the formula interface: a plain NumPyro model, and ArviZ's container."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from ggjax.regression.bayes._groups import Groups
from ggjax.regression.bayes._lift import Lift
from ggjax.regression.bayes._priors import FRAILTY_SD, Priors, site_name
from ggjax.regression.model._blocks import padded
from ggjax.regression.model._likelihood import row_loglik, total_loglik
from ggjax.regression.model._slopes import Slopes
from ggjax.regression.model._spec import Spec

_CELLS_AT_ONCE = 1 << 19


def _etas(spec: Spec, groups: Groups | None, coefficients: Any, frailties: Any) -> list[Any]:
    etas = spec.linear_predictors(coefficients, spec.observations.matrices)
    if groups is not None:
        etas[spec.family.main] += frailties[groups.positions(spec.data)]
    return etas


def _sample_coefficients(spec: Spec, priors: Priors) -> jax.Array:
    chosen = {each.position: each for each in priors.chosen}
    centred, derived = [], []
    for position, name in enumerate(spec.names):
        site, value = name, spec.fixed[position]
        if position in chosen:
            site = site_name(spec, chosen[position])
            value = numpyro.sample(site, chosen[position].law)
            value = chosen[position].coefficient(value)
        elif priors.default[position]:
            site = name + " (centred)" * priors.is_centred(position)
            value = numpyro.sample(site, dist.Normal(priors.mean[position], priors.sd[position]))
        centred.append(value)
        derived += [position] * (site != name)
    coefficients = priors.uncentre(jnp.stack(centred))
    for position in derived:
        numpyro.deterministic(spec.names[position], coefficients[position])
    return coefficients


def numpyro_model(spec: Spec, priors: Priors, groups: Groups | None) -> Callable[..., Any]:
    """The same posterior as `Target`, written with NumPyro's primitives in the user's units."""
    lift = None if (slopes := Slopes.of(spec)) is None else Lift.of(slopes)

    def regression(likelihood: bool = True) -> dict[str, Any]:
        coefficients, frailties = _sample_coefficients(spec, priors), None
        if groups is not None and priors.frailty is not None:
            sd = numpyro.sample(FRAILTY_SD, priors.frailty.law)
            with numpyro.plate("groups", len(groups.labels)):
                frailties = sd * numpyro.sample("frailty_z", dist.Normal())
            numpyro.deterministic("frailty", frailties)
        etas = _etas(spec, groups, coefficients, frailties)
        if likelihood:
            bound = 0.0 if lift is None else lift.inside(coefficients)[1]
            numpyro.factor("loglik", total_loglik(spec, etas) + bound)
        own = [eta[: len(spec.weights)] if jnp.ndim(eta) else eta for eta in etas]
        return spec.family.values(own, jnp)

    return regression


def pointwise_loglik(
    spec: Spec, groups: Groups | None, samples: dict[str, np.ndarray]
) -> np.ndarray:
    """(chains, draws, rows): each row's log-likelihood times its weight."""

    def one_draw(draw: tuple[jax.Array, jax.Array]) -> jax.Array:
        return spec.weights * row_loglik(spec, _etas(spec, groups, *draw))[: len(spec.weights)]

    chains, draws, _ = samples["coefficients"].shape
    flat = [samples[name].reshape(chains * draws, -1) for name in ("coefficients", "frailties")]
    result = np.empty((chains * draws, len(spec.weights)))
    step = min(max(_CELLS_AT_ONCE // len(spec.weights), 1), len(result))
    # One draw at a time keeps a constant shape 0-d, which is the kernels' fast path.
    some_draws = jax.jit(lambda *arrays: jax.lax.map(one_draw, arrays))
    with jax.enable_x64(True):
        for start in range(0, len(result), step):
            part = result[start : start + step]
            arrays = (padded(array[start : start + step].T, step).T for array in flat)
            part[:] = np.asarray(some_draws(*arrays))[: len(part)]
    return result.reshape(chains, draws, -1)


def to_arviz(spec: Spec, groups: Groups | None, samples: dict[str, np.ndarray]) -> Any:
    """InferenceData under ArviZ 0.x, and an xarray DataTree under 1.x."""
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ: pip install 'ggjax[arviz]'") from None

    used = spec.weights > 0
    labels = spec.data.index[used]
    unique = labels.is_unique and labels.nlevels == 1
    coords = {"row": np.asarray(labels) if unique else np.flatnonzero(used)}
    dims, posterior = {"response": ["row"]}, {}
    for parameter, design, part in zip(
        spec.family.parameters, spec.designs, spec.slices, strict=True
    ):
        free, label = spec.free[part], parameter.label
        draws = samples["coefficients"][..., part][..., free]
        if free.any() and design.constant:
            posterior[label] = draws[..., 0]
        elif free.any():
            posterior[label], dims[label] = draws, [f"{label}_term"]
            coords[f"{label}_term"] = np.array(design.names)[free]
    if groups is not None:
        posterior |= {FRAILTY_SD: samples["frailty_sd"][..., 0], "frailty": samples["frailties"]}
        dims["frailty"], coords["group"] = ["group"], np.asarray(groups.labels)
    statistics = ("diverging", "energy", "n_steps", "acceptance_rate")
    parts: dict[str, Any] = {
        "posterior": posterior,
        "sample_stats": {name: samples[name] for name in statistics},
        "log_likelihood": {"response": pointwise_loglik(spec, groups, samples)[..., used]},
        "observed_data": {"response": spec.response.lower[used]},
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**parts, coords=coords, dims=dims)
    return arviz.from_dict(parts, coords=coords, dims=dims)
