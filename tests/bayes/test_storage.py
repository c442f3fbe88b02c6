"""Stored Bayesian fits."""

import pickle
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import ggjax


def test_a_pickle_of_the_fourth_format_still_opens():
    """Never make this file again. It holds a Weibull's fit to 40 rows of gbsg, weighed by grade."""
    stored = pickle.loads((Path(__file__).parent / "format_4.pickle").read_bytes())
    right = "cr(age, df=2, constraints='center') + poly(size, 2) + scale(nodes)"
    assert stored.formula == f"Surv(rfstime, status) ~ {right}"
    assert stored._spec.weighed_by == "grade"
    peer = formulaic.model_matrix(right, ggjax.datasets.load("gbsg")[:680:17]).model_spec
    rows = pd.DataFrame({"age": [20, 50, 90], "size": [1, 30, 200], "nodes": [0, 3, 60]})
    expected = peer.get_model_matrix(rows).to_numpy() @ stored.coefficients.filter(regex="^mu:")
    assert_allclose(stored.parameters(rows).mu, expected, rtol=1e-12)


def test_a_pickle_of_the_fifth_format_still_opens():
    """Never make this file again. It holds 50 draws of a lognormal with sigma fixed at 0.3."""
    stored = pickle.loads((Path(__file__).parent / "format_5.pickle").read_bytes())
    assert stored.formula == "time ~ year + (1 + year | site)"
    assert stored.priors["mu:sd(year|site)"] == "Uniform(low=0.04, high=0.06)"
    assert stored.coefficient_draws()["mu:sd(year|site)"].between(0.04, 0.06).all()
    own = stored.data.query("site == 7")  # of 30 rows, so that it is hardly shrunk
    middle = {"year": [own.year.mean()], "site": 7}
    assert_allclose(stored.parameters(middle).mu, np.log(own.time).mean(), atol=0.03)
    rows = {"year": stored.data.year.mean() + np.array([0, 100]), "site": [None, 7]}
    assert np.isfinite(stored.prior_predictive(rows, draws=3)).all()
