"""The one driver: it runs a plan group by group, and keeps what the caller asked for."""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from jaxsamp.core.aliases import PyTree, Scalar, StatisticFunction
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.execution import drift, store, workers
from jaxsamp.core.execution.measure import measuring, suited
from jaxsamp.core.execution.plan import Group, Plan, Stage
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.jax_internals import under_tracing
from jaxsamp.core.results.draws import Draws
from jaxsamp.core.results.weights import WeightSums
from jaxsamp.core.streams import Seed
from jaxsamp.core.tracing import is_traced, on_device


def sample(plan: Plan, seed: Seed, num_draws: int, statistic: StatisticFunction | None) -> Draws:
    """Run a plan and keep every draw, or the statistic of every draw."""
    plan, statistic = suited(plan, statistic)
    run = collect(plan, seed, num_draws, statistic)
    if statistic is not None:
        plan = plan.with_diagnostic(check_drift(plan, seed, num_draws, statistic, run.draws))
    return as_draws(plan, run, num_draws, statistic, traced=is_traced(run))


def collect(plan: Plan, seed: Seed, num_draws: int, statistic: StatisticFunction | None) -> Group:
    """The first draws of a run, or their statistic: NumPy arrays on a CPU, unless it is traced."""
    traced = under_tracing() or is_traced(plan.sampler, seed, statistic)
    work = workers.stages(plan, seed, *measuring(plan, statistic, None if traced else num_draws))
    if traced:
        groups = workers.run_traced(work, math.ceil(num_draws / plan.sampler.group_size))
        return store.collect_traced(groups, num_draws)
    return store.keep(results(plan, work, num_draws), num_draws)


def check_drift(
    plan: Plan,
    seed: Seed,
    num_draws: int,
    statistic: StatisticFunction,
    values: PyTree = None,
    confirm: bool = True,
) -> Diagnostic:
    """Whether the statistic still changes as the chains run on. `values` are its first, if kept."""

    def values_after(sweeps: Scalar, count: int, statistic: StatisticFunction) -> PyTree:
        return collect(plan.with_sweeps(sweeps), seed, count, statistic).draws

    return drift.check(plan, num_draws, statistic, values, values_after, confirm)


def results(plan: Plan, work: list[Stage], stop: int, start: int = 0) -> Iterator[Group]:
    """What the stages make of each group that holds some of the draws from `start` to `stop`."""
    plan.raise_known_errors()
    size = plan.sampler.group_size
    groups = range(start // size, math.ceil(stop / size))
    with progress(stop, start) as report:
        for index, result in zip(groups, workers.run_eagerly(work, groups), strict=True):
            yield result
            report((index + 1) * size)


def chunks(
    plan: Plan, seed: Seed, statistic: StatisticFunction | None, starts: range
) -> Iterator[Draws]:
    """The draws from `starts.start` to `starts.stop`, a step's worth at a time."""
    if starts.step % plan.draws_per_chain:
        raise ValueError("chunk_size must be a multiple of `draws_per_chain`.")
    plan, statistic = suited(plan, statistic)
    if statistic is not None:
        plan = plan.with_diagnostic(check_drift(plan, seed, starts.stop, statistic))
    size = plan.sampler.group_size
    work = workers.stages(plan, seed, *measuring(plan, statistic, starts.stop))
    groups = results(plan, work, starts.stop, starts.start)
    held: list[Group] = []
    for first in starts:
        count = min(starts.step, starts.stop - first)
        skip = first % size
        held = held[-1:] if skip else []  # a group may straddle two chunks
        held += itertools.islice(groups, math.ceil((skip + count) / size) - len(held))
        yield as_draws(plan, store.keep(held, count, skip), count, statistic)
        plan = dataclasses.replace(plan, diagnostics=())  # they have been reported


def as_draws(
    plan: Plan,
    run: Group,
    num_draws: int,
    statistic: StatisticFunction | None,
    *,
    traced: bool = False,
) -> Draws:
    traced = traced or under_tracing()
    weights = None if run.log_weights is None else WeightSums.of(run.log_weights)
    ok, info = plan.conclude(run.records, weights, traced=traced)
    kept = run.draws, run.log_weights, (jnp if traced else np).broadcast_to(ok, (num_draws,))
    values, log_weights, ok = kept if traced else on_device(kept)
    draws = Draws(values, log_weights, ok, info, plan.draws_per_chain, _curves=plan.curves)
    if statistic is not None:
        return draws
    return dataclasses.replace(
        draws, _kind=plan.labels.kind, _edges_of=plan.edges_of, _labels=plan.labels
    )
