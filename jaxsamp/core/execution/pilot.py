"""A pilot run: how many sweeps does it take for chains to forget their start?

Chains begin at several starts that lie far apart. For each start, the pilot follows a set of
curves, each the mean of some statistic over that start's chains. All must come to one plateau and
stay there. It finds the last time that any was outside the noise, and how fast the slowest was
closing in. What is left below the noise is taken to go on shrinking at that rate.

The rule is written once, for NumPy and for JAX. A concrete model's pilot is driven from the host,
through the very program that makes its draws, and a traced model's runs on the device.
"""

import dataclasses
import functools
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxsamp.core.aliases import AnyArray, Flag, Ints, PyTree, Scalar
from jaxsamp.core.concurrent_tasks import side_by_side
from jaxsamp.core.execution import workers
from jaxsamp.core.execution.plan import ChainSampler
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.results.mixing import Mixing
from jaxsamp.core.streams import PILOT_SEED
from jaxsamp.core.tracing import array_module, as_numpy, is_traced

_LATE_ARRIVAL = 0.002  # the most often that noise alone may put one reading outside
_PATIENCE = 3  # the pilot runs this many times as long as the last curve took to arrive
_LEAST_SWEEPS = 16
_TIMED_FOLDS = 1.5  # a curve often slows as it closes in, so only its last e-folds are timed
_SECONDS_A_CALL = 0.25  # Ctrl-C takes effect between calls


class PilotSetup(NamedTuple):
    """What a pilot runs and watches."""

    sampler: ChainSampler
    states: PyTree  # one for each group of chains, stacked
    origins: Ints  # (observed chain,): the number of each one's start
    num_own: int  # the first so many starts are those that the draws use
    observe: Callable[[PyTree], AnyArray]  # states -> (curve, chain); a plot shows curve 0
    budget: int  # in sweeps
    least_relaxation: float  # the curves can hide a slower mode when the space is tiny
    # (states, means) -> False while there is other evidence that the chains are stuck
    has_moved: Callable[[PyTree, AnyArray], Flag] = lambda states, means: True
    # means -> (curve,), for chains that are too few to show their own variance
    least_variance: Callable[[AnyArray], Scalar] = lambda means: 0
    least_jump: float = 0  # 1 if the curves are counts


class _Readings(NamedTuple):
    """The curves at one time; or at every time so far, on a leading axis."""

    means: AnyArray  # (start, curve)
    variance: AnyArray  # (curve,), among the chains of one start
    jump: AnyArray  # (curve,): about how much a rare event changes a chain's value


class _DeviceRun(NamedTuple):
    next_index: Array  # of the checkpoints
    states: PyTree
    history: _Readings
    found: Mixing


def run_pilot(setup: PilotSetup) -> Mixing:
    """Run the chains until their curves settle, or for about the budget."""
    times = _checkpoints(setup.budget)
    if is_traced(setup.sampler, setup.states):
        with jax.default_matmul_precision("highest"):
            return _run_on_device(setup, times)
    return _run_from_host(setup, times)


def run_briefly(sampler: ChainSampler, state: PyTree, sweeps: int) -> PyTree:
    """Return where one group's chains stand after a few sweeps, on coins that no pilot uses."""
    stretch = _stretch(sampler, state, np.int32(0), np.int32(sweeps))
    group = np.uint32(2**32 - 1)
    if is_traced(stretch):
        on_device = jax.tree.map(jnp.asarray, stretch)
        return on_device.run(workers.NO_DRAWS, jnp.asarray(group)).state
    return as_numpy(workers.Pipeline([stretch]).run(int(group)).state)


