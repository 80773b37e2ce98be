"""The law by which a chain proposes a node's new partner: most often one the covariates favour."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Bools, Floats, Ints
from jaxsamp.core.logistic import expit
from jaxsamp.core.tracing import is_traced
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.term import Independent, Term
from jaxsamp.graphs.toggles.lines import entry

_ENTRIES_FOR_COLUMN = 8  # on average. Each has at least one, so that every dyad can be proposed
_MOST_ENTRIES = 2**22  # in the whole table
_MOST_ENTRIES_IN_BLOCKS = 2**24  # where each node has a table of its own
_ROWS_FOR_MEAN_DEGREE = 64
_CELLS_AT_A_TIME = 2**18


class TieLaw(NamedTuple):
    """The chance of each tie, by a model's dyad-independent terms alone."""

    terms: Sequence[Term]
    coef: AnyArray
    space: GraphSpace
    sets_density: bool  # otherwise the coefficients say only which ties are likelier than others
    to_receiver: bool = False  # a node's partners send to it, in a digraph

    def chances(self, nodes: Ints, partners: Ints | None = None) -> Floats:
        """Return the chances as (node, partner), by default for all the partners."""
        space = self.space
        if partners is None:
            partners = np.arange(space.shape[1])
        i: Ints = nodes[:, None]
        j: Ints = partners[None]
        log_odds = np.zeros((i.size, j.size))
        if self.to_receiver:
            i, j = j, i
        for term, weight in zip(self.terms, self.coef, strict=True):
            if isinstance(term, Independent):
                log_odds += weight * term.amount(i, j, space)
        if not self.sets_density:
            log_odds -= log_odds.max(1, keepdims=True)
        is_counted = self._cells(space.highest, nodes, partners)
        is_counted &= ~self._cells(space.lowest, nodes, partners)
        if space.kind != "bipartite":
            is_counted |= i == j  # a hole on the diagonal would make all rows differ
        return np.asarray(expit(log_odds) * is_counted)

    def shares(self, nodes: Ints, partners: Ints) -> Floats:
        """Return each partner's share of each node's expected ties."""
        chances = self.chances(nodes, partners)
        if not self.space.loops and self.space.kind != "bipartite":
            chances[nodes[:, None] == partners] = 0
        return np.asarray(chances / np.maximum(chances.sum(1, keepdims=True), 1e-300))

    def _cells(self, mask: AnyArray, nodes: Ints, partners: Ints) -> Bools:
        lines = np.asarray(mask.T if self.to_receiver else mask)[nodes]
        return lines if len(partners) == lines.shape[1] else lines[:, partners]


