"""A matrix as the list of its ones."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsamp.core.matrices import Bools, Ints
from jaxsamp.core.measure import expand
from jaxsamp.core.packing import Compact
from jaxsamp.core.plan import Group, Sampler, power_of_two
from jaxsamp.core.tracing import pytree, static
from jaxsamp.margins.schedule import Deck


@pytree
class EdgeList:
    """The ones in a shuffled order; an undirected edge once. Places from `count` on are padding."""

    tails: Array
    heads: Array
    count: Array
    stuck: Array  # the places that are known never to be exchanged
    twins: Deck | None  # directed only: its suits are the nodes of equal degrees
    twin_places: Any  # each node's place in that deck
    shape: tuple[int, ...] = static()
    kind: str = static()

    @property
    def real(self) -> Array:
        return jnp.arange(len(self.tails)) < self.count

    @classmethod
    def of(cls, matrix: Any, kind: str, *, free: Any = None, padded: bool = False) -> "EdgeList":
        """`free` marks the cells that can change, where that is known."""
        i, j = pairs_of(matrix, kind).T
        rows, cols = (np.asarray(matrix.sum(axis)) for axis in (1, 0))
        stuck = _in_full_lines(rows, cols, i, j, kind) if free is None else ~np.asarray(free)[i, j]
        twins = places = None
        if kind == "directed":
            suits = np.unique(rows * (len(rows) + 1) + cols, return_inverse=True)[1]
            twins, places = (
                Deck.of(suits, hand=1),
                suits.argsort(stable=True).argsort().astype(np.int32),
            )
            stuck |= suits[i] == suits[j]
        # Similar numbers of ones share a length, and so a compilation.
        step = power_of_two(len(i) / 8, 16, 2**30) if padded else 1
        order, spare = (
            np.random.default_rng(0).permutation(len(i)),
            (0, max(-len(i) % step, not len(i))),
        )
        tails, heads = (np.pad(x[order], spare) for x in (i, j))
        stuck = np.pad(stuck[order], spare, constant_values=True)
        edges = cls(tails, heads, np.int32(len(i)), stuck, twins, places, matrix.shape, kind)  # type: ignore[arg-type]
        with jax.ensure_compile_time_eval():
            return jax.device_put(edges)


def _in_full_lines(rows: Ints, cols: Ints, i: Ints, j: Ints, kind: str) -> Bools:
    """The ones of a line that meets every line it could."""
    own_row, own_col = (0, 0) if kind == "bipartite" else (rows[j] > 0, cols[i] > 0)
    return (rows[i] + own_col == np.count_nonzero(cols)) | (
        cols[j] + own_row == np.count_nonzero(rows)
    )


def pairs_of(matrix: Any, kind: str) -> NDArray[np.int32]:
    """(edge, 2), from a NumPy or a SciPy matrix."""
    pairs = np.transpose(matrix.nonzero()).astype(np.int32)
    return pairs[pairs[:, 0] < pairs[:, 1]] if kind == "undirected" else pairs


@pytree
class EdgeDraws(Compact):
    """Finished draws that the caller wants as matrices."""

    pairs: Array  # (draw, edge, 2); −1 for padding
    shape: tuple[int, ...] = static()
    kind: str = static()

    def one_draw(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape, bool)

    def unpack(self) -> Array:
        def fill(pairs: Array) -> Array:
            cells = jnp.zeros(self.shape, bool).at[pairs[:, 0], pairs[:, 1]]
            matrix = cells.set(True, mode="drop", wrap_negative_indices=False)
            return matrix | matrix.T if self.kind == "undirected" else matrix

        return jax.vmap(fill)(self.pairs)

    def unpack_into(self, target: NDArray[Any], first: int) -> None:
        pairs = np.asarray(self.pairs)[first : first + len(target)]
        pairs = pairs[:, : np.count_nonzero(pairs[0, :, 0] >= 0)]
        for matrix, ends in zip(target, pairs, strict=True):
            matrix.fill(False)
            matrix.ravel()[ends[:, 0] * self.shape[1] + ends[:, 1]] = True
            if self.kind == "undirected":
                matrix.ravel()[ends[:, 1] * self.shape[1] + ends[:, 0]] = True


@pytree
class AsEdges:
    """A sampler whose draws the caller wants as edge lists."""

    inner: Sampler
    count: int = static()
    kind: str = static()
    listed: bool = static()  # they are lists already, perhaps with padding

    @property
    def group_size(self) -> int:
        return self.inner.group_size

    def draw_group(self, key: Array) -> Group:
        def as_list(matrix: Array) -> Array:
            matrix = jnp.triu(matrix) if self.kind == "undirected" else matrix
            return jnp.argwhere(matrix, size=self.count).astype(jnp.int32)

        group = self.inner.draw_group(key)
        if self.listed:
            return group._replace(draws=group.draws[:, : self.count])
        return group._replace(draws=jax.lax.map(as_list, expand(group.draws)))
