"""The set of matrices that share a matrix's sums: which cells vary, and which vary together."""

from collections.abc import Sequence

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, HostArray, Ints, Kind, Shape
from jaxsamp.core.inputs.support import Support
from jaxsamp.core.padding import is_transposed, pad_matrix, pad_to, padded_shape
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.margins.structure.distant import distant_matrices
from jaxsamp.margins.structure.schedule import Schedule

_SMALL_SIDE = 256  # up to here NumPy finds the parts in less time than SciPy takes to import


@pytree
class Layout:
    """A space as the packed chains see it: padded, shorter side first, and with no true shape."""

    # The rows, then the columns unless undirected. In each, the free lines come first.
    schedule: Schedule
    num_free: AnyArray  # (2,): the rows and the columns that have a free cell
    # (row, column) bool; None if the sums alone keep the other cells as they are.
    free: AnyArray | None
    # Directed only: nodes that can be swapped without changing the sums.
    twin_schedule: Schedule | None
    undirected: bool = static()
    needs_long_cycles: bool = static()


@pytree
class MarginSpace:
    """Some matrices of the set, and the structure that a sampler needs to reach the others.

    The rows and columns fall into *parts* that vary independently. A cell is free when its row
    and column are in one part and no mask holds it; every other cell is the same in all matrices.
    """

    start: AnyArray  # (row, column) bool
    distant: AnyArray  # (matrix, row, column) bool: other starts, for the pilot
    free: AnyArray  # (row, column) bool
    row_parts: AnyArray  # −1 for a line with no free cell
    col_parts: AnyArray
    layout: Layout
    kind: Kind = static()
    masked: bool = static()  # the caller holds some cells at zero or one
    unique: bool = static()

    @property
    def shape(self) -> Shape:
        return tuple(self.start.shape)

    @property
    def needs_long_cycles(self) -> bool:
        """Whether a held cell lies inside a part, so that short moves may not be enough."""
        return self.layout.needs_long_cycles

    @classmethod
    def around(cls, matrix: Bools, support: Support) -> "MarginSpace":
        kind, open_cells = support.kind, support.open
        row_parts, col_parts = _parts(matrix, open_cells)
        free = open_cells & (row_parts[:, None] == col_parts)
        moving, twin_schedule = matrix & free, None
        if kind == "undirected":
            row_parts = col_parts = _components(free)
        elif kind == "directed":
            traits = np.stack([row_parts, col_parts, moving.sum(1), moving.sum(0)], axis=1)
            twins = np.unique(traits, axis=0, return_inverse=True)[1]
            twin_schedule = Schedule.of(
                _classes(twins, padded_shape(matrix.shape)[0]), tuple_size=3
            )
        holes = (row_parts[:, None] == col_parts) & ~open_cells
        if kind != "bipartite":
            np.fill_diagonal(holes, False)
        row_parts = np.where(free.any(1), row_parts, -1).astype(np.int32)
        col_parts = np.where(free.any(0), col_parts, -1).astype(np.int32)
        sides = [(row_parts, moving.sum(1)), (col_parts, moving.sum(0))]
        sides = sides[::-1] if is_transposed(matrix.shape) else sides
        layout = Layout(
            schedule=_schedule(sides, sorted(padded_shape(matrix.shape)), kind == "undirected"),
            num_free=np.array([(parts >= 0).sum() for parts, _ in sides], np.uint32),
            free=pad_matrix(free) if support.masked or kind == "directed" else None,
            twin_schedule=twin_schedule,
            undirected=kind == "undirected",
            needs_long_cycles=bool(holes.any()),
        )
        distant = distant_matrices(matrix, free, support, layout.needs_long_cycles)
        unique = not free.any()
        return cls(
            matrix, distant, free, row_parts, col_parts, layout, kind, support.masked, unique
        )


def _schedule(sides: Sequence[tuple[Ints, Ints]], lengths: list[int], undirected: bool) -> Schedule:
    """From each side's parts and sums."""
    if undirected:
        return Schedule.of(_classes(sides[0][0], lengths[0]), tuple_size=4)
    rows, cols = (
        Schedule.of(_classes(parts, length), tuple_size=2, sums=pad_to(sums, (length,)))
        for (parts, sums), length in zip(sides, lengths, strict=True)
    )
    return rows.followed_by(cols)


def _classes(parts: Ints, length: int) -> Ints:
    """The parts, with a late class of its own for each frozen line and each line of padding."""
    parts = np.pad(parts, (0, length - len(parts)), constant_values=-1)
    return np.where(parts < 0, parts.max() + 1 + np.arange(length), parts)


def _parts(matrix: Bools, open_cells: Bools) -> tuple[Ints, Ints]:
    """Label rows and columns so that those on a common alternating cycle share a label.

    Any two matrices with the same sums differ by such cycles. They are the directed cycles of the
    graph that goes from a row to a column along a one, and back along a zero.
    """
    ones, zeros = open_cells & matrix, open_cells & ~matrix
    if max(matrix.shape) <= _SMALL_SIDE:
        return _parts_by_closure(ones.astype(np.float32), zeros.astype(np.float32))
    from scipy import sparse
    from scipy.sparse import csgraph

    blocks = [[None, sparse.csr_array(ones)], [sparse.csr_array(zeros.T), None]]
    graph = sparse.block_array(blocks, format="csr")
    labels = csgraph.connected_components(graph, connection="strong")[1]
    return labels[: len(matrix)], labels[len(matrix) :]


def _parts_by_closure(ones: HostArray, zeros: HostArray) -> tuple[Ints, Ints]:
    rows, cols = ones.shape
    reach = np.minimum(ones @ zeros.T + np.eye(rows, dtype=np.float32), 1)
    for _ in range(rows.bit_length()):
        reach = np.minimum(reach @ reach, 1)
    together = reach * reach.T
    # A column is in the one part, if any, that has both a one and a zero of it.
    inside = (together @ ones) * (together @ zeros) > 0
    return together.argmax(1), np.where(inside.any(0), inside.argmax(0), rows + np.arange(cols))


def _components(free: Bools) -> Ints:
    from scipy import sparse
    from scipy.sparse import csgraph

    return np.asarray(csgraph.connected_components(sparse.csr_array(free))[1])
