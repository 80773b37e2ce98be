"""`CorrelatedBinary`: a law on 0/1 vectors with given means and correlations."""

import dataclasses
from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.compilation.programs import program
from jaxsamp.core.display import tables
from jaxsamp.core.display.tables import TextTable
from jaxsamp.core.errors import Diagnostic, check_choice
from jaxsamp.core.execution.model import Model, ScoreFunction
from jaxsamp.core.execution.plan import Group, Plan, group_size
from jaxsamp.core.inputs.labelled import Labels, index_of
from jaxsamp.core.streams import key_words
from jaxsamp.core.tracing import (
    check_not_tracing,
    entry_point,
    is_traced,
    on_device,
    pytree,
    static,
    without_gradient,
)
from jaxsamp.correlated import request
from jaxsamp.correlated.laws.gamrot import Gamrot
from jaxsamp.correlated.laws.law import Law
from jaxsamp.correlated.laws.outcome_table import OutcomeTable
from jaxsamp.correlated.request import Moments, Reduction
from jaxsamp.correlated.search import METHODS, search


@pytree
class Vectors:
    law: Law
    reduction: Reduction | None = static()  # None keeps the law's own bits, the latent ones too

    @property
    def group_size(self) -> int:
        return group_size(2**18 / max(self.law.width, 1), 32, 2**15)

    def draw_group(self, key: Array) -> Group:
        bits = self.law.draw(key, self.group_size)
        return Group((bits if self.reduction is None else _expand(self.reduction, bits)).T)


