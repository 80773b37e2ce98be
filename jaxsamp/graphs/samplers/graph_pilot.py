"""A graph model's pilot: its statistics, its degrees and its single dyads, from several starts."""

import functools
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp import stats
from jaxsamp.core.aliases import AnyArray, Ints, PyTree
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.execution.measure import measure
from jaxsamp.core.execution.pilot import PilotSetup, group_by_group, run_pilot, share_out
from jaxsamp.core.packing import WORD
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.results.mixing import Mixing
from jaxsamp.core.tracing import array_module, is_traced, on_device
from jaxsamp.core.typed_jax import one_at_a_time
from jaxsamp.graphs.samplers.dynamics import Dynamics
from jaxsamp.graphs.samplers.ensemble import Ensemble, initial_state
from jaxsamp.graphs.samplers.metropolis import Metropolis
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Graphs
from jaxsamp.graphs.toggles import totals
from jaxsamp.graphs.toggles.walk import Walk

_SWEEP_WORK = 2**20  # in coins, of all its chains
_CHAINS = 128, 1024  # the least and the most
_MOST_NODES_FOR_LEAST = 512  # a larger graph gets half as many
_WORK = 2**31  # in coins: some ten seconds
_BUDGET = 400, 20_000  # the least and the most sweeps that it is allowed
_LEAST_RELAXATION = 2.0
_MOST_DYADS = 2**12  # get a curve of their own
_MOST_NODES_FOR_CYCLES = 64  # whose count takes cubic time
_LEAST_DYADS = 20  # a smaller graph is often empty or complete by chance


def pilot(dynamics: Dynamics, start: AnyArray | None) -> Mixing:
    return (one_at_a_time(_pilot) if is_traced(dynamics, start) else _pilot)(dynamics, start)


def disagreement(mixing: Mixing, own_start: bool) -> Diagnostic:
    def explain() -> str:
        ties = mixing.shown[mixing.times <= mixing.length][-1]
        starts = (
            "`start` and from graphs far from it" if own_start else "the empty and the full graph"
        )
        return (
            f"Chains from {starts} still disagree after {mixing.length} sweeps: by their start, "
            f"they have from {ties.min():,.1f} to {ties.max():,.1f} ties on average. The draws do "
            "not follow the model, which may be degenerate."
        )

    return Diagnostic(~mixing.agree, explain, reason="Chains from distant starts disagree.")


def degeneracy(mixing: Mixing, dynamics: Dynamics) -> Diagnostic:
    ties = mixing.last_values
    num_free = dynamics.space.free.sum()
    extreme = ((ties == 0) | (ties >= 0.99 * num_free)).mean()
    return Diagnostic(
        mixing.agree & (num_free >= _LEAST_DYADS) & (extreme > 0.5),
        lambda: (
            f"The model is degenerate: {extreme:.0%} of its graphs are empty or all but complete."
        ),
        reason="The model is degenerate: most of its graphs are empty or all but complete.",
    )


def _pilot(dynamics: Dynamics, start: AnyArray | None) -> Mixing:
    lanes = dynamics.lanes
    starts = _starts(dynamics, start)
    is_large = dynamics.space.num_nodes > _MOST_NODES_FOR_LEAST
    chains = max(power_of_two(_SWEEP_WORK / dynamics.cost, *_CHAINS) // (1 + is_large), lanes)
    origins = np.arange(chains) % len(starts) if start is None else share_out(chains, 3)
    states = [initial_state(dynamics, starts, each) for each in origins.reshape(-1, lanes)]
    xp = array_module(states)
    # A start may have the right statistics from the outset, so the overlap with it is followed.
    references = xp.stack([starts[0], starts[2]])
    observe = functools.partial(_observe, *on_device((dynamics, references)))
    setup = PilotSetup(
        Ensemble(dynamics, states[0], np.int32(0), np.int32(0), np.int32(1), 1),
        jax.tree.map(lambda *xs: xp.stack(xs), *states),
        origins,
        num_own=2 if start is None else 1,
        observe=functools.partial(group_by_group, observe),
        budget=int(np.clip(_WORK / chains / dynamics.cost, *_BUDGET)),
        least_relaxation=_LEAST_RELAXATION,
    )
    return run_pilot(setup)


def _starts(dynamics: Dynamics, start: AnyArray | None) -> list[AnyArray]:
    """Four graphs, of which the third is a random one. The draws' own starts come first."""
    if start is not None:
        return [start, *dynamics.distant_starts(start)]
    space = dynamics.space
    return [space.lowest, space.highest, *map(space.at_random, (0.5, 2 / max(space.shape)))]


@program
def _observe(dynamics: Dynamics, references: AnyArray, state: PyTree) -> Array:
    """(curve, chain)."""
    space = dynamics.space
    dyads = np.flatnonzero(space.dyads)
    if len(dyads) > _MOST_DYADS:
        dyads = np.sort(np.random.default_rng(0).choice(dyads, _MOST_DYADS, replace=False))

    is_large = space.num_nodes > totals.MOST_NODES_FOR_PRODUCTS
    if is_large and isinstance(dynamics, Metropolis) and dynamics.walk.scores.runs_alone:
        return _from_words(dynamics, references, dyads, state)

    def curves(graph: Array) -> Array:
        ties = graph * space.free
        degrees = jnp.concatenate([graph.sum(1), graph.sum(0)])
        first_order = ties.sum(), (ties * references).sum((1, 2)), degrees, graph.ravel()[dyads]
        second_order = [(degrees**2).sum(), dynamics.summaries(graph)]
        if space.num_nodes <= _MOST_NODES_FOR_CYCLES:
            second_order.append(stats.checkerboards(graph))
        return jnp.hstack([*first_order, *second_order], dtype=jnp.float32)

    return cast(Array, measure(curves, dynamics.decode(state)).T)


def _from_words(dynamics: Metropolis, references: AnyArray, dyads: Ints, state: Graphs) -> Array:
    """The same curves with no matrix unpacked, and the statistics added up tie by tie."""
    walk = dynamics.walk
    i, j = np.divmod(dyads, dynamics.space.shape[1])
    free = jnp.asarray(dynamics.space.free)
    masks = free, *(free & references)
    ties = [node_sets.count(state.rows & node_sets.pack_rows(mask)).sum(0) for mask in masks]
    degrees = jnp.concatenate([node_sets.count(state.rows), node_sets.count(state.incoming)])
    tied = state.rows[i, j // WORD] >> (j % WORD).astype(np.uint32)[:, None] & 1
    squares = (degrees.astype(jnp.float32) ** 2).sum(0)

    def statistics(walk: Walk, state: Graphs) -> Array:
        return walk.each_chain(lambda _, x: totals.above_empty(walk.scores, walk.space, x), state)

    curves = *ties, degrees, tied, squares, one_at_a_time(statistics)(walk, state).T
    return jnp.vstack([curve.astype(jnp.float32) for curve in curves])
