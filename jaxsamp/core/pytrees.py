"""The one way to make a class that JAX can look into: `@pytree`.

Its fields are leaves, which JAX traces, unless they are declared `static`, `dropped` or
`with_static_text`. A plain bundle of arrays with no such field is just a `NamedTuple`.
"""

import ast
import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar, cast, dataclass_transform

import jax
import jax.export
from jax.tree_util import GetAttrKey

T = TypeVar("T")

_registered: set[type] = set()


def static(*, default: object = dataclasses.MISSING, kw_only: bool = False) -> Any:
    """Declare a field that is part of the structure: a new value means a new compilation."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"role": "static"})


def dropped(*, default_factory: Callable[[], object], kw_only: bool = True) -> Any:
    """Declare a field that JAX's transformations drop, so that it comes out as its default."""
    role = {"role": "dropped"}
    return dataclasses.field(default_factory=default_factory, kw_only=kw_only, metadata=role)


def with_static_text() -> Any:
    """Declare a dict whose strings are static and whose other values are leaves."""
    return dataclasses.field(metadata={"role": "text"})


def nothing() -> None:
    """Return `None`, the usual default of a dropped field."""


@dataclass_transform(
    frozen_default=True, field_specifiers=(dataclasses.field, static, dropped, with_static_text)
)
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass, and register it with JAX."""
    has_no_repr = cls.__repr__ is object.__repr__
    frozen = dataclasses.dataclass(frozen=True, eq=False, repr=has_no_repr)(cls)
    frozen.__setattr__ = _refuse_change  # type: ignore[method-assign]
    register(frozen)
    return frozen


def register(cls: type) -> None:
    """Register a `@pytree` class, or a subclass of one.

    A class may have `_flatten` and `_unflatten` of its own, to show JAX other leaves.
    """
    if cls in _registered:
        return
    _registered.add(cls)
    take_apart = getattr(cls, "_flatten", flatten)
    rebuild = getattr(cls, "_unflatten", functools.partial(unflatten, cls))

    def take_apart_with_keys(instance: object) -> tuple[list[tuple[GetAttrKey, object]], Hashable]:
        children, statics = take_apart(instance)
        keys = map(GetAttrKey, _names(cls, None, "text"))
        return list(zip(keys, children, strict=True)), statics

    jax.tree_util.register_pytree_with_keys(cls, take_apart_with_keys, rebuild, take_apart)


def exportable(cls: type[T]) -> type[T]:
    """Let `jax.export` serialize a function that takes or returns a class with plain statics."""
    jax.export.register_pytree_node_serialization(
        cls,
        serialized_name=f"jaxsamp.{cls.__name__}",
        serialize_auxdata=lambda statics: repr(statics).encode(),
        deserialize_auxdata=lambda text: ast.literal_eval(bytes(text).decode()),
    )
    return cls


def traced_fields(instance: object) -> dict[str, object]:
    """Return the fields that JAX traces, by name."""
    cls: type = type(instance)
    return {name: getattr(instance, name) for name in _names(cls, None, "text")}


def set_fields(instance: T, **values: object) -> T:
    """Fill in a new instance, from an `__init__` whose arguments are not its fields."""
    cls: type = type(instance)
    for field in _fields(cls):
        if field.name not in values and field.default_factory is not dataclasses.MISSING:
            values[field.name] = field.default_factory()
    vars(instance).update(values)
    return instance


def build(cls: type[T], **values: object) -> T:
    """Make a new instance from its fields, without its `__init__`."""
    return set_fields(object.__new__(cls), **values)


def map_arrays(function: Callable[[Any], object], tree: T) -> T:
    """Do as `jax.tree.map` does, but keep the dropped fields, and any part that does not change."""
    cls: type = type(tree)
    if cls in _registered:
        names = _names(cls, None, "text")
        children = [getattr(tree, name) for name in names]
    else:
        children, structure = jax.tree.flatten(tree, is_leaf=lambda node: node is not tree)
        if children and children[0] is tree:
            return cast(T, function(tree))
    mapped = [map_arrays(function, child) for child in children]
    if all(new is old for new, old in zip(mapped, children, strict=True)):
        return tree
    if cls in _registered:
        return with_fields(tree, **dict(zip(names, mapped, strict=True)))
    return cast(T, jax.tree.unflatten(structure, mapped))


def with_fields(instance: T, **changes: object) -> T:
    """Copy an instance with some fields changed, without its `__init__`."""
    cls: type[T] = type(instance)
    kept = {field.name: getattr(instance, field.name) for field in _fields(cast(type, cls))}
    return build(cls, **(kept | changes))


@functools.cache
def _fields(cls: type) -> tuple[dataclasses.Field[object], ...]:
    return dataclasses.fields(cls)


@functools.cache
def _names(cls: type, *roles: str | None) -> tuple[str, ...]:
    return tuple(field.name for field in _fields(cls) if field.metadata.get("role") in roles)


def flatten(instance: object) -> tuple[list[object], tuple[Hashable, ...]]:
    cls: type = type(instance)
    children = {name: getattr(instance, name) for name in _names(cls, None, "text")}
    statics = [getattr(instance, name) for name in _names(cls, "static")]
    for name in _names(cls, "text"):
        entries = children[name].items()
        statics.append(tuple((key, x) for key, x in entries if isinstance(x, str)))
        children[name] = {key: x for key, x in entries if not isinstance(x, str)}
    return list(children.values()), tuple(statics)


def unflatten(cls: type, statics: tuple[Any, ...], children: Iterable[Any]) -> object:
    static_names = _names(cls, "static")
    values = dict(zip(_names(cls, None, "text"), children, strict=True))
    values |= zip(static_names, statics, strict=False)
    for name, text in zip(_names(cls, "text"), statics[len(static_names) :], strict=True):
        # JAX may put a placeholder where the dict was, as when it matches `in_axes`.
        values[name] = dict(text) | values[name] if isinstance(values[name], dict) else values[name]
    return build(cls, **values)


def _refuse_change(instance: object, name: str, value: object) -> None:
    raise dataclasses.FrozenInstanceError(
        f"{type(instance).__name__} is immutable; build a new one."
    )
