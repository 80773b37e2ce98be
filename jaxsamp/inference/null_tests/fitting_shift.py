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
_BLOCK_PAIRS = 2**20


def warn_of_shift(
    log_odds: Floats, strata: Strata | None, rows: Ints, alternative: Alternative
) -> None:
    """Warn if the shift could make pairs of these rows seem to be apart."""
    if alternative == "greater":  # the shift only hides such pairs
        return
    groups = np.zeros(len(log_odds), int) if strata is None else np.asarray(strata.rows)
    levels = levels_of_one_tail(alternative, math.comb(len(rows), 2))
    rates, shift = _false_alarm_rates(special.expit(log_odds), groups, rows, levels)
    if is_inflated(rates, levels):
        warn(
            "fixed='expected' fits each column from too few ones for a matrix this wide. That "
            f"lowers the pairs' effect sizes by up to {-shift:.1f}, so it can find pairs apart in "
            "pure noise. Use fixed='both', or give the whole matrix and choose the pairs by `rows`."
        )


def levels_of_one_tail(alternative: Alternative, num_tests: int) -> Floats:
    """Return the levels at which a test is judged: by itself, and after adjusting for the rest."""
    level = LEVEL / 2 if alternative == "two-sided" else LEVEL
    return np.array([level, level / max(num_tests, 1)])


def tail_rates(levels: Floats, shifts: Floats, spreads: Floats) -> Floats:
    """Find how often normal z-scores have a lower tail under each level, as (level, test)."""
    return np.asarray(special.ndtr((special.ndtri(levels)[:, None] - shifts) / spreads))


def is_inflated(rates: Floats, levels: Floats) -> bool:
    return bool((rates > _MOST_INFLATION * levels).any())


def _false_alarm_rates(
    probabilities: Floats, groups: Ints, rows: Ints, levels: Floats
) -> tuple[Floats, float]:
    """Estimate how often a pair's lower tail falls below each level. Also return the worst shift.

    An overlap is taken to be normal, with the mean and the variance that it has given the sums.
    """
    variances = probabilities * (1 - probabilities)
    column_variances = np.zeros((groups.max() + 1, probabilities.shape[1]))
    np.add.at(column_variances, groups, variances)
    # Rows with equal probabilities, in one stratum, have the same shifts.
    distinct, classes = distinct_rows(np.c_[groups[rows], probabilities[rows]])
    sizes = np.bincount(classes)
    group = distinct[:, 0].astype(int)
    chances = distinct[:, 1:]
    variances = chances * (1 - chances)
    repulsion = variances / np.sqrt(np.maximum(column_variances[group], np.finfo(float).tiny))

    alarms = np.zeros(len(levels))
    worst_shift = 0.0
    num_blocks = math.ceil(len(sizes) ** 2 / _BLOCK_PAIRS)
    for block in np.array_split(np.arange(len(sizes)), num_blocks):
        num_pairs = sizes[block, None] * (sizes - (block[:, None] == np.arange(len(sizes))))
        assumed_variance = chances[block] @ chances.T - chances[block] ** 2 @ (chances**2).T
        true_variance = variances[block] @ variances.T
        lost_overlap = repulsion[block] @ repulsion.T * (group[block, None] == group)
        is_test = (num_pairs > 0) & (true_variance > 0) & (assumed_variance > 0)
        assumed_std = np.sqrt(assumed_variance[is_test])
        shifts = -lost_overlap[is_test] / assumed_std
        spreads = np.sqrt(true_variance[is_test]) / assumed_std
        alarms += tail_rates(levels, shifts, spreads) @ num_pairs[is_test]
        worst_shift = min(worst_shift, shifts.min(initial=0))
    return alarms / max(len(rows) * (len(rows) - 1), 1), worst_shift
