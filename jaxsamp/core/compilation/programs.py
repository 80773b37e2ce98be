"""Compiled programs: a bounded number in memory, and more on disk for later processes.

A program made only of our own code is known by the structure of its arguments, so a later process
loads it without tracing. A caller's function is known in memory by its `Computation`, and on
disk by the text that the program lowers to. Unlike `jax.jit`, whose caches only grow, this module
lets go of what it has not used for a while.
"""

import contextlib
import functools
import hashlib
import re
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from jaxsamp.core import jax_internals, target
from jaxsamp.core.compilation import disk_cache, fingerprint
from jaxsamp.core.compilation.caller_functions import functions_in, traced_now
from jaxsamp.core.compilation.source import source_digest
from jaxsamp.core.concurrent_tasks import calling_out
from jaxsamp.core.recent import Recent
from jaxsamp.core.tracing import is_traced, standard_numerics

P = ParamSpec("P")
T = TypeVar("T")

MOST_IN_MEMORY = 96  # each holds up to a few hundred of the 65,530 mappings that Linux allows
_CUSTOM_CALL = re.compile(r'custom_call @"?([\w.]+)')
_PARTITIONER_MARKS = ("Sharding", "SPMD", "xla.sdy")


class _Executable(NamedTuple):
    run: Callable[..., list[jax.Array]]  # from leaves to leaves
    calls_out: bool


class _ProgramName(NamedTuple):
    name: Hashable  # the key of its executable
    outputs: PyTreeDef


_executables: Recent[Hashable, _Executable] = Recent(MOST_IN_MEMORY)
_names: Recent[Hashable, _ProgramName] = Recent(MOST_IN_MEMORY)
_locks: "weakref.WeakValueDictionary[Hashable, threading.RLock]" = weakref.WeakValueDictionary()
_finding_lock = threading.Lock()


class Program(NamedTuple, Generic[T]):
    """A function compiled for arguments of one structure. Any thread may call it."""

    executable: _Executable
    outputs: PyTreeDef
    device: jax.Device | None  # None if the arguments are spread over a mesh

    @property
    def calls_out(self) -> bool:
        """Whether the program leaves XLA, for LAPACK or a Python callback."""
        return self.executable.calls_out

    def __call__(self, *arguments: object) -> T:
        leaves = jax.tree.leaves(arguments)
        if self.device is not None:
            leaves = [_reachable_from(self.device, leaf) for leaf in leaves]
        run = functools.partial(self.executable.run, *leaves)
        result: T = self.outputs.unflatten(calling_out(run) if self.calls_out else run())
        return result


def program(function: Callable[P, T]) -> Callable[P, T]:
    """Use this in place of `jax.jit`. Positional arguments are pytrees, and keywords are static."""
    return _as_program(function, {})


def seldom_run_program(function: Callable[P, T]) -> Callable[P, T]:
    """Use this in place of `program` where compiling takes longer than all the calls together."""
    return _as_program(function, jax_internals.LITTLE_UNROLLING | jax_internals.QUICK_TO_COMPILE)


def _as_program(function: Callable[P, T], options: Mapping[str, int]) -> Callable[P, T]:
    @functools.wraps(function)
    def call(*arguments: P.args, **statics: P.kwargs) -> T:
        has_callers_code = bool(functions_in(arguments))
        current = traced_now(arguments) if has_callers_code else arguments
        if not jax_internals.under_tracing() and not is_traced(current):
            with jax_internals.outside_mesh():
                return compile_for(function, current, statics, options=options)(*current)
        # JAX would remember a trace with the rules for derivatives that the caller had then.
        staged: Callable[..., T] = function
        if not has_callers_code:
            staged = _jitted(function, tuple(statics), target.current())
        with standard_numerics():
            return staged(*current, **statics)

    return call


def compile_for(
    function: Callable[..., T],
    arguments: tuple[object, ...],
    statics: Mapping[str, Hashable] | None = None,
    *,
    options: Mapping[str, int] | None = None,
    sharded: bool = False,
) -> Program[T]:
    """Return the program for concrete arguments like these: from memory, from disk, or new.

    Args:
        function: A function of ours, at the top level of its module.
        arguments: Pytrees of arrays. A caller's function among them must have been traced.
        statics: Keyword arguments that are fixed in the program.
        options: For XLA's compiler, on a CPU.
        sharded: Whether the arguments are spread over a mesh. Such a program is not kept on disk.
    """
    assert traced_now(arguments) is arguments, "An untraced function could go stale."
    leaves, structure = jax.tree.flatten(arguments)
    device = None if sharded else target.default_device()
    call = _ProgramKey(
        function,
        structure,
        tuple((statics or {}).items()),
        tuple(map(_type_of, leaves)),
        tuple((options or {}).items()) if target.current().is_cpu else (),
        fingerprint.settings(),
        target.current(),
        device,
    )
    with _lock_for(call):
        found = _names.get(call)
        executable = None if found is None else _executables.get(found.name)
        if found is None or executable is None:
            found, executable = _load_or_compile(call, leaves)
            _names.put(call, found)
            _executables.put(found.name, executable)
    return Program(executable, found.outputs, device)


