"""The distinct results among very many pairs, and which pair has which."""

from typing import NamedTuple, Protocol

import numpy as np

from jaxsamp.core.aliases import Bools, Floats, Ints


class Outcomes(NamedTuple):
    """Pairs with the same null law and the same count share one."""

    observed: Floats
    mean: Floats
    std: Floats
    p_value: Floats
    unmatched: Bools  # no draw was as extreme
    counts: Ints  # the pairs that it is a test of: none, if it cannot vary

    @property
    def effect_size(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.counts > 0, (self.observed - self.mean) / self.std, 0)


class Finder(Protocol):
    def outcomes_of(self, rows: Ints) -> Ints:
        """(row, every row): the number of each pair's outcome. Only later rows' are read."""
