"""Random matrices, masks and strata, with the structures planted that chance would seldom make.

A new structure is a function, and its entry in `STRUCTURES`.
"""

from typing import NamedTuple

import numpy as np


def three_cycle(rng, matrix, rows, cols):
    """Make a one-way triangle, and leave its nodes' other arcs as they are."""
    matrix[np.ix_(rows[:3], cols[:3])] = np.roll(np.eye(3, dtype=bool), 1, 1)


def three_cycle_apart(rng, matrix, rows, cols):
    matrix[rows[:3]] = False
    matrix[:, cols[:3]] = False
    three_cycle(rng, matrix, rows, cols)


def three_cycle_among_isolates(rng, matrix, rows, cols):
    matrix[:] = False
    three_cycle(rng, matrix, rows, cols)


def three_cycle_of_twins(rng, matrix, rows, cols):
    twins(rng, matrix, rows, cols)
    three_cycle(rng, matrix, rows, cols)


def two_three_cycles(rng, matrix, rows, cols):
    three_cycle_of_twins(rng, matrix, rows, cols)
    if min(matrix.shape) >= 6:
        three_cycle_of_twins(rng, matrix, rows[3:], cols[3:])


def twins(rng, matrix, rows, cols):
    matrix[rows[:3]] = matrix[rows[0]]
    matrix[:, cols[:3]] = matrix[:, cols[:1]]


def two_by_two_identity(rng, matrix, rows, cols):
    matrix[np.ix_(rows[:2], cols[-2:])] = np.eye(2, dtype=bool)


def full_and_empty_lines(rng, matrix, rows, cols):
    matrix[rows[0]] = rng.random() < 0.5
    matrix[:, cols[-1]] = rng.random() < 0.5


def perfect_matching(rng, matrix, rows, cols):
    """Pair the lines off. In a graph with an odd number of nodes, one is left out."""
    places = np.arange(min(matrix.shape) // 2 * 2)
    matrix[:] = False
    matrix[rows[places], cols[places ^ 1]] = True


def nothing_planted(rng, matrix, rows, cols):
    pass


THREE_CYCLES = [
    three_cycle,
    three_cycle_apart,
    three_cycle_among_isolates,
    three_cycle_of_twins,
    two_three_cycles,
]
STRUCTURES = [
    *THREE_CYCLES,
    twins,
    two_by_two_identity,
    full_and_empty_lines,
    perfect_matching,
    nothing_planted,
]
MASKS = ["allowed", "present", "allowed and present", "long cycles"]


class Data(NamedTuple):
    """A matrix, with its masks and its strata as keywords."""

    matrix: np.ndarray
    masks: dict[str, np.ndarray]
    strata: dict[str, np.ndarray]
    tags: dict[str, str]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_data(rng, shape, kind, *, masks=MASKS, loops=False, takes_strata=False):
    """Plant a structure in a random background, at the first lines of a random order.

    One time in three there is one of the `masks`. If the model takes strata, it mostly gets some.
    """
    rows = rng.permutation(shape[0])
    cols = rng.permutation(shape[1]) if kind == "bipartite" else rows
    matrix = _background(rng, shape)
    structure = pick(rng, STRUCTURES + THREE_CYCLES if kind == "directed" else STRUCTURES)
    if min(shape) < 3:
        structure = pick(rng, [full_and_empty_lines, nothing_planted])
    structure(rng, matrix, rows, cols)
    if max(shape) < 100 and rng.random() < 0.15:
        matrix = ~matrix

    strata = _strata(rng, rows, cols, kind) if takes_strata and rng.random() < 0.6 else {}
    if strata and rng.random() < 0.8:
        # Each block is a problem of its own, so a structure counts even if only its block has it.
        row_groups, col_groups = groups_of(shape, kind, strata)
        block = np.outer(row_groups == row_groups[rows[0]], col_groups == col_groups[cols[0]])
        matrix = np.where(block, matrix, rng.random(shape) < min(0.5, 4 / max(shape)))

    mask = pick(rng, masks) if rng.random() < 1 / 3 else "none"
    held = rng.random(shape) < rng.uniform(0.05, 0.4)
    if mask == "long cycles":
        ring, held = _ring(rng, rows, cols, kind)
        matrix = np.where(held, matrix, ring)
    if kind == "undirected":
        matrix = np.triu(matrix) | np.triu(matrix).T
        held = np.triu(held) | np.triu(held).T
    if kind != "bipartite" and not loops:
        np.fill_diagonal(matrix, False)
    given = {}
    if mask not in ("none", "present"):
        given["allowed"] = matrix | ~held
    if mask not in ("none", "allowed"):
        given["present"] = matrix & held
    tags = {"structure": structure.__name__, "mask": mask, "strata": " and ".join(strata) or "none"}
    return Data(matrix, given, strata, tags)


def groups_of(shape, kind, strata):
    """Return the group of each row and of each column."""
    rows = strata.get("row_strata", np.zeros(shape[0], int))
    cols = strata.get("col_strata", np.zeros(shape[1], int))
    return rows, rows if kind == "undirected" else cols


def _background(rng, shape):
    """Return an empty, a sparse, a half full or a nested matrix. A large one is always sparse."""
    if max(shape) >= 100:
        return rng.random(shape) < pick(rng, [0.3, 1, 2]) / max(shape)
    if rng.random() < 0.1:
        return np.add.outer(*(rng.random(side) for side in shape)) < 1
    return rng.random(shape) < pick(rng, [0, 0.15, 0.3, 0.3, 0.5, 0.5])


def _ring(rng, rows, cols, kind):
    """Return the ones of one long alternating cycle, and a mask of the cells that are off it."""
    ones = np.zeros((len(rows), len(cols)), bool)
    zeros = ones.copy()
    length = min(len(rows), len(cols), 8)
    if kind == "undirected":
        nodes = rows[: length // 2 * 2]
        ones[nodes[::2], nodes[1::2]] = True
        zeros[nodes[1::2], np.roll(nodes[::2], -1)] = True
        return ones | ones.T, ~(ones | zeros | ones.T | zeros.T)
    ones[rows[:length], np.roll(cols[:length], 1)] = True
    zeros[rows[:length], np.roll(cols[:length], 2)] = True
    return ones, ~(ones | zeros)


def _strata(rng, rows, cols, kind):
    sides = pick(rng, ["rows", "columns", "both", "both alike", "both alike"])
    row_groups = _groups(rng, rows)
    col_groups = _groups(rng, cols)
    if kind == "undirected" or sides == "rows":
        return {"row_strata": row_groups}
    if sides == "columns":
        return {"col_strata": col_groups}
    if sides == "both alike" and kind == "directed":
        col_groups = row_groups
    return {"row_strata": row_groups, "col_strata": col_groups}


def _groups(rng, lines):
    """Return two or more groups, which may keep the planted lines together or hold one line."""
    groups = rng.integers(pick(rng, [1, 2, 2, 3]), size=len(lines))
    if rng.random() < 0.8:
        groups[lines[:3]] = pick(rng, [0, 3])
    if rng.random() < 0.2 or len(set(groups)) == 1:
        groups[lines[-1]] = 4
    return groups
