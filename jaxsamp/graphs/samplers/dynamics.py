"""What the samplers need of a graph model's Markov chain."""

import abc
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxsamp.core.aliases import AnyArray, PyTree, Scalar, Shape
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import offset, random_words
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.structure.node_sets import PackedRows

# (node, shape) -> random words of that shape for each chain, the chains last.
Coins = Callable[[Array, Shape], Array]


@pytree
class Dynamics(abc.ABC):
    """A state is a pytree of packed graphs whose leaves are (node, word, chain)."""

    space: GraphSpace

    @property
    @abc.abstractmethod
    def lanes(self) -> int:
        """How many chains a group has."""

    @property
    @abc.abstractmethod
    def cost(self) -> float:
        """Roughly, the time of one chain's sweep over the time for a coin."""

    @property
    def affords_dense_graphs(self) -> bool:
        """Whether a chain can come down from the full graph in a pilot's time."""
        return True

    @abc.abstractmethod
    def encode(self, matrix: AnyArray) -> PyTree:
        """The state of one chain."""

    @abc.abstractmethod
    def decode(self, state: PyTree) -> PackedRows: ...

    @abc.abstractmethod
    def summaries(self, matrix: Array) -> Array:
        """The statistics that a pilot follows."""

    @abc.abstractmethod
    def advance(self, key: Array, first: Scalar, stop: Scalar, state: PyTree) -> PyTree:
        """Run the sweeps from time `first` up to `stop`."""

    def distant_starts(self, start: AnyArray) -> list[AnyArray]:
        """Three graphs far from this one, of which the second is random."""
        space = self.space
        if self.affords_dense_graphs:
            return [space.lowest, space.at_random(0.5), space.highest]
        is_free = space.highest & ~space.lowest
        density = ((start & is_free).sum() + len(start)) / (is_free.sum() + 6 * len(start))
        return [space.lowest, space.at_random(density), space.at_random(3 * density)]


@pytree
class Lockstep(Dynamics):
    """Chains that run side by side on given coins, so that two can be coupled."""

    state_words: ClassVar[int] = 2**17  # of all the lanes together, to stay in cache

    @property
    def lanes(self) -> int:
        rows, cols = self.space.shape
        return group_size(self.state_words / (rows * -(-cols // 32)), 32, 512)

    def advance(self, key: Array, first: Scalar, stop: Scalar, state: PyTree) -> PyTree:
        lanes = jax.tree.leaves(state)[0].shape[-1]

        def sweep(time: Array, state: PyTree) -> PyTree:
            def coins(node: Array, shape: Shape) -> Array:
                return random_words(offset(key, time, node), (*shape, lanes))

            return self.sweep(coins, state)[0]

        return fori_loop(first, stop, sweep, state)

    @abc.abstractmethod
    def sweep(self, coins: Coins, *states: PyTree) -> tuple[PyTree, ...]:
        """Advance one state; or a lower and an upper one, so that they bound all between them."""

    def choose(self, which: Array, first: PyTree, second: PyTree) -> PyTree:
        """For each chain, the first state where `which` holds and otherwise the second."""
        return jax.tree.map(lambda x, y: jnp.where(which[None, None], x, y), first, second)
