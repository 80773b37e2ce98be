"""The one driver: it runs a plan group by group, and keeps what the caller asked for."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core import store, workers
from jaxsamp.core.draws import Draws
from jaxsamp.core.measure import Statistic, as_pytree, measure_group
from jaxsamp.core.plan import Group, Plan
from jaxsamp.core.progress import progress
from jaxsamp.core.tracing import is_traced, under_tracing
from jaxsamp.core.weights import WeightSums
from jaxsamp.core.workers import Stage


def sample(plan: Plan, key: Array, num_draws: int, statistic: Statistic | None) -> Draws:
    """Run a plan and keep every draw, or the statistic of every draw."""
    work = workers.stages(plan, key, *measuring(plan, statistic))
    if under_tracing() or is_traced([stage.argument for stage in work]):
        groups = workers.run_traced(work, math.ceil(num_draws / plan.sampler.group_size))
        return as_draws(
            plan, store.collect_traced(groups, num_draws), num_draws, statistic, traced=True
        )
    return as_draws(
        plan, store.collect(results(plan, work, num_draws), num_draws), num_draws, statistic
    )


def measuring(plan: Plan, statistic: Statistic | None) -> list[Stage]:
    return [] if statistic is None else [Stage(measure_group, as_pytree(statistic, plan.edges_of))]


def results(plan: Plan, work: list[Stage], stop: int, start: int = 0) -> Iterator[Any]:
    """What the stages make of each group that holds some of the draws from `start` to `stop`."""
    plan.refuse_if_doomed()
    size = plan.sampler.group_size
    groups = range(start // size, math.ceil(stop / size))
    with progress(stop, start) as report:
        for index, result in zip(groups, workers.run_eagerly(work, groups), strict=True):
            yield result
            report((index + 1) * size)


def chunks(plan: Plan, key: Array, statistic: Statistic | None, starts: range) -> Iterator[Draws]:
    """The draws from `starts.start` to `starts.stop`, a step's worth at a time."""
    if starts.step % plan.draws_per_chain:
        raise ValueError("chunk_size must be a multiple of `draws_per_chain`.")
    size, work = plan.sampler.group_size, workers.stages(plan, key, *measuring(plan, statistic))
    groups = results(plan, work, starts.stop, starts.start)
    held: list[Group] = []
    for first in starts:
        count, skip = min(starts.step, starts.stop - first), first % size
        held = held[-1:] if skip else []  # a group may straddle two chunks
        held += itertools.islice(groups, math.ceil((skip + count) / size) - len(held))
        yield as_draws(plan, store.collect(held, count, skip), count, statistic)
        plan = dataclasses.replace(plan, doubts=())  # they have been voiced


def first_group(plan: Plan, key: Array, statistic: Statistic | None, count: int) -> Group:
    """Up to `count` draws from the start of a run, on the host."""
    plan.refuse_if_doomed()
    group = workers.run_one(workers.stages(plan, key, *measuring(plan, statistic)), np.uint32(0))
    return store.collect([group], min(plan.sampler.group_size, count))


def as_draws(
    plan: Plan, run: Group, num_draws: int, statistic: Statistic | None, *, traced: bool = False
) -> Draws:
    weights = None if run.log_weights is None else WeightSums.of(run.log_weights)
    ok, info = plan.conclude(run.records, weights, traced=traced)
    kept = run.draws, run.log_weights, (jnp if traced else np).broadcast_to(ok, (num_draws,))
    values, log_weights, ok = kept if traced else jax.device_put(kept)
    labels, edges_of = (plan.labels, plan.edges_of) if statistic is None else (None, None)
    notes = {"_labels": labels, "_edges_of": edges_of, "_mixing": plan.mixing}
    return Draws(values, log_weights, ok, info, plan.draws_per_chain, **notes)
