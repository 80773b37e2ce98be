"""Ensembles of a graph model's chains, started from opposite extremes, and their pilot."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.errors import Doubt
from jaxsamp.core.measure import measure
from jaxsamp.core.pilot import Pilot, Reading, run_pilot
from jaxsamp.core.plan import Group
from jaxsamp.core.streams import fixed_stream, offset, random_words
from jaxsamp.core.tracing import pytree, static
from jaxsamp.graphs.dynamics import Dynamics, one_at_a_time

_PILOT_CHAINS = 256
_PILOT_WORK = 2**30  # in coins: several seconds
_PILOT_BUDGET = 400, 20_000  # the least and the most sweeps that it is allowed
_AGREEMENT = 4.5  # standard errors between the chains from the two starts
_LEAST_DYADS = 20  # a smaller graph is often empty or complete by chance


@pytree
class Ensemble:
    dynamics: Dynamics
    start: Any  # a bool matrix; or None, for the empty and the full graph in turn
    sweeps: Any
    thin: Any
    draws_per_chain: int = static()
    lanes: int = static()

    @property
    def group_size(self) -> int:
        return self.lanes * self.draws_per_chain

    def draw_group(self, key: Array) -> Group:
        dynamics = self.dynamics

        def draw(state: Any, index: Array) -> tuple[Any, Any]:
            stop = self.sweeps + index * self.thin
            step = functools.partial(sweep, dynamics, key)
            state = lax.fori_loop(jnp.where(index > 0, stop - self.thin, 0), stop, step, state)
            return state, dynamics.decode(state)

        state = initial_state(dynamics, self.start, self.lanes)
        graphs = lax.scan(draw, state, jnp.arange(self.draws_per_chain, dtype=jnp.int32))[1]
        return Group(jax.tree.map(lambda x: lax.collapse(x.swapaxes(0, 1), 0, 2), graphs))


def initial_state(dynamics: Dynamics, start: Any, lanes: int) -> Any:
    ends = (dynamics.space.lowest, dynamics.space.highest) if start is None else (start, start)
    return dynamics.choose(jnp.arange(lanes) % 2 == 0, *map(dynamics.encode, ends))


def sweep(dynamics: Dynamics, key: Array, time: Array, state: Any) -> Any:
    lanes = jax.tree.leaves(state)[0].shape[-1]

    def coins(node: Array, shape: tuple[int, ...]) -> Array:
        return random_words(offset(key, time, node), (*shape, lanes))

    return dynamics.sweep(coins, state)[0]


class Findings(NamedTuple):
    pilot: Pilot
    agree: Any
    ties: Any  # the mean number of free ties, in the chains from each start
    extreme: Any  # the share of chains whose graph is empty, or all but complete

    def doubts(self, dependent: bool) -> list[Doubt]:
        disagree = Doubt(
            ~self.agree,
            lambda: (
                f"Chains from the empty and the full graph still disagree after "
                f"{self.pilot.length} sweeps: they have {self.ties[0]:,.1f} and "
                f"{self.ties[1]:,.1f} ties on average. The draws do not follow the model, which "
                "may be degenerate."
            ),
        )
        degenerate = Doubt(
            dependent & self.agree & (self.extreme > 0.5),
            lambda: (
                f"The model is degenerate: {self.extreme:.0%} of its graphs are empty or all but "
                "complete."
            ),
        )
        return [disagree, degenerate]


@jax.jit
@one_at_a_time
def pilot(dynamics: Dynamics, start: Any) -> Findings:
    """Follow the means of the model's statistics, apart for the chains from each start."""
    chains, free = min(_PILOT_CHAINS, max(dynamics.lanes, 128)), dynamics.space.free

    def observe(matrix: Array) -> Array:
        # A start may have the right statistics from the outset, so its overlap is followed too.
        ties = matrix * free
        overlap = [] if start is None else [(ties * start).sum()]
        return jnp.hstack([ties.sum(), *overlap, dynamics.summaries(matrix)]).astype(jnp.float32)

    def read(state: Any) -> Reading:
        values = measure(observe, dynamics.decode(state))
        halves = values.reshape(-1, 2, values.shape[1])
        means = halves.mean(0)
        std = jnp.sqrt(halves.var(0).mean(0)) + 1e-6 * abs(means[0])
        agree = (abs(means[0] - means[1]) <= _AGREEMENT * 2 * std / chains**0.5).all()
        extreme = ((values[:, 0] == 0) | (values[:, 0] >= 0.99 * free.sum())).mean(
            dtype=jnp.float32
        )
        extreme *= free.sum() >= _LEAST_DYADS
        return Reading(means.ravel(), jnp.tile(std, 2), agree, means[:, 0], extreme)

    found, last = run_pilot(
        initial_state(dynamics, start, chains),
        functools.partial(sweep, dynamics, fixed_stream()),
        read,
        num_chains=chains // 2,
        budget=int(np.clip(_PILOT_WORK / chains / dynamics.cost, *_PILOT_BUDGET)),
    )
    return Findings(found, last.credible, last.shown, last.notes)
