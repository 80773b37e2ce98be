"""A Metropolis–Hastings walk of one graph, which carries its statistics along.

The rule is that of Hastings, "Monte Carlo sampling methods using Markov chains and their
applications", Biometrika 57 (1970), 97–109.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar, cast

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
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.constraint import Constraint
from jaxsamp.graphs.structure.dyad import Graphs
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.term import Dependent, Term
from jaxsamp.graphs.terms.triads import Mutual
from jaxsamp.graphs.toggles import moves
from jaxsamp.graphs.toggles.change_scores import ChangeScores
from jaxsamp.graphs.toggles.lines import entry, has_bit
from jaxsamp.graphs.toggles.live_graph import LiveGraph
from jaxsamp.graphs.toggles.partners import Partners

T = TypeVar("T")

STEPS_AT_NODE = 4  # in a sweep; more only toggle the same dyads again
_STEP_COST = 16  # in coins, apart from the change scores


class Position(NamedTuple):
    graph: LiveGraph
    change: Array  # of the statistics, in the scores' own order


class _Trial(NamedTuple):
    """Several toggles that stand or fall together."""

    graph: LiveGraph
    change: Array
    ratio: Array
    toggles: Array  # (toggle, 3): the two ends and the gain, which is 0 for one not made


_Choose = Callable[[Array, _Trial], tuple[Array, Array, Array]]  # the next toggle's ends and ratio


@pytree
class Walk:
    space: GraphSpace
    free: AnyArray  # (row, word, 1)
    scores: ChangeScores
    coef: AnyArray  # in the scores' own order
    partners: Partners
    constraint: Constraint = static()

    @classmethod
    def of(
        cls, space: GraphSpace, terms: Sequence[Term], coef: AnyArray, constraint: Constraint
    ) -> "Walk":
        scores = ChangeScores.of(terms)
        free = node_sets.pack_rows(space.highest & ~space.lowest)
        own = scores.in_own_order(coef).astype(np.float32)
        partners = Partners.of(terms, coef, space, has_level=constraint.keeps is None)
        return cls(space.outline(), free, scores, own, partners, constraint)

    def with_coef(self, coef: AnyArray) -> "Walk":
        return dataclasses.replace(self, coef=self.scores.in_own_order(coef).astype(np.float32))

    def tilted(self, factor: float) -> "Walk":
        return dataclasses.replace(self, coef=np.float32(factor) * as_numpy(self.coef))

    def with_terms(self, terms: Sequence[Term]) -> "Walk":
        """Of the same form."""
        return dataclasses.replace(self, scores=ChangeScores.of(as_numpy(terms)))

    def cost(self, degree: float = 0) -> float:
        toggles = 1 if self.constraint.keeps is None else 3
        return toggles * sweep_cost(self.scores.dependent, self.space, degree)

    def each_chain(self, run: Callable[[Array, Graphs], T], graphs: Graphs) -> T:
        """`run(number, graph)` for each chain. The results have the chains first."""
        by_chain = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0)[..., None], graphs)
        chains = lax.iota(jnp.int32, len(by_chain.rows)), by_chain
        if self.scores.runs_alone:
            return map_over(lambda chain: run(*chain), chains)
        return jax.vmap(run)(*chains)

    def ready(self) -> "Walk":
        """For a loop."""
        arrays = map_leaves(jnp.asarray, self)
        return dataclasses.replace(arrays, scores=self.scores.ready(self.space))

    def begin(self, graphs: Graphs) -> Position:
        graph = LiveGraph.of(graphs, self.scores.runs_alone)
        return Position(graph, jnp.zeros(len(self.coef), jnp.float32))

    def sweeps(
        self, key: Array, first: Scalar, stop: Scalar, chain: Scalar, at: Position
    ) -> Position:
        """Each step keeps the law, so the nodes and the kinds of move can simply take turns."""
        step, num_words = {
            None: (self._toggle, 3),
            "edges": (self._move_a_tie, 9),
            "degrees": (self._switch, 4),
        }[self.constraint.keeps]
        steps = STEPS_AT_NODE * self.space.shape[0]

        def sweep(time: Array, at: Position) -> Position:
            words = random_words(offset(key, time, chain), (steps * num_words,))  # flat is faster

            def take(turn: Array, at: Position) -> Position:
                own = line_at(words.reshape(steps, num_words), turn)
                return step(at, turn >> 2, turn & 3, own)

            return self.scores.loop(np.int32(steps), take, at)

        return fori_loop(first, stop, sweep, at)

    def _toggle(self, at: Position, i: Array, turn: Array, words: Array) -> Position:
        j, ratio = self._propose(at.graph, i, turn, words)

        def decide() -> tuple[Array, Array]:
            gain, change = self._change(at.graph, i, j)
            accepted = self._accepts(change, ratio, words[-1])
            return accepted * gain, at.change + accepted * change

        is_open = (ratio > 0) & self._has_room(at.graph, i, j)
        gain, change = cond(is_open, decide, lambda: (jnp.int32(0), at.change))
        return Position(at.graph.flip(i, j, gain), change)

    def _move_a_tie(self, at: Position, i: Array, turn: Array, words: Array) -> Position:
        """Two toggles, of which one adds. They are drawn alike, so going back is as likely."""

        def choose(number: Array, trial: _Trial) -> tuple[Array, Array, Array]:
            own = line_at(words[:8].reshape(2, 4), number)
            node = lax.mulhi(own[2], np.uint32(self.space.shape[0])).astype(jnp.int32)
            j, ratio = self._propose(trial.graph, node, (own[3] & 3).astype(jnp.int32), own)
            return node, j, ratio * (trial.graph.gain(node, j) != trial.toggles[0, 2])

        return self._try(at, choose, 2, jnp.int32(2), words[-1])

    def _switch(self, at: Position, i: Array, turn: Array, words: Array) -> Position:
        most = 6 if self.space.kind == "directed" else 4

        def propose(move: Callable[..., moves.Cycle]) -> tuple[moves.Cycle, Array]:
            tails, heads, ratio = move(at.graph, self.partners, i, words)
            for tail, head in zip(tails, heads, strict=True):
                ratio *= has_bit(jnp.asarray(self.free), tail, head)
            padded = [jnp.pad(ends, (0, most - len(ends))) for ends in (tails, heads)]
            return moves.Cycle(padded[0], padded[1], ratio), jnp.int32(len(tails)) * (ratio > 0)

        def choose(number: Array, trial: _Trial) -> tuple[Array, Array, Array]:
            ratio = jnp.where(number > 0, 1, cycle.ratio)
            return entry(cycle.tails, number), entry(cycle.heads, number), ratio

        rectangle = functools.partial(propose, moves.rectangle)
        if self.space.kind == "directed":
            options = [rectangle, functools.partial(propose, moves.hexagon)]
            number = (turn == 0).astype(jnp.int32)
            cycle, length = _chosen(at.graph, number, options)
        else:
            cycle, length = in_own_kernel(rectangle)
        return self._try(at, choose, most, length, words[-1])

    def _try(
        self, at: Position, choose: _Choose, most: int, length: Array, word: Array
    ) -> Position:
        """Make `length` toggles in turn, and then keep them all or undo them all."""

        def toggle(number: Array, trial: _Trial) -> _Trial:
            i, j, ratio = in_own_kernel(lambda: choose(number, trial))
            ratio *= trial.ratio
            is_open = (ratio > 0) & (number < length)
            nothing = (jnp.int32(0), 0 * at.change)
            gain, change = cond(is_open, lambda: self._change(trial.graph, i, j), lambda: nothing)
            toggles = with_line(trial.toggles, number, jnp.stack([i, j, gain]))
            return _Trial(trial.graph.flip(i, j, gain), trial.change + change, ratio, toggles)

        def undo(number: Array, graph: LiveGraph) -> LiveGraph:
            i, j, gain = line_at(trial.toggles, number)
            return graph.flip(i, j, -gain * ~accepted)

        turns = length if at.graph.is_alone else most
        start = _Trial(at.graph, 0 * at.change, jnp.float32(1), jnp.zeros((most, 3), jnp.int32))
        trial = fori_loop(np.int32(0), turns, toggle, start)
        accepted = self._accepts(trial.change, trial.ratio, word)
        graph = fori_loop(np.int32(0), turns, undo, trial.graph)
        return Position(graph, at.change + accepted * trial.change)

    def _propose(self, graph: LiveGraph, i: Array, turn: Array, words: Array) -> moves.Toggle:
        terms = self.scores.dependent
        is_one_mode = self.space.kind != "bipartite"
        is_triadic = is_one_mode and any(term.closes_triads for term in terms)
        second = moves.close_triad if is_triadic else moves.tie_or_not
        last = moves.reciprocate if any(isinstance(term, Mutual) for term in terms) else second
        in_turn = moves.tie_or_not, second, moves.tie_or_not, last
        kinds: list[moves.Move] = list(dict.fromkeys(in_turn))
        options = [functools.partial(move, graph, self.partners, i, words) for move in kinds]
        number = entry(jnp.array([kinds.index(move) for move in in_turn], jnp.int32), turn)
        j, ratio = _chosen(graph, number, options)
        return moves.Toggle(j, ratio * has_bit(jnp.asarray(self.free), i, j))

    def _has_room(self, graph: LiveGraph, i: Array, j: Array) -> Array:
        """Whether the toggle leaves both ends within the cap."""
        caps = (
            (graph.rows, i, self.constraint.most_out),
            (graph.incoming, j, self.constraint.most_in),
        )
        is_full = [lines.degree(node) >= most for lines, node, most in caps if most is not None]
        return graph.rows.has(i, j) | (sum(is_full) == 0) if is_full else jnp.bool(True)

    def _change(self, graph: LiveGraph, i: Array, j: Array) -> tuple[Array, Array]:
        """In the ties, and in the statistics."""
        gain = graph.gain(i, j)
        return gain, gain * self.scores.at(graph, self.space, i, j)

    def _accepts(self, change: Array, ratio: Array, word: Array) -> Array:
        return as_uniform(word) < ratio * jnp.exp((change * self.coef).sum())


def _chosen(graph: LiveGraph, number: Array, options: Sequence[Callable[[], T]]) -> T:
    """A batch works them all out, since a branch would wait for the host."""
    if graph.is_alone:
        return cast(T, lax.switch(number, options))
    return map_leaves(lambda *xs: lax.select_n(number, *xs), *(option() for option in options))


def sweep_cost(terms: Sequence[Term], space: GraphSpace, degree: float) -> float:
    """In coins, where nodes have about this degree."""
    scores = sum(term.cost_alone(space, degree) for term in terms if isinstance(term, Dependent))
    return STEPS_AT_NODE * space.shape[0] * (_STEP_COST + scores)


def side_by_side(by_chain: Graphs) -> Graphs:
    """Graphs as `each_chain` returns them, with the chains last again."""
    return map_leaves(lambda x: jnp.moveaxis(x[..., 0], 0, -1), by_chain)
