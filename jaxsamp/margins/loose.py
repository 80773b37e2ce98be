"""`LooseMargins`: the uniform law with only the row sums, the column sums or the total fixed."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.errors import InfeasibleError, check_choice, check_count
from jaxsamp.core.matrices import as_shaped
from jaxsamp.core.model import Model, check_options
from jaxsamp.core.plan import Group, Plan, group_size
from jaxsamp.core.streams import random_words
from jaxsamp.core.support import Support, as_sums, make_support, observed, within_masks
from jaxsamp.core.tracing import pytree, static

FIXED_AXIS = {"rows": 1, "columns": 0, "total": None}  # the axis that is summed over


@pytree
class Subsets:
    """A sampler that scatters a given number of ones over the open cells of each line."""

    open_cells: Array  # (row, column); the upper triangle for an undirected graph
    present: Array
    counts: Array  # (line,)
    fixed: str = static()
    kind: str = static()

    @property
    def group_size(self) -> int:
        return group_size(2**21 / self.open_cells.size, 8, 1024)

    def draw_group(self, key: Array) -> Group:
        shape, size = self.open_cells.shape, self.group_size
        by_place = {"rows": self.open_cells.T, "columns": self.open_cells}
        places = by_place.get(self.fixed, self.open_cells.reshape(-1, 1))  # (place, line)
        remaining = lax.cumsum(places.astype(jnp.uint32), reverse=True)

        # Selection sampling: take a cell with probability (ones needed) / (cells remaining).
        def visit(needed: Array, place: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            is_open, remaining, coins = place
            rank = lax.mulhi(coins, jnp.broadcast_to(remaining[:, None], coins.shape))
            take = is_open[:, None] & (rank < needed)
            return needed - take.astype(jnp.uint32), take

        needed = jnp.broadcast_to(self.counts.astype(jnp.uint32)[:, None], (places.shape[1], size))
        coins = random_words(key, (*places.shape, size))
        taken = lax.scan(visit, needed, (places, remaining, coins))[1]
        draws = taken.T if self.fixed == "rows" else jnp.moveaxis(taken, -1, 0).reshape(-1, *shape)
        if self.kind == "undirected":
            draws |= draws.mT
        return Group(draws | self.present[None])


class LooseMargins(Model):
    """The uniform law on 0/1 matrices with one set of sums fixed. Its draws are exact.

    Args:
        shape: The numbers of rows and columns.
        rows, cols, total: Exactly one of these: the row sums, the column sums, or the sum of all
            cells (twice the number of edges, for an undirected graph).
        kind, allowed, present: As for `FixedMargins`.

    >>> LooseMargins((2, 3), rows=[1, 2]).sample(jax.random.key(0), 5).values.sum(2).tolist()
    [[1, 2], [1, 2], [1, 2], [1, 2], [1, 2]]
    """

    _leaves = ("_sampler",)
    _sampler: Subsets

    def __init__(
        self,
        shape: tuple[int, int],
        *,
        rows: Any = None,
        cols: Any = None,
        total: int | None = None,
        kind: str = "bipartite",
        allowed: Any = None,
        present: Any = None,
    ) -> None:
        if sum(sums is not None for sums in (rows, cols, total)) != 1:
            raise ValueError(
                "Give exactly one of `rows`, `cols` and `total`. To fix both, use FixedMargins."
            )
        if len(shape) != 2:
            raise ValueError(f"shape must be (rows, columns); got {shape}.")
        lengths = tuple(check_count("shape", length) for length in shape)
        support = make_support(lengths, kind, allowed, present)
        if rows is not None:
            self._set(_sampler=_subsets("rows", as_sums(rows, "rows"), support))
        elif cols is not None:
            self._set(_sampler=_subsets("columns", as_sums(cols, "cols"), support))
        else:
            self._set(_sampler=_subsets("total", as_sums([total], "total"), support))

    @classmethod
    def from_matrix(
        cls,
        matrix: Any,
        *,
        fixed: str,
        kind: str | None = None,
        allowed: Any = None,
        present: Any = None,
    ) -> Self:
        """The law that keeps this matrix's `"rows"`, `"columns"` or `"total"`."""
        check_choice("fixed", fixed, FIXED_AXIS)
        data = observed(matrix, kind)
        cells, support = within_masks(data, allowed, present)
        sums = np.atleast_1d(cells.sum(FIXED_AXIS[fixed]))
        return object.__new__(cls)._set(
            _sampler=_subsets(fixed, sums, support), _labels=data._labels
        )

    @property
    def kind(self) -> str:
        return self._sampler.kind

    @property
    def shape(self) -> tuple[int, ...]:
        return self._sampler.present.shape

    def log_prob(self, matrix: Any) -> Array:
        """The log probability up to a constant: 0 for a matrix of the law, and otherwise −inf."""
        cells, law = as_shaped(matrix, self.shape), self._sampler
        chosen = cells & law.open_cells
        rebuilt = law.present | chosen | (chosen.T if self.kind == "undirected" else False)
        fits = (chosen.sum(FIXED_AXIS[law.fixed]) == law.counts).all() & (rebuilt == cells).all()
        return jnp.where(fits, 0.0, -jnp.inf)

    def __repr__(self) -> str:
        fixed = self._sampler.fixed
        return f"LooseMargins(fixed={fixed!r}, kind={self.kind!r}, shape={self.shape})"

    def _plan(self, num_draws: int, method: str = "auto", **options: Any) -> Plan:
        check_choice("method", method, ("auto", "exact"))
        check_options("exact", {"exact": (), "trade": tuple(options)}, **options)
        return self._labelled(Plan(self._sampler, {"method": "exact"}))


def _subsets(fixed: str, sums: Any, support: Support) -> Subsets:
    axis, open_cells = FIXED_AXIS[fixed], support.open
    least, most = (np.atleast_1d(cells.sum(axis)) for cells in (support.present, support.allowed))
    if len(sums) != len(most):
        raise ValueError(f"There are {len(most)} {fixed}, but {len(sums)} sums were given.")
    if (wrong := (sums < least) | (sums > most)).any():
        i = wrong.argmax()
        name = "The total" if fixed == "total" else f"Sum {i} of the {fixed}"
        raise InfeasibleError(f"{name} is {sums[i]}, but must lie from {least[i]} to {most[i]}.")
    counts = sums - least
    if support.kind == "undirected":
        if fixed != "total":
            raise ValueError(
                "An undirected graph's row sums are its column sums. Fix both, or only the total."
            )
        if counts[0] % 2:
            raise InfeasibleError(f"The total is odd, {sums[0]}; each edge adds two.")
        counts, open_cells = counts // 2, np.triu(open_cells)
    sampler = Subsets(open_cells, support.present, counts.astype(np.int32), fixed, support.kind)  # type: ignore[arg-type]
    with jax.ensure_compile_time_eval():
        return jax.device_put(sampler)
