"""Whom a chain offers to a node as a new partner: most often those that the covariates favour."""

import functools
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

_TICKETS = 8  # for each column. One is its own, so that every dyad can be offered
_MOST_TICKETS = 2**22  # in all
_SOME_ROWS = 64
_BLOCK_CELLS = 2**18


class Partners(NamedTuple):
    """A lottery for each class of like nodes. It changes only the speed, never the law."""

    classes: AnyArray  # (row,)
    tickets: AnyArray  # (class, ticket): a column
    chances: AnyArray  # (class, column): its share of the tickets

    @classmethod
    def of(
        cls, terms: Sequence[Term], coef: AnyArray, space: GraphSpace, has_level: bool
    ) -> "Partners":
        """Without `has_level`, the coefficients say only which ties are likelier than others."""
        rows, cols = space.shape
        if is_traced(terms, coef, space):
            return cls._from_counts(np.zeros(rows, int), np.ones((1, cols), int))
        chances = functools.partial(_tie_chances, terms, coef, space, has_level)
        # This follows from the shape alone, so that new coefficients compile nothing.
        count = min(max(_MOST_TICKETS // (_TICKETS * cols), 1), rows)
        classes = _classes(chances, space, count)
        weights = np.full((count, cols), 1e-30)
        for block in _row_blocks(space):
            for row, own in zip(block, chances(block), strict=True):
                if not space.loops and space.kind != "bipartite":
                    own[row] = 0
                weights[classes[row]] += own / max(own.sum(), 1e-300)
        shares = weights.cumsum(1) / weights.sum(1, keepdims=True)
        won = np.diff(np.rint(shares * (_TICKETS - 1) * cols).astype(int), prepend=0)
        return cls._from_counts(classes, 1 + won)

    @classmethod
    def _from_counts(cls, classes: Ints, counts: Ints) -> "Partners":
        columns = np.arange(counts.shape[1], dtype=np.min_scalar_type(counts.shape[1]))
        tickets = np.stack([columns.repeat(own) for own in counts])
        chances = (counts / tickets.shape[1]).astype(np.float32)
        return cls(classes.astype(np.int32), tickets, chances)

    def draw(self, i: Array, word: Array) -> Array:
        ticket = lax.mulhi(word, np.uint32(self.tickets.shape[1]))
        return self._look_up(self.tickets, i, ticket).astype(jnp.int32)

    def chance(self, i: Array, j: Array) -> Array:
        return self._look_up(self.chances, i, j)

    def _look_up(self, table: AnyArray, i: Array, place: Array) -> Array:
        return entry(jnp.asarray(table), entry(jnp.asarray(self.classes), i), place)


def expected_degree(terms: Sequence[Term], coef: AnyArray, space: GraphSpace) -> float:
    """By the independent terms alone, at some of the rows."""
    rows = space.shape[0]
    some = np.arange(0, rows, -(-rows // _SOME_ROWS))
    return float(_tie_chances(terms, coef, space, True, some).sum(1).mean())


def _row_blocks(space: GraphSpace) -> Iterator[Ints]:
    """The rows, few enough at a time for a number on each of their dyads to stay in cache."""
    rows, cols = space.shape
    step = max(_BLOCK_CELLS // cols, 1)
    return (np.arange(first, min(first + step, rows)) for first in range(0, rows, step))


def _classes(chances: Callable[[Ints], Floats], space: GraphSpace, most: int) -> Ints:
    """Rows with the same chances get one class. If there are too many, neighbours share one."""
    rows, cols = space.shape
    rng = np.random.default_rng(0)
    if most == rows:
        return np.arange(rows)
    direction = rng.random(cols)
    signatures = np.concatenate([(chances(x) * direction).sum(1) for x in _row_blocks(space)])
    distinct, ranks = np.unique(signatures, return_inverse=True)
    return ranks * min(most, len(distinct)) // len(distinct)


def _tie_chances(
    terms: Sequence[Term], coef: AnyArray, space: GraphSpace, has_level: bool, rows: Ints
) -> Floats:
    """By the independent terms alone. The diagonal is left in, since it would make rows differ."""
    i = rows[:, None]
    j = np.arange(space.shape[1])[None]
    odds = np.zeros((i.size, j.size))
    for term, weight in zip(terms, coef, strict=True):
        if isinstance(term, Independent):
            odds += weight * term.amount(i, j, space)
    odds -= 0 if has_level else odds.max(1, keepdims=True)
    is_free = space.highest[rows] & ~space.lowest[rows]
    return np.asarray(expit(odds) * (is_free | (i == j) & (space.kind != "bipartite")))
