"""Stored Bayesian fits."""

import pickle
from pathlib import Path

import formulaic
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
