"""How far fitting the null of expected sums to the data shifts the overlaps of its rows.

The fit gives each column the data's own sum, and then treats its cells as independent. But given
their sum they repel each other: two cells with variances v and w have a covariance of about
−v w / V, where V adds up the variances of the column. So every pair of rows overlaps less than the
fit expects. With m rows and n alike columns, its z-score is shifted by about −√n / m.
"""

import math

import numpy as np
from scipy import special

from jaxsamp.core.aliases import Alternative, Floats, Ints
from jaxsamp.core.distinct import distinct_rows
from jaxsamp.core.errors import warn
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.inference.null_tests.tests_table import LEVEL

_MOST_INFLATION = 1.5  # of the rate of false alarms, before the caller is warned
_BLOCK_PAIRS = 2**22


def warn_of_shift(
    log_odds: Floats, strata: Strata | None, rows: Ints, alternative: Alternative
) -> None:
    """Warn if the shift could make pairs of these rows seem to be apart."""
    if alternative == "greater":  # the shift only hides such pairs
        return
    groups = np.zeros(len(log_odds), int) if strata is None else np.asarray(strata.rows)
    # A pair may be judged by its own p-value, or after an adjustment for the other pairs.
    most_doublings = math.comb(len(rows), 2).bit_length()
    levels = level_of_one_tail(alternative) / 2.0 ** np.arange(most_doublings + 1)
    signs = [1, -1] if alternative == "two-sided" else [1]
    alarms, num_able, shift = _false_alarms(special.expit(log_odds), groups, rows, levels, signs)
    # An adjustment for discrete tests counts only the pairs that are able to reach its level.
    adjusted = int(np.argmax(num_able <= 2 ** np.arange(len(levels))))
    allowed = np.array([levels[0] * num_able[0], levels[adjusted] * 2**adjusted])
    if is_inflated(alarms[[0, adjusted]], allowed):
        warn(
            "fixed='expected' fits each column from too few ones for a matrix this wide. That "
            f"lowers the pairs' effect sizes by up to {-shift:.1f}, so it can find pairs apart in "
            "pure noise. Use fixed='both', or give the whole matrix and choose the pairs by `rows`."
        )


def level_of_one_tail(alternative: Alternative) -> float:
    return LEVEL / 2 if alternative == "two-sided" else LEVEL


def tail_rates(levels: Floats, shifts: Floats, spreads: Floats) -> Floats:
    """Find how often normal z-scores have a lower tail under each level, as (level, test)."""
    return np.asarray(special.ndtr((special.ndtri(levels)[:, None] - shifts) / spreads))


def is_inflated(alarms: Floats, allowed: Floats) -> bool:
    return bool((alarms > _MOST_INFLATION * allowed).any())


def _false_alarms(
    probabilities: Floats, groups: Ints, rows: Ints, levels: Floats, signs: list[int]
) -> tuple[Floats, Floats, float]:
    """Estimate how many pairs' tails fall below each level, and count the pairs that could.

    A pair of rare rows cannot, even if it shares no column. The tails are averaged: the lower one
    has the sign 1, and the upper −1. Also returns the worst shift.

    An overlap is taken to be normal, with the mean and the variance that it has given the sums.
    """
    variances = probabilities * (1 - probabilities)
    scales = _covariance_scales(variances, groups)
    # Rows with equal probabilities, in one stratum, have the same shifts.
    distinct, classes = distinct_rows(np.c_[groups[rows], probabilities[rows]])
    sizes = np.bincount(classes)
    group = distinct[:, 0].astype(int)
    chances = distinct[:, 1:]
    squared_chances = chances**2
    variances = chances - squared_chances
    repulsion = variances * np.sqrt(scales[group])

    alarms = np.zeros(len(levels))
    num_able = np.zeros(len(levels))
    worst_shift = 0.0
    least_means = -np.log(levels)[:, None]  # for an overlap of 0 to be so unlikely
    num_blocks = math.ceil(len(sizes) ** 2 * len(levels) / _BLOCK_PAIRS)
    for block in np.array_split(np.arange(len(sizes)), min(num_blocks, len(sizes))):
        is_own_class = block[:, None] == np.arange(len(sizes))
        num_pairs = sizes[block, None] * (sizes - is_own_class) / 2
        mean = chances[block] @ chances.T
        assumed_variance = mean - chances[block] ** 2 @ squared_chances.T
        true_variance = variances[block] @ variances.T
        lost_overlap = repulsion[block] @ repulsion.T * (group[block, None] == group)
        varies = (true_variance > 0) & (assumed_variance > 0)
        is_test = (num_pairs > 0) & varies & (mean >= least_means[0])
        assumed_std = np.sqrt(assumed_variance[is_test])
        shifts = -lost_overlap[is_test] / assumed_std
        spreads = np.sqrt(true_variance[is_test]) / assumed_std
        able_pairs = num_pairs[is_test] * (mean[is_test] >= least_means)
        # Overlaps are whole numbers, so on average a test is stricter by half a column.
        by_tail = [tail_rates(levels, x * shifts + 0.5 / assumed_std, spreads) for x in signs]
        rates = np.mean(by_tail, 0)
        alarms += (rates * able_pairs).sum(1)
        num_able += able_pairs.sum(1)
        worst_shift = min(worst_shift, shifts.min(initial=0))
    return alarms, num_able, worst_shift


def _covariance_scales(variances: Floats, groups: Ints) -> Floats:
    """Return about 1 / V for each (stratum, column), such that its covariances add up to −V.

    They must, since the column's sum does not vary.
    """
    totals, squares = np.zeros((2, groups.max() + 1, variances.shape[1]))
    np.add.at(totals, groups, variances)
    np.add.at(squares, groups, variances**2)
    over_pairs = totals**2 - squares
    scales: Floats = np.divide(totals, over_pairs, np.zeros_like(totals), where=over_pairs > 0)
    return scales
