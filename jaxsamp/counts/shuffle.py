"""A web's cells in random places, uniformly among the arrangements that leave no line empty.

In a sparse web nearly every shuffle empties some line, so shuffles cannot simply be retried.
Instead, let each cell be a link with one chance, given that no line is empty. That law is uniform
among the webs with any one number of links, and it is easy to draw column by column:

1. An *outline* says which rows get their first link in each column. In a column where none does,
   it also says which link is the column's first. All the later cells are *free*.
2. The free cells are independent coins. So the outline is accepted in proportion to the chance
   that they hold just the number of links that is lacking.
3. That many free cells are chosen, and the web's counts are dealt to the links at random.

The rows are taken in the order of their first links, and are shuffled at the end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import optimize, special

from jaxsamp.core.aliases import AnyArray, Floats, Ints, Scalar
from jaxsamp.core.count_draws import CountDraws, held_table
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.core.padding import pad_to
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.random_choices import random_subsets, shuffled
from jaxsamp.core.streams import offset, random_uniform
from jaxsamp.core.typed_jax import fori_loop, gather, in_own_kernel, line_at, map_leaves, with_line
from jaxsamp.counts.table_model import TableModel, lanes_for, with_links_of

_MOST_LOG_ODDS = 14.0  # of a link. Any chance gives the same law, and only changes the time


def shuffle(web: LabelledMatrix) -> TableModel:
    """Return the null of a checked table of counts. Its empty lines stay empty."""
    table = held_table(web.values)
    held_rows, held_cols = table.shape
    has_row = table.sum(1) > 0
    has_col = table.sum(0) > 0
    rows = int(has_row.sum())
    cols = int(has_col.sum())
    counts = table[table > 0]
    chance = _best_chance(rows, cols, len(counts))
    log_steps, log_reach = _log_chances_of_outlines(rows, cols, chance)
    sampler = ShuffledWebs(
        counts=pad_to(counts, (table.size,)),
        num_links=np.int32(len(counts)),
        num_rows=np.int32(rows),
        num_cols=np.int32(cols),
        row_places=_places_if_empty_are_last(has_row),
        col_places=_places_if_empty_are_last(has_col),
        log_miss=np.float32(np.log1p(-chance)),
        log_steps=_padded_logs(log_steps, (held_rows + 1, held_rows + 1)),
        log_reach=_padded_logs(log_reach, (held_cols + 1, held_rows + 1)),
        acceptance=_Acceptance.of(rows, cols, len(counts), chance, table.size),
        group_size=lanes_for(table.shape),
    )
    return with_links_of(web, sampler)


class _Outlines(NamedTuple):
    """Each field is (column, lane)."""

    linked_before: Array  # the rows that have a link in an earlier column
    linked_after: Array  # the same, with this column
    first_free: Array  # the row of the column's first free cell; above 0 if it links no new row


class _Acceptance(NamedTuple):
    """The log chance of some links among some free cells, less the most that it can be.

    It is the sum of three tabulated terms: for the links, the other free cells, and all free cells.
    They are large, so each is held as a whole part and a fraction.
    """

    terms: AnyArray  # (term, count, part)

    @classmethod
    def of(cls, rows: int, cols: int, num_links: int, chance: float, size: int) -> "_Acceptance":
        counts = np.arange(size + 1)
        # A binomial probability is a ratio of Poisson ones, whose logs stay fairly small.
        means = max(rows * cols, 1) * np.array([[chance], [1 - chance], [1]])
        terms = counts * np.log(means) - means - special.gammaln(counts + 1)
        terms[2] *= -1
        # An outline has from max(rows, cols) to rows + cols − 1 links.
        lacking = np.arange(max(num_links - rows - cols, 0), num_links - max(rows, cols) + 1)
        likeliest_free = np.minimum(lacking // chance, rows * cols).astype(int)
        peaks = terms[0, lacking] + terms[1, likeliest_free - lacking] + terms[2, likeliest_free]
        terms[0] -= peaks.max()
        return cls(np.stack([terms // 1, terms % 1], -1).astype(np.float32))

    def log_chance(self, links: Array, free: Array) -> Array:
        is_possible = (links >= 0) & (links <= free)
        counts = jnp.stack([links, free - links, free]) * is_possible
        parts = gather(self.terms, (np.arange(3)[:, None], counts))
        return jnp.where(is_possible, parts.sum(0).sum(-1), -jnp.inf)


@pytree
class ShuffledWebs:
    """A sampler whose draws lie along the last axis. It knows only the lines that are not empty."""

    counts: AnyArray  # of the links
    num_links: Scalar
    num_rows: Scalar
    num_cols: Scalar
    row_places: AnyArray  # where each of the web's lines is, among the sampler's
    col_places: AnyArray
    log_miss: Scalar  # the log chance that a cell is no link
    log_steps: AnyArray  # (linked before, linked after): the log chance of such a column
    log_reach: AnyArray  # (column, linked before): that of then leaving no line empty
    acceptance: _Acceptance
    group_size: int = static()

    def draw_group(self, key: Array) -> Group:
        outline_key, free_key, count_key, row_key = jax.random.split(key, 4)
        lanes = self.group_size
        is_forced, is_free = self._cells_of(self._accepted_outlines(outline_key))
        lacking = jnp.asarray(self.num_links) - is_forced.sum(0, dtype=jnp.int32)
        is_link = is_forced | random_subsets(free_key, is_free, lacking)

        dealt = shuffled(count_key, jnp.asarray(self.counts), self.num_links, lanes)
        link_numbers = jnp.maximum(is_link.cumsum(0, jnp.int32) - 1, 0)
        cells = in_own_kernel(lambda: is_link * jnp.take_along_axis(dealt, link_numbers, 0))
        tables = cells.T.reshape(lanes, len(self.row_places), len(self.col_places))

        rows = shuffled(row_key, lax.iota(jnp.int32, len(self.row_places)), self.num_rows, lanes)
        tables = jnp.take_along_axis(tables, gather(rows, self.row_places).T[..., None], 1)
        return Group(CountDraws(jnp.take(tables, self.col_places, 2)))

    def _accepted_outlines(self, key: Array) -> _Outlines:
        """Propose an outline in every lane, again and again, until enough have been accepted."""
        lanes = self.group_size
        step_key, first_key, accept_key = jax.random.split(key, 3)

        def add_accepted(state: tuple[Array, Array, _Outlines]) -> tuple[Array, Array, _Outlines]:
            attempt, num_kept, kept = state
            outlines = self._propose(step_key, first_key, attempt)
            has_no_new_row = outlines.first_free > 0
            num_forced = has_no_new_row.sum(0, dtype=jnp.int32) + self.num_rows
            lacking = jnp.asarray(self.num_links - num_forced)
            num_free = (outlines.linked_before - outlines.first_free).sum(0, dtype=jnp.int32)
            uniform = random_uniform(offset(accept_key, attempt), (lanes,))
            is_accepted = jnp.log(uniform) < self.acceptance.log_chance(lacking, num_free)
            slots = jnp.where(
                is_accepted, num_kept + is_accepted.cumsum(dtype=jnp.int32) - 1, lanes
            )
            kept = map_leaves(lambda xs, x: xs.at[:, slots].set(x, mode="drop"), kept, outlines)
            return attempt + 1, num_kept + is_accepted.sum(dtype=jnp.int32), kept

        blank = jnp.zeros((len(self.col_places), lanes), jnp.int32)
        start = (jnp.int32(0), jnp.int32(0), _Outlines(blank, blank, blank))
        *_, kept = lax.while_loop(lambda state: state[1] < lanes, add_accepted, start)
        return kept

    def _propose(self, step_key: Array, first_key: Array, attempt: Array) -> _Outlines:
        shape = (len(self.col_places), self.group_size)

        def add_column(column: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            by_column, linked = state
            logits = gather(self.log_steps, linked) + line_at(self.log_reach, column + 1)
            linked = jax.random.categorical(offset(step_key, column, attempt), logits)
            linked = linked.astype(jnp.int32)
            return with_line(by_column, column, linked), linked

        start = (jnp.zeros(shape, jnp.int32), jnp.zeros(self.group_size, jnp.int32))
        after, _ = fori_loop(np.int32(0), self.num_cols, add_column, start)
        is_real = lax.broadcasted_iota(jnp.int32, shape, 0) < self.num_cols
        before = jnp.pad(after[:-1], ((1, 0), (0, 0))) * is_real

        # Given that one of the linked rows has a link here, the first is geometric.
        uniform = random_uniform(offset(first_key, attempt), shape)
        has_link = -jnp.expm1(before.astype(jnp.float32) * self.log_miss)
        misses = (jnp.log1p(-uniform * has_link) / self.log_miss).astype(jnp.int32)
        first_free = jnp.where(after == before, jnp.minimum(misses + 1, before), 0)
        return _Outlines(before, after, first_free)

    def _cells_of(self, outlines: _Outlines) -> tuple[Array, Array]:
        """Return the outlines' links and their free cells, each as (cell, lane)."""
        before, after, first_free = outlines
        rows = lax.iota(jnp.int32, len(self.row_places))[:, None, None]
        is_forced = ((before <= rows) & (rows < after)) | (rows == first_free - 1)
        is_free = (first_free <= rows) & (rows < before)
        return is_forced.reshape(-1, self.group_size), is_free.reshape(-1, self.group_size)


