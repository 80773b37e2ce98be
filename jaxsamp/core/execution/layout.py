"""How a sampler holds its draws, and the ways in which they can be shown.

A sampler keeps its draws in whatever form is fastest: plain arrays, matrices of bits, tables of
counts, or padded lists of edges.
The caller wants matrices or edge lists, and a statistic may read either.
Only this module knows how to get from one to another. Everything else asks for a `View`.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Form, HostArray, Ints, Kind, PyTree, Shape
from jaxsamp.core.compact_draws import Cropped, EdgeDraws, expand
from jaxsamp.core.count_draws import CountDraws, held_table
from jaxsamp.core.execution.stage import Group, Stage
from jaxsamp.core.flat_words import FlatWords
from jaxsamp.core.inputs.labelled import Cells, LabelledMatrix, Labels, labels_of
from jaxsamp.core.inputs.matrices import MAX_CELLS, as_binary_matrix
from jaxsamp.core.packing import WORD, PackedDraws
from jaxsamp.core.padding import is_transposed, pad_list
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.statistics.packed_pairs import LinesBySum, Sides, work_of_pairs
from jaxsamp.core.statistics.ranked_lines import RankedLines
from jaxsamp.core.tracing import is_traced

_MOST_PACKED_CELLS = 2**20  # the data are copied for a whole group only up to this size
_PAIR_WORK_A_ONE = 200  # a list form costs about this much, in the units of `work_of_pairs`
_MOST_CELLS_UNLISTED = 2**24  # where launches count, a matrix up to here is quicker than its list


class View(NamedTuple):
    """One way to show a sampler's draws."""

    stages: tuple[Stage, ...]  # these turn the sampler's groups into this view
    one_draw: jax.ShapeDtypeStruct | None  # for tracing a statistic; None if only the sampler knows
    # This shows a matrix as a group of the given size, so the draws' own program can measure it.
    of_data: Callable[[LabelledMatrix, int], PyTree]
    edges_of: Shape | None = None  # the shape of the matrices, if the view lists their edges
    lines: RankedLines | None = None  # given if those lists are padded
    has_counts: bool = False  # a cell may be above 1


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout:
    """Draws that the sampler makes as arrays of their true shape."""

    # Whether one program should measure every shape that is padded alike.
    shares_programs: ClassVar[bool] = False

    shape: Shape | None = None
    labels: Labels = dataclasses.field(default_factory=Labels)

    def wanted(self) -> View:
        """Show the draws as the caller asked for them."""
        return self.cells()

    def cells(self) -> View:
        """Show each draw as an array of all its cells."""
        one_draw = None if self.shape is None else jax.ShapeDtypeStruct(self.shape, bool)
        return View(self._to_cells(), one_draw, _as_group_of_matrices)

    def own_lists(self) -> View | None:
        """Show the sampler's own edge lists, if it has them and reading them is the fastest way."""
        return None

    def for_pair_form(self, sides: Sides) -> tuple[View, LinesBySum] | None:
        """Show whole groups to a statistic's pair form, if that is the fastest way."""
        return None

    def to_checked_form(self) -> tuple[Stage, ...]:
        """List the stages that show the draws to a plan's rule: as matrices, or as padded lists."""
        return self._to_cells()

    def in_checked_form(self, data: LabelledMatrix) -> HostArray:
        """Show a matrix to a plan's rule, as a batch of one draw."""
        return np.asarray(data)[None]

    def _to_cells(self) -> tuple[Stage, ...]:
        return ()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Matrices(Layout):
    """Matrices that the caller may want as edge lists."""

    shares_programs: ClassVar[bool] = True

    shape: Shape
    num_edges: int | None = None  # given if the caller wants edge lists

    @classmethod
    def like(cls, data: LabelledMatrix, form: Form | None) -> "Matrices":
        """Return the layout that the caller will see, for draws with the data's sums."""
        num_edges = None
        if (form or default_form(data.shape)) == "edges":
            num_edges = int(data.values.sum()) // (2 if data.kind == "undirected" else 1)
        return cls(shape=data.shape, labels=labels_of(data), num_edges=num_edges)

    def wanted(self) -> View:
        if self.num_edges is None:
            return self.cells()
        one_draw = jax.ShapeDtypeStruct((self.num_edges, 2), np.int32)
        return View(self._to_edges(self.num_edges), one_draw, _as_group_of_lists, self.shape)

    def _to_edges(self, num_edges: int) -> tuple[Stage, ...]:
        return *self._to_cells(), _ListEdges(num_edges, self.labels.kind or "bipartite")


@dataclasses.dataclass(frozen=True, kw_only=True)
class PaddedMatrices(Matrices):
    """`PackedDraws` that are padded with empty lines, and have their shorter side first."""

    def _to_cells(self) -> tuple[Stage, ...]:
        return (_UnpadMatrices(self.shape),)


