"""Statistics of a graph's adjacency matrix."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import StatisticFunction
from jaxsamp.core.statistics.exact_sums import ExactSum, SumOfPositives, exact_dot
from jaxsamp.core.statistics.line_lists import Ones, returned_arcs, shared_ends
from jaxsamp.core.statistics.pair_tables import is_one_table, rectangles
from jaxsamp.core.statistics.statistic import ROWS, Axis, DependsOn, Meaning, Statistic, built_in
from jaxsamp.core.tracing import is_traced
from jaxsamp.core.typed_jax import gather
from jaxsamp.stats.matrix_algebra import product, shared_columns, without_diagonal

__all__ = [
    "assortativity",
    "bank_clustering",
    "reciprocal_pairs",
    "rich_club",
    "transitive_triples",
    "transitivity",
]

_CLUSTERING = Meaning(high="more clustered", low="less clustered")


def _reciprocal_pairs_of_list(ones: Ones) -> ExactSum:
    arcs = ones.as_graph(0, ordered=True)
    return ExactSum.of(returned_arcs(arcs).sum() // 2)


@built_in(
    list_form=_reciprocal_pairs_of_list,
    needs_square=True,
    meaning=Meaning(high="more reciprocal", low="less reciprocal"),
    depends_on=DependsOn.PAIRS_OF_CELLS,
)
def reciprocal_pairs(matrix: Array) -> ExactSum:
    """Count the pairs of nodes with an arc in each direction.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        The count.
    """
    arcs = without_diagonal(matrix)
    return ExactSum.of_products(arcs, arcs.T).halved()


def _transitive_triples_of_list(ones: Ones) -> ExactSum:
    arcs = ones.as_graph(0, ordered=True)
    return shared_ends(arcs, arcs.lines, arcs.ends)


@built_in(list_form=_transitive_triples_of_list, needs_square=True, meaning=_CLUSTERING)
def transitive_triples(matrix: Array) -> ExactSum:
    """Count the ordered triples with i → j, j → k and i → k.

    In an undirected graph that is six for each triangle.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        The count.
    """
    arcs = without_diagonal(matrix)
    return ExactSum.of_products(product(arcs, arcs), arcs)


def _transitivity_of_list(ones: Ones) -> Array:
    arcs = ones.as_graph(0, ordered=True)
    returned = arcs.real if ones.lines.kind == "undirected" else returned_arcs(arcs)
    paths = exact_dot(gather(arcs.sums, arcs.ends) - returned, arcs.real)
    closed_paths = shared_ends(arcs, arcs.lines, arcs.ends).value
    return closed_paths / jnp.maximum(paths, 1)


@built_in(list_form=_transitivity_of_list, needs_square=True, meaning=_CLUSTERING)
def transitivity(matrix: Array) -> Array:
    """Return the share of two-paths i → j → k, with i ≠ k, that have the arc i → k.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        The share, which is 0 if there are no two-paths.
    """
    arcs = without_diagonal(matrix)
    paths = without_diagonal(product(arcs, arcs))
    return exact_dot(paths, arcs) / jnp.maximum(exact_dot(paths, jnp.ones_like(paths)), 1)


def _bank_clustering_of_list(ones: Ones) -> ExactSum:
    ranks = ones.lines.ranks[1]
    debtors = ones.as_graph(1, ordered=not is_one_table(len(ranks)))
    closed = rectangles(debtors).astype(jnp.uint32)
    by_rank = jax.ops.segment_sum(closed, debtors.lines, len(ranks))
    return ExactSum.of(gather(by_rank, ranks))


@built_in(list_form=_bank_clustering_of_list, axes=(ROWS,), needs_square=True)
def bank_clustering(matrix: Array) -> ExactSum:
    """Compute Glasserman and Lelo de Larrea's f for each bank, where rows owe columns.

    Over the pairs of banks that owe it, this counts the other banks that both of them owe.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        A count for each bank.
    """
    owes = without_diagonal(matrix)
    other_creditors = without_diagonal(shared_columns(owes) - 1)
    ordered_pairs = ExactSum.of_products(owes, product(other_creditors, owes), axis=0)
    return SumOfPositives(*ordered_pairs.halved())


def _centred(sums: Array) -> Array:
    """Subtract about their mean over the ones, so that a covariance keeps its digits."""
    mean = exact_dot(sums, sums) / jnp.maximum(sums.sum(), 1)
    return sums - mean.astype(jnp.int32)


def _correlation_of_ends(row_sums: Array, col_sums: Array, products: Array) -> Array:
    """`products` is the sum, over the ones, of the product of their two centred sums."""
    count = jnp.maximum(row_sums.sum(), 1)

    def moments(sums: Array) -> tuple[Array, Array]:
        centred = _centred(sums)
        mean = exact_dot(sums, centred) / count
        return mean, (sums * (centred - mean) ** 2).sum() / count

    row_mean, row_variance = moments(row_sums)
    col_mean, col_variance = moments(col_sums)
    scale = jnp.sqrt(row_variance * col_variance)
    return jnp.where(scale > 0, (products / count - row_mean * col_mean) / scale, 0)


def _assortativity_of_list(ones: Ones) -> Array:
    sums = ones.sums()
    rows, cols = ones.arcs().T
    at_rows = _centred(sums.rows)[rows] * (rows >= 0)
    at_cols = _centred(sums.cols)[cols]
    return _correlation_of_ends(sums.rows, sums.cols, exact_dot(at_rows, at_cols))


@built_in(
    list_form=_assortativity_of_list,
    meaning=Meaning(high="like degrees tied more", low="unlike degrees tied more"),
)
def assortativity(matrix: Array) -> Array:
    """Compute Newman's assortativity: over the ones, the correlation of row and column sums.

    In a digraph that is the sender's out-degree with the receiver's in-degree. Source: Physical
    Review Letters 89 (2002), 208701.

    Args:
        matrix: Zeros and ones, of a graph or of two sides.

    Returns:
        A number from −1 to 1; 0 if one side's sums are all the same.
    """
    row_sums = matrix.sum(1).astype(jnp.int32)
    col_sums = matrix.sum(0).astype(jnp.int32)
    by_row = (matrix.astype(jnp.int32) * _centred(col_sums)).sum(1)
    return _correlation_of_ends(row_sums, col_sums, exact_dot(_centred(row_sums), by_row))


def rich_club(degrees: ArrayLike) -> StatisticFunction:
    """Make the rich-club coefficient: for each degree, the density among the nodes that exceed it.

    In a digraph a node's degree is its out-degree. Where fewer than two nodes exceed a degree, the
    coefficient is 0 here, and `null_test` leaves it out. The usual normalized coefficient is a
    test's `observed / mean`. Source: Colizza, Flammini, Serrano and Vespignani, Nature Physics 2
    (2006), 110–115.

    Args:
        degrees: One whole number, or several, such as `range(10)`.

    Returns:
        A statistic with a value for each of those degrees.

    Examples:
        >>> rich_club([8, 20])(js.datasets.karate_club()).tolist()
        [0.5, 0.0]
    """
    levels = np.atleast_1d(np.nan if is_traced(degrees) else degrees)
    if levels.ndim != 1 or not levels.size or levels.dtype.kind not in "iu" or (levels < 0).any():
        raise ValueError(
            "rich_club takes the degrees to look above, as whole numbers, and returns the "
            "statistic. So pass `rich_club(range(10))` or the like, and not `rich_club` itself."
        )
    levels = np.minimum(levels, 2**31 - 1).astype(np.int32)
    return Statistic(
        name="rich_club",
        matrix_form=Partial(_rich_club, levels),
        reads="matrices",
        list_form=Partial(_rich_club_of_list, levels),
        axes=(Axis("degree", tuple(levels.tolist())),),
        meaning=Meaning(high="hubs tied to each other more", low="hubs tied to each other less"),
        depends_on=DependsOn.PATTERN_AND_SUMS,
        needs_square=True,
        undefined_if="is exceeded by fewer than two nodes",
    )


def _rich_club(levels: Array, matrix: Array, *, undefined: float) -> Array:
    arcs = without_diagonal(matrix)
    is_rich = (arcs.sum(1) > levels[:, None]).astype(jnp.float32)
    among_rich = ExactSum.of_products(product(is_rich, arcs), is_rich, axis=1).value
    return _density(among_rich, is_rich.sum(1), undefined)


def _rich_club_of_list(levels: Array, ones: Ones, *, undefined: float) -> Array:
    tails, heads = ones.arcs().T
    is_arc = (tails >= 0) & (tails != heads)
    degrees = jax.ops.segment_sum(is_arc.astype(jnp.int32), tails, len(ones.lines.ranks[0]))
    lower_degree = jnp.minimum(degrees[tails], degrees[heads]) * is_arc
    among_rich = (lower_degree > levels[:, None]).sum(1)
    return _density(among_rich, (degrees > levels[:, None]).sum(1), undefined)


def _density(num_arcs: Array, num_nodes: Array, undefined: float) -> Array:
    size = num_nodes.astype(float)
    return jnp.where(
        size > 1, num_arcs.astype(float) / jnp.maximum(size * (size - 1), 1), undefined
    )
