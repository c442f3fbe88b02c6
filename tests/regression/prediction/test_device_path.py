"""The device path gives the numbers of the blocks, which the other files hold to their peers."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ggjax._jax import jit_is_disabled
from ggjax.regression.prediction import _evaluation, _on_devices
from ggjax.regression.prediction._scenario import Draws, population_of
from tests.regression.counting import counting

MESH = jax.make_mesh((1,), ("any",))
TIMES = [0, 300, 900, 2000, np.inf]


@pytest.fixture(autouse=True)
def small_budget(monkeypatch):
    """So that a few rows take the ways of large work: unflattened, and in several calls."""
    monkeypatch.setattr(_on_devices, "_FLAT_LENGTHS", (16,))
    monkeypatch.setattr(_on_devices, "CELLS_A_CALL", 1 << 13)


def assert_same_on_either_path(predict):
    with counting(sealed=True) as counts:
        found = predict(mesh=MESH)
    assert counts.named("_over_draws")
    assert not counts.named("with_partials") + counts.named("_grid")
    pd.testing.assert_frame_equal(found, predict(), rtol=1e-10, atol=0)


@pytest.mark.parametrize(
    ("what", "options"),
    [
        ("survival", {"times": TIMES, "given": "rfstime"}),
        ("survival", {"times": TIMES, "interval": "delta"}),
        ("survival", {"times": 900, "interval": "profile", "average": True}),
        ("median", {"average": True}),
        ("rmst", {"times": 900, "discount": 0.035, "time_unit": "days"}),
    ],
)
def test_quantities(gbsg, weibull_fit, what, options):
    rows = gbsg.head(9)
    assert_same_on_either_path(
        lambda **mesh: weibull_fit.predict(rows, what, draws=20, **options, **mesh)
    )


def test_a_waning_contrast_and_transitions(gbsg, weibull_fit):
    options = {"data": gbsg.head(6), "times": 900, "wane": (300, 1200), "draws": 20}
    arms, cycles = ({"hormon": 1}, {"hormon": 0}), {"cycle": 300, "horizon": 1500, "draws": 20}
    assert_same_on_either_path(lambda **mesh: weibull_fit.contrast(*arms, **options, **mesh))
    assert_same_on_either_path(
        lambda **mesh: weibull_fit.transition_probabilities(gbsg.head(9), **cycles, **mesh)
    )


def test_work_beyond_the_budget_is_cut_on_every_axis(gbsg, weibull_fit, monkeypatch):
    draws = Draws(weibull_fit.coefficient_draws(5).to_numpy(), mesh=MESH)
    laws = population_of(weibull_fit._spec, gbsg.head(3), draws).laws(slice(0, 3))
    y, weights = np.linspace(5, 8, 11), np.array([0.2, 0.3, 0.5])
    mu, log_sigma = laws.arguments
    wanted = -np.exp((y - mu) / np.exp(log_sigma))
    for cells, calls in ((6, 2 * 5 * 3), (33, 2 * 3), (110, 2)):
        monkeypatch.setattr(_on_devices, "CELLS_A_CALL", cells)
        with counting() as counts:
            assert_allclose(laws.call("logsf", y), wanted, rtol=1e-12)
        assert len(counts.calls) == calls
    assert_allclose(laws.weighted_sum("logsf", weights, y), weights @ np.exp(wanted), rtol=1e-12)


@pytest.mark.parametrize("mesh", [None, MESH], ids=["in threads", "on a mesh"])
def test_nothing_is_compiled_where_jit_is_disabled(gbsg, weibull_fit, monkeypatch, mesh):
    def log_survival(y, mu, log_sigma):  # the Weibull's own, op by op, would take seconds
        assert jit_is_disabled()
        return -y

    monkeypatch.setattr(_evaluation, "MANY_CELLS", 0)
    monkeypatch.setitem(_evaluation._FUNCTIONS, "logsf", lambda law: log_survival)
    with jax.disable_jit(), counting() as counts:
        table = weibull_fit.predict(gbsg.head(1), times=4, level=None, mesh=mesh)
    assert not counts.calls
    assert_allclose(table.estimate, 1 / 4)