class Partners(NamedTuple):
    """A lookup table of partners for each class of similar nodes.

    A column fills a share of the table in proportion to its chance, so a draw is one lookup. The
    chances affect only how fast a chain mixes, and never its law.
    """

    classes: AnyArray  # (row,)
    table: AnyArray  # (class, entry): a column
    chances: AnyArray  # (class, column): its share of the entries
    places: AnyArray | None = None  # (column,): if given, `chances` goes by the place in the block

    @classmethod
    def of(cls, law: TieLaw) -> "Partners":
        rows, cols = law.space.shape
        if is_traced(law.terms, law.coef, law.space):
            return cls._from_counts(np.zeros(rows, int), np.ones((1, cols), int))
        if law.space.blocks is not None:
            blocks = list(law.space.blocks.each(law.space.shape))
            width = max(len(partners) for _, partners in blocks)
            if rows * width * _ENTRIES_FOR_COLUMN <= _MOST_ENTRIES_IN_BLOCKS:
                return cls._within_blocks(law, blocks, width)
        # This follows from the shape alone, so that new coefficients compile nothing.
        num_classes = min(max(_MOST_ENTRIES // (_ENTRIES_FOR_COLUMN * cols), 1), rows)
        classes = _classes_of_rows(law, num_classes)
        weights = np.zeros((num_classes, cols))
        for nodes in _few_rows_at_a_time(law.space):
            for node, shares in zip(nodes, law.shares(nodes, np.arange(cols)), strict=True):
                weights[classes[node]] += shares
        return cls._from_counts(classes, _entry_counts(weights, _ENTRIES_FOR_COLUMN * cols))

    @classmethod
    def _from_counts(cls, classes: Ints, counts: Ints) -> "Partners":
        num_cols = counts.shape[1]
        columns = np.arange(num_cols, dtype=np.min_scalar_type(num_cols))
        table = np.stack([columns.repeat(counts_of_class) for counts_of_class in counts])
        chances = (counts / table.shape[1]).astype(np.float32)
        return cls(classes.astype(np.int32), table, chances)

    @classmethod
    def _within_blocks(cls, law: TieLaw, blocks: list[tuple[Ints, Ints]], width: int) -> "Partners":
        """Give each node a table of its own, of the partners in its block."""
        rows, cols = law.space.shape
        num_entries = _ENTRIES_FOR_COLUMN * width
        table = np.zeros((rows, num_entries), np.min_scalar_type(cols))
        # A partner in another block is never toggled, so any chance above 0 will do for it.
        chances = np.ones((rows, width), np.float32)
        places = np.zeros(cols, np.int32)
        for nodes, partners in blocks:
            places[partners] = np.arange(len(partners))
            if not (len(nodes) and len(partners)):
                continue
            counts = _entry_counts(law.shares(nodes, partners), num_entries)
            table[nodes] = [partners.repeat(counts_of_node) for counts_of_node in counts]
            chances[nodes, : len(partners)] = counts / num_entries
        return cls(np.arange(rows, dtype=np.int32), table, chances, places)

    def draw(self, i: Array, word: Array) -> Array:
        """Return the partner that a random word picks for node i."""
        place = lax.mulhi(word, np.uint32(self.table.shape[1]))
        return self._look_up(self.table, i, place).astype(jnp.int32)

    def chance(self, i: Array, j: Array) -> Array:
        """Return the probability that `draw` picks j for node i."""
        place = j if self.places is None else entry(jnp.asarray(self.places), j)
        return self._look_up(self.chances, i, place)

    def _look_up(self, by_class: AnyArray, i: Array, place: Array) -> Array:
        class_of_node = entry(jnp.asarray(self.classes), i)
        return entry(jnp.asarray(by_class), class_of_node, place)


def expected_degree(terms: Sequence[Term], coef: AnyArray, space: GraphSpace) -> float:
    """Estimate the mean degree from the dyad-independent terms, at some evenly spaced rows."""
    rows = space.shape[0]
    some_rows = np.arange(0, rows, math.ceil(rows / _ROWS_FOR_MEAN_DEGREE))
    chances = TieLaw(terms, coef, space, sets_density=True).chances(some_rows)
    return float(chances.sum(1).mean())


def _few_rows_at_a_time(space: GraphSpace) -> Iterator[Ints]:
    """Yield the rows, few enough at a time for a number on each of their dyads to stay in cache."""
    rows, cols = space.shape
    step = max(_CELLS_AT_A_TIME // cols, 1)
    for first in range(0, rows, step):
        yield np.arange(first, min(first + step, rows))


def _classes_of_rows(law: TieLaw, num_classes: int) -> Ints:
    """Give rows with the same chances one class. If there are too many, similar rows share one."""
    rows, cols = law.space.shape
    if num_classes == rows:
        return np.arange(rows)
    direction = np.random.default_rng(0).random(cols)
    projections = [
        (law.chances(nodes) * direction).sum(1) for nodes in _few_rows_at_a_time(law.space)
    ]
    distinct, ranks = np.unique(np.concatenate(projections), return_inverse=True)
    return ranks * min(num_classes, len(distinct)) // len(distinct)


def _entry_counts(weights: Floats, num_entries: int) -> Ints:
    """Share out each class's entries by its weights, with at least one for every partner."""
    running_weights = (weights + 1e-30).cumsum(1)
    # Rounding the running total gives every class the same number of entries.
    running_shares = running_weights / running_weights[:, -1:]
    running_counts = np.rint(running_shares * (num_entries - weights.shape[1])).astype(int)
    return np.asarray(1 + np.diff(running_counts, prepend=0))
