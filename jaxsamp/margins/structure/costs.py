"""What each kernel is expected to cost, from the sums alone.

The figures are nanoseconds on one CPU core, for one chain. Only their ratios matter, and only for
speed: a pilot decides how long the chosen kernel runs.
"""

import math
from typing import Literal, TypeAlias

import numpy as np

from jaxsamp.core.aliases import Ints, Kind, Shape
from jaxsamp.core.padding import padded_shape

ListKernel: TypeAlias = Literal["sliced", "hashed"]

TILE = 64  # places of a sliced list that are compared at once
_MOST_SLICED_EDGES = 2**17  # past this, a group of a hundred chains takes too much memory
_PACKED_CELL = 0.15
_HASHED_EDGE = 25.0
_SLICED_BIT = 0.013  # to compare one bit of a one with another one in its line
_SLICED_OVERHEAD = 4  # a one's other work costs as much as this many comparisons
_PACKED_SWEEPS = 35
_LIST_SWEEPS = 20  # if no exchange is ever blocked


def list_kernel(rows: Ints, cols: Ints, kind: Kind) -> ListKernel:
    """Return the cheaper list kernel. Both make the same moves, so they need as many sweeps."""
    if kind == "undirected" or rows.sum() > _MOST_SLICED_EDGES:
        return "hashed"
    hashed_sweep = _HASHED_EDGE * max(rows.sum(), 1)
    return "sliced" if _sliced_sweep(rows, cols) < hashed_sweep else "hashed"


def packed_sweep(shape: Shape) -> float:
    return _PACKED_CELL * math.prod(padded_shape(shape))


def packed_draw(shape: Shape) -> float:
    return _PACKED_SWEEPS * packed_sweep(shape)


def list_sweep(rows: Ints, cols: Ints, kind: Kind) -> float:
    if list_kernel(rows, cols, kind) == "sliced":
        return _sliced_sweep(rows, cols)
    ones_an_edge = 2 if kind == "undirected" else 1
    return _HASHED_EDGE * int(rows.sum()) / ones_an_edge


def list_draw(rows: Ints, cols: Ints, kind: Kind) -> float:
    """Return the expected cost of one draw by edge lists.

    The slowest line is the heaviest, since it already holds much of what it is offered.
    """
    vacant = min(_vacancy(rows.max(), cols), _vacancy(cols.max(), rows))
    return _LIST_SWEEPS / vacant * list_sweep(rows, cols, kind)


def _sliced_sweep(rows: Ints, cols: Ints) -> float:
    along_rows = (int(rows @ rows), len(cols))
    along_cols = (int(cols @ cols), len(rows))
    pairs_in_lines, num_crossing = min(along_rows, along_cols)
    comparisons = pairs_in_lines + _SLICED_OVERHEAD * int(rows.sum())
    return _SLICED_BIT * num_crossing.bit_length() * comparisons


def _vacancy(line_sum: int, crossing_sums: Ints) -> float:
    """Estimate the chance that a line has a zero where it crosses the line of a random one."""
    shares = crossing_sums / max(crossing_sums.sum(), 1)
    return max(float(shares @ np.exp(-line_sum * shares)), 1e-3)
