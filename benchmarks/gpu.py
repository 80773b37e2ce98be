"""Compile every sampler for an A100, without one, and count what an ordinary call would launch.

XLA launches each operation of a loop's body anew on every turn. A branch, or a turn of a loop of
unknown length, also waits for its condition to reach the host. The loop over sweeps is counted at
the job's sweeps, and any other of unknown length at three turns. Pilots and the check for drift
are left out. These are counts, not times. It needs the `gpu-census` extra.
"""

import argparse
import math
import re
import time
from collections import Counter
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

import jaxsamp as js
from benchmarks import harness
from benchmarks.jobs import Job, jobs
from jaxsamp.core import target
from jaxsamp.core.execution import workers
from jaxsamp.core.execution.measurement import measurement_of
from jaxsamp.core.execution.model import plan_draws
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.statistics.statistic import as_statistic
from jaxsamp.core.streams import PILOT_SEED

_A100 = """gpu_device_info {
  core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41 cuda_compute_capability { major: 8 }
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936 registers_per_core_limit: 65536 registers_per_block_limit: 65536
  l2_cache_size: 41943040 device_memory_size: 42331013120 memory_bandwidth: 1555200000000
  driver_version: "13.0.0" runtime_version: "12.8.0" compile_time_toolkit_version: "12.8.0" }
platform_name: "CUDA" dnn_version_info { major: 9 minor: 7 } device_description_str: "A100"
"""
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}
_UNKNOWN_TURNS = 3


def census(function: Callable[..., Any], arguments: tuple, sweeps: int) -> Counter[str]:
    """Launches, waits, bytes of memory, and seconds of tracing and compiling."""
    topology = topologies.get_topology_desc("a100", "cuda", topology="1x1x1", target_config=_A100)
    place = jax.sharding.SingleDeviceSharding(topology.devices[0])

    def placed(x: Any) -> jax.ShapeDtypeStruct:
        like = x if isinstance(x, jax.ShapeDtypeStruct) else jax.typeof(x)
        return jax.ShapeDtypeStruct(like.shape, like.dtype, sharding=place)

    start = time.perf_counter()
    compiled = jax.jit(lambda *xs: function(*xs)).lower(*jax.tree.map(placed, arguments)).compile()
    seconds, used = time.perf_counter() - start, compiled.memory_analysis()
    size = used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
    return count(compiled.as_text(), sweeps) + Counter(bytes=size, seconds=seconds)


def count(text: str, sweeps: int) -> Counter[str]:
    bodies: dict[str, list[tuple[str, str]]] = {}
    for line in text.splitlines():
        if start := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
            body = bodies.setdefault("ENTRY" if start[1] else start[2], [])
        elif operation := re.match(r"\s+(?:ROOT )?%\S+ = .*? ([a-z][\w-]*)\(", line):
            body.append((operation[1], line))

    def within(name: str, unknown_turns: int) -> Counter[str]:
        total: Counter[str] = Counter()
        for operation, line in bodies[name]:
            if operation == "while":
                known = re.search(r'known_trip_count":\{"n":"(\d+)', line)
                body = re.search(r"body=%([\w.-]+)", line)[1]
                turn = within(body, unknown_turns if known else _UNKNOWN_TURNS)
                turn += Counter() if known else Counter(waits=1, launches=1)  # its condition
                turns = int(known[1]) if known else unknown_turns
                total += Counter({what: number * turns for what, number in turn.items()})
            elif operation in ("conditional", "call"):
                called = re.findall(
                    r"%([\w.-]+)", re.search(r"(computations?|to_apply)=.*", line)[0]
                )
                parts = [within(each, unknown_turns) for each in called if each in bodies]
                total += max(parts, key=Counter.total) + Counter(waits=operation != "call")
            elif operation not in _FREE:
                total["launches"] += 1
        return total

    return within("ENTRY", sweeps)


def report(job: Job) -> None:
    with mock.patch.object(target.Target, "narrow", target.CPU):  # the pilot does run, and here
        plan = plan_draws(job.model, job.num_draws, SampleOptions.of(job.options))
    measurement = measurement_of(job.statistic and as_statistic(job.statistic), plan)
    work = workers.stages(plan, PILOT_SEED, *measurement.stages(job.num_draws))
    sweeps, group, counts = job.options.get("sweeps", _UNKNOWN_TURNS), workers.NO_DRAWS, []
    for stage in work:
        arguments = stage, group, np.uint32(0)
        if stage.is_program:
            counts.append(
                census(workers.run_stage, arguments, _UNKNOWN_TURNS if counts else sweeps)
            )
            group = jax.eval_shape(workers.run_stage, *arguments)
        else:
            group = workers.run_stage(*arguments)
    groups = math.ceil(job.num_draws / plan.sampler.group_size)
    _row(job.name, job.num_draws, job.options.get("sweeps", ""), groups, counts)


def _row(name: str, draws: int, sweeps: int | str, groups: int, counts: list[Counter[str]]) -> None:
    total, most = sum(counts, Counter()), max(each["bytes"] for each in counts)
    work = groups * total["launches"], groups * total["waits"]
    harness.row(name, draws, sweeps, *work, most / 1e6, total["seconds"])


def run(options: argparse.Namespace) -> None:
    harness.header("Job", "Draws", "Sweeps", "Launches", "Waits", "MB", "Compiling, s")
    with target.assuming(target.accelerator(40 * 2**30)):
        for job in jobs():
            if re.search(options.jobs, job.name):
                report(job)

        def walk(key: jax.Array, start: jax.Array) -> jax.Array:
            kernel = js.mcmc.metropolis_hastings(
                lambda x: -(x**2).sum() / 2, js.mcmc.gaussian_walk(1.0)
            )
            return js.mcmc.run(key, kernel, start, 100).values

        arguments = PILOT_SEED, np.zeros((4096, 10), np.float32)
        _row("Gaussian walk, 100 steps", 4096, "", 1, [census(walk, arguments, 1)])
