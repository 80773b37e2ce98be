"""Adjusting the p-values of an array statistic for their number."""

from collections.abc import Callable

import numpy as np

from jaxsamp.core.aliases import Bools, Floats


def holm(ascending: Floats) -> Floats:
    return np.maximum.accumulate(ascending * np.arange(len(ascending), 0, -1))


def benjamini_hochberg(ascending: Floats) -> Floats:
    from scipy import stats  # slow to import

    return np.asarray(stats.false_discovery_control(ascending))


class Family:
    """The entries that count as separate tests.

    A square statistic that is symmetric in the data and under the null counts each pair once.
    An array's entries do not count if they are constant under the null, or have no p-value.
    """

    def __init__(self, observed: Floats, mean: Floats, constant: Bools, p_value: Floats) -> None:
        self.p_value = p_value
        self.members = ~np.isnan(p_value) & ~(constant & (observed.ndim > 0))
        self.symmetric = _is_symmetric(observed) and _is_symmetric(mean)
        if self.symmetric:
            self.members = np.triu(self.members)
        self.size = int(self.members.sum())

    def adjust(self, rule: Callable[[Floats], Floats]) -> Floats:
        if self.size <= 1:
            return np.array(self.p_value)
        raw = self.p_value[self.members]
        order = raw.argsort()
        adjusted = np.array(self.p_value)
        adjusted[self.members] = np.minimum(rule(raw[order]), 1)[order.argsort()]
        if self.symmetric:
            adjusted = np.triu(adjusted) + np.triu(adjusted, 1).T
        return adjusted


def _is_symmetric(x: Floats) -> bool:
    square = x.ndim == 2 and x.shape[0] == x.shape[1] > 1
    return square and np.allclose(x, x.T, rtol=1e-6, atol=0, equal_nan=True)
