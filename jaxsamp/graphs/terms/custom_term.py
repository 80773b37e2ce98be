"""Terms that callers write themselves, as functions of dense matrices."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import ClassVar, Literal, cast

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import PyTree
from jaxsamp.core.compilation.caller_functions import CallerFunction, as_partial
from jaxsamp.core.errors import check_choice
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.tracing import standard_numerics
from jaxsamp.graphs.structure.dyad import Dyad
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.structure.node_order import NodeOrder
from jaxsamp.graphs.terms.term import Dependent, Term


@pytree
class Custom(Dependent):
    reads_reverse: ClassVar[bool] = True
    function: CallerFunction
    given_change: CallerFunction | None
    given_bounds: CallerFunction | None
    monotone: Literal["statistic", "change"] | None = static()

    @property
    def bounded(self) -> bool:
        return self.monotone is not None or self.given_bounds is not None

    def cost(self, space: GraphSpace) -> float:
        return space.num_nodes**2 / 2

    def cost_alone(self, space: GraphSpace, degree: float) -> float:
        return self.cost(space)

    def for_nodes(self, order: NodeOrder, space: GraphSpace) -> Sequence[Term]:
        graph = jax.ShapeDtypeStruct(space.shape, jnp.float32)
        node = jax.ShapeDtypeStruct((), jnp.int32)
        sized = dataclasses.replace(
            self,
            function=self.function.taking(graph),
            given_change=self.given_change and self.given_change.taking(graph, node, node),
            given_bounds=self.given_bounds and self.given_bounds.taking(graph, graph, node, node),
        )
        return [sized]

    def check(self, space: GraphSpace) -> None:
        with standard_numerics():
            value = jax.eval_shape(lambda x: self.function(x), *self.function.argument_types)
        if getattr(value, "shape", None) != ():
            raise ValueError(f"The term {self.name} must return one number; got {value}.")

    def statistic(self, graph: Array, space: GraphSpace) -> Array:
        return jnp.asarray(self.function(graph), float)

    def change(self, dyad: Dyad) -> Array:
        graphs = dyad.matrices()
        if self.given_change is not None:
            return cast(Array, self._each(self.given_change, dyad, graphs).astype(jnp.float32))
        return self._with_tie(dyad, graphs) - self._values(graphs)

    def bounds(self, lower: Dyad, upper: Dyad) -> tuple[Array, Array]:
        if self.monotone == "change":
            return self.change(lower), self.change(upper)
        low = lower.matrices()
        high = upper.matrices()
        if self.monotone == "statistic":
            # Butts's (2018) section 2.2.1, with a lower bound that closes on the upper one.
            least = jnp.maximum(self._with_tie(lower, low) - self._values(high), 0)
            return least, self._with_tie(upper, high) - self._values(low)
        assert self.given_bounds is not None
        least, most = self._each(self.given_bounds, lower, low, high)
        met = (low == high).all((1, 2))
        exact = self.change(lower)
        return jnp.where(met, exact, least), jnp.where(met, exact, most)

    def _values(self, graphs: Array) -> Array:
        return cast(Array, jax.vmap(self.function)(graphs).astype(jnp.float32))

    def _with_tie(self, dyad: Dyad, graphs: Array) -> Array:
        def add(graph: Array, i: Array, j: Array) -> Array:
            graph = graph.at[i, j].set(1)
            return graph.at[j, i].set(1) if dyad.space.kind == "undirected" else graph

        return self._values(self._each(add, dyad, graphs))

    def _each(self, function: Callable[..., PyTree], dyad: Dyad, *graphs: Array) -> PyTree:
        ends = (jnp.broadcast_to(node, len(graphs[0])) for node in (dyad.i, dyad.j))
        return jax.vmap(function)(*graphs, *ends)


def custom(
    statistic: Callable[[Array], ArrayLike],
    *,
    name: str | None = None,
    change: Callable[[Array, Array, Array], ArrayLike] | None = None,
    bounds: Callable[[Array, Array, Array, Array], tuple[ArrayLike, ArrayLike]] | None = None,
    monotone: Literal["statistic", "change"] | None = None,
) -> Term:
    """Make a term of your own, from JAX functions of float32 matrices.

    Exact draws need `monotone` or `bounds`, and are exact only if what you declare is true.

    Args:
        statistic: A function of the graph, which returns one number.
        name: For tables and messages.
        change: `change(graph, i, j)` is what the tie i → j adds to a graph that lacks it. By
            default it is a difference of the statistic.
        bounds: `bounds(lower, upper, i, j)` is the least and the most that `change` can be, over
            the graphs between these two.
        monotone: `"statistic"` if adding a tie never lowers the statistic; `"change"` if it never
            lowers a change score, as for any count of subgraphs. The second coalesces far sooner.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. This term
        is the largest degree.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.custom(lambda x: x.sum(1).max(), name="hub")
        >>> js.graph_statistics(graph, [term])
        {'hub': 3.0}
    """
    if monotone is not None:
        check_choice("monotone", monotone, ("statistic", "change"))
        if bounds is not None:
            raise ValueError("Give `monotone` or `bounds`, not both.")
    return Custom(
        name or str(getattr(statistic, "__name__", "custom")),
        KINDS,
        CallerFunction(as_partial(statistic, "statistic")),
        None if change is None else CallerFunction(as_partial(change, "change")),
        None if bounds is None else CallerFunction(as_partial(bounds, "bounds")),
        monotone,
    )
