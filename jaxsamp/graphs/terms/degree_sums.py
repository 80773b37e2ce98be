"""Statistics that are sums over nodes of a function of their degrees."""

import abc
import dataclasses
from typing import ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Floats, Kind
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.typed_jax import gather
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Dyad
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.geometric import Geometric
from jaxsamp.graphs.terms.term import Structural

Ends = Literal["rows", "cols", "both"]

_LARGEST_STAR = 256  # the count of larger ones is 0, or soon past the range of float32


@pytree
class OfDegrees(Structural):
    """A sum over nodes of a function of their degrees."""

    ends: Ends = static()  # whose degrees count
    members: AnyArray | None = dataclasses.field(default=None, kw_only=True)  # (node,): who counts

    @abc.abstractmethod
    def value(self, degree: Array, most: int) -> Array:
        """Return what each node adds to the statistic, given degrees of at most `most`."""

    @abc.abstractmethod
    def rise(self, rising: Array, falling: Array, most: int) -> Array:
        """Return what one more tie adds to a node's value, given its degree in the two graphs."""

    def counted_axes(self, kind: Kind) -> list[int]:
        """Return 0 if the rows' degrees count, and 1 if the columns' do."""
        if self.ends == "both":
            return [0] if kind == "undirected" else [0, 1]
        return [0] if self.ends == "rows" else [1]

    def members_along(self, axis: int, shape: tuple[int, ...]) -> AnyArray:
        """Return 1 for each row, or each column, that counts."""
        if self.members is None:
            return np.ones(shape[axis], np.float32)
        return self.members[: shape[0]] if axis == 0 else self.members[-shape[1] :]

    def count(self, graph: Array, kind: Kind) -> Array:
        values = []
        for axis in self.counted_axes(kind):
            degrees = graph.sum(1 - axis)
            is_counted = self.members_along(axis, graph.shape) > 0
            values.append(jnp.where(is_counted, self.value(degrees, max(graph.shape)), 0))
        return jnp.concatenate(values).sum()

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        shape = rising.space.shape
        total = jnp.zeros((), jnp.float32)
        for axis in {"rows": [0], "cols": [1], "both": [0, 1]}[self.ends]:
            rise = self.rise(_degree(rising, axis), _degree(falling, axis), max(shape))
            if self.members is not None:
                end = rising.i if axis == 0 else rising.j
                rise *= gather(jnp.asarray(self.members_along(axis, shape)), end)
            total += rise
        return total


@pytree
class Stars(OfDegrees):
    """The number of k-stars."""

    k: int = static()

    def check(self, space: GraphSpace) -> None:
        super().check(space)
        if self.k > _LARGEST_STAR:
            raise ValueError(
                f"The term {self.name} is past the limit of stars of {_LARGEST_STAR} ties."
            )

    def value(self, degree: Array, most: int) -> Array:
        return _choose(degree.astype(float), self.k)

    def rise(self, rising: Array, falling: Array, most: int) -> Array:
        return _choose(rising, self.k - 1)


@pytree
class AlternatingStars(OfDegrees):
    """The 2-stars, less the 3-stars over λ, plus the 4-stars over λ², and so on."""

    damping: float = static()  # λ

    @property
    def bounded(self) -> bool:
        return self.damping >= 1  # below that, the change score zigzags with the degree

    def value(self, degree: Array, most: int) -> Array:
        values = np.append(0, self._rises(most).cumsum())
        return gather(jnp.asarray(values), degree.astype(jnp.int32))

    def rise(self, rising: Array, falling: Array, most: int) -> Array:
        return gather(jnp.asarray(self._rises(most), jnp.float32), rising.astype(jnp.int32))

    def _rises(self, most: int) -> Floats:
        """Return 1 + r + … + r^(d−1) for each degree d, where r = 1 − 1/λ."""
        powers = (1 - 1 / self.damping) ** np.arange(most)
        return np.append(0, powers.cumsum())


@pytree
class WeightedDegrees(OfDegrees):
    """The sum of the geometric weights of the degrees."""

    weighting: Geometric

    def value(self, degree: Array, most: int) -> Array:
        return self.weighting.weigh(degree.astype(jnp.int32), most)

    def rise(self, rising: Array, falling: Array, most: int) -> Array:
        return self.weighting.rise(falling)


@pytree
class DegreesInRange(OfDegrees):
    """The number of nodes whose degree is from `least` to `most`, which may be unlimited."""

    least: int = static()
    most: int | None = static()

    @property
    def is_monotone(self) -> bool:
        return self.most is None or self.least == 0

    def value(self, degree: Array, most: int) -> Array:
        upper_limit = most if self.most is None else self.most
        return (degree >= self.least) & (degree <= upper_limit)

    def rise(self, rising: Array, falling: Array, most: int) -> Array:
        # With one graph these are equalities. Between two, each holds surely or possibly.
        enters = (rising >= self.least - 1) & (falling <= self.least - 1)
        if self.most is None:
            return enters.astype(jnp.float32)
        leaves = (falling >= self.most) & (rising <= self.most)
        return enters.astype(jnp.float32) - leaves


@pytree
class Isolates(Structural):
    """Count the nodes with no tie to another."""

    reads_reverse: ClassVar[bool] = True

    def count(self, graph: Array, kind: Kind) -> Array:
        row_sums = graph.sum(1)
        col_sums = graph.sum(0)
        if kind == "bipartite":
            return (jnp.concatenate([row_sums, col_sums]) == 0).sum()
        return (row_sums + col_sums == 0).sum()

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        neighbours_of_i = [rising.out_i]
        neighbours_of_j = [rising.in_j]
        has_no_reverse = jnp.bool(True)
        if rising.space.kind == "directed":
            neighbours_of_i.append(rising.in_i)
            neighbours_of_j.append(rising.out_j)
            has_no_reverse = ~rising.reverse

        def is_isolated(neighbours: list[Array]) -> Array:
            degree = jnp.asarray(sum(node_sets.count(nodes) for nodes in neighbours))
            return jnp.asarray(has_no_reverse & (degree == 0))

        return -(1.0 * is_isolated(neighbours_of_i) + 1.0 * is_isolated(neighbours_of_j))


def _degree(dyad: Dyad, axis: int) -> Array:
    """Return the degree of the dyad's tail (0) or head (1), without the dyad's own tie."""
    return node_sets.count(dyad.out_i if axis == 0 else dyad.in_j).astype(jnp.float32)


def _choose(n: Array, k: int) -> Array:
    """Return n choose k in floats, which cannot overflow as 32-bit integers do."""
    ways = jnp.ones_like(n)
    for taken in range(k):
        ways = jnp.round(ways * (n - taken) / (taken + 1))
    return ways
