"""What a term is: a statistic, its change score, and bounds on that score."""

import abc
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Kind
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.graphs.structure.dyad import Dyad
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.structure.node_order import NodeOrder, Unlabelled

MOST_TERMS = 1000  # that one call makes from values

# The kinds of graph that a term may be for.
UNDIRECTED: tuple[Kind, ...] = ("undirected", "bipartite")
DIRECTED: tuple[Kind, ...] = ("directed",)
BIPARTITE: tuple[Kind, ...] = ("bipartite",)


@pytree
class Term(abc.ABC):
    """One statistic of a model. Make them with the functions of `jaxsamp.terms`."""

    name: str = static()
    kinds: tuple[Kind, ...] = static()
    is_offset: bool = static(default=False, kw_only=True)  # a fit does not estimate it

    def check(self, space: GraphSpace) -> None:
        """Raise an error if the term does not apply to these graphs."""
        if space.kind not in self.kinds:
            raise ValueError(
                f"The term {self.name} is for {' or '.join(self.kinds)} graphs, but the model is "
                f"{space.kind}."
            )

    def node_order(self, space: GraphSpace) -> NodeOrder | None:
        """Return the order of the nodes in the term's attribute or covariate, if it has labels."""
        return None

    def unlabelled(self, space: GraphSpace) -> Unlabelled | None:
        """Report the term if it lists a value for every node, without saying whose each is."""
        return None

    def for_nodes(self, order: NodeOrder, space: GraphSpace) -> Sequence["Term"]:
        """Return the terms that this one stands for, with their values in the nodes' order."""
        return [self]

    @abc.abstractmethod
    def statistic(self, graph: Array, space: GraphSpace) -> Array: ...


@pytree
class Independent(Term):
    """A term that adds a fixed amount for each tie."""

    # A part of that amount which is the same for all ties, and would swamp the rest in float32.
    level: float = static(default=0.0, kw_only=True)
    is_of_groups: bool = static(default=False, kw_only=True)  # it counts some groups' ties

    @abc.abstractmethod
    def amount(self, i: AnyArray, j: AnyArray, space: GraphSpace) -> AnyArray:
        """Return what each of the ties i → j adds. NumPy is used unless something is traced."""

    def amounts(self, space: GraphSpace) -> AnyArray:
        """Return the matrix of every dyad's amount."""
        i, j = np.indices(space.shape, np.int32, sparse=True)
        return self.amount(i, j, space)

    def statistic(self, graph: Array, space: GraphSpace) -> Array:
        return (graph * space.dyads * self.amounts(space)).sum()


@pytree
class Dependent(Term):
    """A term whose change score depends on the other ties."""

    reads_reverse: ClassVar[bool] = False  # the score of i → j can depend on j → i
    slows_with_density: ClassVar[bool] = False  # the score loops over a node's neighbours
    closes_triads: ClassVar[bool] = False  # chains should propose ties to neighbours' neighbours

    def cost(self, space: GraphSpace) -> float:
        """Estimate the time of a change score, in the units of `Dynamics.cost`."""
        return 1 + space.num_nodes / 128

    def cost_alone(self, space: GraphSpace, degree: float) -> float:
        """Estimate that time in a chain that reads only its ties, at nodes of about this degree."""
        words_in_line = min(1 + degree, space.num_nodes / 32)
        num_lines = 1 + degree if self.slows_with_density else 1
        return (4 + words_in_line / 4) * num_lines

    @property
    def bounded(self) -> bool:
        """Whether the term has `bounds`, which exact draws need."""
        return True

    @abc.abstractmethod
    def change(self, dyad: Dyad) -> Array:
        """Return the change score: what the tie adds to the statistic, in each chain's graph."""

    @abc.abstractmethod
    def bounds(self, lower: Dyad, upper: Dyad) -> tuple[Array, Array]:
        """Return a lower and an upper bound on the change score, over the graphs between two."""


@pytree
class Structural(Dependent):
    """A term that ignores loops, with a score that rises with one graph and falls with another.

    Taking both to be one graph gives the change score, and taking the extremes gives its bounds.
    """

    @property
    def is_monotone(self) -> bool:
        """Whether adding ties moves the statistic only one way."""
        return True

    @abc.abstractmethod
    def count(self, graph: Array, kind: Kind) -> Array:
        """Return the statistic of a matrix that has no loops."""

    @abc.abstractmethod
    def score(self, rising: Dyad, falling: Dyad) -> Array:
        """Return the change score. Read what raises it from `rising`, the rest from `falling`."""

    def statistic(self, graph: Array, space: GraphSpace) -> Array:
        if space.loops:
            graph = graph * (1 - jnp.eye(len(graph), dtype=graph.dtype))
        return self.count(graph, space.kind)

    def change(self, dyad: Dyad) -> Array:
        return self._score(dyad, dyad)

    def bounds(self, lower: Dyad, upper: Dyad) -> tuple[Array, Array]:
        return self._score(lower, upper), self._score(upper, lower)

    def _score(self, rising: Dyad, falling: Dyad) -> Array:
        score = self.score(rising, falling).astype(jnp.float32)
        if rising.space.loops:
            score = score * (rising.i != rising.j)
        return score


# A formula, or a list in which one call, such as `nodefactor`, may have made several.
Terms: TypeAlias = Sequence[Term | Sequence[Term]] | str


def each_count(
    name: str, counts: int | Iterable[int], make: Callable[[str, int], Term]
) -> Term | tuple[Term, ...]:
    """Make a term for one whole number, or for each of several. The number ends its name."""
    listed: list[Any] = list(counts) if isinstance(counts, Iterable) else [counts]
    if not listed or not all(hasattr(count, "__index__") and count >= 0 for count in listed):
        raise ValueError(f"The term {name} needs whole numbers of 0 or more; got {counts!r}.")
    check_num_terms(name, len(listed))
    terms = tuple(make(f"{name}{count}", operator.index(count)) for count in listed)
    return terms if isinstance(counts, Iterable) else terms[0]


def check_num_terms(name: str, count: int) -> None:
    if count > MOST_TERMS:
        raise ValueError(
            f"The term {name} would have {count:,} coefficients, past the limit of {MOST_TERMS:,}."
        )
