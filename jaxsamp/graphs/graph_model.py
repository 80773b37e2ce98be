"""What `ERGM` and `BiasedNet` share."""

import dataclasses
import math

from jaxsamp.core.aliases import GraphMethod, Kind, Shape, StatisticFunction
from jaxsamp.core.execution.draw_check import HeldCells
from jaxsamp.core.execution.model import Model
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.results.draws import Draws
from jaxsamp.core.streams import Key
from jaxsamp.core.tracing import as_numpy
from jaxsamp.graphs.structure.graph_space import GraphSpace


@pytree
class GraphModel(Model):
    """A law on the graphs of one `GraphSpace`."""

    @property
    def kind(self) -> Kind:
        """The kind of the graphs: `"undirected"`, `"directed"` or `"bipartite"`."""
        return self._graphs().kind

    @property
    def shape(self) -> Shape:
        """The shape of a graph's matrix."""
        return self._graphs().shape

    def sample(  # type: ignore[override]  # each model has its own methods
        self,
        key: Key,
        num_draws: int,
        *,
        method: GraphMethod = "auto",
        statistic: StatisticFunction | None = None,
        max_sweeps: int | None = None,
        sweeps: int | None = None,
        start: MatrixLike | None = None,
        draws_per_chain: int | None = None,
        thin: int | None = None,
        check: bool = True,
    ) -> Draws:
        """Draw graphs. Works under `jit` and `vmap`.

        Args:
            key: A JAX random key.
            num_draws: How many graphs to draw.
            method: `"cftp"`, which is exact, `"gibbs"`, or for an ERGM `"metropolis"`. `"auto"` is
                exact where that is quick, unless the model is traced or an option asks for chains.
            statistic: A JAX function of one float32 matrix. Only its values are kept.
            max_sweeps: For `"cftp"`: how far back a draw may go before it is an error.
            sweeps: How long a chain runs before its first draw. By default a pilot chooses.
            start: A graph for all chains to start from, in place of the empty and the full one.
                With a leading axis, a graph for each chain.
            draws_per_chain: Keep this many draws from each chain.
            thin: The sweeps between those draws. By default the pilot chooses.
            check: `False` runs chains for `sweeps` with no pilot, and no check for drift or
                degeneracy. You then answer for their length.

        Returns:
            The draws, or the statistic's values, with what the sampler chose and saw.
        """
        options = SampleOptions(
            method,
            max_sweeps=max_sweeps,
            sweeps=sweeps,
            start=start,
            draws_per_chain=draws_per_chain,
            thin=thin,
            check=check,
        )
        return self._sample(key, num_draws, statistic, options)

    def _with_checked_start(self, options: SampleOptions, num_draws: int) -> SampleOptions:
        """Return the options with the start as bools: one matrix, or one for each chain."""
        if options.start is None:
            return options
        starts = self._graphs().as_members(options.start, "start")
        num_chains = math.ceil(num_draws / options.kept_from_each_chain)
        if starts.ndim > 2 and starts.shape[:-2] != (num_chains,):
            raise ValueError(
                f"start has shape {starts.shape}. It must be one graph, or one for each of the "
                f"{num_chains:,} chains."
            )
        return options._replace(start=starts)

    def _graphs(self) -> GraphSpace:
        raise NotImplementedError


def space_of(model: GraphModel) -> GraphSpace:
    """Return the graphs that a model ranges over, with the masks as NumPy arrays."""
    space = model._graphs()
    return dataclasses.replace(as_numpy(space), order=space.order, by_position=space.by_position)


def held_cells_of(model: GraphModel) -> HeldCells:
    """Return the rule that a model's graphs have its kind, and keep its held dyads."""
    space = space_of(model)
    return HeldCells(space.lowest, space.highest, space.kind == "undirected")
