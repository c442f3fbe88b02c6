"""The kernels' quick compilation serves here too."""

from tests.kernels.conftest import _quick_compilation, lightly_optimised  # noqa: F401
