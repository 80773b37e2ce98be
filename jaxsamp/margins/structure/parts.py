"""Which cells vary among the matrices with given sums, and which of them vary together."""

from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, HostArray, Ints, Kind
from jaxsamp.core.inputs.strata import Strata

_SMALL_SIDE = 256  # up to here NumPy finds the parts in less time than SciPy takes to import


class Parts(NamedTuple):
    rows: Ints  # −1 for a line with no free cell
    cols: Ints
    free: Bools
    holes: Bools  # the held cells inside a part
    of_cells: Ints | None = None  # under strata, where a line has a part in each block


def find_parts(matrix: Bools, open_cells: Bools, kind: Kind) -> Parts:
    rows, cols = _on_common_cycles(matrix, open_cells)
    free = open_cells & (rows[:, None] == cols)
    if kind == "undirected":
        rows = cols = _components(free)
    holes = (rows[:, None] == cols) & ~open_cells
    return Parts(_unless_frozen(rows, free), _unless_frozen(cols, free.T), free, holes)


def find_parts_in_blocks(matrix: Bools, open_cells: Bools, kind: Kind, strata: Strata) -> Parts:
    """The lines' own labels then join those that share a part in any block."""
    of_cells = np.full(matrix.shape, -1, np.int32)
    holes = np.zeros(matrix.shape, bool)
    count = 0
    for block in strata.blocks(kind):
        found = find_parts(matrix[block.cells], open_cells[block.cells], block.kind)
        numbers = np.unique(found.rows, return_inverse=True)[1]
        of_cells[block.cells] = np.where(found.free, count + numbers[:, None], -1)
        holes[block.cells] = found.holes
        count = count + numbers.max() + 1
    if kind == "undirected":
        of_cells = np.maximum(of_cells, of_cells.T)
    free = of_cells >= 0
    rows = _joined(of_cells, strata.rows)
    cols = _joined(of_cells.T, strata.cols)
    return Parts(_unless_frozen(rows, free), _unless_frozen(cols, free.T), free, holes, of_cells)


def _unless_frozen(labels: Ints, free: Bools) -> Ints:
    return np.where(free.any(1), labels, -1).astype(np.int32)


def _joined(of_cells: Ints, groups: AnyArray) -> Ints:
    """For each row, a label that it shares with the rows of its group that it can trade with."""
    from scipy import sparse
    from scipy.sparse import csgraph

    rows, cols = np.nonzero(of_cells >= 0)
    # An undirected part has nodes of two groups.
    parts = np.unique(
        of_cells[rows, cols] * (groups.max() + np.int64(1)) + groups[rows], False, True
    )[1]
    size = len(of_cells) + parts.max(initial=0) + 1
    links = sparse.csr_array(
        (np.ones(len(rows), bool), (rows, len(of_cells) + parts)), (size, size)
    )
    labels = csgraph.connected_components(links, directed=False)[1][: len(of_cells)]
    return np.unique(groups * np.int64(size) + labels, return_inverse=True)[1]


def _on_common_cycles(matrix: Bools, open_cells: Bools) -> tuple[Ints, Ints]:
    """Label rows and columns so that those on a common alternating cycle share a label.

    Any two matrices with the same sums differ by such cycles. They are the directed cycles of the
    graph that goes from a row to a column along a one, and back along a zero.
    """
    ones = open_cells & matrix
    zeros = open_cells & ~matrix
    if max(matrix.shape) <= _SMALL_SIDE:
        return _by_closure(ones.astype(np.float32), zeros.astype(np.float32))
    from scipy import sparse
    from scipy.sparse import csgraph

    blocks = [[None, sparse.csr_array(ones)], [sparse.csr_array(zeros.T), None]]
    graph = sparse.block_array(blocks, format="csr")
    labels = csgraph.connected_components(graph, connection="strong")[1]
    return labels[: len(matrix)], labels[len(matrix) :]


def _by_closure(ones: HostArray, zeros: HostArray) -> tuple[Ints, Ints]:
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
