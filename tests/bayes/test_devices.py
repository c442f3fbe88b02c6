"""Rows spread over devices, and over processes, give the single device's draws."""

import socket

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose

import ggjax
from ggjax.regression.bayes._chosen import Chosen
from ggjax.regression.model import _blocks
from tests.bayes import on_devices
from tests.regression.estimation.test_scaling import jax_work, run_together


@pytest.fixture(scope="module")
def on_one_device():
    return on_devices.summary(on_devices.table())


@pytest.mark.devices
def test_several_devices(on_one_device):
    (result,) = run_together([], module=on_devices.__name__)
    assert result["devices"] == 3
    in_threads = on_devices.summary(on_devices.table(), chains=3)
    assert_allclose(result["on_accelerators"], in_threads, rtol=1e-6)
    assert sorted(result["calls"]) == [[0, 2], [1, 1]]  # each device's one call, and its chains
    assert_allclose(result["fit"], on_one_device, rtol=1e-6)


@pytest.mark.devices
def test_two_processes_with_half_the_rows_each(on_one_device):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    for result in run_together([port, "0"], [port, "1"], module=on_devices.__name__):
        assert result["devices"] == 2
        assert_allclose(result["fit"], on_one_device, rtol=1e-6)


def test_a_priors_leaves_come_in_an_order_that_no_hash_seed_changes():
    law = ggjax.Truncated(dist.StudentT(df=1.0, loc=2.0, scale=3.0), high=8.0, low=7.0)
    leaves, structure = jax.tree.flatten(Chosen(law, 0, logged=False, bounded=True))
    assert [float(leaf) for leaf in leaves][-5:] == [1, 2, 3, 8, 7]  # by name
    again = jax.tree.unflatten(structure, leaves).law
    assert (again.low, again.high, again.base_dist.loc) == (7, 8, 2)


def test_the_sampler_is_kept_on_disk_unless_a_prior_is_the_users_own(on_one_device, monkeypatch):
    class Own(dist.Normal):
        pass

    def is_stored(*arguments):
        monkeypatch.setattr(_blocks, "compiled_together", lambda jobs: [jobs[0][0]])
        _blocks.stored_program(len, (), *jax.tree.map(np.asarray, arguments))
        return _blocks._compiled.popitem()[1] is not None

    monkeypatch.setattr(_blocks, "_compiled", {})
    with jax_work() as names:
        assert on_devices.summary(on_devices.table()) == on_one_device
    assert names == []
    laws = dist.Normal(0.0, 1.0), Own(0.0, 1.0), ggjax.Truncated(Own(0.0, 1.0), 0.0)
    assert [is_stored(Chosen(law, 0, False, False)) for law in laws] == [True, False, False]