def share_out(num_units: int, num_distant: int) -> Ints:
    """Give each unit of chains a start: 0 for every other one, and the distant starts in turn."""
    units = np.arange(num_units)
    return np.where(units % 2, 1 + units // 2 % num_distant, 0)


def group_by_group(
    observe: Callable[[PyTree], AnyArray], states: PyTree, *, on_threads: bool = False
) -> AnyArray:
    """Observe stacked states with a function of one group's.

    It may run `on_threads` if none of it is the caller's code.
    """
    if is_traced(states):
        return jnp.concatenate(list(lax.map(observe, states)), 1)
    groups = _unstack(states)

    def observe_group(number: int) -> AnyArray:
        return np.asarray(observe(groups[number]))

    threads = workers.count_threads_for_tasks() if on_threads else 1
    with side_by_side(observe_group, range(len(groups)), threads) as finished:
        by_group = dict(finished)
    return np.concatenate([by_group[number] for number in range(len(groups))], 1)


def _unstack(states: PyTree) -> list[PyTree]:
    count = len(jax.tree.leaves(states)[0])
    return [jax.tree.map(lambda x, g=group: x[g], states) for group in range(count)]


def _stacked(*groups: AnyArray) -> AnyArray:
    return np.asarray(groups[0])[None] if len(groups) == 1 else np.stack(groups)


def _run_from_host(setup: PilotSetup, times: NDArray[np.int32]) -> Mixing:
    sampler = workers.within_reach(setup.sampler)
    states = _unstack(as_numpy(setup.states))
    first_stretch = _stretch(sampler, states[0], times[0], times[1])
    program = workers.compile_stage(first_stretch, workers.NO_DRAWS, np.uint32(0))

    def advance(first: int, last: int, group: int) -> PyTree:
        stretch = _stretch(sampler, states[group], np.int32(first), np.int32(last))
        return program(stretch, workers.NO_DRAWS, np.uint32(group)).state

    now = 0
    stride = int(times[1])
    history = []
    with progress(int(times[-1]), unit="pilot sweeps") as report:
        for index, checkpoint in enumerate(times):
            while now < checkpoint:
                began = time.monotonic()
                stop = min(now + stride, int(checkpoint))
                run_group = functools.partial(advance, now, stop)
                states = workers.map_on_threads(run_group, len(states), program.calls_out)
                seconds_a_call = (time.monotonic() - began) / len(states)
                if stride <= stop and seconds_a_call < _SECONDS_A_CALL:
                    stride *= 2
                now = stop
                report(now)
            stacked = jax.tree.map(_stacked, *states)
            values = setup.observe(stacked)
            history.append(_read(setup, values))
            if checkpoint >= _LEAST_SWEEPS:
                readings = _Readings(*map(np.stack, zip(*history, strict=True)))
                found = _assess(setup, times[: index + 1], readings, index, stacked, values)
                if found.settled:
                    break
    return found


def _run_on_device(setup: PilotSetup, checkpoints: NDArray[np.int32]) -> Mixing:
    times = jnp.asarray(checkpoints)
    sampler = jax.tree.map(jnp.asarray, setup.sampler)
    groups = jnp.arange(len(jax.tree.leaves(setup.states)[0]), dtype=jnp.uint32)

    def unsettled(run: _DeviceRun) -> Array:
        return (run.next_index < len(times)) & ~jnp.asarray(run.found.settled)

    def advance(run: _DeviceRun) -> _DeviceRun:
        index = run.next_index

        def one_group(group: tuple[Array, PyTree]) -> PyTree:
            number, state = group
            stretch = _stretch(sampler, state, times[jnp.maximum(index - 1, 0)], times[index])
            return stretch.run(workers.NO_DRAWS, number).state

        states = lax.map(one_group, (groups, run.states))
        values = setup.observe(states)
        history = jax.tree.map(lambda xs, x: xs.at[index].set(x), run.history, _read(setup, values))
        found = _assess(setup, times, history, index, states, values)
        return _DeviceRun(index + 1, states, history, found)

    def zeros(like: PyTree, *leading: int) -> PyTree:
        return jax.tree.map(lambda x: jnp.zeros((*leading, *x.shape), x.dtype), like)

    values = zeros(jax.eval_shape(lambda states: setup.observe(states), setup.states))
    history = zeros(jax.eval_shape(functools.partial(_read, setup), values), len(times))
    states = jax.tree.map(jnp.asarray, setup.states)
    first = jnp.int32(0)
    nothing = zeros(
        jax.eval_shape(functools.partial(_assess, setup), times, history, first, states, values)
    )
    return lax.while_loop(unsettled, advance, _DeviceRun(first, states, history, nothing)).found


def _stretch(sampler: ChainSampler, state: PyTree, first: Scalar, last: Scalar) -> workers.Draw:
    """Make the stage that takes chains from sweep `first` on to sweep `last`."""
    going_on = dataclasses.replace(sampler, state=state, first_sweep=first, sweeps=last)  # type: ignore[type-var]
    return workers.Draw(going_on, PILOT_SEED)


def _checkpoints(budget: int) -> NDArray[np.int32]:
    """List the sweeps at which the curves are read: 0, 2, 4, 6, 8, 12, 16 and so on."""
    times = [0, 2, 4, 6]
    while times[-1] < max(budget, _LEAST_SWEEPS):
        times.append(2 * times[-2])
    return np.array(times, np.int32)


def _read(setup: PilotSetup, values: AnyArray) -> _Readings:
    xp = array_module(values)
    sizes = np.bincount(setup.origins)
    members = (setup.origins == np.arange(len(sizes))[:, None]).astype(np.float32)
    # Measured from one chain's value, so that a large common part costs no digits.
    values = values.astype(np.float32)
    origin = values[:, 0]
    offsets = values - values[:, :1]
    shifts = offsets @ members.T / sizes.astype(np.float32)
    deviations = offsets - shifts @ members
    means = origin + shifts.T
    variance = xp.einsum("ij,ij->i", deviations, deviations) / int(sizes.sum() - len(sizes))
    variance = xp.maximum(variance, setup.least_variance(means))
    farthest = xp.maximum(deviations.max(1), -deviations.min(1))
    return _Readings(means, variance, xp.maximum(farthest - 3 * variance**0.5, setup.least_jump))


def _assess(
    setup: PilotSetup,
    times: AnyArray,
    history: _Readings,
    index: Array | int,
    states: PyTree,
    values: AnyArray,
) -> Mixing:
    """Judge the readings up to number `index`. Any later ones are blank."""
    xp = array_module(history)
    length = times[index]
    own = setup.num_own
    sizes = np.bincount(setup.origins).astype(np.float32)[:, None]
    shares = sizes / sizes.sum()
    plateau = ((history.means[index] + history.means[index - 1]) * shares).sum(0) / 2
    # The chains from the draws' own starts are judged apart, and with less noise, together.
    own_shares = shares[:own] / shares[:own].sum()
    pooled = (history.means[:, :own] * own_shares).sum(1, keepdims=True)
    means = xp.concatenate([pooled, history.means], 1)
    total = sizes.sum()
    sizes = np.concatenate([sizes[:own].sum(0, keepdims=True), sizes])

    # Bernstein's bound, over all the curves at once. Its second term is for rare events.
    log_odds = math.log(2 * means[0].size / _LATE_ARRIVAL)
    recent = _PATIENCE * times >= length
    jump = xp.where(recent[:, None], history.jump, 0).max(0)
    spread = 2 * log_odds * (1 / sizes + 1 / (2 * total))
    noise = (spread * history.variance[index]) ** 0.5 + 2 * log_odds / 3 * jump / sizes
    noise += 1e-6 * abs(plateau) + 1e-20
    gaps = abs(means - plateau) / noise
    is_read = (times <= length)[:, None, None]
    folds = xp.where(is_read, xp.log(xp.maximum(gaps, 1e-3)), -7)  # e-folds above the noise

    arrival = _last_time_above(times, folds, index, 0)
    last_folds = (arrival - _last_time_above(times, folds, index, _TIMED_FOLDS)) / _TIMED_FOLDS
    # A curve may also wait for a rare move and then drop at once, so its whole fall is timed too.
    # From a distant start, such a wait says little about the rate near the plateau.
    all_folds = arrival[: own + 1] / xp.maximum(folds[:, : own + 1].max(0), 1)
    relaxation = xp.maximum(last_folds.max(), all_folds.max())
    patient = length >= xp.maximum(_PATIENCE * arrival.max(), _LEAST_SWEEPS)
    return Mixing(
        settled=patient & setup.has_moved(states, history.means[index]),
        agree=(folds[index] <= 0).all(),
        length=length,
        arrival=arrival[: own + 1].max(),
        relaxation=xp.maximum(relaxation, np.float32(setup.least_relaxation)),
        resolution=np.asarray(spread[0, 0] ** 0.5, np.float32),
        times=times,
        shown=history.means[:, :, 0],
        num_own=np.asarray(own, np.int32),
        last_values=values[0],
    )


def _last_time_above(
    times: AnyArray, folds: AnyArray, index: Array | int, level: float
) -> AnyArray:
    """Interpolate when each curve of (time, start, curve) fell below `level` for good."""
    xp = array_module(folds)
    above = folds > level
    last = xp.where(above, np.arange(len(times))[:, None, None], 0).max(0)
    following = xp.minimum(last + 1, index)
    before = xp.take_along_axis(folds, last[None], 0)[0]
    after = xp.take_along_axis(folds, following[None], 0)[0]
    share = xp.clip((before - level) / xp.maximum(before - after, 1e-6), 0, 1)
    times = times.astype(np.float32)
    return xp.where(above.any(0), times[last] + share * (times[following] - times[last]), 0)
