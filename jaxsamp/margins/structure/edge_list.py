"""A matrix as the list of its ones."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsamp.core.aliases import AnyArray, Bools, HostArray, Ints, Kind, Shape
from jaxsamp.core.execution.measure import expand
from jaxsamp.core.execution.plan import Group, Stage
from jaxsamp.core.inputs.labelled import Cells
from jaxsamp.core.packing import Compact
from jaxsamp.core.padding import padded_shape, power_of_two
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.margins.structure.distant import distant_edge_lists
from jaxsamp.margins.structure.schedule import Schedule


@pytree
class EdgeList:
    """The ones in a shuffled order; an undirected edge once. Places from `count` on are padding.

    What it holds for each line is padded too.
    """

    tails: AnyArray
    heads: AnyArray
    count: AnyArray
    orders: AnyArray  # (order, edge): other shuffles, of which each chain takes one
    distant: AnyArray  # (list, edge, 2): other starts, for the pilot
    stuck: AnyArray  # the places that are known never to be exchanged
    twinned: AnyArray  # directed only: the arcs between nodes of equal degrees
    twins: Schedule | None  # its classes are such nodes
    twin_places: AnyArray | None  # each node's place in that schedule
    ranks: tuple[AnyArray, AnyArray]  # each row's and each column's place by falling sum
    shape: Shape = static()
    kind: Kind = static()

    def orders_for(self, num_chains: int) -> AnyArray:
        """(chain, edge). An edge's rivals depend on its place in the list, and a hub's edge keeps
        its place for long. If all chains began in one order, that would be a slow, hidden bias."""
        return self.orders[np.arange(num_chains) % len(self.orders)]

    @classmethod
    def of(
        cls, matrix: Cells, kind: Kind, *, free: AnyArray | None = None, padded: bool = False
    ) -> "EdgeList":
        """`free` marks the cells that can change, where that is known."""
        rng, cells = np.random.default_rng(0), np.transpose(matrix.nonzero())
        i, j = rng.permutation(pairs_of(matrix, kind)).T
        rows, cols = (
            np.bincount(cells[:, side], minlength=length)
            for side, length in enumerate(padded_shape(matrix.shape))
        )
        stuck = _in_full_lines(rows, cols, i, j, kind) if free is None else ~np.asarray(free)[i, j]
        twins, places, twinned = None, None, np.zeros(len(i), bool)
        if kind == "directed":
            classes = np.unique(rows * (len(rows) + 1) + cols, return_inverse=True)[1]
            twins, twinned = Schedule.of(classes, tuple_size=1), classes[i] == classes[j]
            places = _ranks(classes)
        # Similar numbers of ones share a length, and so a compilation.
        step = power_of_two(len(i) / 8, 16, 2**30) if padded else 1
        spare = 0, max(-len(i) % step, not len(i))
        distant = [rng.permutation(x) for x in distant_edge_lists(cells, matrix.shape, kind)]
        length = len(i) + spare[1]
        num_orders = power_of_two(2**18 / length, 1, 2048)
        orders = np.tile(np.arange(length, dtype=np.int32), (num_orders, 1))
        orders[:, : len(i)] = rng.permuted(orders[:, : len(i)], axis=1)
        return cls(
            tails=np.pad(i, spare),
            heads=np.pad(j, spare),
            count=np.asarray(len(i), np.int32),
            orders=orders,
            distant=np.pad(np.array(distant, np.int32), ((0, 0), spare, (0, 0))),
            stuck=np.pad(stuck | twinned, spare, constant_values=True),
            twinned=np.pad(twinned, spare),
            twins=twins,
            twin_places=places,
            ranks=(_ranks(-rows), _ranks(-cols)),
            shape=matrix.shape,
            kind=kind,
        )


def _ranks(values: Ints) -> NDArray[np.int32]:
    return values.argsort(stable=True).argsort().astype(np.int32)


def _in_full_lines(rows: Ints, cols: Ints, i: Ints, j: Ints, kind: Kind) -> Bools:
    """The ones of a line that meets every line it could."""
    own_row, own_col = (0, 0) if kind == "bipartite" else (rows[j] > 0, cols[i] > 0)
    in_full_row: Bools = rows[i] + own_col == np.count_nonzero(cols)
    in_full_col: Bools = cols[j] + own_row == np.count_nonzero(rows)
    return in_full_row | in_full_col


def pairs_of(matrix: Cells, kind: Kind) -> NDArray[np.int32]:
    """(edge, 2), from a NumPy or a SciPy matrix."""
    pairs = np.transpose(matrix.nonzero()).astype(np.int32)
    return pairs[pairs[:, 0] < pairs[:, 1]] if kind == "undirected" else pairs


@pytree
class EdgeDraws(Compact):
    """Finished draws that the caller wants as matrices."""

    pairs: Array  # (draw, edge, 2); −1 for padding
    shape: Shape = static()
    kind: Kind = static()

    def one_draw(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape, bool)

    def padded(self, upright: bool) -> "EdgeDraws":
        return dataclasses.replace(self, shape=padded_shape(self.shape))

    def unpack(self) -> Array:
        def fill(pairs: Array) -> Array:
            cells = jnp.zeros(self.shape, bool).at[pairs[:, 0], pairs[:, 1]]
            matrix = cells.set(True, mode="drop", wrap_negative_indices=False)
            return matrix | matrix.T if self.kind == "undirected" else matrix

        return jax.vmap(fill)(self.pairs)

    def unpack_into(self, target: HostArray, first: int) -> None:
        pairs = np.asarray(self.pairs)[first : first + len(target)]
        pairs = pairs[:, : np.count_nonzero(pairs[0, :, 0] >= 0)]
        for matrix, ends in zip(target, pairs, strict=True):
            matrix.fill(False)
            matrix.ravel()[ends[:, 0] * self.shape[1] + ends[:, 1]] = True
            if self.kind == "undirected":
                matrix.ravel()[ends[:, 1] * self.shape[1] + ends[:, 0]] = True


@pytree
class AsMatrices(Stage):
    """See padded edge lists as the matrices that they stand for."""

    is_program: ClassVar[bool] = False
    shape: Shape = static()
    kind: Kind = static()

    def run(self, group: Group, index: Array) -> Group:
        return Group(EdgeDraws(group.draws, self.shape, self.kind))


@pytree
class AsEdges(Stage):
    """Turn matrices, or edge lists with padding, into lists of just their edges."""

    count: int = static()
    kind: Kind = static()

    def run(self, group: Group, index: Array) -> Group:
        def as_list(matrix: Array) -> Array:
            matrix = jnp.triu(matrix) if self.kind == "undirected" else matrix
            return jnp.argwhere(matrix, size=self.count).astype(jnp.int32)

        if isinstance(group.draws, EdgeDraws):
            return group._replace(draws=group.draws.pairs[:, : self.count])
        return group._replace(draws=jax.lax.map(as_list, expand(group.draws)))
