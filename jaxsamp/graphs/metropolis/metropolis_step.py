"""The Metropolis–Hastings step for an ERGM, and the sweeps that are made of it.

From the graph y, a step proposes a graph y' with probability q(y → y'). It moves there with
probability

    min(1, exp(coef · (statistics(y') − statistics(y))) × q(y' → y) / q(y → y')).

The two graphs differ in a few dyads, so the difference of their statistics is a sum of change
scores. The last factor is called the proposal ratio here; `toggle_proposals.py` gives it for each
kind of proposal. What a step toggles depends on what the model's constraint keeps:

    nothing            one dyad                                  `_toggle_one_dyad`
    the edges          a tie and an empty dyad                   `_move_one_tie`
    the out-degrees    the same, with one sender                 `_move_one_tie`
    the in-degrees     the same, with one receiver               `_move_one_tie`
    the degrees        an alternating cycle of 4 or 6 dyads      `_switch_ties`

See Hastings, "Monte Carlo sampling methods using Markov chains and their applications",
Biometrika 57 (1970), 97–109.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Scalar
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import as_uniform, offset, random_words
from jaxsamp.core.tracing import as_numpy
from jaxsamp.core.typed_jax import (
    cond,
    fori_loop,
    in_own_kernel,
    line_at,
    map_leaves,
    map_over,
    with_line,
)
from jaxsamp.graphs.metropolis import toggle_proposals
from jaxsamp.graphs.metropolis.partners import Partners, TieLaw
from jaxsamp.graphs.samplers.dynamics import SweepRanges
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.constraint import Constraint
from jaxsamp.graphs.structure.dyad import Graphs
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.term import Dependent, Term
from jaxsamp.graphs.toggles.change_scores import ChangeScores
from jaxsamp.graphs.toggles.lines import entry
from jaxsamp.graphs.toggles.live_graph import LiveGraph

T = TypeVar("T")

STEPS_AT_NODE = 4  # in a sweep; more only toggle the same dyads again
_STEP_COST = 16  # without the change scores, in the units of `Dynamics.cost`


class MetropolisState(NamedTuple):
    """The state of one chain."""

    graph: LiveGraph
    change: Array  # of the statistics since the run began, in the order of `ChangeScores`


class _PendingToggles(NamedTuple):
    """Toggles that have been made, and will be accepted or undone together."""

    graph: LiveGraph
    change: Array  # of the statistics
    ratio: Array  # the product of their proposal ratios
    toggles: Array  # (toggle, 3): the two ends and the gain in ties, which is 0 for one not made


# (a toggle's number, those before it) -> its two ends and its proposal ratio
_NextToggle = Callable[[Array, _PendingToggles], tuple[Array, Array, Array]]


@pytree
class MetropolisKernel:
    """The transition kernel of one model's chains."""

    space: GraphSpace
    free: AnyArray  # (node, word, 1): the partners whose dyads a step at the node may toggle
    scores: ChangeScores
    coef: AnyArray  # in the order of `scores`
    partners: Partners
    constraint: Constraint = static()

    @classmethod
    def of(
        cls, space: GraphSpace, terms: Sequence[Term], coef: AnyArray, constraint: Constraint
    ) -> "MetropolisKernel":
        scores = ChangeScores.of(terms)
        free = space.highest & ~space.lowest
        to_receiver = constraint.keeps == "idegrees"
        law = TieLaw(terms, coef, space, constraint.keeps is None, to_receiver)
        return cls(
            space=space.outline(),
            free=node_sets.pack_rows(free.T if to_receiver else free),
            scores=scores,
            coef=scores.in_score_order(coef).astype(np.float32),
            partners=Partners.of(law),
            constraint=constraint,
        )

    def with_coef(self, coef: AnyArray) -> "MetropolisKernel":
        return dataclasses.replace(self, coef=self.scores.in_score_order(coef).astype(np.float32))

    def with_coef_times(self, factor: float) -> "MetropolisKernel":
        return dataclasses.replace(self, coef=np.float32(factor) * as_numpy(self.coef))

    def with_terms(self, terms: Sequence[Term]) -> "MetropolisKernel":
        """Return the kernel for terms that differ from its own only in numbers, such as decays."""
        return dataclasses.replace(self, scores=ChangeScores.of(as_numpy(terms)))

    def cost(self, degree: float = 0) -> float:
        """Estimate the time of a sweep, in the units of `Dynamics.cost`."""
        toggles_in_step = 1 if self.constraint.keeps is None else 3
        return toggles_in_step * sweep_cost(self.scores.dependent, self.space, degree)

    def run(
        self,
        key: Array,
        ranges: SweepRanges,
        graphs: Graphs,
        observe: Callable[[MetropolisState], Array],
    ) -> tuple[Graphs, Array]:
        """Run a chain from each graph, and observe it after each range of sweeps.

        Returns the last graphs, and the observations as (chain, draw, ...).
        """
        arrays = map_leaves(jnp.asarray, self)
        kernel = dataclasses.replace(arrays, scores=self.scores.prepared_for_loop(self.space))

        def run_chain(chain: Array, graph: Graphs) -> tuple[Graphs, Array]:
            def draw(state: MetropolisState, times: SweepRanges) -> tuple[MetropolisState, Array]:
                sweep = functools.partial(kernel.sweep, key, chain)
                state = fori_loop(times.first, times.stop, sweep, state)
                return state, observe(state)

            no_change = jnp.zeros(len(self.coef), jnp.float32)
            start = MetropolisState(LiveGraph.of(graph, self.scores.runs_alone), no_change)
            end, observations = lax.scan(draw, start, ranges)
            return end.graph.packed(self.space), observations

        ends, observations = self.map_chains(run_chain, graphs)
        chains_last = map_leaves(lambda x: jnp.moveaxis(x[..., 0], 0, -1), ends)
        return chains_last, observations

    def map_chains(self, function: Callable[[Array, Graphs], T], graphs: Graphs) -> T:
        """Call `function(number, graph)` for each chain. The results have the chains first."""
        by_chain = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0)[..., None], graphs)
        numbers = lax.iota(jnp.int32, len(by_chain.rows))
        if self.scores.runs_alone:
            return map_over(lambda chain: function(*chain), (numbers, by_chain))
        return jax.vmap(function)(numbers, by_chain)

    def sweep(
        self, key: Array, chain: Scalar, time: Array, state: MetropolisState
    ) -> MetropolisState:
        """Take four steps at each node.

        Each step keeps the law, so the nodes and the kinds of proposal can simply take turns.
        """
        step, words_in_step = {
            None: (self._toggle_one_dyad, 3),
            "edges": (self._move_one_tie, 9),
            "odegrees": (self._move_one_tie, 9),
            "idegrees": (self._move_one_tie, 9),
            "degrees": (self._switch_ties, 4),
        }[self.constraint.keeps]
        num_steps = STEPS_AT_NODE * self.space.shape[0]
        # The words are faster to make as a flat array.
        all_words = random_words(offset(key, time, chain), (num_steps * words_in_step,))

        def take_step(number: Array, state: MetropolisState) -> MetropolisState:
            words = line_at(all_words.reshape(num_steps, words_in_step), number)
            node = number >> 2  # the quotient by STEPS_AT_NODE
            turn = number & 3  # the remainder
            return step(state, node, turn, words)

        return self.scores.loop(np.int32(num_steps), take_step, state)

    def _accepts(self, change: Array, ratio: Array, word: Array) -> Array:
        """Apply the Metropolis–Hastings rule to a change of the statistics."""
        return as_uniform(word) < ratio * jnp.exp((change * self.coef).sum())

    def _toggle_one_dyad(
        self, state: MetropolisState, i: Array, turn: Array, words: Array
    ) -> MetropolisState:
        """Propose to toggle a dyad of node i, and accept or reject that."""
        j, ratio = self._propose_toggle(state.graph, i, turn, words)

        def accept_or_reject() -> tuple[Array, Array]:
            gain, change = self._effect_of_toggle(state.graph, i, j)
            accepted = self._accepts(change, ratio, words[-1])
            return accepted * gain, state.change + accepted * change

        def stay() -> tuple[Array, Array]:
            return jnp.int32(0), state.change

        is_possible = (ratio > 0) & self._stays_within_caps(state.graph, i, j)
        gain, change = cond(is_possible, accept_or_reject, stay)
        return MetropolisState(state.graph.flip(i, j, gain), change)

    def _move_one_tie(
        self, state: MetropolisState, i: Array, turn: Array, words: Array
    ) -> MetropolisState:
        """Propose two toggles, of which one must add a tie and one drop a tie.

        They are at random nodes, or at node i if it must keep its degree. Both are drawn in the
        same way, so the move back is the same two toggles in reverse.
        """
        keeps = self.constraint.keeps

        def next_toggle(number: Array, pending: _PendingToggles) -> tuple[Array, Array, Array]:
            own_words = line_at(words[:8].reshape(2, 4), number)
            node = i
            if keeps == "edges":
                node = lax.mulhi(own_words[2], np.uint32(self.space.shape[0])).astype(jnp.int32)
            random_turn = (own_words[3] & 3).astype(jnp.int32)
            graph = pending.graph.reversed() if keeps == "idegrees" else pending.graph
            partner, ratio = self._propose_toggle(graph, node, random_turn, own_words)
            tail, head = (partner, node) if keeps == "idegrees" else (node, partner)
            first_gain = pending.toggles[0, 2]
            return tail, head, ratio * (pending.graph.gain(tail, head) != first_gain)

        return self._toggle_together(state, next_toggle, 2, jnp.int32(2), words[-1])

    def _switch_ties(
        self, state: MetropolisState, i: Array, turn: Array, words: Array
    ) -> MetropolisState:
        """Propose to toggle an alternating cycle through node i, which keeps every degree."""
        is_directed = self.space.kind == "directed"
        cycle, length = toggle_proposals.propose_cycle(
            state.graph, self.partners, self.free, i, turn, words, is_directed=is_directed
        )

        def next_toggle(number: Array, pending: _PendingToggles) -> tuple[Array, Array, Array]:
            ratio = jnp.where(number > 0, 1, cycle.ratio)  # the cycle's ratio counts once
            return entry(cycle.tails, number), entry(cycle.heads, number), ratio

        return self._toggle_together(state, next_toggle, len(cycle.tails), length, words[-1])

    def _toggle_together(
        self,
        state: MetropolisState,
        next_toggle: _NextToggle,
        max_length: int,
        length: Array,
        word: Array,
    ) -> MetropolisState:
        """Make `length` toggles in turn, and then accept them all or undo them all."""

        def toggle(number: Array, pending: _PendingToggles) -> _PendingToggles:
            i, j, ratio = in_own_kernel(lambda: next_toggle(number, pending))
            ratio *= pending.ratio
            is_possible = (ratio > 0) & (number < length)
            no_effect = (jnp.int32(0), 0 * state.change)
            gain, change = cond(
                is_possible, lambda: self._effect_of_toggle(pending.graph, i, j), lambda: no_effect
            )
            toggles = with_line(pending.toggles, number, jnp.stack([i, j, gain]))
            graph = pending.graph.flip(i, j, gain)
            return _PendingToggles(graph, pending.change + change, ratio, toggles)

        # The chains of a batch must all take the same number of turns.
        num_turns = length if state.graph.is_alone else max_length
        none_yet = _PendingToggles(
            graph=state.graph,
            change=0 * state.change,
            ratio=jnp.float32(1),
            toggles=jnp.zeros((max_length, 3), jnp.int32),
        )
        proposed = fori_loop(np.int32(0), num_turns, toggle, none_yet)
        accepted = self._accepts(proposed.change, proposed.ratio, word)

        def undo_if_rejected(number: Array, graph: LiveGraph) -> LiveGraph:
            i, j, gain = line_at(proposed.toggles, number)
            return graph.flip(i, j, -gain * ~accepted)

        graph = fori_loop(np.int32(0), num_turns, undo_if_rejected, proposed.graph)
        return MetropolisState(graph, state.change + accepted * proposed.change)

    def _propose_toggle(
        self, graph: LiveGraph, i: Array, turn: Array, words: Array
    ) -> toggle_proposals.Toggle:
        in_turn = toggle_proposals.proposals_in_turn(self.scores.dependent, self.space.kind)
        return toggle_proposals.propose_toggle(
            graph, self.partners, self.free, i, turn, words, in_turn=in_turn
        )

    def _effect_of_toggle(self, graph: LiveGraph, i: Array, j: Array) -> tuple[Array, Array]:
        """Return what toggling i → j adds to the number of ties, and to the statistics."""
        gain = graph.gain(i, j)
        return gain, gain * self.scores.at(graph, self.space, i, j)

    def _stays_within_caps(self, graph: LiveGraph, i: Array, j: Array) -> Array:
        """Return whether toggling i → j leaves both ends within the caps on their degrees."""
        ends_at_cap = []
        if self.constraint.most_out is not None:
            ends_at_cap.append(graph.rows.degree(i) >= self.constraint.most_out)
        if self.constraint.most_in is not None:
            ends_at_cap.append(graph.incoming.degree(j) >= self.constraint.most_in)
        if not ends_at_cap:
            return jnp.asarray(True)
        has_room = jnp.asarray(sum(ends_at_cap)) == 0
        return graph.rows.has(i, j) | has_room


def sweep_cost(terms: Sequence[Term], space: GraphSpace, degree: float) -> float:
    """Estimate the time of a sweep of single toggles, where nodes have about this degree."""
    dependent = [term for term in terms if isinstance(term, Dependent)]
    cost_of_scores = sum(term.cost_alone(space, degree) for term in dependent)
    return STEPS_AT_NODE * space.shape[0] * (_STEP_COST + cost_of_scores)
