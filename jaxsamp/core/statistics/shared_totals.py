"""Totals that a matrix and an edge list both reduce to a few sums over their lines.

The lines may include padding, so a total that counts empty ones is given the true shape.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.sorting import sort_pairs
from jaxsamp.core.statistics.exact_sums import ExactSum, exact_dot, pairs_among
from jaxsamp.core.streams import SALT, nth_word

TRIADS = (
    *("003", "012", "102", "021D", "021U", "021C", "111D", "111U"),
    *("030T", "030C", "201", "120D", "120U", "120C", "210", "300"),
)
OUT, IN, MUTUAL = range(3)  # a node's one-way arcs, sent and received, and its two-way ones
# Each closed triad as a tie from i to j and the ties of each to a third node; whether only i < j
# counts; and how often it is then found.
CLOSED_TRIADS = {
    "030T": (OUT, OUT, OUT, False, 1),
    "030C": (OUT, IN, OUT, False, 3),
    "120D": (MUTUAL, IN, IN, True, 1),
    "120U": (MUTUAL, OUT, OUT, True, 1),
    "120C": (MUTUAL, OUT, IN, False, 1),
    "210": (OUT, MUTUAL, MUTUAL, False, 1),
    "300": (MUTUAL, MUTUAL, MUTUAL, True, 3),
}
# Each other triad: all the sets of ties with its pattern, less those inside fuller triads.
_INSIDE = {
    "021D": {"030T": 1, "120D": 1},
    "021U": {"030T": 1, "120U": 1},
    "021C": {"030T": 1, "030C": 3, "120C": 1},
    "111D": {"120D": 2, "120C": 1, "210": 1},
    "111U": {"120U": 2, "120C": 1, "210": 1},
    "201": {"210": 1, "300": 3},
    "012": {name: int(name[1]) for name in TRIADS[3:]},
    "102": {name: int(name[0]) for name in TRIADS[3:]},
    "003": dict.fromkeys(TRIADS[1:], 1),
}


class LineSums(NamedTuple):
    rows: Array  # int32, in any order
    cols: Array
    shape: Array

    @classmethod
    def of(cls, matrix: Array, shape: Array) -> "LineSums":
        return cls(matrix.sum(1).astype(jnp.int32), matrix.sum(0).astype(jnp.int32), shape)


def beta_turnover(sums: LineSums) -> Array:
    shared, fewer, _ = _baselga(sums)
    return fewer / jnp.maximum(shared + fewer, 1)


def beta_sorensen(sums: LineSums) -> Array:
    shared, fewer, more = _baselga(sums)
    return (fewer + more) / jnp.maximum(2 * shared + fewer + more, 1)


def beta_nestedness(sums: LineSums) -> Array:
    """The difference of those two, in a form that keeps its digits."""
    shared, fewer, more = _baselga(sums)
    gap = (more - fewer) / jnp.maximum(2 * shared + fewer + more, 1)
    return gap * shared / jnp.maximum(shared + fewer, 1)


def variance_ratio(sums: LineSums) -> Array:
    count = sums.shape[1]
    total = sums.cols.sum()
    centre = total // count
    excess = total % count
    deviations = jnp.sort(sums.cols)[::-1] - centre
    squares = exact_dot(deviations, deviations * (jnp.arange(len(deviations)) < count))
    by_column = squares * count - excess.astype(float) ** 2
    return by_column / jnp.maximum(exact_dot(sums.rows, count - sums.rows), 1)


def displaced_ones(col_sums: Array, ones: Array, cols: Array, row_sums: Array) -> Array:
    """The discrepancy, from cells or from a list. The last three arguments broadcast together.

    A one is out of place if its column comes later than its row's sum. Tied columns share a range.
    """
    rising = jnp.sort(col_sums)
    first, end = (len(rising) - rising.searchsorted(col_sums, side) for side in ("right", "left"))
    late_places = ones.astype(jnp.int32) * jnp.clip(end[cols] - row_sums, 0, (end - first)[cols])
    by_column = (
        late_places.sum(0)
        if late_places.ndim == 2
        else jax.ops.segment_sum(late_places, cols, len(rising))
    )
    by_range = jax.ops.segment_sum(by_column.astype(jnp.uint32), first, len(rising))
    sizes = jnp.ones_like(first).at[first].set(end - first)
    return (by_range.astype(float) / sizes).sum()


def row_words(rows: Array) -> Array:
    """(..., 2): 64 scrambled bits for each row's number. A column is known by their sum."""
    return nth_word(jnp.asarray(SALT), rows.astype(jnp.uint32)[..., None])


