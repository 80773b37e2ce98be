"""The one driver: it runs a plan group by group, and keeps what the caller asked for."""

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
from jaxsamp.core.workers import Stage


def sample(plan: Plan, key: Array, num_draws: int, statistic: Statistic | None) -> Draws:
    """Run a plan and keep every draw, or the statistic of every draw."""
    work = workers.stages(plan, key, *measuring(statistic))
    if under_tracing() or is_traced([stage.argument for stage in work]):
        groups = workers.run_traced(work, math.ceil(num_draws / plan.sampler.group_size))
        return as_draws(plan, store.collect_traced(groups, num_draws), num_draws, traced=True)
    return as_draws(plan, store.collect(results(plan, work, num_draws), num_draws), num_draws)


def measuring(statistic: Statistic | None) -> list[Stage]:
    return [] if statistic is None else [Stage(measure_group, as_pytree(statistic))]


def results(plan: Plan, work: list[Stage], stop: int, start: int = 0) -> Iterator[Any]:
    """What the stages make of each group that holds some of the draws from `start` to `stop`."""
    plan.refuse_if_doomed()
    size = plan.sampler.group_size
    groups = range(start // size, math.ceil(stop / size))
    with progress(stop, start) as report:
        for index, result in zip(groups, workers.run_eagerly(work, groups), strict=True):
            yield result
            report((index + 1) * size)


def as_draws(plan: Plan, run: Group, num_draws: int, *, traced: bool = False) -> Draws:
    ok, info = plan.conclude(run._replace(draws=None), traced=traced)
    kept = run.draws, run.log_weights, (jnp if traced else np).broadcast_to(ok, (num_draws,))
    values, log_weights, ok = kept if traced else jax.device_put(kept)
    return Draws(values, log_weights, ok, info, plan.draws_per_chain)
