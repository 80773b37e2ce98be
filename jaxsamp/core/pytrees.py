"""The one way to make a class that JAX can look into: `@pytree`.

Its fields are leaves, which JAX traces, unless they are declared `static`, `dropped` or
`with_static_text`. A plain bundle of arrays with no such field is just a `NamedTuple`.
"""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar, dataclass_transform

import jax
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


@dataclass_transform(frozen_default=True, field_specifiers=(static, dropped, with_static_text))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass, and register it with JAX."""
    has_no_repr = cls.__repr__ is object.__repr__
    frozen = dataclasses.dataclass(frozen=True, eq=False, repr=has_no_repr)(cls)
    frozen.__setattr__ = _refuse_change  # type: ignore[method-assign]
    register(frozen)
    return frozen


def register(cls: type) -> None:
    """Register a `@pytree` class, or a subclass of one."""
    if cls not in _registered:
        _registered.add(cls)
        rebuild = functools.partial(unflatten, cls)
        jax.tree_util.register_pytree_with_keys(cls, _flatten_with_keys, rebuild, flatten)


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


def _flatten_with_keys(instance: object) -> tuple[list[tuple[GetAttrKey, object]], Hashable]:
    children, statics = flatten(instance)
    cls: type = type(instance)
    keys = map(GetAttrKey, _names(cls, None, "text"))
    return list(zip(keys, children, strict=True)), statics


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
