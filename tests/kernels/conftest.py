"""The laws' tests spend their time compiling functions that they run once, so most skip LLVM.

XLA's own rewriting still applies. A test that asks for `optimised` compiles as users do.
"""

import jax
import pytest
from jax._src import compiler

UNOPTIMISED, AS_FOR_USERS = ({"xla_backend_optimization_level": level} for level in (0, 3))
if jax.__version_info__ < (0, 11):
    UNOPTIMISED["xla_cpu_use_fusion_emitters"] = False
    AS_FOR_USERS["xla_cpu_use_fusion_emitters"] = True
_usual_options = compiler.get_compile_options


def _compile_with(monkeypatch, options):
    def overridden(*args, **kwargs):
        return _usual_options(*args, **kwargs | {"env_options_overrides": options})

    monkeypatch.setattr(compiler, "get_compile_options", overridden)


@pytest.fixture
def optimised(_quick_compilation, monkeypatch):
    """Compile with XLA's default options."""
    _compile_with(monkeypatch, AS_FOR_USERS)


@pytest.fixture
def lightly_optimised(_quick_compilation, monkeypatch):
    """For code that runs for seconds."""
    _compile_with(monkeypatch, UNOPTIMISED | {"xla_backend_optimization_level": 1})


@pytest.fixture(autouse=True)
def _quick_compilation(monkeypatch):
    _compile_with(monkeypatch, UNOPTIMISED)
