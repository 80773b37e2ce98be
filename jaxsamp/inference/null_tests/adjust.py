"""Adjusting the p-values of an array statistic for their number."""

from collections.abc import Callable

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, Floats

Rule = Callable[[Floats, AnyArray], Floats]


def holm(ascending: Floats, counts: AnyArray) -> Floats:
    not_below = counts[::-1].cumsum()[::-1]
    return np.maximum.accumulate(ascending * not_below)


def benjamini_hochberg(ascending: Floats, counts: AnyArray) -> Floats:
    scaled = ascending * (counts.sum() / counts.cumsum())
    return np.minimum.accumulate(scaled[::-1])[::-1]


def adjusted(rule: Rule, p_values: Floats, counts: AnyArray) -> Floats:
    """Each p-value stands for `counts` tests. One that stands for none is left as it is."""
    tested = np.flatnonzero(counts)
    order = tested[p_values[tested].argsort()]
    result = np.array(p_values, float)
    result[order] = np.minimum(rule(p_values[order], counts[order].astype(float)), 1)
    return result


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

    def adjust(self, rule: Rule) -> Floats:
        flat = adjusted(rule, np.ravel(self.p_value), np.ravel(self.members))
        found = flat.reshape(self.p_value.shape)
        return np.triu(found) + np.triu(found, 1).T if self.symmetric else found


def _is_symmetric(x: Floats) -> bool:
    square = x.ndim == 2 and x.shape[0] == x.shape[1] > 1
    return square and np.allclose(x, x.T, rtol=1e-6, atol=0, equal_nan=True)
