"""Running groups of draws on devices and threads, and handing them back in order.

Group g always gets the seed `branch(seed, g)` and the same compiled code. So its draws do not
depend on how many groups there are, or on where and when each is run.
"""

import collections
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import ClassVar, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import ArrayLike

from jaxsamp.core import jax_internals, target
from jaxsamp.core.aliases import AnyArray, PyTree, Scalar
from jaxsamp.core.compilation import fingerprint, programs
from jaxsamp.core.compilation.programs import Program
from jaxsamp.core.execution import control_groups, settings
from jaxsamp.core.execution.plan import Plan, Sampler
from jaxsamp.core.execution.stage import Group, Stage
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import Seed, as_key, branch
from jaxsamp.core.tracing import on_device
from jaxsamp.core.typed_jax import map_leaves, map_over

T = TypeVar("T")

NO_DRAWS = Group(None)  # what the first stage is given

_AXIS = "groups"
_MOST_PASSED_BYTES = 2**15
_MOST_TASKS = 8  # more would only wait for Python; each still spreads its own groups over the cores
_BLOCKS_AHEAD = 2  # keeps an accelerator busy while the host takes in a result


@pytree
class Draw(Stage):
    """The first stage, which makes the group."""

    sampler: Sampler
    seed: Seed
    inputs: tuple[PyTree, ...] = ()

    def run(self, group: Group, index: Array) -> Group:
        size = self.sampler.group_size
        places = index * size + jnp.arange(size, dtype=jnp.uint32)
        share = jax.tree.map(lambda x: x[places % len(x)], self.inputs)
        return self.sampler.draw_group(as_key(branch(self.seed, index)), *share)

    def compiler_options(self) -> Mapping[str, int]:
        return getattr(self.sampler, "cpu_options", {})


@pytree
class _DropState(Stage):
    is_program: ClassVar[bool] = False

    def run(self, group: Group, index: Array) -> Group:
        return group._replace(state=None)


@pytree
class Branches(Stage):
    """Several lists of stages, each given the same group. Its `draws` are their results."""

    branches: tuple[tuple[Stage, ...], ...]

    def run(self, group: Group, index: Array) -> Group:
        return Group(tuple(trace_group(work, index, group) for work in self.branches))


class Pipeline:
    """Stages that find their programs on the first run. After that, any thread may run them."""

    def __init__(self, work: Sequence[Stage]) -> None:
        self._is_on_cpu = target.current().is_cpu
        self._work = within_reach(list(work))
        self._programs: dict[int, Program[Group]] = {}
        self._branches: list[Pipeline] = []
        if self._work and isinstance(last := self._work[-1], Branches):
            # Each branch has programs of its own, which a run of that branch alone shares.
            self._branches = list(map(Pipeline, last.branches))
            self._work.pop()

    @property
    def calls_out(self) -> bool:
        """Whether a stage calls LAPACK or Python. Enough such calls at once deadlock XLA."""
        own = any(each.calls_out for each in self._programs.values())
        return own or any(each.calls_out for each in self._branches)

    def run(self, number: int, group: Group = NO_DRAWS) -> Group:
        index = np.uint32(number)
        with jax_internals.outside_mesh():
            for place, stage in enumerate(self._work):
                is_compiled = stage.is_program and not (stage.works_on_host and self._is_on_cpu)
                if is_compiled and place not in self._programs:
                    self._programs[place] = compile_stage(stage, group, index)
                group = self._programs.get(place, run_stage)(stage, group, index)
        if self._branches:
            return Group(tuple(each.run(number, group) for each in self._branches))
        return group


def within_reach(tree: T) -> T:
    """Move arrays to the device, once for all groups. A CPU reads a small one where it is."""
    if not target.current().is_cpu:
        return on_device(tree)

    def move(leaf: AnyArray) -> AnyArray:
        is_small = isinstance(leaf, np.ndarray | np.generic) and leaf.nbytes <= _MOST_PASSED_BYTES
        return leaf if is_small or isinstance(leaf, Array) else on_device(leaf)

    return map_leaves(move, tree)


