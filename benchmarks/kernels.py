"""The functions beside SciPy and plain JAX: `python -m benchmarks.run kernels`."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaincc
from scipy import special, stats

from ggjax import genf, gengamma, gev

SIZE = 100_000
SHAPES = (2.0, 0.6, 0.1, 0.02)  # one Q from each regime
KEY = jax.random.key(0)
Run = Callable[[], Any]
Pair = tuple[Run, Run]  # the peer's run and ours


def best_seconds(*runs: Run, rounds: int = 7, calls: int = 1) -> np.ndarray:
    """The best time of each run, the runs interleaved."""
    best = np.full(len(runs), np.inf)
    for _ in range(rounds):
        for i, run in enumerate(runs):
            start = time.perf_counter()
            for _ in range(calls):
                jax.block_until_ready(run())
            best[i] = min(best[i], (time.perf_counter() - start) / calls)
    return best


def _draws(Q: Any, size: int) -> np.ndarray:
    return (np.random.default_rng(0).gamma(Q**-2, size=size) * Q**2) ** (1 / Q)


_compiled = functools.cache(jax.jit)


def _ours(
    function: Callable[..., Any], *arguments: Any, dtype: Any = np.float64, jit: bool = True
) -> Run:
    arrays = (jnp.asarray(value, dtype) for value in arguments)
    return functools.partial(_compiled(function) if jit else function, *arrays)


def _logsf(Q: Any, size: int = SIZE, **options: Any) -> Pair:
    x, k = _draws(Q, size), Q**-2
    ours = _ours(gengamma.logsf, x, 0, 1, Q, **options)
    return lambda: np.log(special.gammaincc(k, k * np.exp(Q * np.log(x)))), ours


def _draws_by_rows(logsf: Callable[..., Any], Q_shape: tuple[int, ...], jit: bool = True) -> Pair:
    """1,000 draws by 1,000 rows. Every Q is the same, so that the answers can be compared."""
    x, mu = _draws(0.6, 1000), np.random.default_rng(1).normal(0, 0.3, (1000, 1000))
    one = _ours(gengamma.logsf, x, mu, 1, 0.6, jit=jit)
    return one, _ours(logsf, x, mu, 1, np.full(Q_shape, 0.6), jit=jit)


def _plain_logsf(x: Any, mu: Any, sigma: Any, Q: Any) -> jax.Array:
    return jnp.log(gammaincc(Q**-2, Q**-2 * jnp.exp(Q * (jnp.log(x) - mu) / sigma)))


@functools.cache
def _gradient_of(logsf: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(jax.value_and_grad(lambda *arguments: logsf(*arguments).sum(), (1, 2, 3)))


def _gradient(Q: float) -> Pair:
    arguments = _draws(Q, SIZE), 0, 1, Q
    plain, ours = _gradient_of(_plain_logsf), _gradient_of(gengamma.logsf)
    return _ours(plain, *arguments), _ours(ours, *arguments)


def _ppf(Q: Any, size: int = SIZE) -> Pair:
    prob, k = np.random.default_rng(0).random(size), Q**-2
    ours = _ours(gengamma.ppf, prob, 0, 1, Q)
    return lambda: np.exp(np.log(special.gammaincinv(k, prob) / k) / Q), ours


@jax.jit
def _plain_sample(Q: Any) -> jax.Array:
    return jnp.exp((jax.random.loggamma(KEY, Q**-2, (SIZE,)) + 2 * jnp.log(Q)) / Q)


def _our_sample(Q: Any) -> jax.Array:
    return gengamma.sample(KEY, 0.0, 1.0, Q, shape=SIZE)


def _sample(Q: float) -> Pair:
    return _ours(_plain_sample, Q), _ours(_our_sample, Q)


def _logpdf(Q: float) -> Pair:
    x, k = _draws(Q, SIZE), Q**-2
    ours = _ours(gengamma.logpdf, x, 0, 1, Q)
    return lambda: stats.gengamma.logpdf(x, k, Q, scale=k ** (-1 / Q)), ours


def _short(name: str, Q: float = 0.6) -> Pair:
    """As a script calls it, with a NumPy array and Python's numbers."""
    x, k = np.linspace(0.01, 0.99, 100), Q**-2
    peer = functools.partial(getattr(stats.gengamma, name), x, k, Q, scale=k ** (-1 / Q))
    return peer, functools.partial(getattr(gengamma, name), x, 0.0, 1.0, Q)


def _gev(name: str, xi: float, jit: bool = True) -> Pair:
    prob = np.random.default_rng(0).random(SIZE)
    x = prob if name == "ppf" else stats.genextreme.ppf(prob, -xi)
    ours = _ours(getattr(gev, name), x, 0, 1, xi, jit=jit)
    return lambda: getattr(stats.genextreme, name)(x, -xi), ours


