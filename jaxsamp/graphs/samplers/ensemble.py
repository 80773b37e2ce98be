"""Ensembles of a graph model's chains."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Ints, PyTree, Scalar
from jaxsamp.core.execution.plan import Group
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.tracing import array_module, as_numpy
from jaxsamp.graphs.samplers.dynamics import Dynamics


@pytree
class Ensemble:
    """A sampler that keeps `draws_per_chain` graphs from each of its chains."""

    dynamics: Dynamics
    state: PyTree
    first_sweep: Scalar
    sweeps: Scalar  # the time of a chain's first draw
    thin: Scalar
    draws_per_chain: int = static()

    @classmethod
    def from_start(
        cls,
        dynamics: Dynamics,
        start: AnyArray | None,
        sweeps: Scalar,
        thin: Scalar,
        keep: int,
        lanes: int,
    ) -> "Ensemble":
        """Without a `start`, chains begin at the empty and the full graph in turn."""
        starts = [dynamics.space.lowest, dynamics.space.highest] if start is None else [start]
        state = initial_state(dynamics, starts, np.arange(lanes) % len(starts))
        return cls(dynamics, state, np.int32(0), sweeps, thin, keep)

    @property
    def lanes(self) -> int:
        return int(jax.tree.leaves(self.state)[0].shape[-1])

    @property
    def group_size(self) -> int:
        return self.lanes * self.draws_per_chain

    def draw_group(self, key: Array) -> Group:
        def draw(state: PyTree, index: Array) -> tuple[PyTree, PyTree]:
            stop = self.sweeps + index * self.thin
            first = jnp.where(index > 0, stop - self.thin, self.first_sweep)
            state = self.dynamics.advance(key, first, stop, state)
            return state, self.dynamics.decode(state)

        turns = jnp.arange(self.draws_per_chain, dtype=jnp.int32)
        state, graphs = lax.scan(draw, self.state, turns)
        by_chain = jax.tree.map(lambda x: lax.collapse(x.swapaxes(0, 1), 0, 2), graphs)
        return Group(by_chain, state=state)


def initial_state(dynamics: Dynamics, starts: Sequence[AnyArray], origins: Ints) -> PyTree:
    """The state in which chain c is at the bool matrix `starts[origins[c]]`."""
    encoded = [dynamics.encode(as_numpy(start)) for start in starts]
    return jax.tree.map(lambda *xs: array_module(xs).concatenate(xs, -1)[..., origins], *encoded)
