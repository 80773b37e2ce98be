"""Rows and columns of a table of counts that look like measurements, and not like the others.

A year, a latitude or a sampling effort has a value everywhere. So does a very common species, but
its counts are uneven, and of a size with those of the next commonest. The limits below lie beyond
what such species reach in 60 webs of the Web of Life and in vegan's data sets.
"""

import numpy as np

from jaxsamp.core.aliases import Floats

_LEAST_LENGTH = 3
_MOST_FILL = 0.6  # of a sparse table
_LARGE = 12  # times the usual count, in every cell
_TOWERING = 3  # times the greatest of the other counts, in the usual cell
_MOSTLY = 0.87
_EVEN = 2.5  # the greatest value over the least
_EVEN_IF_LONG = 4
_LONG = 10
_NEARLY_CONSTANT = 1.2
_MOST_WITH_DECIMALS = 1 / 3


def unlike_lines(amounts: Floats) -> dict[int, str]:
    """Return the numbers of the suspect lines of a (line, place) table, each with the reason."""
    num_lines, length = amounts.shape
    is_full = (amounts > 0).all(1) & (amounts != 1).any(1)
    if length < _LEAST_LENGTH or num_lines < 2 or not is_full.any():
        return {}
    counted = amounts[amounts > 0] if is_full.all() else amounts[~is_full]
    usual = float(np.median(counted[counted > 0])) if counted.any() else 1.0
    has_decimals = (amounts % 1 != 0).any(1)
    is_sparse = not is_full.all() and (counted > 0).mean() <= _MOST_FILL

    def reason(line: int) -> str | None:
        values = amounts[line]
        spread = values.max() / values.min()
        if has_decimals[line] and has_decimals.mean() <= _MOST_WITH_DECIMALS:
            return "has decimals and no zeros, among whole numbers"
        if values.min() >= _LARGE * usual and (is_sparse or spread < _NEARLY_CONSTANT):
            return "is far larger than the rest throughout"
        if not is_sparse:
            return None
        if values.min() >= 2 and spread <= (_EVEN_IF_LONG if length >= _LONG else _EVEN):
            return "has no zeros and even values, in a sparse table"
        ratios = values / np.maximum(counted.max(0), usual)
        if np.mean(values >= counted.max(0)) >= _MOSTLY and np.median(ratios) >= _TOWERING:
            return "has no zeros, and is larger than the rest nearly throughout"
        return None

    reasons = {line: reason(line) for line in np.flatnonzero(is_full).tolist()}
    return {line: why for line, why in reasons.items() if why is not None}
