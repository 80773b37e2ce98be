"""The device that work is shaped for. Nothing else asks which it is."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import NamedTuple

import jax

from jaxsamp.core.jax_internals import under_tracing


class Target(NamedTuple):
    """The kind of device that kernels are shaped for.

    It is part of every program's name. It never decides a method, only a kernel's form.
    """

    is_cpu: bool  # its programs run on the host's threads, and its draws are put together there
    # Each operation is a launch, and each turn of a loop of unknown length waits for the host.
    counts_launches: bool
    widening: int  # of groups, over a CPU's. It decides the draws, so memory has no say in it
    batch_cells: int  # the most float32 cells that a statistic sees at once
    batch_draws: int  # the most draws that it sees at once

    @property
    def narrow(self) -> "Target":
        """This target with a CPU's groups, so that a pilot or a trial finds the same anywhere."""
        return self._replace(widening=1)

    def unrolled(self, turns: int) -> int:
        """Return how many turns of a loop of known length to write out, for XLA to fuse."""
        return min(turns, _MOST_UNROLLED) if self.counts_launches else 1


CPU = Target(is_cpu=True, counts_launches=False, widening=1, batch_cells=2**18, batch_draws=128)

_MOST_UNROLLED = 8  # more saves few launches, and is slow to compile
_USUAL_MEMORY = 2**34  # bytes, of a device that is not known
_BYTES_A_CELL = 256  # which leaves room for a statistic's own arrays

_assumed = contextvars.ContextVar[Target | None]("jaxsamp_target", default=None)


def current() -> Target:
    """Return the default device's target.

    Under tracing no device is known, so it is the default backend's.
    """
    if (assumed := _assumed.get()) is not None:
        return assumed
    if under_tracing():
        return CPU if jax.default_backend() == "cpu" else accelerator()
    device = default_device()
    return CPU if device.platform == "cpu" else accelerator(_memory_of(device))


def accelerator(memory: int = _USUAL_MEMORY) -> Target:
    """Return the target for a device with this much memory. No figure was tuned on a device."""
    most_cells = memory // _BYTES_A_CELL
    cells = 2 ** (most_cells.bit_length() - 1)
    return Target(
        is_cpu=False, counts_launches=True, widening=32, batch_cells=cells, batch_draws=2**20
    )


@contextlib.contextmanager
def assuming(target: Target) -> Iterator[None]:
    """Shape all work for this target, in any trace that is made meanwhile too."""
    token = _assumed.set(target)
    try:
        yield
    finally:
        _assumed.reset(token)


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """Run on the host's CPU, which is faster than any accelerator at a few long chains."""
    with jax.default_device(host_device()):
        yield


def host_device() -> jax.Device:
    try:
        return default_device() if current().is_cpu else jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return default_device()


def default_device() -> jax.Device:
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def _memory_of(device: jax.Device) -> int:
    statistics = device.memory_stats() or {}
    return int(statistics.get("bytes_limit", _USUAL_MEMORY))
