"""Which slopes are time ratios and hazard ratios, judged on the textbook's curves."""

import numpy as np
import pytest

from ggjax.regression.model._build import Wanted, build_spec
from ggjax.regression.prediction._effects import effects
from tools.textbook_models import Case

NONMIXTURE = {"cure_model": "nonmixture"}


def ratios(terms, data, family="weibull", **options):
    """For made-up coefficients, so that nothing compiles."""
    model = build_spec(Wanted(f"years ~ {terms}", family, **options), data)
    theta = np.random.default_rng(0).uniform(0.2, 0.6, len(model.names))
    table = effects(model, np.tile(theta, (2, 1)), 0.95)
    return table.reindex(columns=["time_ratio", "hazard_ratio"]), dict(
        zip(model.names, theta, strict=True)
    )


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("weibull", {}),
        ("weibull", {"ancillary": {"sigma": "~ age"}}),
        ("weibull", {"cure": "~ stage", **NONMIXTURE}),
        ("weibull", {"cure": "~ age", "effect": "ph", **NONMIXTURE}),
        ("lognormal", {"effect": "ph", "acceleration": "~ age"}),
        ("lognormal", {"effect": "ph", "ancillary": {"mu": "~ stage"}}),
        ("gompertz", {"ancillary": {"growth": "~ age"}}),
    ],
)
def test_a_ratio_is_given_just_where_the_curves_have_one(years, family, options):
    table, theta = ratios("age + stage", years.assign(stage=years.nodes), family, **options)
    times, others = np.array([0.2, 0.5, 0.9]), np.array([0.3, 0.3, 0.8])
    for name in ("age", "stage"):
        before, after = (
            Case(family, {}, options).curve(theta, {"age": others, "stage": others} | {name: value})
            for value in (0, 1)
        )
        truths = after.isf(before.sf(times)) / times, after.hazard(times) / before.hazard(times)
        given = table.filter(regex=f":{name}$", axis=0).max()
        for truth, ratio in zip(truths, given, strict=True):
            constant = np.allclose(truth, truth[0], rtol=1e-6)
            assert ratio == pytest.approx(truth[0] if constant else np.nan, nan_ok=True)


@pytest.mark.parametrize(
    ("terms", "sigma", "kept"),
    [
        ("log(size) + C(hormon) + age:size", "size", ["C(hormon)[T.1]"]),
        ("hormon * nodes", "I(nodes > 3)", ["hormon"]),
        ("grade + age", "age", ["grade[T.early stage]"]),
        ("0 + grade + age", "1", ["age"]),
    ],
)
def test_terms_are_matched_by_the_columns_that_they_read(years, terms, sigma, kept):
    data = years.assign(grade=np.where(years.nodes < 3, "early stage", "advanced"))
    table, _ = ratios(terms, data, ancillary={"sigma": f"~ {sigma}"})
    assert list(table.time_ratio.dropna().index) == [f"mu:{name}" for name in kept]


def test_a_mixtures_ratios_are_those_of_the_uncured(years):
    table, theta = ratios("age", years, cure="~ age")
    assert table.time_ratio["mu:age"] == pytest.approx(np.exp(theta["mu:age"]))
