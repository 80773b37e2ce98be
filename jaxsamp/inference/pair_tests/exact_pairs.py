"""Exact tests of all pairs of rows.

Rows with the same probabilities, or the same sums, are of one class. A law is worked out once for
each pair of classes, and a line of the table once for each count that occurs under it. Nothing is
kept for each pair of rows.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse, special

from jaxsamp.core.aliases import Alternative, Floats, HostArray, Ints
from jaxsamp.core.execution.memory import check_room
from jaxsamp.core.execution.progress import progress
from jaxsamp.inference.null_tests.tests_table import Tests
from jaxsamp.inference.pair_tests.exact_laws import OverlapLaw

_BLOCK_VALUES = 2**21
_BYTES_A_LINE = 200
_SCALES_AN_OCTAVE = 4
_SPARE_TAIL = 1e-10  # the part of a law that may be lumped together, if no p-value is smaller
_ROUNDING = 1e-9


class ByClass(NamedTuple):
    ones: "sparse.csr_array"
    classes: Ints  # (row,)
    offsets: Ints  # (class, class): the line of the pairs that share no column

    def lines_of(self, rows: Ints) -> Ints:
        shared: Ints = (self.ones[rows] @ self.ones.T).toarray()
        shared[np.arange(len(rows)), rows] = 0  # a row with itself has no line
        return self.offsets[self.classes[rows]][:, self.classes] + shared


class _ClassPairs(NamedTuple):
    """Every pair of classes, each of which has one law."""

    law: OverlapLaw
    examples: HostArray  # (class, trait)
    first: Ints
    second: Ints

    def traits(self, chosen: Ints) -> tuple[HostArray, HostArray]:
        return self.examples[self.first[chosen]], self.examples[self.second[chosen]]

    def chunks(self, widths: Ints) -> Iterator[Ints]:
        """Yield the pairs a few at a time, with those of similar widths together."""
        scales = (_SCALES_AN_OCTAVE * np.log2(widths)).astype(int)
        for scale in np.unique(scales):
            alike = np.flatnonzero(scales == scale)
            values_a_pair = max(self.examples.shape[1], 32 * int(widths[alike].max()))
            step = max(_BLOCK_VALUES // values_a_pair, 1)
            yield from np.split(alike, range(step, len(alike), step))


def exact_tests(
    ones: "sparse.csr_array", traits: HostArray, law: OverlapLaw, alternative: Alternative
) -> tuple[Tests, ByClass]:
    """Test every pair of rows, and adjust. `traits` is (row, trait), as `law` takes them."""
    classes, examples = _classes(traits)
    sizes = np.bincount(classes)
    count = len(examples)
    _check_room(count * (count + 1) // 2)
    most_shared = np.zeros((count, count), np.int32)
    for tails, heads, shared in _meetings(ones, classes):
        np.maximum.at(most_shared, (tails, heads), shared)
    first, second = np.triu_indices(count)
    lengths = most_shared[first, second] + np.int64(1)
    _check_room(int(lengths.sum()))
    starts = lengths.cumsum() - lengths
    offsets = np.zeros((count, count), np.int64)
    offsets[first, second] = offsets[second, first] = starts

    counts = np.zeros(lengths.sum(), np.int64)
    for tails, heads, shared in _meetings(ones, classes):
        np.add.at(counts, offsets[tails, heads] + shared, 1)
    within_class = sizes[first] * (sizes[first] - 1) // 2
    num_pairs = np.where(first == second, within_class, sizes[first] * sizes[second])
    counts[starts] = num_pairs - np.add.reduceat(counts, starts)

    pairs = _ClassPairs(law, examples, first, second)
    mean, variance = np.zeros((2, len(first)))
    most_possible = np.zeros(len(first), np.int64)
    p_value = np.zeros(len(counts))
    for chunk in _with_progress(pairs.chunks(lengths), len(first)):
        of_chunk = pairs.traits(chunk)
        mean[chunk], variance[chunk] = law.moments(*of_chunk)
        most_possible[chunk] = law.most(*of_chunk)
        width = int(lengths[chunk].max()) + 1
        kept = np.arange(width) < lengths[chunk, None]
        lines = (starts[chunk, None] + np.arange(width))[kept]
        p_value[lines] = _p_values(law.masses(*of_chunk, width), alternative)[kept]
    tests = Tests.unadjusted(
        observed=(np.arange(len(counts)) - starts.repeat(lengths)).astype(float),
        mean=mean.repeat(lengths),
        std=np.sqrt(variance).repeat(lengths),
        p_value=p_value,
        unmatched=np.zeros(len(counts), bool),
        counts=np.where(variance.repeat(lengths) > 0, counts, 0),
    )
    num_tests = np.where(variance > 0, num_pairs, 0)

    def expected_alarms(thresholds: Floats) -> Floats:
        """Add up, over the tests, the chance of a p-value of at most each threshold."""
        least = 1 if alternative == "less" else thresholds.min(initial=1)
        widths = _count_past_tail(mean, min(least / 2, _SPARE_TAIL), most_possible) + 1
        # Equal p-values may have been rounded differently.
        loose_thresholds = thresholds * (1 + _ROUNDING)
        alarms = np.zeros(len(thresholds) + 1)
        for chunk in _with_progress(pairs.chunks(widths), len(first)):
            masses = law.masses(*pairs.traits(chunk), int(widths[chunk].max()))
            first_passed = loose_thresholds.searchsorted(_p_values(masses, alternative))
            np.add.at(alarms, first_passed, masses * num_tests[chunk, None])
        return alarms.cumsum()[:-1]

    return tests.adjusted(expected_alarms), ByClass(ones, classes, offsets)


def _count_past_tail(mean: Floats, tail: float, most_possible: Ints) -> Ints:
    """Find a count that is reached with probability at most `tail`, or else the greatest one.

    By Chernoff's bound, an overlap is x or more with probability at most exp(−μ) (e μ / x)^x.
    """
    low = np.floor(mean).astype(np.int64)
    high = most_possible
    while (high - low > 1).any():
        middle = (low + high + 1) // 2
        log_bound = -special.kl_div(middle, mean)
        is_past = log_bound <= np.log(tail)
        high = np.where(is_past, np.minimum(middle, high), high)
        low = np.where(is_past, low, middle)
    return high


def _with_progress(chunks: Iterator[Ints], total: int) -> Iterator[Ints]:
    done = 0
    with progress(total, unit="laws") as report:
        for chunk in chunks:
            yield chunk
            done += len(chunk)
            report(done)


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


def _p_values(masses: Floats, alternative: Alternative) -> Floats:
    less = masses.cumsum(1)
    greater = masses[:, ::-1].cumsum(1)[:, ::-1]
    tails = {"less": less, "greater": greater}.get(alternative, 2 * np.minimum(less, greater))
    return cast(Floats, np.clip(tails, np.finfo(float).tiny, 1))


def _check_room(num_lines: int) -> None:
    advice = "Masks, strata and a graph's diagonal make rows unlike. Choose fewer `rows`."
    check_room(num_lines * _BYTES_A_LINE, "The laws of these pairs", advice)
