"""Small helpers for code that runs both eagerly and under JAX's transformations."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, ParamSpec, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxsamp.core.jax_internals import is_tracer, outside_mesh, outside_tracing, under_tracing

P = ParamSpec("P")
T = TypeVar("T")


def is_traced(*trees: object) -> bool:
    return any(map(is_tracer, jax.tree.leaves(trees)))


def array_module(*trees: object) -> ModuleType:
    """NumPy for concrete values, on which it compiles nothing, and `jax.numpy` for traced ones."""
    return jnp if is_traced(trees) else np


def on_device(tree: T) -> T:
    """Concrete values as JAX arrays. Unlike `jnp.asarray`, this compiles nothing."""
    if is_traced(tree):
        return tree
    with outside_tracing(), outside_mesh():
        placed: T = jax.device_put(tree)
    return placed


def as_numpy(tree: T) -> T:
    """Concrete leaves as NumPy arrays. Traced ones are left as they are."""
    converted: T = jax.tree.map(lambda x: x if is_tracer(x) else np.asarray(x), tree)
    return converted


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


def as_partial(function: Any, name: str) -> Partial:
    """Make a function a pytree. The arrays that a `Partial` binds stay traced."""
    if not callable(function):
        raise TypeError(f"{name} must be a function; got {function!r}.")
    if isinstance(function, Partial):
        return function
    hashable = getattr(function, "__hash__", None) is not None
    return Partial(function if hashable else functools.partial(function))


def without_gradient(tree: T) -> T:
    """`stop_gradient` that leaves concrete values concrete, even under `jit`."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, tree)


def static(**options: Any) -> Any:
    """A field of a `pytree` class that is part of its structure, not a leaf."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass that JAX can look into."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))
