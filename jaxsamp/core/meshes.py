"""Running inside a caller's mesh as if there were one device.

Under a mesh, JAX's types say how each value is spread over the devices, and a loop's state must
keep its type. Neither our kernels nor optax's are written for that. So `on_any_mesh` takes such
types off a call's arguments, and puts them back on its results. A caller's function, which may
well use the mesh, is still shown true types.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

import jax
from jax import Array, lax
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from jaxsamp.core.jax_internals import is_tracer, under_tracing
from jaxsamp.core.jax_primitives import Axes, retyped, varying_axes
from jaxsamp.core.pytrees import map_arrays

P = ParamSpec("P")
T = TypeVar("T")

_NO_AXES: Axes = frozenset()


class _Hidden(NamedTuple):
    """What the types inside a call do not show."""

    mesh: AbstractMesh  # the caller's, whose explicit axes are automatic inside
    varying: Axes  # those of a `shard_map` along which the call's values differ


class TrueType(NamedTuple):
    """How a value that a caller's function reads is spread over the devices."""

    sharding: NamedSharding | None  # given if the mesh has explicit axes
    varying: Axes

    def put_on(self, value: Array) -> Array:
        value = retyped(value, self.varying)
        return value if self.sharding is None else _resharded(value, self.sharding)


class _VariesFurther(BaseException):
    """A caller's function reads a value that varies along more axes than the call's arguments."""

    def __init__(self, axes: Axes) -> None:
        self.axes = axes


_hidden = contextvars.ContextVar[_Hidden | None]("jaxsamp_hidden_types", default=None)


def on_any_mesh(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function work inside `shard_map`, and on values that are explicitly sharded."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        if _hidden.get() is not None or not under_tracing():
            return function(*args, **kwargs)
        tracers = _tracers_in((args, kwargs))
        mesh = _mesh_of(tracers)
        if not (mesh.manual_axes or mesh.explicit_axes):
            return function(*args, **kwargs)
        results: list[T] = []

        def on_tracers(tracers: list[Array]) -> list[Array]:
            own_args, own_kwargs = _with_tracers((args, kwargs), tracers)
            results.append(function(*own_args, **own_kwargs))
            return _tracers_in(results[-1])

        run = functools.partial(_with_variation_hidden, on_tracers, mesh)
        with jax.sharding.use_abstract_mesh(mesh):
            if mesh.explicit_axes:  # the compiler is left to spread the work over those
                run = jax.sharding.auto_axes(
                    run, axes=mesh.explicit_axes, out_sharding=PartitionSpec()
                )
            found = run(tracers)
        return _with_tracers(results[-1], found)

    return call


def outside_call() -> contextlib.AbstractContextManager[None]:
    """Inside this, types hide nothing."""
    return _hiding(None)


def with_true_types(function: Callable[..., T]) -> Callable[..., T]:
    """Wrap a caller's function, so that it sees how its arguments are spread, and we do not."""
    hidden = _hidden.get()
    if hidden is None:
        return function
    mesh, axes = hidden
    whole = NamedSharding(mesh, PartitionSpec()) if mesh.explicit_axes else None

    def call(*arguments: object) -> T:
        arguments = jax.tree.map(TrueType(whole, axes).put_on, arguments)
        with outside_call(), jax.sharding.use_abstract_mesh(mesh):  # it may call us in its turn
            result = function(*arguments)
        return cast(T, jax.tree.map(lambda x: _without_type(_varying(x, axes), mesh), result))

    return call


def hide_closed_over(values: list[Array]) -> tuple[list[Array], tuple[TrueType, ...] | None]:
    """Take the types off the traced values that a caller's function reads, and return those too."""
    hidden = _hidden.get()
    if hidden is None:
        return values, None
    mesh, axes = hidden
    if further := _NO_AXES.union(*map(varying_axes, values)) - axes:
        raise _VariesFurther(further)

    def true_type(value: Array) -> TrueType:
        sharding = NamedSharding(mesh, jax.typeof(value).sharding.spec)
        return TrueType(sharding if mesh.explicit_axes else None, varying_axes(value))

    return [_without_type(value, mesh) for value in values], tuple(map(true_type, values))


def _with_variation_hidden(
    function: Callable[[list[Array]], list[Array]], mesh: AbstractMesh, tracers: list[Array]
) -> list[Array]:
    axes = _NO_AXES.union(*map(varying_axes, tracers))
    while True:
        try:
            with _hiding(_Hidden(mesh, axes)):
                results = function([retyped(_varying(x, axes), _NO_AXES) for x in tracers])
            return [retyped(result, axes) for result in results]
        except _VariesFurther as further:
            axes |= further.axes


@contextlib.contextmanager
def _hiding(hidden: _Hidden | None) -> Iterator[None]:
    token = _hidden.set(hidden)
    try:
        yield
    finally:
        _hidden.reset(token)


def _varying(value: Any, axes: Axes) -> Array:
    """Make a value vary along these axes. If the devices shared it, they sum its gradient."""
    if not is_tracer(value):
        return cast(Array, value)
    if further := varying_axes(value) - axes:
        raise _VariesFurther(further)
    shared = axes - varying_axes(value)
    return cast(Array, lax.pcast(value, tuple(shared), to="varying") if shared else value)


def _without_type(value: Array, callers_mesh: AbstractMesh) -> Array:
    if not is_tracer(value):
        return value
    if callers_mesh.explicit_axes:
        value = _resharded(value, NamedSharding(jax.sharding.get_abstract_mesh(), PartitionSpec()))
    return retyped(value, _NO_AXES)


def _resharded(value: Array, sharding: NamedSharding) -> Array:
    with jax.sharding.use_abstract_mesh(sharding.mesh.abstract_mesh):
        return cast(Array, jax.sharding.reshard(value, sharding.spec))


def _mesh_of(tracers: list[Array]) -> AbstractMesh:
    """Return the mesh of the context, or else that of a sharded argument."""
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(x).sharding.mesh for x in tracers)]
    return next((mesh for mesh in meshes if not mesh.empty), meshes[0])


def _tracers_in(tree: object) -> list[Array]:
    found: list[Array] = []

    def note(array: Array) -> Array:
        if is_tracer(array):
            found.append(array)
        return array

    map_arrays(note, tree)
    return found


def _with_tracers(tree: T, tracers: list[Array]) -> T:
    remaining = iter(tracers)
    return map_arrays(lambda array: next(remaining) if is_tracer(array) else array, tree)
