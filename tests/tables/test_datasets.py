import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ggjax import datasets

ROWS = {
    "gbsg": 686,
    "lung": 227,
    "motorette": 40,
    "motorette_hot": 30,
    "breast_cosmesis": 95,
    "channing": 458,
    "colon_death": 929,
    "colon_recurrence": 929,
    "eyes": 394,
    "kidney": 76,
    "sleep": 180,
    "us_life_table": 16_500,
    "portpirie": 65,
    "rain": 17_531,
    "simulated_floods": 40,
}


@pytest.mark.parametrize("name", datasets.names())
def test_each_table_matches_its_description(name):
    table, about = datasets.load(name), datasets.describe(name)
    assert len(table) == ROWS[name]
    assert list(table.columns) == list(about.columns)
    assert about.source in str(about)


def test_the_hot_motorettes_are_those_above_150_degrees():
    full = datasets.load("motorette")
    hot = full[full.temp > 150].reset_index(drop=True)
    pd.testing.assert_frame_equal(hot, datasets.load("motorette_hot"))
    np.testing.assert_allclose(full.z, 1000 / (273.2 + full.temp), rtol=1e-14)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match=r"'\.\./gbsg'.*gbsg, lung"):
        datasets.load("../gbsg")


def test_loading_a_table_does_not_import_jax():
    code = "import sys, ggjax; ggjax.datasets.load('GBSG'); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
