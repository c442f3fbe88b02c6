"""Batches of fits with group terms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ggjax
from tests.regression.batches.groups import OneWay, caught

MODELS = {site: OneWay.drawn(range(10), 10, seed) for seed, site in enumerate("ab")}


@pytest.fixture(scope="module")
def fits():
    """Site c has one group, and so no fit."""
    tables = [model.table.assign(site=site) for site, model in MODELS.items()]
    table = pd.concat([*tables, tables[0][:10].assign(site="c")], ignore_index=True)
    with pytest.warns(ggjax.FitWarning, match="site 'c'.*two groups or more"):
        return ggjax.fit_many("t ~ . + (1 | g)", table, "site", "lognormal", quadrature=3)


def test_each_has_its_own_standard_deviation(fits):
    estimates = fits.summary()["estimate"]
    for site, model in MODELS.items():
        assert_allclose(estimates[site], [model.mean, np.log(model.sigma), model.sd], atol=1e-5)
        assert fits[site].quadrature == 3
    assert estimates["c"].isna().all()
    assert estimates["c"].index[-1] == "mu:sd(Intercept|g)"


def test_predictions_say_whom_they_are_for(fits):
    with caught():
        own = fits.predict({"g": [2, None]}, times=[1, 2], draws=20)
        average = fits.predict(None, times=[1, 2], marginal=True, interval="delta")
    for site, model in MODELS.items():
        centres = model.mean + np.array([[model.effects[2]], [0]])
        wanted = stats.norm.sf(np.log([1, 2]), centres, model.sigma).ravel()
        assert_allclose(own.estimate[own.site == site], wanted, atol=1e-5)
        wanted = stats.norm.sf(np.log([1, 2]), model.mean, np.hypot(model.sigma, model.sd))
        assert_allclose(average.estimate[average.site == site], wanted, atol=1e-5)
    assert list(own.applies_to[:8]) == ["fitted g", "fitted g", "new g", "new g"] * 2
    assert list(average.applies_to.fillna("")) == ["average over groups"] * 4 + [""] * 2


def test_an_interval_without_the_effects_is_refused(fits):
    with pytest.raises(ValueError, match="would leave out the uncertainty of the group effects"):
        fits.predict(None, "median", interval="delta")


def test_kaplan_meier_refuses_a_group_term():
    with pytest.raises(ValueError, match=r"no group term such as \(1 \| g\).*write g"):
        ggjax.kaplan_meier("t ~ (1 | g)", MODELS["a"].table)
