"""Small helpers for code that runs both eagerly and under JAX's transformations."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import ParamSpec, Protocol, TypeVar, cast, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.jax_internals import is_tracer, outside_mesh, outside_tracing, under_tracing
from jaxsamp.core.typed_jax import map_leaves

P = ParamSpec("P")
T = TypeVar("T")


def is_traced(*trees: object) -> bool:
    return any(map(is_tracer, jax.tree.leaves(trees)))


class ArrayModule(Protocol):
    """NumPy or `jax.numpy`, of which only the functions that both have are used."""

    def __getattr__(self, name: str) -> Callable[..., AnyArray]: ...


def array_module(*trees: object) -> ArrayModule:
    """NumPy for concrete values, on which it compiles nothing, and `jax.numpy` for traced ones."""
    return cast(ArrayModule, jnp if is_traced(trees) else np)


@overload
def on_device(tree: AnyArray) -> Array: ...
@overload
def on_device(tree: T) -> T: ...
def on_device(tree: object) -> object:
    """Concrete values as JAX arrays. Unlike `jnp.asarray`, this compiles nothing."""
    if is_traced(tree):
        return tree
    with outside_tracing(), outside_mesh():
        return jax.device_put(tree)


def as_numpy(tree: T) -> T:
    """Concrete leaves as NumPy arrays. Traced ones are left as they are."""
    return map_leaves(lambda x: x if is_tracer(x) else np.asarray(x), tree)


@contextlib.contextmanager
def standard_numerics() -> Iterator[None]:
    """JAX's default rules of promotion, which the library is written for."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def entry_point(function: Callable[P, T]) -> Callable[P, T]:
    """Make a public function work alike under any rules of promotion, and under any mesh."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        with standard_numerics(), outside_mesh():
            return function(*args, **kwargs)

    return call


def check_not_tracing(name: str, instead: str = "a model's `sample`") -> None:
    if under_tracing():
        raise TypeError(f"{name} cannot run under jit, vmap or grad. There, use {instead}.")


def as_partial(function: object, name: str) -> Partial:
    """Make a function a pytree. The arrays that a `Partial` binds stay traced."""
    if not callable(function):
        raise TypeError(f"{name} must be a function; got {function!r}.")
    if isinstance(function, Partial):
        return function
    hashable = getattr(function, "__hash__", None) is not None
    return Partial(function if hashable else functools.partial(function))


def without_gradient(tree: T) -> T:
    """`stop_gradient` that leaves concrete values concrete, even under `jit`."""
    return map_leaves(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, tree)
