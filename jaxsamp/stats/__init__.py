"""Statistics of one 0/1 matrix, written in JAX.

Pair statistics run over pairs of rows; transpose the matrix for pairs of columns. A ratio with
nothing to count is 0. Totals are summed exactly, so equal counts give equal values.
"""

from jaxsamp.stats.communities import (
    beta_nestedness,
    beta_sorensen,
    beta_turnover,
    combinations,
    discrepancy,
    mean_pairwise_distance,
    nodf,
    variance_ratio,
)
from jaxsamp.stats.networks import (
    assortativity,
    bank_clustering,
    reciprocal_pairs,
    transitive_triples,
    transitivity,
    triad_census,
)
from jaxsamp.stats.row_pairs import (
    c_score,
    checker_pairs,
    checkerboards,
    cooccurrence,
    mean_squared_cooccurrence,
)

__all__ = [
    "assortativity",
    "bank_clustering",
    "beta_nestedness",
    "beta_sorensen",
    "beta_turnover",
    "c_score",
    "checker_pairs",
    "checkerboards",
    "combinations",
    "cooccurrence",
    "discrepancy",
    "mean_pairwise_distance",
    "mean_squared_cooccurrence",
    "nodf",
    "reciprocal_pairs",
    "transitive_triples",
    "transitivity",
    "triad_census",
    "variance_ratio",
]
