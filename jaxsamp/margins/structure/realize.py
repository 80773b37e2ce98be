"""From sums alone to one matrix that has them, or to the reason why none does."""

from typing import cast

import numpy as np

from jaxsamp.core.aliases import Bools, Ints, Kind
from jaxsamp.core.errors import ConvergenceError, InfeasibleError
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.inputs.support import Support

_SEARCH_SECONDS = 120


def realize(rows: Ints, cols: Ints, support: Support) -> Bools:
    """Return a matrix with these sums on this support, or raise an `InfeasibleError`."""
    _check_totals(rows, cols, support)
    if not support.masked:
        _check_prefixes(rows, cols, support.kind)
        return _greedy_matrix(rows, cols, support.kind)
    rows = rows - support.present.sum(1)
    cols = cols - support.present.sum(0)
    cells = fill_by_flow(rows, cols, support.open)
    if support.kind == "undirected":
        cells = _fill_by_search(rows, support.open)
    return cells | support.present


def moved_onto(matrix: Bools, support: Support, strata: Strata | None) -> Bools:
    """Return a matrix on this support with the given one's sums, in each block of any strata."""
    num_rows, num_cols = matrix.shape
    whole = Strata(np.zeros(num_rows, int), np.zeros(num_cols, int))
    moved = matrix.copy()
    for block in (strata or whole).blocks(support.kind):
        cells = matrix[block.cells]
        own = Support(block.kind, support.allowed[block.cells], support.present[block.cells])
        if (cells & ~own.allowed).any() or (own.present & ~cells).any():
            moved[block.cells] = realize(cells.sum(1), cells.sum(0), own)
            if support.kind == "undirected":
                moved.T[block.cells] = moved[block.cells]
    return moved


def _check_totals(rows: Ints, cols: Ints, support: Support) -> None:
    if rows.sum() != cols.sum():
        raise InfeasibleError(
            f"The row sums add up to {rows.sum()}, but the column sums to {cols.sum()}."
        )
    if support.kind == "undirected" and rows.sum() % 2:
        raise InfeasibleError(f"The degrees have an odd sum, {rows.sum()}; each edge adds two.")
    for name, sums, axis in (("rows", rows, 1), ("cols", cols, 0)):
        most = support.allowed.sum(axis)
        least = support.present.sum(axis)
        if (sums > most).any():
            i = (sums > most).argmax()
            raise InfeasibleError(
                f"{name}[{i}] is {sums[i]}, but only {most[i]} of its cells can be one "
                f"({sums[i]} > {most[i]})."
            )
        if (sums < least).any():
            i = (sums < least).argmax()
            raise InfeasibleError(
                f"{name}[{i}] is {sums[i]}, but {least[i]} of its cells are held at one."
            )


def _check_prefixes(rows: Ints, cols: Ints, kind: Kind) -> None:
    """Check that, for every k, the rows can supply the k largest columns."""
    order = np.argsort(-cols) if kind == "bipartite" else np.lexsort((-rows, -cols))
    n = len(cols)
    demand = cols[order].cumsum()
    rows_reaching = len(rows) - np.bincount(rows, minlength=n).cumsum()[:n]
    supply = rows_reaching.cumsum()  # the sum over rows of min(row sum, k)
    if kind != "bipartite":
        # The node in place p cannot supply itself: one fewer for each k from p to its row sum.
        place = np.arange(n)
        stop = np.maximum(rows[order], place)
        supply -= (1 - np.bincount(stop, minlength=n)).cumsum()
    if (demand <= supply).all():
        return
    k = int((demand > supply).argmax())
    theorem, lines, others = {
        "bipartite": ("Gale–Ryser", "column sums", "rows"),
        "directed": ("Fulkerson–Chen–Anstee", "column sums", "rows"),
        "undirected": ("Erdős–Gallai", "degrees", "nodes"),
    }[kind]
    raise InfeasibleError(
        f"No {kind} matrix has these sums. The {theorem} inequality fails at k = {k + 1}: the k "
        f"largest {lines} add up to {demand[k]}, but the {others} can put at most {supply[k]} "
        f"ones there ({demand[k]} > {supply[k]})."
    )


