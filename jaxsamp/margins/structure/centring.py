"""Taking out of the cells' scores what whole rows and columns have in common.

With the sums fixed, that changes no probability. But the chains hold a cell still more often the
further its score is from 0, so they would all but stop on scores with a large common part.
"""

import numpy as np

from jaxsamp.core.aliases import AnyArray, Kind
from jaxsamp.core.tracing import array_module

_ROUNDS = 3
_REACH = 4  # a cell further than this from a line's threshold is as good as decided
_STEPS_A_UNIT = 16  # effects are rounded, so that the order of a sum does not change the draws


def centred_scores(log_odds: AnyArray, start: AnyArray, free: AnyArray, kind: Kind) -> AnyArray:
    """Return float32 scores with the same law, and 0 in the cells that are not free."""
    xp = array_module(log_odds, start, free)
    scores = xp.where(free, log_odds, 0).astype(np.float32)
    if kind == "undirected":
        scores = (scores + scores.T) / 2
    ones = start & free
    effects = line_effects(scores, free, ones.sum(1), ones.sum(0))
    if kind == "undirected":
        effects = (effects + effects.T) / 2
    return xp.where(free, scores - effects, 0)


def line_effects(
    scores: AnyArray, free: AnyArray, row_sums: AnyArray, col_sums: AnyArray
) -> AnyArray:
    """Return each cell's row effect plus its column effect. The sums are over the free cells."""
    of_cols = array_module(scores).zeros_like(scores[:1])
    for _ in range(_ROUNDS):
        of_rows = _row_effects(scores - of_cols, free, row_sums[:, None])
        of_cols = _row_effects((scores - of_rows).T, free.T, col_sums[:, None]).T
    return of_rows + of_cols


def _row_effects(scores: AnyArray, free: AnyArray, counts: AnyArray) -> AnyArray:
    """Return each row's mean score, in which outliers count only as far as `_REACH`.

    Distance is measured from the least score that the row's ones would take if it were alone.
    """
    xp = array_module(scores, free, counts)
    counts = xp.minimum(counts, free.sum(1, keepdims=True))
    descending = -xp.sort(xp.where(free, -scores, np.inf), 1)
    last_taken = xp.take_along_axis(descending, xp.maximum(counts - 1, 0), 1)
    threshold = xp.where(counts > 0, last_taken, 0)
    gaps = xp.clip(scores - threshold, -_REACH, _REACH) * free
    mean_gap = gaps.sum(1, keepdims=True) / xp.maximum(free.sum(1, keepdims=True), 1)
    effects = threshold + mean_gap.astype(scores.dtype)
    return xp.round(effects * _STEPS_A_UNIT) / _STEPS_A_UNIT
