"""What all models share: being an immutable pytree, and turning a plan into draws."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar, Self, TypeVar

import jax

from jaxsamp.core.tracing import is_traced

T = TypeVar("T")


class Model:
    """An immutable pytree. A subclass names its leaves and its static attributes."""

    _leaves: ClassVar[tuple[str, ...]] = ()
    _statics: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one.")

    def _set(self, **attributes: Any) -> Self:
        vars(self).update(attributes)
        return self

    def _flatten(self) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in self._leaves]
        return leaves, tuple(getattr(self, name) for name in self._statics)

    @classmethod
    def _unflatten(cls, statics: Any, leaves: Any) -> Self:
        names = cls._statics + cls._leaves
        return object.__new__(cls)._set(**dict(zip(names, (*statics, *leaves), strict=True)))

    def _once(self, name: Hashable, compute: Callable[[], T]) -> T:
        """Compute something that depends on the model alone, such as its pilot.

        A concrete model does so once, even from inside `jit`, and keeps the result on the host.
        """
        if is_traced(self):
            return compute()
        known = vars(self).setdefault("_known", {})
        if name not in known:
            with jax.core.eval_context():
                known[name] = jax.device_get(compute())
        return known[name]


def check_options(method: str, accepted: Mapping[str, tuple[str, ...]], **options: Any) -> None:
    """Refuse an option that the method would ignore."""
    for name, value in options.items():
        if value is not None and name not in accepted[method]:
            takers = " or ".join(repr(other) for other in accepted if name in accepted[other])
            raise ValueError(f"`{name}` does not apply to method={method!r}, only to {takers}.")