class CorrelatedBinary(Model, tables.Displayed):
    """A law on vectors of zeros and ones. Make one with `fit`.

    `mean`, `covariance` and `correlation` are what it attains, in closed form, and can be
    differentiated with respect to its `parameters`.

    >>> model = CorrelatedBinary.fit(jax.random.key(0), [0.5, 0.5], 0.5)
    >>> round(float(model.correlation[0, 1]), 5), model.sample(jax.random.key(1), 10).values.shape
    (0.5, (10, 2))
    """

    _leaves = ("_law",)
    _statics = ("_reduction",)
    _law: Law
    _reduction: Reduction
    _requested: Moments | None = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("Use CorrelatedBinary.fit(key, mean, correlation).")

    @classmethod
    @entry_point
    def fit(
        cls,
        key: Array,
        mean: Any,
        correlation: Any = None,
        *,
        method: str = "auto",
        covariance: Any = None,
        second_moments: Any = None,
        tolerance: float = 1e-6,
        nearest: bool = False,
    ) -> Self:
        """A law with these moments, or an error that says why there is none.

        Args:
            key: A JAX random key, for the restarts of Gamrot's procedure.
            mean: Each variable's probability of being 1.
            correlation, covariance, second_moments: One of these: a matrix, or one number for
                every pair.
            method: `"gamrot"`, `"table"`, `"gaussian"` or `"poisson"`. `"auto"` tries them in turn.
            tolerance: How far a mean or a correlation may be from the request.
            nearest: Return the closest law that was found, however far off it is.

        Raises:
            InfeasibleError: If no law has these moments.
            ConvergenceError: If none was found. The message gives each method's miss.
        """
        key_data = key_words(key)
        check_choice("method", method, ("auto", *METHODS))
        check_not_tracing("CorrelatedBinary.fit", "the `sample` of a model fitted outside")
        if not tolerance > 0:
            raise ValueError(f"tolerance must be positive; got {tolerance}.")
        forms = {"covariance": covariance, "second_moments": second_moments}
        wanted = request.as_moments(mean, tolerance, correlation=correlation, **forms)
        if not nearest:
            request.check_possible(wanted, tolerance)
        core, reduction = request.reduce(wanted, tolerance)

        def miss(law: Law) -> float:
            mean, _, correlation = jax.device_get(_moments(cls._of(law, reduction)))
            return wanted.distance(Moments(mean, correlation))

        with jax.enable_x64():
            law = jax.device_get(search(key_data, core, method, miss, tolerance, nearest))
        return cls._of(on_device(law), reduction)._set(
            _requested=wanted, _labels=Labels(index_of(mean))
        )

    @classmethod
    def from_gamrot(cls, choice_logits: Any, source_logits: Any) -> Self:
        """Gamrot's law with Φ = softmax(choice_logits) and γ = sigmoid(source_logits).

        With s sources, a row of Φ has 2s entries: for each bit of g, then for each negation.
        """
        choices, sources = jnp.asarray(choice_logits, float), jnp.asarray(source_logits, float)
        if sources.ndim != 1 or choices.shape[1:] != (2 * sources.size,) or not choices.size:
            raise ValueError(
                "choice_logits must be (variable, 2 × source) and source_logits (source,); got "
                f"{choices.shape} and {sources.shape}."
            )
        return cls._of(Gamrot(choices, sources), _identity(len(choices)))

    @classmethod
    def from_table(cls, logits: Any) -> Self:
        """The law softmax(logits) on the 2**k outcomes in counting order: 00, 01, 10, 11."""
        logits = jnp.asarray(logits, float)
        if logits.ndim != 1 or logits.size < 2 or logits.size & (logits.size - 1):
            raise ValueError(f"logits must list 2**k outcomes; got shape {logits.shape}.")
        return cls._of(OutcomeTable(logits), _identity(OutcomeTable(logits).width))

    @property
    def method(self) -> str:
        return self._law.method

    @property
    def parameters(self) -> dict[str, Array]:
        """The leaves by name. A fit has none for a constant, or for a copy of another variable."""
        return {
            field.name: getattr(self._law, field.name) for field in dataclasses.fields(self._law)
        }

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self._reduction.sources),)

    @property
    def mean(self) -> Array:
        return _moments(self)[0]

    @property
    def covariance(self) -> Array:
        return _moments(self)[1]

    @property
    def correlation(self) -> Array:
        """It is 0 beside a constant variable."""
        return _moments(self)[2]

    @entry_point
    def log_prob(self, x: Any) -> Array:
        """The log probability of one vector, for a table or a Gamrot law of up to 16 sources."""
        x, (sources, negated) = jnp.asarray(x) != 0, self._reduction
        if x.shape != self.shape:
            raise ValueError(f"The vector has shape {x.shape}, but the model {self.shape}.")
        firsts = np.array([sources.index(source) for source in range(max(sources) + 1)], int)
        value = self._law.log_prob(core := (x ^ np.array(negated))[firsts])
        if value is None:
            raise TypeError(f'This {self.method} law has no formula for it. Fit method="table".')
        return jnp.where(
            (_expand(self._reduction, core[:, None])[:, 0] == x).all(), value, -jnp.inf
        )

    def _tables(self) -> Iterator[TextTable]:
        rows = [["variables", str(self.shape[0])], ["method", self.method]]
        if self._requested is not None:
            attained = Moments(np.asarray(self.mean), np.asarray(self.correlation))
            rows.append(["largest miss", f"{self._requested.distance(attained):.1g}"])
        yield TextTable("Correlated binary vectors", (), rows)

    @classmethod
    def _of(cls, law: Law, reduction: Reduction) -> Self:
        return object.__new__(cls)._set(_law=law, _reduction=reduction)

    def _plan(self, num_draws: int, method: str = "auto") -> Plan:
        check_choice("method", method, ("auto", "exact", self.method))
        law = without_gradient(self._law)
        xp = jnp if is_traced(law) else np
        broken = xp.array([xp.isnan(xp.asarray(x)).any() for x in jax.tree.leaves(law)]).any()
        diagnostic = Diagnostic(broken, lambda: "A parameter of the model is NaN.", ValueError)
        return Plan(
            Vectors(law, self._reduction),
            {"method": self.method},
            [diagnostic],
            labels=self._labels,
        )

    def _scored(self, plan: Plan) -> ScoreFunction:
        if not isinstance(self._law, Gamrot | OutcomeTable):
            return super()._scored(plan)

        def observe(bits: Array) -> Array:
            return _expand(self._reduction, bits[:, None] != 0)[:, 0].astype(jnp.float32)

        latent = dataclasses.replace(plan, sampler=Vectors(without_gradient(self._law), None))
        return ScoreFunction(latent, self._law.log_joint, observe)


def _identity(size: int) -> Reduction:
    return Reduction(tuple(range(size)), (False,) * size)


def _expand(reduction: Reduction, bits: Array) -> Array:
    if reduction == _identity(size := len(reduction.sources)):
        return bits[:size]
    return (
        jnp.pad(bits, ((0, 1), (0, 0)))[np.array(reduction.sources)]
        ^ np.c_[list(reduction.negated)]
    )


@program
def _moments(model: CorrelatedBinary) -> tuple[Array, Array, Array]:
    mean, shared = model._law.moments()
    sources, negated = map(np.array, model._reduction)
    mean, signs = jnp.pad(mean, (0, 1))[sources], np.where(negated, -1, 1)
    variance = mean * (1 - mean)
    covariance = jnp.where(
        sources[:, None] == sources, variance[None], jnp.pad(shared, (0, 1))[sources][:, sources]
    )
    covariance *= np.outer(signs, signs).astype(mean.dtype)
    std = jnp.sqrt(jnp.where(variance > 0, variance, 1))
    correlation = jnp.where(np.eye(len(mean), dtype=bool), 1, covariance / jnp.outer(std, std))
    return jnp.where(negated, 1 - mean, mean), covariance, correlation
