"""What a term is: a statistic, its change score, and bounds on that score."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxsamp.core.errors import check_choice
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.tracing import as_partial, pytree, standard_numerics, static
from jaxsamp.graphs.structure.dyad import Dyad
from jaxsamp.graphs.structure.graph_space import GraphSpace


@pytree
class Term(abc.ABC):
    """One statistic of a model. Make them with the functions of `jaxsamp.terms`."""

    name: str = static()
    kinds: tuple[str, ...] = static()

    def check(self, space: GraphSpace) -> None:
        if space.kind not in self.kinds:
            raise ValueError(
                f"The term {self.name} is for {' or '.join(self.kinds)} graphs, but the model is "
                f"{space.kind}."
            )

    @abc.abstractmethod
    def statistic(self, graph: Array, space: GraphSpace) -> Array: ...


@pytree
class Independent(Term):
    """A term that adds a fixed amount for each tie."""

    @abc.abstractmethod
    def amounts(self, space: GraphSpace) -> Array: ...

    def statistic(self, graph: Array, space: GraphSpace) -> Array:
        return (self.amounts(space) * (graph * space.dyads)).sum()


@pytree
class Dependent(Term):
    """A term whose change score depends on the other ties."""

    reads_reverse: ClassVar[bool] = False  # the score of i → j can depend on j → i
    slows_with_density: ClassVar[bool] = False

    def cost(self, space: GraphSpace) -> float:
        """Roughly, the time for a change score over the time for a coin."""
        return 1 + space.num_nodes / 128

    @property
    def bounded(self) -> bool:
        return True

    @abc.abstractmethod
    def change(self, dyad: Dyad) -> Array: ...

    @abc.abstractmethod
    def bounds(self, lower: Dyad, upper: Dyad) -> tuple[Array, Array]:
        """The change score lies between these for every graph between the two."""


@pytree
class Structural(Dependent):
    """A term that ignores loops, with a score that rises with one graph and falls with another.

    Taking both to be one graph gives the change score, and taking the extremes gives its bounds.
    """

    @abc.abstractmethod
    def count(self, graph: Array, kind: str) -> Array: ...

    @abc.abstractmethod
    def score(self, rising: Dyad, falling: Dyad) -> Array: ...

    def statistic(self, graph: Array, space: GraphSpace) -> Array:
        return self.count(
            graph * (1 - jnp.eye(len(graph), dtype=graph.dtype)) if space.loops else graph,
            space.kind,
        )

    def change(self, dyad: Dyad) -> Array:
        return self._score(dyad, dyad)

    def bounds(self, lower: Dyad, upper: Dyad) -> tuple[Array, Array]:
        return self._score(lower, upper), self._score(upper, lower)

    def _score(self, rising: Dyad, falling: Dyad) -> Array:
        score = self.score(rising, falling).astype(jnp.float32)
        return score * (rising.i != rising.j) if rising.space.loops else score


@pytree
class Custom(Dependent):
    reads_reverse: ClassVar[bool] = True
    function: Any
    given_change: Any
    given_bounds: Any
    monotone: str | None = static()

    @property
    def bounded(self) -> bool:
        return self.monotone is not None or self.given_bounds is not None

    def cost(self, space: GraphSpace) -> float:
        return space.num_nodes**2 / 2

    def check(self, space: GraphSpace) -> None:
        with standard_numerics():
            value = jax.eval_shape(self.function, jax.ShapeDtypeStruct(space.shape, jnp.float32))
        if getattr(value, "shape", None) != ():
            raise ValueError(f"The term {self.name} must return one number; got {value}.")

    def statistic(self, graph: Array, space: GraphSpace) -> Array:
        return jnp.asarray(self.function(graph), float)

    def change(self, dyad: Dyad) -> Array:
        graphs = dyad.matrices()
        if self.given_change is not None:
            return self._each(self.given_change, dyad, graphs).astype(jnp.float32)
        return self._with_tie(dyad, graphs) - self._values(graphs)

    def bounds(self, lower: Dyad, upper: Dyad) -> tuple[Array, Array]:
        if self.monotone == "change":
            return self.change(lower), self.change(upper)
        low, high = lower.matrices(), upper.matrices()
        if self.monotone == "statistic":
            # Section 2.2.1, with a lower bound that closes on the upper one as the graphs do.
            least = jnp.maximum(self._with_tie(lower, low) - self._values(high), 0)
            return least, self._with_tie(upper, high) - self._values(low)
        least, most = self._each(self.given_bounds, lower, low, high)
        met, exact = (low == high).all((1, 2)), self.change(lower)
        return jnp.where(met, exact, least), jnp.where(met, exact, most)

    def _values(self, graphs: Array) -> Array:
        return jax.vmap(self.function)(graphs).astype(jnp.float32)

    def _with_tie(self, dyad: Dyad, graphs: Array) -> Array:
        def add(graph: Array, i: Array, j: Array) -> Array:
            graph = graph.at[i, j].set(1)
            return graph.at[j, i].set(1) if dyad.space.kind == "undirected" else graph

        return self._values(self._each(add, dyad, graphs))

    def _each(self, function: Callable[..., Any], dyad: Dyad, *graphs: Array) -> Any:
        ends = (jnp.broadcast_to(node, len(graphs[0])) for node in (dyad.i, dyad.j))
        return jax.vmap(function)(*graphs, *ends)


def custom(
    statistic: Callable[[Array], Any],
    *,
    name: str | None = None,
    change: Callable[[Array, Array, Array], Any] | None = None,
    bounds: Callable[[Array, Array, Array, Array], tuple[Any, Any]] | None = None,
    monotone: str | None = None,
) -> Term:
    """A term of your own, from JAX functions of float32 matrices.

    Exact draws need `monotone` or `bounds`, and are exact only if what you declare is true.

    Args:
        statistic: A function of the graph.
        name: For tables and messages.
        change: `change(graph, i, j)` is what the tie i → j adds to a graph that lacks it. By
            default it is a difference of the statistic.
        bounds: `bounds(lower, upper, i, j)` is the least and the most that `change` can be, over
            the graphs between these two.
        monotone: `"statistic"` if adding a tie never lowers the statistic; `"change"` if it never
            lowers a change score, as for any count of subgraphs. The second coalesces far sooner.
    """
    if monotone is not None:
        check_choice("monotone", monotone, ("statistic", "change"))
        if bounds is not None:
            raise ValueError("Give `monotone` or `bounds`, not both.")
    return Custom(
        name or str(getattr(statistic, "__name__", "custom")),
        KINDS,
        as_partial(statistic, "statistic"),
        None if change is None else as_partial(change, "change"),
        None if bounds is None else as_partial(bounds, "bounds"),
        monotone,
    )
