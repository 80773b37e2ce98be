"""JAX's control flow and indexing, with the types that it leaves out."""

from collections.abc import Callable
from typing import TypedDict, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Flag, PyTree, Scalar, Shape

T = TypeVar("T")


class _Indexing(TypedDict):
    mode: str
    wrap_negative_indices: bool


# For `.at[index]` with an index that is known to be in range, which compiles to less.
IN_BOUNDS = _Indexing(mode="promise_in_bounds", wrap_negative_indices=False)


def fori_loop(start: Scalar, stop: Scalar, body: Callable[[Array, T], T], carry: T) -> T:
    return cast(T, lax.fori_loop(start, stop, body, carry))


def cond(flag: Flag, if_true: Callable[..., T], if_false: Callable[..., T], *operands: object) -> T:
    return cast(T, lax.cond(flag, if_true, if_false, *operands))


def in_own_kernel(compute: Callable[[], T]) -> T:
    """Compute something once, in kernels of its own.

    XLA would repeat it inside each user, and a fusion that holds a gather is not vectorized.
    """
    if target.current().counts_launches:  # there a branch would wait for the host
        return compute()
    shapes = jax.eval_shape(compute)
    always = lax.optimization_barrier(True)  # XLA cannot see that the other branch is never taken
    return cond(always, compute, lambda: map_leaves(jnp.zeros_like, shapes))


def one_at_a_time(function: Callable[..., T]) -> Callable[..., T]:
    """Under `vmap`, run each member of the batch alone: a batched loop waits for its slowest."""
    return cast(Callable[..., T], jax.custom_batching.sequential_vmap(function))


def map_over(function: Callable[[PyTree], T], items: PyTree) -> T:
    """Apply a function to each item in turn with `lax.map`, and stack the results."""
    return cast(T, lax.map(function, items))


def map_leaves(function: Callable[..., object], tree: T, *others: object) -> T:
    """Apply `jax.tree.map`, for a result that is the same kind of tree."""
    return cast(T, jax.tree.map(function, tree, *others))


def marked(shape: Shape, index: object) -> Array:
    """Return bools that are true at `index`. An index that lies outside is dropped."""
    # An accelerator cannot write a byte atomically, and loops on the word around it instead.
    dtype = jnp.int32 if target.current().counts_launches else bool
    places = jnp.zeros(shape, dtype).at[index]
    return places.set(True, mode="drop", wrap_negative_indices=False).astype(bool)


def line_at(values: AnyArray, index: Scalar) -> Array:
    """Return `values[index]`, read as a contiguous slice. The index must not be negative."""
    line = lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)
    return cast(Array, line)


def with_line(values: Array, index: Array, line: Array) -> Array:
    """Return `values` with `line` written at `index`, as a contiguous slice."""
    written = lax.dynamic_update_index_in_dim(values, line, index, 0, allow_negative_indices=False)
    return cast(Array, written)


def gather(values: AnyArray, index: object) -> Array:
    """Return `values[index]` for an index that is known to be in range, which compiles to less."""
    return jnp.asarray(values).at[index].get(**IN_BOUNDS)
