import pytest

import ggjax


@pytest.fixture(scope="session")
def sleep():
    return ggjax.datasets.load("sleep")


@pytest.fixture(scope="session")
def eyes():
    return ggjax.datasets.load("eyes")


@pytest.fixture(scope="session")
def slopes_fit(sleep):
    return ggjax.fit("t ~ days + (1 + days | subject)", sleep, "lognormal")
