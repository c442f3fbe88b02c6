"""Estimates by L-moments, and their parametric bootstrap.

The bootstrap is inverted: each simulated sample gives the parameters under which it would have had
the observed L-moments. Refitting samples of the fitted law instead gives intervals for return
levels that are too low.
"""

from typing import Any

import numpy as np

from ggjax.regression.design._messages import counted, refuse_rows
from ggjax.regression.model._l_moments import exprel
from ggjax.regression.model._spec import Spec

DRAWS = 1000  # on which standard errors rest
_CELLS_AT_ONCE = 1 << 17
_METHOD = "method='lmoments'"


def refuse_unsuited(spec: Spec) -> None:
    """L-moments are of a plain sample, in one piece."""
    for parameter, design in zip(spec.family.parameters, spec.designs, strict=True):
        if not (design.constant and design.has_intercept):
            raise ValueError(
                f"{_METHOD} takes no covariates, but {parameter.name} has '~ {design.text}'"
            )
    response, index = spec.response, spec.data.index
    refuse_rows(~response.exact, index, f"{_METHOD} cannot take the censoring")
    refuse_rows(response.delayed, index, f"{_METHOD} cannot take the delayed entry")


class _Sample:
    """L-moments as sums of the gaps between ordered values, which are never negative.

    Where the law has no location, the values start with its threshold.
    """

    def __init__(self, spec: Spec) -> None:
        family, n = spec.family, len(spec.data)
        assert family.search.l_moments is not None
        self.variates, self.size = family.search.l_moments.variates, n
        self.located, self.shaped = (bool(family.with_role(r)) for r in ("location", "shape"))
        if n <= len(family.parameters):
            raise ValueError(f"{counted(n, 'value')} are too few for {len(spec.names)} parameters")
        values = np.sort(spec.response.lower)
        values = values if self.located else np.append(family.constants[0], values)
        below = np.arange(int(self.located), n, dtype=float)  # how many lie below each gap
        mean, scale = (n - below) / n, below * (n - below) / (n * (n - 1))
        # xi is a function of the ratio of the last two: for the GEV, of l2 + l3 to l2 - l3.
        sides = [scale, mean * (n - 1 - below) / (n - 1)]
        if self.located:
            sides = [2 * scale * each / (n - 2) for each in (below - 1, n - 1 - below)]
        self.weights = np.column_stack([mean, scale, *sides])
        mean, self.l2, high, low = np.diff(values) @ self.weights
        if not (min(high, low) if self.shaped else self.l2) > 1e-12 * self.l2:
            raise ValueError(f"{_METHOD} needs more distinct values: all, or all but one, are tied")
        self.l1, self.high, self.low = values[0] + mean, high, low
        moments = self.l1, self.l2, (high - low) / 2
        self.estimate = np.array(family.search.l_moments.solve(*moments, *family.constants))

    def matching(self, variates: np.ndarray) -> np.ndarray:
        """For each line of sorted draws of the standard law at xi = 0, the coefficients."""
        y = variates if self.located else np.pad(variates, ((0, 0), (1, 0)))
        gaps = np.diff(y)

        def sums(lines: Any, xi: np.ndarray) -> np.ndarray:
            """Those of (exp(xi·y) - 1)/xi, whose gaps have a closed form."""
            xi, own = xi[:, None], gaps[lines]
            return (np.exp(xi * y[lines, :-1]) * own * exprel(xi * own) @ self.weights).T

        xi = self._shapes(sums, len(y)) if self.shaped else np.zeros(len(y))
        mean, l2, *_ = sums(slice(None), xi)
        scale = self.l2 / l2
        location = self.l1 - scale * (y[:, 0] * exprel(xi * y[:, 0]) + mean)
        return np.column_stack([location] * self.located + [np.log(scale)] + [xi] * self.shaped)

    def _shapes(self, sums: Any, count: int) -> np.ndarray:
        """The secant method on the log of the ratio, which rises with xi, kept in a bracket."""
        result, lines = np.empty(count), np.arange(count)

        def miss(xi: np.ndarray) -> np.ndarray:
            *_, high, low = sums(lines, xi)
            found = np.log(high / low * self.low / self.high)
            return np.where(np.isnan(found), np.sign(xi) * np.inf, found)

        last = np.full(count, self.estimate[-1])
        last_miss, least, most = miss(last), np.full(count, -np.inf), np.full(count, np.inf)
        slope = np.ones(count)
        for _ in range(100):
            least, most = np.where(last_miss < 0, last, least), np.where(last_miss > 0, last, most)
            reach = 1 + np.abs(last)
            xi = last - np.clip(np.nan_to_num(last_miss / slope), -reach, reach)
            inside = (xi > least) & (xi < most) | (last_miss == 0)
            halved = (np.maximum(least, last - reach) + np.minimum(most, last + reach)) / 2
            result[lines] = xi = np.where(inside, xi, halved)
            if not (going := np.abs(xi - last) > 1e-7 * reach).any():
                break
            state = lines, xi, last, last_miss, least, most
            lines, xi, last, last_miss, least, most = (each[going] for each in state)
            found = miss(xi)
            slope, last, last_miss = (found - last_miss) / (xi - last), xi, found
            slope = np.where((slope > 0) & (slope < np.inf), slope, 1e-9)
        return result


def bootstrap(spec: Spec, count: int, seed: int) -> np.ndarray:
    """`count` draws of the coefficients, one a line."""
    sample, generator = _Sample(spec), np.random.default_rng(seed)
    draws, step = np.empty((count, len(spec.names))), max(_CELLS_AT_ONCE // sample.size, 1)
    for start in range(0, count, step):
        shape = min(step, count - start), sample.size
        variates = np.sort(sample.variates(generator, size=shape))
        with np.errstate(all="ignore"):
            draws[start : start + step] = sample.matching(variates)
    return draws


def l_moment_estimates(spec: Spec) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """The coefficients, a root of their bootstrap covariance, and any cautions."""
    coefficients, draws = _Sample(spec).estimate, bootstrap(spec, DRAWS, 0)
    triangle = np.asarray(np.linalg.qr(draws - draws.mean(axis=0), mode="r"))
    return coefficients, triangle.T / np.sqrt(DRAWS - 1), tuple(_cautions(spec, coefficients))


def _cautions(spec: Spec, coefficients: np.ndarray) -> list[str]:
    family, cautions = spec.family, []
    if family.support is None:
        return []
    location, log_scale, xi = family.support(*family.arguments(list(coefficients)))
    if (outside := xi * (spec.response.lower - location) <= -np.exp(log_scale)).any():
        cautions.append(
            f"The fitted law has its {'upper' if xi < 0 else 'lower'} end at "
            f"{location - np.exp(log_scale) / xi:.6g}, and the data hold "
            f"{counted(int(outside.sum()), 'value')} beyond it. Try maximum likelihood."
        )
    if xi >= 0.5:
        cautions.append(
            "With xi above 0.5 the L-moments have no variance, and the estimate of xi, which "
            "cannot exceed 1, is apt to be too low. Try maximum likelihood."
        )
    return cautions
