"""The built-in statistics' totals from an edge list. `jaxsamp.stats` has their definitions."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.statistics import shared_totals
from jaxsamp.core.statistics.exact_sums import ExactSum, exact_dot, pairs_among
from jaxsamp.core.statistics.line_lists import (
    LineLists,
    Ones,
    Tile,
    has_cell,
    is_one_table,
    line_lists,
    meetings,
    rectangles,
    shared_lines,
    walk,
)
from jaxsamp.core.statistics.shared_totals import CLOSED_TRIADS, IN, MUTUAL, OUT
from jaxsamp.core.typed_jax import gather, map_over


def cooccurrence(ones: Ones) -> Array:
    by_column = ones.along(1)
    ranks = ones.lines.ranks[0]
    above = shared_lines(by_column).astype(jnp.float32)
    by_rank = above + above.T + jnp.diag(by_column.end_sums[:-1].astype(jnp.float32))
    return gather(gather(by_rank, ranks), (slice(None), ranks))


def checkerboards(ones: Ones) -> Array:
    """The pairs of ones in different lines, less those that a third one joins into a path.

    That takes each rectangle of four ones away twice too often.
    """
    lists, closed = _light_rectangles(ones)
    own = gather(lists.sums, lists.lines)
    crossing = gather(lists.end_sums, lists.ends)
    others = lists.real * (lists.sums.sum() - 1 + own + crossing)
    twos = jnp.full_like(own, 2)
    return (
        exact_dot(jnp.stack([others, -2 * own, closed]), jnp.stack([twos // 2, crossing, twos])) / 2
    )


def mean_squared_cooccurrence(ones: Ones) -> Array:
    lists, closed = _light_rectangles(ones)
    col_sums = lists.sums if ones.lines.light else lists.end_sums
    left = jnp.r_[closed, col_sums]
    right = jnp.r_[jnp.full_like(closed, 2), col_sums - 1]
    return exact_dot(left, right) / 2


def nodf(ones: Ones) -> Array:
    def total_overlap(lists: LineLists) -> Array:
        # In each line the ends come by falling sum, so the larger ones are before a run of equals.
        sums = gather(lists.end_sums, lists.ends)
        places = lax.iota(jnp.int32, len(lists.ends))
        begins_run = (sums != jnp.roll(sums, 1)) | (lists.lines != jnp.roll(lists.lines, 1))
        larger = lax.cummax(begins_run * places) - gather(lists.starts, lists.lines)
        inside_larger = jax.ops.segment_sum(lists.real * larger, lists.ends, len(lists.end_sums))
        return (inside_larger.astype(jnp.float32) / jnp.maximum(lists.end_sums, 1)).sum()

    return 100 * (
        total_overlap(ones.along(0, ordered=True)) + total_overlap(ones.along(1, ordered=True))
    )


def reciprocal_pairs(ones: Ones) -> Array:
    return _returned(ones.as_graph(0, ordered=True)).sum().astype(float) / 2


def transitive_triples(ones: Ones) -> Array:
    return _closed_paths(ones.as_graph(0, ordered=True))


def transitivity(ones: Ones) -> Array:
    arcs = ones.as_graph(0, ordered=True)
    returned = arcs.real if ones.lines.kind == "undirected" else _returned(arcs)
    paths = exact_dot(gather(arcs.sums, arcs.ends) - returned, arcs.real)
    return _closed_paths(arcs) / jnp.maximum(paths, 1)


def bank_clustering(ones: Ones) -> Array:
    ranks = ones.lines.ranks[1]
    debtors = ones.as_graph(1, ordered=not is_one_table(len(ranks)))
    closed = rectangles(debtors).astype(jnp.uint32)
    return gather(jax.ops.segment_sum(closed, debtors.lines, len(ranks)), ranks).astype(jnp.float32)


def checker_pairs(ones: Ones) -> Array:
    by_column = ones.along(1, ordered=not is_one_table(len(ones.lines.ranks[0])))
    possible = pairs_among((by_column.end_sums > 0).sum())
    met = meetings(by_column)
    return ExactSum(possible.rough - met.rough, possible.low - met.low).value


def discrepancy(ones: Ones) -> Array:
    rows, cols, _ = ones.sums()
    i, j = ones.arcs().T
    return shared_totals.displaced_ones(cols, i >= 0, j, rows[i])


def beta_turnover(ones: Ones) -> Array:
    return shared_totals.beta_turnover(ones.sums())


def beta_nestedness(ones: Ones) -> Array:
    return shared_totals.beta_nestedness(ones.sums())


def beta_sorensen(ones: Ones) -> Array:
    return shared_totals.beta_sorensen(ones.sums())


def variance_ratio(ones: Ones) -> Array:
    return shared_totals.variance_ratio(ones.sums())


def combinations(ones: Ones) -> Array:
    cols = ones.sums().cols
    i, j = ones.arcs().T
    words = jax.ops.segment_sum(shared_totals.row_words(i), j, len(cols))
    return shared_totals.distinct_columns(words, cols, ones.shape)


def assortativity(ones: Ones) -> Array:
    rows, cols, _ = ones.sums()
    i, j = ones.arcs().T
    own = shared_totals.centred_sums(rows)[i]
    crossing = shared_totals.centred_sums(cols)[j]
    return shared_totals.correlation_of_ends(rows, cols, exact_dot(own * (i >= 0), crossing))


def triad_census(ones: Ones) -> Array:
    """Each node gets a line for each sort of tie."""
    arcs = ones.as_graph(0, ordered=True)
    size = len(arcs.sums) - 1
    returned = _returned(arcs)
    sorts = jnp.where(returned, MUTUAL, OUT)
    nowhere = 3 * size
    sent = jnp.where(arcs.real, sorts * size + arcs.lines, nowhere)
    received = jnp.where(arcs.real & ~returned, IN * size + arcs.ends, nowhere)
    lines = jnp.r_[sent, received]
    ends = jnp.r_[arcs.ends, arcs.lines]
    ties = line_lists(lines, ends, (nowhere + 1, size + 1), ordered=True)

    def count(rule: Array) -> ExactSum:
        tie, first, second, once, _ = rule
        wanted = arcs.real & (sorts == tie) & ((once == 0) | (arcs.lines < arcs.ends))
        tails = jnp.where(wanted, first * size + arcs.lines, nowhere)
        return _shared_ends(ties, tails, jnp.where(wanted, second * size + arcs.ends, nowhere))

    closed = map_over(count, np.array(list(CLOSED_TRIADS.values()), np.int32))
    return shared_totals.triad_census(ties.sums[:-1].reshape(3, size), closed, ones.shape[0])


def _light_rectangles(ones: Ones) -> tuple[LineLists, Array]:
    side = ones.lines.light
    lists = ones.along(side, ordered=not is_one_table(len(ones.lines.ranks[1 - side])))
    return lists, rectangles(lists)


def _returned(arcs: LineLists) -> Array:
    return has_cell(arcs, arcs.starts, arcs.ends, arcs.lines)


def _closed_paths(arcs: LineLists) -> Array:
    return _shared_ends(arcs, arcs.lines, arcs.ends).value


def _shared_ends(lists: LineLists, first: Array, second: Array) -> ExactSum:
    """The ends that pairs of lines share. Those of the shorter are looked for in the other."""
    starts = lists.starts
    in_order = gather(lists.sums, first) <= gather(lists.sums, second)
    shorter = jnp.where(in_order, first, second)
    longer = jnp.where(in_order, second, first)

    def visit(tile: Tile, totals: Array) -> Array:
        start = gather(starts, gather(shorter, tile.places))
        others = gather(longer, tile.places)

        def is_shared(step: Array) -> Array:
            ends = gather(lists.ends, (step < tile.reach) * (start + step))
            return has_cell(lists, starts, others, ends).astype(jnp.int32)

        return tile.add_terms(is_shared, totals)

    reach = gather(lists.sums, shorter)
    return ExactSum.of_products(walk(reach, visit, reach * 0, 0, len(reach)), reach > 0)
