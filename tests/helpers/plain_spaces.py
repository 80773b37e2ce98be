"""Sets of 0/1 matrices that are given by masks and sums, in NumPy that shares no library code."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

MOST_STATES = 2**16


class Sums(NamedTuple):
    """Some sums of cells, and the range that each must lie in."""

    members: sparse.csr_array  # (sum, cell)
    least: np.ndarray
    most: np.ndarray


def _members(labels):
    """Return the matrix that adds up the cells which share a label."""
    _, numbers = np.unique(labels.ravel(), return_inverse=True)
    return sparse.csr_array((np.ones(labels.size, np.int16), (numbers, np.arange(labels.size))))


def kept_sums(matrix, row_labels, col_labels):
    """The cells that share both their labels keep the sum that they have in this matrix."""
    members = _members(np.add.outer(row_labels * (col_labels.max() + 1), col_labels))
    values = members @ matrix.ravel()
    return Sums(members, values, values)


def kept_total(matrix, symmetric):
    """The number of ties is this matrix's. An undirected tie counts once, and so does a loop."""
    counted = np.ones(matrix.shape, np.int16)
    members = sparse.csr_array((np.triu(counted) if symmetric else counted).reshape(1, -1))
    total = members @ matrix.ravel()
    return Sums(members, total, total)


def capped_sums(shape, axis, cap):
    """No row (for axis 0) or column (for axis 1) has more than `cap` ones."""
    members = _members(np.indices(shape)[axis])
    return Sums(members, np.zeros(shape[axis], int), np.full(shape[axis], cap))


class Space(NamedTuple):
    """The matrices that lie between two others and have certain sums."""

    lowest: np.ndarray
    highest: np.ndarray
    symmetric: bool
    sums: list[Sums]

    @classmethod
    def of(cls, shape, kind, sums, allowed=None, present=None, loops=False):
        lowest = np.zeros(shape, bool) if present is None else present
        highest = np.ones(shape, bool) if allowed is None else allowed
        if kind != "bipartite" and not loops:
            highest = highest & ~np.eye(shape[0], dtype=bool)
        return cls(lowest, highest, kind == "undirected", sums)

    def assert_holds(self, matrices):
        assert (matrices >= self.lowest).all(), "a draw lacks a cell that is held at one"
        assert (matrices <= self.highest).all(), "a draw has a loop, a double tie or a barred cell"
        if self.symmetric:
            assert (matrices == matrices.mT).all(), "a draw is not symmetric"
        for members, least, most in self.sums:
            found = (members @ matrices.reshape(len(matrices), -1).T).T
            wrong = ((found < least) | (found > most)).any(1)
            assert not wrong.any(), f"{wrong.sum()} of {len(wrong)} draws have the wrong sums"

    def members(self):
        """Return every matrix of the space, or None if there are too many to list.

        The free cells are set in turn, and a matrix is dropped once one of its sums cannot be met.
        """
        free = self.highest & ~self.lowest
        undecided = free.copy()
        found = self.lowest[None]
        for i, j in np.argwhere(np.triu(free) if self.symmetric else free):
            cells = ([i, j], [j, i]) if self.symmetric else (i, j)
            undecided[cells] = False
            with_one = found.copy()
            with_one[:, *cells] = True
            found = np.concatenate([found, with_one])
            for members, least, most in self.sums:
                so_far = (members @ found.reshape(len(found), -1).T).T
                to_come = members @ undecided.ravel()
                found = found[((so_far <= most) & (so_far + to_come >= least)).all(1)]
            if len(found) > MOST_STATES:
                return None
        return found


def joined_by_switches(states, seen, symmetric):
    """Mark the states that switches along rectangles lead to from those numbered in `seen`."""
    cells = states.reshape(len(states), -1).astype(np.float32)
    distances = cells @ (1 - cells).T + (1 - cells) @ cells.T
    _, parts = csgraph.connected_components(distances == (8 if symmetric else 4))
    return np.isin(parts, parts[seen])


def greatest_entropy(states, scores=None):
    """Return the cells' chances under the maximum-entropy law with the sums of these matrices.

    A cell that they all agree on is forced. The others' log-odds are a number for the row plus one
    for the column, which Newton's method finds, plus any score.
    """
    chances = states.mean(0)
    rows, cols = np.nonzero(states.any(0) & ~states.all(0))
    design = np.c_[np.eye(chances.shape[0])[rows], np.eye(chances.shape[1])[cols]]
    wanted = chances[rows, cols] @ design
    fitted = np.full(len(rows), 0.5) if scores is None else special.expit(scores[rows, cols])
    for _ in range(50):
        curvature = design.T * (fitted * (1 - fitted)) @ design
        step = np.linalg.lstsq(curvature, wanted - fitted @ design, rcond=1e-10)[0]
        change = design @ step
        fitted = special.expit(special.logit(fitted) + change / abs(change).max(initial=1))
    np.testing.assert_allclose(fitted @ design, wanted, atol=1e-9)
    chances[rows, cols] = fitted
    return chances
