"""What decides a compiled program, as text that means the same in another process."""

import functools
import importlib.util
import os
import platform
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
from jax.tree_util import PyTreeDef

# Those that can change what our own functions trace to, or what XLA makes of it.
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_random_seed_offset",
    "jax_use_shardy_partitioner",
    "jax_disable_most_optimizations",
    "jax_exec_time_optimization_effort",
    "jax_memory_fitting_effort",
    "jax_optimization_level",
    "jax_memory_fitting_level",
)
_LIBRARIES = ("jaxlib", "optax", "scipy")
_TRUSTED_PACKAGES = ("jaxsamp", "jax")
_PLAIN_CONTAINERS = (tuple, list, dict, type(None))  # a class made by `exec` also says "builtins"


class CallersCode(Exception):
    """A value holds a function or a class that is not ours, and so is not known by its name."""


def settings() -> tuple[str, ...]:
    """Return JAX's settings, as this thread sees them now."""
    values = jax.config.values
    return tuple(str(values.get(name)) for name in _SETTINGS)


@functools.cache
def installation(device: jax.Device) -> str:
    """Describe the libraries and the hardware."""
    versions = sys.version, jax.__version__, np.__version__, *map(_installed, _LIBRARIES)
    hardware = device.platform, device.id, device.device_kind, device.client.platform_version
    return repr((versions, hardware, _processor(), cores(), os.environ.get("XLA_FLAGS")))


def describe(value: object) -> str:
    """Describe a static value, a function of ours or a tree's structure, or raise `CallersCode`."""
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    if isinstance(value, PyTreeDef):
        return describe((value.node_data(), value.children()))
    if isinstance(value, tuple | list):
        return f"{describe(type(value))}({', '.join(map(describe, value))})"
    module = getattr(value, "__module__", None) or ""
    name = getattr(value, "__qualname__", "")
    package = module.partition(".")[0]
    if isinstance(value, type) and (package in _TRUSTED_PACKAGES or value in _PLAIN_CONTAINERS):
        return f"{module}.{name}"
    # `functools.wraps` copies a name, so the name must lead back to this very function.
    if package == "jaxsamp" and _is_named(value, module, name):
        return f"{module}.{name}"
    raise CallersCode


def is_ours(tree: object) -> bool:
    """Tell whether a pytree holds no function or class of the caller's."""
    try:
        describe(jax.tree.structure(tree))
    except CallersCode:
        return False
    return True


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _is_named(function: object, module: str, name: str) -> bool:
    found = getattr(sys.modules.get(module), name, None)
    held = getattr(found, "__wrapped__", None), getattr(found, "statistic", None)
    return any(function is each for each in (found, *held))


def _installed(library: str) -> tuple[int, int] | None:
    """Return a stand-in for a library's version, which would take an import to learn."""
    spec = importlib.util.find_spec(library)
    if spec is None or spec.origin is None:
        return None
    status = os.stat(spec.origin)
    return status.st_size, status.st_mtime_ns


def _processor() -> list[str]:
    """Describe the processor, since machines that share a home folder may not share code."""
    try:
        first = Path("/proc/cpuinfo").read_text("utf-8").partition("\n\n")[0]
    except OSError:
        first = ""
    wanted = ("model name", "flags", "Features", "CPU part")
    found = [line for line in first.splitlines() if line.startswith(wanted)]
    return [platform.machine(), *(found or [_processor_name()])]


def _processor_name() -> str:
    """Name the processor where Linux's file is lacking. A host's name changes with the network."""
    if platform.system() != "Darwin":
        return platform.processor()
    command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string", "machdep.cpu.leaf7_features"]
    try:
        return subprocess.run(command, capture_output=True, text=True).stdout
    except OSError:
        return platform.processor()
