"""`CorrelatedBinary`: a law on 0/1 vectors with given means and correlations."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import AnyArray, Shape, VectorMethod
from jaxsamp.core.display import figures
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable
from jaxsamp.core.errors import Diagnostic, check_choice
from jaxsamp.core.execution.model import Model, ScoreFunction
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.inputs.adapters import index_of
from jaxsamp.core.inputs.alignment import aligned, aligned_list
from jaxsamp.core.inputs.batches import as_batch, for_each
from jaxsamp.core.inputs.labelled import Labels
from jaxsamp.core.inputs.matrices import check_size
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.jax_internals import outside_mesh, outside_tracing, under_tracing
from jaxsamp.core.meshes import on_any_mesh, outside_call
from jaxsamp.core.pytrees import build, dropped, nothing, pytree, static
from jaxsamp.core.streams import PILOT_SEED, Key, as_key, key_words
from jaxsamp.core.tracing import (
    array_module,
    as_numpy,
    entry_point,
    is_traced,
    on_device,
    without_gradient,
)
from jaxsamp.correlated import attained, fitting, traced_fitting
from jaxsamp.correlated.design import Design
from jaxsamp.correlated.laws.gamrot import Gamrot
from jaxsamp.correlated.laws.independent_parts import Subjects
from jaxsamp.correlated.laws.law import Law
from jaxsamp.correlated.laws.outcome_table import OutcomeTable
from jaxsamp.correlated.request import Moments, Reduction
from jaxsamp.correlated.search import METHODS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Pairs: TypeAlias = ArrayLike | Mapping[Any, float]


@pytree
class Vectors:
    """The sampler of a `CorrelatedBinary`."""

    law: Law
    reduction: Reduction | None = static()  # None keeps the law's own bits, the latent ones too

    @property
    def group_size(self) -> int:
        return group_size(2**18 / max(self.law.width, 1), 32, 2**15)

    def draw_group(self, key: Array) -> Group:
        bits = self.law.draw(key, self.group_size)
        if self.reduction is not None:
            bits = _expand(self.reduction, bits)
        return Group(bits.T)


@pytree
class CorrelatedBinary(Displayed, Model):
    """A law on vectors of zeros and ones. Make one with `fit`.

    `mean`, `covariance` and `correlation` are what it attains, in closed form, and can be
    differentiated with respect to its `parameters`.

    Examples:
        >>> model = CorrelatedBinary.fit(jax.random.key(0), [0.5, 0.5], 0.5)
        >>> round(float(model.correlation[0, 1]), 5)
        0.5
        >>> model.sample(jax.random.key(1), 10).values.shape
        (10, 2)
    """

    _law: Law
    _reduction: Reduction | None = static()  # None if the law's variables are the caller's
    _shape: Shape = static()
    _requested: Moments | None = dropped(default_factory=nothing, kw_only=True)

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError("Use CorrelatedBinary.fit(key, mean, correlation).")

    @classmethod
    @entry_point
    @on_any_mesh
    def fit(
        cls,
        key: Key,
        mean: NodeValues,
        correlation: Pairs | None = None,
        *,
        odds_ratio: Pairs | None = None,
        clusters: NodeValues | None = None,
        method: VectorMethod = "auto",
        covariance: Pairs | None = None,
        second_moments: Pairs | None = None,
        tolerance: float = 1e-6,
        nearest: bool = False,
    ) -> Self:
        """Find a law with these moments, or say why there is none.

        Give exactly one of `correlation`, `odds_ratio`, `covariance` and `second_moments`. They and
        `mean` may be traced if `method` is `"markov"`, `"mixture"`, `"beta"` or `"table"`. In
        float32 the tolerance is then at least 1e-4, and a request that is missed gives NaNs.

        Args:
            key: A JAX random key, for the restarts of Gamrot's procedure.
            mean: Each variable's probability of being 1. A (subject, variable) table gives draws of
                that shape, whose rows are independent.
            correlation: One number for every pair; a matrix, or one for each subject; or a dict by
                cluster. For `"markov"`, a number or a list is that of neighbours.
            odds_ratio: The same, as odds ratios.
            clusters: A group for each variable. Variables in different groups are independent.
            method: `"gamrot"`, `"table"`, `"gaussian"`, `"poisson"`, `"markov"`, `"beta"` or
                `"mixture"`. `"auto"` tries all but the last in turn.
            covariance: The same, as covariances.
            second_moments: The same, as the probabilities that both variables are 1.
            tolerance: How far a mean or a correlation may be from the request.
            nearest: Return the closest law that was found, however far off it is.

        Returns:
            The law. Its `method` says which construction met the request.

        Raises:
            InfeasibleError: If no law has these moments. It names the first such subject or
                cluster, and counts them.
            ConvergenceError: If none was found. The message gives each method's miss.
        """
        key_data = key_words(key)
        check_choice("method", method, ("auto", *METHODS))
        is_of_traced = is_traced(mean, correlation, odds_ratio, covariance, second_moments)
        if (under_tracing() or is_of_traced) and method not in traced_fitting.METHODS:
            raise TypeError(
                "Under jit, vmap or grad, CorrelatedBinary.fit needs `method` to be 'markov', "
                "'mixture', 'beta' or 'table'. For another, fit outside, and use the model inside."
            )
        if not tolerance > 0:
            raise ValueError(f"tolerance must be positive; got {tolerance}.")
        design = Design.of(
            mean,
            clusters,
            correlation=correlation,
            odds_ratio=odds_ratio,
            covariance=covariance,
            second_moments=second_moments,
        )
        if is_of_traced:
            found = fitting.Fitted(traced_fitting.fit(design, method, tolerance, nearest))
        else:
            with outside_tracing(), outside_mesh(), outside_call():
                found = fitting.fit(key_data, design, method, tolerance, nearest)
        return build(
            cls,
            _law=on_device(found.law),
            _reduction=found.reduction,
            _requested=found.requested,
            _labels=design.labels,
            _shape=design.mean.shape,
        )

    @classmethod
    def from_gamrot(cls, choice_logits: ArrayLike, source_logits: ArrayLike) -> Self:
        """Gamrot's law, in which each variable copies one of some independent source bits.

        Args:
            choice_logits: (variable, 2 × source). A row's softmax gives the chances of copying each
                source, and then each source's negation.
            source_logits: (source,). The sigmoid is each source's probability of being 1.

        Returns:
            The law. Its parameters may be traced.
        """
        choices = jnp.asarray(choice_logits, float)
        sources = jnp.asarray(source_logits, float)
        if sources.ndim != 1 or choices.shape[1:] != (2 * sources.size,) or not choices.size:
            raise ValueError(
                "choice_logits must be (variable, 2 × source) and source_logits (source,); got "
                f"{choices.shape} and {sources.shape}."
            )
        return cls._of(Gamrot(choices, sources), _identity(len(choices)))

    @classmethod
    def from_table(cls, logits: ArrayLike) -> Self:
        """Return the law with a given probability for each outcome.

        Args:
            logits: For the 2**k outcomes in counting order, as in 00, 01, 10, 11. The probabilities
                are their softmax.

        Returns:
            The law. Its parameters may be traced.
        """
        logits = jnp.asarray(logits, float)
        if logits.ndim != 1 or logits.size < 2 or logits.size & (logits.size - 1):
            raise ValueError(f"logits must list 2**k outcomes; got shape {logits.shape}.")
        table = OutcomeTable(logits)
        return cls._of(table, _identity(table.width))

    @property
    def method(self) -> str:
        """The construction, as `fit` names it. Clusters of different sizes may have several."""
        return self._law.name

    @property
    def parameters(self) -> dict[str, Array]:
        """The leaves by name. A fit has none for a constant, or for a copy of another variable."""
        law = self._law.laws if isinstance(self._law, Subjects) else self._law
        leaves = jax.tree.leaves_with_path(law)
        return {jax.tree_util.keystr(path, simple=True, separator="."): x for path, x in leaves}

    @property
    def shape(self) -> Shape:
        """The shape of one draw."""
        return self._shape

    @property
    def mean(self) -> Array:
        """Each variable's probability of being 1."""
        return attained.means_of(self._law, reduction=self._reduction)

    @property
    def covariance(self) -> Array:
        """The covariance matrix, or one for each subject."""
        return self._pairs().covariance

    @property
    def correlation(self) -> Array:
        """The correlation matrix, or one for each subject. It is 0 beside a constant variable."""
        return self._pairs().correlation

    @entry_point
    @on_any_mesh
    def log_prob(self, x: ArrayLike) -> Array:
        """Return the log probability, under a table, a chain, a mixture or up to 16 Gamrot sources.

        Args:
            x: One draw of zeros and ones, or a batch.

        Returns:
            The normalized log probability of each draw.
        """
        return for_each(
            self._log_prob_of_one, as_batch(x, self.shape, self._in_order, "x"), self.shape
        )

    def unnormalized_log_prob(self, draws: ArrayLike) -> Array:
        """Return `log_prob`, which here lacks no constant.

        Args:
            draws: One draw, or a batch.

        Returns:
            A number for each draw.
        """
        return self.log_prob(draws)

    def _in_order(self, x: ArrayLike) -> AnyArray:
        if len(self.shape) == 2:
            x = aligned(x, self._labels, "x").values
        else:
            names = (self._labels or Labels()).rows
            x = aligned_list(x, index_of(x), names, "`x`", "the variables")
        given = array_module(x).asarray(x)
        if given.shape != self.shape:
            raise ValueError(f"The vector has shape {given.shape}, but the model {self.shape}.")
        return given

    def _log_prob_of_one(self, bits: AnyArray) -> Array:
        given = jnp.asarray(bits)
        core = given  # the law's own variables, without constants and copies
        possible = jnp.bool(True)
        if self._reduction is not None:
            sources, negated = self._reduction
            firsts = np.array([sources.index(source) for source in range(max(sources) + 1)], int)
            core = (given ^ np.array(negated))[firsts]
            possible = (_expand(self._reduction, core[:, None])[:, 0] == given).all()
        value = self._law.log_prob(core)
        if value is None:
            raise TypeError(f'This {self.method} law has no formula for it. Try method="table".')
        return jnp.where(possible, value, -jnp.inf)

    def _pairs(self) -> attained.AttainedPairs:
        check_size((*self.shape, self.shape[-1]), "`mean` and `sample` have no such limit.")
        return attained.pairs_of(self._law, reduction=self._reduction)

    def _tables(self) -> Iterator[TextTable]:
        rows = [["variables", " × ".join(f"{x:,}" for x in self.shape)], ["method", self.method]]
        if self._requested is not None:
            found = attained.moments_of(self._law, self._reduction)
            rows.append(["largest miss", f"{self._requested.distance(found):.1g}"])
        yield TextTable("Correlated binary vectors", (), rows)

    @classmethod
    def _of(cls, law: Law, reduction: Reduction) -> Self:
        return build(cls, _law=law, _reduction=reduction, _shape=(len(reduction.sources),))

    def _draw(self, ax: "Axes") -> None:
        if self._requested is None:
            size = self.shape[-1]
            correlation = np.asarray(self.correlation).reshape(-1, size, size).mean(0)
            figures.heat_map(ax, correlation, "correlation", diverging=True)
            return
        pairs = np.triu_indices(self.shape[0], 1)
        wanted = self._requested.correlation[pairs]
        found = np.asarray(self.correlation)[pairs]
        ax.plot(wanted, found, "o", color=figures.MARK_COLOR)
        anchor = wanted[0] if wanted.size else 0
        ax.axline((anchor, anchor), slope=1, color="grey", linewidth=0.8)
        title = f"{self.method}: off by at most {abs(wanted - found).max(initial=0):.1g}"
        ax.set(xlabel="requested correlation", ylabel="attained correlation", title=title)

    def _plan(self, num_draws: int, options: SampleOptions) -> Plan:
        check_choice("method", options.method, ("auto", "exact", self.method))
        options.check_apply_to("exact", {"exact": ()})
        law = as_numpy(without_gradient(self._law))
        xp = array_module(law)
        broken = xp.array([xp.isnan(x).any() for x in jax.tree.leaves(law)]).any()
        check = Diagnostic(
            broken,
            lambda: "A parameter of the model is NaN, as after a traced fit that missed.",
            ValueError,
        )
        return Plan(Vectors(law, self._reduction), {"method": self.method}, [check])

    def _score_function(self, plan: Plan) -> ScoreFunction:
        if not self._is_traced:
            return ScoreFunction(plan, lambda draw: jnp.zeros(()))
        reduction = self._reduction
        law = self._law
        with_latent_bits = Vectors(without_gradient(law), None)
        one_draw = jax.eval_shape(lambda: with_latent_bits.draw_group(as_key(PILOT_SEED)).draws[0])
        if jax.eval_shape(law.log_joint, one_draw) is None:
            return super()._score_function(plan)
        log_joint = cast(Callable[[Array], Array], law.log_joint)
        if reduction is None:
            return ScoreFunction(plan, log_joint)

        def observe(bits: Array) -> Array:
            return _expand(reduction, bits[:, None] != 0)[:, 0].astype(jnp.float32)

        return ScoreFunction(
            dataclasses.replace(plan, sampler=with_latent_bits), log_joint, observe
        )


def _identity(size: int) -> Reduction:
    return Reduction(tuple(range(size)), (False,) * size)


def _expand(reduction: Reduction, bits: Array) -> Array:
    """Put the constants and the copies back among a law's (bit, draw) bits."""
    size = len(reduction.sources)
    if reduction == _identity(size):
        return bits[:size]
    with_constant = jnp.pad(bits, ((0, 1), (0, 0)))  # source −1 is this row of zeros
    return with_constant[np.array(reduction.sources)] ^ np.array(reduction.negated)[:, None]
