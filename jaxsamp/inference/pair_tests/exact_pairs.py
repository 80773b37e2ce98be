"""Exact tests of all pairs of rows.

Rows with the same probabilities, or the same sums, are of one class. A law is worked out once for
each pair of classes, and a line of the table once for each count that occurs under it. Nothing is
kept for each pair of rows.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from jaxsamp.core.aliases import Alternative, Floats, HostArray, Ints
from jaxsamp.core.execution.memory import check_room
from jaxsamp.core.execution.progress import progress
from jaxsamp.inference.null_tests.tests_table import Tests
from jaxsamp.inference.pair_tests.exact_laws import OverlapLaw

_BLOCK_VALUES = 2**21
_BYTES_A_LINE = 160


class ByClass(NamedTuple):
    ones: "sparse.csr_array"
    classes: Ints  # (row,)
    offsets: Ints  # (class, class): the line of the pairs that share no column

    def lines_of(self, rows: Ints) -> Ints:
        shared: Ints = (self.ones[rows] @ self.ones.T).toarray()
        shared[np.arange(len(rows)), rows] = 0  # a row with itself has no line
        return self.offsets[self.classes[rows]][:, self.classes] + shared


def exact_tests(
    ones: "sparse.csr_array",
    traits: HostArray,
    law: Callable[[HostArray, HostArray, int], OverlapLaw],
    alternative: Alternative,
) -> tuple[Tests, ByClass]:
    """Test every pair of rows. `traits` is (row, ...): all that `law` needs to know of a row."""
    classes, examples = _classes(traits)
    sizes = np.bincount(classes)
    count = len(examples)
    _check_room(count * (count + 1) // 2)
    most = np.zeros((count, count), np.int32)
    for tails, heads, shared in _meetings(ones, classes):
        np.maximum.at(most, (tails, heads), shared)
    first, second = np.triu_indices(count)
    lengths = most[first, second] + np.int64(1)
    _check_room(int(lengths.sum()))
    starts = lengths.cumsum() - lengths
    offsets = np.zeros((count, count), np.int64)
    offsets[first, second] = offsets[second, first] = starts

    counts = np.zeros(lengths.sum(), np.int64)
    for tails, heads, shared in _meetings(ones, classes):
        np.add.at(counts, offsets[tails, heads] + shared, 1)
    all_pairs = np.where(
        first == second, sizes[first] * (sizes[first] - 1) // 2, sizes[first] * sizes[second]
    )
    counts[starts] = all_pairs - np.add.reduceat(counts, starts)

    observed = np.arange(len(counts)) - starts.repeat(lengths)
    mean, variance, p_value = np.zeros((3, len(counts)))
    with progress(len(first), unit="laws") as report:
        done = 0
        for chunk in _chunks(lengths, traits[0].size):
            width = int(lengths[chunk].max()) + 1
            found = law(examples[first[chunk]], examples[second[chunk]], width)
            kept = np.arange(width) < lengths[chunk, None]
            places = (starts[chunk, None] + np.arange(width))[kept]
            p_value[places] = _p_values(found.masses, alternative)[kept]
            mean[places] = found.mean.repeat(lengths[chunk])
            variance[places] = found.variance.repeat(lengths[chunk])
            done += len(chunk)
            report(done)
    tests = Tests.unadjusted(
        observed=observed.astype(float),
        mean=mean,
        std=np.sqrt(variance),
        p_value=p_value,
        unmatched=np.zeros(len(counts), bool),
        counts=np.where(variance > 0, counts, 0),
    )
    return tests, ByClass(ones, classes, offsets)


def _classes(traits: HostArray) -> tuple[Ints, HostArray]:
    numbers: dict[bytes, int] = {}
    classes = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in traits])
    _, first_of_each = np.unique(classes, return_index=True)
    return classes, traits[first_of_each]


def _meetings(ones: "sparse.csr_array", classes: Ints) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Yield the pairs of rows that share any column: their two classes in order, and how many."""
    size = ones.shape[0]
    step = max(_BLOCK_VALUES // size, 1)
    columns = ones.T.tocsr()
    for first in range(0, size, step):
        shared = sparse.triu(ones[first : first + step] @ columns, first + 1, "coo")
        own = classes[first + shared.row]
        other = classes[shared.col]
        yield np.minimum(own, other), np.maximum(own, other), shared.data


def _chunks(lengths: Ints, traits_a_row: int) -> Iterator[Ints]:
    """Yield the pairs of classes, with those of similar lengths together."""
    octaves = np.log2(lengths).astype(int)
    for octave in np.unique(octaves):
        alike = np.flatnonzero(octaves == octave)
        step = max(_BLOCK_VALUES // max(traits_a_row, 2 ** (octave + 5)), 1)
        yield from np.split(alike, range(step, len(alike), step))


def _p_values(masses: Floats, alternative: Alternative) -> Floats:
    less = masses.cumsum(1)
    greater = masses[:, ::-1].cumsum(1)[:, ::-1]
    tails = {"less": less, "greater": greater}.get(alternative, 2 * np.minimum(less, greater))
    return cast(Floats, np.clip(tails, np.finfo(float).tiny, 1))


def _check_room(num_lines: int) -> None:
    advice = "Masks, strata and a graph's diagonal make rows unlike. Choose fewer `rows`."
    check_room(num_lines * _BYTES_A_LINE, "The laws of these pairs", advice)
