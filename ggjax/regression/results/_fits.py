"""The result of `fit_many`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ggjax.regression.design._grouping import group_named
from ggjax.regression.design._messages import check_level, counted, unknown
from ggjax.regression.design._table import table_from_state, table_to_state
from ggjax.regression.results._by_group import FORMAT, Results
from ggjax.regression.results._fit import SUMMARY_COLUMNS, Fit, wald_figures
from ggjax.regression.results._predicting_many import predict_groups


class Fits:
    """A fit for each group, made by `ggjax.fit_many`.

    `fits[group]` is an ordinary `Fit`; with several `by` columns, a group is a tuple. Iterating
    gives the groups.
    """

    __module__ = "ggjax"  # the name under which pickles find it

    def __init__(self, keys: pd.Index, results: Results) -> None:
        self._keys, self._results = keys, results

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __contains__(self, group: Any) -> bool:
        return self._place(group) is not None

    def __getitem__(self, group: Any) -> Fit:
        """One group's fit.

        Raises:
            KeyError: If there is no such group.
            ValueError: If it could not be fitted, with the reason.
        """
        if (place := self._place(group)) is None:
            raise KeyError(str(unknown("group", group, self._keys[:1000])))
        if not self._results.n[place]:
            name, reason = group_named(self._keys, place), self._results.message[place]
            raise ValueError(f"{name} could not be fitted: {reason}")
        return self._results.fit(place)

    def _place(self, group: Any) -> int | None:
        levels = self._keys.nlevels
        if levels > 1 and not (isinstance(group, tuple) and len(group) == levels):
            return None
        place = self._keys.get_loc(group) if group in self._keys else None
        return int(place) if isinstance(place, int | np.integer) else None

    def _series(self, name: str, values: Any) -> pd.Series:
        return pd.Series(values, self._keys, name=name, copy=True)

    @property
    def n(self) -> pd.Series:
        """The rows that each group's fit used: for peaks, the peaks. 0 where there is no fit."""
        return self._series("n", self._results.n)

    @property
    def loglik(self) -> pd.Series:
        """Each group's log-likelihood. NaN where there is no fit, or one by L-moments."""
        return self._series("loglik", self._results.loglik)

    @property
    def converged(self) -> pd.Series:
        """Whether each group's search ended at a maximum."""
        return self._series("converged", self._results.converged)

    @property
    def message(self) -> pd.Series:
        """For each group, why it did not converge or could not be fitted, or that it did."""
        return self._series("message", self._results.message)

    @property
    def notes(self) -> pd.Series:
        """Each group's cautions, as a tuple that is usually empty."""
        return self._series("notes", [self._results.notes.get(i, ()) for i in range(len(self))])

    @property
    def coefficients(self) -> pd.DataFrame:
        """The estimates, with a line a group. NaN where a group lacks a coefficient."""
        places, names, figures = self._summary_lines(None)
        columns, labels = pd.factorize(names)
        values = np.full((len(self), len(labels)), np.nan)
        values[places, columns] = figures[:, 0]
        return pd.DataFrame(values, self._keys, list(labels))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Every group's `Fit.summary`, indexed by the group and then the `coefficient`.

        A group that could not be fitted has lines of NaN.
        """
        check_level(level)
        places, names, figures = self._summary_lines(level)
        keys = self._keys[places]
        levels = [*map(keys.get_level_values, range(keys.nlevels)), names]
        index = pd.MultiIndex.from_arrays(levels, names=[*keys.names, "coefficient"])
        return pd.DataFrame(figures, index, list(SUMMARY_COLUMNS))

    def _summary_lines(self, level: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each line's group, its coefficient's name, and its figures: without a level, one."""
        results = self._results
        usual = self._example()._spec
        others = np.setdiff1d(np.arange(len(self)), list(results.apart))
        labels = usual.names + usual.spread_names * bool(level)
        figures = np.full((len(self), len(labels), 4 if level else 1), np.nan)
        if results.pooled.any():
            members = results.member_of[results.pooled]
            found = results.coefficients[members], results.roots[members]
            figures[results.pooled] = (
                wald_figures(*found, usual.free, level) if level else found[0][..., None]
            )
        names = np.tile(np.array(labels, object), len(others))
        parts = [
            (others.repeat(len(labels)), names, figures[others].reshape(-1, figures.shape[-1]))
        ]
        for place, fit in results.apart.items():
            table = fit.summary(level) if level else fit.coefficients.to_frame()
            parts.append(
                (np.full(len(table), place), table.index.to_numpy(object), table.to_numpy())
            )
        places, names, figures = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(places, kind="stable")
        return places[order], names[order], figures[order]

    def _example(self) -> Fit:
        results = self._results
        return results.fit(
            int((results.pooled if results.pooled.any() else results.n > 0).argmax())
        )

    def predict(
        self,
        newdata: Any = None,
        what: str = "survival",
        *,
        times: Any = None,
        probs: Any = None,
        periods: Any = None,
        level: float | None = 0.95,
        interval: str = "draws",
        draws: int = 1000,
        seed: int = 0,
        **options: Any,
    ) -> pd.DataFrame:
        """Every group's `Fit.predict`, which describes the arguments, in one table.

        Args:
            newdata: If it has the `by` columns, each row goes to its own group; otherwise every
                row goes to every group. By default each group's fitted rows, or one row if there
                are no covariates.
            interval: "delta" is much the quicker for many groups. With group terms it needs
                `marginal=True`.
            **options: The other options of `Fit.predict`. With any but `mesh` and one `given` time,
                the groups are taken one by one.

        Returns:
            A long table: the `by` columns; `row`, unless there is one a group by default; `time`,
            `prob` or `period` if there is one; and `estimate`, `lower` and `upper`. They are NaN
            where a group has no such prediction, and one warning counts those groups. With group
            terms, `applies_to` comes last.
        """
        options |= {"times": times, "probs": probs, "periods": periods, "level": level}
        options |= {"interval": interval, "draws": draws, "seed": seed}
        return predict_groups(self._keys, self._results, self._example(), newdata, what, options)

    def __repr__(self) -> str:
        spec, results = self._example()._spec, self._results
        failed, cautioned = (~results.converged).sum(), len(results.notes)
        status = f"{len(self) - failed:,} converged"
        status += f", {failed:,} did not (see .message)" * bool(failed)
        status += f", {cautioned:,} with cautions (see .notes)" * bool(cautioned)
        groups = f"{counted(len(self), 'group')} by {', '.join(self._keys.names)}: {status}"
        table = self.coefficients.to_string(max_rows=10, float_format="{:.5g}".format)
        return f"{spec.family.title} regression: {spec.formula}\n{groups}\n\n{table}"

    def __getstate__(self) -> dict[str, Any]:
        keys = table_to_state(self._keys.to_frame(index=False))
        return {"format": FORMAT, "keys": keys, "results": self._results.to_state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError("these fits were stored by a later ggjax; upgrade to open them")
        keys = table_from_state(state["keys"])
        self._keys = keys.set_index(list(keys.columns)).index
        self._results = Results.from_state(state["results"])
