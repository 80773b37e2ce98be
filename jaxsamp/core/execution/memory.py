"""How much memory is free: on the machine, in its container, and on the device."""

import math

import jax

from jaxsamp.core import target
from jaxsamp.core.aliases import PyTree
from jaxsamp.core.execution import control_groups

_SURELY_FREE = 2**24  # bytes that are not worth asking the system about


def check_room(needed: float, what: str, advice: str) -> None:
    if needed > _SURELY_FREE and needed > (room := free_bytes()):
        raise MemoryError(
            f"{what} would take {needed / 1e9:,.1f} GB, and {room / 1e9:,.1f} GB are free. {advice}"
        )


def size_in_bytes(tree: PyTree) -> int:
    return sum(math.prod(x.shape) * x.dtype.itemsize for x in jax.tree.leaves(tree))


def free_bytes() -> float:
    import psutil

    return float(min([psutil.virtual_memory().available, *control_groups.bytes_left()]))


def free_on_device() -> float:
    known = target.default_device().memory_stats() or {}
    return float(known.get("bytes_limit", math.inf) - known.get("bytes_in_use", 0))
