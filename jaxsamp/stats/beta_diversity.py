"""Baselga's multiple-site measures of beta diversity, in which the rows are the sites."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.statistics.exact_sums import ExactSum, pairs_among
from jaxsamp.core.statistics.line_lists import (
    LineSums,
    Ones,
)
from jaxsamp.core.statistics.statistic import (
    DependsOn,
    Meaning,
    built_in,
)

__all__ = ["beta_nestedness", "beta_sorensen", "beta_turnover"]


class _Components(NamedTuple):
    """The three totals of which every measure is made."""

    shared: Array  # the ones that repeat a column
    fewer: Array  # over the pairs of rows, the smaller of their numbers of unshared columns
    more: Array  # and the larger

    @classmethod
    def of(cls, sums: LineSums) -> "_Components":
        falling = jnp.sort(sums.rows)[::-1]
        richer_rows = jnp.arange(len(falling))
        poorer_rows = sums.shape[0] - 1 - richer_rows
        together = pairs_among(sums.cols)
        repeats = sums.cols.sum() - (sums.cols > 0).sum()
        return cls(
            shared=repeats.astype(float),
            fewer=ExactSum.of_products(falling, richer_rows).minus(together).value,
            more=ExactSum.of_products(falling, poorer_rows).minus(together).value,
        )


def _turnover(sums: LineSums) -> Array:
    shared, fewer, _ = _Components.of(sums)
    return fewer / jnp.maximum(shared + fewer, 1)


def _turnover_of_list(ones: Ones) -> Array:
    return _turnover(ones.sums())


@built_in(
    list_form=_turnover_of_list,
    meaning=Meaning(high="more turnover", low="less turnover"),
    depends_on=DependsOn.SUMS_ALONE,
)
def beta_turnover(matrix: Array, *, shape: Array) -> Array:
    """Compute Baselga's multiple-site Simpson dissimilarity: beta diversity due to turnover.

    The rows are the sites. Source: Global Ecology and Biogeography 19 (2010), 134–143.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        A number from 0 to 1, which depends only on the row and column sums.
    """
    return _turnover(LineSums.of(matrix, shape))


def _sorensen(sums: LineSums) -> Array:
    shared, fewer, more = _Components.of(sums)
    return (fewer + more) / jnp.maximum(2 * shared + fewer + more, 1)


def _sorensen_of_list(ones: Ones) -> Array:
    return _sorensen(ones.sums())


@built_in(
    list_form=_sorensen_of_list,
    meaning=Meaning(high="rows less alike", low="rows more alike"),
    depends_on=DependsOn.SUMS_ALONE,
)
def beta_sorensen(matrix: Array, *, shape: Array) -> Array:
    """Compute Baselga's multiple-site Sørensen dissimilarity: turnover and nestedness together.

    The rows are the sites. Source: Global Ecology and Biogeography 19 (2010), 134–143.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        A number from 0 to 1, which depends only on the row and column sums.
    """
    return _sorensen(LineSums.of(matrix, shape))


def _nestedness(sums: LineSums) -> Array:
    """Subtract the turnover from the Sørensen dissimilarity, in a form that keeps its digits."""
    shared, fewer, more = _Components.of(sums)
    gap = (more - fewer) / jnp.maximum(2 * shared + fewer + more, 1)
    return gap * shared / jnp.maximum(shared + fewer, 1)


def _nestedness_of_list(ones: Ones) -> Array:
    return _nestedness(ones.sums())


@built_in(
    list_form=_nestedness_of_list,
    meaning=Meaning(high="more nested", low="less nested"),
    depends_on=DependsOn.SUMS_ALONE,
)
def beta_nestedness(matrix: Array, *, shape: Array) -> Array:
    """Return the part of Baselga's multiple-site Sørensen dissimilarity that is not turnover.

    The rows are the sites. Source: Global Ecology and Biogeography 19 (2010), 134–143.

    Args:
        matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

    Returns:
        A number from 0 to 1, which depends only on the row and column sums.
    """
    return _nestedness(LineSums.of(matrix, shape))
