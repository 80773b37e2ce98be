"""A statistic as one value: how to compute it, and all that a test needs to know about it.

`@built_in` makes those of `jaxsamp.stats`, and `as_statistic` wraps a function of a caller's.
"""

import dataclasses
import enum
import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.tree_util import Partial

from jaxsamp.core.aliases import AnyArray, PyTree, Shape, StatisticFunction
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.inputs.adapters import adapt
from jaxsamp.core.inputs.count_tables import as_count_table
from jaxsamp.core.inputs.labelled import Labels, MatrixLike, Names, is_sparse, labels_of
from jaxsamp.core.inputs.matrices import MAX_CELLS, as_binary_matrix, as_labelled
from jaxsamp.core.jax_internals import under_tracing
from jaxsamp.core.padding import crop, pad_list, pad_to, padded_length, padded_shape
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.statistics.count_guard import check_not_counts, nan_if_unfit
from jaxsamp.core.statistics.edge_list_guard import check_not_edge_list
from jaxsamp.core.statistics.exact_sums import ExactSum
from jaxsamp.core.statistics.line_lists import Ones
from jaxsamp.core.statistics.packed_pairs import LinesBySum, PairForm, over_sides
from jaxsamp.core.statistics.ranked_lines import RankedLines
from jaxsamp.core.tracing import entry_point, is_traced, on_device, on_device_if_exact

_SMALL_CELLS = 2**18
_SPARSE_SHARE = 0.01


class Axis(NamedTuple):
    """An axis of a statistic's value."""

    name: str  # what it has an entry for
    labels: Names | None = None


ROWS = Axis("row")
COLUMNS = Axis("column")


class Meaning(NamedTuple):
    """What the data are like if a statistic is higher than under the null, and if it is lower."""

    high: str
    low: str


