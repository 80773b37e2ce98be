"""What all models share: being an immutable pytree, and turning a plan into draws."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxsamp.core.errors import check_count
from jaxsamp.core.execution import driver
from jaxsamp.core.execution.measure import Statistic
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.inputs.labelled import Labels
from jaxsamp.core.jax_internals import outside_tracing
from jaxsamp.core.recent import Recent
from jaxsamp.core.results.draws import Draws
from jaxsamp.core.streams import stream
from jaxsamp.core.tracing import as_numpy, entry_point, is_traced

T = TypeVar("T")

_MOST_REMEMBERED = 16


class ScoreFunction(NamedTuple):
    """How to differentiate a mean: a plan, and two functions of each of its draws."""

    plan: Plan
    log_prob: Callable[[Array], Any]  # up to a constant
    observe: Callable[[Array], Array] = jnp.asarray  # drops any latent part


class Model:
    """An immutable pytree. A subclass names its leaves and its static attributes."""

    _leaves: ClassVar[tuple[str, ...]] = ()
    _statics: ClassVar[tuple[str, ...]] = ()

    _labels: Labels | None = None  # the data's names, which are not part of the pytree

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one.")

    _plan: Callable[..., Plan]  # (num_draws, method="auto", **options)

    def sample(
        self,
        key: Array,
        num_draws: int,
        *,
        method: str = "auto",
        statistic: Statistic | None = None,
    ) -> Draws:
        """Make exact, independent draws. Works under `jit` and `vmap`.

        With `statistic`, a JAX function of one float32 draw, only its values are kept.
        """
        return self._sample(key, num_draws, method, statistic)

    @entry_point
    def _sample(
        self, key: Array, num_draws: int, method: str, statistic: Statistic | None, **options: Any
    ) -> Draws:
        seed, num_draws = stream(key), check_count("num_draws", num_draws)
        return driver.sample(self._plan(num_draws, method, **options), seed, num_draws, statistic)

    def _scored(self, plan: Plan) -> ScoreFunction:
        """By default there is no gradient, and asking for one is an error, not a zero."""

        @jax.custom_jvp
        def nothing(leaves: list[Array]) -> Array:
            return jnp.float32(0)

        @nothing.defjvp
        def refuse(*_: Any) -> Any:
            raise TypeError(
                f"There is no gradient in the parameters of this {type(self).__name__}: it has no "
                "formula for the probability of a draw. ERGM, max_entropy, and the Gamrot and "
                "table methods of CorrelatedBinary have one."
            )

        zero = nothing(
            [x for x in jax.tree.leaves(self) if jnp.issubdtype(jnp.result_type(x), jnp.floating)]
        )
        return ScoreFunction(plan, lambda draw: zero)

    def _description(self) -> str:
        """What the leaves do not say of the model."""
        return (
            f"{type(self).__name__}{getattr(self, 'names', '')} {getattr(self, 'kind', '')}".strip()
        )

    def _labelled(self, plan: Plan) -> Plan:
        labels = (self._labels or Labels())._replace(kind=getattr(self, "kind", None))
        return dataclasses.replace(plan, labels=labels)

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

        A concrete model does so once, even from inside `jit`, and keeps the result.
        """
        if is_traced(self):
            return compute()
        known = vars(self).setdefault("_known", Recent(_MOST_REMEMBERED))
        if (result := known.get(name)) is None:
            with outside_tracing():
                known.put(name, result := as_numpy(compute()))
        return result


def as_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise TypeError(
            f"Expected a model, such as a FixedMargins or an ERGM; got {type(model).__name__}."
        )
    return model


def check_options(method: str, accepted: Mapping[str, tuple[str, ...]], **options: Any) -> None:
    """Refuse an option that the method would ignore."""
    for name, value in options.items():
        if value is not None and name not in accepted[method]:
            takers = " or ".join(repr(other) for other in accepted if name in accepted[other])
            if not takers:
                raise TypeError(f"This model's `sample` has no option `{name}`.")
            raise ValueError(f"`{name}` does not apply to method={method!r}, only to {takers}.")
