"""Running a kernel on many chains. To the driver, a whole chain is one draw."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxsamp.core.aliases import PyTree, Scalar, StatisticFunction
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.errors import Diagnostic, check_count
from jaxsamp.core.execution import driver
from jaxsamp.core.execution.measure import as_float, as_pytree
from jaxsamp.core.execution.plan import Group, Plan
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import Key, Seed, as_key, branch, offset, stream
from jaxsamp.core.tracing import array_module, as_numpy, entry_point, on_device
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.mcmc.chains import Chains
from jaxsamp.mcmc.combine import as_info, as_kernel
from jaxsamp.mcmc.kernel import Kernel, KernelLike

_START = 2**31  # a branch of the seed that no group of chains has


class _Counts(NamedTuple):
    """For each chain, over the steps after the warm-up."""

    moves: Array
    invalid: Array
    acceptance: Array  # the mean probability of accepting


@pytree
class _KernelChains:
    kernel: Kernel
    statistic: Partial | None
    warmup: Scalar
    thin: Scalar
    num_draws: int = static()
    group_size: int = static()

    def draw_group(self, key: Array, states: PyTree) -> Group:
        chains = jnp.arange(self.group_size, dtype=jnp.uint32)

        def step(time: Array, carry: PyTree) -> PyTree:
            states, counts, ever_moved = carry
            keys = jax.vmap(lambda chain: offset(key, time, chain))(chains)
            moved_to, infos = jax.vmap(self.kernel.step)(keys, states)
            moved = jax.vmap(_differ)(states.position, moved_to.position)
            info = as_info(infos)
            count = time + 1 - self.warmup
            gain = (info.acceptance_rate - counts.acceptance) / jnp.maximum(count, 1)
            counts = _Counts(
                counts.moves + (moved & (count > 0)),
                counts.invalid + info.num_invalid * (count > 0),
                counts.acceptance + gain.astype(jnp.float32),
            )
            return moved_to, counts, ever_moved | moved

        def draw(carry: PyTree, index: Array) -> PyTree:
            stop = self.warmup + (index + 1) * self.thin
            carry = fori_loop(jnp.where(index > 0, stop - self.thin, 0), stop, step, carry)
            positions = carry[0].position
            if self.statistic is None:
                return carry, positions
            return carry, jax.vmap(self.statistic)(jax.tree.map(as_float, positions))

        zeros = jnp.zeros(self.group_size, jnp.int32)
        carry = states, _Counts(zeros, zeros, zeros.astype(jnp.float32)), zeros.astype(bool)
        carry, values = lax.scan(draw, carry, jnp.arange(self.num_draws, dtype=jnp.int32))
        return Group((jax.tree.map(lambda x: x.swapaxes(0, 1), values), *carry))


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
        initial: The starts, with a leading chain axis; or an earlier result, to continue it.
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
    if isinstance(initial, Chains):
        states = initial.final_state
    else:
        states = _start(kernel, _as_starts(initial), branch(seed, _START))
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
    steps = np.int32(warmup), np.int32(thin)
    measured = None if statistic is None else as_pytree(statistic)
    ensemble = _KernelChains(kernel, measured, *steps, num_draws, size)
    draws = driver.sample(Plan(ensemble, {}, [outside], inputs=(states,)), seed, num_chains, None)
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


@program
def _start(kernel: Kernel, positions: PyTree, seed: Seed) -> PyTree:
    keys = jax.random.split(as_key(seed), len(jax.tree.leaves(positions)[0]))
    return jax.vmap(kernel.init)(positions, keys)


def _differ(old: PyTree, new: PyTree) -> Array:
    pairs = zip(jax.tree.leaves(old), jax.tree.leaves(new), strict=True)
    return jnp.stack([(x != y).any() for x, y in pairs]).any()
