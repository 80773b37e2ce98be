"""Which axes of a statistic have an entry for each row, or each column, and so take their labels.

A built-in statistic declares its axes. Those of a caller's function must be inferred, and a length
that happens to match shows nothing. Three kinds of evidence do, in this order: whether the entries
move with the lines when those are reordered; whether the axis grows with a larger matrix; and, for
a function that can take no other shape, where its program gets that axis from.
"""

import itertools
from collections.abc import Callable

import jax
import numpy as np

from jaxsamp.core.aliases import HostArray, Ints, Shape, StatisticFunction
from jaxsamp.core.inputs.alignment import nodes_of
from jaxsamp.core.inputs.labelled import LabelledMatrix, labels_of
from jaxsamp.core.statistics.axis_origins import axis_origins
from jaxsamp.core.statistics.statistic import COLUMNS, ROWS, Axis

Sides = tuple[int, ...]  # the matrix's axes that list one set of lines: both, for a graph


def labelled_axes(declared: tuple[Axis, ...], data: LabelledMatrix) -> tuple[Axis, ...]:
    """Give a statistic's axes of rows and of columns the data's labels."""
    lines = list(_lines_of(data).values())
    labelled = {ROWS: lines[0], COLUMNS: lines[-1]}
    return tuple(labelled.get(axis, axis) for axis in declared)


def inferred_axes(
    data: LabelledMatrix,
    value: HostArray,
    evaluate: Callable[[LabelledMatrix], HostArray],
    of_matrix: StatisticFunction | None,
) -> tuple[Axis, ...]:
    """Find the axes of a caller's function.

    Args:
        data: The matrix that is tested.
        value: The function's value for it.
        evaluate: This gives the value for another matrix of that shape.
        of_matrix: The function itself, unless it takes edge lists.
    """
    found = [Axis("entry")] * value.ndim
    for sides, lines in _lines_of(data).items():
        count = len(lines.labels or ())
        candidates = [axis for axis, size in enumerate(value.shape) if size == count > 0]
        if not candidates:
            continue
        explanations = _moving_axes(data, sides, candidates, value, evaluate)
        if len(explanations) != 1:
            growing = set() if of_matrix is None else _growing_axes(data.shape, sides, of_matrix)
            explanations = _narrowed(explanations, growing)
        for axis in max(explanations, key=len) & set(candidates):
            found[axis] = lines
    return tuple(found)


def _lines_of(data: LabelledMatrix) -> dict[Sides, Axis]:
    if data.kind != "bipartite":
        return {(0, 1): Axis("node", nodes_of(labels_of(data)))}
    return {(0,): Axis("row", data.row_labels), (1,): Axis("column", data.col_labels)}


def _narrowed(explanations: list[set[int]], growing: set[int]) -> list[set[int]]:
    """Keep the sets of axes that also grow; failing that, the axes that all the sets share."""
    if not explanations:
        return [growing]
    return [axes for axes in explanations if axes <= growing] or [set.intersection(*explanations)]


def _moving_axes(
    data: LabelledMatrix,
    sides: Sides,
    axes: list[int],
    value: HostArray,
    evaluate: Callable[[LabelledMatrix], HostArray],
) -> list[set[int]]:
    """List each set of axes whose reordering explains what a reordering of the lines does."""
    subsets = [set(x) for size in range(len(axes) + 1) for x in itertools.combinations(axes, size)]
    count = data.shape[sides[0]]
    shuffled = np.random.default_rng(0).permutation(count - 1)
    shuffled = shuffled[::-1] if (shuffled == np.arange(count - 1)).all() else shuffled
    rounding = 1e-4 * np.abs(np.nan_to_num(value.astype(float), posinf=0, neginf=0)).max()
    for order in (np.roll(np.arange(count), 1), np.r_[shuffled, count - 1]):
        moved = evaluate(LabelledMatrix(_taken(data.values, order, sides), kind=data.kind))
        subsets = [
            subset
            for subset in subsets
            if np.allclose(moved, _taken(value, order, tuple(subset)), 0, rounding, equal_nan=True)
        ]
    return subsets


def _growing_axes(shape: Shape, sides: Sides, statistic: StatisticFunction) -> set[int]:
    larger = tuple(size + (side in sides) for side, size in enumerate(shape))
    try:
        value = jax.eval_shape(lambda x: statistic(x), jax.ShapeDtypeStruct(larger, np.float32))
    except Exception:  # of any kind: it was written for one shape
        origins = axis_origins(statistic, shape)
        return {axis for axis, origin in enumerate(origins) if origin in sides}
    return {axis for axis, size in enumerate(value.shape) if size == larger[sides[0]]}


def _taken(values: HostArray, order: Ints, axes: tuple[int, ...]) -> HostArray:
    for axis in axes:
        values = values[(slice(None),) * axis + (order,)]
    return values
