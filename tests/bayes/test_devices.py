"""Rows spread over devices, and over processes, give the single device's draws."""

import socket

import pytest
from numpy.testing import assert_allclose

from tests.bayes import on_devices
from tests.regression.test_scaling import run_together


@pytest.fixture(scope="module")
def on_one_device():
    return on_devices.summary(on_devices.table())


def test_several_devices(on_one_device):
    (result,) = run_together([], module=on_devices.__name__)
    assert result["devices"] == 3
    assert_allclose(result["fit"], on_one_device, rtol=1e-6)


def test_two_processes_with_half_the_rows_each(on_one_device):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    for result in run_together([port, "0"], [port, "1"], module=on_devices.__name__):
        assert result["devices"] == 2
        assert_allclose(result["fit"], on_one_device, rtol=1e-6)
