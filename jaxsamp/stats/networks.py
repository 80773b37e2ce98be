"""Statistics of a graph's adjacency matrix."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxsamp.core.statistics import edge_totals, shared_totals
from jaxsamp.core.statistics.exact_sums import ExactSum, exact_dot
from jaxsamp.core.statistics.padded_forms import built_in
from jaxsamp.stats.row_pairs import cooccurrence, product, without_diagonal

_CLUSTERING = "more clustered", "less clustered"


@built_in(edge_totals.reciprocal_pairs, square=True, reading=("more reciprocal", "less reciprocal"))
def reciprocal_pairs(matrix: Array) -> Array:
    """The number of pairs of nodes with an arc in each direction.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        The count.
    """
    arcs = without_diagonal(matrix)
    return exact_dot(arcs, arcs.T) / 2


@built_in(edge_totals.transitive_triples, square=True, reading=_CLUSTERING)
def transitive_triples(matrix: Array) -> Array:
    """The number of ordered triples with i → j, j → k and i → k.

    In an undirected graph that is six for each triangle.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        The count.
    """
    arcs = without_diagonal(matrix)
    return exact_dot(product(arcs, arcs), arcs)


@built_in(edge_totals.transitivity, square=True, reading=_CLUSTERING)
def transitivity(matrix: Array) -> Array:
    """The share of two-paths i → j → k, with i ≠ k, that have the arc i → k.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        The share, which is 0 if there are no two-paths.
    """
    arcs = without_diagonal(matrix)
    paths = without_diagonal(product(arcs, arcs))
    return exact_dot(paths, arcs) / jnp.maximum(exact_dot(paths, jnp.ones_like(paths)), 1)


@built_in(edge_totals.bank_clustering, row_axes=1, square=True)
def bank_clustering(matrix: Array) -> Array:
    """Glasserman and Lelo de Larrea's f, for each bank of a network in which rows owe columns.

    Over the pairs of banks that owe it, this counts the other banks that both of them owe.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        A count for each bank.
    """
    owes = without_diagonal(matrix)
    others = without_diagonal(cooccurrence(owes) - 1)
    return (owes * product(others, owes)).sum(0) / 2


@built_in(edge_totals.assortativity, reading=("like degrees tied more", "unlike degrees tied more"))
def assortativity(matrix: Array) -> Array:
    """Newman's degree assortativity: over the ones, the correlation of row sum and column sum.

    In a digraph that is the sender's out-degree with the receiver's in-degree. Source: Physical
    Review Letters 89 (2002), 208701.

    Args:
        matrix: Zeros and ones, of a graph or of two sides.

    Returns:
        A number from −1 to 1; 0 if one side's sums are all the same.
    """
    rows, cols = (matrix.sum(axis).astype(jnp.int32) for axis in (1, 0))
    by_row = (matrix.astype(jnp.int32) * shared_totals.centred_sums(cols)).sum(1)
    products = exact_dot(shared_totals.centred_sums(rows), by_row)
    return shared_totals.correlation_of_ends(rows, cols, products)


@built_in(edge_totals.triad_census, square=True, entries=shared_totals.TRIADS)
def triad_census(matrix: Array, *, shape: Array) -> Array:
    """The number of sets of three nodes in each of the 16 forms that their arcs can take.

    Source: Holland and Leinhardt, Sociological Methodology 7 (1976), 1–45.

    Args:
        matrix: A square adjacency matrix. Its diagonal is not read.

    Returns:
        The counts of 003, 012, 102, 021D, 021U, 021C, 111D, 111U, 030T, 030C, 201, 120D, 120U,
        120C, 210 and 300.
    """
    arcs = without_diagonal(matrix)
    mutual = arcs * arcs.T
    ties = arcs - mutual, arcs.T - mutual, mutual
    closed = [
        ExactSum.of_products(
            jnp.triu(ties[tie]) if once else ties[tie], product(ties[i], ties[j].T)
        )
        for tie, i, j, once, _ in shared_totals.CLOSED_TRIADS.values()
    ]
    degrees = jnp.stack([each.sum(1) for each in ties])
    return shared_totals.triad_census(
        degrees, jax.tree.map(lambda *xs: jnp.stack(xs), *closed), shape[0]
    )
