"""`LooseMargins`: the uniform law with only the row sums, the column sums or the total fixed."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.errors import InfeasibleError, check_choice, check_count
from jaxsamp.core.execution.model import Model, check_options
from jaxsamp.core.execution.plan import Group, Plan, Unpad, group_size
from jaxsamp.core.inputs.matrices import as_shaped
from jaxsamp.core.inputs.support import Support, as_sums, make_support, observed, within_masks
from jaxsamp.core.packing import WORD, PackedDraws, pack, spread, unpack
from jaxsamp.core.padding import is_transposed, pad_matrix, pad_to
from jaxsamp.core.streams import offset, random_words
from jaxsamp.core.tracing import entry_point, pytree, static

FIXED_AXIS = {"rows": 1, "columns": 0, "total": None}  # the axis that is summed over


@pytree
class Subsets:
    """A sampler that scatters a given number of ones over the open cells of each line."""

    open_cells: Array  # (row, column), padded; the upper triangle for an undirected graph
    present: Array
    counts: Array  # (line,)
    num_places: Any  # how far along a line there are open cells
    axis: int | None = static()  # that a line runs along; None if the whole matrix is one line
    kind: str = static()

    @property
    def group_size(self) -> int:
        return WORD * group_size(2**16 / self.open_cells.size, 1, 32)

    def draw_group(self, key: Array) -> Group:
        by_place = {1: self.open_cells.T, 0: self.open_cells, None: self.open_cells.reshape(-1, 1)}
        places = by_place[self.axis]  # (place, line)
        remaining = lax.cumsum(places.astype(jnp.uint32), reverse=True)
        lanes = places.shape[1], self.group_size

        # Selection sampling: take a cell with probability (ones needed) / (cells remaining).
        def visit(place: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            needed, taken = carry
            coins = random_words(offset(key, place), lanes)
            rank = lax.mulhi(coins, jnp.broadcast_to(remaining[place][:, None], lanes))
            taken = taken.at[place].set(pack(places[place][:, None] & (rank < needed)))
            return needed - unpack(taken[place]).astype(jnp.uint32), taken

        needed = jnp.broadcast_to(self.counts.astype(jnp.uint32)[:, None], lanes)
        nothing = jnp.zeros((*places.shape, self.group_size // WORD), jnp.uint32)
        taken = lax.fori_loop(np.int32(0), self.num_places, visit, (needed, nothing))[1]
        cells = taken.swapaxes(0, 1) if self.axis == 1 else taken.reshape(*self.present.shape, -1)
        if self.kind == "undirected":
            cells |= cells.swapaxes(0, 1)
        return Group(PackedDraws.from_words(cells | spread(self.present)[..., None]))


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
    _statics = ("_shape", "_fixed")
    _sampler: Subsets
    _shape: tuple[int, ...]
    _fixed: str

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
            self._fix("rows", as_sums(rows, "rows"), support)
        elif cols is not None:
            self._fix("columns", as_sums(cols, "cols"), support)
        else:
            self._fix("total", as_sums([total], "total"), support)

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
        return object.__new__(cls)._fix(fixed, sums, support)._set(_labels=data._labels)

    @property
    def kind(self) -> str:
        return self._sampler.kind

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    @entry_point
    def log_prob(self, matrix: Any) -> Array:
        """The log probability up to a constant: 0 for a matrix of the law, and otherwise −inf."""
        cells, law = pad_matrix(as_shaped(matrix, self.shape)), self._sampler
        chosen = cells & law.open_cells
        rebuilt = law.present | chosen | (chosen.T if self.kind == "undirected" else False)
        fits = (chosen.sum(law.axis) == law.counts).all() & (rebuilt == cells).all()
        return jnp.where(fits, 0.0, -jnp.inf)

    def __repr__(self) -> str:
        return f"LooseMargins(fixed={self._fixed!r}, kind={self.kind!r}, shape={self.shape})"

    def _fix(self, fixed: str, sums: Any, support: Support) -> Self:
        sampler = _subsets(fixed, sums, support)
        return self._set(_sampler=sampler, _shape=support.allowed.shape, _fixed=fixed)

    def _plan(self, num_draws: int, method: str = "auto", **options: Any) -> Plan:
        check_choice("method", method, ("auto", "exact"))
        check_options("exact", {"exact": (), "trade": tuple(options)}, **options)
        plan = Plan(
            self._sampler, {"method": "exact"}, shape=self.shape, finish=(Unpad(self.shape),)
        )
        return self._labelled(plan)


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
    if axis is not None and is_transposed(open_cells.shape):
        axis = 1 - axis
    open_cells, present = pad_matrix(open_cells), pad_matrix(support.present)
    lines = 1 if axis is None else open_cells.shape[1 - axis]
    in_use = open_cells.ravel() if axis is None else open_cells.any(1 - axis)
    num_places = np.int32(np.flatnonzero(in_use).max(initial=-1) + 1)
    counts = pad_to(counts.astype(np.int32), (lines,))
    return Subsets(open_cells, present, counts, num_places, axis, support.kind)  # type: ignore[arg-type]
