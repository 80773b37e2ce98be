"""The device that work is shaped for. Nothing else asks which it is."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import NamedTuple

import jax

from jaxsamp.core.jax_internals import under_tracing


class Target(NamedTuple):
    """It is part of every program's name. It never decides a method, only a kernel's form."""

    is_cpu: bool  # its programs run on the host's threads, and take XLA's options for a CPU
    widening: int  # of groups and batches, over the sizes that suit a CPU's cache
    # Each operation is a launch, and each turn of a loop of unknown length waits for the host.
    counts_launches: bool


CPU = Target(is_cpu=True, widening=1, counts_launches=False)
ACCELERATOR = Target(is_cpu=False, widening=32, counts_launches=True)  # not tuned on any device

_assumed = contextvars.ContextVar[Target | None]("jaxsamp_target", default=None)


def current() -> Target:
    """That of the default device; or under tracing, where none is known, of the default backend."""
    if (assumed := _assumed.get()) is not None:
        return assumed
    platform = jax.default_backend() if under_tracing() else default_device().platform
    return CPU if platform == "cpu" else ACCELERATOR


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
    """For a few long chains, at which a core is faster than any accelerator."""
    try:
        device = default_device() if current().is_cpu else jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        device = default_device()
    with jax.default_device(device):
        yield


def default_device() -> jax.Device:
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]