def _lock_for(call: Hashable) -> "threading.RLock":
    """Return the lock under which one thread compiles this program while any others wait."""
    with _finding_lock:
        return _locks.setdefault(call, threading.RLock())


def forget() -> None:
    """Drop the programs in memory."""
    _names.clear()
    _executables.clear()


class _ProgramKey(NamedTuple):
    """All that decides which program a call needs."""

    function: Callable[..., Any]
    structure: PyTreeDef
    statics: tuple[tuple[str, Hashable], ...]
    types: tuple[jax.ShapeDtypeStruct, ...]
    options: tuple[tuple[str, int], ...]
    settings: tuple[str, ...]
    shaped_for: target.Target
    device: jax.Device | None

    def name_for(self, content: str) -> str:
        machine = fingerprint.installation(self.device or target.default_device())
        choices = self.types, self.options, self.settings, self.shaped_for
        parts = content, *map(str, choices), machine
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()

    def name_by_structure(self) -> str | None:
        try:
            described = fingerprint.describe((self.function, self.structure, self.statics))
        except fingerprint.CallersCode:
            return None
        source = source_digest()
        return None if source is None else self.name_for(source + described)


def _load_or_compile(call: _ProgramKey, leaves: list[object]) -> tuple[_ProgramName, _Executable]:
    name = call.name_by_structure()
    stored, outputs = _load(name, call.device)
    if stored is not None and outputs is not None:
        return _ProgramName(name, outputs), _Executable(stored, calls_out=False)

    lowered, outputs = _lower(call, leaves)
    text = lowered.as_text()
    targets = [x for x in _CUSTOM_CALL.findall(text) if not x.startswith(_PARTITIONER_MARKS)]
    calls_python = any("callback" in each for each in targets)
    if calls_python or jax_internals.count_parameters(lowered) != len(leaves):
        # The text does not say all that this program does, so it serves this call alone.
        compiled, _ = jax_internals.compile_lowered(lowered, dict(call.options))
        return _ProgramName(call, outputs), _Executable(compiled, bool(targets))

    # It is lowering that registers LAPACK with XLA, so a program that calls it is always lowered.
    named_by_text = name is None or bool(targets)
    if named_by_text:
        name = call.name_for(text)
        if (executable := _executables.get(name)) is not None:
            return _ProgramName(name, outputs), executable
        stored, _ = _load(name, call.device)
    if stored is None:
        stored, can_store = jax_internals.compile_lowered(lowered, dict(call.options))
        if can_store and call.device is not None:
            _store(str(name), stored, None if named_by_text else outputs)
    return _ProgramName(name, outputs), _Executable(stored, bool(targets))


def _lower(call: _ProgramKey, leaves: list[object]) -> tuple[Lowered, PyTreeDef]:
    outputs: list[PyTreeDef] = []

    # A new function each time, so that JAX's own caches neither answer nor keep anything.
    def on_leaves(*leaves: jax.Array) -> list[jax.Array]:
        result = call.function(*call.structure.unflatten(leaves), **dict(call.statics))
        results, structure = jax.tree.flatten(result)
        outputs.append(structure)
        return results

    with standard_numerics(), _really_compiling(call.device), target.assuming(call.shaped_for):
        examples = leaves if call.device is None else call.types
        return jax.jit(on_leaves, keep_unused=True).lower(*examples), outputs[0]


@contextlib.contextmanager
def _really_compiling(device: jax.Device | None) -> Iterator[None]:
    with jax.disable_jit(False), jax.default_device(device), jax_internals.embedding_constants():
        yield


def _load(name: str | None, device: jax.Device | None) -> tuple[Compiled | None, PyTreeDef | None]:
    if name is not None and device is not None and (content := disk_cache.read(name)):
        with contextlib.suppress(Exception):  # whatever is wrong with an entry, compiling mends it
            return jax_internals.deserialize(content, device)
    return None, None


def _store(name: str, compiled: Compiled, outputs: PyTreeDef | None) -> None:
    # An edit since the name was made may have reached a module that was imported meanwhile.
    if disk_cache.is_on() and source_digest() is not None:
        with contextlib.suppress(Exception):  # not every backend can serialize every program
            disk_cache.write(name, jax_internals.serialize(compiled, outputs))


def _type_of(leaf: object) -> jax.ShapeDtypeStruct:
    found = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(found.shape, found.dtype, weak_type=found.weak_type)


def _reachable_from(device: jax.Device, leaf: object) -> object:
    if isinstance(leaf, jax.Array) and leaf.devices() != {device}:
        return jax.device_put(leaf, device) if leaf.is_fully_addressable else np.asarray(leaf)
    return leaf


@functools.cache
def _jitted(
    function: Callable[..., T], statics: tuple[str, ...], shaped_for: target.Target
) -> Callable[..., T]:
    # JAX remembers its traces by the function, so each target needs one of its own.
    return jax.jit(functools.partial(function), static_argnames=statics)
