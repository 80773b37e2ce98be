"""The set of matrices that share a matrix's sums: which cells vary, and which vary together."""

import jax
import numpy as np
from jax import Array
from scipy import sparse
from scipy.sparse import csgraph

from jaxsamp.core.matrices import Bools, Ints
from jaxsamp.core.support import Support
from jaxsamp.core.tracing import pytree, static
from jaxsamp.margins.schedule import Deck


@pytree
class Space:
    """One matrix of the set, and the structure that a sampler needs to reach the others.

    The rows and columns fall into *parts* that vary independently. A cell is free when its row
    and column are in one part and no mask holds it; every other cell is the same in all matrices.
    """

    start: Array  # (row, column) bool
    free: Array  # (row, column) bool
    row_deck: Deck  # its suits are the parts
    col_deck: Deck
    twin_deck: Deck | None  # directed only: nodes that can be swapped without changing the sums
    kind: str = static()
    masked: bool = static()  # the caller holds some cells at zero or one
    holed: bool = static()  # a held cell lies inside a part, so short moves may not be enough
    unique: bool = static()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.start.shape

    @classmethod
    def around(cls, matrix: Bools, support: Support) -> "Space":
        kind, open_cells = support.kind, support.open
        row_part, col_part = _parts(matrix, open_cells)
        free = open_cells & (row_part[:, None] == col_part)
        twin_deck = None
        if kind == "undirected":
            row_part = col_part = csgraph.connected_components(sparse.csr_array(free))[1]
        elif kind == "directed":
            moving = matrix & free
            traits = np.stack([row_part, col_part, moving.sum(1), moving.sum(0)], axis=1)
            twin_deck = Deck.of(np.unique(traits, axis=0, return_inverse=True)[1], hand=3)
        holes = (row_part[:, None] == col_part) & ~open_cells
        if kind != "bipartite":
            np.fill_diagonal(holes, False)
        space = cls(
            start=matrix,  # type: ignore[arg-type]
            free=free,
            row_deck=Deck.of(row_part, hand=4 if kind == "undirected" else 2),
            col_deck=Deck.of(col_part, hand=2),
            twin_deck=twin_deck,
            kind=kind,
            masked=support.masked,
            holed=bool(holes.any()),
            unique=not free.any(),
        )
        with jax.ensure_compile_time_eval():
            return jax.device_put(space)


def _parts(matrix: Bools, open_cells: Bools) -> tuple[Ints, Ints]:
    """Label rows and columns so that those on a common alternating cycle share a label.

    Any two matrices with the same sums differ by such cycles. They are the directed cycles of the
    graph that goes from a row to a column along a one, and back along a zero.
    """
    ones, zeros = sparse.csr_array(open_cells & matrix), sparse.csr_array((open_cells & ~matrix).T)
    graph = sparse.block_array([[None, ones], [zeros, None]], format="csr")
    labels = csgraph.connected_components(graph, connection="strong")[1]
    return labels[: len(matrix)], labels[len(matrix) :]
