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
from jaxsamp.graphs.structure.node_order import NodeOrder


@pytree
class Term(abc.ABC):
    """One statistic of a model. Make them with the functions of `jaxsamp.terms`."""

    name: str = static()
    kinds: tuple[Kind, ...] = static()
    is_offset: bool = static(default=False, kw_only=True)  # a fit does not estimate it

    def check(self, space: GraphSpace) -> None:
        if space.kind not in self.kinds:
            raise ValueError(
                f"The term {self.name} is for {' or '.join(self.kinds)} graphs, but the model is "
                f"{space.kind}."
            )

    def node_order(self, space: GraphSpace) -> NodeOrder | None:
        """That of its attribute or covariate, if it has labels."""
        return None

    def goes_by_position(self, space: GraphSpace) -> bool:
        """Whether it lists a value for every node, without saying whose each is."""
        return False

    def for_nodes(self, order: NodeOrder, space: GraphSpace) -> Sequence["Term"]:
        """What it stands for on these nodes, with any attribute or covariate in their order."""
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
        """For the ties i → j. It is worked out in NumPy unless something is traced."""

    def amounts(self, space: GraphSpace) -> AnyArray:
        i, j = np.indices(space.shape, np.int32, sparse=True)
        return self.amount(i, j, space)

    def statistic(self, graph: Array, space: GraphSpace) -> Array:
        return (graph * space.dyads * self.amounts(space)).sum()


@pytree
class Dependent(Term):
    """A term whose change score depends on the other ties."""

    reads_reverse: ClassVar[bool] = False  # the score of i → j can depend on j → i
    slows_with_density: ClassVar[bool] = False
    closes_triads: ClassVar[bool] = False

    def cost(self, space: GraphSpace) -> float:
        """Roughly, the time for a change score over the time for a coin."""
        return 1 + space.num_nodes / 128

    def cost_alone(self, space: GraphSpace, degree: float) -> float:
        """The same for a chain that reads only its ties, at nodes of about this degree."""
        words = min(1 + degree, space.num_nodes / 32)
        return (4 + words / 4) * (1 + degree if self.slows_with_density else 1)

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

    @property
    def is_monotone(self) -> bool:
        """Whether adding ties moves the statistic only one way."""
        return True

    @abc.abstractmethod
    def count(self, graph: Array, kind: Kind) -> Array: ...

    @abc.abstractmethod
    def score(self, rising: Dyad, falling: Dyad) -> Array: ...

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
        return score * (rising.i != rising.j) if rising.space.loops else score


# A formula, or a list in which one call, such as `nodefactor`, may have made several.
Terms: TypeAlias = Sequence[Term | Sequence[Term]] | str


def each_count(
    name: str, counts: int | Iterable[int], make: Callable[[str, int], Term]
) -> Term | tuple[Term, ...]:
    """A term for a whole number, which ends its name; or one for each of several."""
    listed: list[Any] = list(counts) if isinstance(counts, Iterable) else [counts]
    if not listed or not all(hasattr(count, "__index__") and count >= 0 for count in listed):
        raise ValueError(f"The term {name} needs whole numbers of 0 or more; got {counts!r}.")
    terms = tuple(make(f"{name}{count}", operator.index(count)) for count in listed)
    return terms if isinstance(counts, Iterable) else terms[0]
