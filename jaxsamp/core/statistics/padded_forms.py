"""What lets a built-in statistic run on padded matrices, and on edge lists."""

import contextlib
import contextvars
import functools
import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.tree_util import Partial

from jaxsamp.core.aliases import AnyArray, Shape
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.inputs.adapters import adapt
from jaxsamp.core.inputs.labelled import Cells, Labels, MatrixLike, is_sparse, labels_of
from jaxsamp.core.inputs.matrices import MAX_CELLS, as_binary_matrix, as_labelled
from jaxsamp.core.jax_internals import under_tracing
from jaxsamp.core.padding import crop, pad_list, pad_to, padded_length, padded_shape
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.statistics.line_lists import Ones
from jaxsamp.core.statistics.ranked_lines import RankedLines
from jaxsamp.core.tracing import as_numpy, entry_point, is_traced, on_device

_SMALL_CELLS = 2**18
_SPARSE_SHARE = 0.01
_edge_list_shapes = contextvars.ContextVar[tuple[Shape, ...]]("edge_list_shapes", default=())


class PaddedForm(NamedTuple):
    """A statistic as a total that empty lines do not change, over a divisor that they would."""

    total: Callable[..., Array]
    edge_total: Callable[[Ones], Array]  # the same, from a list
    divisor: Callable[[int, int], float] | None  # of the numbers of rows and columns
    row_axes: int  # the axes of its value, each with an entry for each row
    square: bool  # it takes only square matrices
    symmetric: bool  # the total of the transpose is the same
    sized: bool  # empty lines do count, so it is told the true `shape`
    entries: tuple[str, ...]  # the names of a vector that has no entry for each row
    reading: tuple[str, str] | None  # what a higher value means, and a lower one

    def for_shape(self, shape: Shape) -> Partial:
        """The statistic of any padding of matrices that truly have this shape."""
        sizes = {"shape": np.array(shape, np.int32)} if self.sized else {}
        return self._divided(Partial(self.total, **sizes), shape)

    def for_lists(self, shape: Shape, lines: RankedLines) -> Partial:
        """The statistic of the edge list, padded or not, of a matrix with these lines."""
        if math.prod(self.value_shape(shape)) > MAX_CELLS:
            raise ValueError(
                f"This statistic has a value for each pair of the {shape[0]:,} rows, which is past "
                f"the size limit of {MAX_CELLS:,}. To test the pairs, use jaxsamp.pair_test."
            )
        total = _ListTotal(
            lines, np.array(shape, np.int32), self.edge_total, self.value_shape(shape)
        )
        return self._divided(Partial(_list_total, total), shape)

    def _divided(self, total: Partial, shape: Shape) -> Partial:
        if self.square and shape[0] != shape[1]:
            raise ValueError(f"This statistic needs a square matrix; got shape {shape}.")
        if self.divisor is None:
            return total
        return Partial(_ratio, total, float(max(self.divisor(*shape), 1)))

    def value_shape(self, shape: Shape) -> Shape:
        return (len(self.entries),) if self.entries else shape[:1] * self.row_axes


@pytree
class _ListTotal:
    lines: RankedLines
    shape: AnyArray
    total: Callable[[Ones], Array] = static()
    value_shape: Shape = static()


class ByLabel:
    """A statistic that holds data on the lines, to be matched with the matrix's by their labels."""

    def __init__(self, name: str, for_labels: Callable[[Labels], Partial]) -> None:
        self.__name__ = name
        self.for_labels = for_labels

    def __call__(self, matrix: MatrixLike) -> Array:
        return cast(Array, self.for_labels(labels_of(adapt(matrix)))(matrix))


_forms: dict[int, PaddedForm] = {}  # by identity, since `functools.wraps` would copy an attribute


