"""`LooseMargins`: the uniform law with only the row sums, the column sums or the total fixed."""

from typing import Self, cast, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxsamp.core import target
from jaxsamp.core.aliases import (
    A,
    AnyArray,
    Bools,
    ExactMethod,
    Flag,
    Ints,
    Kind,
    LooseSums,
    Scalar,
    Shape,
)
from jaxsamp.core.errors import InfeasibleError, check_choice, check_count
from jaxsamp.core.execution.layout import PaddedMatrices
from jaxsamp.core.execution.model import Model
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.inputs.alignment import first_labels
from jaxsamp.core.inputs.labelled import Labels, MatrixLike, labels_of
from jaxsamp.core.inputs.matrices import as_shaped
from jaxsamp.core.inputs.node_values import NodeValues, split_labels
from jaxsamp.core.inputs.strata import Strata, as_strata
from jaxsamp.core.inputs.support import Support, as_sums, make_support, observed, within_masks
from jaxsamp.core.packing import WORD, PackedDraws, pack, spread, unpack
from jaxsamp.core.padding import is_transposed, pad_matrix
from jaxsamp.core.pytrees import build, pytree, set_fields, static
from jaxsamp.core.streams import offset, random_words
from jaxsamp.core.tracing import array_module, as_numpy, entry_point
from jaxsamp.core.typed_jax import fori_loop, gather
from jaxsamp.margins.structure.schedule import runs_of

FIXED_AXIS = {"rows": 1, "columns": 0, "total": None}  # the axis that is summed over


