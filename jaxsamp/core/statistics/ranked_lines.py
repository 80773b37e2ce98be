"""The order of a matrix's lines by their sums, which all its edge lists share."""

import numpy as np

from jaxsamp.core.aliases import AnyArray, Ints, Kind
from jaxsamp.core.padding import padded_shape
from jaxsamp.core.pytrees import pytree, static


@pytree
class RankedLines:
    """The lines' ranks. They cover the padded shape, so that one program serves many shapes."""

    ranks: tuple[AnyArray, AnyArray]  # each row's and each column's place by falling sum
    light: int = static()  # the side, 0 for rows, with fewer pairs of ones that share a line
    kind: Kind = static()

    @classmethod
    def of(cls, rows: Ints, cols: Ints, kind: Kind) -> "RankedLines":
        num_rows, num_cols = padded_shape((len(rows), len(cols)))
        ranks = _ranks(rows, num_rows), _ranks(cols, num_cols)
        return cls(ranks, int(cols @ cols < rows @ rows), kind)


def _ranks(sums: Ints, length: int) -> Ints:
    padded = np.pad(sums, (0, length - len(sums)))
    return (-padded).argsort(stable=True).argsort().astype(np.int32)
