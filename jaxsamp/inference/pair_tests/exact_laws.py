"""The exact laws of the columns that two rows share.

Each gives (pair, count) probabilities in float64. No step subtracts two numbers that are close, so
both tails keep their digits however small they are.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from jaxsamp.core.aliases import Bools, Floats, HostArray, Ints

_LEAST_ALIKE = 4  # fewer equal columns than this are quicker to add one by one
_LEAST_WIDTH = 16  # and so are all the columns, if fewer counts than this are wanted
_NEGLIGIBLE = 1e-17  # a term of a tail, relative to the sum of those before it


class OverlapLaw(Protocol):
    """The law of an overlap, for pairs of rows that are described by (pair, trait) arrays."""

    def moments(self, first: HostArray, second: HostArray) -> tuple[Floats, Floats]:
        """Return each pair's mean and variance."""

    def masses(self, first: HostArray, second: HostArray, width: int) -> Floats:
        """Return the (pair, count) probabilities. The last is that of its count or more."""

    def most(self, first: HostArray, second: HostArray) -> Ints:
        """Return the greatest overlap that each pair can have."""


class PoissonBinomial(NamedTuple):
    """The law for independent cells. A row's traits are its chances in each sort of column."""

    sizes: Ints  # the number of columns of each sort

    def moments(self, first: HostArray, second: HostArray) -> tuple[Floats, Floats]:
        both = first * second
        return both @ self.sizes, (both * (1 - both)) @ self.sizes

    def most(self, first: HostArray, second: HostArray) -> Ints:
        return np.asarray((first * second > 0) @ self.sizes)

    def masses(self, first: HostArray, second: HostArray, width: int) -> Floats:
        both = np.ascontiguousarray((first * second).T)
        masses: Floats = np.zeros((width, len(first)))
        masses[0] = 1
        is_common = (self.sizes >= _LEAST_ALIKE) & (width >= _LEAST_WIDTH)
        if is_common.any():
            masses, is_sound = _by_ratios(both[is_common], self.sizes[is_common], width)
            again = np.zeros((width, np.count_nonzero(~is_sound)))
            again[0] = 1
            _add_columns(again, both[is_common][:, ~is_sound], self.sizes[is_common])
            masses[:, ~is_sound] = again
        _add_columns(masses, both[~is_common], self.sizes[~is_common])
        return masses.T


class Hypergeometric(NamedTuple):
    """The law for ones that fall at random in each stratum. A row's traits are its sums there."""

    sizes: Ints  # the number of columns in each stratum

    def moments(self, first: HostArray, second: HostArray) -> tuple[Floats, Floats]:
        sizes = self.sizes
        means = first * (second / sizes)
        shrinking = (sizes - first) / sizes * (sizes - second) / np.maximum(sizes - 1, 1)
        return means.sum(1), (means * shrinking).sum(1)

    def most(self, first: HostArray, second: HostArray) -> Ints:
        return np.asarray(np.minimum(first, second).sum(1))

    def masses(self, first: HostArray, second: HostArray, width: int) -> Floats:
        masses: Floats = np.zeros((len(first), width))
        masses[:, 0] = 1
        by_stratum = zip(self.sizes, first.T[..., None], second.T[..., None], strict=True)
        for size, ones, others in by_stratum:
            counts = np.arange(np.minimum(ones, others).max() + 1)
            ways = _log_choose(ones, counts) + _log_choose(size - ones, others - counts)
            masses = _sum_of_two(masses, np.exp(ways - _log_choose(size, others)))
        return masses


def _add_columns(masses: Floats, chances: Floats, sizes: Ints) -> None:
    """Add columns with (sort, pair) chances of being shared to (count, pair) masses, in place."""
    for chance, size in zip(chances, sizes, strict=True):
        if chance.any():
            stays = 1 - chance
            for _ in range(size):
                moved = masses[:-1] * chance
                masses[:-1] *= stays
                masses[1:] += moved


def _by_ratios(chances: Floats, sizes: Ints, width: int) -> tuple[Floats, Bools]:
    """Find (count, pair) masses in a time that follows the sorts of column, and not the columns.

    Let r be a column's odds, and π(s) its chance of being among the shared ones when there are s.
    Then P(s + 1) / P(s) = Σ r (1 − π(s)) / (s + 1), and π(s + 1) = r (1 − π(s)) P(s) / P(s + 1).
    Rounding errors shrink as long as every π is at most 1/2. Also returns for which pairs it was.
    """
    masses = np.zeros((width, chances.shape[1]))
    weights = sizes.astype(float)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        odds = chances / (1 - chances)
        log_mass = weights @ np.log1p(-chances)
        included = np.zeros_like(chances)
        is_sound = np.isfinite(log_mass) & (log_mass < 0)
        for count in range(sizes.sum() + 1):
            mass = np.exp(log_mass)
            masses[min(count, width - 1)] += mass
            gains = odds * (1 - included)
            ratio = weights @ gains / (count + 1)
            is_past_tail = (count >= width - 1) & (ratio < 1) & (mass <= _NEGLIGIBLE * masses[-1])
            if (is_past_tail | ~is_sound).all():
                break
            included = gains / ratio
            is_sound &= included.max(0) <= 0.5
            log_mass += np.log(ratio)
    return masses, is_sound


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
