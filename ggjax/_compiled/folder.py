"""The folder of compiled code. Nothing here fails: an entry that cannot be used is a miss."""

import hashlib
import os
import re
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import platformdirs

SWITCH = "GGJAX_CACHE"
MAX_BYTES = 500_000_000
_CHECKSUM_BYTES = 32
# The names of an entry and of `write`'s scratch file. The folder may hold the user's files too.
_OWN = r"[0-9a-f]{64}\.executable|tmp\w{8}\.partial"
# The command line keeps JAX's cache in the default folder. Anywhere else, that is not ggjax's.
_OF_JAX = r".+-[0-9a-f]{64}-(cache|atime)"


def default() -> Path | None:
    """The place in the user's cache folder, unless the cache is switched off or has no home."""
    if switched_off():
        return None
    try:
        path = platformdirs.user_cache_path("ggjax", appauthor=False) / "compiled"
    except (OSError, RuntimeError):
        return None
    return path if path.is_absolute() else None  # "~" stays as it is for a user with no home


def switched_off() -> bool:
    """Whether the user has asked for nothing to be read or written."""
    return os.environ.get(SWITCH, "").strip().lower() in ("0", "off", "false", "no")


def create(folder: Path) -> bool:
    """Make the folder, private since it holds code that will be run. True if it is writable."""
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return os.access(folder, os.W_OK)
    return False


def read(path: Path) -> bytes | None:
    """What `write` put there, if it is whole and nobody else could have written it."""
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    if checksum != _checksum(path, content):
        return None
    with suppress(OSError):  # many file systems record no reads, and `prune` goes by them
        os.utime(path, ns=(time.time_ns(), status.st_mtime_ns))
    return content


def write(path: Path, content: bytes) -> None:
    """Store an entry in one step, so that readers and other writers never meet part of one."""
    if not create(path.parent):
        return
    with suppress(OSError):
        handle, scratch = tempfile.mkstemp(dir=path.parent, suffix=".partial")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(path, content) + content)
            os.replace(scratch, path)
        finally:
            Path(scratch).unlink(missing_ok=True)
    prune(path.parent, MAX_BYTES)


def prune(folder: Path, budget: int) -> None:
    """Delete the entries used longest ago, down to `budget` bytes. Others may be doing the same."""
    entries, names = [], f"{_OWN}|{_OF_JAX}" if folder == default() else _OWN
    with suppress(OSError), os.scandir(folder) as listing:
        for entry in listing:
            with suppress(OSError):
                if re.fullmatch(names, entry.name) and entry.is_file(follow_symlinks=False):
                    status = entry.stat()
                    used = max(status.st_atime_ns, status.st_mtime_ns)
                    entries.append((used, status.st_size, entry.path))
    for _, size, path in sorted(entries, reverse=True):
        budget -= size
        if budget < 0:
            with suppress(OSError):
                os.unlink(path)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
