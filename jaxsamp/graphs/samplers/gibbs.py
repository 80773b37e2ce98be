"""An ERGM's single-dyad Gibbs sampler, and the two chains that bound it.

All chains visit the dyads in one order, a node's row at a time, each with its own coins. Where
`mutual` couples the two arcs of a dyad, a chain draws both at once from their joint law.

See sections 2.1 and 2.2 of Butts, "A perfect sampling method for exponential family random graph
models", Journal of Mathematical Sociology 42 (2018), 17–36.
"""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Ints
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import lower_half
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.graphs.samplers.dynamics import Coins, Lockstep
from jaxsamp.graphs.samplers.ergm_dynamics import ERGMDynamics
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Dyad, Graphs, PairedDyad
from jaxsamp.graphs.terms.term import Dependent, Independent
from jaxsamp.graphs.terms.triads import Mutual


@pytree
class Gibbs(ERGMDynamics, Lockstep):
    coef: AnyArray

    @property
    def cost(self) -> float:
        scores = sum(t.cost(self.space) for t in self.terms if isinstance(t, Dependent))
        return math.prod(self._partners().shape) * (1 + scores)

    @property
    def affords_dense_graphs(self) -> bool:
        slows = any(isinstance(t, Dependent) and t.slows_with_density for t in self.terms)
        return not slows or self.has_few_partners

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
                dyads = [Dyad(self.space, *each, i, j) for each in zip(states, rows, strict=True)]
                scores = zip(rows, self.scores(*dyads), strict=True)
                return [node_sets.assign(row, j, threshold < score) for row, score in scores], None

            rows = [node_sets.row_of(state.rows, i) for state in states]
            rows = lax.scan(visit_dyad, rows, (partners[i], thresholds), unroll=unroll)[0]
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

        def visit_node(i: Array, graphs: Graphs) -> Graphs:
            def visit_pair(
                lines: tuple[Array, Array], turn: tuple[Array, ...]
            ) -> tuple[tuple[Array, Array], None]:
                row, col = lines
                j, thresholds, out_odds, in_odds = turn
                arc = functools.partial(PairedDyad, self.space, graphs, row)
                out_odds += self.scores(arc(i, j, col, False, False))[0]
                in_odds += self.scores(arc(j, i, col, True, False))[0]
                together = self._interaction(functools.partial(arc, i, j, col, False))
                sends = thresholds[0] < out_odds + _softplus_rise(in_odds, together)
                gets = thresholds[1] < in_odds + together * sends
                return (node_sets.assign(row, j, sends), node_sets.assign(col, j, gets)), None

            thresholds = _logistic(coins(i, (partners.shape[1], 2)))
            lines = node_sets.row_of(graphs.rows, i), node_sets.row_of(graphs.incoming, i)
            turns = partners[i], thresholds, sending[i], receiving[i]
            unroll = target.current().unrolled(partners.shape[1])
            return graphs.with_node(i, *lax.scan(visit_pair, lines, turns, unroll=unroll)[0])

        return fori_loop(jnp.int32(0), jnp.int32(len(partners)), visit_node, state)

    def _interaction(self, given_reverse: Callable[[bool], Dyad]) -> Array:
        """What the reverse arc adds to an arc's log-odds."""
        total = jnp.zeros((), jnp.float32)
        for coef, term in zip(self.coef.astype(jnp.float32), self.terms, strict=True):
            if isinstance(term, Dependent) and term.reads_reverse:
                with_reverse = term.change(given_reverse(True))
                total += coef * (with_reverse - term.change(given_reverse(False)))
        return total

    def baseline(self) -> Array:
        """Each dyad's log-odds from the independent terms; infinite if it is held."""
        total = jnp.zeros(self.space.shape, jnp.float32)
        for coef, term in zip(self.coef, self.terms, strict=True):
            if isinstance(term, Independent):
                total += (coef * term.amounts(self.space)).astype(jnp.float32)
        return jnp.where(self.space.lowest, jnp.inf, jnp.where(self.space.highest, total, -jnp.inf))

    def scores(self, *dyads: Dyad) -> list[Array]:
        """The other terms' log-odds: for one graph, or the least and the most between two."""
        totals = [jnp.zeros(dyads[0].row.shape[-1], jnp.float32)] * len(dyads)
        for coef, term in zip(self.coef.astype(jnp.float32), self.terms, strict=True):
            if not isinstance(term, Dependent):
                continue
            if len(dyads) == 1:
                totals = [totals[0] + coef * term.change(*dyads)]
            else:
                ends = [coef * bound for bound in term.bounds(*dyads)]
                totals = [totals[0] + jnp.minimum(*ends), totals[1] + jnp.maximum(*ends)]
        return totals

    def _partners(self, unordered: bool = False) -> Ints:
        """(node, turn). Going half way round from each node meets every pair of nodes."""
        rows, cols = self.space.shape
        first = 0 if self.space.loops or self.space.kind == "bipartite" else 1
        stop = cols // 2 + 1 if unordered or self.space.kind == "undirected" else cols
        return ((np.arange(rows)[:, None] + np.arange(first, stop)) % cols).astype(np.int32)


def _logistic(words: Array) -> Array:
    """Standard logistic variables, from all 32 bits."""
    uniform = lower_half(words)
    sign = jnp.where(words & 1, np.float32(1), np.float32(-1))
    return sign * jnp.log(uniform / (1 - uniform))


def _softplus_rise(x: Array, step: Array) -> Array:
    """log(1 + exp(x + step)) − log(1 + exp(x)), where x may be infinite."""
    linear = jnp.maximum(step + jnp.minimum(x, 0), -jnp.maximum(x, 0))
    return linear + jnp.log((1 + jnp.exp(-abs(x + step))) / (1 + jnp.exp(-abs(x))))
