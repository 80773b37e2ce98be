"""Which axes of a statistic have an entry for each row, or each column, and so take their labels.

A length that happens to match shows nothing. Three kinds of evidence do, in this order: whether
the entries move with the lines when those are reordered; whether the axis grows with a larger
matrix; and, for a statistic that can take no other shape, where its program gets that axis from.
"""

import itertools
from collections.abc import Callable

import jax
import numpy as np

from jaxsamp.core.aliases import HostArray, Ints, Shape, StatisticFunction
from jaxsamp.core.inputs.alignment import nodes_of
from jaxsamp.core.inputs.labelled import LabelledMatrix, Names, labels_of
from jaxsamp.core.statistics.axis_origins import axis_origins
from jaxsamp.core.statistics.padded_forms import padded_form

Sides = tuple[int, ...]  # the matrix's axes that list one set of lines: both, for a graph


def axis_labels(
    data: LabelledMatrix,
    statistic: StatisticFunction,
    value: HostArray,
    evaluate: Callable[[LabelledMatrix], HostArray],
    takes_matrices: bool,
) -> tuple[Names | None, ...]:
    """`value` is what `evaluate` gives for the data."""
    sets: dict[Sides, Names | None] = {(0,): data.row_labels, (1,): data.col_labels}
    if data.kind != "bipartite":
        sets = {(0, 1): nodes_of(labels_of(data))}
    if (form := padded_form(statistic)) is not None:
        return (form.entries or sets.get((0,), sets.get((0, 1))),) * value.ndim
    found: list[Names | None] = [None] * value.ndim
    for sides, names in sets.items():
        axes = [axis for axis, size in enumerate(value.shape) if names and size == len(names)]
        if not axes:
            continue
        follow = _moving_axes(data, sides, axes, value, evaluate)
        if follow is None or len(follow) > 1:
            others = _growing_axes(data.shape, sides, statistic) if takes_matrices else set()
            follow = [each for each in follow or [others] if each <= others] or [
                set.intersection(*follow or [others])
            ]
        for axis in max(follow, key=len) & set(axes):
            found[axis] = names
    return tuple(found)


def _moving_axes(
    data: LabelledMatrix,
    sides: Sides,
    axes: list[int],
    value: HostArray,
    evaluate: Callable[[LabelledMatrix], HostArray],
) -> list[set[int]] | None:
    """Each set of axes whose reordering would explain what a reordering of the lines does."""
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
    return subsets or None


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