class DependsOn(enum.Enum):
    """What decides a statistic's value, and so which nulls can test it."""

    SUMS_ALONE = enum.auto()  # a null that keeps both sets of sums leaves it constant
    PAIRS_OF_CELLS = enum.auto()  # it adds up products of two cells, so sums may vary
    ROW_OVERLAPS = enum.auto()  # the same, but both cells are in one column, whose fit shifts it
    PATTERN_AND_SUMS = enum.auto()  # a null whose sums vary more than the data's shifts it
    UNKNOWN = enum.auto()


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Statistic:
    """A function of one draw. Calling it gives its value for one matrix.

    A form may return an `ExactSum`, so that a large count keeps its last digits.

    Attributes:
        name: What results and messages call it.
        matrix_form: A JAX function of one float32 matrix.
        reads: What the matrix form can be given. `"padded matrices"` have extra empty lines, so
            that one program serves many shapes. `"draws"` are in the form that the caller chose.
        list_form: The same function of a draw's `Ones`, for large sparse matrices.
        pair_form: The same function of a whole group of draws, if it is a sum over pairs of lines.
        divisor: Every form is divided by this function of the numbers of rows and columns.
        arguments: This gives the matrix form's keyword arguments, from the true shape and labels.
        axes: Those of its value. They are `None` for a caller's function, until a test finds them.
        meaning: What a high value means, and a low one.
        depends_on: What decides its value.
        needs_square: Whether it takes only square matrices.
        symmetric: Whether the matrix form gives the same for the transpose.
        takes_counts: Whether it is a statistic of a table of counts, of which ones are one case.
        note: What a test's result should say of it.
        undefined_if: When an entry has no value, as in "has fewer than two ones". Each form then
            returns its keyword argument `undefined` there.
        undefined_value: What is passed as `undefined`.
    """

    name: str
    matrix_form: Callable[..., PyTree]
    reads: Literal["padded matrices", "matrices", "draws"]
    list_form: Callable[[Ones], PyTree] | None = None
    pair_form: PairForm | None = None
    divisor: Callable[[int, int], float] | None = None
    arguments: Callable[[Shape, Labels], Mapping[str, AnyArray]] | None = None
    axes: tuple[Axis, ...] | None = None
    meaning: Meaning | None = None
    depends_on: DependsOn = DependsOn.UNKNOWN
    needs_square: bool = False
    symmetric: bool = False
    takes_counts: bool = False
    note: str | None = None
    undefined_if: str | None = None
    undefined_value: float = 0.0

    def __post_init__(self) -> None:
        vars(self)["__name__"] = self.name

    @entry_point
    def __call__(self, matrix: MatrixLike) -> Array:
        data = adapt(matrix)
        cells: AnyArray
        if self.list_form is not None and _is_best_listed(data.values):
            ones = as_labelled(data.values, keep_sparse=True).values
            shape = ones.shape
            lines = RankedLines.of(ones.sum(1), ones.sum(0), "bipartite")
            function = self.for_lists(shape, lines)
            pairs = np.transpose(ones.nonzero()).astype(np.int32)
            cells = pad_list(pairs, padded_length(len(pairs), 16))
        else:
            cells = self._as_cells(matrix)
            shape = cells.shape
            function = self.for_matrices(shape, labels_of(data))
            if under_tracing() or is_traced(cells):
                traced_value = as_array(function(jnp.asarray(cells, jnp.float32)))
                return nan_if_unfit(traced_value, cells, takes_counts=self.takes_counts)
            held_shape = padded_shape(shape) if self.reads == "padded matrices" else shape
            cells = pad_to(cells.astype(np.float32), held_shape)
        value = _apply(function, cells)
        if is_traced(value):
            return as_array(value)
        if isinstance(value, ExactSum):
            return cast(Array, on_device_if_exact(crop(value.on_host(), self.value_shape(shape))))
        return cast(Array, on_device(crop(np.asarray(value), self.value_shape(shape))))

    @property
    def for_any_draw(self) -> StatisticFunction:
        """The function to call on a draw whose shape is not known beforehand."""
        return self.matrix_form if self.reads == "draws" else self

    def for_matrices(self, shape: Shape, labels: Labels) -> Partial:
        """Return the function of one matrix of this true shape, however it is padded."""
        if self.takes_counts and labels.kind in ("directed", "undirected"):
            raise ValueError(
                f"{self.name} is for a table whose rows and columns are two sets of things, but "
                f"this is one {labels.kind} graph."
            )
        keywords = self.arguments(shape, labels) if self.arguments else {}
        return self._divided(self._bound(self.matrix_form, **keywords), shape)

    def for_lists(self, shape: Shape, lines: RankedLines) -> Partial:
        """Return the function of one padded edge list, of a matrix with these lines."""
        assert self.list_form is not None
        value_shape = self.value_shape(shape)
        if math.prod(value_shape) > MAX_CELLS:
            raise ValueError(
                f"This statistic has a value for each pair of the {shape[0]:,} rows, which is past "
                f"the size limit of {MAX_CELLS:,}. To test the pairs, use jaxsamp.pair_test."
            )
        list_form = self._bound(self.list_form)
        reader = _ListReader(list_form, lines, np.array(shape, np.int32), value_shape)
        return self._divided(Partial(_read_list, reader), shape)

    def for_groups(self, shape: Shape, lines: LinesBySum) -> Partial:
        """Return the function of a whole group of draws, which all have these lines."""
        assert self.pair_form is not None
        return self._divided(Partial(over_sides, Partial(self.pair_form.of_side), lines), shape)

    def value_shape(self, shape: Shape) -> Shape:
        """Return the shape of the value for a matrix of this shape. The axes must be known."""
        assert self.axes is not None
        lengths = dict(zip((ROWS, COLUMNS), shape, strict=False))
        return tuple(
            lengths[axis] if axis.labels is None else len(axis.labels) for axis in self.axes
        )

    def _bound(self, form: Callable[..., PyTree], **keywords: object) -> Partial:
        if self.undefined_if is not None:
            keywords["undefined"] = self.undefined_value
        if isinstance(form, Partial):  # its own arguments must stay leaves
            return Partial(form.func, *form.args, **form.keywords, **keywords)
        return Partial(form, **keywords)

    def _divided(self, total: Partial, shape: Shape) -> Partial:
        if self.needs_square and shape[0] != shape[1]:
            raise ValueError(f"This statistic needs a square matrix; got shape {shape}.")
        if self.divisor is None:
            return total
        return Partial(_ratio, total, float(max(self.divisor(*shape), 1)))

    def _as_cells(self, given: MatrixLike) -> AnyArray:
        is_array = isinstance(given, Array | np.ndarray | list | tuple)
        if not is_traced(given) and self.takes_counts:
            return as_count_table(given).values.astype(np.float32)
        if not is_traced(given) and (not is_array or self.reads == "matrices"):
            given = as_binary_matrix(given)
        matrix = jnp.asarray(given) if is_traced(given) else np.asarray(given)
        if matrix.ndim != 2:
            raise ValueError(
                f"A statistic takes one matrix, not an array of shape {matrix.shape}. "
                "For a batch, use jax.vmap, or pass the statistic to `sample`."
            )
        check_not_edge_list(matrix)
        if not self.takes_counts:
            check_not_counts(matrix, self.name)
        return matrix

    def __repr__(self) -> str:
        return f"<statistic {self.name}>"


