"""The law by which a chain proposes a node's new partner: most often one the covariates favour."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Floats, Ints
from jaxsamp.core.logistic import expit
from jaxsamp.core.tracing import is_traced
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.term import Independent, Term
from jaxsamp.graphs.toggles.lines import entry

_ENTRIES_FOR_COLUMN = 8  # on average. Each has at least one, so that every dyad can be proposed
_MOST_ENTRIES = 2**22  # in the whole table
_ROWS_FOR_MEAN_DEGREE = 64
_BLOCK_CELLS = 2**18


class Partners(NamedTuple):
    """A lookup table of partners for each class of similar nodes.

    A column fills a share of the table in proportion to its chance, so a draw is one lookup. The
    chances affect only how fast a chain mixes, and never its law.
    """

    classes: AnyArray  # (row,)
    table: AnyArray  # (class, entry): a column
    chances: AnyArray  # (class, column): its share of the entries

    @classmethod
    def of(
        cls, terms: Sequence[Term], coef: AnyArray, space: GraphSpace, sets_density: bool
    ) -> "Partners":
        """Make the table from the dyad-independent terms.

        Unless `sets_density`, the coefficients say only which ties are likelier than others.
        """
        rows, cols = space.shape
        if is_traced(terms, coef, space):
            return cls._from_counts(np.zeros(rows, int), np.ones((1, cols), int))
        tie_chances = functools.partial(_tie_chances, terms, coef, space, sets_density)
        # This follows from the shape alone, so that new coefficients compile nothing.
        num_classes = min(max(_MOST_ENTRIES // (_ENTRIES_FOR_COLUMN * cols), 1), rows)
        classes = _classes_of_rows(tie_chances, space, num_classes)
        weights = np.full((num_classes, cols), 1e-30)
        for block in _row_blocks(space):
            for row, chances in zip(block, tie_chances(block), strict=True):
                if not space.loops and space.kind != "bipartite":
                    chances[row] = 0
                weights[classes[row]] += chances / max(chances.sum(), 1e-300)
        # Rounding the running total gives every class the same number of entries.
        running_shares = weights.cumsum(1) / weights.sum(1, keepdims=True)
        running_counts = np.rint(running_shares * (_ENTRIES_FOR_COLUMN - 1) * cols).astype(int)
        return cls._from_counts(classes, 1 + np.diff(running_counts, prepend=0))

    @classmethod
    def _from_counts(cls, classes: Ints, counts: Ints) -> "Partners":
        num_cols = counts.shape[1]
        columns = np.arange(num_cols, dtype=np.min_scalar_type(num_cols))
        table = np.stack([columns.repeat(counts_of_class) for counts_of_class in counts])
        chances = (counts / table.shape[1]).astype(np.float32)
        return cls(classes.astype(np.int32), table, chances)

    def draw(self, i: Array, word: Array) -> Array:
        """Return the partner that a random word picks for node i."""
        place = lax.mulhi(word, np.uint32(self.table.shape[1]))
        return self._look_up(self.table, i, place).astype(jnp.int32)

    def chance(self, i: Array, j: Array) -> Array:
        """Return the probability that `draw` picks j for node i."""
        return self._look_up(self.chances, i, j)

    def _look_up(self, by_class: AnyArray, i: Array, place: Array) -> Array:
        class_of_node = entry(jnp.asarray(self.classes), i)
        return entry(jnp.asarray(by_class), class_of_node, place)


def expected_degree(terms: Sequence[Term], coef: AnyArray, space: GraphSpace) -> float:
    """Estimate the mean degree from the dyad-independent terms, at some evenly spaced rows."""
    rows = space.shape[0]
    some_rows = np.arange(0, rows, math.ceil(rows / _ROWS_FOR_MEAN_DEGREE))
    chances = _tie_chances(terms, coef, space, sets_density=True, rows=some_rows)
    return float(chances.sum(1).mean())


def _row_blocks(space: GraphSpace) -> Iterator[Ints]:
    """Yield the rows, few enough at a time for a number on each of their dyads to stay in cache."""
    rows, cols = space.shape
    step = max(_BLOCK_CELLS // cols, 1)
    for first in range(0, rows, step):
        yield np.arange(first, min(first + step, rows))


def _classes_of_rows(
    tie_chances: Callable[[Ints], Floats], space: GraphSpace, num_classes: int
) -> Ints:
    """Give rows with the same chances one class. If there are too many, similar rows share one."""
    rows, cols = space.shape
    if num_classes == rows:
        return np.arange(rows)
    direction = np.random.default_rng(0).random(cols)
    projections = [(tie_chances(block) * direction).sum(1) for block in _row_blocks(space)]
    distinct, ranks = np.unique(np.concatenate(projections), return_inverse=True)
    return ranks * min(num_classes, len(distinct)) // len(distinct)


def _tie_chances(
    terms: Sequence[Term], coef: AnyArray, space: GraphSpace, sets_density: bool, rows: Ints
) -> Floats:
    """Return the chance of each tie in these rows, by the dyad-independent terms alone."""
    i = rows[:, None]
    j = np.arange(space.shape[1])[None]
    log_odds = np.zeros((i.size, j.size))
    for term, weight in zip(terms, coef, strict=True):
        if isinstance(term, Independent):
            log_odds += weight * term.amount(i, j, space)
    if not sets_density:
        log_odds -= log_odds.max(1, keepdims=True)
    is_counted = space.highest[rows] & ~space.lowest[rows]
    if space.kind != "bipartite":
        is_counted = is_counted | (i == j)  # a hole on the diagonal would make all rows differ
    return np.asarray(expit(log_odds) * is_counted)
