"""Tables of many groups, and the contract that each group gets what `fit` gives it alone."""

import contextlib
import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import stats

import ggjax
from ggjax.regression._fit_many import _Job


def stacked(groups, seed=0):
    """A table from each group's columns, with the rows shuffled."""
    table = pd.concat([pd.DataFrame(own).assign(g=name) for name, own in groups.items()])
    return table.sample(frac=1, random_state=seed).reset_index(drop=True)


def floods(rng, size, xi=0.1):
    return {"y": stats.genextreme.rvs(-xi, 100, 30, size=size, random_state=rng)}


def gauges(count=14):
    rng = np.random.default_rng(0)
    return {f"plain {i:02}": floods(rng, 25 + 7 * i) for i in range(count)}


def lifetimes(rng, size, Q=1.0, unit=1.0):
    x, arm = rng.normal(size=size), np.resize(list("abc"), size)
    time = np.exp(0.4 * x + 0.6 * np.log(rng.gamma(Q**-2, size=size) * Q * Q) / Q)
    end = rng.uniform(0.5, 6, size)
    columns = {"t": unit * np.minimum(time, end), "e": 1 * (time <= end), "x": x, "arm": arm}
    return columns | {"w": rng.integers(1, 4, size), "ward": rng.integers(0, 9, size)}


def parts(count=14, size=45, **options):
    rng = np.random.default_rng(1)
    return {f"plain {i:02}": lifetimes(rng, size + i, **options) for i in range(count)}


@contextlib.contextmanager
def caught():
    """The texts of the `FitWarning`s, once the block has ended."""
    texts = []
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always", ggjax.FitWarning)
        yield texts
    texts += [str(each.message) for each in found]


def fit_many(formula, table, family, by="g", **options):
    """The fits, the groups that went through `fit`'s own search, and the warnings."""
    with mock.patch.object(_Job, "fit", autospec=True, side_effect=_Job.fit) as alone:  # noqa: SIM117
        with caught() as said:
            fits = ggjax.fit_many(formula, table, by, family, progress_bar=False, **options)
    return fits, {list(fits)[call.args[1]] for call in alone.call_args_list}, said


def assert_as_alone(fits, formula, table, family, **options):
    summary = fits.summary()
    for group, rows in table.groupby("g"):
        try:
            with caught():
                alone = ggjax.fit(formula, rows, family, **options)
        except ValueError as refusal:
            assert (fits.converged[group], fits.message[group]) == (False, str(refusal))
            assert summary.loc[group].isna().all().all()
            continue
        own, wanted = fits[group], alone.summary()
        verdict = alone.converged, alone.message, alone.notes, alone.n
        assert (own.converged, own.message, own.notes, own.n) == verdict
        series = fits.converged, fits.message, fits.notes, fits.n
        assert tuple(each[group] for each in series) == verdict
        assert own.data.equals(alone.data)
        assert str(own).splitlines()[:2] == str(alone).splitlines()[:2]
        if alone.method == "mle":
            assert_allclose([fits.loglik[group], own.loglik], alone.loglik, rtol=1e-10)
        for found in (own.summary(), summary.loc[group]):
            assert list(found.index) == list(wanted.index)
            assert_allclose(found, wanted, rtol=1e-6, atol=1e-6)


class OneWay(NamedTuple):
    """Balanced groups `g` of lognormal times `t`, and their maximum likelihood in closed form."""

    table: pd.DataFrame
    mean: float
    sigma: float
    sd: float
    effects: pd.Series

    @classmethod
    def drawn(cls, labels, size, seed=0):
        rng, g = np.random.default_rng(seed), np.repeat(labels, size)
        y = pd.Series(rng.normal(size=len(labels)).repeat(size) + rng.normal(0, 0.4, len(g)))
        means, within = y.groupby(g).mean(), y.groupby(g).var().mean()
        between = means.var(ddof=0) - within / size
        effects = (means - y.mean()) * between / means.var(ddof=0)
        table = pd.DataFrame({"g": g, "t": np.exp(y)})
        return cls(table, y.mean(), within**0.5, between**0.5, effects)
