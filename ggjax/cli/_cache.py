"""JAX's persistent cache of compiled code, in the user's cache folder."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import platformdirs

_MAX_CACHE_BYTES = 500_000_000


def recover() -> None:
    """Empty a cache that JAX cannot use: it never replaces an entry that a full disk cut short."""
    _prune(0)


def _cache_folder() -> Path:
    return platformdirs.user_cache_path("ggjax", appauthor=False) / "compiled"


def enable() -> None:
    """Set the variables that JAX reads when it is imported. The user's own settings win."""
    if "jax" in sys.modules:
        return
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            # Private, since it holds code that will be run.
            _cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
            return
        if not os.access(_cache_folder(), os.W_OK):
            return
        _prune(_MAX_CACHE_BYTES)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(_cache_folder())
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES", "-1")


def _prune(budget: int) -> None:
    """Delete the oldest entries past the budget. Another run may be doing the same."""
    with suppress(OSError, RuntimeError):
        entries = [(path.stat(), path) for path in _cache_folder().iterdir() if path.is_file()]
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            budget -= status.st_size
            if budget < 0:
                path.unlink()
