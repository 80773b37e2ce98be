"""Which source code this process runs, so that it never uses a program that other code made."""

import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path

PACKAGE = Path(__file__).parents[2]


def source_digest() -> str | None:
    """Return a digest of the package's source, or `None` if that is not what was imported."""
    unedited = bool(_AT_IMPORT) and _stamps(_AT_IMPORT) == _AT_IMPORT
    return _digest_of_files() if unedited else None


def _stamps(paths: Iterable[Path]) -> dict[Path, tuple[int, int]]:
    try:
        found = {path: path.stat() for path in paths}
    except OSError:
        return {}
    return {path: (status.st_size, status.st_mtime_ns) for path, status in found.items()}


@functools.cache
def _digest_of_files() -> str:
    digest = hashlib.sha256()
    for path in _AT_IMPORT:
        digest.update(path.relative_to(PACKAGE).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


_AT_IMPORT = _stamps(sorted(PACKAGE.rglob("*.py")))
