"""Vázquez's null: a web's number of links and its total are kept, and its sums only roughly.

A cell's weight is its row's sum times its column's. A draw is made in three steps:

1. Links are added by weight among the cells that have a row or a column still without one.
2. Further links are added by weight among all the empty cells, up to the number in the web.
3. Each link gets one event, and the other events fall on the links independently, by weight.

See Vázquez, Melián, Williams, Blüthgen, Krasnov and Poulin, "Species abundance and asymmetric
interaction strength in ecological networks", Oikos 116 (2007), 1120–1127. In a very sparse web,
the first step could use up the links too soon. So it passes over a cell after which the links that
are left could not reach every line.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, Scalar
from jaxsamp.core.count_draws import CountDraws, held_table
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.random_choices import NEVER, lowest_ranked
from jaxsamp.core.streams import as_uniform, offset, random_uniform, random_words
from jaxsamp.core.typed_jax import IN_BOUNDS, fori_loop, gather, in_own_kernel, line_at
from jaxsamp.counts.table_model import TableModel, lanes_for, with_links_of
from jaxsamp.counts.variates import binomial, words_of_cell


def vaznull(web: LabelledMatrix) -> TableModel:
    """Return the null of a checked table of counts. Its empty lines stay empty."""
    table = held_table(web.values)
    row_sums = table.sum(1, np.int32)
    col_sums = table.sum(0, np.int32)
    num_links = np.int32(np.count_nonzero(table))
    sampler = VazquezWebs(row_sums, col_sums, num_links, lanes_for(table.shape))
    return with_links_of(web, sampler)


class _Unlinked(NamedTuple):
    """The lines of one side that have no link yet, in each lane."""

    running_weights: Array  # (line, lane)
    num_lines: Array

    @classmethod
    def all_of(cls, sums: AnyArray, lanes: int) -> "_Unlinked":
        running = jnp.broadcast_to(jnp.cumsum(sums)[:, None], (len(sums), lanes))
        return cls(running, jnp.full(lanes, jnp.count_nonzero(sums), jnp.int32))

    @property
    def weight(self) -> Array:
        return self.running_weights[-1].astype(jnp.float32)

    def pick(self, sums: AnyArray, is_new: Array, words: Array) -> tuple[Array, "_Unlinked"]:
        """Pick a line by weight: an unlinked one where `is_new`, and elsewhere a linked one."""
        of_linked = jnp.cumsum(sums)[:, None] - self.running_weights
        running = jnp.where(is_new, self.running_weights, of_linked)
        place = lax.mulhi(words, running[-1].astype(jnp.uint32)).astype(jnp.int32)
        line = (running[:-1] <= place).sum(0, dtype=jnp.int32)
        is_from_line_on = lax.iota(jnp.int32, len(sums))[:, None] >= line
        dropped = is_from_line_on * (gather(sums, line) * is_new)
        return line, _Unlinked(self.running_weights - dropped, self.num_lines - is_new)


@pytree
class VazquezWebs:
    """A sampler whose draws lie along the last axis, and whose cells lie along the first."""

    row_sums: AnyArray  # padded
    col_sums: AnyArray
    num_links: Scalar
    group_size: int = static()

    def draw_group(self, key: Array) -> Group:
        first_key, second_key, third_key = jax.random.split(key, 3)
        weights = jnp.outer(jnp.float32(self.row_sums), jnp.float32(self.col_sums))
        is_link = self._link_every_line(first_key)
        is_link |= self._further_links(second_key, is_link, weights.reshape(-1, 1))
        counts = self._spread_events(third_key, is_link, weights.ravel())
        return Group(CountDraws(counts.T.reshape(self.group_size, *weights.shape)))

    def _link_every_line(self, key: Array) -> Array:
        lanes = self.group_size

        def add_link(
            step: Array, state: tuple[Array, _Unlinked, _Unlinked]
        ) -> tuple[Array, _Unlinked, _Unlinked]:
            links, rows, cols = state
            words = random_words(offset(key, step), (3, lanes))
            links_left = self.num_links - step - 1
            # These are the weights of the cells whose row is new, whose column is, and both.
            row_alone = rows.weight * self._linked_weight(cols) * (cols.num_lines <= links_left)
            col_alone = cols.weight * self._linked_weight(rows) * (rows.num_lines <= links_left)
            both = rows.weight * cols.weight
            is_unfinished = row_alone + both + col_alone > 0
            place = as_uniform(words[0]) * (row_alone + both + col_alone)
            is_new_row = is_unfinished & ((place < row_alone + both) | (col_alone == 0))
            is_new_col = is_unfinished & (place >= row_alone) & (cols.num_lines > 0)
            row, rows = rows.pick(self.row_sums, is_new_row, words[1])
            col, cols = cols.pick(self.col_sums, is_new_col, words[2])
            cell = row * len(self.col_sums) + col
            at_cell = links.at[cell, lax.iota(jnp.int32, lanes)]
            return at_cell.add(is_unfinished.astype(jnp.int32), **IN_BOUNDS), rows, cols

        rows = _Unlinked.all_of(self.row_sums, lanes)
        cols = _Unlinked.all_of(self.col_sums, lanes)
        no_links = jnp.zeros((len(self.row_sums) * len(self.col_sums), lanes), jnp.int32)
        most_steps = jnp.minimum(rows.num_lines[0] + cols.num_lines[0], self.num_links)
        links, *_ = fori_loop(np.int32(0), most_steps, add_link, (no_links, rows, cols))
        return links > 0

    def _linked_weight(self, side: _Unlinked) -> Array:
        total = self.row_sums.sum(dtype=np.int32)
        return (total - side.running_weights[-1]).astype(jnp.float32)

    def _further_links(self, key: Array, is_link: Array, weights: Array) -> Array:
        """Choose by weight without replacement: the cells whose exponential clocks ring first."""

        def draw_ranks(attempt: Array) -> Array:
            uniform = random_uniform(offset(key, attempt), (is_link.size,))
            times = -jnp.log1p(-uniform.reshape(is_link.shape)) / weights
            ranks = lax.bitcast_convert_type(times, jnp.uint32)  # which keeps their order
            return jnp.where(is_link | (weights == 0), NEVER, ranks)

        lacking = jnp.asarray(self.num_links) - is_link.sum(0, dtype=jnp.int32)
        return lowest_ranked(draw_ranks, lacking, len(is_link))

    def _spread_events(self, key: Array, is_link: Array, weights: Array) -> Array:
        """Give each link in turn a binomial share of the events that are left."""
        num_cells, lanes = is_link.shape
        lane_numbers = lax.iota(jnp.int32, lanes)
        link_numbers = jnp.where(is_link, is_link.cumsum(0, jnp.int32) - 1, num_cells)
        cell_numbers = lax.broadcasted_iota(jnp.int32, is_link.shape, 0)
        by_link = jnp.zeros(is_link.shape, jnp.int32).at[link_numbers, lane_numbers]
        cell_of_link = by_link.set(cell_numbers, mode="drop")
        from_here_on = lax.cumsum(is_link * weights[:, None], reverse=True)
        later_weights = jnp.pad(from_here_on[1:], ((0, 1), (0, 0)))

        def fill_link(link: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            counts, events_left = state
            cell = line_at(cell_of_link, link)
            own, later = in_own_kernel(
                lambda: (gather(weights, cell), gather(later_weights, (cell, lane_numbers)))
            )
            events = binomial(words_of_cell(key, link, lanes), events_left, own, later)
            return counts.at[cell, lane_numbers].add(events, **IN_BOUNDS), events_left - events

        spare_events = self.row_sums.sum(dtype=np.int32) - self.num_links
        start = (is_link.astype(jnp.int32), jnp.full(lanes, spare_events))
        counts, _ = fori_loop(np.int32(0), self.num_links * (spare_events > 0), fill_link, start)
        return counts
