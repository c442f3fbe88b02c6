"""Predictions beside NumPy and SciPy, and each kind of model beside the generalized gamma.

python -m benchmarks.run models
"""

import functools
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import lifelines
import numpy as np
import pandas as pd
from scipy import special

import ggjax
from benchmarks.fits import FORMULA, race, table
from benchmarks.kernels import best_seconds
from ggjax.regression.prediction._background import Background

SURVIVAL = {
    "weibull": lambda w: np.exp(-np.exp(w)),
    "loglogistic": lambda w: 1 / (1 + np.exp(w)),
    "gengamma": lambda w, Q: (special.gammaincc if Q > 0 else special.gammainc)(
        Q**-2, np.exp(Q * w) / Q**2
    ),
}
MODELS: dict[str, dict[str, Any]] = {
    "Gompertz": {"family": "gompertz"},
    "power generalized Weibull": {"family": "pgw"},
    "three-knot spline": {"family": ggjax.Spline(3)},
    "generalized gamma, proportional hazards": {"family": "gengamma", "effect": "ph"},
    "general hazard": {"family": "pgw", "effect": "ph", "acceleration": "~ hormon + nodes"},
    "Weibull mixture cure": {"family": "weibull", "cure": "~ nodes"},
}


def design(data: pd.DataFrame) -> np.ndarray:
    return np.column_stack([np.ones(len(data)), data[["hormon", "nodes", "age"]]])


def lower_curve_by_hand(family: str, fit: ggjax.Fit, data: pd.DataFrame, times: Any) -> np.ndarray:
    X = design(data)
    curves = [
        SURVIVAL[family]((np.log(times) - X @ b[:4, None]) / np.exp(b[4]), *b[5:]).mean(0)
        for b in fit.coefficient_draws().to_numpy()
    ]
    return np.quantile(curves, 0.025, axis=0, method="nearest")


def average_survival(family: str, target: float) -> Iterator[dict[str, Any]]:
    """The lower end of the curve of 686 rows at 50 times."""
    data, times = table(), np.linspace(0.1, 7, 50)
    fit = ggjax.fit(FORMULA, data, family)
    by_hand = functools.partial(lower_curve_by_hand, family, fit, data, times)

    def ours(interval: str) -> np.ndarray:
        return fit.predict(times=times, average=True, interval=interval).lower.to_numpy()

    peer = "SciPy" if family == "gengamma" else "NumPy"
    for interval, goal in (("draws", target), ("delta", 25)):
        work = f"{family} average survival, {interval}"
        yield race(work, by_hand, functools.partial(ours, interval), goal, peer)


def life_years() -> dict[str, Any]:
    """The discounted all-cause gain for the colon trial, beside its curves at as many times."""
    rates = ggjax.LifeTable(ggjax.datasets.load("us_life_table"), "years")
    data, formula = (
        ggjax.datasets.load("colon_death"),
        "Surv(years, status) ~ treated + node4 + age",
    )
    fit = ggjax.fit(formula, data, "weibull", cure="~ treated + node4", background=rates)
    gain = functools.partial(fit.contrast, {"treated": 1}, {"treated": 0}, all_cause=True)
    mean = functools.partial(gain, "rmst", times=50, discount=0.035)
    spy = {"autospec": True, "side_effect": Background.node_weights}
    with mock.patch.object(Background, "node_weights", **spy) as calls:
        mean()
    nodes = np.mean([(call.args[1].shape[1] - 1) * call.args[2] for call in calls.call_args_list])
    curves = functools.partial(gain, "survival", times=np.geomspace(0.01, 50, round(nodes)))
    return _beside("discounted all-cause life-years gained", "its survival curves", curves, mean)


def spline() -> dict[str, Any]:
    """With the same knots and terms. lifelines' terms act on time, so the answers differ."""
    data = table()
    ours = functools.partial(ggjax.fit, FORMULA, data, ggjax.Spline(2))
    knots = list(np.log(ours().knots))
    terms = {"beta_": "0 + hormon + nodes + age", **{f"gamma{i}_": "1" for i in range(4)}}

    def peer() -> None:
        with warnings.catch_warnings(action="ignore"):
            lifelines.CRCSplineFitter(knots=knots).fit(data, "years", "status", regressors=terms)

    return _beside("spline fit, warm, 686 rows", "lifelines", peer, ours) | {"target": None}


def _beside(work: str, name: str, peer: Any, ours: Any) -> dict[str, Any]:
    times = dict(
        zip(("peer_seconds", "our_seconds"), best_seconds(peer, ours, rounds=4), strict=True)
    )
    return {"work": work, "peer": name, **times, "target": 1 / 3}


def measure() -> list[dict[str, Any]]:
    targets = {"weibull": 1.5, "loglogistic": 1.5, "gengamma": 6}
    rows = [row for pair in targets.items() for row in average_survival(*pair)]
    plain = functools.partial(ggjax.fit, FORMULA, table())
    with warnings.catch_warnings(action="ignore", category=ggjax.FitWarning):
        for name, options in MODELS.items():
            ours = functools.partial(plain, **options)
            rows.append(_beside(f"{name} fit, warm", "our gengamma fit", plain, ours))
    return [*rows, spline(), life_years()]
