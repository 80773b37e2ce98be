"""How much memory is free: on the machine, in its container, and on the device."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import jax

from jaxsamp.core import target
from jaxsamp.core.aliases import PyTree

_SURELY_FREE = 2**24  # bytes that are not worth asking the system about
_MEMBERSHIPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# Of Linux's control groups, by version: the limit, the use, and the part that is mere file cache.
_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def check_room(needed: float, what: str, advice: str) -> None:
    if needed > _SURELY_FREE and needed > (room := free_bytes()):
        raise MemoryError(
            f"{what} would take {needed / 1e9:,.1f} GB, and {room / 1e9:,.1f} GB are free. {advice}"
        )


def size_in_bytes(tree: PyTree) -> int:
    return sum(math.prod(x.shape) * x.dtype.itemsize for x in jax.tree.leaves(tree))


def free_bytes() -> float:
    import psutil

    return float(min([psutil.virtual_memory().available, *_left_in_containers()]))


def free_on_device() -> float:
    known = target.default_device().memory_stats() or {}
    return float(known.get("bytes_limit", math.inf) - known.get("bytes_in_use", 0))


def _left_in_containers() -> Iterator[int]:
    """Yield the bytes left under each limit, on the process's control group or any above it."""
    memberships = _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else []
    for _, controller, path in (line.split(":", 2) for line in memberships):
        if controller not in _FILES:
            continue
        limit, used, cache = _FILES[controller]
        own = Path(path.lstrip("/"))
        for folder in (_GROUPS / controller / part for part in (own, *own.parents)):
            with contextlib.suppress(OSError, ValueError):  # it is not mounted, or has no limit
                left = int((folder / limit).read_text()) - int((folder / used).read_text())
                uses = folder / "memory.stat"
                lines = uses.read_text().splitlines() if uses.exists() else []
                yield left + int(dict(map(str.split, lines)).get(cache, 0))
