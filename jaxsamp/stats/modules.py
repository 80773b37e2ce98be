"""Barber's modularity, maximized by simulated annealing.

Given the modules of one side's lines, each line of the other side simply joins the module that
suits it best. So the search runs over the shorter side alone. A step takes one line out, and scores
every module that it could join, with the other side following. The random numbers are the same
for every matrix, so the result is a function of the matrix alone.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.statistics.statistic import Meaning, built_in
from jaxsamp.core.streams import SALT, as_uniform, nth_word
from jaxsamp.core.typed_jax import fori_loop, line_at, with_line
from jaxsamp.stats.matrix_algebra import as_wide, product

__all__ = ["modularity"]

_MOST_MODULES = 32
_COOLINGS = 4
_SWEEPS_IN_COOLING = 12
_COLD_SWEEPS = 2  # at the end of each, which only climb
_HOTTEST = 0.2  # the temperature of a line, as a share of its own part of the total
_COOLEST = 0.02
_SCALE = 2.0**24  # scores are whole numbers, so that their sums do not depend on their order


class _Search(NamedTuple):
    modules: Array  # (row,)
    scores: Array  # (module, column): what each column would add to the modularity in each module
    best_modules: Array
    best_score: Array


@built_in(
    symmetric=True,
    takes_counts=True,
    meaning=Meaning(high="more modular", low="less modular"),
    note=(
        "Modularity is the best that a search found, and may be a little under the true maximum. "
        "The data and every draw got the same search, with the same effort."
    ),
)
def modularity(matrix: Array, *, shape: Array) -> Array:
    """Search for the greatest of Barber's modularity, over the ways to put the lines in modules.

    It is the share of the total that lies within modules, less the share that the sums would lead
    one to expect. The search has a fixed effort, and uses up to 32 modules. Source: Physical Review
    E 76 (2007), 066102.

    Args:
        matrix: Counts, or zeros and ones, whose rows and columns are two sets of things.

    Returns:
        The greatest modularity that was found, from 0 to 1.
    """
    table = as_wide(matrix, shape)
    total = jnp.maximum(table.sum(), 1)
    row_shares = table.sum(1) / total
    excess = table / total - jnp.outer(row_shares, table.sum(0) / total)
    whole_excess = jnp.round(_SCALE * excess).astype(jnp.int32) * _MOST_MODULES
    modules = _anneal(whole_excess, _SCALE * _MOST_MODULES * row_shares, shape.min())

    by_module = product(_membership(modules).astype(jnp.float32), table)
    scaled_scores = total * by_module - jnp.outer(by_module.sum(1), table.sum(0))
    return jnp.maximum(scaled_scores.max(0), 0).sum() / total**2


def _anneal(excess: Array, row_weights: Array, num_rows: Array) -> Array:
    """Return the best modules that were found for the rows. The excess is a multiple of 32."""
    first_modules = lax.iota(jnp.int32, len(excess)) % _MOST_MODULES
    is_member = _membership(first_modules)
    numbers = lax.iota(jnp.int32, len(is_member))
    temperatures = jnp.asarray(_temperatures())

    def sweep(time: Array, search: _Search) -> _Search:
        def move_row(row: Array, search: _Search) -> _Search:
            own = line_at(excess, row)
            others = search.scores - (numbers == line_at(search.modules, row))[:, None] * own
            totals = _totals_if_joining(others, own)
            counters = (time * num_rows + row) * _MOST_MODULES + numbers
            gumbel = -jnp.log(-jnp.log(as_uniform(nth_word(SALT[0], counters.astype(jnp.uint32)))))
            noise = (line_at(temperatures, time) * gumbel * line_at(row_weights, row)).astype(
                jnp.int32
            )
            module = (
                jnp.where(numbers < num_rows, totals + noise, -(2**31)).argmax().astype(jnp.int32)
            )
            is_joined = numbers == module
            modules = with_line(search.modules, row, module)
            score = (totals * is_joined).sum(dtype=jnp.int32)
            return _Search(
                modules,
                others + is_joined[:, None] * own,
                jnp.where(score > search.best_score, modules, search.best_modules),
                jnp.maximum(score, search.best_score),
            )

        return fori_loop(jnp.int32(0), num_rows, move_row, search)

    # Each score's low bits hold its module's number, so that no two modules tie for a column.
    scores = (is_member[..., None] * excess).sum(1, dtype=jnp.int32) + numbers[:, None]
    start = _Search(first_modules, scores, first_modules, jnp.int32(-1))
    return fori_loop(jnp.int32(0), jnp.int32(len(temperatures)), sweep, start).best_modules


def _totals_if_joining(others: Array, own: Array) -> Array:
    """Return the modularity if a row joined each module, and each column then chose its best."""
    best = others.max(0)
    is_best = others == best
    second_best = jnp.where(is_best, -(2**31), others).max(0)
    by_column = jnp.maximum(others + own, jnp.where(is_best, second_best, best))
    return (by_column & -_MOST_MODULES).sum(1, dtype=jnp.int32)


def _membership(modules: Array) -> Array:
    """Return (module, row) bools."""
    return jnp.arange(min(len(modules), _MOST_MODULES))[:, None] == modules


def _temperatures() -> np.ndarray:
    cooling = np.geomspace(_HOTTEST, _COOLEST, _SWEEPS_IN_COOLING - _COLD_SWEEPS)
    return np.tile(np.pad(cooling, (0, _COLD_SWEEPS)), _COOLINGS).astype(np.float32)
