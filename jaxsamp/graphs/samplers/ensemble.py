"""The one sampler that runs a graph model's chains: for draws, for pilots and for fits."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Ints, PyTree, Scalar
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.tracing import array_module, as_numpy
from jaxsamp.graphs.samplers.dynamics import Dynamics, SweepRanges


class RunnableChains(Protocol):
    """The part of `Dynamics` that an ensemble uses. The draws need not be graphs."""

    def run(self, key: Array, ranges: SweepRanges, state: PyTree) -> tuple[PyTree, PyTree]: ...


@pytree
class Ensemble:
    """A sampler that keeps `draws_per_chain` draws from each of its chains."""

    dynamics: RunnableChains
    state: PyTree
    first_sweep: Scalar  # the time at which the chains are in `state`
    sweeps: Scalar  # the time of a chain's first draw
    thin: Scalar  # the sweeps between its draws
    draws_per_chain: int = static()
    last_sweep: Scalar | None = None  # if given, the chains stop then, and later draws repeat

    @classmethod
    def from_start(
        cls,
        dynamics: Dynamics,
        start: AnyArray | None,
        sweeps: Scalar,
        thin: Scalar,
        draws_per_chain: int,
    ) -> "Ensemble":
        """Start all chains at `start`, or without one at the empty and the full graph in turn."""
        starts = [dynamics.space.lowest, dynamics.space.highest] if start is None else [start]
        origins = np.arange(dynamics.lanes) % len(starts)
        state = initial_state(dynamics, starts, origins)
        return cls(dynamics, state, np.int32(0), sweeps, thin, draws_per_chain)

    @property
    def lanes(self) -> int:
        return int(jax.tree.leaves(self.state)[0].shape[-1])

    @property
    def group_size(self) -> int:
        return self.lanes * self.draws_per_chain

    @property
    def cpu_options(self) -> Mapping[str, int]:
        """The options that the dynamics ask of XLA's compiler, if any."""
        return getattr(self.dynamics, "cpu_options", {})

    def draw_group(self, key: Array, own_starts: PyTree = None) -> Group:
        """Run the chains from `state`, or from their share of what `start_of_each_draw` made."""
        state = self.state
        if own_starts is not None:
            step = self.draws_per_chain
            state = jax.tree.map(lambda x: jnp.moveaxis(x[::step], 0, -1), own_starts)
        state, by_chain = self.dynamics.run(key, self._sweep_ranges(), state)
        draws = jax.tree.map(lambda x: lax.collapse(x, 0, 2), by_chain)
        return Group(draws, state=state)

    def _sweep_ranges(self) -> SweepRanges:
        draw = jnp.arange(self.draws_per_chain, dtype=jnp.int32)
        stop = self.sweeps + draw * self.thin
        first = jnp.where(draw > 0, stop - self.thin, self.first_sweep)
        if self.last_sweep is not None:
            stop = jnp.minimum(stop, self.last_sweep)
        return SweepRanges(first, stop)


def initial_state(dynamics: Dynamics, starts: Sequence[AnyArray], origins: Ints) -> PyTree:
    """Return the state in which chain c is at the bool matrix `starts[origins[c]]`."""

    def for_each_chain(*leaves: AnyArray) -> PyTree:
        by_start = array_module(leaves).concatenate(leaves, -1)
        return by_start[..., origins]

    encoded = [dynamics.encode(as_numpy(start)) for start in starts]
    return jax.tree.map(for_each_chain, *encoded)


@program
def start_of_each_draw(dynamics: Dynamics, starts: AnyArray, *, draws_per_chain: int) -> PyTree:
    """Encode a bool matrix for each chain, as an input with an entry for each draw."""
    encoded = jax.vmap(dynamics.encode)(starts)
    return jax.tree.map(lambda x: x[..., 0].repeat(draws_per_chain, 0), encoded)
