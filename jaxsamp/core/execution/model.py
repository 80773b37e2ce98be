"""The protocol between a model and those who draw from it.

A model implements `_plan`, and may override `_score_function`, `_cell_chances` and `_description`.
These have an underscore only to keep them out of the users' interface. The rest of the library
calls the functions at the end of this module, and never a model's private attributes.
"""

import dataclasses
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core import pytrees
from jaxsamp.core.aliases import ExactMethod, HostArray, StatisticFunction
from jaxsamp.core.compilation.caller_functions import (
    CallerFunction,
    TracedFunction,
    digest_of,
    functions_in,
    traced_now,
)
from jaxsamp.core.errors import check_count
from jaxsamp.core.execution import driver
from jaxsamp.core.execution.measurement import measurement_of
from jaxsamp.core.execution.memo import Memo
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.float_leaves import as_floats, from_floats
from jaxsamp.core.inputs.labelled import Labels
from jaxsamp.core.meshes import on_any_mesh
from jaxsamp.core.pytrees import (
    dropped,
    flatten,
    nothing,
    pytree,
    register,
    traced_fields,
    unflatten,
)
from jaxsamp.core.results.draws import Draws
from jaxsamp.core.statistics.statistic import as_statistic
from jaxsamp.core.streams import Key, stream
from jaxsamp.core.tracing import entry_point, is_traced

M = TypeVar("M", bound="Model")

_GIVEN_CHILDREN = "_given_children"


class ScoreFunction(NamedTuple):
    """How to differentiate a mean: a plan, and two functions of each of its draws."""

    plan: Plan
    log_prob: Callable[[Array], Array]  # up to a constant
    observe: Callable[[Array], Array] = jnp.asarray  # drops any latent part


@pytree
class Model:
    """A law that can be drawn from. It is an immutable pytree of its parameters."""

    _labels: Labels | None = dropped(default_factory=nothing, kw_only=True)
    _memo: Memo = dropped(default_factory=Memo, kw_only=True)

    def __init_subclass__(cls) -> None:
        register(cls)

    def _flatten(self) -> tuple[list[object], tuple[Hashable, ...]]:
        """Show JAX only floats, so that the model can be passed to `jax.grad`."""
        children, statics = flatten(self)
        given = vars(self).get(_GIVEN_CHILDREN)
        return as_floats(children) if given is None else given, statics

    @classmethod
    def _unflatten(cls, statics: tuple[Hashable, ...], children: Iterable[object]) -> object:
        given = list(children)
        model = unflatten(cls, statics, from_floats(given))
        vars(model)[_GIVEN_CHILDREN] = given  # which may be anything, and must come back as it is
        return model

    def sample(
        self,
        key: Key,
        num_draws: int,
        *,
        method: ExactMethod = "auto",
        statistic: StatisticFunction | None = None,
        check: bool = True,
    ) -> Draws:
        """Make exact, independent draws. Works under `jit` and `vmap`.

        Args:
            key: A JAX random key.
            num_draws: How many draws to make.
            method: `"auto"` or `"exact"`, which are the same.
            statistic: A JAX function of one draw, whose cells it is given as float32. Only its
                values are kept.
            check: Changes nothing, since exact draws need no pilot.

        Returns:
            The draws, or the statistic's values, with what the sampler chose and saw.
        """
        return self._sample(key, num_draws, statistic, SampleOptions(method, check=check))

    def _plan(self, num_draws: int, options: SampleOptions) -> Plan:
        """Check the options, choose a method, and set its sampler up."""
        raise NotImplementedError

    def _score_function(self, plan: Plan) -> ScoreFunction:
        """By default there is no gradient, and asking for one is an error, not a zero."""

        @jax.custom_jvp
        def zero_from(parameters: list[Array]) -> Array:
            return jnp.zeros((), jnp.float32)

        @zero_from.defjvp
        def refuse(*_: object) -> tuple[Array, Array]:
            raise TypeError(
                f"There is no gradient in the parameters of this {type(self).__name__}: it has no "
                "formula for the probability of a draw. Biased nets lack one, and so do the "
                '"gaussian" and "poisson" methods of CorrelatedBinary.'
            )

        leaves = jax.tree.leaves(traced_fields(self))
        zero = zero_from([x for x in leaves if jnp.issubdtype(jnp.result_type(x), jnp.floating)])
        return ScoreFunction(plan, lambda draw: zero)

    def _cell_chances(self) -> Array | None:
        """Return each cell's probability of being 1, if the cells are independent."""
        return None

    def _takes_counts(self) -> bool:
        """Tell whether the model is of tables of counts, and not of zeros and ones."""
        return False

    def _description(self) -> str:
        """Say what the leaves do not say of the model."""
        names = getattr(self, "names", "")
        kind = getattr(self, "kind", "")
        return f"{type(self).__name__}{names} {kind}".strip()

    @entry_point
    @on_any_mesh
    def _sample(
        self, key: Key, num_draws: int, statistic: StatisticFunction | None, options: SampleOptions
    ) -> Draws:
        seed = stream(key)
        num_draws = check_count("num_draws", num_draws)
        wrapped = None if statistic is None else as_statistic(statistic)
        plan = plan_draws(self, num_draws, options)
        return driver.sample(plan, seed, num_draws, measurement_of(wrapped, plan))

    @property
    def _is_traced(self) -> bool:
        return is_traced(traced_fields(self))

    @property
    def _usable_memo(self) -> Memo:
        return Memo(keeps=False) if self._is_traced else self._memo


