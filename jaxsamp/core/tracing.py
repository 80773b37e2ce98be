"""Small helpers for code that runs both eagerly and under JAX's transformations."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import ParamSpec, Protocol, TypeVar, cast, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, HostArray, Scalar
from jaxsamp.core.jax_internals import (
    is_interrupted_callback,
    is_tracer,
    outside_mesh,
    outside_tracing,
    under_tracing,
)
from jaxsamp.core.typed_jax import map_leaves

P = ParamSpec("P")
T = TypeVar("T")


def is_traced(*trees: object) -> bool:
    return any(map(is_tracer, jax.tree.leaves(trees)))


class ArrayModule(Protocol):
    """This is NumPy or `jax.numpy`, of which only the functions that both have are used."""

    def __getattr__(self, name: str) -> Callable[..., AnyArray]: ...


JAX = cast(ArrayModule, jnp)


def array_module(*trees: object) -> ArrayModule:
    """Return NumPy for concrete values, since it compiles nothing, and else `jax.numpy`."""
    return JAX if is_traced(trees) else cast(ArrayModule, np)


class _NumPyLike(Protocol):
    def __getattr__(self, name: str) -> Callable[..., HostArray]: ...


def numpy_like(*trees: object) -> _NumPyLike:
    """Return `array_module`, for code that is typed for NumPy and is also run on traced values."""
    return cast(_NumPyLike, array_module(*trees))


@overload
def on_device(tree: AnyArray) -> Array: ...
@overload
def on_device(tree: T) -> T: ...
def on_device(tree: object) -> object:
    """Make concrete values JAX arrays. Unlike `jnp.asarray`, this compiles nothing."""
    if is_traced(tree):
        return tree
    with outside_tracing(), outside_mesh():
        return jax.device_put(tree)


def on_device_if_exact(values: AnyArray) -> AnyArray:
    """Make an array JAX's, unless x64 is off and 32 bits would change its values."""
    if isinstance(values, np.ndarray) and values.itemsize >= 8:
        narrow = jax.dtypes.canonicalize_dtype(values.dtype)
        with np.errstate(over="ignore"):
            if narrow != values.dtype and not np.array_equal(values.astype(narrow), values, True):
                return values
    return on_device(values)


def as_numpy(tree: T) -> T:
    """Make concrete leaves NumPy arrays. Traced ones are left as they are."""
    return map_leaves(lambda x: x if is_tracer(x) else np.asarray(x), tree)


@contextlib.contextmanager
def standard_numerics() -> Iterator[None]:
    """Use JAX's default rules of promotion, which the library is written for."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextlib.contextmanager
def passing_on_interrupts() -> Iterator[None]:
    """Let Ctrl-C in a statistic on the host end the call, as it does anywhere else."""
    try:
        yield
    except Exception as error:
        if is_interrupted_callback(error):
            raise KeyboardInterrupt from None
        raise


def entry_point(function: Callable[P, T]) -> Callable[P, T]:
    """Make a public function work alike under any rules of promotion, and under any mesh."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        with standard_numerics(), outside_mesh(), passing_on_interrupts():
            return function(*args, **kwargs)

    return call


def check_not_tracing(name: str, instead: str = "a model's `sample`") -> None:
    if under_tracing():
        raise TypeError(f"{name} cannot run under jit, vmap or grad. There, use {instead}.")


def without_gradient(tree: T) -> T:
    """Stop gradients, but leave concrete values concrete, even under `jit`."""
    return map_leaves(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, tree)


def held_within(values: AnyArray, least: Scalar, most: Scalar) -> AnyArray:
    """Clip values that rounding may have taken out of range, and leave their gradient as it is."""
    clipped = array_module(values, least, most).clip(values, least, most)
    if not is_traced(values):
        return clipped
    return cast(Array, jax.lax.stop_gradient(clipped) + (values - jax.lax.stop_gradient(values)))
