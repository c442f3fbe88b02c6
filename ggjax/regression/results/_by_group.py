"""What was found for each of many groups: in arrays where they share a design, else as fits."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ggjax.regression.estimation.batch._search import Maxima
from ggjax.regression.model._pool import (
    Pool,
    pool_from_format_1,
    pool_from_format_2,
    pool_from_format_3,
)
from ggjax.regression.results._fit import Fit

FORMAT = 4  # of a stored `Fits`


@dataclass(eq=False)
class Results:
    """Groups are known by their places. One with `n` 0 could not be fitted.

    Attributes:
        pooled: Whether a group's estimates are in the arrays, which have a line for each member.
        apart: The fits of the others.
        robust: Whether the covariances are sandwiches.
    """

    pool: Pool | None
    n: np.ndarray
    loglik: np.ndarray
    converged: np.ndarray
    message: list[str]
    notes: dict[int, tuple[str, ...]]
    pooled: np.ndarray
    coefficients: np.ndarray
    roots: np.ndarray
    errors: list[str]
    apart: dict[int, Fit]
    robust: bool

    @classmethod
    def empty(cls, count: int, pool: Pool | None, robust: bool) -> "Results":
        free = pool.spec.free if pool else np.zeros(0, bool)
        members = len(pool.members) if pool else 0
        return cls(
            pool,
            n=np.zeros(count, int),
            loglik=np.full(count, np.nan),
            converged=np.zeros(count, bool),
            message=["Converged."] * count,
            notes={},
            pooled=np.zeros(count, bool),
            coefficients=np.full((members, len(free)), np.nan),
            roots=np.full((members, len(free), free.sum()), np.nan),
            errors=[""] * members,
            apart={},
            robust=robust,
        )

    @cached_property
    def member_of(self) -> np.ndarray:
        """Each group's place in the pool, or -1."""
        places = np.full(len(self.n), -1)
        if self.pool:
            places[self.pool.members] = np.arange(len(self.pool.members))
        return places

    def add_batch(self, maxima: Maxima) -> None:
        assert self.pool is not None
        pool, regular = self.pool, maxima.regular
        groups = pool.members[regular]
        self.n[groups] = pool.runs.total(pool.spec.weights > 0)[regular]
        self.loglik[groups] = maxima.loglik[regular]
        self.converged[groups] = self.pooled[groups] = True
        self.coefficients[regular] = maxima.coefficients[regular]
        self.roots[regular], self.errors = maxima.roots[regular], maxima.errors
        self.notes |= {int(pool.members[member]): own for member, own in maxima.notes.items()}

    def add(self, group: int, fit: Fit | str) -> None:
        """One group's fit, or why it has none."""
        if isinstance(fit, str):
            self.message[group] = fit
            return
        state, member = fit._state(), self.member_of[group]
        self.n[group], self.loglik[group] = fit.n, state["loglik"]
        self.converged[group], self.message[group] = fit.converged, fit.message
        if fit.notes:
            self.notes[group] = fit.notes
        if self.pool and member >= 0 and _coding(fit._spec) == _coding(self.pool.spec):
            self.coefficients[member], self.roots[member] = state["coefficients"], state["root"]
            self.pooled[group], self.errors[member] = True, state["errors"]
        else:
            self.apart[group] = fit

    def failures(self) -> dict[int, str]:
        return {group: self.message[group] for group in np.flatnonzero(~self.converged).tolist()}

    def fit(self, group: int) -> Fit:
        if group in self.apart:
            return self.apart[group]
        if not (self.pool and self.pooled[group]):
            raise ValueError(self.message[group])
        member = self.member_of[group]
        state = {
            "coefficients": self.coefficients[member].copy(),
            "root": self.roots[member].copy(),
            "errors": self.errors[member],
            "robust": self.robust,
            "loglik": self.loglik[group],
            "converged": bool(self.converged[group]),
            "message": self.message[group],
            "notes": self.notes.get(group, ()),
        }
        return Fit(self.pool.spec_of(member), state)

    def to_state(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return state | {"pool": self.pool and self.pool.to_state(), "format": FORMAT}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Results":
        fields = dict(state)
        pool, number = fields.pop("pool"), fields.pop("format", 1)  # 1 did not repeat it here
        if number == 1:
            pool = pool and pool_from_format_1(pool)
        if number <= 2:
            pool = pool and pool_from_format_2(pool)
            of_others = [fit._errors for fit in fields["apart"].values()]
            fields["robust"] = any("sandwich" in text for text in (*fields["errors"], *of_others))
        if number <= 3:
            pool = pool and pool_from_format_3(pool)
        return cls(pool and Pool.from_state(pool), **fields)


def _coding(spec: Any) -> list[Any]:
    return [spec.names, *(each.design.levels for each in spec.designs)]
