"""An ERGM's single-dyad Gibbs sampler, and the two chains that bound it.

All chains visit the dyads in one order, a node's row at a time, each with its own random words.
Where `mutual` couples the two arcs of a dyad, a chain draws both at once from their joint law.

See sections 2.1 and 2.2 of Butts, "A perfect sampling method for exponential family random graph
models", Journal of Mathematical Sociology 42 (2018), 17–36.
"""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Ints
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import lower_half
from jaxsamp.core.tracing import JAX, ArrayModule
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.graphs.samplers.dynamics import Coins, Lockstep
from jaxsamp.graphs.samplers.ergm_dynamics import ERGMDynamics
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Dyad, Graphs, PairedDyad
from jaxsamp.graphs.terms.term import Dependent, Independent
from jaxsamp.graphs.terms.triads import Mutual

_STEP_WORK = 6000  # for one dyad in all of a group's chains, in the units of `Dynamics.cost`


@pytree
class Gibbs(ERGMDynamics, Lockstep):
    """Chains that redraw each dyad in turn from its law given the rest of the graph."""

    coef: AnyArray

    @property
    def cost(self) -> float:
        return self._partners().size * self._cost_of_dyad()

    @property
    def most_lanes(self) -> int:
        # Costly steps need fewer, and a pilot or a short run then waits for a smaller group.
        return power_of_two(_STEP_WORK / self._cost_of_dyad(), 128, super().most_lanes)

    @property
    def affords_dense_graphs(self) -> bool:
        dependent = [term for term in self.terms if isinstance(term, Dependent)]
        slows_with_density = any(term.slows_with_density for term in dependent)
        return not slows_with_density or self.has_few_partners

    def sweep(self, coins: Coins, *states: Graphs) -> tuple[Graphs, ...]:
        if len(states) == 1 and any(isinstance(term, Mutual) for term in self.terms):
            return (self._sweep_pairs(coins, *states),)
        partners = jnp.asarray(self._partners())
        baseline = jnp.take_along_axis(self.baseline(), partners, 1)
        unroll = target.current().unrolled(partners.shape[1])

        def visit_node(i: Array, states: tuple[Graphs, ...]) -> tuple[Graphs, ...]:
            # A tie is made if its change score beats a logistic threshold.
            thresholds = _logistic(coins(i, partners.shape[1:])) - baseline[i][:, None]

            def visit_dyad(
                rows: list[Array], turn: tuple[Array, Array]
            ) -> tuple[list[Array], None]:
                j, threshold = turn
                dyads = [
                    Dyad(self.space, state, row, i, j)
                    for state, row in zip(states, rows, strict=True)
                ]
                new_rows = [
                    node_sets.assign(row, j, threshold < score)
                    for row, score in zip(rows, self.scores(*dyads), strict=True)
                ]
                return new_rows, None

            rows = [node_sets.row_of(state.rows, i) for state in states]
            rows, _ = lax.scan(visit_dyad, rows, (partners[i], thresholds), unroll=unroll)
            return tuple(state.with_row(i, row) for state, row in zip(states, rows, strict=True))

        return fori_loop(jnp.int32(0), jnp.int32(len(partners)), visit_node, states)

    def _sweep_pairs(self, coins: Coins, state: Graphs) -> Graphs:
        """Draw i → j with j → i summed out, and then j → i given it."""
        partners = jnp.asarray(self._partners(unordered=True))
        baseline = self.baseline()
        sending = jnp.take_along_axis(baseline, partners, 1)
        # A loop is one arc, so it has no second.
        loops = jnp.eye(len(baseline), dtype=bool)
        receiving = jnp.take_along_axis(jnp.where(loops, -jnp.inf, baseline.T), partners, 1)
        unroll = target.current().unrolled(partners.shape[1])

        def visit_node(i: Array, graphs: Graphs) -> Graphs:
            def visit_pair(
                lines: tuple[Array, Array], turn: tuple[Array, ...]
            ) -> tuple[tuple[Array, Array], None]:
                row, col = lines
                j, thresholds, out_odds, in_odds = turn
                arc = functools.partial(PairedDyad, self.space, graphs, row, col=col)
                arc_out = functools.partial(arc, i, j, at_head=False)
                arc_in = functools.partial(arc, j, i, at_head=True)
                out_odds += self._score(arc_out(reverse_tied=False))
                in_odds += self._score(arc_in(reverse_tied=False))
                together = self._interaction(
                    with_reverse=arc_out(reverse_tied=True),
                    without_reverse=arc_out(reverse_tied=False),
                )
                sends = thresholds[0] < out_odds + _softplus_rise(in_odds, together)
                receives = thresholds[1] < in_odds + together * sends
                row = node_sets.assign(row, j, sends)
                col = node_sets.assign(col, j, receives)
                return (row, col), None

            thresholds = _logistic(coins(i, (partners.shape[1], 2)))
            row = node_sets.row_of(graphs.rows, i)
            col = node_sets.row_of(graphs.incoming, i)
            turns = (partners[i], thresholds, sending[i], receiving[i])
            (row, col), _ = lax.scan(visit_pair, (row, col), turns, unroll=unroll)
            return graphs.with_node(i, row, col)

        return fori_loop(jnp.int32(0), jnp.int32(len(partners)), visit_node, state)

    def _interaction(self, with_reverse: Dyad, without_reverse: Dyad) -> Array:
        """Return what the reverse arc adds to an arc's log-odds."""
        total = jnp.zeros((), jnp.float32)
        for coef, term in zip(self.coef.astype(jnp.float32), self.terms, strict=True):
            if isinstance(term, Dependent) and term.reads_reverse:
                total += coef * (term.change(with_reverse) - term.change(without_reverse))
        return total

    def baseline(self, xp: ArrayModule = JAX) -> AnyArray:
        """Return each dyad's log-odds from the independent terms: infinite if it is held."""
        total = xp.zeros(self.space.shape, np.float32)
        for coef, term in zip(self.coef, self.terms, strict=True):
            if isinstance(term, Independent):
                total += (coef * term.amounts(self.space)).astype(np.float32)
        total = xp.where(self.space.highest, total, -np.inf)
        return xp.where(self.space.lowest, np.inf, total)

    def scores(self, *dyads: Dyad) -> Sequence[Array]:
        """Return the dependent terms' log-odds in one graph, or their bounds between two graphs."""
        if len(dyads) == 1:
            return [self._score(*dyads)]
        return self._score_bounds(*dyads)

    def _score(self, dyad: Dyad) -> Array:
        total = jnp.zeros(dyad.row.shape[-1], jnp.float32)
        for coef, term in zip(self.coef.astype(jnp.float32), self.terms, strict=True):
            if isinstance(term, Dependent):
                total += coef * term.change(dyad)
        return total

    def _score_bounds(self, lower: Dyad, upper: Dyad) -> tuple[Array, Array]:
        least = jnp.zeros(lower.row.shape[-1], jnp.float32)
        most = least
        for coef, term in zip(self.coef.astype(jnp.float32), self.terms, strict=True):
            if isinstance(term, Dependent):
                low, high = term.bounds(lower, upper)
                # A negative coefficient swaps the two.
                at_low = coef * low
                at_high = coef * high
                least = least + jnp.minimum(at_low, at_high)
                most = most + jnp.maximum(at_low, at_high)
        return least, most

    def _cost_of_dyad(self) -> float:
        dependent = [term for term in self.terms if isinstance(term, Dependent)]
        return 1 + sum(term.cost(self.space) for term in dependent)

    def _partners(self, unordered: bool = False) -> Ints:
        """Return the nodes that each node meets in a sweep, as (node, turn)."""
        rows, cols = self.space.shape
        first = 0 if self.space.loops or self.space.kind == "bipartite" else 1
        # Going half way round from each node meets every pair of nodes.
        stop = cols // 2 + 1 if unordered or self.space.kind == "undirected" else cols
        partners = (np.arange(rows)[:, None] + np.arange(first, stop)) % cols
        return partners.astype(np.int32)


def _logistic(words: Array) -> Array:
    """Turn random words into standard logistic variables, using all 32 bits."""
    uniform = lower_half(words)
    sign = jnp.where(words & 1, np.float32(1), np.float32(-1))
    return sign * jnp.log(uniform / (1 - uniform))


def _softplus_rise(x: Array, step: Array) -> Array:
    """Return log(1 + exp(x + step)) − log(1 + exp(x)), where x may be infinite."""
    linear = jnp.maximum(step + jnp.minimum(x, 0), -jnp.maximum(x, 0))
    return linear + jnp.log((1 + jnp.exp(-abs(x + step))) / (1 + jnp.exp(-abs(x))))