def distinct_columns(words: Array, col_sums: Array, shape: Array) -> Array:
    """From the (column, 2) sums of their rows' words."""
    high, low = sort_pairs(words[:, 0], words[:, 1], (2**32, 2**32))
    changes = ((high[1:] != high[:-1]) | (low[1:] != low[:-1])).sum()
    filled = (col_sums > 0).sum()
    # If the padding has the only empty columns, they are no combination.
    return (changes + 1 - ((filled == shape[1]) & (filled < len(col_sums)))).astype(float)


def centred_sums(sums: Array) -> Array:
    """Less about their mean over the ones, so that a covariance keeps its digits."""
    return sums - (exact_dot(sums, sums) / jnp.maximum(sums.sum(), 1)).astype(jnp.int32)


def correlation_of_ends(rows: Array, cols: Array, products: Array) -> Array:
    """`products` is the sum, over the ones, of the product of their two `centred_sums`."""
    count = jnp.maximum(rows.sum(), 1)

    def moments(sums: Array) -> tuple[Array, Array]:
        centred = centred_sums(sums)
        mean = exact_dot(sums, centred) / count
        return mean, (sums * (centred - mean) ** 2).sum() / count

    row_mean, row_variance = moments(rows)
    col_mean, col_variance = moments(cols)
    scale = jnp.sqrt(row_variance * col_variance)
    return jnp.where(scale > 0, (products / count - row_mean * col_mean) / scale, 0)


def triad_census(degrees: Array, closed: ExactSum, size: Array) -> Array:
    """From (3, node) degrees and a count for each of `CLOSED_TRIADS`."""
    sent, received, mutual = degrees.astype(jnp.int32)
    nodes = jnp.arange(len(sent), dtype=jnp.int32)
    patterns = {
        "021D": pairs_among(sent),
        "021U": pairs_among(received),
        "021C": ExactSum.of_products(sent, received),
        "111D": ExactSum.of_products(mutual, received),
        "111U": ExactSum.of_products(mutual, sent),
        "201": pairs_among(mutual),
        "012": ExactSum.of_products(sent.sum(), size - 2),
        "102": ExactSum.of_products(mutual.sum() // 2, size - 2),
        "003": pairs_among(nodes * (nodes < size)),
    }
    closed = closed.divided(np.array([rule[-1] for rule in CLOSED_TRIADS.values()]))
    counts = jax.tree.map(lambda xs, *ys: jnp.r_[xs, jnp.stack(ys)], closed, *patterns.values())
    weights = dict(zip([*CLOSED_TRIADS, *patterns], np.eye(len(TRIADS), dtype=int), strict=True))
    for name, fuller in _INSIDE.items():
        weights[name] = weights[name] - sum(times * weights[x] for x, times in fuller.items())
    return ExactSum(*counts).combined(np.array([weights[name] for name in TRIADS])).value


def _baselga(sums: LineSums) -> tuple[Array, Array, Array]:
    """The ones that repeat a column; and over pairs of rows, the fewer and the more unshared."""
    falling = jnp.sort(sums.rows)[::-1]
    places = jnp.arange(len(falling))
    together = pairs_among(sums.cols)

    def unshared(times: Array) -> Array:
        total = ExactSum.of_products(falling, times)
        return ExactSum(total.rough - together.rough, total.low - together.low).value

    repeats = sums.cols.sum() - (sums.cols > 0).sum()
    return repeats.astype(float), unshared(places), unshared(sums.shape[0] - 1 - places)
