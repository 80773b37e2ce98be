"""Running groups of draws on devices and threads, and handing them back in order.

Group g always gets the key `branch(key, g)` and the same compiled code. So its draws do not
depend on how many groups there are, or on where and when each is run.
"""

import collections
import contextlib
import functools
import itertools
import os
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsamp.core import settings
from jaxsamp.core.plan import Group, Plan
from jaxsamp.core.streams import GENERATOR, branch

_AXIS = "groups"
_BLOCKS_AHEAD = 2  # keeps an accelerator busy while the host takes in a result
_known_to_call_out: weakref.WeakKeyDictionary[Any, bool] = weakref.WeakKeyDictionary()


class Stage(NamedTuple):
    """Work on a group where it lies: `function(argument, group, index)`, compiled by itself."""

    function: Callable[[Any, Any, Array], Any]
    argument: Any


def stages(plan: Plan, key: Array, *later: Stage) -> list[Stage]:
    return [Stage(_draw, (plan.sampler, jax.random.key_data(key), plan.inputs)), *later]


def run_one(work: Sequence[Stage], index: Any) -> Any:
    result = None
    for function, argument in work:
        result = _compiled(function)(argument, result, index)
    return result


def run_traced(work: Sequence[Stage], num_groups: int) -> Any:
    """All the groups, stacked."""
    mesh = _flat(settings.current.get().mesh)
    if mesh is None:
        return lax.map(functools.partial(run_one, work), jnp.arange(num_groups, dtype=jnp.uint32))
    if mesh.size > 1 and not _can_partition():
        raise RuntimeError(
            "Under jit, this version of JAX cannot spread jaxsamp's generator over a mesh. Upgrade "
            "JAX, or set jax.config.update('jax_use_shardy_partitioner', False)."
        )
    functions, arguments = zip(*work, strict=True)

    def share(arguments: Any, indices: Array) -> Any:
        return lax.map(functools.partial(run_one, list(map(Stage, functions, arguments))), indices)

    indices = jnp.arange(-(-num_groups // mesh.size) * mesh.size, dtype=jnp.uint32)
    return _shard(share, mesh, 1)(arguments, indices)


def run_eagerly(work: Sequence[Stage], groups: range) -> Iterator[Any]:
    """Each group's result in turn. The host loop compiles once, and can be interrupted."""
    chosen = settings.current.get()
    devices = jax.devices() if jax.default_device.value is None else []
    mesh = _flat(chosen.mesh) or (Mesh(devices, _AXIS) if len(devices) > 1 else None)
    on_cpu = jax.default_backend() == "cpu"
    if mesh is not None and (mesh.is_multi_process or not on_cpu or not _calls_out(work)):
        return _run_on_mesh(work, groups, mesh)
    threads = chosen.threads or (_cores() if on_cpu else 1)
    if min(threads, len(groups)) > 1 and not _calls_out(work):
        return _run_on_threads(work, groups, threads)
    return _ahead((run_one(work, np.uint32(index)) for index in groups), _BLOCKS_AHEAD)


def _calls_out(work: Sequence[Stage]) -> bool:
    """Whether the work leaves XLA, for LAPACK or a Python callback.

    Such calls wait on XLA's own thread pool, and enough of them at once deadlock it.
    """
    result = None
    for function, argument in work:
        traced = _compiled(function).trace(argument, result, np.uint32(0))
        if traced.jaxpr not in _known_to_call_out:
            _known_to_call_out[traced.jaxpr] = "custom_call" in traced.lower().as_text()
        if _known_to_call_out[traced.jaxpr]:
            return True
        result = traced.out_info
    return False


def _run_on_threads(work: Sequence[Stage], groups: range, threads: int) -> Iterator[Any]:
    # JAX's context managers are local to a thread.
    names = ("enable_x64", "default_device", "default_matmul_precision")
    inherited = {name: getattr(jax, name).value for name in names}

    def run(index: int) -> Any:
        with contextlib.ExitStack() as stack:
            for name, value in inherited.items():
                stack.enter_context(getattr(jax, name)(value))
            return jax.block_until_ready(run_one(work, np.uint32(index)))

    pool = ThreadPoolExecutor(threads, "jaxsamp")
    try:
        first: Future[Any] = Future()
        first.set_result(run_one(work, np.uint32(groups[0])))  # compiles here, and does not wait
        futures = itertools.chain([first], (pool.submit(run, index) for index in groups[1:]))
        yield from map(Future.result, _ahead(futures, 2 * threads))
    finally:
        pool.shutdown(cancel_futures=True)


def _run_on_mesh(work: Sequence[Stage], groups: range, mesh: Mesh) -> Iterator[Any]:
    def place(x: Any, *axes: str) -> Array:
        x, sharding = np.asarray(x), NamedSharding(mesh, PartitionSpec(*axes))
        return jax.make_array_from_callback(x.shape, sharding, x.__getitem__)

    work = [Stage(function, jax.tree.map(place, argument)) for function, argument in work]

    def run_block(first: int) -> Any:
        indices, result = place(np.arange(first, first + mesh.size, dtype=np.uint32), _AXIS), None
        with _partitioner():
            for function, argument in work:
                result = _compiled(function, mesh)(argument, result, indices)
        return _replicate(mesh)(result) if mesh.is_multi_process else result

    firsts = groups[:: mesh.size]
    for first, block in zip(firsts, _ahead(map(run_block, firsts), _BLOCKS_AHEAD), strict=True):
        block = jax.device_get(block)
        for place_in_block in range(min(mesh.size, groups.stop - first)):
            yield jax.tree.map(lambda x, i=place_in_block: x[i], block)


def _draw(argument: Any, nothing: None, index: Array) -> Group:
    sampler, key, inputs = argument
    key = jax.random.wrap_key_data(key, impl=GENERATOR)
    places = index * sampler.group_size + jnp.arange(sampler.group_size, dtype=jnp.uint32)
    share = jax.tree.map(lambda x: x[places % len(x)], inputs)
    return sampler.draw_group(branch(key, index), *share)


@functools.cache
def _compiled(function: Callable[..., Any], mesh: Mesh | None = None) -> Any:
    if mesh is None:
        return jax.jit(function)

    def on_device(argument: Any, *own: Any) -> Any:
        result = function(argument, *jax.tree.map(lambda x: x[0], own))
        return jax.tree.map(lambda x: x[None], result)

    return jax.jit(_shard(on_device, mesh, 2))


def _shard(function: Callable[..., Any], mesh: Mesh, split: int) -> Callable[..., Any]:
    """Give every device the first argument, and its own share of the others."""
    own = PartitionSpec(_AXIS)
    specs = (PartitionSpec(), *(own,) * split)
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=own, check_vma=False)


@functools.cache
def _replicate(mesh: Mesh) -> Callable[[Any], Any]:
    return jax.jit(lambda x: x, out_shardings=NamedSharding(mesh, PartitionSpec()))


def _can_partition() -> bool:
    """Before 0.12, the default partitioner may fail on the high product that Philox takes."""
    return jax.__version_info__ >= (0, 12) or not jax.config.values["jax_use_shardy_partitioner"]


def _partitioner() -> contextlib.AbstractContextManager[Any]:
    if _can_partition():
        return contextlib.nullcontext()
    from jax._src.config import use_shardy_partitioner  # the only way to set it for one call

    return use_shardy_partitioner(False)


def _flat(mesh: Mesh | None) -> Mesh | None:
    return None if mesh is None else Mesh(mesh.devices.ravel(), _AXIS)


def _ahead(results: Iterator[Any], depth: int) -> Iterator[Any]:
    """Start `depth` results before handing over the first."""
    queue: collections.deque[Any] = collections.deque()
    for result in results:
        queue.append(result)
        if len(queue) >= depth:
            yield queue.popleft()
    yield from queue


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
