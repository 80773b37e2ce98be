"""The one driver: it runs a plan group by group, and keeps what the caller asked for."""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from jaxsamp.core.aliases import PyTree, Scalar
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.execution import draw_check, drift, store, workers
from jaxsamp.core.execution.measurement import Measurement
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.execution.stage import Group, Stage
from jaxsamp.core.jax_internals import under_tracing
from jaxsamp.core.results.draws import Draws
from jaxsamp.core.results.weights import WeightSums
from jaxsamp.core.streams import Seed
from jaxsamp.core.tracing import is_traced, on_device, on_device_if_exact, passing_on_interrupts
from jaxsamp.core.typed_jax import map_leaves


def sample(plan: Plan, seed: Seed, num_draws: int, measurement: Measurement) -> Draws:
    """Run a plan, and keep what a measurement makes of each draw."""
    if not _is_traced_run(plan, seed, measurement):
        plan = plan.reported()
    run = collect(plan, seed, num_draws, measurement)
    if not measurement.keeps_draws:
        plan = plan.with_diagnostic(check_drift(plan, seed, num_draws, measurement, run.draws))
    return as_draws(plan, run, num_draws, keeps_draws=measurement.keeps_draws)


def collect(plan: Plan, seed: Seed, num_draws: int, measurement: Measurement) -> Group:
    """Return the values of a run's first draws. On a CPU they are NumPy arrays, unless traced."""
    if _is_traced_run(plan, seed, measurement):
        work = workers.stages(
            plan, seed, *_traced_check(plan, num_draws), *measurement.stages(None)
        )
        groups = workers.run_traced(work, math.ceil(num_draws / plan.sampler.group_size))
        return store.collect_traced(groups, num_draws)
    return store.keep(results(plan, seed, measurement.stages(num_draws), num_draws), num_draws)


def _is_traced_run(plan: Plan, seed: Seed, measurement: Measurement) -> bool:
    return under_tracing() or is_traced(plan.sampler, plan.inputs, seed, measurement.function)


def _traced_check(plan: Plan, num_draws: int) -> list[Stage]:
    if plan.rule is None:
        return []
    stages = plan.layout.to_checked_form()
    return [draw_check.CheckWhenTraced(plan.rule, stages, np.array(num_draws, np.uint32))]


def check_drift(
    plan: Plan,
    seed: Seed,
    num_draws: int,
    measurement: Measurement,
    values: PyTree = None,
    confirm: bool = True,
) -> Diagnostic:
    """Check whether a statistic changes as the chains run on. `values` are its first, if kept."""

    def values_after(sweeps: Scalar, count: int, measurement: Measurement) -> PyTree:
        unchecked = dataclasses.replace(plan, rule=None)  # the run itself is checked
        return collect(unchecked.with_sweeps(sweeps), seed, count, measurement).draws

    return drift.check(plan, num_draws, measurement, values, values_after, confirm)


def results(
    plan: Plan, seed: Seed, later: tuple[Stage, ...], stop: int, start: int = 0
) -> Iterator[Group]:
    """Yield what the `later` stages make of each group with some draws from `start` to `stop`."""
    plan.raise_known_errors()
    size = plan.sampler.group_size
    groups = range(start // size, math.ceil(stop / size))
    # The second branch has no stages, so it hands back the draws as the sampler made them.
    work = workers.stages(plan, seed, workers.Branches((later, ())))
    with progress(stop, start) as report:
        for index, both in zip(groups, workers.run_eagerly(work, groups), strict=True):
            result, as_drawn = both.draws
            if index == groups[0] and plan.rule is not None:
                stages = plan.layout.to_checked_form()
                draw_check.check_on_host(plan.rule, stages, as_drawn, stop - index * size)
            yield result
            report((index + 1) * size)


def chunks(plan: Plan, seed: Seed, measurement: Measurement, starts: range) -> Iterator[Draws]:
    """Yield the draws from `starts.start` to `starts.stop`, a step's worth at a time."""
    if starts.step % plan.draws_per_chain:
        raise ValueError("chunk_size must be a multiple of `draws_per_chain`.")
    with passing_on_interrupts():
        if not measurement.keeps_draws:
            plan = plan.with_diagnostic(check_drift(plan, seed, starts.stop, measurement))
        size = plan.sampler.group_size
        groups = results(plan, seed, measurement.stages(starts.stop), starts.stop, starts.start)
        held: list[Group] = []
        for first in starts:
            count = min(starts.step, starts.stop - first)
            skip = first % size
            held = held[-1:] if skip else []  # a group may straddle two chunks
            held += itertools.islice(groups, math.ceil((skip + count) / size) - len(held))
            run = store.keep(held, count, skip)
            yield as_draws(plan, run, count, keeps_draws=measurement.keeps_draws)
            plan = dataclasses.replace(plan, diagnostics=())  # they have been reported


def as_draws(plan: Plan, run: Group, num_draws: int, *, keeps_draws: bool) -> Draws:
    """Report the plan's diagnostics, and make the caller's result."""
    traced = under_tracing() or is_traced(run)
    weights = None if run.log_weights is None else WeightSums.of(run.log_weights)
    trusted, info = plan.conclude(run.records, weights, traced=traced)
    if traced:
        values = run.draws
        log_weights = run.log_weights
        ok = jnp.broadcast_to(trusted, (num_draws,))
    else:
        values = map_leaves(on_device_if_exact, run.draws)
        log_weights = on_device(run.log_weights)
        ok = on_device(np.broadcast_to(trusted, (num_draws,)))
    draws = Draws(values, log_weights, ok, info, plan.draws_per_chain, _curves=plan.curves)
    if not keeps_draws:
        return draws
    labels = plan.layout.labels
    edges_of = plan.layout.wanted().edges_of
    return dataclasses.replace(draws, _kind=labels.kind, _edges_of=edges_of, _labels=labels)
