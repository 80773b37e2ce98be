"""The limits that a container puts on a process, through Linux's control groups."""

import contextlib
import functools
import math
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# By version of the control groups: the limit, the use, and the part that is mere file cache.
_MEMORY_FILES = {
    2: ("memory.max", "memory.current", "inactive_file"),
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
_QUOTA_FILES = {2: ["cpu.max"], 1: ["cpu.cfs_quota_us", "cpu.cfs_period_us"]}


def bytes_left() -> Iterator[int]:
    """Yield the bytes left under each limit, on the process's group or any above it."""
    for version, folder in _folders("memory"):
        limit, used, cache = _MEMORY_FILES[version]
        with contextlib.suppress(OSError, ValueError):  # it is not mounted, or has no limit
            left = int((folder / limit).read_text()) - int((folder / used).read_text())
            uses = folder / "memory.stat"
            lines = uses.read_text().splitlines() if uses.exists() else []
            yield left + int(dict(map(str.split, lines)).get(cache, 0))


@functools.cache
def most_cores() -> float:
    """Return the cores' worth of time that the process may use, rounded up, or infinity."""
    most = math.inf
    for version, folder in _folders("cpu"):
        with contextlib.suppress(OSError, ValueError):
            text = " ".join((folder / name).read_text() for name in _QUOTA_FILES[version])
            quota, period = map(int, text.split())
            if quota > 0:
                most = min(most, math.ceil(quota / period))
    return most


def _folders(controller: str) -> Iterator[tuple[int, Path]]:
    """Yield the version and the folder of the process's group, and of each group above it."""
    memberships = _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else []
    for _, controllers, path in (line.split(":", 2) for line in memberships):
        if controllers and controller not in controllers.split(","):
            continue
        own = Path(path.lstrip("/"))
        for part in (own, *own.parents):
            yield 1 if controllers else 2, _GROUPS / controllers / part
