"""Blocks of nodes, such as classrooms, between which there can be no tie."""

from collections.abc import Iterator

import numpy as np

from jaxsamp.core.aliases import AnyArray, Ints, Shape
from jaxsamp.core.pytrees import pytree, static


@pytree
class Blocks:
    """The block of each node. A bipartite graph's first side comes first."""

    codes: AnyArray  # (node,)
    attribute: str = static()  # the name of the one that gave them

    def __str__(self) -> str:
        return f'blockdiag("{self.attribute}")'

    def within(self, shape: Shape) -> AnyArray:
        """Return the mask of the cells whose two ends are in one block."""
        rows, cols = shape
        return self.codes[:rows, None] == self.codes[None, -cols:]

    def each(self, shape: Shape) -> Iterator[tuple[Ints, Ints]]:
        """Yield each block's rows and columns."""
        rows, cols = shape
        codes = np.asarray(self.codes)
        for code in np.unique(codes):
            yield np.flatnonzero(codes[:rows] == code), np.flatnonzero(codes[-cols:] == code)
