"""The built-in statistics' totals from an edge list. `jaxsamp.stats` has their definitions."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core.statistics.exact_sums import exact_dot
from jaxsamp.core.statistics.line_lists import (
    LineLists,
    Ones,
    Tile,
    has_cell,
    is_one_table,
    rectangles,
    shared_lines,
    walk,
)
from jaxsamp.core.typed_jax import gather


def cooccurrence(ones: Ones) -> Array:
    by_column, ranks = ones.along(1), ones.lines.ranks[0]
    above = shared_lines(by_column).astype(jnp.float32)
    by_rank = above + above.T + jnp.diag(by_column.end_sums[:-1].astype(jnp.float32))
    return gather(gather(by_rank, ranks), (slice(None), ranks))


def checkerboards(ones: Ones) -> Array:
    """The pairs of ones in different lines, less those that a third one joins into a path.

    That takes each rectangle of four ones away twice too often.
    """
    lists, closed = _light_rectangles(ones)
    own, crossing = gather(lists.sums, lists.lines), gather(lists.end_sums, lists.ends)
    others = lists.real * (lists.sums.sum() - 1 + own + crossing)
    twos = jnp.full_like(own, 2)
    return (
        exact_dot(jnp.stack([others, -2 * own, closed]), jnp.stack([twos // 2, crossing, twos])) / 2
    )


def mean_squared_cooccurrence(ones: Ones) -> Array:
    lists, closed = _light_rectangles(ones)
    col_sums = lists.sums if ones.lines.light else lists.end_sums
    left, right = jnp.r_[closed, col_sums], jnp.r_[jnp.full_like(closed, 2), col_sums - 1]
    return exact_dot(left, right) / 2


def nodf(ones: Ones) -> Array:
    def total_overlap(lists: LineLists) -> Array:
        # In each line the ends come by falling sum, so the larger ones are before a run of equals.
        sums, places = gather(lists.end_sums, lists.ends), lax.iota(jnp.int32, len(lists.ends))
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


def _light_rectangles(ones: Ones) -> tuple[LineLists, Array]:
    side = ones.lines.light
    lists = ones.along(side, ordered=not is_one_table(len(ones.lines.ranks[1 - side])))
    return lists, rectangles(lists)


def _returned(arcs: LineLists) -> Array:
    return has_cell(arcs, arcs.starts, arcs.ends, arcs.lines)


def _closed_paths(arcs: LineLists) -> Array:
    """For each arc, look for the targets of one end among the other's, the shorter list's first."""
    starts, tail_first = arcs.starts, gather(arcs.sums, arcs.lines) <= gather(arcs.sums, arcs.ends)
    shorter = jnp.where(tail_first, arcs.lines, arcs.ends)
    longer = jnp.where(tail_first, arcs.ends, arcs.lines)

    def visit(tile: Tile, totals: Array) -> Array:
        first, others = gather(starts, gather(shorter, tile.places)), gather(longer, tile.places)

        def is_shared(step: Array) -> Array:
            targets = gather(arcs.ends, (step < tile.reach) * (first + step))
            return has_cell(arcs, starts, others, targets).astype(jnp.int32)

        return tile.add_terms(is_shared, totals)

    reach = gather(arcs.sums, shorter)
    return exact_dot(walk(reach, visit, reach * 0, 0, len(reach)), arcs.real)