def plan_draws(model: Model, num_draws: int, options: SampleOptions) -> Plan:
    """Return the model's plan, with the shape, labels and kind that its draws should carry."""
    if not isinstance(model, Model):
        raise TypeError(
            f"Expected a model, such as a FixedMargins or an ERGM; got {type(model).__name__}."
        )
    options.check_is_bool()
    plan = as_it_computes_now(model)._plan(num_draws, options)
    labels = labels_of_model(model)
    layout = dataclasses.replace(plan.layout, shape=getattr(model, "shape", None), labels=labels)
    return dataclasses.replace(plan, layout=layout, checks_drift=options.check)


def as_it_computes_now(model: M) -> M:
    """Trace the caller's functions in a model. It then recalls only what it found with them."""
    if not functions_of(model):
        return model
    fields = {name: traced_now(value) for name, value in traced_fields(model).items()}
    functions = functions_in(fields)
    digest = None if is_traced(functions) else digest_of(functions)
    memo = Memo() if digest is None else model._memo.under(digest)
    return pytrees.with_fields(model, **fields, _memo=memo)


def functions_of(model: Model) -> list[CallerFunction | TracedFunction]:
    """List the caller's functions that a model holds."""
    return functions_in(traced_fields(model))


def arrays_of(model: Model) -> dict[str, HostArray]:
    """Return a concrete model's arrays in their own types, each under its path."""
    return {
        f"model.{name}{jax.tree_util.keystr(path)}": np.asarray(leaf)
        for name, field in traced_fields(model).items()
        for path, leaf in jax.tree.leaves_with_path(field)
    }


def digest_of_functions(model: Model) -> str | None:
    """Hash what the caller's functions in a concrete model compute now, if that can be known."""
    return digest_of(functions_of(as_it_computes_now(model)))


def score_function(model: Model, plan: Plan) -> ScoreFunction:
    return model._score_function(plan)


def cell_chances(model: Model) -> Array | None:
    return model._cell_chances()


def takes_counts(model: Model) -> bool:
    return model._takes_counts()


def labels_of_model(model: Model) -> Labels:
    return (model._labels or Labels())._replace(kind=getattr(model, "kind", None))


def description(model: Model) -> str:
    return model._description()


def with_fields(model: M, **changes: object) -> M:
    """Make a copy with some fields changed, which remembers nothing."""
    return pytrees.with_fields(model, **({"_memo": Memo()} | changes))
