"""All that a piece of compiled code depends on, so that a stale one is never found."""

import functools
import hashlib
import os
import platform
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from ggjax import _jax

# Settings that cannot change the code. Any other is taken to, including those of later JAX.
# The default device counts only as the device that the code is for.
_BYSTANDERS = re.compile(
    r"compilation_cache|persistent_cache|_log_|logging|explain_cache|_dump_|default_device"
)
_PROCESSOR_FIELDS = ("vendor_id", "model", "flags", "Features", "CPU implementer", "CPU part")


def _numpyro_version() -> str:
    """Read from its metadata in 2 ms, since the laws never import it."""
    return next((each.version for each in metadata.distributions(name="numpyro")), "")


def _source() -> str | None:
    """A digest of ggjax's code and NumPyro's version. None in a frozen program, say."""
    package, digest = Path(__file__).parents[1], hashlib.sha256(_numpyro_version().encode())
    try:
        files = sorted(file for file in package.rglob("*") if file.suffix in (".py", ".npz"))
        for file in files:
            digest.update(file.relative_to(package).as_posix().encode() + file.read_bytes())
    except OSError:
        return None
    return digest.hexdigest() if files else None


_SOURCE = _source()


def source_is_unchanged() -> bool:
    """False once ggjax is edited or upgraded under a process, which may hold some of each."""
    return _source() == _SOURCE


@functools.cache
def _processor() -> tuple[Any, ...]:
    """The instruction sets and the number of cores, for both of which XLA specialises."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text(errors="replace").splitlines()
        if described := sorted({line for line in lines if line.startswith(_PROCESSOR_FIELDS)}):
            return cores, *described
    # With no list of features, code stays with the machine that compiled it.
    return cores, platform.node(), platform.processor()


def _environment(devices: Sequence[Any]) -> tuple[Any, ...]:
    settings = sorted(item for item in _jax.settings().items() if not _BYSTANDERS.search(item[0]))
    return (
        _SOURCE,
        (jax.__version__, jaxlib.__version__, np.__version__, sys.version, platform.machine()),
        [(device.platform, device.device_kind, device.id) for device in devices],
        (_jax.runtime_version(devices[0]), jax.device_count()),
        [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")],
        _processor(),
        settings,
        jax.sharding.get_abstract_mesh(),
    )


def _describe(argument: jax.ShapeDtypeStruct) -> tuple[Any, ...]:
    return argument.shape, str(argument.dtype), argument.weak_type, argument.sharding


def file_name(key: tuple[Any, ...], arguments: Sequence[Any], devices: Sequence[Any]) -> str | None:
    """The name under which the function called `key` is stored, or None if it cannot be."""
    if _SOURCE is None or jax.process_count() > 1:
        return None
    leaves, structure = jax.tree.flatten(tuple(arguments))
    identity = key, structure, [_describe(leaf) for leaf in leaves], _environment(devices)
    return f"{hashlib.sha256(repr(identity).encode()).hexdigest()}.executable"
