"""Rank-normalised r_hat and effective sample size (Vehtari et al. 2021), and what to warn of."""

import numpy as np
import pandas as pd
import scipy.special
from numpyro.diagnostics import effective_sample_size, gelman_rubin

from ggjax.regression.bayes._nuts import MAX_DEPTH
from ggjax.regression.design._messages import listed

# A warning comes early; `converged` is withheld only when the draws should not be used.
_R_HAT_WARNS, _R_HAT_FAILS = 1.01, 1.05
_DIVERGENT_SHARE_FAILS = 0.01
_ESS_A_CHAIN = 100
_CELLS_AT_ONCE = 1 << 20


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Split each chain in two, and replace the draws by the normal scores of their ranks."""
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    ranks = pd.DataFrame(split.reshape(-1, split.shape[2])).rank().to_numpy()
    return scipy.special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(split.shape)


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """r_hat and the bulk effective sample size, from draws of shape (chains, draws, quantities)."""
    step = max(_CELLS_AT_ONCE // (draws.shape[0] * draws.shape[1]), 1)
    parts = [_mixing(draws[..., i : i + step]) for i in range(0, draws.shape[2], step)]
    r_hat, ess = np.hstack([np.zeros((2, 0)), *parts])
    return r_hat, ess


def _mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bulk = _normal_scores(draws)
    folded = _normal_scores(np.abs(draws - np.median(draws, axis=(0, 1))))
    count = bulk.shape[0] * bulk.shape[1]
    with np.errstate(all="ignore"):
        r_hat = np.fmax(gelman_rubin(bulk), gelman_rubin(folded))
        ess = effective_sample_size(bulk)
    # Strongly antithetic draws make the estimate unstable, and even negative.
    ceiling = count * np.log10(count)
    ess = np.where(ess < 0, ceiling, np.minimum(ess, ceiling))
    return np.where(np.isnan(r_hat), np.inf, r_hat), np.nan_to_num(ess)


def verdict(table: pd.DataFrame, samples: dict[str, np.ndarray]) -> tuple[bool, tuple[str, ...]]:
    """Whether the chains converged, and the warnings. `table` has `r_hat` and `ess` by name."""
    diverging, notes = samples["diverging"], []
    if diverging.any():
        notes.append(
            f"{diverging.sum():,} of {diverging.size:,} transitions diverged, so part of the "
            "posterior may be missed. Try a higher target_accept, such as 0.99, or tighter priors."
        )
    if len(high := table.index[table.r_hat > _R_HAT_WARNS]):
        notes.append(
            f"The chains disagree: r_hat is over {_R_HAT_WARNS} for {listed(high)} (at most "
            f"{table.r_hat.max():.3f}). Try more warmup and draws, or tighter priors."
        )
    wanted = _ESS_A_CHAIN * len(diverging)
    if len(low := table.index[table.ess < wanted]):
        notes.append(
            f"The effective sample size is under {wanted} for {listed(low)} (as low as "
            f"{table.ess.min():.0f}), so intervals are imprecise. Try more draws."
        )
    if (share := np.mean(samples["n_steps"] >= 2**MAX_DEPTH - 1)) > 0.05:
        notes.append(
            f"{share:.0%} of the trajectories hit the longest allowed: the data say little about "
            "some combination of coefficients. Try tighter priors or fewer terms."
        )
    converged = table.r_hat.max() <= _R_HAT_FAILS and diverging.mean() <= _DIVERGENT_SHARE_FAILS
    return bool(converged), tuple(notes)
