"""An (edge, 2) list has two axes too, so a statistic of matrices must be kept from reading one."""

import contextlib
import contextvars
from collections.abc import Iterator

import numpy as np

from jaxsamp.core.aliases import AnyArray, Shape

_refused_shapes = contextvars.ContextVar[tuple[Shape, ...]]("refused_shapes", default=())


@contextlib.contextmanager
def given_edge_lists(list_shape: Shape, matrix_shape: Shape) -> Iterator[None]:
    """While a function is traced on lists of this shape, let no statistic of matrices take one."""
    of_lists = {list_shape, list_shape[::-1]}
    of_matrices = {matrix_shape, matrix_shape[::-1]}
    token = _refused_shapes.set(tuple(of_lists - of_matrices))
    try:
        yield
    finally:
        _refused_shapes.reset(token)


def check_not_edge_list(matrix: AnyArray) -> None:
    numbers_nodes = (
        isinstance(matrix, np.ndarray)
        and matrix.shape[1:] == (2,)
        and matrix.dtype.kind in "iu"
        and matrix.max(initial=0) > 1
    )
    if numbers_nodes or matrix.shape in _refused_shapes.get():
        raise ValueError(
            "This statistic takes a matrix of zeros and ones, but was given an edge list. Set "
            "`form` to 'matrix'; or pass one of jaxsamp.stats by itself, which then reads the "
            "lists."
        )
