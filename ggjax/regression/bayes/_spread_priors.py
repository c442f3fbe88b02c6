"""The priors of a group term's standard deviations and correlations.

They are independent laws of its `scales`: each standard deviation's log, and then each pair's
partial correlation given the columns before both. Under LKJ those are scaled Betas (Lewandowski,
Kurowicka and Joe 2009), and any values of them make a correlation matrix.
"""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist

from ggjax.distributions._support import as_between
from ggjax.regression.bayes._chosen import Chosen, checked_prior, in_words
from ggjax.regression.design._messages import listed
from ggjax.regression.model._group_terms import FRAILTY_SD, GroupTerm
from ggjax.regression.model._spec import Spec

_LKJ = "LKJ"


class SpreadPrior(NamedTuple):
    """One of `chosen` for each scale.

    Attributes:
        uncentring: From the effects that the priors are on, to the user's. By default a correlated
            intercept is that at its slopes' means, so that their origins cannot matter.
    """

    chosen: tuple[Chosen, ...]
    uncentring: Any

    @property
    def width(self) -> int:
        return len(self.uncentring)

    @property
    def is_centred(self) -> bool:
        return bool(np.triu(self.uncentring, 1).any())

    def root(self, scales: Any, xp: Any = np) -> Any:
        """The Cholesky factor of the centred effects' covariance, on the last two axes."""
        width = self.width
        sds = xp.exp(scales[..., :width, None])
        if len(self.chosen) == width:
            return sds * np.eye(width, dtype=sds.dtype)
        places = {pair: width + i for i, pair in enumerate(itertools.combinations(range(width), 2))}
        cells = []
        for row in range(width):
            left = sds[..., row, 0]
            for column in range(row):
                partial = scales[..., places[column, row]]
                cells.append(left * partial)
                left = left * xp.sqrt((1 - partial) * (1 + partial))
            cells += [left, *[xp.zeros_like(left)] * (width - row - 1)]
        return xp.stack(cells, axis=-1).reshape(*scales.shape[:-1], width, width)

    def entries(self, term: GroupTerm, scales: np.ndarray) -> np.ndarray:
        """The same covariances, as the term itself holds them."""
        root = np.linalg.solve(term.frame, self.uncentring) @ self.root(scales)
        root = np.asarray(np.linalg.qr(root.mT, mode="r")).mT
        root = root * np.copysign(1, np.diagonal(root, axis1=-2, axis2=-1))[..., None, :]
        return root[..., *term.places]  # type: ignore[no-any-return]

    def describe(self, term: GroupTerm) -> dict[str, str]:
        texts, where = {}, " at the covariates' means" * self.is_centred
        for i, (name, each) in enumerate(zip(term.spread_names, self.chosen, strict=True)):
            text = in_words(each.law)
            if each.name == _LKJ:  # the last pair's Beta has the concentration itself
                concentration = in_words(self.chosen[-1].law.concentration0)
                text = f"LKJ({self.width}, {concentration})"
            moved = i == 0 or (i >= self.width and term.pairs[i - self.width][0] == 0)
            texts[name] = text + where * moved
        return texts


def taken_by_groups(spec: Spec, given: Mapping[str, Any]) -> dict[str, Any]:
    """The priors that are meant for group terms, which must then be theirs."""
    names, taken = spec.spread_names, {}
    for name, law in given.items():
        if name in names:
            taken[name] = law
        elif name == FRAILTY_SD:
            advice = f"; the group terms have {listed(names)}" if names else ""
            raise ValueError(f"there is a prior for {FRAILTY_SD!r}, but no frailty={advice}")
        elif name not in spec.names and any(mark in str(name) for mark in ("|", "sd(", "cor(")):
            known = f"the group terms have {listed(names, 12)}" if names else "it has no group term"
            raise ValueError(
                f"there is a prior for {name!r}, which is no standard deviation or correlation of "
                f"this model: {known}"
            )
    return taken


def spread_priors(
    spec: Spec, units: np.ndarray, given: Mapping[str, Any]
) -> tuple[SpreadPrior, ...]:
    """Each term's defaults, with `given` in place of some. `units` are the predictors'."""
    found = []
    for term in spec.groups:
        position = spec.position_of(term)
        # Where a covariate is expected to do less than a unit, as to a shape, so is a group.
        size = units[position] * min(spec.family.parameters[position].prior.slope_sd, 1)
        found.append(_of_term(term, size, given))
    return tuple(found)


def _of_term(term: GroupTerm, size: float, given: Mapping[str, Any]) -> SpreadPrior:
    width, names = term.width, term.spread_names
    uncentring, per_unit = np.eye(width), np.linalg.norm(term.frame, axis=1)
    as_printed = any(name in given for name in (names[0], *names[width:]))
    if term.pairs and term.design.names[0] == "Intercept" and not as_printed:
        inverse = np.linalg.inv(term.frame)
        means = inverse[:, 0] @ inverse[:, 1:]
        # What rounding leaves of a centred column's mean is no reason to centre it again.
        uncentring[0, 1:], per_unit[0] = -means * (np.abs(means) * per_unit[1:] > 1e-12), 1
    sds = [
        checked_prior(name, given.get(name, dist.HalfNormal(size * own)), -1, "log")
        for name, own in zip(names, per_unit, strict=False)
    ]
    return SpreadPrior((*sds, *_of_correlations(term, given)), uncentring)


def _of_correlations(term: GroupTerm, given: Mapping[str, Any]) -> list[Chosen]:
    named = [name for name in term.spread_names[term.width :] if name in given]
    concentrations = set()
    for name in named:
        if not isinstance(law := given[name], dist.LKJ | dist.LKJCholesky):
            return [_of_one_correlation(term, name, law)]
        if law.shape() != (term.width, term.width):
            raise ValueError(
                f"{term} has {term.width} effects, so the prior for {name} must be "
                f"LKJ({term.width}, one concentration), not of the shape {law.shape()}"
            )
        concentrations.add(float(law.concentration))
    if len(concentrations) > 1:
        raise ValueError(f"one LKJ law covers all of {listed(named)}, but they are given several")
    if not 0 < (concentration := next(iter(concentrations), 1.0)) < np.inf:
        raise ValueError(f"the LKJ law for {named[0]} needs a positive concentration")
    shapes = [concentration + (term.width - 2 - first) / 2 for first, _ in term.pairs]
    laws = [checked_prior(_LKJ, dist.Beta(each, each), -1, "identity") for each in shapes]
    return [dataclasses.replace(each, factor=0.5, shift=0.5, name=_LKJ) for each in laws]


def _of_one_correlation(term: GroupTerm, name: str, law: Any) -> Chosen:
    chosen = checked_prior(name, law, -1, "identity")
    if term.width > 2:
        raise ValueError(
            f"the correlations of {term} bound each other, so give {name} the law of them all, "
            f"such as LKJ({term.width}, 2)"
        )
    support = as_between(law.support)
    if support.lower_bound < -1 or support.upper_bound > 1:
        raise ValueError(
            f"{name} is a correlation, so its prior must lie in [-1, 1], as LKJ(2, 2) and "
            "Uniform(0, 1) do"
        )
    return chosen