def built_in(
    edge_total: Callable[[Ones], Array],
    *,
    per: Callable[[int, int], float] | None = None,
    row_axes: int = 0,
    square: bool = False,
    symmetric: bool = False,
    entries: tuple[str, ...] = (),
    reading: tuple[str, str] | None = None,
) -> Callable[[Callable[..., Array]], Callable[[MatrixLike], Array]]:
    """Make a public statistic of a total over a float32 matrix, to be divided by `per`."""

    def decorate(total: Callable[..., Array]) -> Callable[[MatrixLike], Array]:
        signature = inspect.signature(total)
        sized = "shape" in signature.parameters
        form = PaddedForm(
            total, edge_total, per, row_axes, square, symmetric, sized, entries, reading
        )

        @functools.wraps(total)
        def statistic(matrix: MatrixLike) -> Array:
            return _evaluate(form, matrix)

        public = signature.replace(parameters=[signature.parameters["matrix"]])
        statistic.__signature__ = public  # type: ignore[attr-defined]
        _forms[id(statistic)] = form
        return statistic

    return decorate


def padded_form(statistic: object) -> PaddedForm | None:
    return _forms.get(id(statistic))


@contextlib.contextmanager
def given_edge_lists(shape: Shape, matrix_shape: Shape) -> Iterator[None]:
    """While a statistic is traced on edge lists of this shape, no matrix statistic takes one."""
    token = _edge_list_shapes.set(tuple({shape, shape[::-1]} - {matrix_shape, matrix_shape[::-1]}))
    try:
        yield
    finally:
        _edge_list_shapes.reset(token)


def check_not_edge_list(matrix: AnyArray) -> None:
    numbers_nodes = (
        isinstance(matrix, np.ndarray)
        and matrix.shape[1:] == (2,)
        and matrix.dtype.kind in "iu"
        and matrix.max(initial=0) > 1
    )
    if numbers_nodes or matrix.shape in _edge_list_shapes.get():
        raise edge_list_error()


def edge_list_error() -> ValueError:
    return ValueError(
        "This statistic takes a matrix of zeros and ones, but was given an edge list. Set `form` "
        "to 'matrix'; or pass one of jaxsamp.stats by itself, which then reads the lists."
    )


@entry_point
def _evaluate(form: PaddedForm, given: MatrixLike) -> Array:
    if _is_best_listed(cells := adapt(given).values):
        return _evaluate_listed(form, as_labelled(cells, keep_sparse=True).values)
    matrix = _as_array(given)
    statistic = form.for_shape(matrix.shape)
    if under_tracing() or is_traced(matrix):
        return jnp.asarray(statistic(jnp.asarray(matrix, jnp.float32)))
    values = _apply(statistic, pad_to(matrix.astype(np.float32), padded_shape(matrix.shape)))
    return cast(Array, on_device(crop(np.asarray(values), form.value_shape(matrix.shape))))


def _is_best_listed(cells: Any) -> bool:
    if not is_sparse(cells):
        return False
    size = math.prod(cells.shape)
    return size > MAX_CELLS or bool(size > _SMALL_CELLS and cells.nnz < _SPARSE_SHARE * size)


def _evaluate_listed(form: PaddedForm, cells: Cells) -> Array:
    pairs = np.transpose(cells.nonzero()).astype(np.int32)
    lines = RankedLines.of(cells.sum(1), cells.sum(0), "bipartite")
    return _apply(
        form.for_lists(cells.shape, lines), pad_list(pairs, padded_length(len(pairs), 16))
    )


def _as_array(given: MatrixLike) -> AnyArray:
    if not isinstance(given, Array | np.ndarray | list | tuple):
        given = as_binary_matrix(given)
    matrix = jnp.asarray(given) if is_traced(given) else as_numpy(np.asarray(given))
    if matrix.ndim != 2:
        raise ValueError(
            f"A statistic takes one matrix, not an array of shape {matrix.shape}. "
            "For a batch, use jax.vmap, or pass the statistic to `sample`."
        )
    check_not_edge_list(matrix)
    return matrix


@program
def _apply(statistic: Callable[[Array], Array], matrix: AnyArray) -> Array:
    return statistic(jnp.asarray(matrix))


def _ratio(total: Callable[[Array], Array], divisor: float, matrix: Array) -> Array:
    return total(matrix) / divisor


def _list_total(listed: _ListTotal, pairs: Array) -> Array:
    def total(ones: Ones) -> Array:
        return crop(listed.total(ones), listed.value_shape)

    # Its loops are as long as the draw needs, so draws cannot go side by side.
    return cast(Array, sequential_vmap(total)(Ones(pairs, listed.lines, jnp.asarray(listed.shape))))
