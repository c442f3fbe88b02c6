"""Tests run in float64 unless they enter `jax.enable_x64(False)`. They share a temporary cache."""

import gc
import os
import tempfile
from pathlib import Path

import jax
import platformdirs
import pytest
from hypothesis import HealthCheck, settings
from jaxlib import _jax as jaxlib

# The suite's time is nearly all compilation, so it skips LLVM's optimiser, in subprocesses too.
# Tests of the kernels' values, the manual's examples and the notebooks compile as users' code does.
os.environ["XLA_FLAGS"] = " ".join(
    [
        "--xla_backend_optimization_level=0",
        "--xla_cpu_parallel_codegen_split_count=1",  # the other workers have the other cores
        *["--xla_cpu_use_fusion_emitters=false"] * (jax.__version_info__ < (0, 11)),
        os.environ.get("XLA_FLAGS", ""),
    ]
)
# Tracing makes millions of objects, and most stay alive. So each is examined once, and never again.
gc.set_threshold(200_000, 2**30, 2**30)
# JAX would note the Python stack at each operation, which under pytest is deep.
jaxlib.set_tracebacks_enabled(False)
jax.config.update("jax_enable_x64", True)


@pytest.fixture(scope="session", autouse=True)
def _small_unoptimised_kernels():
    """Only code that runs for long is optimised. A small table would fill little of a block."""
    from ggjax import _jax
    from ggjax.regression.estimation import _executors

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            _jax, "hasty_options", lambda haste: {"xla_backend_optimization_level": int(not haste)}
        )
        patch.setattr(_executors, "SMALL_BLOCK", 128)
        yield


settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # xdist's workers and subprocesses inherit the folder
        scratch = tempfile.TemporaryDirectory(prefix="ggjax-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(scratch.cleanup)
        os.environ["XDG_CACHE_HOME"] = scratch.name
        os.environ.pop("GGJAX_CACHE", None)
    if not platformdirs.user_cache_path().is_relative_to(Path(os.environ["XDG_CACHE_HOME"])):
        os.environ["GGJAX_CACHE"] = "off"  # this platform's cache folder cannot be moved


def pytest_sessionfinish():
    gc.collect(0)
    gc.freeze()  # pytest and Python would each go through the whole heap again, several times
