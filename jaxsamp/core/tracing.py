"""Small helpers for code that runs both eagerly and under JAX's transformations."""

import dataclasses
import functools
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.extend.core
from jax.tree_util import Partial

T = TypeVar("T")


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def under_tracing() -> bool:
    """Whether any JAX transformation is active, even one that only a closure's values are in."""
    current = jax.extend.core.get_opaque_trace_state()
    with jax.core.eval_context():
        return current != jax.extend.core.get_opaque_trace_state()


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
