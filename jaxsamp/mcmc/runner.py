"""Running a kernel on many chains. To the driver, a whole chain is one draw."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial, PyTreeDef

from jaxsamp.core.aliases import PyTree, Scalar, StatisticFunction
from jaxsamp.core.compilation.caller_functions import TracedFunction, trace
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.errors import Diagnostic, check_count
from jaxsamp.core.execution import driver
from jaxsamp.core.execution.measurement import float_types, measurement_of
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.packing import as_float
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.statistics.statistic import as_statistic
from jaxsamp.core.streams import PILOT_SEED, Key, Seed, as_key, branch, offset, stream
from jaxsamp.core.tracing import array_module, as_numpy, entry_point, is_traced, on_device
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.mcmc.chains import Chains
from jaxsamp.mcmc.combine import as_info, as_kernel
from jaxsamp.mcmc.kernel import Info, Kernel, KernelLike

_START = 2**31  # a branch of the seed that no group of chains has
_ROUNDING = 1e-5  # of a log density that is worked out again


class _Counts(NamedTuple):
    """What each chain did in the steps after the warm-up."""

    moves: Array
    invalid: Array
    acceptance: Array  # the mean probability of accepting


class _Progress(NamedTuple):
    states: PyTree
    counts: _Counts
    ever_moved: Array


@pytree
class _KernelChains:
    step: TracedFunction  # (key, state) -> (state, Info), for one chain
    statistic: TracedFunction | None
    warmup: Scalar
    thin: Scalar
    num_draws: int = static()
    group_size: int = static()

    def draw_group(self, key: Array, states: PyTree) -> Group:
        chains = jnp.arange(self.group_size, dtype=jnp.uint32)

        def step(time: Array, before: _Progress) -> _Progress:
            keys = jax.vmap(lambda chain: offset(key, time, chain))(chains)
            states, info = jax.vmap(self.step)(keys, before.states)
            moved = jax.vmap(_differ)(before.states.position, states.position)
            count = time + 1 - self.warmup
            gain = (info.acceptance_rate - before.counts.acceptance) / jnp.maximum(count, 1)
            counts = _Counts(
                before.counts.moves + (moved & (count > 0)),
                before.counts.invalid + info.num_invalid * (count > 0),
                before.counts.acceptance + gain.astype(jnp.float32),
            )
            return _Progress(states, counts, before.ever_moved | moved)

        def draw(progress: _Progress, index: Array) -> tuple[_Progress, PyTree]:
            stop = self.warmup + (index + 1) * self.thin
            progress = fori_loop(jnp.where(index > 0, stop - self.thin, 0), stop, step, progress)
            positions = progress.states.position
            if self.statistic is None:
                return progress, positions
            return progress, jax.vmap(self.statistic)(jax.tree.map(as_float, positions))

        zeros = jnp.zeros(self.group_size, jnp.int32)
        no_counts = _Counts(zeros, zeros, zeros.astype(jnp.float32))
        start = _Progress(states, no_counts, zeros.astype(bool))
        end, values = lax.scan(draw, start, jnp.arange(self.num_draws, dtype=jnp.int32))
        by_chain = jax.tree.map(lambda x: x.swapaxes(0, 1), values)
        return Group((by_chain, *end))


@entry_point
def run(
    key: Key,
    kernel: KernelLike,
    initial: PyTree,
    num_draws: int,
    *,
    warmup: int = 0,
    thin: int = 1,
    statistic: StatisticFunction | None = None,
) -> Chains:
    """Run one chain from each start, all under one compilation.

    Args:
        key: A JAX random key.
        kernel: One of ours, or one of BlackJAX's.
        initial: The starts, with a leading chain axis; or an earlier result, to continue it. If the
            log density has changed since, the states are made afresh at its last positions.
        num_draws: The states to keep from each chain.
        warmup: The steps to discard first.
        thin: The steps from one kept state to the next.
        statistic: A JAX function of one state. Only its values are kept.

    Returns:
        The kept states as (chain, draw, ...), with each chain's rates and last state.

    Examples:
        >>> kernel = js.mcmc.metropolis_hastings(lambda x: -x**2 / 2, js.mcmc.gaussian_walk(2.4))
        >>> run(jax.random.key(0), kernel, jnp.zeros(8), 1000, warmup=100).values.shape
        (8, 1000)
    """
    seed = stream(key)
    kernel = as_kernel(kernel)
    num_draws = check_count("num_draws", num_draws)
    warmup = check_count("warmup", warmup, least=0)
    thin = check_count("thin", thin)
    check_count("warmup + num_draws * thin", warmup + num_draws * thin)
    starts = initial.final_state.position if isinstance(initial, Chains) else _as_starts(initial)
    init = trace(kernel.init, _type_of_one(starts), _key_type())
    states = _start(init, starts, branch(seed, _START))
    if isinstance(initial, Chains):
        states = _continued(initial.final_state, states)
    positions = jax.tree.leaves(states.position)
    densities = as_numpy(getattr(states, "logdensity", np.zeros(1)))
    num_chains = len(positions[0])
    inside = array_module(densities).isfinite(densities)
    outside = Diagnostic(
        ~inside.all(),
        lambda: (
            f"Chain {inside.argmin()} starts outside the support: its log density is "
            f"{densities[inside.argmin()]}."
        ),
        ValueError,
        reason="A chain starts outside the support.",
    )
    most = group_size(2**16 * num_chains / sum(x.size for x in positions), 1, 2048)
    size = math.ceil(num_chains / math.ceil(num_chains / most))
    step, state_type = _traced_step(kernel, _type_of_one(states))
    measured = None
    if statistic is not None:
        measured = trace(as_statistic(statistic).for_any_draw, float_types(state_type.position))
    ensemble = _KernelChains(step, measured, np.int32(warmup), np.int32(thin), num_draws, size)
    plan = Plan(ensemble, {}, [outside], inputs=(states,))
    draws = driver.sample(plan, seed, num_chains, measurement_of(None, plan))
    values, final_state, counts, moved = draws.values
    info = {
        "rejection_rate": on_device(1 - as_numpy(counts.moves) / (num_draws * thin)),
        "acceptance_rate": counts.acceptance,
        "num_invalid": counts.invalid,
        "moved": moved,
    }
    return Chains(values, draws.ok, info, final_state)


def _as_starts(initial: PyTree) -> PyTree:
    if isinstance(initial, list) and all(np.isscalar(x) for x in initial):
        initial = np.asarray(initial)
    lengths = {np.shape(x)[:1] for x in jax.tree.leaves(initial)}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        shapes = [np.shape(x) for x in jax.tree.leaves(initial)]
        raise ValueError(
            f"Every leaf of `initial` needs the same leading chain axis; got shapes {shapes}. "
            "For one chain, add an axis of length 1."
        )
    return initial


def _continued(last: PyTree, fresh: PyTree) -> PyTree:
    """Return the last states of a run, or fresh ones there if the kernel or its law has changed.

    A state remembers its log density. A chain that kept one from another law could stay for ever.
    """
    structure: PyTreeDef = jax.tree.structure(last)
    if structure != jax.tree.structure(fresh):
        return fresh
    remembered = as_numpy(getattr(last, "logdensity", 0.0))
    current = as_numpy(getattr(fresh, "logdensity", 0.0))
    xp = array_module(remembered, current)
    is_same_law = xp.allclose(remembered, current, rtol=_ROUNDING, atol=_ROUNDING)
    if is_traced(is_same_law):
        return jax.tree.map(lambda old, new: jnp.where(is_same_law, old, new), last, fresh)
    return last if is_same_law else fresh


def _traced_step(kernel: Kernel, state_type: PyTree) -> tuple[TracedFunction, PyTree]:
    """Trace one chain's step. Also return the type of the state, which a first step may widen."""
    step_with_info = Partial(_step_with_info, kernel.step)
    step = trace(step_with_info, _key_type(), state_type)
    next_type, _ = step.computation.result_types
    pairs = zip(jax.tree.leaves(state_type), jax.tree.leaves(next_type), strict=False)
    if any(before.weak_type and before.dtype != after.dtype for before, after in pairs):
        return trace(step_with_info, _key_type(), next_type), next_type
    return step, state_type


def _step_with_info(step: Partial, key: Array, state: PyTree) -> tuple[PyTree, Info]:
    state, info = step(key, state)
    return state, as_info(info)


def _type_of_one(batch: PyTree) -> PyTree:
    def without_chain_axis(values: Array) -> jax.ShapeDtypeStruct:
        found = jax.typeof(values)
        return jax.ShapeDtypeStruct(found.shape[1:], found.dtype, weak_type=found.weak_type)

    return jax.tree.map(without_chain_axis, batch)


def _key_type() -> PyTree:
    return jax.eval_shape(as_key, PILOT_SEED)


@program
def _start(init: TracedFunction, positions: PyTree, seed: Seed) -> PyTree:
    keys = jax.random.split(as_key(seed), len(jax.tree.leaves(positions)[0]))
    return jax.vmap(init)(positions, keys)


def _differ(old: PyTree, new: PyTree) -> Array:
    pairs = zip(jax.tree.leaves(old), jax.tree.leaves(new), strict=True)
    return jnp.stack([(x != y).any() for x, y in pairs]).any()
