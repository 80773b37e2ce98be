"""The Markov chain of a biased net: a tie forms if any of its bias events succeeds.

From section 4.2 of Butts, "A perfect sampling method for exponential family random graph models",
Journal of Mathematical Sociology 42 (2018), 17–36. Biased nets have no joint law of which these
are the conditionals, so the order of updates changes the equilibrium. Each chain must pick its own
dyads at random, as in that paper's equation (17).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp import stats
from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.compilation.caller_functions import CallerFunction
from jaxsamp.core.packing import WORD
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import as_uniform
from jaxsamp.core.typed_jax import IN_BOUNDS, fori_loop
from jaxsamp.graphs.samplers.dynamics import Coins, Lockstep
from jaxsamp.graphs.structure import node_sets

_CERTAIN = 100.0  # the hazard of an event that always succeeds; infinity times no events is NaN


@pytree
class BiasEvents(Lockstep):
    """The state is (node, word, chain): who points to each node."""

    dyads: Array  # (dyad,): the free ones, as i * 2**16 + j
    chances: Array  # for the built-in events, then for `counts`
    counts: tuple[CallerFunction, ...]
    dichotomize: bool = static()

    @property
    def cost(self) -> float:
        return len(self.dyads) * (6 + len(self.counts) * self.space.num_nodes**2 / 2)

    def encode(self, matrix: AnyArray) -> AnyArray:
        return node_sets.pack_rows(matrix.T)

    def decode(self, state: Array) -> node_sets.PackedRows:
        return node_sets.PackedRows(
            jnp.moveaxis(state, -1, 0), self.space.num_nodes, transposed=True
        )

    def summaries(self, matrix: Array) -> Array:
        return jnp.stack([stats.reciprocal_pairs(matrix), stats.transitive_triples(matrix)])

    def sweep(self, coins: Coins, *states: Array) -> tuple[Array, ...]:
        """Make about as many updates as there are free dyads.

        Every bias is monotone, so two states that share their coins bound all between them.
        """
        size = self.space.num_nodes
        hazards = jnp.minimum(-jnp.log1p(-self.chances), _CERTAIN)

        def block(index: Array, states: tuple[Array, ...]) -> tuple[Array, ...]:
            def step(
                states: tuple[Array, ...], turn: tuple[Array, Array]
            ) -> tuple[tuple[Array, ...], None]:
                place, wait = turn
                dyad = self.dyads.at[place].get(mode="promise_in_bounds")
                return tuple(self._update(state, hazards, dyad, wait) for state in states), None

            choices, words = coins(index, (2, -(-len(self.dyads) // size)))
            places = lax.mulhi(choices, jnp.full_like(choices, len(self.dyads)))
            # -log1p(-u), which XLA would not vectorize.
            u = as_uniform(words)
            waits = jnp.where(u < 2.0**-10, u + u * u / 2, -jnp.log(1 - u))
            states, _ = lax.scan(step, states, (places, waits))
            return states

        return fori_loop(jnp.int32(0), jnp.int32(size), block, states)

    def _update(self, state: Array, hazards: Array, dyad: Array, wait: Array) -> Array:
        """The tie forms if the events' total hazard exceeds an exponential wait."""
        i = dyad >> 16
        j = dyad & 0xFFFF
        to_i = node_sets.row_of(state, i)
        to_j = node_sets.row_of(state, j)
        siblings = node_sets.count(to_i & to_j)
        parent = node_sets.contains(to_i, j)
        siblings = jnp.minimum(siblings, 1) if self.dichotomize else siblings
        events = [1, parent, siblings, parent * siblings]
        if self.counts:
            graphs = self.decode(self._with_tie(state, i, j, wait < 0)).unpack().astype(jnp.float32)
            events += [jax.vmap(count)(graphs, i, j) for count in self.counts]
        hazard = sum(hazard * count for hazard, count in zip(hazards, events, strict=True))
        return self._with_tie(state, i, j, wait < hazard)

    def _with_tie(self, state: Array, i: Array, j: Array, tie: Array) -> Array:
        chains = lax.iota(jnp.int32, len(i))
        arcs = [(i, j), (j, i)] if self.space.kind == "undirected" else [(i, j)]
        for tail, head in arcs:
            word = state.at[head, tail // WORD, chains]
            bit = np.uint32(1) << (tail % WORD).astype(jnp.uint32)
            old = word.get(**IN_BOUNDS)
            new = jnp.where(tie, old | bit, old & ~bit)
            state = word.set(new, unique_indices=True, **IN_BOUNDS)
        return state
