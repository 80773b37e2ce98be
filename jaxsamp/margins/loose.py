"""`LooseMargins`: the uniform law with only the row sums, the column sums or the total fixed."""

from typing import Self, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import ExactMethod, Ints, Kind, LooseSums, Scalar, Shape
from jaxsamp.core.errors import InfeasibleError, check_choice, check_count
from jaxsamp.core.execution.model import Model
from jaxsamp.core.execution.plan import Group, Plan, Unpad
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.inputs.alignment import first_labels
from jaxsamp.core.inputs.labelled import Labels, MatrixLike, labels_of
from jaxsamp.core.inputs.matrices import as_shaped
from jaxsamp.core.inputs.node_values import NodeValues, split_labels
from jaxsamp.core.inputs.support import Support, as_sums, make_support, observed, within_masks
from jaxsamp.core.packing import WORD, PackedDraws, pack, spread, unpack
from jaxsamp.core.padding import is_transposed, pad_matrix, pad_to
from jaxsamp.core.pytrees import build, pytree, set_fields, static
from jaxsamp.core.streams import offset, random_words
from jaxsamp.core.tracing import entry_point
from jaxsamp.core.typed_jax import fori_loop

FIXED_AXIS = {"rows": 1, "columns": 0, "total": None}  # the axis that is summed over


@pytree
class Subsets:
    """A sampler that scatters a given number of ones over the open cells of each line."""

    open_cells: Array  # (row, column), padded; the upper triangle for an undirected graph
    present: Array
    counts: Array  # (line,)
    num_places: Scalar  # how far along a line there are open cells
    axis: int | None = static()  # that a line runs along; None if the whole matrix is one line
    kind: Kind = static()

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
        taken = fori_loop(np.int32(0), self.num_places, visit, (needed, nothing))[1]
        cells = taken.swapaxes(0, 1) if self.axis == 1 else taken.reshape(*self.present.shape, -1)
        if self.kind == "undirected":
            cells |= cells.swapaxes(0, 1)
        return Group(PackedDraws.from_words(cells | spread(self.present)[..., None]))


@pytree
class LooseMargins(Model):
    """The uniform law on 0/1 matrices with one set of sums fixed. Its draws are exact.

    Give exactly one of `rows`, `cols` and `total`.

    Args:
        shape: The numbers of rows and columns.
        rows: The row sums.
        cols: The column sums.
        total: The sum of all cells: twice the number of edges, for an undirected graph.
        kind: `"bipartite"`, `"directed"` or `"undirected"`. Graphs have no loops.
        allowed: A bool mask in which `False` marks a structural zero.
        present: A bool mask in which `True` holds a cell at one. Such cells count in any sums.

    Examples:
        >>> LooseMargins((2, 3), rows=[1, 2]).sample(jax.random.key(0), 5).values.sum(2).tolist()
        [[1, 2], [1, 2], [1, 2], [1, 2], [1, 2]]
    """

    _sampler: Subsets
    _shape: Shape = static()
    _fixed: LooseSums = static()

    def __init__(
        self,
        shape: tuple[int, int],
        *,
        rows: NodeValues | None = None,
        cols: NodeValues | None = None,
        total: int | None = None,
        kind: Kind = "bipartite",
        allowed: MatrixLike | None = None,
        present: MatrixLike | None = None,
    ) -> None:
        if sum(sums is not None for sums in (rows, cols, total)) != 1:
            raise ValueError(
                "Give exactly one of `rows`, `cols` and `total`. To fix both, use FixedMargins."
            )
        if len(shape) != 2:
            raise ValueError(f"shape must be (rows, columns); got {shape}.")
        lengths = tuple(check_count("shape", length) for length in shape)
        fixed: LooseSums
        if rows is not None:
            given, names = split_labels(rows)
            fixed, sums, labels = "rows", as_sums(given, "rows"), Labels(names, None, kind)
        elif cols is not None:
            given, names = split_labels(cols)
            fixed, sums, labels = "columns", as_sums(given, "cols"), Labels(None, names, kind)
        else:
            fixed, sums, labels = "total", as_sums(np.array([total]), "total"), Labels(kind=kind)
        labels = first_labels(labels, allowed, present)
        sampler = _subsets(
            fixed, sums, make_support(lengths, kind, allowed, present, labels=labels)
        )
        set_fields(self, _sampler=sampler, _shape=lengths, _fixed=fixed, _labels=labels)

    @classmethod
    def from_matrix(
        cls,
        matrix: MatrixLike,
        *,
        fixed: LooseSums,
        kind: Kind | None = None,
        allowed: MatrixLike | None = None,
        present: MatrixLike | None = None,
    ) -> Self:
        """The law that keeps one set of this matrix's sums.

        Args:
            matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.
            fixed: `"rows"`, `"columns"` or `"total"`.
            kind: What the matrix is. By default a graph's own kind, and otherwise bipartite.
            allowed: A bool mask in which `False` marks a structural zero.
            present: A bool mask in which `True` holds a cell at one. Such cells count in any sums.

        Returns:
            The model. Its draws carry the matrix's labels.
        """
        check_choice("fixed", fixed, FIXED_AXIS)
        data = observed(matrix, kind)
        cells, support = within_masks(data, allowed, present)
        sums = np.atleast_1d(cells.sum(FIXED_AXIS[fixed]))
        sampler = _subsets(fixed, sums, support)
        return build(
            cls, _sampler=sampler, _shape=cells.shape, _fixed=fixed, _labels=labels_of(data)
        )

    @property
    def kind(self) -> Kind:
        """`"bipartite"`, `"directed"` or `"undirected"`."""
        return self._sampler.kind

    @property
    def shape(self) -> Shape:
        """The numbers of rows and columns."""
        return self._shape

    @entry_point
    def log_prob(self, matrix: MatrixLike) -> Array:
        """The log probability of one matrix, up to a constant.

        Args:
            matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

        Returns:
            0 for a matrix of the law, and otherwise −inf.
        """
        cells, law = pad_matrix(as_shaped(matrix, self.shape, labels=self._labels)), self._sampler
        chosen = cells & law.open_cells
        rebuilt = law.present | chosen | (chosen.T if self.kind == "undirected" else False)
        fits = (chosen.sum(law.axis) == law.counts).all() & (rebuilt == cells).all()
        return jnp.where(fits, 0.0, -jnp.inf)

    def __repr__(self) -> str:
        return f"LooseMargins(fixed={self._fixed!r}, kind={self.kind!r}, shape={self.shape})"

    def _plan(self, num_draws: int, options: SampleOptions) -> Plan:
        check_choice("method", options.method, get_args(ExactMethod))
        options.check_apply_to("exact", {"exact": (), "trade": tuple(options.given)})
        finish = (Unpad(self.shape),)
        return Plan(self._sampler, {"method": "exact"}, shape=self.shape, finish=finish)


def _subsets(fixed: LooseSums, sums: Ints, support: Support) -> Subsets:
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