def _log_chances_of_outlines(rows: int, cols: int, chance: float) -> tuple[Floats, Floats]:
    """Return a sampler's `log_steps` and `log_reach`."""
    before, after = np.indices((rows + 1, rows + 1), sparse=True)
    new = np.maximum(after - before, 0)
    log_miss = np.log1p(-chance)
    log_ways = special.gammaln(rows - before + 1)
    log_ways = log_ways - special.gammaln(new + 1) - special.gammaln(rows - after + 1)
    log_steps = log_ways + new * np.log(chance) + (rows - after) * log_miss
    with np.errstate(divide="ignore"):  # a column that links no new row needs an old one
        log_steps += np.where(after == before, np.log(-np.expm1(before * log_miss)), 0)
    log_steps[after < before] = -np.inf

    log_reach = np.full((cols + 1, rows + 1), -np.inf)
    log_reach[cols, rows] = 0
    for column in reversed(range(cols)):
        log_terms = log_steps + log_reach[column + 1]
        largest = log_terms.max(1, keepdims=True)
        log_reach[column] = largest[:, 0] + np.log(np.exp(log_terms - largest).sum(1))
    return log_steps, log_reach


def _best_chance(rows: int, cols: int, num_links: int) -> float:
    """Return the chance of a link that makes the web's own number of links likeliest."""

    def surprise(log_odds: float) -> float:
        _, log_reach = _log_chances_of_outlines(rows, cols, special.expit(log_odds))
        log_chance = num_links * log_odds + rows * cols * special.log_expit(-log_odds)
        return float(log_reach[0, 0] - log_chance)

    limits = (-_MOST_LOG_ODDS, _MOST_LOG_ODDS)
    precision = {"xatol": 0.2 / np.sqrt(num_links + 1)}
    return float(
        special.expit(optimize.minimize_scalar(surprise, bounds=limits, options=precision).x)
    )


def _padded_logs(logs: Floats, shape: tuple[int, int]) -> Floats:
    padded = np.full(shape, -np.inf, np.float32)
    padded[: len(logs), : logs.shape[1]] = logs
    return padded


def _places_if_empty_are_last(has_links: AnyArray) -> Ints:
    return np.argsort(~has_links, stable=True).argsort().astype(np.int32)
