"""Finding the equal rows of a long table."""

import numpy as np

from jaxsamp.core.aliases import Floats, Ints

_ODD_MIXER = np.uint64(0x9E3779B97F4A7C15)


def distinct_rows(rows: Floats) -> tuple[Floats, Ints]:
    """Return the distinct rows, and each row's place among them.

    A hash of the rows' bits sorts far faster than they do.
    """
    hashes = np.zeros(len(rows), np.uint64)
    for column in (rows + 0.0).T:  # −0 is 0
        hashes = (hashes ^ np.ascontiguousarray(column).view(np.uint64)) * _ODD_MIXER
        hashes ^= hashes >> np.uint64(32)
        hashes *= _ODD_MIXER
    _, first, places = np.unique(hashes, return_index=True, return_inverse=True)
    if np.array_equal(rows[first][places], rows):
        return rows[first], places
    distinct, places = np.unique(rows, axis=0, return_inverse=True)
    return distinct, places.ravel()
