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
_SLICED_BIT = 0.013  # for each bit of each one, and each other one in its line,
_SLICED_OVERHEAD = 4  # besides as much as this many others would cost
_PACKED_SWEEPS = 35
_LIST_SWEEPS = 20  # if no exchange is ever blocked


def list_kernel(rows: Ints, cols: Ints, kind: Kind) -> ListKernel:
    """The cheaper of the two. They make the same moves, and so need about as many sweeps."""
    if kind == "undirected" or rows.sum() > _MOST_SLICED_EDGES:
        return "hashed"
    return "sliced" if _sliced_sweep(rows, cols) < _HASHED_EDGE * max(rows.sum(), 1) else "hashed"


def packed_sweep(shape: Shape) -> float:
    return _PACKED_CELL * math.prod(padded_shape(shape))


def packed_draw(shape: Shape) -> float:
    return _PACKED_SWEEPS * packed_sweep(shape)


def list_sweep(rows: Ints, cols: Ints, kind: Kind) -> float:
    if list_kernel(rows, cols, kind) == "sliced":
        return _sliced_sweep(rows, cols)
    return _HASHED_EDGE * int(rows.sum()) / (2 if kind == "undirected" else 1)


def list_draw(rows: Ints, cols: Ints, kind: Kind) -> float:
    """The slowest line is the heaviest, since it already holds much of what it is offered."""
    vacant = min(_vacancy(rows.max(), cols), _vacancy(cols.max(), rows))
    return _LIST_SWEEPS / vacant * list_sweep(rows, cols, kind)


def _sliced_sweep(rows: Ints, cols: Ints) -> float:
    squares, crossing = min((int(rows @ rows), len(cols)), (int(cols @ cols), len(rows)))
    return _SLICED_BIT * crossing.bit_length() * (squares + _SLICED_OVERHEAD * int(rows.sum()))


def _vacancy(line_sum: int, crossing_sums: Ints) -> float:
    """Roughly the chance that a line lacks the crossing line of a random one."""
    shares = crossing_sums / max(crossing_sums.sum(), 1)
    return max(float(shares @ np.exp(-line_sum * shares)), 1e-3)