def stages(plan: Plan, seed: Seed, *later: Stage) -> list[Stage]:
    """List the work on a group: drawing it in the sampler's own layout, and then `later`."""
    return [Draw(plan.sampler, seed, plan.inputs), _DropState(), *later]


def run_stage(stage: Stage, group: Group, index: Scalar) -> Group:
    return stage.run(group, cast(Array, index))  # a stage that reads it is traced


def compile_stage(stage: Stage, group: Group, index: Scalar) -> Program[Group]:
    return programs.compile_for(run_stage, (stage, group, index), options=stage.compiler_options())


def trace_group(work: Sequence[Stage], index: Array, group: Group = NO_DRAWS) -> Group:
    """Make one group, inside a program of the caller's."""
    return functools.reduce(lambda group, stage: stage.run(group, index), work, group)


def run_traced(work: Sequence[Stage], num_groups: int) -> Group:
    """Make all the groups inside a program of the caller's, and stack them."""
    is_in_callers_mesh = not jax.sharding.get_abstract_mesh().empty
    mesh = None if is_in_callers_mesh else _flat(settings.current.get().mesh)

    def share(work: Sequence[Stage], indices: Array) -> Group:
        work = jax.tree.map(jnp.asarray, work)
        return map_over(functools.partial(trace_group, work), indices)

    if mesh is None:
        return share(work, jnp.arange(num_groups, dtype=jnp.uint32))
    num_blocks = math.ceil(num_groups / mesh.size)
    indices = jnp.arange(num_blocks * mesh.size, dtype=jnp.uint32)
    return _shard(share, mesh, 1)(work, indices)


def run_eagerly(work: Sequence[Stage], groups: range) -> Iterator[Group]:
    """Yield each group's result in turn. The host loop can be interrupted."""
    chosen = settings.current.get()
    on_cpu = target.current().is_cpu
    devices = jax.devices() if jax.default_device.value is None and len(groups) > 1 else []
    mesh = _flat(chosen.mesh) or (Mesh(devices, _AXIS) if len(devices) > 1 else None)
    if mesh is not None:
        try:
            yield from _run_on_mesh(work, groups, mesh, on_cpu and not mesh.is_multi_process)
            return
        except _CallsOut:
            pass
    pipeline = Pipeline(work)
    first = pipeline.run(groups[0])  # compiles on this thread, under its settings; does not wait
    threads = _count_threads()
    if min(threads, len(groups)) > 1 and not pipeline.calls_out:
        yield from _run_on_threads(pipeline, first, groups[1:], threads)
    else:
        yield from _ahead(itertools.chain([first], map(pipeline.run, groups[1:])), _BLOCKS_AHEAD)


def map_on_threads(function: Callable[[int], T], count: int, calls_out: bool) -> list[T]:
    """Call a function on 0 up to `count`. The programs that it runs must be compiled already."""
    threads = 1 if calls_out else min(_count_threads(), count)
    if threads == 1:
        return [_waiting(function)(number) for number in range(count)]
    pool = ThreadPoolExecutor(threads, "jaxsamp")
    try:
        return list(pool.map(_waiting(function), range(count)))
    finally:
        pool.shutdown(cancel_futures=True)


def count_threads_for_tasks() -> int:
    """Return how many runs may go side by side. Over several devices, one run uses them all."""
    has_one_device = settings.current.get().mesh is None and jax.device_count() == 1
    return min(_count_threads(), _MOST_TASKS) if has_one_device else 1


def _count_threads() -> int:
    usable_cores = int(min(fingerprint.cores(), control_groups.most_cores()))
    return settings.current.get().threads or (usable_cores if target.current().is_cpu else 1)


def _waiting(function: Callable[[int], T]) -> Callable[[int], T]:
    x64 = jax.enable_x64.value  # local to a thread, and it decides how arguments are read

    def run(number: int) -> T:
        with jax.enable_x64(x64):
            return cast(T, jax.block_until_ready(function(number)))

    return run


class _CallsOut(Exception):
    """The work cannot run on several CPU devices at once. Nothing has been handed back yet."""


