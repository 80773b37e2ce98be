"""A graph model's pilot: its statistics, its degrees and its single dyads, from several starts."""

import functools
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp import stats
from jaxsamp.core.aliases import AnyArray, Flag, Ints, PyTree
from jaxsamp.core.compilation.programs import seldom_run_program
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.execution.measure import measure
from jaxsamp.core.execution.pilot import PilotSetup, group_by_group, run_pilot, share_out
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.results.mixing import Mixing
from jaxsamp.core.tracing import array_module, is_traced, on_device
from jaxsamp.core.typed_jax import one_at_a_time
from jaxsamp.graphs.samplers.dynamics import Dynamics
from jaxsamp.graphs.samplers.ensemble import Ensemble, initial_state

# These two are in the units of `Dynamics.cost`.
_SWEEP_WORK = 2**20  # for one sweep of all the pilot's chains
_WORK = 2**31  # for the whole pilot: some ten seconds
_CHAINS = (128, 1024)  # the least and the most
_MOST_NODES_FOR_ALL_CHAINS = 512  # a larger graph gets half as many
_BUDGET = (400, 20_000)  # the least and the most sweeps that the pilot is allowed
_LEAST_RELAXATION = 2.0
_MOST_DYADS = 2**12  # get a curve of their own
_MOST_NODES_FOR_CYCLES = 64  # whose count takes cubic time
_LEAST_DYADS = 20  # a smaller graph is often empty or complete by chance
_LEAST_COMPLETE = 0.02  # the share of complete graphs that makes a second mode


def pilot(dynamics: Dynamics, start: AnyArray | None, *, from_anywhere: bool = False) -> Mixing:
    """Find how many sweeps the chains need to forget their start.

    With `from_anywhere`, the length must also serve chains from the starts far from that one.
    """
    run = functools.partial(_pilot, from_anywhere=from_anywhere)
    return (
        one_at_a_time(run)(dynamics, start) if is_traced(dynamics, start) else run(dynamics, start)
    )


def disagreement(mixing: Mixing, has_given_start: bool) -> Diagnostic:
    """Return the check that chains from distant starts came to agree."""

    def explain() -> str:
        ties = mixing.shown[mixing.times <= mixing.length][-1]
        if has_given_start:
            starts = "`start` and from graphs far from it"
        else:
            starts = "the empty and the full graph"
        how = f"they have from {ties.min():,.1f} to {ties.max():,.1f} ties on average"
        if np.ptp(ties) < 0.1:
            how = "they have as many ties, but arranged in other ways"
        return (
            f"Chains from {starts} still disagree after {mixing.length} sweeps: by their start, "
            f"{how}. The draws do not follow the model, which may be degenerate."
        )

    return Diagnostic(~mixing.agree, explain, reason="Chains from distant starts disagree.")


def degeneracy(mixing: Mixing, dynamics: Dynamics, may_degenerate: Flag) -> Diagnostic:
    """Return the check that the pilot's graphs are not mostly complete, or split between extremes.

    Graphs that are mostly empty are only sparse.
    """
    ties = mixing.last_values
    num_free = dynamics.space.free.sum()
    complete = (ties >= 0.99 * num_free).mean()
    extreme = complete + (ties == 0).mean()
    is_degenerate = (extreme > 0.5) & (complete > _LEAST_COMPLETE)
    return Diagnostic(
        mixing.agree & may_degenerate & (num_free >= _LEAST_DYADS) & is_degenerate,
        lambda: (
            f"The model is degenerate: {extreme:.0%} of its graphs are empty or all but complete."
        ),
        reason="The model is degenerate: most of its graphs are empty or all but complete.",
    )


def _pilot(dynamics: Dynamics, start: AnyArray | None, *, from_anywhere: bool) -> Mixing:
    lanes = dynamics.lanes
    starts = _starts(dynamics, start)
    num_chains = power_of_two(_SWEEP_WORK / dynamics.cost, *_CHAINS)
    if dynamics.space.num_nodes > _MOST_NODES_FOR_ALL_CHAINS:
        num_chains //= 2
    num_chains = max(num_chains, lanes)
    origins: Ints = np.arange(num_chains) % len(starts)
    num_own = len(starts) if from_anywhere else 2
    if start is not None and not from_anywhere:
        origins = share_out(num_chains, 3)
        num_own = 1
    states = [initial_state(dynamics, starts, group) for group in origins.reshape(-1, lanes)]
    xp = array_module(states)
    # A start may have the right statistics from the outset, so the overlap with it is followed.
    references = xp.stack([starts[0], starts[2]])
    observe = functools.partial(_observe, *on_device((dynamics, references)))
    sampler = Ensemble(
        dynamics,
        states[0],
        first_sweep=np.int32(0),
        sweeps=np.int32(0),
        thin=np.int32(1),
        draws_per_chain=1,
    )
    setup = PilotSetup(
        sampler,
        jax.tree.map(lambda *leaves: xp.stack(leaves), *states),
        origins,
        num_own=num_own,
        observe=functools.partial(group_by_group, observe),
        budget=int(np.clip(_WORK / num_chains / dynamics.cost, *_BUDGET)),
        least_relaxation=_LEAST_RELAXATION,
    )
    return run_pilot(setup)


def _starts(dynamics: Dynamics, start: AnyArray | None) -> list[AnyArray]:
    """Return four graphs, of which the third is random. The draws' own starts come first."""
    if start is not None:
        return [start, *dynamics.distant_starts(start)]
    space = dynamics.space
    half_full = space.at_random(0.5)
    sparse = space.at_random(2 / max(space.shape))
    return [space.lowest, space.highest, half_full, sparse]


@seldom_run_program
def _observe(dynamics: Dynamics, references: AnyArray, state: PyTree) -> Array:
    """Return the values that the pilot follows, as (curve, chain)."""
    space = dynamics.space
    dyads = np.flatnonzero(space.dyads)
    if len(dyads) > _MOST_DYADS:
        dyads = np.sort(np.random.default_rng(0).choice(dyads, _MOST_DYADS, replace=False))

    from_packed = dynamics.packed_curves(references, dyads, state)
    if from_packed is not None:
        return from_packed

    def curves(graph: Array) -> Array:
        free_ties = graph * space.free
        degrees = jnp.concatenate([graph.sum(1), graph.sum(0)])
        values = [
            free_ties.sum(),
            (free_ties * references).sum((1, 2)),
            degrees,
            graph.ravel()[dyads],
            (degrees**2).sum(),
            dynamics.summaries(graph),
        ]
        if space.num_nodes <= _MOST_NODES_FOR_CYCLES:
            values.append(stats.checkerboards(graph))
        return jnp.hstack(values, dtype=jnp.float32)

    return cast(Array, measure(curves, dynamics.decode(state)).T)