def _greedy_matrix(rows: Ints, cols: Ints, kind: Kind) -> Bools:
    if len(rows) > len(cols):
        return _greedy_matrix(cols, rows, kind).T
    cells = np.zeros((len(rows), len(cols)), bool)
    cells[*fill_greedily(rows, cols, kind).T] = True
    return cells | cells.T if kind == "undirected" else cells


def fill_greedily(rows: Ints, cols: Ints, kind: Kind) -> Ints:
    """Give each row to the columns that need most (Ryser; Kleitman and Wang; Havel and Hakimi).

    Returns the (one, 2) cells, with an undirected edge once.
    """
    cols = cols.copy()
    rows = cols if kind == "undirected" else rows.copy()
    counts = np.zeros_like(rows)
    heads = [np.zeros(0, int)]
    for i in np.flatnonzero(rows):
        counts[i] = rows[i]
        rows[i] = 0
        priority = cols * (len(cols) + 1)
        if kind != "bipartite":
            priority += rows  # among equals, the node with most left to send
            priority[i] = -1
        neediest = np.argpartition(-priority, max(counts[i] - 1, 0))[: counts[i]]
        heads.append(neediest.copy())  # a view would keep the whole order alive
        cols[neediest] -= 1
    tails = np.arange(len(rows)).repeat(counts)
    return cast(Ints, np.c_[tails, np.concatenate(heads)])


def fill_by_flow(rows: Ints, cols: Ints, open_cells: Bools) -> Bools:
    """Place ones with these sums in the open cells, by a maximum flow."""
    from scipy import sparse
    from scipy.sparse import csgraph

    m, n = open_cells.shape
    source = m + n
    sink = m + n + 1
    i, j = np.nonzero(open_cells)
    tails = np.concatenate([np.full(m, source), i, m + np.arange(n)]).astype(np.int32)
    heads = np.concatenate([np.arange(m), m + j, np.full(n, sink)]).astype(np.int32)
    capacities = np.concatenate([rows, np.ones(len(i)), cols]).astype(np.int32)
    network = sparse.csr_array((capacities, (tails, heads)), shape=(sink + 1, sink + 1))
    result = csgraph.maximum_flow(network, source, sink)
    if result.flow_value == rows.sum():
        return cast(Bools, result.flow[:m, m:source].toarray() > 0)
    # The rows that the source still reaches are the near side of a minimum cut.
    has_room = (network - result.flow) > 0
    reached, _ = csgraph.breadth_first_order(has_room, source)
    stuck = np.sort(reached[reached < m])
    room = np.minimum(open_cells[stuck].sum(0), cols).sum()
    raise InfeasibleError(
        f"No matrix has these sums within the mask: rows {np.array2string(stuck, threshold=12)} "
        f"need {rows[stuck].sum()} ones in their open cells, but the columns can take only "
        f"{room} there."
    )


def _fill_by_search(degrees: Ints, open_cells: Bools) -> Bools:
    """Find an undirected graph with these degrees in the open cells, by integer programming.

    Under a mask this is a matching problem, which a flow does not decide.
    """
    from scipy import optimize, sparse

    cells = np.zeros_like(open_cells)
    if not degrees.any():
        return cells
    i, j = np.nonzero(np.triu(open_cells))
    # SciPy 1.14's solver takes only 32-bit indices.
    nodes = np.r_[i, j].astype(np.int32)
    dyads = np.tile(np.arange(len(i), dtype=np.int32), 2)
    incidence = sparse.csr_array((np.ones(len(nodes)), (nodes, dyads)), (len(degrees), len(i)))
    result = optimize.milp(
        np.zeros(len(i)),
        integrality=1,
        bounds=(0, 1),
        constraints=(incidence, degrees, degrees),
        options={"time_limit": _SEARCH_SECONDS},
    )
    if result.status == 2:
        raise InfeasibleError("No undirected graph has these degrees within the mask.")
    if result.x is None:
        raise ConvergenceError(
            f"No graph with these degrees was found within the mask in {_SEARCH_SECONDS} seconds. "
            "If you have one, use FixedMargins.from_matrix."
        )
    cells[i, j] = result.x > 0.5
    return cells | cells.T