@dataclasses.dataclass(frozen=True, kw_only=True)
class FlatMatrices(Matrices):
    """`FlatWords` of matrices that all have the same sums."""

    example: AnyArray  # one such matrix

    def for_pair_form(self, sides: Sides) -> tuple[View, LinesBySum] | None:
        if target.current().counts_launches:
            return None

        def of_data(data: LabelledMatrix, group_size: int) -> FlatWords:
            return FlatWords.repeat(as_binary_matrix(data), group_size // WORD)

        lines = LinesBySum.of(self.example.sum(1), self.example.sum(0), sides)
        return View((), None, of_data), lines

    def to_checked_form(self) -> tuple[Stage, ...]:
        return _FirstWord(), *self._to_cells()

    def _to_cells(self) -> tuple[Stage, ...]:
        return (_Unflatten(self.shape),)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PaddedLists(Matrices):
    """(edge, 2) lists of one length, with −1 for padding."""

    length: int
    lines: RankedLines
    sums: tuple[Ints, Ints] | None = None  # of the rows and the columns, unless they are traced

    def for_pair_form(self, sides: Sides) -> tuple[View, LinesBySum] | None:
        lists = self.own_lists()
        if lists is None or self.sums is None or self.lines.kind == "undirected":
            return None
        is_quicker = work_of_pairs(*self.sums, sides) <= _PAIR_WORK_A_ONE * self.length
        if not is_quicker or target.current().counts_launches:
            return None
        return lists, LinesBySum.of(*self.sums, sides)

    def own_lists(self) -> View | None:
        if target.current().counts_launches and math.prod(self.shape) <= _MOST_CELLS_UNLISTED:
            return None

        def of_data(data: LabelledMatrix, group_size: int) -> HostArray:
            padded = pad_list(pairs_of(data.values, data.kind), self.length)
            return np.broadcast_to(padded, (group_size, *padded.shape))

        one_draw = jax.ShapeDtypeStruct((self.length, 2), np.int32)
        return View((), one_draw, of_data, self.shape, self.lines)

    def to_checked_form(self) -> tuple[Stage, ...]:
        return ()

    def in_checked_form(self, data: LabelledMatrix) -> HostArray:
        pairs = pairs_of(data.values, data.kind)
        return pad_list(pairs, max(len(pairs), self.length))[None]

    def _to_cells(self) -> tuple[Stage, ...]:
        return (_FillMatrices(self.shape, self.lines.kind),)

    def _to_edges(self, num_edges: int) -> tuple[Stage, ...]:
        return (_UnpadLists(num_edges),)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PaddedTables(Layout):
    """`CountDraws` that are padded with empty lines, and have their shorter side first."""

    shares_programs: ClassVar[bool] = True

    shape: Shape
    has_only_ones: bool

    def cells(self) -> View:
        def of_data(data: LabelledMatrix, group_size: int) -> CountDraws:
            table = held_table(np.asarray(data))
            copies = np.broadcast_to(table, (group_size, *table.shape))
            return CountDraws(copies).at_true_shape(self.shape)

        one_draw = jax.ShapeDtypeStruct(self.shape, np.float32)
        return View(self._to_cells(), one_draw, of_data, has_counts=not self.has_only_ones)

    def _to_cells(self) -> tuple[Stage, ...]:
        return (_UnpadTables(self.shape),)


def default_form(shape: Shape) -> Form:
    """Return the form of the draws for data of this shape, if the caller names none."""
    return "edges" if math.prod(shape) > MAX_CELLS else "matrix"


def pairs_of(matrix: Cells, kind: Kind | None) -> HostArray:
    """List the ones of a NumPy or SciPy matrix as (edge, 2), with an undirected edge once."""
    pairs = np.transpose(matrix.nonzero()).astype(np.int32)
    return pairs[pairs[:, 0] < pairs[:, 1]] if kind == "undirected" else pairs


def _as_group_of_matrices(data: LabelledMatrix, group_size: int) -> PyTree:
    matrix = as_binary_matrix(data)
    if matrix.size > _MOST_PACKED_CELLS:
        return matrix[None]
    return PackedDraws.repeat(matrix, group_size)


def _as_group_of_lists(data: LabelledMatrix, group_size: int) -> HostArray:
    return pairs_of(data.values, data.kind)[None]


@pytree
class _UnpadMatrices(Stage):
    is_program: ClassVar[bool] = False
    shape: Shape = static()

    def run(self, group: Group, index: Array) -> Group:
        draws = PackedDraws(group.draws.planes, is_transposed(self.shape), self.shape)
        return group._replace(draws=draws)


@pytree
class _UnpadTables(Stage):
    is_program: ClassVar[bool] = False
    shape: Shape = static()

    def run(self, group: Group, index: Array) -> Group:
        return group._replace(draws=group.draws.at_true_shape(self.shape))


@pytree
class _Unflatten(Stage):
    works_on_host: ClassVar[bool] = True
    shape: Shape = static()

    def run(self, group: Group, index: Array) -> Group:
        return group._replace(draws=group.draws.as_planes(self.shape))


@pytree
class _FirstWord(Stage):
    """Drops all but the first draws on the host. A compiler drops what is not used by itself."""

    is_program: ClassVar[bool] = False

    def run(self, group: Group, index: Array) -> Group:
        words = group.draws.words
        if is_traced(words):
            return group
        words = np.asarray(words) if target.current().is_cpu else words
        return group._replace(draws=FlatWords(words[:, :1]))


@pytree
class _UnpadLists(Stage):
    is_program: ClassVar[bool] = False
    num_edges: int = static()

    def run(self, group: Group, index: Array) -> Group:
        return group._replace(draws=Cropped(group.draws, (self.num_edges, 2)))


@pytree
class _FillMatrices(Stage):
    is_program: ClassVar[bool] = False
    shape: Shape = static()
    kind: Kind = static()

    def run(self, group: Group, index: Array) -> Group:
        return group._replace(draws=EdgeDraws(group.draws, self.shape, self.kind))


@pytree
class _ListEdges(Stage):
    num_edges: int = static()
    kind: Kind = static()

    def run(self, group: Group, index: Array) -> Group:
        def as_list(matrix: Array) -> Array:
            matrix = jnp.triu(matrix) if self.kind == "undirected" else matrix
            return jnp.argwhere(matrix, size=self.num_edges).astype(jnp.int32)

        matrices = expand(group.draws)
        device = target.current()
        batch = max(device.batch_cells // matrices[0].size, 1) if device.counts_launches else None
        return group._replace(draws=jax.lax.map(as_list, matrices, batch_size=batch))
