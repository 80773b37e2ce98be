"""Which line of a table of tests belongs to which pair of rows.

Pairs with the same null law and the same count share one line, so that very many pairs need few.
"""

from typing import Protocol

from jaxsamp.core.aliases import Ints


class PairIndex(Protocol):
    def lines_of(self, rows: Ints) -> Ints:
        """Return each pair's line, as (row, every row). Only the later rows' entries are read."""
