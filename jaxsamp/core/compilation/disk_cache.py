"""The folder in which compiled programs wait for later processes.

An entry is machine code, so only the user's own files in a private folder are read. Whatever goes
wrong here, the caller is just told that there is no entry, and compiles.
"""

import contextlib
import hashlib
import os
import stat
import tempfile
from pathlib import Path

FOLDER_VARIABLE = "JAXSAMP_CACHE_DIR"
MOST_BYTES = 2**28
_SUFFIX = ".program"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def read(name: str) -> bytes | None:
    """Return the entry of this name, if there is one and it is whole."""
    try:
        if (folder := _folder()) is None:
            return None
        path = folder / (name + _SUFFIX)
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum = file.read(_CHECKSUM_BYTES)
            content = file.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        path.touch()  # the entries that were used longest ago are the first to go
    return content if checksum == _checksum(name, content) else None


def write(name: str, content: bytes) -> None:
    """Add an entry. It appears whole or not at all, so processes need no lock."""
    with contextlib.suppress(OSError):
        if (folder := _folder()) is None:
            return
        descriptor, partial = tempfile.mkstemp(_SUFFIX, "partial-", folder)
        try:
            with open(descriptor, "wb") as file:
                file.write(_checksum(name, content) + content)
            os.replace(partial, folder / (name + _SUFFIX))
        finally:
            Path(partial).unlink(missing_ok=True)
        _trim(folder)


def is_on() -> bool:
    return os.environ.get(FOLDER_VARIABLE, "default").lower() not in ("", "off")


def _folder() -> Path | None:
    if not is_on():
        return None
    import platformdirs

    chosen = os.environ.get(FOLDER_VARIABLE) or platformdirs.user_cache_dir("jaxsamp", False)
    parent = Path(os.path.expanduser(chosen))
    parent.mkdir(0o700, parents=True, exist_ok=True)
    folder = parent / "programs"
    folder.mkdir(0o700, exist_ok=True)
    return folder if _is_private(folder.stat()) else None


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):
        return True  # on Windows the user's profile has its own access list
    others_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid == os.getuid() and not others_write


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _trim(folder: Path) -> None:
    with os.scandir(folder) as found:
        entries = [entry for entry in found if entry.name.endswith(_SUFFIX)]
    total = 0
    for entry in sorted(entries, key=lambda entry: -entry.stat().st_mtime_ns):
        total += entry.stat().st_size
        if total > MOST_BYTES:
            Path(entry.path).unlink(missing_ok=True)
