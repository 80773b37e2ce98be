"""Matrices and graph models on which a chain is easily fooled, with exact answers where known."""

import numpy as np
from scipy import special

import jaxsamp as js
from jaxsamp import terms


def generalists(size, empty_columns=0):
    """Nearly full rows over nearly empty ones."""
    one = np.eye(size, dtype=bool)
    return np.pad(np.r_[~one, one], ((0, 0), (0, empty_columns)))


def mean_unused_columns(size):
    """Of the columns of `generalists` that no nearly empty row uses.

    A column that k of them use is missed by k of the others, so the uses weigh 1 / k!**2.
    """
    weights, ways = special.factorial(np.arange(size + 1)) ** -2.0, np.ones(1)
    for _ in range(size - 1):
        ways = np.convolve(ways, weights)[: size + 1]
    return size * ways[size] / np.convolve(ways, weights)[size]


def shifts(size):
    """(j − i) mod size."""
    return (np.arange(size) - np.arange(size)[:, None]) % size


def band(size, width):
    """Permutations that shift by less than `width`. Short moves cannot change the mean shift."""
    return js.FixedMargins([1] * size, [1] * size, allowed=shifts(size) < width)


def reciprocity(size, edges, mutual):
    return js.ERGM(size, [terms.edges(), terms.mutual()], [edges, mutual], directed=True)


def dyad_law(edges, mutual):
    """Of no arc, one way, the other way, and both."""
    return special.softmax([0, edges, edges, 2 * edges + mutual])
