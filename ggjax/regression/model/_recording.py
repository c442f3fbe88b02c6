"""A user's cumulative hazard as it is at one moment, whatever later becomes of its constants."""

import functools
import hashlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ggjax import _jax
from ggjax.regression.design._messages import first_line
from ggjax.regression.model._blocks import padded

CANDIDATES, TIMES = 256, 128  # one compiled shape serves the start and the checks


def name_of(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


class Recording:
    """The operations that `function` performs now, as a function of (t, *linear predictors).

    Compiled code holds the constants of the moment when it was traced, and a fit compiles its
    pieces at different times. So they all replay one trace.
    """

    def __init__(self, function: Callable[..., Any], kinds: Mapping[str, str]) -> None:
        self.kinds, self.name = kinds, name_of(function)
        # One under `jit` would give the trace of its first call.
        jitted = isinstance(function, jax.stages.Wrapped)
        self._function = getattr(function, "__wrapped__", function) if jitted else function

    def _live(self, t: jax.Array, *etas: jax.Array) -> jax.Array:
        values = {
            name: jnp.exp(eta) if kind == "positive" else eta
            for (name, kind), eta in zip(self.kinds.items(), etas, strict=True)
        }
        try:
            inspect.signature(self._function).bind(t, **values)
        except (TypeError, ValueError):  # its arguments have other names
            return jnp.asarray(self._function(t, *values.values()), t.dtype)
        return jnp.asarray(self._function(t, **values), t.dtype)

    def _traced(self, shape: tuple[int, ...]) -> Any:
        arguments = [jax.ShapeDtypeStruct(shape, np.float64)] * (1 + len(self.kinds))
        try:
            with jax.enable_x64(True):  # a new lambda, since JAX remembers a function's trace
                traced = jax.make_jaxpr(lambda *arrays: self._live(*arrays))(*arguments)
            if traced.out_avals[0].shape != shape:
                raise TypeError("it must work elementwise, and give one value for each time")
        except TypeError as failure:  # JAX's errors of tracing are among these
            raise TypeError(
                f"cannot call {self.name}(t, {', '.join(self.kinds)}) on JAX's arrays. Write it "
                f"with jax.numpy, and jnp.where in place of if: {first_line(failure)}"
            ) from failure
        return traced

    @functools.cached_property
    def _program(self) -> tuple[Any, list[np.ndarray]]:
        traced = self._traced(())
        return traced.jaxpr, [np.array(each) for each in traced.consts]  # copies: arrays can change

    @functools.cached_property
    def digest(self) -> str:
        """The same for two recordings, in one process, only if they compute the same."""
        jaxpr, constants = self._program
        digest = hashlib.sha256(repr((list(self.kinds.items()), str(jaxpr))).encode())
        for constant in (*constants, *_jax.inner_constants(jaxpr)):
            digest.update(np.asarray(constant).tobytes())
        return digest.hexdigest()

    def __call__(self, t: jax.Array, *etas: jax.Array) -> jax.Array:
        arrays = jnp.broadcast_arrays(t, *etas)
        if not _jax.x64_enabled():  # as in a user's own run of the NumPyro model
            if Recording(self._function, self.kinds).digest != self.digest:
                raise ValueError(f"{self.name} has changed since the fit; fit it again")
            return self._live(*arrays)
        one = functools.partial(_jax.replay, *self._program)
        (values,) = jax.vmap(one)(*(each.astype(np.float64).ravel() for each in arrays))
        return values.reshape(arrays[0].shape).astype(arrays[0].dtype)

    @functools.cached_property
    def _compiled(self) -> Callable[..., Any]:
        self._traced((2, 3))  # one number alone would not show a sum over the times

        def with_slope(t: jax.Array, etas: jax.Array) -> tuple[jax.Array, jax.Array]:
            return jax.jvp(lambda t: self(t, *etas[..., None]), (t,), (t,))

        return jax.jit(with_slope)

    def at(self, times: np.ndarray, etas: np.ndarray) -> list[np.ndarray]:
        """H and t·h, each (candidates, times), for `etas` of shape (parameters, candidates)."""
        with jax.enable_x64(True):
            found = self._compiled(padded(times, TIMES), padded(etas, CANDIDATES))
        return [np.asarray(each)[: etas.shape[1], : len(times)] for each in found]

    def probe(self) -> dict[str, np.ndarray]:
        """Values by which another process, or another JAX, can tell that this has changed."""
        rng, shape = np.random.default_rng(0), (len(self.kinds), 24)
        sizes = rng.uniform(-1, 1, shape) * np.linspace(0.5, 9, shape[1])
        positive = np.array([[kind == "positive"] for kind in self.kinds.values()])
        etas = np.where(positive, sizes, np.exp(-np.abs(sizes)) * rng.choice([-1, 1], shape))
        times = np.geomspace(1e-4, 1e9, 48)
        return {"times": times, "etas": etas, "values": self.at(times, etas)[0]}

    def agrees_with(self, probe: Mapping[str, np.ndarray]) -> bool:
        now, then = self.at(probe["times"], probe["etas"])[0], probe["values"]
        # Far out, rounding decides where a formula overflows or cancels.
        telling = (np.abs(then) > 1e-6) & (np.abs(then) < 1e12) | (np.abs(now - 1) < 0.99)
        return bool(np.allclose(now[telling], then[telling], rtol=1e-7, atol=1e-10))
