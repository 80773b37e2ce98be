"""The exact laws of the columns that two rows share.

Each gives (pair, count) probabilities in float64. They are sums of positive terms, so both tails
keep their digits however small they are.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxsamp.core.aliases import Floats, HostArray, Ints


class OverlapLaw(NamedTuple):
    masses: Floats  # the last of each pair's is of that count or more
    mean: Floats
    variance: Floats


def poisson_binomial(first: HostArray, second: HostArray, width: int) -> OverlapLaw:
    """Return the law for independent cells, from their (pair, column) probabilities."""
    both = np.ascontiguousarray((first * second).T)
    masses = np.zeros((width, len(first)))
    masses[0] = 1
    for chance in both[both.any(1)]:
        moved = masses[:-1] * chance
        masses[:-1] *= 1 - chance
        masses[1:] += moved
    return OverlapLaw(masses.T, both.sum(0), (both * (1 - both)).sum(0))


def hypergeometric(sizes: Ints, first: HostArray, second: HostArray, width: int) -> OverlapLaw:
    """Return the law for rows whose (pair, stratum) ones fall at random in strata of `sizes`."""
    masses: Floats = np.zeros((len(first), width))
    masses[:, 0] = 1
    for size, ones, others in zip(sizes, first.T[..., None], second.T[..., None], strict=True):
        counts = np.arange(np.minimum(ones, others).max() + 1)
        ways = _log_choose(ones, counts) + _log_choose(size - ones, others - counts)
        masses = _sum_of_two(masses, np.exp(ways - _log_choose(size, others)))
    means = first * (second / sizes)
    shrinking = (sizes - first) / sizes * (sizes - second) / np.maximum(sizes - 1, 1)
    return OverlapLaw(masses, means.sum(1), (means * shrinking).sum(1))


def _log_choose(total: HostArray, chosen: HostArray) -> Floats:
    possible = (chosen >= 0) & (chosen <= total)
    chosen = np.where(possible, chosen, 0)
    logs = special.gammaln(total + 1) - special.gammaln(chosen + 1)
    logs -= special.gammaln(total - chosen + 1)
    return np.where(possible, logs, -np.inf)


def _sum_of_two(masses: Floats, others: Floats) -> Floats:
    width = masses.shape[1]
    others = np.pad(others, ((0, 0), (0, max(width - others.shape[1], 0))))
    at_least = others[:, ::-1].cumsum(1)[:, ::-1]
    total = np.zeros_like(masses)
    for count in np.flatnonzero(masses.any(0)):
        room = width - 1 - count
        total[:, count:-1] += masses[:, count, None] * others[:, :room]
        total[:, -1] += masses[:, count] * at_least[:, room]
    return total