def built_in(
    *,
    list_form: Callable[[Ones], PyTree] | None = None,
    pair_form: PairForm | None = None,
    divisor: Callable[[int, int], float] | None = None,
    axes: tuple[Axis, ...] = (),
    meaning: Meaning | None = None,
    depends_on: DependsOn = DependsOn.PATTERN_AND_SUMS,
    needs_square: bool = False,
    symmetric: bool = False,
    takes_counts: bool = False,
    note: str | None = None,
) -> Callable[[Callable[..., PyTree]], Callable[[MatrixLike], Array]]:
    """Make a `Statistic` of a matrix form, and a public function that carries it as `statistic`.

    The options are the fields of `Statistic`.

    The matrix may be padded with empty lines. A form that they would change can take the keyword
    argument `shape`, which holds the true numbers of rows and columns.
    """

    def decorate(matrix_form: Callable[..., PyTree]) -> Callable[[MatrixLike], Array]:
        parameters = inspect.signature(matrix_form).parameters
        statistic = Statistic(
            name=matrix_form.__name__,
            matrix_form=matrix_form,
            reads="padded matrices",
            list_form=list_form,
            pair_form=pair_form,
            divisor=divisor,
            arguments=_true_shape if "shape" in parameters else None,
            axes=axes,
            meaning=meaning,
            depends_on=depends_on,
            needs_square=needs_square,
            symmetric=symmetric,
            takes_counts=takes_counts,
            note=note,
        )
        # The cache of programs knows it by the name under which it was defined.
        vars(statistic).update(__module__=matrix_form.__module__, __qualname__=statistic.name)

        @functools.wraps(matrix_form)
        def function(matrix: MatrixLike) -> Array:
            return statistic(matrix)

        public = inspect.Signature([parameters["matrix"]], return_annotation=Array)
        vars(function).update(statistic=statistic, __signature__=public)
        return function

    return decorate


def as_statistic(function: StatisticFunction) -> Statistic:
    """Return the `Statistic` that a built-in function carries, or wrap a caller's in a new one."""
    if isinstance(function, Statistic):
        return function
    carried = getattr(function, "statistic", None)
    # `functools.wraps` copies that attribute to a caller's wrapper, which is another statistic.
    if isinstance(carried, Statistic) and carried.matrix_form is getattr(
        function, "__wrapped__", 0
    ):
        return carried
    if not callable(function):
        raise TypeError(
            "statistic must be a function of one draw, such as jaxsamp.stats.c_score; "
            f"got {function!r}."
        )
    name = getattr(function, "__name__", "the statistic")
    return Statistic(name=name, matrix_form=function, reads="draws")


def as_array(value: Array | ExactSum) -> Array:
    """Round an exact count to JAX's float type. Any other value is returned as it is."""
    return value.value if isinstance(value, ExactSum) else value


def _true_shape(shape: Shape, labels: Labels) -> dict[str, AnyArray]:
    return {"shape": np.array(shape, np.int32)}


def _is_best_listed(cells: Any) -> bool:
    if not is_sparse(cells):
        return False
    size = math.prod(cells.shape)
    return size > MAX_CELLS or bool(size > _SMALL_CELLS and cells.nnz < _SPARSE_SHARE * size)


@program
def _apply(function: Callable[[Array], PyTree], cells: AnyArray) -> PyTree:
    return function(jnp.asarray(cells))


def _ratio(total: Callable[[PyTree], PyTree], divisor: float, draw: PyTree) -> Array:
    return as_array(total(draw)) / divisor


@pytree
class _ListReader:
    list_form: Partial
    lines: RankedLines
    shape: AnyArray
    value_shape: Shape = static()


def _read_list(reader: _ListReader, pairs: Array) -> PyTree:
    def value_of(list_form: Partial, ones: Ones) -> PyTree:
        return jax.tree.map(functools.partial(crop, shape=reader.value_shape), list_form(ones))

    ones = Ones(pairs, reader.lines, jnp.asarray(reader.shape))
    # Its loops are as long as the draw needs, so draws cannot go side by side.
    return sequential_vmap(value_of)(reader.list_form, ones)