def _run_on_threads(pipeline: Pipeline, first: Group, rest: range, threads: int) -> Iterator[Group]:
    run = _waiting(pipeline.run)
    pool = ThreadPoolExecutor(threads, "jaxsamp")
    try:
        begun: Future[Group] = Future()
        begun.set_result(first)
        futures = itertools.chain([begun], (pool.submit(run, number) for number in rest))
        yield from map(Future.result, _ahead(futures, 2 * threads))
    finally:
        pool.shutdown(cancel_futures=True)


def _run_on_mesh(
    work: Sequence[Stage], groups: range, mesh: Mesh, may_deadlock: bool
) -> Iterator[Group]:
    def place(x: ArrayLike, *axes: str) -> Array:
        x = np.asarray(x)
        sharding = NamedSharding(mesh, PartitionSpec(*axes))
        return jax.make_array_from_callback(x.shape, sharding, x.__getitem__)

    work = jax.tree.map(place, work)
    compiled: dict[int, Program[Group]] = {}  # by the identity of the stage

    def compile_on_mesh(stage: Stage, block: Group, indices: Array) -> Program[Group]:
        found = programs.compile_for(
            _run_stage_on_mesh,
            (stage, block, indices),
            {"mesh": mesh},
            options=stage.compiler_options(),
            sharded=True,
        )
        if may_deadlock and found.calls_out:
            raise _CallsOut
        return found

    def run_stages(stages: Sequence[Stage], block: Group, indices: Array) -> Group:
        for stage in stages:
            if isinstance(stage, Branches):
                block = Group(tuple(run_stages(each, block, indices) for each in stage.branches))
                continue
            if stage.is_program and id(stage) not in compiled:
                compiled[id(stage)] = compile_on_mesh(stage, block, indices)
            block = compiled.get(id(stage), run_stage)(stage, block, indices)
        return block

    def run_block(first: int) -> Group:
        indices = place(np.arange(first, first + mesh.size, dtype=np.uint32), _AXIS)
        with jax_internals.outside_mesh():
            block = run_stages(work, NO_DRAWS, indices)
            return _replicate(mesh)(block) if mesh.is_multi_process else block

    firsts = groups[:: mesh.size]
    for first, block in zip(firsts, _ahead(map(run_block, firsts), _BLOCKS_AHEAD), strict=True):
        if target.current().is_cpu or mesh.is_multi_process:
            block = jax.device_get(block)
        for place_in_block in range(min(mesh.size, groups.stop - first)):
            yield jax.tree.map(functools.partial(_one_of_block, place_in_block), block)


def _one_of_block(place: int, block: AnyArray) -> AnyArray:
    """Take one group out of a block, from device to device unless the block is on the host."""
    if isinstance(block, np.ndarray):
        return cast(AnyArray, block[place])
    shard = next(x for x in block.addressable_shards if (x.index[0].start or 0) == place)
    with jax_internals.outside_mesh():
        return cast(Array, jax.device_put(shard.data, target.default_device())[0])


def _run_stage_on_mesh(stage: Stage, block: Group, indices: Array, *, mesh: Mesh) -> Group:
    def on_one_device(stage: Stage, *own: Group) -> Group:
        result = stage.run(*jax.tree.map(lambda x: x[0], own))
        return map_leaves(lambda x: x[None], result)

    return _shard(on_one_device, mesh, 2)(stage, block, indices)


def _shard(function: Callable[..., Group], mesh: Mesh, split: int) -> Callable[..., Group]:
    """Give every device the first argument, and its own share of the others."""
    own = PartitionSpec(_AXIS)
    specs = (PartitionSpec(), *(own,) * split)
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=own, check_vma=False)


@functools.cache
def _replicate(mesh: Mesh) -> Callable[[Group], Group]:
    return jax.jit(lambda x: x, out_shardings=NamedSharding(mesh, PartitionSpec()))


def _flat(mesh: Mesh | None) -> Mesh | None:
    return None if mesh is None else Mesh(mesh.devices.ravel(), _AXIS)


def _ahead(results: Iterator[T], depth: int) -> Iterator[T]:
    """Start `depth` results before handing over the first."""
    queue: collections.deque[T] = collections.deque()
    for result in results:
        queue.append(result)
        if len(queue) >= depth:
            yield queue.popleft()
    yield from queue
