"""What the samplers need of a graph model's Markov chain."""

import abc
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Ints, PyTree, Shape
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import offset, random_words
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.structure.node_sets import PackedRows, words_for

# (node, shape) -> random words of that shape for each chain, with the chains last.
Coins = Callable[[Array, Shape], Array]


class SweepRanges(NamedTuple):
    """The sweeps that lead to each draw of a chain: those from time `first` up to `stop`."""

    first: AnyArray  # (draw,)
    stop: AnyArray


@pytree
class Dynamics(abc.ABC):
    """A graph model's Markov chain.

    Its state is a pytree of packed graphs, whose leaves are (node, word, chain).
    """

    space: GraphSpace

    @property
    @abc.abstractmethod
    def lanes(self) -> int:
        """The number of chains in a group."""

    @property
    @abc.abstractmethod
    def cost(self) -> float:
        """The rough time of one chain's sweep. The unit is the time to draw one random number."""

    @property
    def affords_dense_graphs(self) -> bool:
        """Whether a chain can come down from the full graph in a pilot's time."""
        return True

    @abc.abstractmethod
    def encode(self, matrix: AnyArray) -> PyTree:
        """Return the state of one chain that is at this bool matrix."""

    @abc.abstractmethod
    def decode(self, state: PyTree) -> PackedRows:
        """Return the graph of each chain."""

    @abc.abstractmethod
    def summaries(self, matrix: Array) -> Array:
        """Return the statistics of one graph that a pilot follows."""

    @abc.abstractmethod
    def run(self, key: Array, ranges: SweepRanges, state: PyTree) -> tuple[PyTree, PackedRows]:
        """Run the chains through each range of sweeps in turn.

        Returns their last state, and the graphs after each range as (chain, draw, ...).
        """

    def distant_starts(self, start: AnyArray) -> list[AnyArray]:
        """Return three graphs that are far from this one. The second is a random graph."""
        space = self.space
        if self.affords_dense_graphs:
            return [space.lowest, space.at_random(0.5), space.highest]
        is_free = space.highest & ~space.lowest
        num_rows = len(start)
        # The added counts keep the density above 0, even if the start is empty.
        density = ((start & is_free).sum() + num_rows) / (is_free.sum() + 6 * num_rows)
        return [space.lowest, space.at_random(density), space.at_random(3 * density)]

    def packed_curves(self, references: AnyArray, dyads: Ints, state: PyTree) -> Array | None:
        """Return a pilot's curves without unpacking any graph, or `None` if that is no faster."""
        return None

    @property
    def needs_run_from_full_graph(self) -> bool:
        """Whether the pilot leaves out the full graph, though one chain could be run from it."""
        return False

    def run_from_full_graph(self, usual_free_ties: AnyArray) -> str:
        """Run a chain from the full graph toward the others, and say how it ended."""
        raise NotImplementedError


@pytree
class Lockstep(Dynamics):
    """Chains that run side by side on given random words, so that two can be coupled."""

    state_words: ClassVar[int] = 2**17  # of all the lanes together, to stay in cache

    @property
    def lanes(self) -> int:
        rows, cols = self.space.shape
        words_in_graph = rows * words_for(cols)
        return group_size(self.state_words / words_in_graph, 32, self.most_lanes)

    @property
    def most_lanes(self) -> int:
        """The number of chains that share out the fixed cost of a step well enough."""
        return 512

    def run(self, key: Array, ranges: SweepRanges, state: PyTree) -> tuple[PyTree, PackedRows]:
        lanes = jax.tree.leaves(state)[0].shape[-1]

        def sweep(time: Array, state: PyTree) -> PyTree:
            def coins(node: Array, shape: Shape) -> Array:
                return random_words(offset(key, time, node), (*shape, lanes))

            (state,) = self.sweep(coins, state)
            return state

        def draw(state: PyTree, times: SweepRanges) -> tuple[PyTree, PackedRows]:
            state = fori_loop(times.first, times.stop, sweep, state)
            return state, self.decode(state)

        state, by_draw = lax.scan(draw, state, ranges)
        return state, jax.tree.map(lambda x: x.swapaxes(0, 1), by_draw)

    @abc.abstractmethod
    def sweep(self, coins: Coins, *states: PyTree) -> tuple[PyTree, ...]:
        """Advance one state; or a lower and an upper one, so that they bound all between them."""

    def choose(self, which: Array, first: PyTree, second: PyTree) -> PyTree:
        """Take the first state for the chains where `which` holds, and the second for the rest."""
        return jax.tree.map(lambda x, y: jnp.where(which[None, None], x, y), first, second)
