"""What lets a built-in statistic run on padded matrices, and refuse an edge list."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxsamp.core.aliases import AnyArray, Shape
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.inputs.matrices import as_binary_matrix
from jaxsamp.core.jax_internals import under_tracing
from jaxsamp.core.padding import crop, pad_to, padded_shape
from jaxsamp.core.tracing import as_numpy, entry_point, is_traced, on_device

_edge_list_shapes = contextvars.ContextVar[tuple[Shape, ...]]("edge_list_shapes", default=())


class PaddedForm(NamedTuple):
    """A statistic as a total that empty lines do not change, over a divisor that they would."""

    total: Callable[[Array], Array]
    divisor: Callable[[int, int], float] | None  # of the numbers of rows and columns
    row_axes: int  # the axes of its value, each with an entry for each row
    square: bool  # it takes only square matrices
    symmetric: bool  # the total of the transpose is the same

    def for_shape(self, shape: Shape) -> Partial:
        """The statistic of any padding of matrices that truly have this shape."""
        if self.square and shape[0] != shape[1]:
            raise ValueError(f"This statistic needs a square matrix; got shape {shape}.")
        if self.divisor is None:
            return Partial(self.total)
        return Partial(_ratio, Partial(self.total), float(max(self.divisor(*shape), 1)))

    def value_shape(self, shape: Shape) -> Shape:
        return shape[:1] * self.row_axes


_forms: dict[int, PaddedForm] = {}  # by identity, since `functools.wraps` would copy an attribute


def built_in(
    *,
    per: Callable[[int, int], float] | None = None,
    row_axes: int = 0,
    square: bool = False,
    symmetric: bool = False,
) -> Callable[[Callable[[Array], Array]], Callable[[MatrixLike], Array]]:
    """Make a public statistic of a total over a float32 matrix, to be divided by `per`."""

    def decorate(total: Callable[[Array], Array]) -> Callable[[MatrixLike], Array]:
        form = PaddedForm(total, per, row_axes, square, symmetric)

        @functools.wraps(total)
        def statistic(matrix: MatrixLike) -> Array:
            return _evaluate(form, matrix)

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
        "to 'matrix', or past the size limit write a statistic of the (edge, 2) array."
    )


@entry_point
def _evaluate(form: PaddedForm, given: MatrixLike) -> Array:
    matrix = _as_array(given)
    statistic = form.for_shape(matrix.shape)
    if under_tracing() or is_traced(matrix):
        return jnp.asarray(statistic(jnp.asarray(matrix, jnp.float32)))
    values = _apply(statistic, pad_to(matrix.astype(np.float32), padded_shape(matrix.shape)))
    return cast(Array, on_device(crop(np.asarray(values), form.value_shape(matrix.shape))))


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
