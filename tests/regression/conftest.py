"""Tables and fits that many tests share, since compiling a kernel is most of their cost."""

import pytest

import ggjax


@pytest.fixture(scope="session")
def gbsg():
    return ggjax.datasets.load("gbsg")


@pytest.fixture(scope="session")
def gbsg_fit(gbsg):
    return ggjax.fit("Surv(rfstime, status) ~ hormon + nodes + age", gbsg)


@pytest.fixture(scope="session")
def weibull_fit(gbsg):
    return ggjax.fit("Surv(rfstime, status) ~ hormon + nodes + age", gbsg, "weibull")


@pytest.fixture(scope="session")
def portpirie_fit():
    return ggjax.fit("level ~ 1", ggjax.datasets.load("portpirie"), "gev")
