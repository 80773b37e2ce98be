"""Which cells vary among the matrices with given sums, and which of them vary together."""

from typing import NamedTuple, cast

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, Ints, Kind
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.tracing import array_module, is_traced

_SMALL_SIDE = 256  # up to here NumPy finds the parts in less time than SciPy takes to import


class Parts(NamedTuple):
    """The part of each line, and the cells that can change."""

    rows: Ints  # −1 for a line with no free cell
    cols: Ints
    free: Bools
    holes: Bools  # the held cells inside a part
    of_cells: Ints | None = None  # under strata, where a line has a part in each block


def find_parts(matrix: Bools, open_cells: Bools, kind: Kind) -> Parts:
    """Find the parts of a matrix, which may be traced."""
    rows, cols = _on_common_cycles(matrix, open_cells)
    free = open_cells & (rows[:, None] == cols)
    if kind == "undirected":
        rows = cols = _components(free)
    holes = (rows[:, None] == cols) & ~open_cells
    return Parts(_unless_frozen(rows, free), _unless_frozen(cols, free.T), free, holes)


def find_parts_in_blocks(matrix: Bools, open_cells: Bools, kind: Kind, strata: Strata) -> Parts:
    """Find the parts of each block. Lines that share a part in any block get one label."""
    of_cells = np.full(matrix.shape, -1, np.int32)
    holes = np.zeros(matrix.shape, bool)
    count = 0
    for block in strata.blocks(kind):
        found = find_parts(matrix[block.cells], open_cells[block.cells], block.kind)
        _, numbers = np.unique(found.rows, return_inverse=True)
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
    return cast(Ints, array_module(free).where(free.any(1), labels, -1).astype(np.int32))


def _joined(of_cells: Ints, groups: AnyArray) -> Ints:
    """Give one label to the rows of a group that can trade with each other."""
    from scipy import sparse
    from scipy.sparse import csgraph

    rows, cols = np.nonzero(of_cells >= 0)
    # An undirected part has nodes of two groups.
    part_and_group = of_cells[rows, cols] * (groups.max() + np.int64(1)) + groups[rows]
    _, parts = np.unique(part_and_group, return_inverse=True)
    # In this graph the rows come first, and each is linked to the parts that it is in.
    num_rows = len(of_cells)
    size = num_rows + parts.max(initial=0) + 1
    ends = (rows, num_rows + parts)
    links = sparse.csr_array((np.ones(len(rows), bool), ends), (size, size))
    _, components = csgraph.connected_components(links, directed=False)
    _, labels = np.unique(groups * np.int64(size) + components[:num_rows], return_inverse=True)
    return labels


def _on_common_cycles(matrix: Bools, open_cells: Bools) -> tuple[Ints, Ints]:
    """Label rows and columns so that those on a common alternating cycle share a label.

    Any two matrices with the same sums differ by such cycles. They are the directed cycles of the
    graph that goes from a row to a column along a one, and back along a zero.
    """
    ones = open_cells & matrix
    zeros = open_cells & ~matrix
    if is_traced(matrix) and len(matrix) > len(matrix.T):  # the cost is cubic in the rows
        return _on_common_cycles(matrix.T, open_cells.T)[::-1]
    if is_traced(matrix) or max(matrix.shape) <= _SMALL_SIDE:
        return _by_closure(ones.astype(np.float32), zeros.astype(np.float32))
    from scipy import sparse
    from scipy.sparse import csgraph

    blocks = [[None, sparse.csr_array(ones)], [sparse.csr_array(zeros.T), None]]
    graph = sparse.block_array(blocks, format="csr")
    _, labels = csgraph.connected_components(graph, connection="strong")
    return labels[: len(matrix)], labels[len(matrix) :]


def _by_closure(ones: AnyArray, zeros: AnyArray) -> tuple[Ints, Ints]:
    rows, cols = ones.shape
    reach = _closure(ones @ zeros.T)
    together = reach * reach.T
    # A column is in the one part, if any, that has both a one and a zero of it.
    inside = (together @ ones) * (together @ zeros) > 0
    col_labels = array_module(inside).where(inside.any(0), inside.argmax(0), rows + np.arange(cols))
    return cast(Ints, together.argmax(1)), cast(Ints, col_labels)


def _closure(steps: AnyArray) -> AnyArray:
    """Return 1 where some number of steps lead from one line to another, and otherwise 0."""
    xp = array_module(steps)
    reach = xp.minimum(steps + np.eye(len(steps), dtype=np.float32), 1)
    for _ in range(len(steps).bit_length()):
        reach = xp.minimum(reach @ reach, 1)
    return reach


def _components(free: Bools) -> Ints:
    if is_traced(free):
        return cast(Ints, _closure(free.astype(np.float32)).argmax(1))
    from scipy import sparse
    from scipy.sparse import csgraph

    _, labels = csgraph.connected_components(sparse.csr_array(free))
    return np.asarray(labels)