@pytree
class Subsets:
    """A sampler that scatters a given number of ones over the open cells of each line.

    Under strata, each stretch of a line has its own number.
    """

    open_cells: Array  # (row, column), padded; the upper triangle for an undirected graph
    present: Array
    order: Array  # (place,): the places along a line, stratum by stratum
    counts: Array  # (place, line), in that order: the ones of each stretch, at its first place
    remaining: Array  # (place, line): the open cells from here to the end of the stretch
    num_places: Scalar  # how far along a line there are open cells
    axis: int | None = static()  # that a line runs along; None if the whole matrix is one line
    kind: Kind = static()

    @property
    def group_size(self) -> int:
        return WORD * group_size(2**16 / self.open_cells.size, 1, 32)

    def draw_group(self, key: Array) -> Group:
        places = gather(_by_place(self.open_cells, self.axis), self.order)
        lanes = places.shape[1], self.group_size

        # Selection sampling: take a cell with probability (ones needed) / (cells remaining).
        def visit(place: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            needed, taken = carry
            needed += self.counts[place][:, None]
            coins = random_words(offset(key, place), lanes)
            rank = lax.mulhi(coins, jnp.broadcast_to(self.remaining[place][:, None], lanes))
            taken = taken.at[place].set(pack(places[place][:, None] & (rank < needed)))
            return needed - unpack(taken[place]).astype(jnp.uint32), taken

        needed = jnp.zeros(lanes, jnp.uint32)
        nothing = jnp.zeros((*places.shape, self.group_size // WORD), jnp.uint32)
        count = len(places) if target.current().counts_launches else self.num_places
        _, taken = fori_loop(np.int32(0), count, visit, (needed, nothing))
        taken = jnp.zeros_like(taken).at[self.order].set(taken, unique_indices=True)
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
            fixed = "rows"
            sums = as_sums(given, "rows")
            labels = Labels(names, None, kind)
        elif cols is not None:
            given, names = split_labels(cols)
            fixed = "columns"
            sums = as_sums(given, "cols")
            labels = Labels(None, names, kind)
        else:
            fixed = "total"
            sums = as_sums(np.array([total]), "total")
            labels = Labels(kind=kind)
        labels = first_labels(labels, allowed, present)
        support = make_support(lengths, kind, allowed, present, labels=labels)
        _check_sums(fixed, sums, support)
        sampler = _subsets(fixed, _any_matrix(fixed, sums, support), support, None)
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
        row_strata: NodeValues | None = None,
        col_strata: NodeValues | None = None,
    ) -> Self:
        """Return the law that keeps one set of this matrix's sums.

        Args:
            matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.
            fixed: `"rows"`, `"columns"` or `"total"`.
            kind: What the matrix is. By default a graph's own kind, and otherwise bipartite.
            allowed: A bool mask in which `False` marks a structural zero.
            present: A bool mask in which `True` holds a cell at one. Such cells count in any sums.
            row_strata: A group for each row. The sums are kept within each block of a group of rows
                and a group of columns.
            col_strata: A group for each column.

        Returns:
            The model. Its draws carry the matrix's labels.
        """
        check_choice("fixed", fixed, FIXED_AXIS)
        data = observed(matrix, kind)
        cells, support = within_masks(data, allowed, present)
        sums = np.atleast_1d(cells.sum(FIXED_AXIS[fixed]))
        _check_sums(fixed, sums, support)
        sampler = _subsets(fixed, cells, support, as_strata(data, row_strata, col_strata))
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
        """Return the log probability of one matrix, up to a constant.

        Args:
            matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

        Returns:
            0 for a matrix of the law, and otherwise −inf.
        """
        cells = as_shaped(matrix, self.shape, labels=self._labels)
        return jnp.where(_could_draw(as_numpy(self._sampler), cells[None]), 0.0, -jnp.inf)

    def __repr__(self) -> str:
        return f"LooseMargins(fixed={self._fixed!r}, kind={self.kind!r}, shape={self.shape})"

    def _plan(self, num_draws: int, options: SampleOptions) -> Plan:
        check_choice("method", options.method, get_args(ExactMethod))
        options.check_apply_to("exact", {"exact": (), "trade": tuple(options.given)})
        layout = PaddedMatrices(shape=self.shape)
        rule = Partial(_could_draw, as_numpy(self._sampler))
        return Plan(self._sampler, {"method": "exact"}, layout=layout, rule=rule)


def _could_draw(sampler: Subsets, draws: AnyArray) -> Flag:
    """Tell whether some matrices all keep the masks, and have the ones of each stretch."""
    xp = array_module(sampler, draws)
    cells = xp.stack([pad_matrix(draw) for draw in draws], -1)  # (row, column, draw)
    chosen = cells & sampler.open_cells[..., None]
    rebuilt = chosen | sampler.present[..., None]
    if sampler.kind == "undirected":
        rebuilt |= chosen.swapaxes(0, 1)
    # What is still needed must come to 0 by the end of each stretch.
    found = xp.take(_by_place(chosen, sampler.axis), sampler.order, 0)
    needed = (sampler.counts.astype(np.int32)[..., None] - found).cumsum(0, np.int32)
    is_open = xp.take(_by_place(sampler.open_cells, sampler.axis), sampler.order, 0)
    is_last = is_open & (sampler.remaining == 1)
    return ~(is_last[..., None] & (needed != 0)).any() & (rebuilt == cells).all()


def _check_sums(fixed: LooseSums, sums: Ints, support: Support) -> None:
    axis = FIXED_AXIS[fixed]
    least = np.atleast_1d(support.present.sum(axis))
    most = np.atleast_1d(support.allowed.sum(axis))
    if len(sums) != len(most):
        raise ValueError(f"There are {len(most)} {fixed}, but {len(sums)} sums were given.")
    if (wrong := (sums < least) | (sums > most)).any():
        i = wrong.argmax()
        name = "The total" if fixed == "total" else f"Sum {i} of the {fixed}"
        raise InfeasibleError(f"{name} is {sums[i]}, but must lie from {least[i]} to {most[i]}.")
    if support.kind == "undirected":
        if fixed != "total":
            raise ValueError(
                "An undirected graph's row sums are its column sums. Fix both, or only the total."
            )
        if sums[0] % 2:
            raise InfeasibleError(f"The total is odd, {sums[0]}; each edge adds two.")


def _any_matrix(fixed: LooseSums, sums: Ints, support: Support) -> Bools:
    """Make a matrix with these sums, by filling the open cells in order.

    Of an undirected graph, only the upper triangle counts.
    """
    axis = FIXED_AXIS[fixed]
    halves = 2 if support.kind == "undirected" else 1
    counts = (sums - support.present.sum(axis)) // halves
    before = _open_once(support).cumsum(axis, np.int32).reshape(support.allowed.shape)
    return cast(Bools, before <= (counts[:, None] if axis == 1 else counts))


def _open_once(support: Support) -> Bools:
    return np.triu(support.open) if support.kind == "undirected" else support.open


def _subsets(fixed: LooseSums, cells: Bools, support: Support, strata: Strata | None) -> Subsets:
    axis = FIXED_AXIS[fixed]
    rows, cols = strata or (np.zeros(size, np.int32) for size in cells.shape)
    if support.kind == "undirected":  # a block and its mirror image are one
        stretches = np.minimum.outer(rows, cols) * len(rows) + np.maximum.outer(rows, cols)
    else:
        stretches = np.add.outer(rows * (axis != 1) * len(cols), cols * (axis != 0))
    if axis is not None and is_transposed(cells.shape):
        axis = 1 - axis
    open_cells = pad_matrix(_open_once(support))
    stretch = _by_place(pad_matrix(stretches), axis)[:, 0]
    order = stretch.argsort(stable=True)
    first, end = runs_of(stretch[order])

    def to_end_of_stretch(flags: Bools) -> NDArray[np.uint32]:
        in_order = np.pad(_by_place(flags, axis)[order], ((0, 1), (0, 0)))
        after = np.flip(np.flip(in_order, 0).cumsum(0, np.uint32), 0)
        return cast(NDArray[np.uint32], after[:-1] - after[end])

    is_first = first == np.arange(len(first))
    counts = to_end_of_stretch(pad_matrix(cells) & open_cells) * is_first[:, None]
    remaining = to_end_of_stretch(open_cells)
    num_places = np.int32(np.flatnonzero(remaining.any(1)).max(initial=-1) + 1)
    return Subsets(
        open_cells=cast(Array, open_cells),
        present=cast(Array, pad_matrix(support.present)),
        order=cast(Array, order.astype(np.int32)),
        counts=cast(Array, counts),
        remaining=cast(Array, remaining),
        num_places=num_places,
        axis=axis,
        kind=support.kind,
    )


def _by_place(cells: A, axis: int | None) -> A:
    """Arrange the cells as (place, line, ...), where the lines run along `axis`."""
    if axis is None:
        return cast(A, cells.reshape(-1, 1, *cells.shape[2:]))
    return cast(A, cells.swapaxes(0, 1)) if axis == 1 else cells
