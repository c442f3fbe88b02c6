"""The kernels' quick compilation serves here too."""

from tests.kernels.conftest import _quick_compilation  # noqa: F401
