"""The one way in for a caller's functions: statistics, terms, biases, log densities and proposals.

A Python function may read anything, so its identity says nothing of what it computes. It is
therefore traced on each call of the library, and only the result reaches a compiled program, a
remembered pilot or a stored run. Those know it by its `Computation`.
"""

import dataclasses
import functools
import hashlib
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jax.tree_util import Partial

from jaxsamp.core import jax_internals, meshes, target
from jaxsamp.core.aliases import AnyArray, PyTree
from jaxsamp.core.compilation import fingerprint
from jaxsamp.core.compilation.computation import Computation
from jaxsamp.core.meshes import TrueType
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.tracing import standard_numerics

T = TypeVar("T")


@pytree
class TracedFunction:
    """A function as it computed when it was traced. Its leaves are arguments of a program."""

    bound: list[AnyArray]  # what a `Partial` had bound to it
    closed_over: list[jax.Array]  # the traced values that it read from outside
    computation: Computation = static()
    true_types: tuple[TrueType, ...] | None = static(default=None)  # of `closed_over`, in a mesh

    def __call__(self, *arguments: PyTree) -> PyTree:
        leaves = [*self.bound, *jax.tree.leaves(arguments)]
        closed_over = self.closed_over
        if self.true_types is not None:
            closed_over = list(map(TrueType.put_on, self.true_types, closed_over))
        return self.computation.evaluate(closed_over, leaves)


@pytree
class CallerFunction:
    """A function that a model holds. `traced_now` traces it each time that the model is used."""

    function: Partial
    argument_types: tuple[jax.ShapeDtypeStruct, ...] = static(default=())

    def taking(self, *argument_types: jax.ShapeDtypeStruct) -> "CallerFunction":
        """Return the same function, to be traced for arguments of these types."""
        return dataclasses.replace(self, argument_types=argument_types)

    def __call__(self, *arguments: PyTree) -> PyTree:
        return self.function(*arguments)


def as_partial(function: object, name: str) -> Partial:
    """Make a function a pytree. The arrays that a `Partial` binds stay traced."""
    if not callable(function):
        raise TypeError(f"{name} must be a function; got {function!r}.")
    if isinstance(function, Partial):
        return function
    try:
        hash(function)
    except TypeError:
        return Partial(functools.partial(function))
    return Partial(function)


def trace(function: Callable[..., PyTree], *argument_types: PyTree) -> TracedFunction:
    """Find what a function computes now, for arguments of these shapes and types."""
    bound, structure = jax.tree.flatten(as_partial(function, "function"))

    # This function is new on each call, so JAX remembers no earlier trace of it.
    def on_leaves(bound: list[AnyArray], *arguments: PyTree) -> PyTree:
        return jax.tree.unflatten(structure, bound)(*arguments)

    with standard_numerics(), jax.disable_jit(False), target.assuming(target.current()):
        to_jaxpr = jax.make_jaxpr(meshes.with_true_types(on_leaves), return_shape=True)
        traced, result = to_jaxpr(bound, *argument_types)
    tracers = [each for each in traced.consts if jax_internals.is_tracer(each)]
    closed_over, true_types = meshes.hide_closed_over(tracers)
    constants = [_snapshot(each) for each in traced.consts]
    computation = Computation(traced.jaxpr, constants, result)
    return TracedFunction(bound, closed_over, computation, true_types)


def traced_now(tree: T) -> T:
    """Trace each `CallerFunction` in a pytree. A part that holds none stays the same object."""
    if isinstance(tree, CallerFunction):
        return cast(T, trace(tree.function, *tree.argument_types))
    if not any(isinstance(each, CallerFunction) for each in functions_in(tree)):
        return tree
    children, structure = jax.tree.flatten(tree, is_leaf=lambda node: node is not tree)
    return cast(T, jax.tree.unflatten(structure, map(traced_now, children)))


def functions_in(tree: PyTree) -> list[CallerFunction | TracedFunction]:
    """List the caller's functions that a pytree holds."""

    def is_function(node: object) -> bool:
        return isinstance(node, CallerFunction | TracedFunction)

    return list(filter(is_function, jax.tree.leaves(tree, is_leaf=is_function)))


def digest_of(functions: Iterable[Callable[..., Any]]) -> str | None:
    """Hash all that these functions compute. Each is traced, or is a pytree of our own code.

    Returns `None` if one calls back to Python, whose code may do anything.
    """
    digest = hashlib.sha256()
    for function in functions:
        if not isinstance(function, TracedFunction):
            code = fingerprint.describe(jax.tree.structure(function))
        elif function.computation.callbacks:
            return None
        else:
            code = function.computation.digest
        digest.update(code.encode())
        for leaf in jax.tree.leaves(function):
            digest.update(np.asarray(leaf).tobytes())
    return digest.hexdigest()


def _snapshot(constant: Any) -> object | None:
    """Copy a NumPy constant, which the caller may yet change. A traced one becomes `None`."""
    if jax_internals.is_tracer(constant):
        return None
    return constant if isinstance(constant, jax.Array) else np.array(constant)