def _genf(Q: float, P: float) -> Pair:
    delta = np.sqrt(Q * Q + 2 * P)
    s1, s2 = 2 / (delta * (delta + Q)), 2 / (delta * (delta - Q))
    x = np.random.default_rng(0).f(2 * s1, 2 * s2, SIZE) ** (1 / delta)

    def peer() -> np.ndarray:
        return np.log(special.betainc(s2, s1, s2 / (s2 + s1 * x**delta)))

    return peer, _ours(genf.logsf, x, 0, 1, Q, P)


def _cases() -> Iterator[tuple[str, str, float | None, list[Pair]]]:
    yield "`logsf`", "SciPy", 10, [_logsf(Q) for Q in SHAPES]
    yield "`logsf` with its gradient", "plain JAX", 35, [_gradient(Q) for Q in SHAPES]
    yield "`ppf`", "SciPy", 25, [_ppf(Q) for Q in SHAPES]
    yield "`sample`", "plain JAX", 12, [_sample(Q) for Q in SHAPES]
    yield "`logpdf`", "SciPy", 3, [_logpdf(Q) for Q in SHAPES[:3]]  # SciPy overflows at the last
    for name in ("logpdf", "cdf", "logsf", "ppf"):
        yield f"`gev.{name}`", "SciPy", 3, [_gev(name, xi) for xi in (-0.2, 0.3)]
    effs = [(0.5, 0.5), (-1.0, 3.0), (0.5, 1e-3), (0.05, 1e-3)]
    yield "`genf.logsf`", "SciPy", 1, [_genf(Q, P) for Q, P in effs]
    each_draw, mapped = "`logsf`, a Q for each draw", jax.vmap(gengamma.logsf, (None, 0, None, 0))
    yield f"{each_draw}, broadcast", "one Q", None, [_draws_by_rows(gengamma.logsf, (1000, 1))]
    yield f"{each_draw}, `vmap`", "one Q", None, [_draws_by_rows(mapped, (1000,))]
    eager = _draws_by_rows(gengamma.logsf, (1000, 1), jit=False)
    yield f"{each_draw}, no `jit`", "one Q", None, [eager]
    yield "`logsf`, no `jit`", "SciPy", None, [_logsf(Q, jit=False) for Q in SHAPES]
    yield "`gev.cdf`, no `jit`", "SciPy", None, [_gev("cdf", xi, jit=False) for xi in (-0.2, 0.3)]
    mixed = np.exp(np.random.default_rng(1).uniform(np.log(0.02), np.log(2), SIZE))
    yield "`logsf`, a Q for each element", "SciPy", None, [_logsf(mixed)]
    yield "`ppf`, a Q for each element", "SciPy", None, [_ppf(mixed)]
    yield "`ppf`, 10,000 elements", "SciPy", None, [_ppf(Q, 10_000) for Q in SHAPES]
    yield "`logsf`, float32", "SciPy", None, [_logsf(Q, dtype=np.float32) for Q in SHAPES]
    yield "`logsf`, 100 elements", "SciPy", None, [_logsf(Q, 100) for Q in SHAPES]
    for name in ("logpdf", "logsf", "ppf"):
        yield f"`{name}`, 100 elements, no `jit`", "scipy.stats", 1.5, [_short(name)]
    yield "`ppf`, 100 elements", "SciPy", None, [_ppf(Q, 100) for Q in SHAPES]


def _check(work: str, theirs: np.ndarray, ours: np.ndarray) -> None:
    if work == "`sample`":
        if stats.ks_2samp(theirs, ours).pvalue < 1e-4:
            raise AssertionError("the samplers disagree")
    else:
        tolerance = 1e-4 if ours.dtype == np.float32 else 1e-6
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance, err_msg=work)


def measure() -> list[dict[str, Any]]:
    """Geometric means over the shapes of the best times, once the answers have agreed."""
    jax.config.update("jax_enable_x64", True)
    rows, exp = [], jax.jit(jnp.exp)
    for work, peer, target, pairs in _cases():
        seconds = []
        for pair in pairs:
            theirs, ours = (np.hstack(jax.tree.leaves(run())) for run in pair)
            _check(work, theirs, ours)
            size = SIZE if "gradient" in work else ours.size
            floor = _ours(exp, np.ones(size), dtype=ours.dtype)
            seconds.append(best_seconds(*pair, floor, calls=50 if size < 1000 else 1))
        names = "peer_seconds", "our_seconds", "exp_seconds"
        means = dict(zip(names, np.exp(np.log(seconds).mean(axis=0)).tolist(), strict=True))
        rows.append({"work": work, "peer": peer, "target": target, **means})
    return rows
